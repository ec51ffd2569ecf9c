//! Picks the way to the wanted rows of one band that reads least.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::patch::{Patch, Patched};
use super::runs::Runs;
use super::search::{Effort, Search};
use super::slabs::{MAX_SYMBOLS, MAX_TRIED_ROWS, Union, Unions};
use super::solution::Solution;
use super::tangle::Tangle;
use crate::code::checks::Symbol;
use crate::code::paper::every_set;
use crate::code::solver::Supply;
use crate::code::{Code, Definition};

/// The most unions of slabs that are solved in full, after the usual one.
const MAX_FURTHER_UNIONS: usize = 6;
/// The most absent shards, beside the wanted ones, of which every set is rebuilt for a trial.
const MAX_FURTHER_SHARDS: usize = 4;

/// The rows of each shard that are wanted, and that cannot be read.
#[derive(Clone)]
pub(super) struct Pattern {
    pub wanted: Vec<Runs>,
    pub missing: Vec<Runs>,
}

#[allow(clippy::large_enum_variant, reason = "it is taken apart at once")]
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
    let is_partial = chooser.lost.iter().all(|lost| lost.len() < rows);
    let is_small = chooser.lost.iter().all(|lost| lost.len() <= MAX_SYMBOLS / code.total_shards);
    let are_tied = code.ownership(0).is_some();
    // These read as few symbols as a decode can, and in fewer ranges.
    if is_partial && rows > 1 && !are_tied {
        chooser.try_decode_rows();
    }
    let wanted_whole = pattern.wanted.iter().filter(|wanted| wanted.len() == rows).count();
    if is_partial && is_small && are_tied && wanted_whole == data {
        chooser.try_closed_rows();
    }
    let is_settled = !are_tied && chooser.best.is_some();
    chooser.try_decode();
    if rows == 1 || chooser.is_optimal() {
        return chooser.outcome();
    }
    if chooser.best.is_none() || (is_partial && is_small && !is_settled) {
        let holes = chooser.try_rows(codec);
        if chooser.best.is_none() {
            return Outcome::Holes(Runs::of_symbols(code.total_shards, holes));
        }
    }
    chooser.try_slabs();
    chooser.try_further_slabs();
    chooser.try_wanting_more();
    if chooser.reads > data * rows {
        let rows = (0..rows).collect();
        chooser.attempt(&Trial { rows, recomputes: true, ..Trial::default() }, Effort::Slight);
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
    pub absent: Vec<usize>,
    pub best: Option<Solution>,
    /// The symbols that `best` reads.
    reads: usize,
    /// The shards that the trial which found `best` did without.
    silent: Vec<usize>,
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
    /// Whether to order the rows as if the shards that are not wanted were absent.
    pub spares_unwanted: bool,
    /// Whether to keep to `rows`.
    pub is_closed: bool,
    /// Where it is given, `rows` are in order, and these are tried last and briefly.
    pub last_resort: Option<Vec<usize>>,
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
        Self { code, pattern, lost, absent, best: None, reads: usize::MAX, silent: Vec::new() }
    }

    /// Among equals the first stays.
    fn offer(&mut self, solution: Solution) {
        let reads = Runs::total(&solution.reads_for(&self.pattern.wanted));
        if reads < self.reads {
            (self.best, self.reads) = (Some(solution), reads);
        }
    }

    /// Whether it reads no more than it gives of some k shards, which are independent.
    fn is_optimal(&self) -> bool {
        let mut counts: Vec<usize> = self.pattern.wanted.iter().map(Runs::len).collect();
        counts.sort_unstable_by(|a, b| b.cmp(a));
        self.reads <= counts.iter().take(self.code.data_shards).sum()
    }

    fn outcome(self) -> Outcome {
        self.best.map_or(Outcome::Holes(self.lost), Outcome::Solved)
    }

    pub fn try_decode(&mut self) {
        if let Some(sources) = self.pattern.sources(self.code) {
            self.offer(Solution::decode(self.code, &sources, &self.pattern.wanted));
        }
    }

    fn try_decode_rows(&mut self) {
        if let Some(sources) = self.pattern.sources(self.code) {
            let rows: Runs = self.lost.iter().flat_map(Runs::ranges).collect();
            self.offer(Solution::decode_rows(self.code, &sources, rows, &self.pattern.wanted));
        }
    }

    /// Takes the lost symbols' rows, and the row of every unwanted symbol that those name. So there
    /// is a check for each such symbol, and only as many are read as are lost.
    fn try_closed_rows(&mut self) {
        let mut waiting: Vec<usize> = Runs::symbols(&self.lost).map(|symbol| symbol.row).collect();
        let (mut rows, mut terms) = (FxHashSet::default(), Vec::new());
        while let Some(row) = waiting.pop() {
            if rows.insert(row) {
                self.code.terms(row, &mut terms);
                let unwanted =
                    terms.iter().filter(|t| self.pattern.wanted[t.symbol.node].is_empty());
                waiting.extend(unwanted.map(|term| term.symbol.row));
            }
            if rows.len() > MAX_SYMBOLS / self.code.total_shards {
                return;
            }
        }
        let rows = rows.into_iter().collect();
        self.attempt(&Trial { rows, spares_unwanted: true, ..Trial::default() }, Effort::Slight);
    }

    pub fn attempt(&mut self, trial: &Trial<'_>, effort: Effort) -> Shortfall {
        let Pattern { wanted, missing } = self.pattern;
        let rows: Runs = trial.rows.iter().map(|&row| row..row + 1).collect();
        let supply = |symbol: Symbol| {
            let Symbol { node, row } = symbol;
            if missing[node].contains(row) {
                Supply::Missing
            } else if (!trial.recomputes && wanted[node].contains(row))
                || trial.held.is_some_and(|held| held[node].contains(row))
            {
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
        let mut absent = [&self.absent[..], &trial.silent].concat();
        if trial.spares_unwanted {
            absent = (0..wanted.len()).filter(|&node| wanted[node].is_empty()).collect();
        }
        let mut search = Search::new(self.code, &supply, &absent, effort);
        let mut holes: Vec<Symbol> = Runs::symbols(&self.lost).collect();
        search.solver.compares = trial.compares;
        if let Some(short) = &trial.last_resort {
            let has_ended = search.add_in_order(trial.rows.clone());
            if has_ended && !holes.iter().all(|&symbol| search.solver.has_found(symbol)) {
                search.renew(Effort::Slight);
                search.add(short.clone());
            }
            holes.retain(|&symbol| !search.solver.has_found(symbol));
        } else if search.add(trial.rows.clone()) && !trial.is_closed {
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
            let before = self.reads;
            self.offer(solution);
            if self.reads < before {
                self.silent.clone_from(&trial.silent);
            }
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
        if differs && self.best.is_some() && !self.is_optimal() {
            self.attempt(&Trial { rows: owned, ..Trial::default() }, effort);
        }
        shortfall
    }

    /// Solves the lost symbols from the rows round them, and returns those that cannot be had.
    fn try_rows(&mut self, code: &Code) -> Vec<Symbol> {
        let near = self.try_near_rows(Effort::Slight);
        if !near.gave_up || (self.best.is_some() && self.is_optimal()) {
            return near.holes;
        }
        if self.best.is_some() {
            return self.try_near_rows(Effort::Modest).holes;
        }
        if let Some(holes) = self.try_patch(code).filter(|holes| !holes.is_empty()) {
            return holes;
        }
        let effort = if self.best.is_some() { Effort::Modest } else { Effort::Utmost };
        self.try_tangle(effort).map_or(near.holes, |shortfall| shortfall.holes)
    }

    /// What this finds does not depend on which other symbols are wanted.
    fn try_tangle(&mut self, effort: Effort) -> Option<Shortfall> {
        let most = MAX_SYMBOLS / self.code.total_shards;
        let Tangle { solvable, short } =
            Tangle::of(self.code, &self.pattern.missing, &self.lost, most)?;
        let trial = Trial { rows: solvable, last_resort: Some(short), ..Trial::default() };
        Some(self.attempt(&trial, effort))
    }

    /// The absent shards that are wanted, unless the reads are as few as any whole shard takes.
    fn worth_slabs(&self) -> Vec<usize> {
        let radix = self.code.construction.radix();
        let bound = self.code.rows() * (self.code.data_shards + radix - 1) / radix;
        let is_lost = |&node: &usize| self.reads > bound && !self.lost[node].is_empty();
        self.absent.iter().copied().filter(is_lost).collect()
    }

    /// Repairs on separate nodes depend on what this picks for whole shards, so that is fixed.
    pub fn try_slabs(&mut self) {
        let lost = &self.worth_slabs();
        if let Some(union) = Unions::new(self.code, lost).and_then(|u| u.usual(&self.absent)) {
            self.try_union(lost, &union);
        }
    }

    /// The slabs of absent shards that are not wanted can help too.
    fn try_further_slabs(&mut self) {
        let lost = self.worth_slabs();
        let may_help = (lost.len() + 1..self.code.checks()).contains(&self.absent.len());
        let Some(unions) = Unions::new(self.code, &lost).filter(|_| may_help) else { return };
        let (mut tried_rows, mut solved) = (0, 0);
        for (reads, union) in unions.thorough(&self.absent, self.reads) {
            tried_rows += union.core_len();
            if reads >= self.reads || tried_rows > MAX_TRIED_ROWS || solved == MAX_FURTHER_UNIONS {
                break;
            }
            if union.solves(self.code, &lost, &self.absent) {
                self.try_union(&lost, &union);
                solved += 1;
            }
        }
    }

    /// A union may read less than its price, so the search can miss what it finds for more shards.
    /// This repeats the best trial for each set of further absent ones, which then reads no more.
    fn try_wanting_more(&mut self) {
        let (code, lost) = (self.code, self.worth_slabs());
        let others: Vec<usize> =
            self.absent.iter().copied().filter(|n| !lost.contains(n)).collect();
        if lost.is_empty()
            || others.len() > MAX_FURTHER_SHARDS
            || self.absent.len() >= code.checks()
        {
            return;
        }
        let helpers = code.total_shards - self.absent.len();
        for set in (0..=others.len()).flat_map(|count| every_set(others.len(), count)) {
            let (mut pattern, count) = (self.pattern.clone(), lost.len() + set.len());
            for node in set.into_iter().map(|at| others[at]).chain(lost.iter().copied()) {
                pattern.wanted[node] = std::iter::once(0..code.rows()).collect();
            }
            let cut_set_bound =
                (count * helpers) as f64 / (count + helpers - code.data_shards) as f64;
            let is_beyond = self.reads as f64 <= cut_set_bound * code.rows() as f64;
            if is_beyond || pattern.wanted == self.pattern.wanted {
                continue;
            }
            let mut more = Chooser::new(code, &pattern);
            more.try_decode();
            more.try_slabs();
            more.try_further_slabs();
            if let Some(solution) = more.best.filter(|solution| !solution.is_whole()) {
                let (rows, silent) = (solution.rows.members().collect(), more.silent);
                self.attempt(&Trial { rows, silent, ..Trial::default() }, Effort::Modest);
            }
        }
    }

    fn try_union(&mut self, lost: &[usize], union: &Union) {
        let trial = Trial { rows: union.rows(self.code), ..Trial::default() };
        // With much parity, late rows find their symbols read already.
        if self.attempt(&trial, Effort::Modest).has_waste {
            self.try_few_helpers(lost, union);
        }
    }

    /// Solves the rows of a `union` that gives the `lost` shards, without as many others as it can.
    pub fn try_few_helpers(&mut self, lost: &[usize], union: &Union) {
        let mut absent = self.absent.clone();
        let nodes = (0..self.code.total_shards).rev().filter(|node| !self.absent.contains(node));
        let (mut nodes, mut stride): (VecDeque<usize>, usize) = (nodes.collect(), 1);
        // Each shard is left out if it can be, the last first. Several that can are tried at once.
        while !nodes.is_empty() && absent.len() + 1 < self.code.checks() {
            let count = stride.min(nodes.len()).min(self.code.checks() - 1 - absent.len());
            let without: Vec<usize> = absent.iter().chain(nodes.range(..count)).copied().collect();
            if union.solves(self.code, lost, &without) {
                nodes.drain(..count);
                (absent, stride) = (without, 2 * count);
            } else if count > 1 {
                stride = 1;
            } else if nodes.pop_front().is_some_and(|node| union.is_beside(self.code, node)) {
                nodes.retain(|&node| !union.is_beside(self.code, node));
            }
        }
        let (rows, silent) = (union.rows(self.code), absent.split_off(self.absent.len()));
        self.attempt(&Trial { rows, silent, ..Trial::default() }, Effort::Modest);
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
            assert_eq!(chooser.try_tangle(Effort::Utmost).unwrap().holes, holes, "{spec}");
            mixed += usize::from((1..Runs::symbols(&chooser.lost).count()).contains(&holes.len()));
            assert_eq!(chooser.try_patch(&codec), Some(holes), "{spec}");
        }
        assert!(mixed > 20, "{mixed}");
    }
}
