//! A way to make some rows of a stripe from others.

use super::patch::Patch;
use super::placement::Placement;
use super::runs::Runs;
use crate::code::Definition;
use crate::code::checks::Symbol;
use crate::code::erasure::{Erasure, Known, Unknown};
use crate::code::solver::Recipe;
use crate::kernel::{Row, Rows, Steps};

pub(crate) struct Solution {
    /// The rows of each shard that it takes.
    pub reads: Vec<Runs>,
    /// The rows of each shard that it gives.
    pub makes: Vec<Runs>,
    method: Method,
}

enum Method {
    Recipe(Recipe),
    /// The family's own solver, on whole shards. Rows that are not read are zeros.
    Whole {
        /// Ascending.
        unknown: Vec<usize>,
        patch: Option<Patch>,
    },
}

impl Solution {
    pub(super) fn by_recipe(code: &Definition, recipe: Recipe) -> Self {
        Self {
            reads: Runs::of_symbols(code.total_shards, recipe.reads()),
            makes: Runs::of_symbols(code.total_shards, recipe.makes()),
            method: Method::Recipe(recipe),
        }
    }

    /// Reads the k `sources` whole, and makes the rest of what is `wanted`.
    pub fn decode(code: &Definition, sources: &[usize], wanted: &[Runs]) -> Self {
        let reads = Runs::all_rows(code, sources.iter().copied());
        let makes = wanted.iter().zip(&reads).map(|(wanted, read)| wanted.minus(read)).collect();
        let unknown = (0..code.total_shards).filter(|&node| reads[node].is_empty()).collect();
        Self { reads, makes, method: Method::Whole { unknown, patch: None } }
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
        let makes = wanted.iter().zip(&reads).map(|(wanted, read)| wanted.minus(read)).collect();
        let unknown = (0..code.total_shards).filter(|node| !patch.sources.contains(node)).collect();
        Self { reads, makes, method: Method::Whole { unknown, patch: Some(patch) } }
    }

    /// Makes all the parity of a stripe whose data is zeros but for `reads`.
    pub(super) fn encode(code: &Definition, reads: Vec<Runs>) -> Self {
        let parity = code.data_shards..code.total_shards;
        let makes = Runs::all_rows(code, parity.clone());
        Self { reads, makes, method: Method::Whole { unknown: parity.collect(), patch: None } }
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
            Method::Whole { unknown, patch } => (unknown, patch),
        };
        // A family's solver takes each shard in one buffer, so scattered ones go through scratch.
        let all = code.rows();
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
        for symbol in Runs::symbols(&self.makes).filter(|&s| place(s) != outputs.row(s)) {
            steps.sum(outputs.row(symbol), [place(symbol)]);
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
