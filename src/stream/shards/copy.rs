//! One stored copy of a shard: checked reads, and a record of the damage that they meet.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
use std::{io, mem};

use super::identify;
use super::piece::{Piece, select};
use super::table::{Entries, Lookup, Table};
use crate::read::Runs;
use crate::shard::{Object, Stripe};
use crate::stream::io::source::{Segment, Source};
use crate::stream::pipeline::lock;
use crate::stream::{Damage, Result, ShardInfo};

/// A file justifies work and memory up to this many times its length, whatever its header says.
const TRUST: u64 = 16;

/// What is being read, and how.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    pub object: &'a Object,
    pub stripe: &'a Stripe,
    /// All the stripes that the operation reads, this one among them.
    pub pass: &'a Range<u64>,
    /// A mapping can change after its check. It may be hashed, or feed a result that is checked.
    pub may_map: bool,
}

/// One stored copy of a shard whose header is known.
pub(crate) struct ShardCopy {
    pub index: usize,
    pub source: Box<dyn Source>,
    /// It belongs to the same object under another name, so it is read but never reported on.
    pub(super) is_borrowed: bool,
    damage: Mutex<Vec<Damage>>,
    is_down: AtomicBool,
    /// By how much its bytes have moved, as its headers show.
    shifts: OnceLock<Vec<i64>>,
    /// Further shifts, at which a search has found blocks.
    pub(super) found_shifts: Mutex<Vec<i64>>,
    /// Where the zeros at the end of the file start.
    pub(super) zeros_from: OnceLock<u64>,
    pub(super) table: Table,
}

