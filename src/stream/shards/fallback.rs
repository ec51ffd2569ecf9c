//! The costly ways to more good blocks, for a stripe that would otherwise lose data.

use std::ops::Range;

use super::copy::{Access, ShardCopy};
use super::fetch::Fetcher;
use super::parity;
use super::piece::{Piece, select, single};
use super::table::Entries;
use crate::read::Runs;
use crate::shard::checksum::{self, BlockHash, block_hash};
use crate::stream::io::buffer::Buffer;
use crate::stream::pipeline::lock;
use crate::stream::{Damage, Result};

/// A block is looked for byte by byte, and then by the sector, in which buffers are lost or repeated.
const STEPS: [u64; 2] = [1, 512];
/// It is looked for this many steps around where others lie, and as far beyond as the file's length
/// is wrong by, while that takes no more hashing than the budget.
const MIN_STEPS: u64 = 64;
const SEARCH_BUDGET: u64 = 32 << 20;
const MAX_RADIUS: u64 = 1 << 20;
const MAX_SEARCHES: usize = 8;
/// Each shift is another read of the blocks that are still bad.
const MAX_FOUND_SHIFTS: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Fallback {
    /// A bad sector fails the whole read that it is part of, so read block by block.
    ReadSingly,
    /// Bytes may have moved in a file that kept its length, so see where its last header lies.
    Locate,
    /// Check the whole payload against the header's digest, in place of the table.
    Digest,
    /// Find the blocks between two places where bytes were inserted or dropped.
    Search,
    /// Blocks beyond the end of the object are zeros.
    Padding,
    /// Check blocks that have no checksum against the other shards.
    Parity,
}

impl Fallback {
    pub const ALL: [Self; 6] =
        [Self::ReadSingly, Self::Locate, Self::Digest, Self::Search, Self::Padding, Self::Parity];

    /// Moves the blocks that it wins from bad to good.
    pub fn apply(self, fetcher: &mut Fetcher<'_>) -> Result<()> {
        let (set, access) = (fetcher.set, fetcher.access);
        let data_shards = set.object.code().data_shards();
        let reaches = |copy: &&ShardCopy| access.stripe.number < copy.reach(access.object);
        if set.all_copies().filter(reaches).all(|copy| fetcher.pieces[copy.index].bad.is_empty()) {
            return Ok(());
        }
        // Each fallback runs once, so all the damage has to be known by then.
        fetcher.fetch(&fetcher.whole(|_| true))?;
        for copy in set.all_copies().filter(reaches).filter(|copy| !copy.is_down()) {
            let piece = &mut fetcher.pieces[copy.index];
            let bad = piece.bad.minus(&piece.good);
            fetcher.read_bytes += match self {
                _ if bad.is_empty() => 0,
                Self::ReadSingly if copy.has_failed() => copy.load_singly(access, &bad, piece)?,
                Self::Locate if copy.locate(access.object) != [0] => {
                    copy.load(access, &bad, piece)?
                }
                Self::Digest => copy.load_by_digest(access, &bad, piece)?,
                Self::Search => copy.load_moved(access, &piece.bad.clone(), piece)?,
                _ => 0,
            };
        }
        fetcher.pieces.iter_mut().for_each(|piece| piece.bad = piece.bad.minus(&piece.good));
        match self {
            Self::Parity => parity::confirm_all(fetcher),
            // With fewer files, a header alone would say how much memory to fill.
            Self::Padding if set.all_copies().filter(reaches).count() >= data_shards => {
                fill_padding(fetcher)
            }
            _ => Ok(()),
        }
    }
}

fn fill_padding(fetcher: &mut Fetcher<'_>) -> Result<()> {
    let (stripe, data_shards) = (fetcher.access.stripe, fetcher.set.object.code().data_shards());
    for (index, piece) in fetcher.pieces[..data_shards].iter_mut().enumerate() {
        let padding = select(&piece.bad, |b| stripe.in_object(index, stripe.block(b)).is_empty());
        piece.zero(stripe, &padding)?;
        piece.accept(stripe, &padding);
    }
    Ok(())
}

impl ShardCopy {
    /// Like [`Self::load`], for a copy that has no others to fall back on. The digest stands in for
    /// checksums that are cut off or zeroed.
    pub fn load_alone(&self, access: Access<'_>, blocks: &Runs, piece: &mut Piece) -> Result<u64> {
        let bytes = self.load(access, blocks, piece)?;
        let bad = blocks.minus(&piece.good);
        if bad.is_empty() || access.stripe.number >= self.reach(access.object) {
            return Ok(bytes);
        }
        let entries = self.entries(access, &bad);
        match bad.members().all(|block| entries.has(block)) {
            true => Ok(bytes),
            false => Ok(bytes + self.load_by_digest(access, &bad, piece)?),
        }
    }

