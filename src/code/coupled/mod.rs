//! The `coupled` family: nodes stand in columns of s, and several columns may share a digit.
//!
//! In each row one node of a column owns the digit's value. Each other node's symbol is coupled to
//! one of the owner's, and the coupled values are a Reed–Solomon codeword.

mod shape;

pub(super) use shape::Wishes;

use super::Definition;
use super::checks::{Ownership, RowOrder, Symbol};
use super::digit::Digit;
use super::erasure::Erasure;
use super::grs::Locator;
use super::solver::{Solver, Supply};
use super::system::{Operand, System, View};
use crate::field::{Element, Field, Matrix};
use crate::kernel::{Rows, Steps};

/// With more unknowns than this tied together, solving digit by digit takes fewer multiplications.
const MAX_TIED: usize = 32;
/// With more symbols than this, the steps are better emitted without being held first.
const MAX_HELD_SYMBOLS: usize = 1 << 20;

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
    /// Its column's number among those of that digit.
    column: usize,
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
        Place { position: column % self.digits, column: column / self.digits, owned }
    }

    pub fn ownership(&self, node: usize) -> Ownership {
        let Place { position, owned, .. } = self.place(node);
        Ownership { digit: Digit::at(position, self.radix), values: owned..owned + 1 }
    }

    /// The locator of a node's symbol at digit value `from` in the row at value `to`. The points
    /// are those of GF(2^8) in both fields.
    pub fn locator(&self, place: Place, to: usize, from: usize) -> Locator {
        let number = place.position * self.columns_per_digit() + place.column;
        let point = Field::Gf8.alpha(self.radix * number + (place.owned + from) % self.radix);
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

    /// The most rows that wait for each other. Two values of a digit do when each is owned by an
    /// unknown node in a column where the other is not.
    fn tied_rows(&self, erasure: &Erasure) -> usize {
        let mut owners = vec![0_u64; self.digits * self.radix];
        for place in erasure.unknown.iter().map(|unknown| self.place(unknown.node)) {
            owners[place.position * self.radix + place.owned] |= 1 << place.column;
        }
        let tied = |values: &[u64]| {
            let crosses = |a: &&u64| values.iter().any(|b| *a & !b != 0 && b & !*a != 0);
            values.iter().filter(crosses).count().max(1)
        };
        owners.chunks(self.radix).map(tied).product()
    }

    pub fn solve(&self, code: &Definition, steps: &mut Steps<'_>, erasure: &Erasure) {
        let tied = self.tied_rows(erasure);
        let is_large =
            self.rows() * self.nodes > MAX_HELD_SYMBOLS && self.radix <= System::MAX_RADIX;
        if is_large || (tied > 1 && tied * code.checks() > MAX_TIED) {
            let mut system = System::new(self.rows());
            let known = erasure.known.iter().map(|k| self.operand(k.node, Some(k.rows.into())));
            system.known.extend(known);
            let unknown =
                erasure.unknown.iter().map(|u| self.operand(u.node, u.rows.map(View::from)));
            system.unknown.extend(unknown);
            system.solve(steps);
        } else {
            solve_row_by_row(code, steps, erasure);
        }
    }
}

fn solve_row_by_row(code: &Definition, steps: &mut Steps<'_>, erasure: &Erasure) {
    let mut supplies = vec![Supply::Zero; code.total_shards];
    let mut places: Vec<Option<Rows>> = vec![None; code.total_shards];
    for known in &erasure.known {
        (supplies[known.node], places[known.node]) = (Supply::Given, Some(known.rows));
    }
    for unknown in &erasure.unknown {
        (supplies[unknown.node], places[unknown.node]) = (Supply::Missing, unknown.rows);
    }
    let supply = |symbol: Symbol| supplies[symbol.node];
    let (mut solver, mut rows) = (Solver::new(code, &supply), (0..code.rows()).collect());
    RowOrder::new(code, erasure.unknown.iter().map(|unknown| unknown.node)).sort(&mut rows);
    rows.into_iter().for_each(|row| solver.add_row(row));
    assert!(solver.open().next().is_none(), "the local determinants are non-zero");

    let wanted = erasure.unknown.iter().filter(|unknown| unknown.rows.is_some());
    let wanted = wanted.flat_map(|u| (0..code.rows()).map(|row| Symbol { node: u.node, row }));
    let place = |Symbol { node, row }: Symbol| places[node].expect("it is known or wanted").at(row);
    // Where most shards are zeros, so are some of the results.
    for symbol in wanted.clone().filter(|&symbol| solver.is_zero(symbol)) {
        steps.sum(place(symbol), []);
    }
    solver.finish(wanted).emit(steps, place, place);
}
