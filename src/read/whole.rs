//! Solutions for whole shards, as repairs on separate nodes use them.

use super::choice::{Chooser, Outcome, Pattern, choose};
use super::runs::Runs;
use super::search::{Effort, Search};
use super::solution::Solution;
use crate::code::checks::Symbol;
use crate::code::solver::Supply;
use crate::code::{Code, Definition};

fn pattern(code: &Code, lost: &[usize], available: &[usize]) -> Pattern {
    let absent = (0..code.total_shards()).filter(|node| !available.contains(node));
    let wanted = Runs::all_rows(code.definition(), lost.iter().copied());
    Pattern { wanted, missing: Runs::all_rows(code.definition(), absent) }
}

/// How to rebuild whole `lost` shards from whole `available` ones, if they can be. Parties that run
/// different versions work this out apart, so it never changes.
pub(crate) fn whole_shards(code: &Code, lost: &[usize], available: &[usize]) -> Option<Solution> {
    let pattern = pattern(code, lost, available);
    let mut chooser = Chooser::new(code.definition(), &pattern);
    chooser.try_decode();
    chooser.best.as_ref()?;
    if code.rows() > 1 && lost.len() < code.data_shards() {
        chooser.try_slabs();
    }
    chooser.best
}

/// As [`whole_shards`], with the best choices of this version.
pub(crate) fn least_reads(code: &Code, lost: &[usize], available: &[usize]) -> Option<Solution> {
    match choose(code, &pattern(code, lost, available)) {
        Outcome::Solved(solution) => Some(solution),
        Outcome::Holes(_) => None,
    }
}

impl Solution {
    /// No planner reads parts of shards in a code with more symbols.
    pub const MAX_GIVEN_SYMBOLS: usize = 1 << 22;

    /// How to make the `lost` shards from the rows `given` of each, if they determine them. Its reads
    /// are all those rows, even if it could do with fewer.
    pub fn from_given(code: &Definition, lost: &[usize], given: Vec<Runs>) -> Option<Self> {
        let (rows, wanted) = (code.rows(), Runs::all_rows(code, lost.iter().copied()));
        let (absent, present): (Vec<usize>, Vec<usize>) =
            (0..code.total_shards).partition(|&node| given[node].is_empty());
        let symbols: usize = given.iter().map(Runs::len).sum();
        if present.len() == code.data_shards && symbols == present.len() * rows {
            return Some(Self::decode(code, &code.sources(present, |_| false).ok()?, &wanted));
        }
        if rows == 1
            || rows > Self::MAX_GIVEN_SYMBOLS / code.total_shards
            || symbols < lost.len() * rows
        {
            return None;
        }
        // The checks that were meant are those of the rows that most helpers send.
        let mut senders: Vec<usize> = vec![0; rows];
        Runs::symbols(&given).for_each(|symbol| senders[symbol.row] += 1);
        let meant = (0..rows).filter(|&row| senders[row] >= code.data_shards).collect();
        let supply = |Symbol { node, row }: Symbol| match given[node].contains(row) {
            true => Supply::Given,
            false => Supply::Missing,
        };
        let mut search = Search::new(code, &supply, &absent, Effort::Utmost);
        if !search.add(meant) || !search.complete(Runs::symbols(&wanted).collect()).is_empty() {
            return None;
        }
        let mut solution = Self::by_recipe(code, search.solver.finish(Runs::symbols(&wanted)));
        solution.reads = given;
        (solution.makes == wanted).then_some(solution)
    }
}
