//! Checks blocks that have lost their checksums, by computing them from the other shards.

use std::cmp::Reverse;
use std::ops::Range;

use super::block_plan::{BlockPlan, Blocks, count};
use super::copy::{Access, ShardCopy, before};
use super::fetch::Fetcher;
use super::piece::{Piece, select};
use crate::ReadPlan;
use crate::read::Runs;
use crate::stream::Result;
use crate::stream::io::buffer::Buffer;

/// After a disagreement, this many shards are left out in turn.
const MAX_SUSPECTS: usize = 16;
/// What one round confirms can settle more in the next.
const MAX_ROUNDS: usize = 8;
/// Zeros pass every parity check, so this many in a row prove nothing where they follow from zeros.
const BLANK_RUN: usize = 64;
/// A shorter block would agree by chance more often than with a checksum.
const MIN_BLOCK: usize = 8;

/// Takes for good the unchecked blocks that the rest of the stripe confirms.
pub(super) fn confirm_all(fetcher: &mut Fetcher<'_>) -> Result<()> {
    let most_copies = fetcher.set.present().map(|index| fetcher.set.copies(index).len()).max();
    for turn in 0..most_copies.unwrap_or(0) {
        let unchecked = read_unchecked(fetcher, turn)?;
        settle(fetcher, unchecked)?;
    }
    Ok(())
}

/// A piece has room for one version of a block, so the copies of a shard take turns to go first.
fn read_unchecked(fetcher: &mut Fetcher<'_>, turn: usize) -> Result<Blocks> {
    let (set, access) = (fetcher.set, fetcher.access);
    let mut unchecked: Blocks = fetcher.whole(|_| false);
    let in_turn = |index: usize| {
        let copies = set.copies(index);
        copies.iter().cycle().skip(turn).take(copies.len())
    };
    for copy in set.present().flat_map(in_turn).filter(|copy| !copy.is_down()) {
        let (piece, held) = (&mut fetcher.pieces[copy.index], &mut unchecked[copy.index]);
        if access.stripe.number < copy.reach(access.object) {
            let blocks = copy.unchecked(access, &piece.bad.minus(held));
            let read = copy.read(access.stripe, &blocks, copy.shifts(access.object)[0], piece)?;
            fetcher.read_bytes += access.stripe.len_of(&read);
            *held = held.union(&read);
        }
    }
    Ok(unchecked)
}

fn settle(fetcher: &mut Fetcher<'_>, mut unchecked: Blocks) -> Result<()> {
    for _ in 0..MAX_ROUNDS {
        let missing = bad(fetcher);
        unchecked = pairwise(&unchecked, &missing, Runs::intersection);
        if count(&unchecked) == 0 || has_enough(fetcher) {
            break;
        }
        // What good blocks determine is computed from them, and could only mislead here.
        unchecked = plan(fetcher, &unchecked, &missing)?.holes;
        round(fetcher, &unchecked)?;
        if bad(fetcher) == missing {
            break;
        }
    }
    Ok(())
}

/// Tests all unchecked blocks against each other. If some disagree, it tests them again without the
/// blank ones, which many shards may have at once, and then without one shard at a time.
fn round(fetcher: &mut Fetcher<'_>, unchecked: &[Runs]) -> Result<()> {
    if !confirm(fetcher, unchecked)? {
        return Ok(());
    }
    let stripe = fetcher.access.stripe;
    let without_blanks = |(blocks, piece): (&Runs, &Piece)| {
        blocks.minus(&blank_runs(piece.bytes()).map(|run| stripe.blocks_of(run)).collect())
    };
    let filled: Blocks = unchecked.iter().zip(&*fetcher.pieces).map(without_blanks).collect();
    let mut candidates = vec![unchecked];
    if filled != unchecked && confirm(fetcher, &filled)? {
        candidates.push(&filled);
    }
    for blocks in candidates {
        let suspects = (0..blocks.len()).filter(|&index| !blocks[index].is_empty());
        for suspect in suspects.take(MAX_SUSPECTS) {
            let mut others = blocks.to_vec();
            others[suspect] = Runs::default();
            confirm(fetcher, &others)?;
        }
    }
    Ok(())
}

