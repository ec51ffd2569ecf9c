//! Picks the way to the wanted rows of one band that reads least.

use super::patch::{Patch, Patched};
use super::runs::Runs;
use super::search::{Effort, Search};
use super::slabs::{Core, Union};
use super::solution::Solution;
use crate::code::checks::Symbol;
use crate::code::solver::Supply;
use crate::code::{Code, Definition};

/// The rows of each shard that are wanted, and that cannot be read.
#[derive(Clone)]
pub(super) struct Pattern {
    pub wanted: Vec<Runs>,
    pub missing: Vec<Runs>,
}

pub(super) enum Outcome {
    Solved(Solution),
    /// The wanted rows of each shard that cannot be had.
    Holes(Vec<Runs>),
}

impl Pattern {
    /// The shards with no missing row.
    pub fn intact(&self) -> Vec<usize> {
        (0..self.missing.len()).filter(|&node| self.missing[node].is_empty()).collect()
    }

    /// The k intact shards to decode from, with the wanted ones among them.
    pub fn sources(&self, code: &Definition) -> Option<Vec<usize>> {
        code.sources(self.intact(), |node| !self.wanted[node].is_empty()).ok()
    }
}

pub(super) fn choose(codec: &Code, pattern: &Pattern) -> Outcome {
    let (code, rows, data) = (codec.definition(), codec.rows(), codec.data_shards());
    let mut chooser = Chooser::new(code, pattern);
    let is_intact = chooser.lost.iter().all(Runs::is_empty);
    if is_intact {
        chooser.offer(Solution::idle(code));
        if chooser.reads <= data * rows {
            return chooser.outcome();
        }
    }
    // Any k shards are independent, so fewer say nothing about a missing symbol.
    if code.total_shards - chooser.absent.len() < data {
        return chooser.outcome();
    }
    chooser.try_decode();
    let is_all_wanted = pattern.wanted.iter().filter(|wanted| wanted.len() == rows).count() >= data;
    if rows == 1 || (is_all_wanted && chooser.reads <= data * rows) {
        return chooser.outcome();
    }
    if chooser.best.is_none() || chooser.lost.iter().all(|lost| lost.len() < rows) {
        let Shortfall { mut holes, gave_up, .. } = chooser.try_near_rows(Effort::Modest);
        if chooser.best.is_none() && gave_up {
            holes = chooser
                .try_patch(codec)
                .unwrap_or_else(|| chooser.try_near_rows(Effort::Utmost).holes);
        }
        if chooser.best.is_none() {
            return Outcome::Holes(Runs::of_symbols(code.total_shards, holes));
        }
    }
    chooser.try_slabs();
    if chooser.reads > data * rows {
        let rows = (0..rows).collect();
        chooser.attempt(&Trial { rows, recomputes: true, ..Trial::default() }, Effort::Modest);
    }
    if chooser.reads > data * rows {
        chooser.try_patch(codec);
    }
    chooser.outcome()
}

pub(super) struct Chooser<'a> {
    code: &'a Definition,
    pattern: &'a Pattern,
    /// The rows of each shard that are wanted and missing.
    lost: Vec<Runs>,
    /// The shards that are missing altogether.
    absent: Vec<usize>,
    pub best: Option<Solution>,
    /// The symbols that `best` reads.
    reads: usize,
}

/// One run of the solver.
#[derive(Default)]
pub(super) struct Trial<'a> {
    /// The rows to start from.
    pub rows: Vec<usize>,
    /// Shards to do without, though they are there.
    pub silent: Vec<usize>,
    /// The rows of each shard that are read in any case.
    pub held: Option<&'a [Runs]>,
    /// Whether wanted symbols may be computed though they are there.
    pub recomputes: bool,
    /// Whether the result tests the symbols read against the spare checks.
    pub compares: bool,
    /// Whether to keep to `rows`.
    pub is_closed: bool,
}

/// What a trial leaves to be desired.
pub(super) struct Shortfall {
    holes: Vec<Symbol>,
    gave_up: bool,
    has_waste: bool,
}

impl<'a> Chooser<'a> {
    pub fn new(code: &'a Definition, pattern: &'a Pattern) -> Self {
        let lost = Runs::pairwise(&pattern.wanted, &pattern.missing, Runs::intersection);
        let is_absent = |&node: &usize| pattern.missing[node].len() == code.rows();
        let absent = (0..code.total_shards).filter(is_absent).collect();
        Self { code, pattern, lost, absent, best: None, reads: usize::MAX }
    }

