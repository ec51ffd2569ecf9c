//! One pass over the whole object, for what no stripe can tell alone.
//!
//! If a shard has its digest with the stored bytes in its holes, then those are right. And a file
//! may give way to one with holes only if nothing is overwritten that might belong in them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;

use super::Salvage;
use super::judge::{Judge, PieceDigests};
use crate::read::Runs;
use crate::shard::Stripe;
use crate::shard::checksum::{self, BlockHash, Digest};
use crate::stream::shards::{Access, Fetcher, Piece, ShardCopy, ShardSet, select};
use crate::stream::{Damage, Result};

/// A shard's index, and the number of one of its copies.
type CopyId = (usize, usize);

#[derive(Default)]
pub(super) struct Audit {
    /// The shards whose holes hold the right bytes.
    pub proven: PieceDigests,
    /// The copies with bytes that are neither blank nor close to what belongs in their place.
    strays: BTreeSet<CopyId>,
}

impl Audit {
    /// A shard that is proven may mend another, so the pass is repeated while that can help.
    pub fn new(salvage: &Salvage, set: &ShardSet) -> Result<Self> {
        let mut audit = Self::default();
        while audit.pass(salvage, set)? {}
        Ok(audit)
    }

    fn pass(&mut self, salvage: &Salvage, set: &ShardSet) -> Result<bool> {
        let (object, layout, pass) = (&set.object, &set.object.layout, 0..salvage.reach(set));
        let mut pieces = Piece::all(object.code().total_shards());
        let copies = set.present().flat_map(|i| (0..set.copies(i).len()).map(move |nth| (i, nth)));
        let copies: Vec<CopyId> = copies.collect();
        let mut sums: BTreeMap<CopyId, (Digest, Vec<u64>)> =
            copies.iter().map(|&copy| (copy, Default::default())).collect();
        let mut with_holes = BTreeSet::new();
        for stripe in pass.clone().map(|number| layout.stripe(number)) {
            let fetcher = &mut Fetcher::begin(set, &stripe, &pass, &mut pieces);
            let present = fetcher.whole(|index| !set.copies(index).is_empty());
            fetcher.fetch(&present)?;
            let (lacking, access) = (fetcher.lacking(&present), fetcher.access);
            let mut judge = Judge::hear(salvage, fetcher, &present)?;
            judge.appeal(&self.proven)?;
            if judge.fetcher.has_enough() {
                judge.fetcher.recover(&present, false)?;
                judge.count_bad();
            }
            for &(index, nth) in &copies {
                let is_complete = judge.fill_with_stored(index, nth)?;
                let (copy, piece) = (&set.copies(index)[nth], &judge.fetcher.pieces[index]);
                // Once the end of the file is mended, such an entry would count against its block.
                let excused = judge.evidence[index].0.get(nth).map(|exhibit| &exhibit.excused);
                if (!lacking[index].is_empty() || set.copies(index).len() > 1)
                    && !self.strays.contains(&(index, nth))
                    && (excused.is_some_and(|blocks| !blocks.intersection(&piece.bad).is_empty())
                        || has_strays(copy, access, piece))
                {
                    self.strays.insert((index, nth));
                }
                with_holes.extend((!piece.bad.is_empty()).then_some(index));
                if !is_complete {
                    sums.remove(&(index, nth));
                } else if let Some((digest, by_piece)) = sums.get_mut(&(index, nth)) {
                    digest.push(&piece.hashes);
                    by_piece.push(piece.digest());
                }
            }
            salvage.read_bytes.fetch_add(fetcher.read_bytes, Ordering::Relaxed);
        }
        let before = with_holes.len();
        for ((index, _), (digest, by_piece)) in sums {
            if digest.value() == object.digests[index] && with_holes.remove(&index) {
                self.proven.insert(index, by_piece);
            }
        }
        let whole = set.present().count() - with_holes.len();
        Ok(with_holes.len() < before
            && whole < object.code().data_shards()
            && !with_holes.is_empty())
    }
}

