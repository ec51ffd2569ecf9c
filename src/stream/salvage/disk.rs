//! Reads a hurt file by its survey, and round its bad sectors.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::survey::Survey;
use crate::read::Runs;
use crate::shard::checksum::{self, BlockHash, ENTRY_LEN};
use crate::shard::{Object, Stripe};
use crate::stream::Result;
use crate::stream::io::SECTOR;
use crate::stream::pipeline::lock;
use crate::stream::shards::{Piece, ShardCopy, select};

/// A read that fails is cut into this many, down to single sectors.
const PARTS: u64 = 16;
/// In a file with more bad sectors than this, a read that fails is given up whole.
const MAX_BAD_SECTORS: usize = 1024;

/// The hash that a table gives for each block of a piece, if any.
pub(super) type Table = Vec<Option<BlockHash>>;

/// A hurt file, seen as an ordinary one.
#[derive(Clone, Copy)]
pub(super) struct Disk<'a> {
    pub copy: &'a ShardCopy,
    pub object: &'a Object,
    pub survey: &'a Survey,
    pub read_bytes: &'a AtomicU64,
}

/// The sectors of one file that have failed alone. None is read again.
#[derive(Default)]
pub(super) struct BadSectors(Mutex<BTreeSet<u64>>);

impl Disk<'_> {
    /// Fills `into` from `offset` on. What is unreadable or lies outside the file reads as zeros.
    pub fn read(self, offset: i64, into: &mut [u8]) {
        let inside = |at: i64| at.saturating_sub(offset).clamp(0, into.len() as i64) as usize;
        let inside = inside(0)..inside(self.copy.source.len() as i64);
        into[..inside.start].fill(0);
        into[inside.end..].fill(0);
        if !inside.is_empty() {
            self.read_inside((offset + inside.start as i64) as u64, &mut into[inside]);
        }
    }

    fn read_inside(self, offset: u64, into: &mut [u8]) {
        let (bad, end) = (&self.survey.bad_sectors.0, offset + into.len() as u64);
        let sectors = offset / SECTOR..end.div_ceil(SECTOR);
        if !self.copy.is_down() && lock(bad).range(sectors.clone()).next().is_none() {
            let Err(error) = self.copy.source.read_at(offset, into) else {
                self.read_bytes.fetch_add(end - offset, Ordering::Relaxed);
                return;
            };
            self.copy.note_failure(&error);
        }
        if self.copy.is_down() || lock(bad).len() >= MAX_BAD_SECTORS {
            return into.fill(0);
        } else if sectors.end - sectors.start == 1 {
            lock(bad).insert(sectors.start);
            return into.fill(0);
        }
        let step = (sectors.end - sectors.start).div_ceil(PARTS);
        for first in sectors.step_by(step as usize) {
            let (start, end) = (offset.max(first * SECTOR), end.min((first + step) * SECTOR));
            self.read_inside(start, &mut into[(start - offset) as usize..(end - offset) as usize]);
        }
    }

    /// How many stripes, from the first on, the file may hold any block of.
    pub fn reach(self) -> u64 {
        self.copy.reach(self.object, self.survey.least_shift())
    }

    fn reaches(self, stripe: &Stripe) -> bool {
        !self.copy.is_down() && stripe.number < self.reach()
    }

    /// What the table says about a piece, for each place where it lies.
    pub fn tables(self, stripe: &Stripe) -> Vec<Table> {
        let table = |shift: &i64| {
            let offset = self.object.layout.entry_offset(stripe.first_block) as i64 + shift;
            let mut stored = vec![BlockHash::default(); stripe.blocks()];
            self.read(offset, stored.as_flattened_mut());
            let whole = (self.copy.source.len() as i64 - offset) / ENTRY_LEN as i64;
            let hash = |(block, entry): (u64, BlockHash)| {
                checksum::hash_in(self.object.id, self.copy.index, block, entry)
                    .filter(|_| block < stripe.first_block + whole.max(0) as u64)
            };
            (stripe.first_block..).zip(stored).map(hash).collect()
        };
        self.survey.table_shifts.iter().filter(|_| self.reaches(stripe)).map(table).collect()
    }

    /// Reads the bad blocks of a piece from every place where the map may put them, and takes for
    /// good those that `passes`. Returns the others that the file holds, which stay in the piece.
    pub fn load(
        self,
        stripe: &Stripe,
        piece: &mut Piece,
        passes: impl Fn(usize, BlockHash) -> bool,
    ) -> Result<Runs> {
        let (mut held, places) = (Runs::default(), self.survey.places(stripe));
        for (blocks, shift) in places.into_iter().rev().filter(|_| self.reaches(stripe)) {
            let place = |byte: usize| (stripe.offset + byte as u64) as i64 + shift;
            let is_inside = |byte: usize| (0..self.copy.source.len() as i64).contains(&place(byte));
            let is_whole = |block: usize| is_inside(stripe.block(block).end - 1);
            // A block that is cut short may have lost only zeros.
            let blocks = select(&piece.bad.within(blocks).collect(), |block| {
                is_inside(stripe.block(block).start) && (is_whole(block) || !held.contains(block))
            });
            for bytes in blocks.ranges().map(|run| stripe.bytes_of(run)) {
                self.read(place(bytes.start), &mut piece.room(stripe.piece_len)?[bytes]);
            }
            held = held.union(&select(&piece.accept_if(stripe, &blocks, &passes), is_whole));
        }
        Ok(piece.bad.intersection(&held))
    }
}
