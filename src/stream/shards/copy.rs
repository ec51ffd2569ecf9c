//! One stored copy of a shard: checked reads, and a record of the damage that they meet.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;
use std::{io, mem};

use crate::shard::checksum::{self, BlockHash, ENTRY_LEN};
use crate::shard::{Object, Stripe};
use crate::stream::io::buffer::Buffer;
use crate::stream::io::file::Window;
use crate::stream::io::source::{Segment, Source};
use crate::stream::pipeline::lock;
use crate::stream::{Damage, Result, ShardInfo};

/// One shard's part of one stripe, in memory.
#[derive(Default)]
pub(crate) struct Piece {
    buffer: Buffer,
    window: Option<Window>,
    /// The hashes of the blocks that were read or computed, in order.
    pub hashes: Vec<BlockHash>,
}

impl Piece {
    pub fn new(slot: usize) -> Self {
        Self { buffer: Buffer::staggered(slot), ..Self::default() }
    }

    pub fn bytes(&self) -> &[u8] {
        self.window.as_deref().unwrap_or(&self.buffer)
    }

    /// Room to compute the piece in, with arbitrary content.
    pub fn room(&mut self, len: usize) -> Result<&mut [u8]> {
        self.window = None;
        self.buffer.resize(len)?;
        Ok(&mut self.buffer)
    }

    /// Hashes a piece that was computed.
    pub fn hash(&mut self, stripe: &Stripe) {
        self.hashes.clear();
        checksum::hash_blocks(&self.buffer, stripe.block_len, &mut self.hashes);
    }

    /// False if it is mapped and the file has changed or failed since it was checked.
    pub fn is_intact(&self) -> bool {
        self.window.as_ref().is_none_or(Window::is_intact)
    }

    pub fn unmap(&mut self) {
        self.window = None;
    }
}

/// A run of a checksum table.
struct TableRun {
    first_block: u64,
    entries: Vec<u8>,
}

/// One stored copy of a shard whose header is known.
pub(crate) struct ShardCopy {
    pub index: usize,
    pub source: Box<dyn Source>,
    damage: Mutex<Vec<Damage>>,
    /// The latest two runs: workers are never far apart, but may straddle the end of one.
    table: Mutex<VecDeque<TableRun>>,
}

impl ShardCopy {
    pub fn new(object: &Object, index: usize, source: Box<dyn Source>) -> Self {
        let (expected, found) = (object.layout.file_len(), source.len());
        let copy = Self { index, source, damage: Mutex::default(), table: Mutex::default() };
        if expected != found {
            copy.note(Damage::Length { expected, found });
        }
        copy
    }

    /// Records damage, once for each kind.
    pub fn note(&self, damage: Damage) {
        let mut known = lock(&self.damage);
        let same =
            known.iter_mut().find(|old| mem::discriminant(*old) == mem::discriminant(&damage));
        match (same, damage) {
            (Some(Damage::Checksum { stripe: first }), Damage::Checksum { stripe }) => {
                *first = stripe.min(*first);
            }
            (Some(_), _) => {}
            (None, damage) => known.push(damage),
        }
    }

    pub fn has(&self, kind: impl Fn(&Damage) -> bool) -> bool {
        lock(&self.damage).iter().any(kind)
    }

    pub fn info(&self) -> ShardInfo {
        let damage = lock(&self.damage).clone();
        ShardInfo { index: self.index, path: self.source.name().into(), damage }
    }

    /// Checks all that is neither payload nor table.
    pub fn check_envelope(&self, object: &Object) {
        let ends = [
            (0, object.preamble(self.index), Damage::Header),
            (object.layout.trailer_offset(), object.header(self.index), Damage::Trailer),
        ];
        for (offset, expected, damage) in ends {
            // A part that is cut off shows in the length.
            if offset + expected.len() as u64 <= self.source.len() {
                match self.source.read_vec(offset, expected.len()) {
                    Ok(found) if found == expected => {}
                    Ok(_) => self.note(damage),
                    Err(error) => self.note(Damage::Unreadable(error.to_string())),
                }
            }
        }
    }

    /// Whether the file is long enough to have the piece and its checksums.
    pub fn covers(&self, object: &Object, stripe: &Stripe) -> bool {
        let blocks = stripe.first_block + stripe.blocks() as u64;
        object.layout.table_offset() + blocks * ENTRY_LEN as u64 <= self.source.len()
    }

