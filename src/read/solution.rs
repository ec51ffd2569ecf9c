//! A way to make some rows of a stripe from others.

use std::ops::Range;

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
        unknown: Vec<usize>,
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
        Self { reads, makes, method: Method::Whole { unknown } }
    }

    /// Makes all the parity of a stripe whose data is zeros but for `reads`.
    pub(super) fn encode(code: &Definition, reads: Vec<Runs>) -> Self {
        let parity = code.data_shards..code.total_shards;
        let makes = Runs::all_rows(code, parity.clone());
        Self { reads, makes, method: Method::Whole { unknown: parity.collect() } }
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
        let unknown = match &self.method {
            Method::Recipe(recipe) => {
                return recipe.emit(steps, |s| inputs.row(s), |s| outputs.row(s));
            }
            Method::Whole { unknown } => unknown,
        };
        // A family's solver takes each shard in one buffer, so scattered ones go through scratch.
        let all = code.rows();
        let mut erasure = Erasure { known: Vec::new(), unknown: Vec::new() };
        for (node, read) in self.reads.iter().enumerate().filter(|(_, read)| !read.is_empty()) {
            let rows = inputs.whole(node, all).unwrap_or_else(|| {
                let rows = steps.scratch(all);
                for row in 0..all {
                    steps.sum(
                        rows.at(row),
                        read.contains(row).then(|| inputs.row(Symbol { node, row })),
                    );
                }
                rows
            });
            erasure.known.push(Known { node, rows });
        }
        for &node in unknown {
            let place = || outputs.whole(node, all).unwrap_or_else(|| steps.scratch(all));
            erasure
                .unknown
                .push(Unknown { node, rows: (!self.makes[node].is_empty()).then(place) });
        }
        code.solve(steps, &erasure);
        for &Unknown { node, rows } in &erasure.unknown {
            if let Some(rows) = rows.filter(|_| outputs.whole(node, all).is_none()) {
                for row in self.makes[node].members() {
                    steps.sum(outputs.row(Symbol { node, row }), [rows.at(row)]);
                }
            }
        }
    }
}

/// Where a routine finds the rows of each shard.
#[derive(Default)]
pub(crate) struct Placement(Vec<Piece>);

/// Consecutive rows of a shard, which are in `place` from its row `first` on.
struct Piece {
    node: usize,
    rows: Range<usize>,
    place: Rows,
    first: usize,
}

impl Placement {
    pub fn add(&mut self, node: usize, rows: Range<usize>, place: Rows, first: usize) {
        let at = self.after(Symbol { node, row: rows.start });
        self.0.insert(at, Piece { node, rows, place, first });
    }

    /// Places the `rows` of a shard end to end.
    pub fn pack(&mut self, node: usize, rows: &Runs, place: Rows) {
        let mut first = 0;
        for run in rows.ranges() {
            self.add(node, run.clone(), place, first);
            first += run.len();
        }
    }

    fn after(&self, Symbol { node, row }: Symbol) -> usize {
        self.0.partition_point(|piece| (piece.node, piece.rows.start) <= (node, row))
    }

    pub fn row(&self, symbol: Symbol) -> Row {
        let Piece { node, rows, place, first } = &self.0[self.after(symbol) - 1];
        assert!(*node == symbol.node && rows.contains(&symbol.row), "every symbol is placed");
        place.at(first + symbol.row - rows.start)
    }

    fn whole(&self, node: usize, rows: usize) -> Option<Rows> {
        let piece = self.0[..self.after(Symbol { node, row: 0 })].last()?;
        (piece.node == node && piece.rows == (0..rows) && piece.first == 0).then_some(piece.place)
    }
}
