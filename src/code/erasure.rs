//! What every family can do: find erased shards from the others.

use super::grs::{GrsRow, Locator};
use crate::kernel::{Rows, Steps};

/// An erasure pattern, with the rows of each shard. It has as many unknown shards as the code has
/// parity shards. A shard in neither list is all zeros.
pub(crate) struct Erasure {
    pub known: Vec<Known>,
    pub unknown: Vec<Unknown>,
}

#[derive(Clone, Copy)]
pub(crate) struct Known {
    pub node: usize,
    pub rows: Rows,
}

pub(crate) struct Unknown {
    pub node: usize,
    /// Where to put it, if it is wanted.
    pub rows: Option<Rows>,
}

impl Erasure {
    /// Solves a code in which each row is a Reed–Solomon codeword of its own. `locate` gives every
    /// node's locator in a row.
    pub fn solve_by_rows(
        &self,
        steps: &mut Steps<'_>,
        rows: usize,
        locate: impl Fn(usize, &mut Vec<Locator>),
    ) {
        let (mut checks, mut locators) = (GrsRow::default(), Vec::new());
        for row in 0..rows {
            locate(row, &mut locators);
            for Known { node, rows } in &self.known {
                checks.known(locators[*node], rows.at(row));
            }
            for Unknown { node, rows } in &self.unknown {
                checks.unknown(locators[*node], rows.map(|rows| rows.at(row)));
            }
            checks.solve(steps);
        }
    }
}
