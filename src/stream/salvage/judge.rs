//! Whether the stored blocks of a stripe that fail or lack their checksums are right, or can be
//! made so.
//!
//! Parity alone may prove a block that has no entry. One whose entry contradicts it needs a
//! checksum or a digest in the end, because shards that were harmed alike can agree with each other.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use super::Salvage;
use crate::Shard;
use crate::code::checks::Symbol;
use crate::code::locate::Trust;
use crate::read::Runs;
use crate::shard::checksum::{self, BlockHash};
use crate::stream::Result;
use crate::stream::shards::block_plan::{self, BlockPlan, Blocks, count};
use crate::stream::shards::fetch::Fetcher;
use crate::stream::shards::piece::{Piece, select};

/// A run of this many blank bytes is taken for a wipe, and proves nothing.
const BLANK_RUN: usize = 64;
/// A shorter block would agree by chance more often than with a checksum.
const MIN_BLOCK: usize = 8;
/// The most sets of shards that one round of guessing relies on.
const MAX_GUESSES: usize = 32;

/// For some shards, by index, the hash of each piece's block hashes.
pub(super) type PieceDigests = BTreeMap<usize, Vec<u64>>;

/// The bad blocks of one piece that are in memory as they are stored.
#[derive(Default)]
pub(super) struct Exhibit {
    /// Those that have no entry, and lie in a sure place.
    unchecked: Runs,
    /// All of them.
    pub held: Runs,
    /// The tables of all the copies, each by block.
    entries: Vec<Vec<Option<BlockHash>>>,
}

impl Exhibit {
    /// Loads the bad blocks of a shard from all its copies. Those of copy number `turn` prevail.
    pub fn load(
        salvage: &Salvage,
        fetcher: &mut Fetcher<'_>,
        index: usize,
        turn: usize,
    ) -> Result<Self> {
        let (set, stripe, piece) = (fetcher.set, fetcher.access.stripe, &mut fetcher.pieces[index]);
        let copies = if piece.bad.is_empty() { 0 } else { set.copies(index).len() };
        let disks = (0..copies).rev().map(|nth| salvage.disk(set, index, (nth + turn) % copies));
        let disks = disks.filter(|disk| !disk.copy.is_down() && stripe.number < disk.reach());
        let disks: Vec<_> = disks.collect();
        let entries = disks.iter().flat_map(|disk| disk.entries(stripe)).collect();
        let (mut exhibit, mut first) = (Self { entries, ..Self::default() }, 0);
        for disk in disks {
            let read = disk.load(stripe, piece, |block, hash| exhibit.passes(block, hash))?;
            let tables = &exhibit.entries[first..][..disk.survey.table_shifts.len()];
            let own = |block: usize| tables.iter().filter_map(move |table| table[block]);
            let held =
                select(&read, |b| !own(b).any(|entry| entry == checksum::void(piece.hashes[b])));
            let unchecked = select(&held, |block| {
                own(block).next().is_none()
                    && disk.survey.is_sure_of(stripe.first_block + block as u64)
            });
            first += tables.len();
            exhibit.held = exhibit.held.minus(&read).union(&held).intersection(&piece.bad);
            exhibit.unchecked =
                exhibit.unchecked.minus(&read).union(&unchecked).intersection(&piece.bad);
        }
        Ok(exhibit)
    }

    /// One wrong byte in an entry is forgiven. The other seven still leave a chance of 2^-53.
    fn passes(&self, block: usize, hash: BlockHash) -> bool {
        let mut entries = self.entries.iter().filter_map(|table| table[block]);
        entries.any(|entry| entry.iter().zip(hash).filter(|(a, b)| *a != b).count() <= 1)
    }

    fn has_entry(&self, block: usize) -> bool {
        self.entries.iter().any(|table| table[block].is_some())
    }
}

/// The tests, in the order in which they are made. Each only adds good blocks.
#[derive(Clone, Copy)]
enum Test {
    /// Parity proves or mends the unchecked blocks, but for those with blank runs. A wipe leaves
    /// those in many shards at once.
    Filled,
    Unchecked,
    /// Parity mends any block, and its entry proves the result.
    Held,
    /// Blocks are computed with the help of unchecked ones, and their entries prove them.
    Computed,
}

