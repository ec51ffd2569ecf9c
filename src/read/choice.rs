//! Picks the way to the wanted rows of one band that reads least.
//!
//! Reading plans on separate nodes depend on the choice for whole shards, so that is fixed.

use super::patch::{Patch, Patched};
use super::runs::Runs;
use super::search::{Effort, Search};
use super::slabs::Core;
use super::solution::Solution;
use crate::code::checks::Symbol;
use crate::code::solver::{Recipe, Supply};
use crate::code::{Code, Definition};

/// The rows of each shard that are wanted, and that cannot be read.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Pattern {
    pub wanted: Vec<Runs>,
    pub missing: Vec<Runs>,
}

pub(super) enum Outcome {
    Solved(Solution),
    /// The wanted rows of each shard that cannot be had.
    Holes(Vec<Runs>),
}

/// How to rebuild whole `lost` shards from whole `available` ones, if they can be.
pub(crate) fn whole_shards(code: &Code, lost: &[usize], available: &[usize]) -> Option<Solution> {
    let absent = (0..code.total_shards()).filter(|node| !available.contains(node));
    let wanted = Runs::all_rows(code.definition(), lost.iter().copied());
    match choose(code, &Pattern { wanted, missing: Runs::all_rows(code.definition(), absent) }) {
        Outcome::Solved(solution) => Some(solution),
        Outcome::Holes(_) => None,
    }
}

pub(super) fn choose(codec: &Code, pattern: &Pattern) -> Outcome {
    let (code, rows, data) = (codec.definition(), codec.rows(), codec.data_shards());
    let lost =
        pattern.wanted.iter().zip(&pattern.missing).map(|(w, m)| w.intersection(m)).collect();
    let absent =
        (0..code.total_shards).filter(|&node| pattern.missing[node].len() == rows).collect();
    let mut chooser = Chooser { code, pattern, lost, absent, best: None, reads: usize::MAX };

    let is_intact = chooser.lost.iter().all(Runs::is_empty);
    if is_intact {
        chooser.offer(Solution::by_recipe(code, Recipe::default()));
        if chooser.reads <= data * rows {
            return chooser.outcome();
        }
    }
    // Any k shards are independent, so fewer say nothing about a missing symbol.
    if code.total_shards - chooser.absent.len() < data {
        return chooser.outcome();
    }
    if let Some(whole) = chooser.decode() {
        chooser.offer(whole);
    }
    let is_all_wanted = pattern.wanted.iter().filter(|wanted| wanted.len() == rows).count() >= data;
    if rows == 1 || (is_all_wanted && chooser.reads <= data * rows) {
        return chooser.outcome();
    }
    if chooser.best.is_none() || chooser.lost.iter().all(|lost| lost.len() < rows) {
        let Verdict { mut holes, gave_up, .. } = chooser.try_near_rows(Effort::Modest);
        if chooser.best.is_none() && gave_up {
            holes = chooser
                .try_patch(codec)
                .unwrap_or_else(|| chooser.try_near_rows(Effort::Utmost).holes);
        }
        if chooser.best.is_none() {
            return Outcome::Holes(Runs::of_symbols(code.total_shards, holes));
        }
    }
    // No whole shard is rebuilt from less than the cut-set bound.
    let radix = code.construction.radix();
    if chooser.reads > rows * (data + radix - 1) / radix {
        chooser.try_slabs();
    }
    if chooser.reads > data * rows {
        let rows = (0..rows).collect();
        chooser.attempt(&Trial { rows, recomputes: true, ..Trial::default() }, Effort::Modest);
    }
    if chooser.reads > data * rows {
        chooser.try_patch(codec);
    }
    chooser.outcome()
}

struct Chooser<'a> {
    code: &'a Definition,
    pattern: &'a Pattern,
    /// The rows of each shard that are wanted and missing.
    lost: Vec<Runs>,
    /// The shards that are missing altogether.
    absent: Vec<usize>,
    best: Option<Solution>,
    /// The symbols that `best` reads.
    reads: usize,
}

/// One run of the solver.
#[derive(Default)]
struct Trial {
    /// The rows to start from.
    rows: Vec<usize>,
    /// Shards to do without, though they are there.
    silent: Vec<usize>,
    /// Whether wanted symbols may be computed though they are there.
    recomputes: bool,
}

/// What a trial leaves to be desired.
struct Verdict {
    holes: Vec<Symbol>,
    gave_up: bool,
    has_waste: bool,
}

