//! The `diagonal` family: node i is labelled by digit i mod g of the row number.

use super::digit::Digit;
use super::erasure::Erasure;
use super::grs::Locator;
use crate::field::Field;
use crate::kernel::Steps;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Diagonal {
    pub nodes: usize,
    /// s: the base of the row numbers.
    pub radix: usize,
    /// g.
    pub digits: usize,
}

impl Diagonal {
    pub fn rows(&self) -> usize {
        self.radix.pow(self.digits as u32)
    }

    pub fn digit(&self, node: usize) -> Digit {
        Digit::at(node % self.digits, self.radix)
    }

    /// Whether two nodes share a digit.
    pub fn are_twins(&self, a: usize, b: usize) -> bool {
        a % self.digits == b % self.digits
    }

    /// λ(i, f(i, x)) = α^(s·i + f(i, x)).
    pub fn locator(&self, field: Field, node: usize, row: usize) -> Locator {
        Locator::at(field.alpha(self.radix * node + self.digit(node).of(row)))
    }

    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        let field = steps.field();
        erasure.solve_by_rows(steps, self.rows(), |row, locators| {
            locators.clear();
            locators.extend((0..self.nodes).map(|node| self.locator(field, node, row)));
        });
    }
}
