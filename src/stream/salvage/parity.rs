//! Holds the blocks of a stripe to its parity, through [`Code::locate`](crate::Code::locate).

use std::borrow::Cow;
use std::ops::Range;

use super::evidence::{MIN_BLOCK, blank_runs, has_blanks};
use crate::Shard;
use crate::code::checks::Symbol;
use crate::code::locate::Trust;
use crate::read::Runs;
use crate::shard::Stripe;
use crate::stream::Result;
use crate::stream::shards::{Blocks, Fetcher, Piece, select};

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
    let are_tied = code.definition().ownership(0).is_some();
    // A check names more than k shards, so it takes as many with blanks to fool it.
    let with_blanks = pieces
        .iter()
        .zip(&usable)
        .filter(|(p, blocks)| are_tied && looks_wiped(stripe, p, blocks, 1));
    let has_wipes = with_blanks.count() > code.data_shards()
        && pieces.iter().zip(doubtful).any(|(piece, blocks)| looks_wiped(stripe, piece, blocks, 1));
    let was_full = Vec::from_iter(
        pieces.iter().zip(&usable).map(|(p, blocks)| has_wipes && is_full(stripe, p, blocks)),
    );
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
    // Where rows are tied, a check may meet only zeros although they lie at different offsets, and
    // then misleads the rest. It takes a whole codeword with one full shard to rule that out.
    let is_witness =
        |index: usize| was_full[index] && is_full(stripe, &pieces[index], &usable[index]);
    if has_wipes && !(open.is_empty() && (0..pieces.len()).any(is_witness)) {
        return Ok(vec![Runs::default(); pieces.len()]);
    }
    let settled = Runs::pairwise(&usable, &Runs::by_shard(pieces.len(), open), Runs::minus);
    let alike = alike(stripe, pieces, &settled);
    let is_proven =
        |bytes: Range<usize>| bytes.len() >= MIN_BLOCK && alike.within(bytes).next().is_none();
    let proven = |(doubtful, settled): (&Runs, &Runs)| {
        select(&doubtful.intersection(settled), |block| is_proven(stripe.block(block)))
    };
    Ok(doubtful.iter().zip(&settled).map(proven).collect())
}

fn looks_wiped(stripe: &Stripe, piece: &Piece, blocks: &Runs, len: usize) -> bool {
    blocks.members().any(|block| has_blanks(&piece.bytes()[stripe.block(block)], len))
}

/// Whether `blocks` are the whole piece, and none of them is blank in part.
fn is_full(stripe: &Stripe, piece: &Piece, blocks: &Runs) -> bool {
    blocks.len() == stripe.blocks() && !looks_wiped(stripe, piece, blocks, MIN_BLOCK)
}

/// The runs of bytes that are the same in all `settled` blocks, as after a wipe. Such bytes pass the
/// checks of `rs`, and zeros those of every code.
fn alike(stripe: &Stripe, pieces: &[Piece], settled: &[Runs]) -> Runs {
    let (mut all, mut any) = (vec![0xFF_u8; stripe.piece_len], vec![0_u8; stripe.piece_len]);
    for (piece, blocks) in pieces.iter().zip(settled) {
        for run in blocks.ranges().map(|run| stripe.bytes_of(run)) {
            let sums = all[run.clone()].iter_mut().zip(&mut any[run.clone()]);
            sums.zip(&piece.bytes()[run])
                .for_each(|((all, any), b)| (*all, *any) = (*all & b, *any | b));
        }
    }
    let differences: Vec<u8> = any.iter().zip(all).map(|(any, all)| any & !all).collect();
    blank_runs(&differences, &[0]).collect()
}
