//! A way to make some rows of a stripe from others.

use super::patch::Patch;
use super::placement::Placement;
use super::runs::Runs;
use super::search::{Effort, Search};
use crate::code::checks::{Symbol, Term};
use crate::code::erasure::{Erasure, Known, Unknown};
use crate::code::grs::GrsRow;
use crate::code::solver::{Recipe, Supply};
use crate::code::{Definition, Prepared};
use crate::kernel::{Row, Rows, Steps};

/// The most rows of a decode that is worked out anew for shards that are in pieces.
const MAX_SCATTERED_ROWS: usize = 4096;

pub(crate) struct Solution {
    /// The rows of each shard that it takes.
    pub reads: Vec<Runs>,
    /// The rows of each shard that it gives.
    pub makes: Vec<Runs>,
    /// The rows whose checks it uses, unless it is whole.
    pub(super) rows: Runs,
    /// Whether it also tests what it reads against every check that it has to spare.
    pub(super) compares: bool,
    method: Method,
    bytes: usize,
}

impl Prepared for Solution {
    fn bytes(&self) -> usize {
        self.bytes
    }
}

enum Method {
    Recipe(Recipe),
    /// In a code whose rows are independent, decodes some of them from k shards.
    Rows {
        /// Ascending.
        unknown: Vec<usize>,
    },
    /// The family's own solver, on whole shards. Rows that are not read are zeros.
    Whole {
        /// Ascending.
        unknown: Vec<usize>,
        patch: Option<Patch>,
    },
}

impl Solution {
    fn new(reads: Vec<Runs>, makes: Vec<Runs>, method: Method) -> Self {
        let held = match &method {
            Method::Recipe(recipe) => recipe.bytes(),
            Method::Rows { .. } => 0,
            Method::Whole { patch, .. } => patch.as_ref().map_or(0, |p| 2 * p.gaps.len().pow(2)),
        };
        let bytes = size_of::<Self>() + Runs::bytes(&reads) + Runs::bytes(&makes) + held;
        Self { reads, makes, rows: Runs::default(), compares: false, method, bytes }
    }

    pub(super) fn by_recipe(code: &Definition, recipe: Recipe) -> Self {
        let reads = Runs::of_symbols(code.total_shards, recipe.reads());
        let makes = Runs::of_symbols(code.total_shards, recipe.makes());
        Self::new(reads, makes, Method::Recipe(recipe))
    }

    /// As `decode` for just some `rows`, in a code whose rows are independent.
    pub(super) fn decode_rows(
        code: &Definition,
        sources: &[usize],
        rows: Runs,
        wanted: &[Runs],
    ) -> Self {
        let reads = sources.iter().flat_map(|&node| rows.ranges().map(move |run| (node, run)));
        let reads = Runs::by_shard(code.total_shards, reads);
        let makes =
            wanted.iter().zip(&reads).map(|(all, read)| all.intersection(&rows).minus(read));
        let unknown = (0..code.total_shards).filter(|node| !sources.contains(node)).collect();
        let makes = makes.collect();
        Self { rows, ..Self::new(reads, makes, Method::Rows { unknown }) }
    }

    /// Reads nothing and makes nothing.
    pub(super) fn idle(code: &Definition) -> Self {
        Self::by_recipe(code, Recipe::default())
    }

    /// Decodes from the k `sources`, and compares the rest of `reads` with what they give.
    pub(super) fn comparing(
        code: &Definition,
        sources: &[usize],
        reads: Vec<Runs>,
        wanted: &[Runs],
    ) -> Self {
        let makes = Runs::pairwise(wanted, &reads, Runs::minus);
        let unknown = (0..code.total_shards).filter(|node| !sources.contains(node)).collect();
        Self { compares: true, ..Self::new(reads, makes, Method::Whole { unknown, patch: None }) }
    }

    /// What the reads of the ascending `nodes` add to the results. It may list other reads too,
    /// which must then be zeros.
    pub(super) fn share(&self, code: &Definition, nodes: &[usize]) -> Self {
        let is_given = |node: usize| nodes.binary_search(&node).is_ok();
        let method = match &self.method {
            Method::Recipe(recipe) => {
                return Self::by_recipe(code, recipe.share(|symbol| is_given(symbol.node)));
            }
            Method::Rows { unknown } => Method::Rows { unknown: unknown.clone() },
            Method::Whole { unknown, patch } => {
                Method::Whole { unknown: unknown.clone(), patch: patch.clone() }
            }
        };
        let is_patched = matches!(method, Method::Whole { patch: Some(_), .. });
        let reads = self.reads.iter().enumerate().map(|(node, rows)| {
            if is_patched || is_given(node) { rows.clone() } else { Runs::default() }
        });
        Self { rows: self.rows.clone(), ..Self::new(reads.collect(), self.makes.clone(), method) }
    }