/// Takes for good every block that can be proven. Returns whether stored ones are left in doubt.
pub(super) fn judge(
    salvage: &Salvage,
    fetcher: &mut Fetcher<'_>,
    proven: &PieceDigests,
) -> Result<bool> {
    let (set, stripe, mut has_doubt) = (fetcher.set, fetcher.access.stripe, false);
    fill_padding(fetcher)?;
    // A piece has room for one version of a block, so the copies of a shard take turns.
    for turn in 0..set.present().map(|index| set.copies(index).len()).max().unwrap_or(0) {
        let load = |fetcher: &mut Fetcher<'_>| -> Result<Vec<Exhibit>> {
            (0..fetcher.pieces.len()).map(|i| Exhibit::load(salvage, fetcher, i, turn)).collect()
        };
        let mut exhibits = load(fetcher)?;
        for (&index, digests) in proven {
            let (piece, held) = (&mut fetcher.pieces[index], &exhibits[index].held);
            if piece.bad == *held && digests[stripe.number as usize] == piece.digest() {
                piece.accept_if(stripe, held, |_, _| true);
                exhibits[index] = Exhibit::default();
            }
        }
        for test in [Test::Filled, Test::Unchecked, Test::Held, Test::Computed] {
            // A test may leave its guesses in the place of what is stored.
            if !fetcher.has_enough() && test.apply(fetcher, &exhibits)? && !fetcher.has_enough() {
                exhibits = load(fetcher)?;
            }
        }
        has_doubt |= exhibits.iter().any(|exhibit| !exhibit.held.is_empty());
    }
    Ok(has_doubt)
}

/// Takes the blocks beyond the end of the object for the zeros that they are.
fn fill_padding(fetcher: &mut Fetcher<'_>) -> Result<()> {
    let (set, stripe, data_shards) = (fetcher.set, fetcher.access.stripe, fetcher.data_shards());
    // With fewer files, a header alone would say how much memory to fill.
    if set.all_copies().filter(|copy| copy.reach(&set.object, 0) > 0).count() < data_shards {
        return Ok(());
    }
    for (index, piece) in fetcher.pieces[..data_shards].iter_mut().enumerate() {
        let padding = select(&piece.bad, |b| stripe.in_object(index, stripe.block(b)).is_empty());
        piece.zero(stripe, &padding)?;
        piece.accept_if(stripe, &padding, |_, _| true);
    }
    Ok(())
}

impl Test {
    /// Returns whether there was anything to test.
    fn apply(self, fetcher: &mut Fetcher<'_>, exhibits: &[Exhibit]) -> Result<bool> {
        let stripe = fetcher.access.stripe;
        let each = |blocks: &dyn Fn(&Exhibit, &Piece) -> Runs| -> Blocks {
            exhibits.iter().zip(&*fetcher.pieces).map(|(e, piece)| blocks(e, piece)).collect()
        };
        let unchecked = each(&|exhibit, _| exhibit.unchecked.clone());
        let filled = || {
            each(&|exhibit, piece| {
                let bytes = exhibit.unchecked.ranges().map(|run| stripe.bytes_of(run));
                let blanks = bytes.flat_map(|bytes| blank_runs(piece.bytes(), bytes, &[0, 0xFF]));
                exhibit.unchecked.minus(&blanks.map(|run| stripe.blocks_of(run)).collect())
            })
        };
        let blocks = match self {
            Self::Filled => filled(),
            Self::Unchecked if filled() != unchecked => unchecked.clone(),
            Self::Held if exhibits.iter().any(|e| e.held != e.unchecked) => {
                each(&|e, _| e.held.clone())
            }
            Self::Computed if count(&unchecked) > 0 => each(&|exhibit, piece| {
                select(&piece.bad.minus(&exhibit.unchecked), |block| exhibit.has_entry(block))
            }),
            _ => return Ok(false),
        };
        if count(&blocks) == 0 {
            return Ok(false);
        }
        let mut sure = fetcher.whole(|_| false);
        match self {
            Self::Filled | Self::Unchecked => sure = by_parity(fetcher, &blocks, 1)?,
            Self::Held => drop(by_parity(fetcher, &blocks, 0)?),
            Self::Computed => return by_guessing(fetcher, exhibits, &blocks).map(|()| true),
        }
        for (index, piece) in fetcher.pieces.iter_mut().enumerate() {
            piece.accept_if(stripe, &blocks[index], |block, hash| {
                sure[index].contains(block) || exhibits[index].passes(block, hash)
            });
        }
        Ok(true)
    }
}

