//! Finds the wrong bytes of a stripe from its surplus shards.
//!
//! Every column is a codeword of its own, and is judged alone. There are two ways to settle one:
//!
//! - By *shards*: decode from k of them, on the kernels. If few enough of the others differ, those
//!   are the wrong ones. Shards that agree take one such trial, and a rotten one takes two.
//! - By *rows*: the checks of a row are a Reed–Solomon code, whose algebra locates errors. It tells
//!   a trial which shards to avoid, and it settles what is scattered over too many shards.
//!
//! Where that algebra may miss an answer (rows that are tied, and matrices without it), a bounded
//! list of further trials covers every set of wrong shards.

mod grs;
mod rows;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::BTreeMap;

use rows::{Peeled, RowChecks};

use super::checks::Symbol;
use super::paper::every_set;
use super::{Code, Matrix, NodeSet, Shard};
use crate::buffer::{padded, reserved};
use crate::error::{Error, Result};

/// The trials of one call stop at this number, or when they have decoded this many bytes.
const MAX_TRIALS: usize = 2048;
const MAX_TRIAL_BYTES: u64 = 1 << 30;
/// The columns from which the algebra names suspects for a trial.
const SAMPLE_COLUMNS: usize = 4;

/// What is known of one row of a shard beforehand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    /// It is right, and is never blamed.
    Sure,
    Doubtful,
    /// Its bytes mean nothing.
    Missing,
}

/// What the parity says about the doubtful rows.
#[derive(Debug, Default)]
pub(crate) struct Judgement {
    /// The right bytes of each row that is wrong.
    mends: BTreeMap<(usize, usize), Vec<u8>>,
    /// The rows that it cannot tell about, in order.
    open: Vec<Symbol>,
    /// Whether no check fails once the rows are mended.
    is_consistent: bool,
}

impl Judgement {
    /// Whether the surplus confirms every row as it is.
    #[cfg(any(test, feature = "stream"))]
    pub fn agrees(&self) -> bool {
        self.wrong().is_some_and(|wrong| wrong.is_empty())
    }

    /// The shards with a wrong byte, in order, or `None` if the surplus cannot tell.
    pub fn wrong(&self) -> Option<Vec<usize>> {
        let mut shards: Vec<usize> = self.mends.keys().map(|&(index, _)| index).collect();
        shards.dedup();
        (self.is_consistent && self.open.is_empty()).then_some(shards)
    }

    /// The wrong rows of a shard, each with its right bytes.
    pub fn mends(&self, index: usize) -> impl Iterator<Item = (usize, &[u8])> {
        self.mends.range((index, 0)..(index + 1, 0)).map(|(&(_, row), bytes)| (row, &bytes[..]))
    }

    /// Corrects a shard in place, but for its open rows.
    pub fn mend(&self, index: usize, shard: &mut [u8]) {
        for (row, bytes) in self.mends(index) {
            shard[row * bytes.len()..][..bytes.len()].copy_from_slice(bytes);
        }
    }

    /// Whether a doubtful row is neither confirmed nor mended.
    #[cfg(any(test, feature = "stream"))]
    pub fn is_open(&self, symbol: Symbol) -> bool {
        let key = |symbol: &Symbol| (symbol.node, symbol.row);
        self.open.binary_search_by_key(&key(&symbol), key).is_ok()
    }
}

impl Code {
    /// Judges the doubtful rows of the shards in `have` by the parity.
    ///
    /// With a surplus of s whole shards, it finds t wrong ones in each column if 2t + `margin` ≤ s.
    /// It then takes more than t + `margin` wrong shards in one column to mislead it. Beyond that
    /// it still settles each row whose own checks leave such a margin.
    pub(crate) fn locate(
        &self,
        have: &[Shard<impl AsRef<[u8]>>],
        trust: impl Fn(Symbol) -> Trust,
        margin: usize,
    ) -> Result<Judgement> {
        let mut inquiry = Inquiry::new(self, have, trust, margin)?;
        if inquiry.is_one_codeword()? {
            return Ok(Judgement { is_consistent: true, ..Judgement::default() });
        }
        inquiry.trial(&inquiry.suspects())?;
        if inquiry.pending.is_empty() {
            return Ok(inquiry.verdict(Vec::new(), true));
        }
        let checks = RowChecks::new(self)?;
        if let Some(checks) = &checks {
            inquiry.follow_the_algebra(checks)?;
        }
        if checks.as_ref().is_none_or(RowChecks::are_tied) {
            inquiry.try_every_set()?;
        }
        inquiry.settle_by_rows(checks.as_ref())
    }
}

