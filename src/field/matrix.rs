//! Small dense matrices.

use std::ops::{Index, IndexMut};

use super::{Element, Field};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Matrix {
    field: Field,
    rows: usize,
    columns: usize,
    entries: Vec<Element>,
}

impl Matrix {
    pub fn from_fn(
        field: Field,
        rows: usize,
        columns: usize,
        entry: impl Fn(usize, usize) -> Element,
    ) -> Self {
        let mut entries = Vec::with_capacity(rows * columns);
        (0..rows).for_each(|row| entries.extend((0..columns).map(|column| entry(row, column))));
        Self { field, rows, columns, entries }
    }

    pub fn diagonal(field: Field, side: usize, entry: impl Fn(usize) -> Element) -> Self {
        Self::from_fn(field, side, side, |row, column| if row == column { entry(row) } else { 0 })
    }

    pub fn identity(field: Field, side: usize) -> Self {
        Self::diagonal(field, side, |_| 1)
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The submatrix of the given rows and columns, in their order.
    pub fn select(&self, rows: &[usize], columns: &[usize]) -> Self {
        Self::from_fn(self.field, rows.len(), columns.len(), |i, j| self[rows[i]][columns[j]])
    }

    /// The matrices side by side.
    pub fn beside(parts: &[Self]) -> Self {
        let (field, rows) = (parts[0].field, parts[0].rows);
        let columns: usize = parts.iter().map(Self::columns).sum();
        let mut entries = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            parts.iter().for_each(|part| entries.extend_from_slice(&part[row]));
        }
        Self { field, rows, columns, entries }
    }

    pub fn times(&self, right: &Self) -> Self {
        let mut product = Self::from_fn(self.field, self.rows, right.columns, |_, _| 0);
        for row in 0..self.rows {
            for (inner, &factor) in self[row].iter().enumerate() {
                add_multiple(self.field, &mut product[row], factor, &right[inner]);
            }
        }
        product
    }

    /// The columns that are independent of those before them.
    pub fn independent_columns(mut self) -> Vec<usize> {
        let mut found = Vec::new();
        for column in 0..self.columns {
            let Some(row) = (0..self.rows).find(|&row| self[row][column] != 0) else { continue };
            let pivot = self[row].to_vec();
            for row in 0..self.rows {
                let factor = self.field.div(self[row][column], pivot[column]);
                add_multiple(self.field, &mut self[row], factor, &pivot);
            }
            found.push(column);
        }
        found
    }

    /// The inverse of a square matrix, unless it is singular.
    pub fn inverse(&self) -> Option<Self> {
        // In place: each column, once cleared, takes that of the identity.
        let (field, side, mut work) = (self.field, self.rows, self.clone());
        let (mut pivot, mut swaps) = (vec![0; side], Vec::new());
        for column in 0..side {
            let found = (column..side).find(|&row| work[row][column] != 0)?;
            if found != column {
                (0..side).for_each(|at| work.entries.swap(found * side + at, column * side + at));
                swaps.push([found, column]);
            }
            let lead = std::mem::replace(&mut work[column][column], 1);
            pivot.fill(0);
            add_multiple(field, &mut pivot, field.div(1, lead), &work[column]);
            for row in (0..side).filter(|&row| row != column) {
                let factor = std::mem::take(&mut work[row][column]);
                add_multiple(field, &mut work[row], factor, &pivot);
            }
            work[column].copy_from_slice(&pivot);
        }
        for [a, b] in swaps.into_iter().rev() {
            (0..side).for_each(|row| work[row].swap(a, b));
        }
        Some(work)
    }
}

/// `target` += `factor` · `source`.
#[inline]
pub(crate) fn add_multiple(
    field: Field,
    target: &mut [Element],
    factor: Element,
    source: &[Element],
) {
    let pairs = target.iter_mut().zip(source);
    match field {
        _ if factor == 0 => {}
        Field::Gf8 => pairs.for_each(|(entry, &x)| *entry ^= Field::Gf8.mul(factor, x)),
        Field::Gf16 => pairs.for_each(|(entry, &x)| *entry ^= Field::Gf16.mul(factor, x)),
    }
}

impl Index<usize> for Matrix {
    type Output = [Element];

    #[inline]
    fn index(&self, row: usize) -> &[Element] {
        &self.entries[row * self.columns..][..self.columns]
    }
}

impl IndexMut<usize> for Matrix {
    #[inline]
    fn index_mut(&mut self, row: usize) -> &mut [Element] {
        &mut self.entries[row * self.columns..][..self.columns]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inverts_with_pivoting_and_reports_singular_matrices() {
        for field in [Field::Gf8, Field::Gf16] {
            let entry = |i: usize, j: usize| if i == j { 0 } else { field.alpha(i * j + i) };
            let matrix = Matrix::from_fn(field, 6, 6, entry);
            assert_eq!(matrix.times(&matrix.inverse().unwrap()), Matrix::identity(field, 6));
            assert_eq!(matrix.select(&[0, 1, 0], &[1, 2, 3]).inverse(), None);
        }
    }
}
