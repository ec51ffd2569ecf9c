//! The `rs` family: the code of `reed-solomon-erasure`, Backblaze and klauspost.
//!
//! Their systematic Vandermonde matrix says that shard i is the value at i of one polynomial of
//! degree below k. The checks of such a code have the weights 1 / Π (i − j) over all j ≠ i.

use super::erasure::Erasure;
use super::grs::Locator;
use crate::field::{Element, Field};
use crate::kernel::Steps;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Rs {
    pub nodes: usize,
}

impl Rs {
    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        let field = steps.field();
        erasure.solve_by_rows(steps, 1, |_, locators| {
            *locators = (0..self.nodes).map(|node| self.locator(field, node)).collect();
        });
    }

    fn locator(&self, field: Field, node: usize) -> Locator {
        let gaps = (0..self.nodes).filter(|&other| other != node).map(|other| other ^ node);
        let product = field.product(gaps.map(|gap| gap as Element));
        Locator { point: node as Element, weight: field.div(1, product) }
    }
}
