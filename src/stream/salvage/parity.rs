//! Holds the blocks of a stripe to its parity, through [`Code::locate`](crate::Code::locate).

use std::borrow::Cow;
use std::ops::Range;

use super::evidence::{MIN_BLOCK, blank_runs};
use crate::Shard;
use crate::code::checks::Symbol;
use crate::code::locate::Trust;
use crate::read::Runs;
use crate::stream::Result;
use crate::stream::shards::{Blocks, Fetcher, select};

/// Mends the `doubtful` blocks in place, as far as the parity can with this margin. Returns those
/// that it proves.
pub(super) fn mend(fetcher: &mut Fetcher<'_>, doubtful: &[Runs], margin: usize) -> Result<Blocks> {
    let (code, stripe, pieces) =
        (fetcher.set.object.code(), fetcher.access.stripe, &mut *fetcher.pieces);
    let usable: Blocks =
        pieces.iter().zip(doubtful).map(|(p, blocks)| p.good.union(blocks)).collect();
    let shards: Vec<usize> = (0..pieces.len()).filter(|&i| !usable[i].is_empty()).collect();
    if shards.len() <= code.data_shards() {
        return Ok(vec![Runs::default(); pieces.len()]);
    }
    // Within a band of columns, each row lies in one block.
    let (rows, row_len) = (code.rows(), stripe.piece_len / code.rows());
    let starts = (0..stripe.blocks()).map(|block| stripe.block(block).start % row_len);
    let mut cuts: Vec<usize> = starts.chain([row_len]).collect();
    cuts.sort_unstable();
    cuts.dedup();
    let mut open: Vec<(usize, Range<usize>)> = Vec::new();
    for band in cuts.windows(2) {
        let bytes = |row: usize| row * row_len + band[0]..row * row_len + band[1];
        let blocks: Vec<usize> = (0..rows).map(|row| stripe.blocks_of(bytes(row)).start).collect();
        let is_doubtful = |index: usize, row: usize| doubtful[index].contains(blocks[row]);
        let suspects = shards.iter().filter(|&&index| (0..rows).any(|row| is_doubtful(index, row)));
        let suspects: Vec<usize> = suspects.copied().collect();
        if suspects.is_empty() {
            continue;
        }
        let gather =
            |piece: &[u8]| (0..rows).map(|row| &piece[bytes(row)]).collect::<Vec<_>>().concat();
        let shard = |&index: &usize| match pieces[index].bytes() {
            piece if rows == 1 => Shard { index, bytes: Cow::Borrowed(&piece[bytes(0)]) },
            piece if cuts.len() == 2 => Shard { index, bytes: Cow::Borrowed(piece) },
            piece => Shard { index, bytes: Cow::Owned(gather(piece)) },
        };
        let trust = |Symbol { node, row }| match usable[node].contains(blocks[row]) {
            true if is_doubtful(node, row) => Trust::Doubtful,
            true => Trust::Sure,
            false => Trust::Missing,
        };
        let verdict = code.locate(&shards.iter().map(shard).collect::<Vec<_>>(), trust, margin)?;
        for node in suspects {
            let piece = pieces[node].room(stripe.piece_len)?;
            verdict.mends(node).for_each(|(row, right)| piece[bytes(row)].copy_from_slice(right));
            let rows = (0..rows).filter(|&row| verdict.is_open(Symbol { node, row }));
            open.extend(rows.map(|row| (node, blocks[row]..blocks[row] + 1)));
        }
    }
    let open = Runs::by_shard(pieces.len(), open);
    let settled = Runs::pairwise(&usable, &open, Runs::minus);
    // The same bytes in every shard pass the checks of `rs`, and zeros those of every code.
    let (mut all, mut any) = (vec![0xFF_u8; stripe.piece_len], vec![0_u8; stripe.piece_len]);
    for (piece, blocks) in pieces.iter().zip(&settled) {
        for run in blocks.ranges().map(|run| stripe.bytes_of(run)) {
            let sums = all[run.clone()].iter_mut().zip(&mut any[run.clone()]);
            sums.zip(&piece.bytes()[run])
                .for_each(|((all, any), b)| (*all, *any) = (*all & b, *any | b));
        }
    }
    let differences: Vec<u8> = any.iter().zip(all).map(|(any, all)| any & !all).collect();
    let blank: Runs = blank_runs(&differences, &[0]).collect();
    let is_proven =
        |bytes: Range<usize>| bytes.len() >= MIN_BLOCK && blank.within(bytes).next().is_none();
    let proven = |(doubtful, settled): (&Runs, &Runs)| {
        select(&doubtful.intersection(settled), |block| is_proven(stripe.block(block)))
    };
    Ok(doubtful.iter().zip(&settled).map(proven).collect())
}
