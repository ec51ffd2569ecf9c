//! One stored copy of a shard: checked reads, and a record of the damage that they meet.

use std::ops::Range;
use std::sync::Mutex;
use std::{io, mem};

use super::table::ReadAhead;
use super::{Piece, identify, select};
use crate::read::Runs;
use crate::shard::{Object, Stripe};
use crate::stream::io::{SECTOR, Segment, Source};
use crate::stream::pipeline::lock;
use crate::stream::{Damage, Result, ShardInfo};

/// A file justifies work and memory up to this many times its length, whatever its header says.
pub(crate) const TRUST: u64 = 16;
/// A piece is mapped if it is read whole and this long. Copying a shorter one is faster.
const MAPPED_WHOLE: usize = 2 << 20;
/// It is also mapped if that spares at least this many reads, and one for every other page.
const MAPPED_RUNS: usize = 16;

/// What is being read, and how.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    pub object: &'a Object,
    pub stripe: &'a Stripe,
    /// All the stripes that the operation reads, this one among them.
    pub pass: &'a Range<u64>,
    pub reading: Reading,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    Copied,
    /// Where that is faster. A mapping can change after its check, so it may only be hashed, or
    /// feed a result that is checked.
    Mapped,
    /// Copied, and the disk is kept from reading ahead.
    Sparing,
}

/// One stored copy of a shard whose header is known. It looks for bytes only where they belong.
pub(crate) struct ShardCopy {
    pub index: usize,
    pub source: Box<dyn Source>,
    /// It belongs to the same object under another name, so it is read but never reported on.
    pub(super) is_borrowed: bool,
    health: Mutex<Health>,
    pub(super) ahead: ReadAhead,
}

#[derive(Default)]
struct Health {
    damage: Vec<Damage>,
    is_down: bool,
    /// The sectors of the reads that have failed. They are not asked for again.
    failed: Runs,
}

impl ShardCopy {
    pub fn new(object: &Object, index: usize, source: Box<dyn Source>) -> Self {
        let (expected, found) = (object.layout.file_len(), source.len());
        let damage =
            Vec::from_iter((expected != found).then_some(Damage::Length { expected, found }));
        let health = Mutex::new(Health { damage, ..Health::default() });
        Self { index, source, is_borrowed: false, health, ahead: ReadAhead::default() }
    }