/// One call of [`Code::locate`].
struct Inquiry<'a> {
    code: &'a Code,
    margin: usize,
    /// By shard, and empty if it is absent.
    given: Vec<&'a [u8]>,
    /// By shard and then by row.
    trust: Vec<Trust>,
    /// The shards without a missing row.
    whole: Vec<usize>,
    /// Bytes in a row.
    row_len: usize,
    /// The columns that are not settled, as numbers of symbols.
    pending: Vec<usize>,
    mends: BTreeMap<(usize, usize), Vec<u8>>,
    trials: usize,
    trial_bytes: u64,
}

impl<'a> Inquiry<'a> {
    fn new(
        code: &'a Code,
        have: &'a [Shard<impl AsRef<[u8]>>],
        trust_in: impl Fn(Symbol) -> Trust,
        margin: usize,
    ) -> Result<Self> {
        let (shards, rows) = (code.total_shards(), code.rows());
        NodeSet::checked(have.iter().map(|shard| shard.index), shards, &NodeSet::EMPTY)?;
        let expected = have.first().map_or(0, |shard| shard.bytes.as_ref().len());
        let row_len = code.row_len(expected)?;
        let (mut given, mut trust) = (vec![&[][..]; shards], vec![Trust::Missing; shards * rows]);
        for &Shard { index, ref bytes } in have {
            given[index] = bytes.as_ref();
            if given[index].len() != expected {
                return Err(Error::BufferLength { index, expected, actual: given[index].len() });
            }
            let rows = trust[index * rows..][..rows].iter_mut().enumerate();
            rows.for_each(|(row, trust)| *trust = trust_in(Symbol { node: index, row }));
        }
        let is_whole = |index: &usize| !trust[index * rows..][..rows].contains(&Trust::Missing);
        let whole = (0..shards).filter(is_whole).collect();
        let (pending, mends) = Default::default();
        let (trials, trial_bytes) = (0, 0);
        Ok(Self { code, margin, given, trust, whole, row_len, pending, mends, trials, trial_bytes })
    }

    /// The usual case, which needs no buffer. Otherwise every column becomes pending.
    fn is_one_codeword(&mut self) -> Result<bool> {
        let is_complete = self.whole.len() == self.given.len() && self.surplus() > 0;
        if self.row_len == 0 || (is_complete && self.code.verify(&self.given)?) {
            return Ok(true);
        }
        self.pending = (0..self.row_len / self.code.field().symbol_len()).collect();
        Ok(false)
    }

    fn trust(&self, index: usize) -> &[Trust] {
        &self.trust[index * self.code.rows()..][..self.code.rows()]
    }

    fn surplus(&self) -> usize {
        self.whole.len().saturating_sub(self.code.data_shards())
    }

    /// The most wrong shards that a trial may name in one column.
    fn reach(&self) -> usize {
        self.surplus().saturating_sub(self.margin) / 2
    }

    /// The whole shards that may be wrong.
    fn suspects(&self) -> Vec<usize> {
        let is_doubtful = |&index: &usize| self.trust(index).contains(&Trust::Doubtful);
        self.whole.iter().copied().filter(is_doubtful).collect()
    }

    fn may_go_on(&self) -> bool {
        let is_affordable = self.trials < MAX_TRIALS && self.trial_bytes < MAX_TRIAL_BYTES;
        !self.pending.is_empty() && self.reach() > 0 && is_affordable
    }

