//! Picks the way to the wanted rows of one band that reads least.
//!
//! Reading plans on separate nodes depend on the choice for whole shards, so that is fixed.

use super::runs::Runs;
use super::search::{Effort, Search};
use super::slabs::Core;
use super::solution::Solution;
use crate::code::Definition;
use crate::code::checks::Symbol;
use crate::code::solver::{Recipe, Supply};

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
pub(crate) fn whole_shards(
    code: &Definition,
    lost: &[usize],
    available: &[usize],
) -> Option<Solution> {
    let absent = (0..code.total_shards).filter(|node| !available.contains(node));
    let wanted = Runs::all_rows(code, lost.iter().copied());
    let pattern = Pattern { wanted, missing: Runs::all_rows(code, absent) };
    match choose(code, &pattern) {
        Outcome::Solved(solution) => Some(solution),
        Outcome::Holes(_) => None,
    }
}

pub(super) fn choose(code: &Definition, pattern: &Pattern) -> Outcome {
    let (rows, data) = (code.rows(), code.data_shards);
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
    let effort = if chooser.best.is_some() { Effort::Modest } else { Effort::Utmost };
    let is_all_wanted = pattern.wanted.iter().filter(|wanted| wanted.len() == rows).count() >= data;
    if rows == 1 || (is_all_wanted && chooser.reads <= data * rows) {
        return chooser.outcome();
    }
    if chooser.best.is_none() || chooser.lost.iter().all(|lost| lost.len() < rows) {
        let holes = chooser.try_near_rows(effort);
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
        chooser.try_all_rows();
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
    /// Whether wanted symbols may be computed though they are there. Silent shards are then read
    /// for what the others leave open.
    recomputes: bool,
}

/// What a trial leaves to be desired.
struct Verdict {
    holes: Vec<Symbol>,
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
        let reserve = trial.silent.iter().flat_map(|&node| {
            missing[node].gaps(0..self.code.rows()).flatten().map(move |row| Symbol { node, row })
        });
        let mut holes: Vec<Symbol> = Runs::symbols(&self.lost).collect();
        if search.add(trial.rows.clone()) && (!trial.recomputes || search.reveal(reserve)) {
            holes = search.complete(holes);
        } else {
            holes.retain(|&symbol| !search.solver.has_found(symbol));
        }
        let has_waste = search.solver.has_waste();
        if holes.is_empty() {
            let recipe = search.solver.finish(Runs::symbols(if trial.recomputes {
                wanted
            } else {
                &self.lost
            }));
            self.offer(Solution::by_recipe(self.code, recipe));
        }
        Verdict { holes, has_waste }
    }

    /// Starts from each lost symbol's own row, and then from the row that its shard owns, which
    /// names s symbols of the shard at once. Returns the symbols that cannot be had.
    fn try_near_rows(&mut self, effort: Effort) -> Vec<Symbol> {
        let own: Vec<usize> = Runs::symbols(&self.lost).map(|symbol| symbol.row).collect();
        let owned =
            Runs::symbols(&self.lost).filter_map(|symbol| self.code.rows_naming(symbol).next());
        let owned: Vec<usize> = owned.collect();
        let differs = owned != own;
        let Verdict { holes, .. } = self.attempt(&Trial { rows: own, ..Trial::default() }, effort);
        if differs && self.best.is_some() {
            self.attempt(&Trial { rows: owned, ..Trial::default() }, Effort::Modest);
        }
        holes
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

    /// Reads k shards' worth of scattered symbols, and computes all else that is wanted.
    fn try_all_rows(&mut self) {
        let rows = (0..self.code.rows()).collect();
        let mut trial = Trial { rows, recomputes: true, ..Trial::default() };
        self.attempt(&trial, Effort::Modest);
        if self.reads > self.code.data_shards * self.code.rows() {
            // This wastes no check, but ties the rows to every gap in the k best shards.
            let mut nodes: Vec<usize> = (0..self.code.total_shards).collect();
            nodes.sort_by_key(|&node| self.pattern.missing[node].len());
            trial.silent = nodes.split_off(self.code.data_shards);
            trial.silent.retain(|node| !self.absent.contains(node));
            self.attempt(&trial, Effort::Utmost);
        }
    }
}
