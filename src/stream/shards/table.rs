//! The checksum table of one stored copy.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use tempfile::SpooledTempFile;

use crate::read::Runs;
use crate::shard::checksum::{self, BlockHash, Digest, ENTRY_LEN};
use crate::shard::prepared::Recent;
use crate::shard::{Object, Stripe};
use crate::stream::io::source::Source;
use crate::stream::pipeline::lock;

/// Reading this many entries costs less than a request of its own.
const MAX_GAP: usize = 128;
/// A recomputed table beyond this size goes to a temporary file.
const SPOOL_MEMORY: usize = 256 << 10;

/// What the tables of one copy say about some blocks of a piece.
pub(crate) struct Entries {
    first: usize,
    /// By the place where the table was looked for, and then by block from `first` on.
    tables: Vec<Vec<Option<BlockHash>>>,
}

impl Entries {
    /// A false match among these is as unlikely as with one: an entry is tied to its place.
    pub fn of(&self, block: usize) -> impl Iterator<Item = BlockHash> {
        self.tables.iter().filter_map(move |table| table[block - self.first])
    }

    pub fn has(&self, block: usize) -> bool {
        self.of(block).next().is_some()
    }

    pub fn matches(&self, block: usize, hash: BlockHash) -> bool {
        self.of(block).any(|entry| entry == hash)
    }
}

/// The entries to look up in one copy.
pub(super) struct Lookup<'a> {
    pub source: &'a dyn Source,
    pub object: &'a Object,
    pub index: usize,
    pub stripe: &'a Stripe,
    pub blocks: &'a Runs,
    /// All the stripes that the operation reads.
    pub pass: &'a Range<u64>,
}

pub(super) struct Table {
    /// Runs of entries, by their place in the file. Workers may straddle the end of one. They take
    /// turns, or each would fetch the run that they all need.
    ahead: Mutex<Recent<Range<u64>, Arc<Vec<u8>>>>,
    recomputed: Mutex<Recomputed>,
}

enum Recomputed {
    NotTried,
    Refuted,
    /// The hash of every block, as the header's digest confirms.
    Hashes(SpooledTempFile),
}

impl Table {
    pub fn new() -> Self {
        Self { ahead: Mutex::new(Recent::new(2)), recomputed: Mutex::new(Recomputed::NotTried) }
    }

    /// Reads entries at each of `shifts`. One that is cut off, zeroed or unreadable is absent.
    pub fn entries(
        &self,
        lookup: &Lookup<'_>,
        shifts: &[i64],
        mut on_error: impl FnMut(io::Error),
    ) -> Entries {
        let first = lookup.blocks.members().next().unwrap_or(0);
        let span = first..lookup.blocks.ranges().last().map_or(0, |run| run.end);
        if let Recomputed::Hashes(spool) = &mut *lock(&self.recomputed) {
            let mut hashes = vec![BlockHash::default(); span.len()];
            let offset = (lookup.stripe.first_block + first as u64) * ENTRY_LEN as u64;
            let sought = spool.seek(SeekFrom::Start(offset));
            if sought.and_then(|_| spool.read_exact(hashes.as_flattened_mut())).is_ok() {
                return Entries { first, tables: vec![hashes.into_iter().map(Some).collect()] };
            }
        }
        let table = |&shift: &i64| {
            let mut table = vec![None; span.len()];
            for run in bridged(lookup.blocks) {
                let into = &mut table[run.start - first..run.end - first];
                self.read(lookup, run.start, shift, into).unwrap_or_else(&mut on_error);
            }
            table
        };
        Entries { first, tables: shifts.iter().map(table).collect() }
    }