/// Tests each shard's `unchecked` blocks against those of the others and the good blocks. Returns
/// whether anything came out otherwise than it is stored.
fn confirm(fetcher: &mut Fetcher<'_>, unchecked: &[Runs]) -> Result<bool> {
    let unchecked = pairwise(unchecked, &bad(fetcher), Runs::intersection);
    if count(&unchecked) == 0 || has_enough(fetcher) {
        return Ok(false);
    }
    if contradicts_good(fetcher, &unchecked)? {
        return Ok(true);
    }
    let (stripe, mut has_disagreed) = (fetcher.access.stripe, false);
    for index in 0..unchecked.len() {
        if unchecked[index].is_empty() || has_enough(fetcher) {
            continue;
        }
        let mut wanted = fetcher.whole(|_| false);
        wanted[index] = unchecked[index].clone();
        let mut missing = pairwise(&bad(fetcher), &unchecked, Runs::minus);
        missing[index] = fetcher.pieces[index].bad.clone();
        let BlockPlan { read_plan, holes, .. } = plan(fetcher, &wanted, &missing)?;
        let differing = &differing(fetcher, &read_plan)?[index];
        has_disagreed |= !differing.is_empty();
        let agreeing = wanted[index].minus(&holes[index]).minus(differing);
        let proven = proven(fetcher, index, &agreeing, &read_plan)?;
        fetcher.pieces[index].accept(stripe, &proven);
    }
    Ok(has_disagreed)
}

/// Shards that were shifted or overwritten alike agree with each other, and only a good block gives
/// them away. Where rows are coupled, it need not lie in the same row as the fault.
fn contradicts_good(fetcher: &Fetcher<'_>, unchecked: &[Runs]) -> Result<bool> {
    let (all, pieces) = (fetcher.access.stripe.all_blocks(), &*fetcher.pieces);
    let mut order: Vec<usize> = (0..pieces.len()).collect();
    order.sort_by_key(|&index| Reverse((unchecked[index].len(), pieces[index].good.len())));
    let judges = &order[fetcher.set.object.code().data_shards()..];
    let mut wanted = fetcher.whole(|_| false);
    let mut missing = pairwise(&bad(fetcher), unchecked, Runs::minus);
    // From just k shards a plan reads every row, where one with more to choose from would not.
    for &index in judges {
        (wanted[index], missing[index]) = (pieces[index].good.clone(), all.clone());
    }
    let first = plan(fetcher, &wanted, &missing)?;
    if count(&differing(fetcher, &first.read_plan)?) > 0 {
        return Ok(true);
    }
    // The unchecked blocks of the others may fill the gaps in those k.
    judges.iter().for_each(|&index| missing[index] = all.minus(&unchecked[index]));
    let second = plan(fetcher, &first.holes, &missing)?;
    Ok(count(&differing(fetcher, &second.read_plan)?) > 0)
}

/// The blocks for which `plan` gives other bytes than those in memory.
fn differing(fetcher: &Fetcher<'_>, plan: &ReadPlan) -> Result<Blocks> {
    let (stripe, pieces) = (fetcher.access.stripe, &*fetcher.pieces);
    let mut outputs: Vec<Buffer> = plan.wanted().iter().map(|_| Buffer::default()).collect();
    outputs.iter_mut().zip(plan.wanted()).try_for_each(|(out, e)| out.resize(e.range.len()))?;
    plan.rebuild(&inputs(plan, pieces), &mut outputs)?;
    let blocks = plan.wanted().iter().zip(&outputs).flat_map(|(extent, computed)| {
        let (stored, Range { start, end }) = (pieces[extent.index].bytes(), extent.range.clone());
        let differs = move |&block: &usize| {
            let both = stripe.block(block).start.max(start)..stripe.block(block).end.min(end);
            stored[both.clone()] != computed[both.start - start..both.end - start]
        };
        stripe.blocks_of(start..end).filter(differs).map(|block| (extent.index, block..block + 1))
    });
    Ok(Runs::by_shard(pieces.len(), blocks))
}