impl ShardCopy {
    pub fn new(object: &Object, index: usize, source: Box<dyn Source>) -> Self {
        let (expected, found) = (object.layout.file_len(), source.len());
        let damage =
            Vec::from_iter((expected != found).then_some(Damage::Length { expected, found }));
        Self {
            index,
            source,
            is_borrowed: false,
            damage: Mutex::new(damage),
            is_down: AtomicBool::new(false),
            shifts: OnceLock::new(),
            found_shifts: Mutex::default(),
            zeros_from: OnceLock::new(),
            table: Table::new(),
        }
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

    pub(super) fn note_failure(&self, error: io::Error) {
        // A remote source reports the fault of a disk as `Other`, and an outage by its kind.
        if self.source.is_remote() && error.kind() != io::ErrorKind::Other {
            self.is_down.store(true, Ordering::Relaxed);
        }
        self.note(Damage::Unreadable(error.to_string()));
    }

    pub fn has(&self, kind: impl Fn(&Damage) -> bool) -> bool {
        lock(&self.damage).iter().any(kind)
    }

    /// Whether any read has failed.
    pub fn has_failed(&self) -> bool {
        self.has(|damage| matches!(damage, Damage::Unreadable(_)))
    }

    /// A host that has failed once would likely cost a timeout in every stripe.
    pub fn is_down(&self) -> bool {
        self.is_down.load(Ordering::Relaxed)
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
                    Err(error) => self.note_failure(error),
                }
            }
        }
    }

    /// There is at least one. The first is that of the start of the file. A file of the right length
    /// with a good start is taken to be in place, until it is located.
    pub(super) fn shifts(&self, object: &Object) -> &[i64] {
        let seems_in_place = self.shifts.get().is_none()
            && self.source.len() == object.layout.file_len()
            && !self.has(|damage| *damage == Damage::Header);
        if seems_in_place { &[0] } else { self.locate(object) }
    }

    /// The shifts, from a search for both headers.
    pub(super) fn locate(&self, object: &Object) -> &[i64] {
        self.shifts.get_or_init(|| {
            let (source, expected) = (&*self.source, object.layout.file_len());
            if source.len() > expected && identify::has_text_mode_end(source) {
                self.note(Damage::TextMode);
            }
            let mut shifts = identify::shifts(source, object, self.index);
            shifts.truncate(if expected / TRUST <= source.len() { 2 } else { 1 });
            shifts
        })
    }

    /// How many stripes, from the first on, the file may hold any block of.
    pub fn reach(&self, object: &Object) -> u64 {
        let (layout, len) = (&object.layout, self.source.len());
        let piece_len = layout.first_stripe().map_or(0, |stripe| stripe.piece_len) as u64;
        if piece_len == 0 || piece_len / TRUST > len || self.has(|d| *d == Damage::Digest) {
            return 0;
        }
        let least = self.shifts(object).iter().min().copied().unwrap_or(0);
        let payload = len.saturating_add_signed(-least).saturating_sub(layout.payload_offset());
        payload.div_ceil(piece_len).min(layout.stripes())
    }

    /// What its table says about `blocks`.
    pub fn entries(&self, access: Access<'_>, blocks: &Runs) -> Entries {
        let Access { object, stripe, pass, .. } = access;
        let (source, index) = (&*self.source, self.index);
        let lookup = Lookup { source, object, index, stripe, blocks, pass };
        self.table.entries(&lookup, self.shifts(object), |error| self.note_failure(error))
    }

    /// Reads those of `blocks` that the piece lacks, and adds to it those that pass their checksums.
    /// Returns the payload bytes read. Damage is recorded; only a lack of memory is an error.
    pub fn load(&self, access: Access<'_>, blocks: &Runs, piece: &mut Piece) -> Result<u64> {
        let (Access { object, stripe, .. }, blocks) = (access, blocks.minus(&piece.good));
        if blocks.is_empty() || stripe.number >= self.reach(object) {
            return Ok(0);
        }
        let entries = self.entries(access, &blocks);
        let matches = |block: usize, hash| entries.matches(block, hash);
        let mut rest = select(&blocks, |block| entries.has(block));
        let is_whole_file = self.source.len() == object.layout.file_len();
        if rest != blocks && is_whole_file && !self.has_failed() {
            self.note(Damage::Checksum { stripe: stripe.number });
        }
        if access.may_map && is_whole_file && rest == stripe.all_blocks() {
            piece.window = self.source.map(stripe.offset, stripe.piece_len);
            if piece.window.is_some() && piece.check(stripe, &rest, matches).is_empty() {
                return Ok(stripe.piece_len as u64);
            }
            // Reading tells what became of the file.
            piece.unmap();
        }
        let (mut bytes, found) = (0, lock(&self.found_shifts).clone());
        for &shift in self.shifts(object).iter().chain(&found) {
            let read = self.read(stripe, &rest, shift, piece)?;
            bytes += stripe.len_of(&read);
            if !piece.check(stripe, &read, matches).is_empty() {
                self.note(Damage::Checksum { stripe: stripe.number });
            }
            rest = rest.minus(&piece.good);
        }
        Ok(bytes)
    }

    /// Reads, unchecked, those of `blocks` that the file holds at this shift, and returns them.
    pub(super) fn read(
        &self,
        stripe: &Stripe,
        blocks: &Runs,
        shift: i64,
        piece: &mut Piece,
    ) -> Result<Runs> {
        let blocks = before(self.source.len(), stripe, blocks, shift);
        if blocks.is_empty() {
            return Ok(blocks);
        }
        let (mut rest, mut done) = (piece.room(stripe.piece_len)?, 0);
        let segment = |bytes: Range<usize>| {
            let (into, tail) = mem::take(&mut rest)[bytes.start - done..].split_at_mut(bytes.len());
            (rest, done) = (tail, bytes.end);
            Some(Segment { offset: place(stripe, bytes.start, shift)?, into })
        };
        let mut segments: Vec<Segment<'_>> =
            blocks.ranges().map(|run| stripe.bytes_of(run)).filter_map(segment).collect();
        Ok(self.source.read(&mut segments).map_or_else(
            |error| {
                self.note_failure(error);
                Runs::default()
            },
            |()| blocks,
        ))
    }
}

/// Those of `blocks` that lie before offset `end` of a file at this shift.
pub(super) fn before(end: u64, stripe: &Stripe, blocks: &Runs, shift: i64) -> Runs {
    let is_inside = |bytes: Range<usize>| {
        place(stripe, bytes.start, shift).is_some_and(|start| start + bytes.len() as u64 <= end)
    };
    match is_inside(0..stripe.piece_len) {
        true => blocks.clone(),
        false => select(blocks, |block| is_inside(stripe.block(block))),
    }
}

fn place(stripe: &Stripe, byte: usize, shift: i64) -> Option<u64> {
    (stripe.offset + byte as u64).checked_add_signed(shift)
}