    /// Each shard, cut down to some of its columns.
    fn narrowed(&self, columns: &[usize]) -> Result<Vec<Cow<'a, [u8]>>> {
        let size = self.code.field().symbol_len();
        let narrow = |&shard: &&'a [u8]| {
            if columns.len() * size == self.row_len {
                return Ok(Cow::Borrowed(shard));
            }
            let mut bytes = reserved(shard.len() / self.row_len * columns.len() * size)?;
            for row in shard.chunks(self.row_len) {
                bytes.extend(columns.iter().flat_map(|column| &row[column * size..][..size]));
            }
            Ok(Cow::Owned(bytes))
        };
        self.given.iter().map(narrow).collect()
    }

    /// Decodes the pending columns without the shards to `avoid`, as far as there are others, and
    /// settles those in which few enough shards differ from the result.
    fn trial(&mut self, avoid: &[usize]) -> Result<()> {
        let (code, size) = (self.code, self.code.field().symbol_len());
        let sources = code.definition().sources(self.whole.clone(), |i| !avoid.contains(&i));
        let Ok(sources) = sources else { return Ok(()) };
        let is_sure = sources.iter().all(|&i| !self.trust(i).contains(&Trust::Doubtful));
        if self.surplus() == 0 && !is_sure {
            return Ok(());
        }
        // Gathering costs more than decoding, unless it leaves few columns.
        let is_sparse = self.pending.len() * size * 16 < self.row_len;
        let columns: Vec<usize> =
            if is_sparse { self.pending.clone() } else { (0..self.row_len / size).collect() };
        let (stored, width) = (self.narrowed(&columns)?, columns.len() * size);
        let have: Vec<Shard<&[u8]>> =
            sources.iter().map(|&index| Shard { index, bytes: &*stored[index] }).collect();
        let others = (0..stored.len()).filter(|i| !stored[*i].is_empty() && !sources.contains(i));
        let blank = |index| Ok(Shard { index, bytes: padded(&[], code.rows() * width)? });
        let mut decoded: Vec<Shard<Vec<u8>>> = others.map(blank).collect::<Result<_>>()?;
        if !decoded.is_empty() {
            code.reconstruct(&have, &mut decoded)?;
        }
        self.trials += 1;
        self.trial_bytes += (stored.len() * code.rows() * width) as u64;

        // Each row that differs, and for each column how many shards do.
        let mut differing: Vec<(Symbol, &[u8])> = Vec::new();
        let mut counts: Vec<u16> = vec![0; columns.len()];
        for &Shard { index, ref bytes } in &decoded {
            let mut masks: [Vec<u8>; 2] = Default::default();
            let rows = bytes.chunks(width).zip(stored[index].chunks(width)).zip(self.trust(index));
            for (row, ((decoded, stored), &trust)) in rows.enumerate() {
                if trust != Trust::Missing && decoded != stored {
                    let mask = &mut masks[usize::from(trust == Trust::Sure)];
                    mask.resize(width, 0);
                    mask.iter_mut().zip(decoded).zip(stored).for_each(|((m, a), b)| *m |= a ^ b);
                    differing.push((Symbol { node: index, row }, decoded));
                }
            }
            for (mask, weight) in masks.iter().zip([1, u16::MAX]) {
                for (count, mask) in counts.iter_mut().zip(mask.chunks(size)) {
                    *count =
                        count.saturating_add(weight * u16::from(mask[0] | mask[size - 1] != 0));
                }
            }
        }
        if differing.is_empty() {
            self.pending.clear();
            return Ok(());
        }
        let most = match is_sure {
            true => Code::MAX_SHARDS,
            false => self.proven_reach(differing.iter().map(|(symbol, _)| symbol.node)),
        };
        let mut mended: Vec<(usize, usize)> = Vec::new();
        let mut places = 0..;
        self.pending.retain(|&column| {
            let at = places.next().filter(|_| is_sparse).unwrap_or(column);
            mended.extend((1..=most).contains(&counts[at].into()).then_some((at, column)));
            usize::from(counts[at]) > most
        });
        differing.into_iter().try_for_each(|(symbol, right)| self.mend(symbol, right, &mended))
    }

    /// The reach of a trial that blames some of the `differing` shards. A caller's own matrix may
    /// have a shorter distance than its shape promises, so there it has to be shown.
    fn proven_reach(&self, differing: impl Iterator<Item = usize>) -> usize {
        if !matches!(self.code.matrix(), Some(Matrix::Custom(_))) {
            return self.reach();
        }
        let differing: Vec<usize> = differing.collect();
        let stands_losing = |count: usize| {
            let sets = (0..).zip(every_set(self.whole.len(), count));
            // Two explanations can be confused only if their shards together cannot be spared.
            sets.into_iter().all(|(tried, set): (usize, Vec<usize>)| {
                let lost: Vec<usize> = set.into_iter().map(|at| self.whole[at]).collect();
                let rest = self.whole.iter().copied().filter(|index| !lost.contains(index));
                tried < 8 * MAX_TRIALS
                    && (!lost.iter().any(|index| differing.contains(index))
                        || self.code.definition().sources(rest.collect(), |_| false).is_ok())
            })
        };
        (1..=self.reach()).take_while(|wrong| stands_losing(2 * wrong + self.margin)).count()
    }

    /// Records `right` bytes of a row. `places` pair a column of those with the column in the row.
    fn mend(&mut self, symbol: Symbol, right: &[u8], places: &[(usize, usize)]) -> Result<()> {
        let (Symbol { node, row }, size) = (symbol, self.code.field().symbol_len());
        let stored = &self.given[node][row * self.row_len..][..self.row_len];
        let mut bytes = match self.mends.remove(&(node, row)) {
            Some(bytes) => bytes,
            None => padded(stored, stored.len())?,
        };
        for &(from, to) in places {
            bytes[to * size] = right[from * size];
            bytes[to * size + size - 1] = right[from * size + size - 1];
        }
        if bytes != stored {
            self.mends.insert((node, row), bytes);
        }
        Ok(())
    }

    /// Makes trials without the shards that the algebra finds wrong in a few columns.
    fn follow_the_algebra(&mut self, checks: &RowChecks<'_>) -> Result<()> {
        while self.may_go_on() {
            let before = self.pending.len();
            let stored = self.narrowed(&self.pending[..before.min(SAMPLE_COLUMNS)])?;
            // A guess needs no margin, since the trial proves it.
            let peeled = checks.peel(&stored, &self.trust, 0)?;
            let changes = |&index: &usize| {
                stored[index].iter().zip(peeled.shard(index)).filter(|(a, b)| a != b).count()
            };
            let mut suspects = self.suspects();
            suspects.retain(|index| changes(index) > 0);
            suspects.sort_by_cached_key(|index| std::cmp::Reverse(changes(index)));
            suspects.truncate(self.surplus());
            if suspects.is_empty() {
                break;
            }
            self.trial(&suspects)?;
            // Independent rows are settled more cheaply one by one than by trials that gain little.
            let worthwhile = if checks.are_tied() { 1 } else { before.div_ceil(4) };
            if before - self.pending.len() < worthwhile {
                break;
            }
        }
        Ok(())
    }

    /// Makes trials of which one avoids any t wrong shards. Each leaves out t groups of s / t.
    fn try_every_set(&mut self) -> Result<()> {
        let (suspects, reach) = (self.suspects(), self.reach());
        let groups: Vec<&[usize]> =
            suspects.chunks((self.surplus() / reach.max(1)).max(1)).collect();
        for set in every_set(groups.len(), reach.min(groups.len())) {
            if !self.may_go_on() {
                break;
            }
            self.trial(&set.into_iter().flat_map(|at| groups[at]).copied().collect::<Vec<_>>())?;
        }
        Ok(())
    }

    /// Leaves the pending columns to the checks of each row.
    fn settle_by_rows(mut self, checks: Option<&RowChecks<'_>>) -> Result<Judgement> {
        let rows = self.code.rows();
        let doubtful = (0..self.trust.len()).filter(|&slot| self.trust[slot] == Trust::Doubtful);
        let doubtful: Vec<Symbol> =
            doubtful.map(|slot| Symbol { node: slot / rows, row: slot % rows }).collect();
        let checks = match checks {
            _ if self.pending.is_empty() => return Ok(self.verdict(Vec::new(), true)),
            None => return Ok(self.verdict(doubtful, false)),
            Some(checks) => checks,
        };
        // A tied row may hold several symbols of one wrong shard, and so be overloaded unnoticed.
        let margin = self.margin.max(checks.are_tied().into());
        let peeled: Peeled = checks.peel(&self.narrowed(&self.pending)?, &self.trust, margin)?;
        let places: Vec<(usize, usize)> = self.pending.iter().copied().enumerate().collect();
        let (settled, open): (Vec<Symbol>, Vec<Symbol>) =
            doubtful.into_iter().partition(|&symbol| peeled.has_settled(symbol));
        settled
            .into_iter()
            .try_for_each(|symbol| self.mend(symbol, peeled.row(symbol), &places))?;
        Ok(self.verdict(open, peeled.is_consistent()))
    }

    fn verdict(mut self, open: Vec<Symbol>, is_consistent: bool) -> Judgement {
        open.iter().for_each(|symbol| drop(self.mends.remove(&(symbol.node, symbol.row))));
        Judgement { mends: self.mends, open, is_consistent }
    }
}