    fn load_singly(&self, access: Access<'_>, bad: &Runs, piece: &mut Piece) -> Result<u64> {
        bad.members().map(|block| self.load(access, &single(block), piece)).sum()
    }

    fn load_by_digest(&self, access: Access<'_>, bad: &Runs, piece: &mut Piece) -> Result<u64> {
        let (object, mut room) = (access.object, Buffer::default());
        room.resize(object.layout.stripe(0).piece_len)?;
        let (digest, shifts) = (object.digests[self.index], self.shifts(object));
        match self.table.recompute(&*self.source, object, digest, shifts, &mut room) {
            Ok(true) => self.load(access, bad, piece),
            Ok(false) | Err(_) => Ok(0),
        }
    }

    fn load_moved(&self, access: Access<'_>, bad: &Runs, piece: &mut Piece) -> Result<u64> {
        let entries = self.entries(access, bad);
        let (mut untried, mut bytes) = (select(bad, |block| entries.has(block)), 0);
        // What other copies have supplied must not steer the search, or their order would matter.
        let mut own = Piece::default();
        for _ in 0..MAX_SEARCHES {
            // The ends of a run hold the edits themselves, so its middle is the likeliest.
            let Some(run) = untried.ranges().max_by_key(Range::len) else { break };
            let block = run.start + run.len() / 2;
            if let Some(shift) = self.search(access, block, &entries) {
                let mut found = lock(&self.found_shifts);
                found.retain(|&known| known != shift);
                found.insert(0, shift);
                found.truncate(MAX_FOUND_SHIFTS);
                drop(found);
                bytes += self.load(access, bad, &mut own)?;
            } else if self.source.len() == access.object.layout.file_len() {
                break;
            }
            untried = untried.minus(&single(block)).minus(&own.good);
        }
        Ok(bytes + self.load(access, &own.good, piece)?)
    }

    /// The shift at which a block passes its checksum.
    fn search(&self, access: Access<'_>, block: usize, entries: &Entries) -> Option<i64> {
        let (Access { object, stripe, .. }, len) = (access, self.source.len());
        let bytes = stripe.block(block);
        let (home, block_len) = (stripe.offset + bytes.start as u64, bytes.len() as u64);
        let mut centres = self.shifts(object).to_vec();
        centres.extend(lock(&self.found_shifts).first());
        let affordable = SEARCH_BUDGET / (2 * block_len * centres.len() as u64);
        let excess = len.abs_diff(object.layout.file_len());
        let around = |shift: i64, step: u64| {
            let steps = (MIN_STEPS + excess / step).min(affordable).min(MAX_RADIUS / step);
            let centre = home.saturating_add_signed(shift);
            let start = (centre - steps.min(centre / step) * step).min(len);
            let end = (centre + block_len + steps * step).min(len);
            let near = self.source.read_vec(start, (end - start) as usize).ok()?;
            let passes = |there: &[u8]| entries.matches(block, block_hash(there));
            let place = near.windows(bytes.len()).step_by(step as usize).position(passes)?;
            Some((start + place as u64 * step) as i64 - home as i64)
        };
        STEPS.into_iter().find_map(|step| centres.iter().find_map(|&shift| around(shift, step)))
    }

    /// Puts `blocks` into the piece as they are stored, with their checksums or lack of them, so that
    /// a rewrite neither destroys evidence nor makes any up. Returns whether that could be done.
    pub fn preserve(&self, access: Access<'_>, blocks: &Runs, piece: &mut Piece) -> Result<bool> {
        let Access { object, stripe, .. } = access;
        let entries = self.entries(access, blocks);
        let read = self.read(stripe, blocks, self.shifts(object)[0], piece)?;
        let unchecked = self.unchecked(access, blocks);
        piece.void(stripe, blocks);
        for block in read.members() {
            if let Some(entry) = entries.of(block).last() {
                piece.hashes[block] = entry;
            } else if unchecked.contains(block) {
                let (zeroed, number) = (&mut piece.hashes[block..=block], block as u64);
                zeroed[0] = BlockHash::default();
                checksum::mask(object.id, self.index, stripe.first_block + number, zeroed);
            }
        }
        // Where a search has found blocks out of place, the rest may lie anywhere in the file too.
        let is_in_order = lock(&self.found_shifts).is_empty();
        let is_garbled = self.has(|d| matches!(d, Damage::Digest | Damage::TextMode));
        Ok(is_in_order && !is_garbled && !self.has_failed())
    }
}
