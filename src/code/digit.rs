//! Row numbers as digits.

use std::ops::Range;

/// One digit of a row number in a mixed radix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Digit {
    /// The distance between rows that differ by one in this digit.
    pub stride: usize,
    pub radix: usize,
}

impl Digit {
    /// A digit that is zero in every row.
    pub const NONE: Self = Self { stride: 1, radix: 1 };

    /// Digit number `position` in base `radix`, counted from the least significant.
    pub fn at(position: usize, radix: usize) -> Self {
        Self { stride: radix.pow(position as u32), radix }
    }

    pub fn of(self, row: usize) -> usize {
        row / self.stride % self.radix
    }

    /// `row` with this digit set to `value`.
    pub fn set(self, row: usize, value: usize) -> usize {
        row - self.of(row) * self.stride + value * self.stride
    }

    /// `row` with this digit increased by `step`, cyclically.
    pub fn turn(self, row: usize, step: usize) -> usize {
        self.set(row, (self.of(row) + step) % self.radix)
    }

    /// The row that has `value` in this digit, and the digits of `others` around it.
    pub fn insert(self, others: usize, value: usize) -> usize {
        (others / self.stride * self.radix + value) * self.stride + others % self.stride
    }

    /// The runs of rows below `rows` that have `value` in this digit.
    pub fn runs(self, value: usize, rows: usize) -> impl Iterator<Item = Range<usize>> {
        let starts = (value * self.stride..rows).step_by(self.stride * self.radix);
        starts.map(move |start| start..start + self.stride)
    }
}
