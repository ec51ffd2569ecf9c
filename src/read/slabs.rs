//! Picks the rows whose checks rebuild whole shards from the fewest reads.
//!
//! A *slab* is the rows with one value of one digit. The choice is a union of slabs of the lost
//! shards' digits, so it is the same along all other digits. Each union is therefore tried on the
//! *core* alone: the rows in which the other digits are zero.

use super::search::{Effort, Search};
use crate::code::Definition;
use crate::code::checks::{Ownership, Symbol, Term};
use crate::code::digit::Digit;
use crate::code::solver::Supply;

/// With a larger core, so many shards are lost that slabs save next to nothing.
const MAX_CORE_ROWS: usize = 1024;
/// In a code with more symbols, a plan would take more memory than the stripe.
const MAX_SYMBOLS: usize = 1 << 22;
/// Of more spare values than this, only the first few are tried, not every subset.
const MAX_FREE_CHOICE: usize = 3;
/// The unions that are priced, and the rows that are solved in trying them.
const MAX_UNIONS: usize = 1024;
const MAX_TRIED_ROWS: usize = 1 << 15;

/// A union of slabs: the chosen values of each of the core's digits.
#[derive(Clone)]
pub(super) struct Union(pub Vec<Vec<usize>>);

pub(super) struct Core<'a> {
    code: &'a Definition,
    lost: &'a [usize],
    digits: Vec<Digit>,
    /// Ascending.
    rows: Vec<usize>,
    /// The slabs that repair each lost shard alone.
    least: Union,
}

impl<'a> Core<'a> {
    /// `None` if slabs cannot save anything, or are too many to plan.
    pub fn new(code: &'a Definition, lost: &'a [usize]) -> Option<Self> {
        let mut owners: Vec<Ownership> =
            lost.iter().map(|&n| code.ownership(n)).collect::<Option<_>>()?;
        owners.sort_by_key(|owner| (owner.digit.stride, owner.values.start));
        let mut core =
            Self { code, lost, digits: Vec::new(), rows: vec![0], least: Union(Vec::new()) };
        for owners in owners.chunk_by(|a, b| a.digit == b.digit) {
            let digit = owners[0].digit;
            let mut values: Vec<usize> = owners.iter().map(|owner| owner.values.start).collect();
            values.dedup();
            if values.len() == digit.radix || core.rows.len() * digit.radix > MAX_CORE_ROWS {
                return None;
            }
            let shifted =
                |value: usize| core.rows.iter().map(move |row| row + value * digit.stride);
            core.rows = (0..digit.radix).flat_map(shifted).collect();
            core.digits.push(digit);
            core.least.0.push(values);
        }
        (!lost.is_empty() && fits_in_memory(code)).then_some(core)
    }

    fn among(&self, union: &Union, rows: impl Iterator<Item = usize>) -> Vec<usize> {
        let slabs = || self.digits.iter().zip(&union.0);
        rows.filter(|&row| slabs().any(|(digit, values)| values.contains(&digit.of(row)))).collect()
    }

    /// The union's rows in the whole code.
    pub fn rows(&self, union: &Union) -> Vec<usize> {
        self.among(union, 0..self.code.rows())
    }

    fn core_rows(&self, union: &Union) -> Vec<usize> {
        self.among(union, self.rows.iter().copied())
    }

    /// Whether the union's checks give the lost shards, with the `absent` ones unknown.
    pub fn solves(&self, union: &Union, absent: &[usize]) -> bool {
        let supply = |symbol: Symbol| match absent.contains(&symbol.node) {
            true if self.rows.binary_search(&symbol.row).is_ok() => Supply::Missing,
            // Only the rank matters here, and known symbols do not change it.
            _ => Supply::Zero,
        };
        let mut search = Search::new(self.code, &supply, absent, Effort::Modest);
        let mut wanted = self
            .lost
            .iter()
            .flat_map(|&node| self.rows.iter().map(move |&row| Symbol { node, row }));
        search.add(self.core_rows(union)) && wanted.all(|symbol| search.solver.has_found(symbol))
    }