/// Those `agreeing` blocks of a shard that agree neither by chance nor as zeros with zeros.
fn proven(fetcher: &Fetcher<'_>, index: usize, agreeing: &Runs, plan: &ReadPlan) -> Result<Runs> {
    let (stripe, stored) = (fetcher.access.stripe, fetcher.pieces[index].bytes());
    let mut proof = vec![1; stored.len()];
    blank_runs(stored).for_each(|run| proof[run].fill(0));
    if !agreeing.is_empty() && proof.contains(&0) {
        for (extent, trace) in plan.wanted().iter().zip(plan.trace(&inputs(plan, fetcher.pieces))?)
        {
            proof[extent.range.clone()].iter_mut().zip(trace).for_each(|(p, byte)| *p |= byte);
        }
    }
    Ok(select(agreeing, |block| {
        stripe.block(block).len() >= MIN_BLOCK && !proof[stripe.block(block)].contains(&0)
    }))
}

fn plan(fetcher: &Fetcher<'_>, wanted: &[Runs], missing: &[Runs]) -> Result<BlockPlan> {
    BlockPlan::plain(fetcher.set.object.code(), fetcher.access.stripe, wanted, missing)
}

fn inputs<'a>(plan: &ReadPlan, pieces: &'a [Piece]) -> Vec<&'a [u8]> {
    plan.reads().iter().map(|read| &pieces[read.index].bytes()[read.range.clone()]).collect()
}

fn bad(fetcher: &Fetcher<'_>) -> Blocks {
    fetcher.pieces.iter().map(|piece| piece.bad.clone()).collect()
}

fn pairwise(left: &[Runs], right: &[Runs], op: fn(&Runs, &Runs) -> Runs) -> Blocks {
    left.iter().zip(right).map(|(left, right)| op(left, right)).collect()
}

fn has_enough(fetcher: &Fetcher<'_>) -> bool {
    fetcher.faultless() >= fetcher.set.object.code().data_shards()
}

impl ShardCopy {
    /// Those of `blocks` that the file seems to hold but has no checksum for.
    pub(super) fn unchecked(&self, access: Access<'_>, blocks: &Runs) -> Runs {
        // Shards that were shifted alike can pass the parity checks, so the place must be sure.
        let &[shift] = self.shifts(access.object) else { return Runs::default() };
        let entries = self.entries(access, blocks);
        let blocks = select(blocks, |block| !entries.has(block));
        if blocks.is_empty() {
            return blocks;
        }
        let end = *self.zeros_from.get_or_init(|| self.start_of_last_zeros());
        before(end, access.stripe, &blocks, shift)
    }

    /// A download into a file of the full length stops there.
    fn start_of_last_zeros(&self) -> u64 {
        let mut end = self.source.len();
        while end > 0 {
            let start = end.saturating_sub(256 << 10);
            let Ok(bytes) = self.source.read_vec(start, (end - start) as usize) else { break };
            match bytes.iter().rposition(|&byte| byte != 0) {
                Some(last) => return start + last as u64 + 1,
                None => end = start,
            }
        }
        end
    }
}

/// The long runs of zeros, and those at either end, which may go on in the next piece.
fn blank_runs(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut start = 0;
    bytes.chunk_by(|a, b| (*a == 0) == (*b == 0)).filter_map(move |run| {
        let range = start..start + run.len();
        start = range.end;
        let is_long = run.len() >= BLANK_RUN || range.start == 0 || range.end == bytes.len();
        (run[0] == 0 && is_long).then_some(range)
    })
}
