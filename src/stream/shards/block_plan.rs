//! Read plans in terms of checksum blocks, run in place on the pieces of a stripe.

use std::mem;
use std::ops::Range;

use super::piece::Piece;
use crate::read::{Runs, Salvage};
use crate::shard::Stripe;
use crate::stream::Result;
use crate::{Code, Extent, ReadPlan, Shard};

/// How many spare shards are tried for a cross-check.
const CROSS_CHECK_TRIES: usize = 3;

/// Some blocks of each shard's piece, by index.
pub(crate) type Blocks = Vec<Runs>;

/// All that a plan depends on, within one object.
#[derive(PartialEq)]
pub(crate) struct Request {
    pub piece_len: usize,
    pub wanted: Blocks,
    pub missing: Blocks,
    pub needs_cross_check: bool,
}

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

pub(crate) fn count(blocks: &[Runs]) -> usize {
    blocks.iter().map(Runs::len).sum()
}

impl BlockPlan {
    pub fn new(code: &Code, stripe: &Stripe, request: &Request) -> Result<Self> {
        let plain = Self::plain(code, stripe, &request.wanted, &request.missing)?;
        let made = plain.read_plan.wanted().first().filter(|_| request.needs_cross_check);
        let Some(made) = made.filter(|_| count(&plain.holes) == 0) else { return Ok(plain) };

        // A cross-check must cost no read. One block is far more often free than a long run.
        let run = stripe.blocks_of(made.range.clone());
        let long = (run.len() > 1).then(|| (run.clone(), 1));
        for (run, tries) in long.into_iter().chain([(run.start..run.start + 1, CROSS_CHECK_TRIES)])
        {
            let has = |blocks: &[Runs], i: usize| blocks[i].within(run.clone()).next().is_some();
            let mut spares: Vec<usize> = (0..code.total_shards()).rev().collect();
            spares.retain(|&index| !has(&request.wanted, index) && !has(&request.missing, index));
            // A block that is read can often be traded for one that is not.
            spares.sort_by_key(|&index| has(&plain.reads, index));
            for index in spares.into_iter().take(tries) {
                let blocks: Runs = std::iter::once(run.clone()).collect();
                let [wanted, missing] = [&request.wanted, &request.missing].map(|known| {
                    let mut known = known.clone();
                    known[index] = known[index].union(&blocks);
                    known
                });
                let other = Self::plain(code, stripe, &wanted, &missing)?;
                if count(&other.holes) == 0 && count(&other.reads) <= count(&plain.reads) {
                    return Ok(Self { cross_check: Some(CrossCheck { index, blocks }), ..other });
                }
            }
        }
        Ok(plain)
    }

    /// With no cross-check.
    pub fn plain(code: &Code, stripe: &Stripe, wanted: &[Runs], missing: &[Runs]) -> Result<Self> {
        let (shards, all) = (code.total_shards(), stripe.blocks());
        let available: Vec<usize> = (0..shards).filter(|&i| missing[i].len() < all).collect();
        let [wanted, bad] = [wanted, missing].map(|blocks| extents_of(stripe, blocks));
        let Salvage { plan, holes } =
            code.salvage_plan(stripe.piece_len, &wanted, &available, &bad)?;
        let [reads, holes] = [plan.reads(), &holes].map(|e| blocks_of(stripe, shards, e));
        Ok(Self { read_plan: plan, reads, holes, cross_check: None })
    }
}

/// Runs a plan of [`Code::salvage_plan`] on pieces that hold its reads. No output is mapped.
pub(crate) fn rebuild(
    code: &Code,
    plan: &ReadPlan,
    len: usize,
    pieces: &mut [Piece],
) -> Result<()> {
    let (reads, wanted) = (plan.reads(), plan.wanted());
    if wanted.is_empty() {
        return Ok(());
    }
    let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
    for (index, piece) in pieces.iter_mut().enumerate() {
        let (reads, wanted) = (of_shard(reads, index), of_shard(wanted, index));
        if wanted.is_empty() {
            let bytes = piece.bytes();
            inputs.extend(reads.iter().map(|read| &bytes[read.range.clone()]));
            continue;
        }
        let mut parts: Vec<(&Range<usize>, bool)> = Vec::new();
        parts.extend(reads.iter().map(|read| (&read.range, false)));
        parts.extend(wanted.iter().map(|made| (&made.range, true)));
        parts.sort_by_key(|(range, _)| range.start);
        let (mut rest, mut done) = (piece.room(len)?, 0);
        for (range, is_output) in parts {
            let (part, tail) = mem::take(&mut rest)[range.start - done..].split_at_mut(range.len());
            (rest, done) = (tail, range.end);
            if is_output { outputs.push(part) } else { inputs.push(&*part) }
        }
    }
    let is_whole = |extent: &Extent| extent.range.len() == len;
    if reads.len() == code.data_shards() && reads.iter().chain(wanted).all(is_whole) {
        // The same work, with tables that the code keeps for every length and every object.
        return Ok(code.reconstruct(&labelled(reads, inputs), &mut labelled(wanted, outputs))?);
    }
    Ok(plan.rebuild(&inputs, &mut outputs)?)
}

fn labelled<B>(extents: &[Extent], buffers: Vec<B>) -> Vec<Shard<B>> {
    extents
        .iter()
        .zip(buffers)
        .map(|(extent, bytes)| Shard { index: extent.index, bytes })
        .collect()
}

/// `extents` are sorted by shard.
fn of_shard(extents: &[Extent], index: usize) -> &[Extent] {
    let start = extents.partition_point(|extent| extent.index < index);
    &extents[start..extents.partition_point(|extent| extent.index <= index)]
}