/// Computes the missing blocks from unchecked ones, until one of the `provable` passes its entry.
/// It relies on all shards at first, and then on all but one, or two.
fn by_guessing(fetcher: &mut Fetcher<'_>, exhibits: &[Exhibit], provable: &[Runs]) -> Result<()> {
    let (set, stripe, shards) = (fetcher.set, fetcher.access.stripe, exhibits.len());
    // What a plan relies on depends on what it is asked for. So it is asked for all, or the void
    // entries that a repair writes would change the guess.
    let wanted: Blocks =
        exhibits.iter().zip(&*fetcher.pieces).map(|(e, p)| p.bad.minus(&e.unchecked)).collect();
    let suspects = || (0..shards).filter(|&index| !exhibits[index].unchecked.is_empty());
    let ones = suspects().map(|index| vec![index]);
    let twos = suspects().flat_map(|b| suspects().filter(move |&a| a < b).map(move |a| vec![a, b]));
    let guesses = std::iter::once(Vec::new()).chain(ones).chain(twos);
    for avoided in guesses.filter(|avoided| avoided.len() < suspects().count()).take(MAX_GUESSES) {
        let mut missing = wanted.clone();
        avoided.iter().for_each(|&index| missing[index].clone_from(&fetcher.pieces[index].bad));
        let plan = BlockPlan::new(set, stripe, &wanted, &missing)?;
        let results = Runs::pairwise(provable, &plan.holes, Runs::minus);
        if count(&results) == 0 {
            // What cannot be had from all shards cannot be had from fewer.
            if avoided.is_empty() {
                break;
            }
            continue;
        }
        block_plan::rebuild(&plan.read_plan, stripe.piece_len, fetcher.pieces)?;
        for ((piece, exhibit), blocks) in fetcher.pieces.iter_mut().zip(exhibits).zip(&results) {
            piece.accept_if(stripe, blocks, |block, hash| exhibit.passes(block, hash));
        }
        if fetcher.lacking(&results) != results {
            break;
        }
    }
    Ok(())
}

/// Mends the `doubtful` blocks in place, as far as the parity can with this margin. Returns those
/// that it proves.
fn by_parity(fetcher: &mut Fetcher<'_>, doubtful: &[Runs], margin: usize) -> Result<Blocks> {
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
    let blank: Runs = blank_runs(&differences, 0..stripe.piece_len, &[0]).collect();
    let is_proven =
        |bytes: Range<usize>| bytes.len() >= MIN_BLOCK && blank.within(bytes).next().is_none();
    let proven = |(doubtful, settled): (&Runs, &Runs)| {
        select(&doubtful.intersection(settled), |block| is_proven(stripe.block(block)))
    };
    Ok(doubtful.iter().zip(&settled).map(proven).collect())
}

/// The runs of one of the `blanks` among some bytes that are long, or that may go on beyond them.
fn blank_runs(
    bytes: &[u8],
    among: Range<usize>,
    blanks: &[u8],
) -> impl Iterator<Item = Range<usize>> {
    let mut end = among.start;
    bytes[among.clone()].chunk_by(u8::eq).filter_map(move |run| {
        end += run.len();
        let is_outer = end == among.end || end - run.len() == among.start;
        (blanks.contains(&run[0]) && (run.len() >= BLANK_RUN || is_outer))
            .then_some(end - run.len()..end)
    })
}
