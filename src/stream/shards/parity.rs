//! Checks blocks that have lost their checksums, by computing them from the other shards.

use std::ops::Range;

use super::block_plan::{BlockPlan, Blocks, count};
use super::copy::{Access, ShardCopy};
use super::fetch::Fetcher;
use super::piece::{Piece, select};
use crate::read::Runs;
use crate::stream::Result;
use crate::stream::io::buffer::Buffer;

/// After a disagreement, this many shards are left out in turn.
const MAX_SUSPECTS: usize = 16;
/// Zeros pass every parity check, so this many in a row prove nothing where they follow from zeros.
const BLANK_RUN: usize = 64;
/// A shorter block would agree by chance more often than with a checksum.
const MIN_BLOCK: usize = 8;

/// Takes for good the unchecked blocks that the rest of the stripe confirms.
pub(super) fn confirm_all(fetcher: &mut Fetcher<'_>) -> Result<()> {
    let (set, access) = (fetcher.set, fetcher.access);
    let mut unchecked: Blocks = fetcher.whole(|_| false);
    for copy in set.all_copies().filter(|copy| !copy.is_down()) {
        let (piece, held) = (&mut fetcher.pieces[copy.index], &mut unchecked[copy.index]);
        if access.stripe.number < copy.reach(access.object) {
            let read = copy.read_unchecked(access, &piece.bad.minus(held), piece)?;
            fetcher.read_bytes += access.stripe.len_of(&read);
            *held = held.union(&read);
        }
    }
    let shards: Vec<usize> = (0..unchecked.len()).filter(|&i| !unchecked[i].is_empty()).collect();
    let suspects = shards.iter().copied().map(Some).take(MAX_SUSPECTS);
    for suspect in std::iter::once(None).chain(suspects) {
        let mut has_disagreed = false;
        for &index in shards.iter().filter(|&&index| Some(index) != suspect) {
            let sound = fetcher.pieces.iter().filter(|piece| piece.bad.is_empty()).count();
            if sound >= set.object.code().data_shards() {
                return Ok(());
            }
            has_disagreed |= confirm(fetcher, index, suspect, &unchecked)?;
        }
        if suspect.is_none() && !has_disagreed {
            break;
        }
    }
    Ok(())
}

/// Tests the unchecked blocks of one shard. Returns whether any came out otherwise than it is stored.
fn confirm(
    fetcher: &mut Fetcher<'_>,
    index: usize,
    suspect: Option<usize>,
    unchecked: &[Runs],
) -> Result<bool> {
    let (code, stripe) = (fetcher.set.object.code(), fetcher.access.stripe);
    let mut wanted = fetcher.whole(|_| false);
    wanted[index] = unchecked[index].intersection(&fetcher.pieces[index].bad);
    if count(&wanted) == 0 {
        return Ok(false);
    }
    let pieces = &mut *fetcher.pieces;
    let missing = |(shard, piece): (usize, &Piece)| match shard == index || Some(shard) == suspect {
        true => piece.bad.clone(),
        false => piece.bad.minus(&unchecked[shard]),
    };
    let missing: Blocks = pieces.iter().enumerate().map(missing).collect();
    let BlockPlan { read_plan: plan, holes, .. } =
        BlockPlan::plain(code, stripe, &wanted, &missing)?;

    let inputs: Vec<&[u8]> =
        plan.reads().iter().map(|read| &pieces[read.index].bytes()[read.range.clone()]).collect();
    let mut outputs: Vec<Buffer> = plan.wanted().iter().map(|_| Buffer::default()).collect();
    outputs.iter_mut().zip(plan.wanted()).try_for_each(|(out, e)| out.resize(e.range.len()))?;
    plan.rebuild(&inputs, &mut outputs)?;

    let stored = pieces[index].bytes();
    let mut differing: Vec<Range<usize>> = Vec::new();
    for (extent, computed) in plan.wanted().iter().zip(&outputs) {
        let Range { start, end } = extent.range;
        differing.extend(stripe.blocks_of(start..end).map(|block| block..block + 1).filter(
            |run| {
                let block = stripe.bytes_of(run.clone());
                let both = block.start.max(start)..block.end.min(end);
                stored[both.clone()] != computed[both.start - start..both.end - start]
            },
        ));
    }
    let has_disagreed = !differing.is_empty();
    let agreeing = wanted[index].minus(&holes[index]).minus(&differing.into_iter().collect());

    let mut proof = vec![1; stored.len()];
    blank_runs(stored).for_each(|run| proof[run].fill(0));
    if proof.contains(&0) {
        for (extent, trace) in plan.wanted().iter().zip(plan.trace(&inputs)?) {
            proof[extent.range.clone()].iter_mut().zip(trace).for_each(|(p, byte)| *p |= byte);
        }
    }
    let is_proven = |block: usize| {
        stripe.block(block).len() >= MIN_BLOCK && !proof[stripe.block(block)].contains(&0)
    };
    let piece = &mut pieces[index];
    piece.check(stripe, &select(&agreeing, is_proven), |_, _| true);
    piece.bad = piece.bad.minus(&piece.good);
    Ok(has_disagreed)
}

impl ShardCopy {
    /// Reads those of `blocks` that the file seems to hold but has no checksum for.
    fn read_unchecked(&self, access: Access<'_>, blocks: &Runs, piece: &mut Piece) -> Result<Runs> {
        // Shards that were shifted alike can pass the parity checks, so the place must be sure.
        let &[shift] = self.shifts(access.object) else { return Ok(Runs::default()) };
        let entries = self.entries(access, blocks);
        let blocks = select(blocks, |block| !entries.has(block));
        if blocks.is_empty() {
            return Ok(blocks);
        }
        let end = *self.zeros_from.get_or_init(|| self.start_of_last_zeros());
        self.read(access.stripe, &blocks, shift, end, piece)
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