    /// As `emit`, but adds the results to the outputs.
    pub(super) fn emit_adding(
        &self,
        code: &Definition,
        steps: &mut Steps<'_>,
        inputs: &Placement,
        outputs: &Placement,
    ) {
        if code.rows() == 1 && self.is_whole() {
            return steps.adding(|steps| self.emit(code, steps, inputs, outputs));
        }
        let aside = Placement::scratch(steps, &self.makes);
        self.emit(code, steps, inputs, &aside);
        for symbol in Runs::symbols(&self.makes) {
            steps.sum(outputs.row(symbol), [outputs.row(symbol), aside.row(symbol)]);
        }
    }

    /// Reads the k `sources` whole, and makes the rest of what is `wanted`.
    pub fn decode(code: &Definition, sources: &[usize], wanted: &[Runs]) -> Self {
        let reads = Runs::all_rows(code, sources.iter().copied());
        let makes = Runs::pairwise(wanted, &reads, Runs::minus);
        let unknown = (0..code.total_shards).filter(|&node| reads[node].is_empty()).collect();
        Self::new(reads, makes, Method::Whole { unknown, patch: None })
    }

    /// As `decode`, from sources with `missing` rows.
    pub(super) fn patched(
        code: &Definition,
        patch: Patch,
        missing: &[Runs],
        wanted: &[Runs],
    ) -> Self {
        let present =
            |&node: &usize| missing[node].gaps(0..code.rows()).map(move |rows| (node, rows));
        let probes = patch.probes.iter().map(|probe| (probe.node, probe.row..probe.row + 1));
        let reads =
            Runs::by_shard(code.total_shards, patch.sources.iter().flat_map(present).chain(probes));
        let makes = Runs::pairwise(wanted, &reads, Runs::minus);
        let unknown = (0..code.total_shards).filter(|node| !patch.sources.contains(node)).collect();
        Self::new(reads, makes, Method::Whole { unknown, patch: Some(patch) })
    }

    /// Makes all the parity of a stripe whose data is zeros but for `reads`.
    pub(super) fn encode(code: &Definition, reads: Vec<Runs>) -> Self {
        let parity = code.data_shards..code.total_shards;
        let makes = Runs::all_rows(code, parity.clone());
        Self::new(reads, makes, Method::Whole { unknown: parity.collect(), patch: None })
    }

    pub fn is_whole(&self) -> bool {
        matches!(self.method, Method::Whole { .. })
    }

    /// The rows to read of each shard so as to have `wanted`.
    pub(super) fn reads_for(&self, wanted: &[Runs]) -> Vec<Runs> {
        let shards = self.reads.iter().zip(&self.makes).zip(wanted);
        shards.map(|((reads, makes), wanted)| reads.union(&wanted.minus(makes))).collect()
    }