/// Whether the file has something of its own in the place of a good block or of its entry.
fn has_strays(copy: &ShardCopy, Access { object, stripe, .. }: Access<'_>, piece: &Piece) -> bool {
    let Some((bytes, entries)) =
        stored(copy, object.layout.entry_offset(stripe.first_block), stripe)
    else {
        return true;
    };
    let mut right = piece.hashes.clone();
    checksum::mask(object.id, copy.index, stripe.first_block, &mut right);
    piece.good.members().any(|block| {
        let stored = bytes.get(stripe.block(block).start..).unwrap_or_default();
        is_stray(stored, &piece.bytes()[stripe.block(block)])
            || is_stray(&entries[block], &right[block])
    })
}

/// Whether `stored` differs from what is `right` by more than a few bytes, zeros and ones aside.
fn is_stray(stored: &[u8], right: &[u8]) -> bool {
    let foreign = stored.iter().zip(right).filter(|(a, b)| a != b && !matches!(a, 0 | 0xFF));
    foreign.count() > (right.len() / 2).min(8)
}

/// Up to `len` bytes that lie at `offset`, unless the file has ever failed.
fn read(copy: &ShardCopy, offset: u64, len: usize) -> Option<Vec<u8>> {
    let len = copy.source.len().saturating_sub(offset).min(len as u64) as usize;
    let read = (!copy.has_failed()).then(|| copy.source.read_vec(offset, len))?;
    read.map_err(|error| copy.note_failure(&error)).ok()
}

/// What lies in the place of a piece, and of its entries at `table`. Those cut off are zeros.
fn stored(copy: &ShardCopy, table: u64, stripe: &Stripe) -> Option<(Vec<u8>, Vec<BlockHash>)> {
    let mut entries =
        read(copy, table, stripe.blocks() * checksum::ENTRY_LEN)?.as_chunks().0.to_vec();
    entries.resize(stripe.blocks(), BlockHash::default());
    Some((read(copy, stripe.offset, stripe.piece_len)?, entries))
}

impl Salvage {
    /// Fills the holes of a piece with what `old` has there, entries and all, so that a rewrite
    /// neither destroys evidence nor makes any up. Where it has nothing, they are marked as void.
    pub fn fill_holes(
        access: Access<'_>,
        holes: &Runs,
        old: Option<&ShardCopy>,
        piece: &mut Piece,
    ) -> Result<()> {
        let Access { object, stripe, .. } = access;
        let table = object.layout.entry_offset(stripe.first_block);
        let (bytes, mut entries) =
            old.and_then(|old| stored(old, table, stripe)).unwrap_or_default();
        checksum::mask(object.id, old.map_or(0, |old| old.index), stripe.first_block, &mut entries);
        piece.fill(stripe, holes, 0)?;
        for run in holes.ranges().map(|run| stripe.bytes_of(run)) {
            let run = run.start.min(bytes.len())..run.end.min(bytes.len());
            piece.room(stripe.piece_len)?[run.clone()].copy_from_slice(&bytes[run]);
        }
        let kept = select(holes, |block| stripe.block(block).end <= bytes.len());
        piece.check(stripe, holes, |_, _| false);
        for block in holes.members() {
            let void = checksum::void(piece.hashes[block]);
            piece.hashes[block] = if kept.contains(block) { entries[block] } else { void };
        }
        Ok(())
    }

    /// Whether all that `old` may hold of the lost blocks lies in their places, and so survives
    /// [`Self::fill_holes`]. A gap does not: the new file would vouch for places that are in doubt.
    pub fn accounts_for(&self, set: &ShardSet, old: &ShardCopy) -> Result<bool> {
        let is_plain = |(offset, right): &(u64, Vec<u8>)| {
            read(old, *offset, right.len()).is_some_and(|stored| !is_stray(&stored, right))
        };
        let nth = set.copies(old.index).iter().take_while(|copy| !std::ptr::eq(*copy, old)).count();
        Ok(old.source.len() <= set.object.layout.file_len()
            && !old.has(|damage| *damage == Damage::Digest)
            && set.object.envelope(old.index).iter().all(is_plain)
            && self.disk(set, old.index, nth).survey.is_in_place()
            && !self.audit(set)?.strays.contains(&(old.index, nth))
            && !old.has_failed())
    }
}
