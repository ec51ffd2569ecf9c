//! Solutions for whole shards, as repairs on separate nodes use them.

use super::choice::{Chooser, Outcome, Pattern, choose};
use super::runs::Runs;
use super::solution::Solution;
use crate::code::Code;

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
#[allow(dead_code)]
pub(crate) fn least_reads(code: &Code, lost: &[usize], available: &[usize]) -> Option<Solution> {
    match choose(code, &pattern(code, lost, available)) {
        Outcome::Solved(solution) => Some(solution),
        Outcome::Holes(_) => None,
    }
}