    fn read(
        &self,
        lookup: &Lookup<'_>,
        block: usize,
        shift: i64,
        into: &mut [Option<BlockHash>],
    ) -> io::Result<()> {
        let Lookup { source, object, index, stripe, .. } = *lookup;
        let block = stripe.first_block + block as u64;
        let Some(offset) = entry_offset(object, block).checked_add_signed(shift) else {
            return Ok(());
        };
        let present = source.len().saturating_sub(offset) / ENTRY_LEN as u64;
        let mut stored = vec![BlockHash::default(); present.min(into.len() as u64) as usize];
        let bytes = stored.as_flattened_mut();
        // A fault elsewhere in a run must not cost these entries, hence the second try.
        if shift != 0 || self.read_ahead(lookup, offset, bytes).is_none() {
            source.read_at(offset, bytes)?;
        }
        let mut hashes = stored.clone();
        checksum::mask(object.id, index, block, &mut hashes);
        for ((slot, stored), hash) in into.iter_mut().zip(stored).zip(hashes) {
            *slot = (stored != BlockHash::default()).then_some(hash);
        }
        Ok(())
    }

    /// Saves requests in a long pass over a remote shard, and reads no entry outside that pass.
    fn read_ahead(&self, lookup: &Lookup<'_>, offset: u64, into: &mut [u8]) -> Option<()> {
        let Lookup { source, object, stripe, pass, .. } = *lookup;
        if !source.is_remote() || pass.end - pass.start <= 2 || into.is_empty() {
            return None;
        }
        let layout = &object.layout;
        let run_bytes = (64 << 10).min((4 << 20) / object.code().total_shards());
        let stripes = (run_bytes / (layout.stripe(0).blocks() * ENTRY_LEN)).max(1) as u64;
        let first = stripe.number - (stripe.number - pass.start) % stripes;
        let last = layout.stripe(pass.end.min(first + stripes) - 1);
        let start = entry_offset(object, layout.stripe(first).first_block);
        let end = entry_offset(object, last.first_block + last.blocks() as u64).min(source.len());
        let read = |_: &Range<u64>| source.read_vec(start, (end - start) as usize).map(Arc::new);
        let run = lock(&self.ahead).get(start..end, read).ok()?;
        into.copy_from_slice(&run[(offset - start) as usize..][..into.len()]);
        Some(())
    }

    /// Hashes the whole payload at each of `shifts`. If that gives `digest`, those hashes serve as
    /// the table from now on. Returns whether they do. After an I/O error it may be tried again.
    pub fn recompute(
        &self,
        source: &dyn Source,
        object: &Object,
        digest: u64,
        shifts: &[i64],
        room: &mut [u8],
    ) -> io::Result<bool> {
        let (layout, mut state) = (&object.layout, lock(&self.recomputed));
        if !matches!(*state, Recomputed::NotTried) {
            return Ok(matches!(*state, Recomputed::Hashes(_)));
        }
        for &shift in shifts {
            let start = layout.payload_offset().checked_add_signed(shift);
            if start.is_none_or(|start| start + layout.payload_len() > source.len()) {
                continue;
            }
            let (mut spool, mut found) = (SpooledTempFile::new(SPOOL_MEMORY), Digest::default());
            let mut hashes = Vec::new();
            for stripe in (0..layout.stripes()).map(|number| layout.stripe(number)) {
                let piece = &mut room[..stripe.piece_len];
                source.read_at(stripe.offset.wrapping_add_signed(shift), piece)?;
                stripe.hash_blocks(piece, &mut hashes);
                found.push(&hashes);
                spool.write_all(hashes.as_flattened())?;
            }
            if found.value() == digest {
                *state = Recomputed::Hashes(spool);
                return Ok(true);
            }
        }
        *state = Recomputed::Refuted;
        Ok(false)
    }
}

fn entry_offset(object: &Object, block: u64) -> u64 {
    object.layout.table_offset() + block * ENTRY_LEN as u64
}

/// The runs of `blocks`, joined across short gaps.
fn bridged(blocks: &Runs) -> Vec<Range<usize>> {
    let widened: Runs = blocks.ranges().map(|run| run.start..run.end + MAX_GAP).collect();
    widened.ranges().map(|run| run.start..run.end - MAX_GAP).collect()
}