    /// Among equals the first stays.
    fn offer(&mut self, solution: Solution) {
        let reads = Runs::total(&solution.reads_for(&self.pattern.wanted));
        if reads < self.reads {
            (self.best, self.reads) = (Some(solution), reads);
        }
    }

    fn outcome(self) -> Outcome {
        self.best.map_or(Outcome::Holes(self.lost), Outcome::Solved)
    }

    pub fn try_decode(&mut self) {
        if let Some(sources) = self.pattern.sources(self.code) {
            self.offer(Solution::decode(self.code, &sources, &self.pattern.wanted));
        }
    }

    pub fn attempt(&mut self, trial: &Trial<'_>, effort: Effort) -> Shortfall {
        let Pattern { wanted, missing } = self.pattern;
        let rows: Runs = trial.rows.iter().map(|&row| row..row + 1).collect();
        let supply = |symbol: Symbol| {
            let Symbol { node, row } = symbol;
            if missing[node].contains(row) {
                Supply::Missing
            } else if !trial.recomputes && wanted[node].contains(row) {
                Supply::Given
            } else if trial.held.is_some_and(|held| held[node].contains(row)) {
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
        search.solver.compares = trial.compares;
        if search.add(trial.rows.clone()) && !trial.is_closed {
            holes = search.complete(holes);
        } else {
            holes.retain(|&symbol| !search.solver.has_found(symbol));
        }
        let (gave_up, has_waste) = (!search.may_go_on(), search.solver.has_waste());
        if holes.is_empty() && !(gave_up && trial.compares) {
            let results = if trial.recomputes { wanted } else { &self.lost };
            let (rows, recipe) = (search.rows(), search.solver.finish(Runs::symbols(results)));
            let mut solution = Solution::by_recipe(self.code, recipe);
            (solution.rows, solution.compares) = (rows, trial.compares);
            self.offer(solution);
        }
        Shortfall { holes, gave_up, has_waste }
    }

    /// Starts from each lost symbol's own row, and then from the row that its shard owns, which
    /// names s symbols of the shard at once.
    fn try_near_rows(&mut self, effort: Effort) -> Shortfall {
        let own: Vec<usize> = Runs::symbols(&self.lost).map(|symbol| symbol.row).collect();
        let owned =
            Runs::symbols(&self.lost).filter_map(|symbol| self.code.rows_naming(symbol).next());
        let owned: Vec<usize> = owned.collect();
        let differs = owned != own;
        let shortfall = self.attempt(&Trial { rows: own, ..Trial::default() }, effort);
        if differs && self.best.is_some() {
            self.attempt(&Trial { rows: owned, ..Trial::default() }, Effort::Modest);
        }
        shortfall
    }

    /// Repairs on separate nodes depend on what this picks for whole shards, so that is fixed.
    pub fn try_slabs(&mut self) {
        // No whole shard is rebuilt from less than the cut-set bound.
        let radix = self.code.construction.radix();
        if self.reads <= self.code.rows() * (self.code.data_shards + radix - 1) / radix {
            return;
        }
        let lost: Vec<usize> =
            self.absent.iter().copied().filter(|&n| !self.lost[n].is_empty()).collect();
        let Some(core) = Core::new(self.code, &lost) else { return };
        let Some(union) = core.cheapest(&self.absent) else { return };
        let trial = Trial { rows: core.rows(&union), ..Trial::default() };
        // With much parity, late rows find their symbols read already.
        if self.attempt(&trial, Effort::Modest).has_waste {
            self.try_few_helpers(&core, &union);
        }
    }

    /// Solves the rows of `union` without as many shards as it can spare.
    pub fn try_few_helpers(&mut self, core: &Core<'_>, union: &Union) {
        if !core.solves(union, &self.absent) {
            return;
        }
        let mut absent = self.absent.clone();
        for node in (0..self.code.total_shards).rev().filter(|node| !self.absent.contains(node)) {
            absent.push(node);
            if absent.len() >= self.code.checks() || !core.solves(union, &absent) {
                absent.pop();
            }
        }
        let silent = absent.split_off(self.absent.len());
        self.attempt(&Trial { rows: core.rows(union), silent, ..Trial::default() }, Effort::Modest);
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
            let pattern = Pattern { wanted: missing.clone(), missing };
            let mut chooser = Chooser::new(code, &pattern);
            let holes = chooser.try_near_rows(Effort::Utmost).holes;
            mixed += usize::from((1..Runs::symbols(&chooser.lost).count()).contains(&holes.len()));
            assert_eq!(chooser.try_patch(&codec), Some(holes), "{spec}");
        }
        assert!(mixed > 20, "{mixed}");
    }
}