    /// Records damage, once for each kind.
    pub fn note(&self, damage: Damage) {
        let known = &mut lock(&self.health).damage;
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

    /// Records a failed read. Returns whether the disk is at fault, and not the way to it.
    pub fn note_failure(&self, error: &io::Error) -> bool {
        // A remote source reports the fault of a disk as `Other`, and an outage by its kind.
        let is_outage = error.kind() == io::ErrorKind::TimedOut
            || (self.source.is_remote() && error.kind() != io::ErrorKind::Other);
        lock(&self.health).is_down |= is_outage;
        self.note(Damage::Unreadable(error.to_string()));
        !is_outage
    }

    pub fn has(&self, kind: impl Fn(&Damage) -> bool) -> bool {
        lock(&self.health).damage.iter().any(kind)
    }

    /// Whether any read has failed.
    pub fn has_failed(&self) -> bool {
        self.has(|damage| matches!(damage, Damage::Unreadable(_)))
    }

    /// Whether its host has failed. That would likely cost a timeout in every stripe.
    pub fn is_down(&self) -> bool {
        lock(&self.health).is_down
    }

    pub fn info(&self) -> ShardInfo {
        let damage = lock(&self.health).damage.clone();
        ShardInfo { index: self.index, path: self.source.name().into(), damage }
    }

    /// Checks all that is neither payload nor table.
    pub fn check_envelope(&self, object: &Object) {
        for ((offset, expected), damage) in
            object.envelope(self.index).into_iter().zip([Damage::Header, Damage::Trailer])
        {
            let mut found = vec![0; expected.len()];
            // A part that is cut off shows in the length.
            let is_there = offset + found.len() as u64 <= self.source.len();
            if is_there
                && self.read(&mut [Segment { offset, into: &mut found }])
                && found != expected
            {
                self.note(damage);
            }
        }
        self.check_line_ends(object);
    }

    /// Names the cause if the file has grown in a transfer in text mode.
    pub fn check_line_ends(&self, object: &Object) {
        let has_grown = self.source.len() > object.layout.file_len();
        if has_grown && identify::has_text_mode_end(&*self.source) {
            self.note(Damage::TextMode);
        }
    }

    /// How many stripes, from the first on, the file may hold any block of, if its end has moved
    /// by `shift` bytes.
    pub fn reach(&self, object: &Object, shift: i64) -> u64 {
        let (layout, len) = (&object.layout, self.source.len());
        let piece_len = layout.first_stripe().map_or(0, |stripe| stripe.piece_len) as u64;
        if piece_len == 0 || piece_len / TRUST > len || self.has(|d| *d == Damage::Digest) {
            return 0;
        }
        let payload = len.saturating_add_signed(-shift).saturating_sub(layout.payload_offset());
        payload.div_ceil(piece_len).min(layout.stripes())
    }

    /// Reads those of `blocks` that the piece lacks, and adds to it those that pass their checksums.
    /// Returns the payload bytes read. Damage is recorded; only a lack of memory is an error.
    pub fn load(&self, access: Access<'_>, blocks: &Runs, piece: &mut Piece) -> Result<u64> {
        let (Access { object, stripe, .. }, blocks) = (access, blocks.minus(&piece.good));
        if blocks.is_empty() || stripe.number >= self.reach(object, 0) {
            return Ok(0);
        }
        // The table follows the payload, so the file holds every block that has an entry.
        let entries = self.entries(access, &blocks);
        let checked = select(&blocks, |block| entries[block].is_some());
        let passes = |block: usize, hash| entries[block] == Some(hash);
        let is_whole_file = self.source.len() == object.layout.file_len();
        if checked != blocks && is_whole_file && !self.has_failed() {
            self.note(Damage::Checksum { stripe: stripe.number });
        }
        if checked.is_empty() {
            return Ok(0);
        }
        let pays = match checked.ranges().count() {
            1 => checked.len() == stripe.blocks() && stripe.piece_len >= MAPPED_WHOLE,
            runs => runs >= MAPPED_RUNS.max(stripe.piece_len / (2 * SECTOR as usize)),
        };
        let may_map = access.reading == Reading::Mapped && piece.good.is_empty();
        if may_map && pays && is_whole_file && !self.has_failed() {
            piece.mapped = self.source.map(stripe.offset, stripe.piece_len);
        }
        if piece.mapped.is_some() && piece.check(stripe, &checked, passes).is_empty() {
            return Ok(stripe.len_of(&checked));
        }
        // This gives up a mapping that failed, since reading tells what became of the file.
        let room = piece.room(stripe.piece_len)?;
        let mut segments =
            segments(stripe.offset, room, checked.ranges().map(|r| stripe.bytes_of(r)));
        if access.reading == Reading::Sparing {
            self.source.expect_only(&segments);
        }
        if !self.read(&mut segments) {
            return Ok(0);
        }
        if !piece.check(stripe, &checked, passes).is_empty() {
            self.note(Damage::Checksum { stripe: stripe.number });
        }
        Ok(stripe.len_of(&checked))
    }

    /// Fills all the segments and returns true, or records the failure.
    pub(super) fn read(&self, segments: &mut [Segment<'_>]) -> bool {
        let sectors = |Segment { offset, into }: &Segment<'_>| {
            (offset / SECTOR) as usize..(offset + into.len() as u64).div_ceil(SECTOR) as usize
        };
        let health = lock(&self.health);
        if segments.iter().any(|segment| health.failed.within(sectors(segment)).next().is_some()) {
            return false;
        }
        drop(health);
        let Err(error) = self.source.read(segments) else { return true };
        if self.note_failure(&error) {
            let failed = &mut lock(&self.health).failed;
            *failed = failed.ranges().chain(segments.iter().map(sectors)).collect();
        }
        false
    }
}

/// The segments for ascending `ranges` of `room`, whose start lies at `offset` in the file.
pub(super) fn segments(
    offset: u64,
    mut room: &mut [u8],
    ranges: impl Iterator<Item = Range<usize>>,
) -> Vec<Segment<'_>> {
    let mut done = 0;
    let segment = |bytes: Range<usize>| {
        let (into, rest) = mem::take(&mut room)[bytes.start - done..].split_at_mut(bytes.len());
        (room, done) = (rest, bytes.end);
        Segment { offset: offset + bytes.start as u64, into }
    };
    ranges.map(segment).collect()
}