    pub fn emit(
        &self,
        code: &Definition,
        steps: &mut Steps<'_>,
        inputs: &Placement,
        outputs: &Placement,
    ) {
        let (unknown, patch) = match &self.method {
            Method::Recipe(recipe) => {
                return recipe.emit(steps, |s| inputs.row(s), |s| outputs.row(s));
            }
            Method::Rows { unknown } => {
                return self.emit_rows(code, steps, self.rows.members(), unknown, inputs, outputs);
            }
            Method::Whole { unknown, patch } => (unknown, patch),
        };
        // A family's solver takes each shard in one buffer. Scattered ones are solved row by row
        // where they lie, or failing that go through scratch.
        let all = code.rows();
        let read = || self.reads.iter().enumerate().filter(|(_, rows)| !rows.is_empty());
        let is_plain =
            patch.is_none() && !self.compares && read().all(|(_, rows)| rows.len() == all);
        if is_plain && read().any(|(node, _)| inputs.whole(node, all).is_none()) {
            if code.ownership(0).is_none() {
                return self.emit_rows(code, steps, 0..all, unknown, inputs, outputs);
            }
            if let Some(recipe) = self.by_rows(code, unknown) {
                let made = Runs::of_symbols(code.total_shards, recipe.makes());
                for zero in Runs::symbols(&Runs::pairwise(&self.makes, &made, Runs::minus)) {
                    steps.sum(outputs.row(zero), []);
                }
                return recipe.emit(steps, |s| inputs.row(s), |s| outputs.row(s));
            }
        }
        let mut erasure = Erasure { known: Vec::new(), unknown: Vec::new() };
        let mut places: Vec<Option<Rows>> = vec![None; code.total_shards];
        for (node, read) in self.reads.iter().enumerate() {
            if unknown.binary_search(&node).is_ok() {
                let is_probed = !read.is_empty();
                let direct = outputs.whole(node, all).filter(|_| !is_probed);
                let place = || direct.unwrap_or_else(|| steps.scratch(all));
                places[node] = (is_probed || !self.makes[node].is_empty()).then(place);
                erasure.unknown.push(Unknown { node, rows: places[node] });
            } else if !read.is_empty() {
                let rows = inputs.whole(node, all).filter(|_| read.len() == all);
                let rows = rows.unwrap_or_else(|| gather(steps, inputs, node, read, all));
                places[node] = Some(rows);
                erasure.known.push(Known { node, rows });
            }
        }
        let place = |Symbol { node, row }: Symbol| places[node].expect("it takes part").at(row);
        code.solve(steps, &erasure);
        if let Some(Patch { gaps, probes, fill, .. }) = patch {
            let errors: Vec<Row> = probes.iter().map(|&probe| place(probe)).collect();
            probes
                .iter()
                .zip(&errors)
                .for_each(|(&probe, &row)| steps.sum(row, [row, inputs.row(probe)]));
            steps.apply(&gaps.iter().map(|&gap| place(gap)).collect::<Vec<Row>>(), fill, &errors);
            code.solve(steps, &erasure);
        }
        for &node in unknown.iter().filter(|_| self.compares) {
            for symbol in self.reads[node].members().map(|row| Symbol { node, row }) {
                steps.compare([place(symbol), inputs.row(symbol)]);
            }
        }
        for symbol in Runs::symbols(&self.makes).filter(|&s| place(s) != outputs.row(s)) {
            steps.sum(outputs.row(symbol), [place(symbol)]);
        }
    }

    /// A decode of whole shards as a recipe, unless that is large or has many ties.
    fn by_rows(&self, code: &Definition, unknown: &[usize]) -> Option<Recipe> {
        let supply = |Symbol { node, .. }: Symbol| match unknown.binary_search(&node) {
            Ok(_) => Supply::Missing,
            Err(_) if self.reads[node].is_empty() => Supply::Zero,
            Err(_) => Supply::Given,
        };
        let mut search = Search::new(code, &supply, unknown, Effort::Slight);
        let is_solved = code.rows() <= MAX_SCATTERED_ROWS
            && search.add((0..code.rows()).collect())
            && search.solver.open().next().is_none();
        is_solved.then(|| search.solver.finish(Runs::symbols(&self.makes)))
    }

    fn emit_rows(
        &self,
        code: &Definition,
        steps: &mut Steps<'_>,
        rows: impl Iterator<Item = usize>,
        unknown: &[usize],
        inputs: &Placement,
        outputs: &Placement,
    ) {
        let (mut checks, mut terms) = (GrsRow::default(), Vec::new());
        for row in rows {
            code.terms(row, &mut terms);
            for &Term { symbol, locator } in &terms {
                if unknown.binary_search(&symbol.node).is_ok() {
                    let is_made = self.makes[symbol.node].contains(row);
                    checks.unknown(locator, is_made.then(|| outputs.row(symbol)));
                } else if !self.reads[symbol.node].is_empty() {
                    checks.known(locator, inputs.row(symbol));
                }
            }
            checks.solve(steps);
        }
    }
}

/// Copies the rows `read` of a shard into `all` scratch rows, and zeros the others.
fn gather(steps: &mut Steps<'_>, inputs: &Placement, node: usize, read: &Runs, all: usize) -> Rows {
    let rows = steps.scratch(all);
    for row in 0..all {
        steps.sum(rows.at(row), read.contains(row).then(|| inputs.row(Symbol { node, row })));
    }
    rows
}