    /// The solvable union that reads least, if any reads less than k shards.
    pub fn cheapest(&self, absent: &[usize]) -> Option<Union> {
        if self.solves(&self.least, absent) {
            return Some(self.least.clone());
        }
        let named = self.named();
        let mut marks = vec![usize::MAX; self.code.total_shards * self.rows.len()];
        let mut priced: Vec<(usize, Union)> = Vec::new();
        for (number, union) in self.unions(first_few).into_iter().enumerate().skip(1) {
            let rows = self.core_rows(&union);
            let symbols =
                rows.iter().flat_map(|row| &named[self.rows.partition_point(|r| r < row)]);
            let count =
                symbols.filter(|&&at| std::mem::replace(&mut marks[at], number) != number).count();
            let checks = rows.len() * self.code.checks();
            let has_enough = checks >= self.lost.len() * self.rows.len();
            if has_enough && count - checks < self.code.data_shards * self.rows.len() {
                priced.push((count - checks, union));
            }
        }
        priced.sort_by_key(|&(reads, _)| reads);
        let mut unions =
            priced.into_iter().map(|(_, union)| union).take(MAX_TRIED_ROWS / self.rows.len());
        unions.find(|union| self.solves(union, absent))
    }

    /// For each row of the core, a number for each of the core's symbols that its checks name.
    fn named(&self) -> Vec<Vec<usize>> {
        let mut terms: Vec<Term> = Vec::new();
        let number = |Term { symbol, .. }: &Term| {
            Some(symbol.node * self.rows.len() + self.rows.binary_search(&symbol.row).ok()?)
        };
        let row = |&row: &usize| {
            self.code.terms(row, &mut terms);
            terms.iter().filter_map(number).collect()
        };
        self.rows.iter().map(row).collect()
    }

    /// The unions whose slabs lie side by side, which is what units and requests favour.
    pub fn compact_unions(&self) -> Vec<Union> {
        self.unions(|least, spare| {
            let (first, last) = (least[0], least[least.len() - 1]);
            let between = |low: usize, high: usize| -> Vec<usize> {
                spare.iter().copied().filter(|value| (low..high).contains(value)).collect()
            };
            let highs = last + 1..=least.len() + spare.len();
            let extras = (0..=first).flat_map(|low| highs.clone().map(move |high| (low, high)));
            let extras = extras.map(|(low, high)| between(low, high));
            let extras = extras.filter(|extra| (1..spare.len()).contains(&extra.len()));
            [Vec::new()].into_iter().chain(extras).collect()
        })
    }

    /// The least union, then those with more slabs. `extras` gives the sets of a digit's spare
    /// values to try beside its least ones: first none, and never all.
    fn unions(&self, extras: impl Fn(&[usize], &[usize]) -> Vec<Vec<usize>>) -> Vec<Union> {
        let mut unions = vec![Union(Vec::new())];
        for (digit, least) in self.digits.iter().zip(&self.least.0) {
            let spare: Vec<usize> =
                (0..digit.radix).filter(|value| !least.contains(value)).collect();
            let extended = extras(least, &spare).into_iter().flat_map(|extra| {
                let values = [&least[..], &extra].concat();
                unions
                    .iter()
                    .map(move |union| Union([&union.0[..], std::slice::from_ref(&values)].concat()))
            });
            unions = extended.take(MAX_UNIONS).collect();
        }
        unions
    }
}

/// Every subset of a few `spare` values, or else the first ones.
fn first_few(_: &[usize], spare: &[usize]) -> Vec<Vec<usize>> {
    let subset = |mask: usize| {
        (0..spare.len()).filter(|at| mask >> at & 1 != 0).map(|at| spare[at]).collect()
    };
    if spare.len() <= MAX_FREE_CHOICE {
        (0..(1 << spare.len()) - 1).map(subset).collect()
    } else {
        (0..spare.len()).map(|count| spare[..count].to_vec()).collect()
    }
}

/// Whether the solver may be run on most rows of the code.
pub(super) fn fits_in_memory(code: &Definition) -> bool {
    code.rows() <= MAX_SYMBOLS / code.total_shards
}
