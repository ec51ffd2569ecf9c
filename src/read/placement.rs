//! Where a routine finds the rows of each shard.

use std::ops::Range;

use super::runs::Runs;
use crate::code::checks::Symbol;
use crate::kernel::{Row, Rows, Steps};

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
    /// Working rows for the rows of each of `shards`.
    pub(super) fn scratch(steps: &mut Steps<'_>, shards: &[Runs]) -> Self {
        let mut placement = Self::default();
        for (node, rows) in shards.iter().enumerate() {
            placement.pack(node, rows, steps.scratch(rows.len()));
        }
        placement
    }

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

    /// The place of a shard whose `rows` rows are all in one.
    pub(super) fn whole(&self, node: usize, rows: usize) -> Option<Rows> {
        let piece = self.0[..self.after(Symbol { node, row: 0 })].last()?;
        (piece.node == node && piece.rows == (0..rows) && piece.first == 0).then_some(piece.place)
    }
}