impl Chooser<'_> {
    /// Among equals the first stays.
    fn offer(&mut self, solution: Solution) {
        let reads = solution.reads_for(&self.pattern.wanted).iter().map(Runs::len).sum();
        if reads < self.reads {
            (self.best, self.reads) = (Some(solution), reads);
        }
    }

    fn outcome(self) -> Outcome {
        self.best.map_or(Outcome::Holes(self.lost), Outcome::Solved)
    }

    /// Decodes from k intact shards, with the wanted ones among them.
    fn decode(&self) -> Option<Solution> {
        let (Pattern { wanted, missing }, code) = (self.pattern, self.code);
        let intact: Vec<usize> =
            (0..code.total_shards).filter(|&node| missing[node].is_empty()).collect();
        let sources = code.sources(intact, |node| !wanted[node].is_empty()).ok()?;
        Some(Solution::decode(code, &sources, wanted))
    }

    fn attempt(&mut self, trial: &Trial, effort: Effort) -> Verdict {
        let Pattern { wanted, missing } = self.pattern;
        let rows: Runs = trial.rows.iter().map(|&row| row..row + 1).collect();
        let supply = |symbol: Symbol| {
            let Symbol { node, row } = symbol;
            if missing[node].contains(row) {
                Supply::Missing
            } else if !trial.recomputes && wanted[node].contains(row) {
                Supply::Given
            } else if trial.silent.contains(&node) {
                Supply::Missing
            } else if rows.contains(row) {
                Supply::Available
            } else {
                // Helpers then read the same rows, as far as that can be.
                Supply::Remote
            }
        };
        let absent = [&self.absent[..], &trial.silent].concat();
        let mut search = Search::new(self.code, &supply, &absent, effort);
        let mut holes: Vec<Symbol> = Runs::symbols(&self.lost).collect();
        if search.add(trial.rows.clone()) {
            holes = search.complete(holes);
        } else {
            holes.retain(|&symbol| !search.solver.has_found(symbol));
        }
        let (gave_up, has_waste) = (!search.may_go_on(), search.solver.has_waste());
        if holes.is_empty() {
            let results = if trial.recomputes { wanted } else { &self.lost };
            let recipe = search.solver.finish(Runs::symbols(results));
            self.offer(Solution::by_recipe(self.code, recipe));
        }
        Verdict { holes, gave_up, has_waste }
    }

    /// Starts from each lost symbol's own row, and then from the row that its shard owns, which
    /// names s symbols of the shard at once.
    fn try_near_rows(&mut self, effort: Effort) -> Verdict {
        let own: Vec<usize> = Runs::symbols(&self.lost).map(|symbol| symbol.row).collect();
        let owned =
            Runs::symbols(&self.lost).filter_map(|symbol| self.code.rows_naming(symbol).next());
        let owned: Vec<usize> = owned.collect();
        let differs = owned != own;
        let verdict = self.attempt(&Trial { rows: own, ..Trial::default() }, effort);
        if differs && self.best.is_some() {
            self.attempt(&Trial { rows: owned, ..Trial::default() }, Effort::Modest);
        }
        verdict
    }

    fn try_slabs(&mut self) {
        let lost: Vec<usize> =
            self.absent.iter().copied().filter(|&n| !self.lost[n].is_empty()).collect();
        let Some(core) = Core::new(self.code, &lost) else { return };
        let Some(union) = core.cheapest(&self.absent) else { return };
        let mut trial = Trial { rows: core.rows(&union), ..Trial::default() };
        if !self.attempt(&trial, Effort::Modest).has_waste {
            return;
        }
        // With much parity, late rows find their symbols read already. So leave out whole shards.
        let mut absent = self.absent.clone();
        for node in (0..self.code.total_shards).rev().filter(|node| !self.absent.contains(node)) {
            absent.push(node);
            if absent.len() >= self.code.checks() || !core.solves(&union, &absent) {
                absent.pop();
            }
        }
        trial.silent = absent.split_off(self.absent.len());
        self.attempt(&trial, Effort::Modest);
    }

    /// Returns the symbols that cannot be had, unless there are too many gaps to tell.
    fn try_patch(&mut self, code: &Code) -> Option<Vec<Symbol>> {
        let Pattern { wanted, missing } = self.pattern;
        let Patched { patch, holes } = Patch::find(code, missing, &self.lost)?;
        if holes.is_empty() {
            self.offer(Solution::patched(self.code, patch, missing, wanted));
        }
        Some(holes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Codes small enough for an oracle never need the patch to say what is lost.
    #[test]
    fn the_patch_and_the_solver_agree_on_what_cannot_be_had() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut mixed = 0;
        for spec in ["paired:3+3", "coupled:4+4,gf=16", "diagonal:3+2,g=2"].repeat(30) {
            let codec: Code = spec.parse().unwrap();
            let (code, shards) = (codec.definition(), codec.total_shards());
            let random = |_| Symbol { node: rng.usize(..shards), row: rng.usize(..code.rows()) };
            let missing =
                Runs::of_symbols(shards, (0..code.checks() * code.rows() * 4 / 3).map(random));
            let pattern = Pattern { wanted: missing.clone(), missing: missing.clone() };
            let mut chooser = Chooser {
                code,
                pattern: &pattern,
                lost: missing,
                absent: vec![],
                best: None,
                reads: 0,
            };
            let holes = chooser.try_near_rows(Effort::Utmost).holes;
            mixed += usize::from((1..Runs::symbols(&chooser.lost).count()).contains(&holes.len()));
            assert_eq!(chooser.try_patch(&codec), Some(holes), "{spec}");
        }
        assert!(mixed > 20, "{mixed}");
    }
}