    /// The hashes that the table records for a piece that the file covers.
    pub fn recorded_hashes(&self, object: &Object, stripe: &Stripe) -> io::Result<Vec<BlockHash>> {
        let mut hashes = vec![BlockHash::default(); stripe.blocks()];
        let into = hashes.as_flattened_mut();
        // A bad sector elsewhere in a run must not cost this piece, hence the second try.
        if !self.source.is_remote() || self.read_ahead(object, stripe, into).is_err() {
            let offset = object.layout.table_offset() + stripe.first_block * ENTRY_LEN as u64;
            self.source.read_at(offset, into)?;
        }
        checksum::mask(object.id, self.index, stripe.first_block, &mut hashes);
        Ok(hashes)
    }

    /// Reads a stripe's entries through runs of the table, to save requests.
    fn read_ahead(&self, object: &Object, stripe: &Stripe, into: &mut [u8]) -> io::Result<()> {
        let layout = &object.layout;
        let run_bytes = (64 << 10).min((4 << 20) / object.code().total_shards());
        let stripe_bytes = layout.stripe(0).blocks() * ENTRY_LEN;
        let stripes = (run_bytes / stripe_bytes).max(1) as u64;
        let first_block = layout.stripe(stripe.number - stripe.number % stripes).first_block;

        let mut runs = lock(&self.table);
        let place = match runs.iter().position(|run| run.first_block == first_block) {
            Some(place) => place,
            None => {
                let start = layout.table_offset() + first_block * ENTRY_LEN as u64;
                let end = (start + stripes * stripe_bytes as u64).min(self.source.len());
                let entries = self.source.read_vec(start, (end - start) as usize)?;
                runs.truncate(1);
                runs.push_front(TableRun { first_block, entries });
                0
            }
        };
        let skip = (stripe.first_block - first_block) as usize * ENTRY_LEN;
        into.copy_from_slice(&runs[place].entries[skip..][..into.len()]);
        Ok(())
    }

    /// Reads `ranges` of a piece, which are whole blocks, and checks them. Damage is recorded and
    /// makes the outcome bad; only a lack of memory is an error.
    pub fn load(
        &self,
        object: &Object,
        stripe: &Stripe,
        ranges: &[Range<usize>],
        may_map: bool,
        piece: &mut Piece,
    ) -> Result<Loaded> {
        piece.unmap();
        if !self.covers(object, stripe) || self.has(|damage| *damage == Damage::Digest) {
            return Ok(Loaded { good: false, bytes: 0 });
        }
        let bytes: usize = ranges.iter().map(Range::len).sum();
        if may_map && bytes == stripe.piece_len {
            piece.window = self.source.map(stripe.offset, stripe.piece_len);
        }
        let read = match piece.window {
            Some(_) => Ok(()),
            None => self.source.read(&mut segments(piece.room(stripe.piece_len)?, stripe, ranges)),
        };
        let recorded = match read.and_then(|()| self.recorded_hashes(object, stripe)) {
            Ok(recorded) => recorded,
            Err(error) => {
                self.note(Damage::Unreadable(error.to_string()));
                return Ok(Loaded { good: false, bytes: 0 });
            }
        };

        let mut hashes = mem::take(&mut piece.hashes);
        hashes.clear();
        let good = ranges.iter().all(|range| {
            let known = hashes.len();
            checksum::hash_blocks(&piece.bytes()[range.clone()], stripe.block_len, &mut hashes);
            recorded[range.start / stripe.block_len..].starts_with(&hashes[known..])
        });
        piece.hashes = hashes;
        if !good && !piece.is_intact() {
            // Reading tells what became of the file.
            return self.load(object, stripe, ranges, false, piece);
        }
        if !good {
            self.note(Damage::Checksum { stripe: stripe.number });
        }
        Ok(Loaded { good, bytes: bytes as u64 })
    }
}

/// The outcome of [`ShardCopy::load`].
pub(crate) struct Loaded {
    pub good: bool,
    /// Payload bytes read, good or not.
    pub bytes: u64,
}

fn segments<'a>(
    mut rest: &'a mut [u8],
    stripe: &Stripe,
    ranges: &[Range<usize>],
) -> Vec<Segment<'a>> {
    let mut done = 0;
    let cut = |range: &Range<usize>| {
        let (into, tail) = mem::take(&mut rest)[range.start - done..].split_at_mut(range.len());
        (rest, done) = (tail, range.end);
        Segment { offset: stripe.offset + range.start as u64, into }
    };
    ranges.iter().map(cut).collect()
}
