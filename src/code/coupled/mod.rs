//! The `coupled` family: nodes stand in columns of s, and several columns may share a digit.
//!
//! In each row one node of a column owns the digit's value. Each other node's symbol is coupled to
//! one of the owner's, and the coupled values are a Reed–Solomon codeword.

mod shape;

pub(super) use shape::Wishes;

use super::checks::Ownership;
use super::digit::Digit;
use super::erasure::Erasure;
use super::grs::Locator;
use super::rowwise::{self, Layout, Seat};
use super::system::{Operand, System, View};
use crate::field::{Element, Field, Matrix, logs};
use crate::kernel::Steps;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Coupled {
    pub nodes: usize,
    /// s: the base of the row numbers, and the places in a column.
    pub radix: usize,
    /// g.
    pub digits: usize,
    pub field: Field,
}

/// Where a node stands.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    /// The position of its digit.
    position: usize,
    /// Its column's number, q.
    number: usize,
    owned: usize,
}

impl Coupled {
    pub fn rows(&self) -> usize {
        self.radix.pow(self.digits as u32)
    }

    fn columns(&self) -> usize {
        self.nodes.div_ceil(self.radix)
    }

    /// P.
    fn columns_per_digit(&self) -> usize {
        self.columns().div_ceil(self.digits)
    }

    /// Counted from the last node, so that parity owns the last values and encoding goes in order.
    pub fn place(&self, node: usize) -> Place {
        let (back, columns) = (self.nodes - 1 - node, self.columns());
        let (column, owned) = (back % columns, self.radix - 1 - back / columns);
        let position = column % self.digits;
        Place {
            position,
            number: position * self.columns_per_digit() + column / self.digits,
            owned,
        }
    }

    pub fn ownership(&self, node: usize) -> Ownership {
        let Place { position, owned, .. } = self.place(node);
        Ownership { digit: Digit::at(position, self.radix), values: owned..owned + 1 }
    }

    /// The locator of a node's symbol at digit value `from` in the row at value `to`. The points
    /// are those of GF(2^8) in both fields.
    #[inline]
    pub fn locator(&self, place: Place, to: usize, from: usize) -> Locator {
        let sum = place.owned + from;
        let turn = if sum < self.radix { sum } else { sum - self.radix };
        let point = Element::from(logs::power(self.radix * place.number + turn));
        let weight = match to == place.owned {
            true if from > to => shape::coupling(self.radix, self.field),
            owns => Element::from(owns || from == to),
        };
        Locator { point, weight }
    }

    fn operand(&self, node: usize, view: Option<View>) -> Operand {
        let (place, radix) = (self.place(node), self.radix);
        let weight = |to: usize, from: usize| self.locator(place, to, from).weight;
        Operand {
            digit: Digit::at(place.position, radix),
            points: (0..radix).map(|value| self.locator(place, value, value).point).collect(),
            mixer: Matrix::from_fn(self.field, radix, radix, weight),
            view,
        }
    }

    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        if !rowwise::solve(self, steps, erasure) {
            let mut system = System::new(self.rows());
            let known = erasure.known.iter().map(|k| self.operand(k.node, Some(k.rows.into())));
            system.known.extend(known);
            let unknown =
                erasure.unknown.iter().map(|u| self.operand(u.node, u.rows.map(View::from)));
            system.unknown.extend(unknown);
            system.solve(steps);
        }
    }
}

impl Layout for Coupled {
    fn radix(&self) -> usize {
        self.radix
    }

    fn digits(&self) -> usize {
        self.digits
    }

    fn seat(&self, node: usize) -> Seat<impl Fn(usize, usize) -> Locator> {
        let place = self.place(node);
        let locator = move |to: usize, from: usize| self.locator(place, to, from);
        Seat { position: place.position, owned: place.owned..place.owned + 1, locator }
    }
}
