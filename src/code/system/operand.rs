//! A shard, or a part of one, as it stands in the parity checks.

use crate::code::digit::Digit;
use crate::field::{Element, Field, Matrix};
use crate::kernel::{Row, Rows};

/// Where an operand's rows are: in `rows`, at those that have `value` in `digit`.
#[derive(Clone, Copy)]
pub(crate) struct View {
    pub rows: Rows,
    pub digit: Digit,
    pub value: usize,
}

impl View {
    pub(super) fn at(self, row: usize) -> Row {
        self.rows.at(self.digit.insert(row, self.value))
    }
}

impl From<Rows> for View {
    fn from(rows: Rows) -> Self {
        Self { rows, digit: Digit::NONE, value: 0 }
    }
}

/// A vector of rows that adds `mixer` · diag(`points`)^t along `digit` to check t.
pub(crate) struct Operand {
    pub digit: Digit,
    pub points: Vec<Element>,
    pub mixer: Matrix,
    /// Absent for an unknown that is not wanted.
    pub view: Option<View>,
}

impl Operand {
    /// An operand that adds `weight` · `point`^t in every row.
    pub fn scalar(field: Field, point: Element, weight: Element, view: Option<View>) -> Self {
        let mixer = Matrix::diagonal(field, 1, |_| weight);
        Self { digit: Digit::NONE, points: vec![point], mixer, view }
    }

    /// What the symbol at digit value `from` adds to check `t` of the row at value `to`.
    pub(super) fn factor(&self, field: Field, t: usize, to: usize, from: usize) -> Element {
        field.mul(self.mixer[to][from], field.pow(self.points[from], t))
    }

    /// How many of its symbols enter a row, on average and rounded up.
    pub(super) fn terms(&self) -> usize {
        let weights = (0..self.digit.radix).flat_map(|to| &self.mixer[to]);
        weights.filter(|&&weight| weight != 0).count().div_ceil(self.digit.radix)
    }

    /// Whether the symbol at digit value `from` enters any other row.
    pub(super) fn is_shared(&self, from: usize) -> bool {
        (0..self.digit.radix).any(|to| to != from && self.mixer[to][from] != 0)
    }
}
