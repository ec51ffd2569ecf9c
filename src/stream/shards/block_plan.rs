//! Read plans in terms of checksum blocks, run in place on the pieces of a stripe.

use std::mem;

use super::{Piece, ShardSet};
use crate::read::{Fetched, Runs, Salvage};
use crate::shard::Stripe;
use crate::stream::Result;
use crate::{Extent, ReadPlan};

/// How many spare shards are tried for a cross-check.
const CROSS_CHECK_TRIES: usize = 3;

/// Some blocks of each shard's piece, by index.
pub(crate) type Blocks = Vec<Runs>;

/// How to get the wanted blocks of a stripe.
pub(crate) struct BlockPlan {
    pub read_plan: ReadPlan,
    pub reads: Blocks,
    /// The wanted blocks that cannot be had.
    pub holes: Blocks,
    pub cross_check: Option<CrossCheck>,
}

/// Blocks of a spare shard that the same reads give. Their stored checksums test the result.
pub(crate) struct CrossCheck {
    pub index: usize,
    pub blocks: Runs,
}

/// The blocks that hold `extents`.
pub(crate) fn blocks_of(stripe: &Stripe, shards: usize, extents: &[Extent]) -> Blocks {
    Runs::by_shard(shards, extents.iter().map(|e| (e.index, stripe.blocks_of(e.range.clone()))))
}

fn extents_of(stripe: &Stripe, blocks: &[Runs]) -> Vec<Extent> {
    let runs = blocks.iter().enumerate().flat_map(|(i, runs)| runs.ranges().map(move |r| (i, r)));
    runs.map(|(index, run)| Extent { index, range: stripe.bytes_of(run) }).collect()
}

impl BlockPlan {
    /// As [`Self::new`], with a cross-check if there is one that reads no more.
    pub fn cross_checked(
        set: &ShardSet,
        stripe: &Stripe,
        wanted: &[Runs],
        missing: &[Runs],
    ) -> Result<Self> {
        let plain = Self::new(set, stripe, wanted, missing)?;
        let made = plain.read_plan.wanted().first().filter(|_| Runs::total(&plain.holes) == 0);
        let Some(made) = made else { return Ok(plain) };

        // One block is far more often free than a long run.
        let run = stripe.blocks_of(made.range.clone());
        let long = (run.len() > 1).then(|| (run.clone(), 1));
        for (run, tries) in long.into_iter().chain([(run.start..run.start + 1, CROSS_CHECK_TRIES)])
        {
            let has = |blocks: &[Runs], i: usize| blocks[i].within(run.clone()).next().is_some();
            let mut spares: Vec<usize> = (0..wanted.len()).rev().collect();
            spares.retain(|&index| !has(wanted, index) && !has(missing, index));
            // A block that is read can often be traded for one that is not.
            spares.sort_by_key(|&index| has(&plain.reads, index));
            for index in spares.into_iter().take(tries) {
                let blocks: Runs = std::iter::once(run.clone()).collect();
                let [wanted, missing] = [wanted, missing].map(|known| {
                    let mut known = known.to_vec();
                    known[index] = known[index].union(&blocks);
                    known
                });
                let other = Self::new(set, stripe, &wanted, &missing)?;
                if Runs::total(&other.holes) == 0
                    && Runs::total(&other.reads) <= Runs::total(&plain.reads)
                {
                    return Ok(Self { cross_check: Some(CrossCheck { index, blocks }), ..other });
                }
            }
        }
        Ok(plain)
    }

    /// Plans to get what can be had of the `wanted` blocks. The codec caches the work.
    pub fn new(set: &ShardSet, stripe: &Stripe, wanted: &[Runs], missing: &[Runs]) -> Result<Self> {
        let (code, shards, all) = (set.object.code(), wanted.len(), stripe.blocks());
        let available: Vec<usize> = (0..shards).filter(|&i| missing[i].len() < all).collect();
        let [wanted, bad] = [wanted, missing].map(|blocks| extents_of(stripe, blocks));
        let Salvage { plan, holes } = code.salvage_plan_with(
            stripe.piece_len,
            &wanted,
            &available,
            &bad,
            set.read_options(stripe),
        )?;
        let [reads, holes] = [plan.reads(), &holes].map(|e| blocks_of(stripe, shards, e));
        Ok(Self { read_plan: plan, reads, holes, cross_check: None })
    }
}

/// Runs a plan that only makes bytes, on pieces that hold its reads. No output may be mapped.
pub(crate) fn rebuild(plan: &ReadPlan, len: usize, pieces: &mut [Piece]) -> Result<()> {
    let (mut fetched, mut outputs) = (Vec::new(), Vec::new());
    for (index, piece) in pieces.iter_mut().enumerate() {
        let (is_read, made) =
            (!of_shard(plan.reads(), index).is_empty(), of_shard(plan.wanted(), index));
        if made.is_empty() {
            fetched.extend(is_read.then(|| Fetched { index, offset: 0, bytes: piece.bytes() }));
            continue;
        }
        let (mut rest, mut offset) = (piece.room(len)?, 0);
        for range in made.iter().map(|made| made.range.clone()).chain(std::iter::once(len..len)) {
            let (bytes, tail) = mem::take(&mut rest).split_at_mut(range.start - offset);
            let (output, tail) = tail.split_at_mut(range.len());
            fetched.extend((is_read && !bytes.is_empty()).then_some(Fetched {
                index,
                offset,
                bytes: &*bytes,
            }));
            outputs.extend((!output.is_empty()).then_some(output));
            (rest, offset) = (tail, range.end);
        }
    }
    Ok(plan.rebuild_from(&fetched, &mut outputs)?)
}

/// Those of one shard, among `extents` that are sorted.
fn of_shard(extents: &[Extent], index: usize) -> &[Extent] {
    let start = extents.partition_point(|extent| extent.index < index);
    &extents[start..extents.partition_point(|extent| extent.index <= index)]
}
