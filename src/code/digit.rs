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

/// The values of a digit, in groups that can be solved one after another.
pub(crate) struct Groups {
    /// In the order of their solution.
    values: Vec<usize>,
    /// For each value, a bit for itself and for each that it waits for, however indirectly.
    reach: Vec<u128>,
}

impl Groups {
    /// `needs` has a word for each value, with a bit for each value that its rows need.
    pub fn new(needs: Vec<u128>) -> Self {
        let mut reach = needs;
        for via in 0..reach.len() {
            reach[via] |= 1 << via;
            let (bit, further) = (1 << via, reach[via]);
            reach.iter_mut().for_each(|set| *set |= if *set & bit != 0 { further } else { 0 });
        }
        let mut values: Vec<usize> = (0..reach.len()).collect();
        values.sort_unstable_by_key(|&value| rank(&reach, value));
        Self { values, reach }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[usize]> {
        self.values.chunk_by(|&a, &b| self.are_tied(a, b))
    }

    /// Whether two values are in one group.
    pub fn are_tied(&self, a: usize, b: usize) -> bool {
        self.reach[a] == self.reach[b]
    }

    /// Whether `a` comes before `b`.
    pub fn precedes(&self, a: usize, b: usize) -> bool {
        rank(&self.reach, a) < rank(&self.reach, b)
    }
}

fn rank(reach: &[u128], value: usize) -> (u32, u128, usize) {
    (reach[value].count_ones(), reach[value], value)
}
