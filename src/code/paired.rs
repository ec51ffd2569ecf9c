//! The `paired` family: two nodes share each digit of the row number.
//!
//! Node i adds R_b · D_i^t along its digit to check t, where b is its side, D_i is the diagonal
//! matrix of its points, and R_b = I + β · owned_b · 1ᵀ is its side's mixer.

use std::ops::Range;

use super::checks::Ownership;
use super::digit::Digit;
use super::erasure::Erasure;
use super::grs::Locator;
use super::rowwise::{self, Layout, Seat};
use super::system::{Operand, System, View};
use crate::field::{Element, Field, Matrix, logs};
use crate::kernel::Steps;

const BETA: Element = 2;

/// The largest s for which the determinants of a pair are non-zero.
pub(crate) const MAX_RADIX: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Paired {
    pub nodes: usize,
    /// s: the base of the row numbers.
    pub radix: usize,
}

impl Paired {
    pub fn digits(&self) -> usize {
        self.nodes.div_ceil(2)
    }

    pub fn rows(&self) -> usize {
        self.radix.pow(self.digits() as u32)
    }

    /// The position of a node's digit.
    pub fn position(&self, node: usize) -> usize {
        node % self.digits()
    }

    pub fn side(&self, node: usize) -> usize {
        node / self.digits()
    }

    pub fn digit(&self, node: usize) -> Digit {
        Digit::at(self.position(node), self.radix)
    }

    pub fn are_partners(&self, a: usize, b: usize) -> bool {
        self.position(a) == self.position(b)
    }

    /// Side 1 owns the last digit value, and side 0 the rest.
    pub fn owns(&self, side: usize, value: usize) -> bool {
        usize::from(value == self.radix - 1) == side
    }

    pub fn ownership(&self, node: usize) -> Ownership {
        Ownership { digit: self.digit(node), values: self.owned(self.side(node)) }
    }

    fn owned(&self, side: usize) -> Range<usize> {
        let last = self.radix - 1;
        if side == 1 { last..self.radix } else { 0..last }
    }

    /// The locator of a node's symbol at digit value `from` in the row at value `to`.
    pub fn locator(&self, field: Field, node: usize, to: usize, from: usize) -> Locator {
        Locator {
            point: self.point(field, node, from),
            weight: self.weight(self.side(node), to, from),
        }
    }

    fn weight(&self, side: usize, to: usize, from: usize) -> Element {
        Element::from(to == from) ^ if self.owns(side, to) { BETA } else { 0 }
    }

    /// λ(i, v) = α^(s(2a + b) + v).
    pub fn point(&self, field: Field, node: usize, value: usize) -> Element {
        field.alpha(self.exponent(self.position(node), self.side(node), value))
    }

    fn exponent(&self, position: usize, side: usize, value: usize) -> usize {
        self.radix * (2 * position + side) + value
    }

    pub fn mixer(&self, field: Field, side: usize) -> Matrix {
        Matrix::from_fn(field, self.radix, self.radix, |to, from| self.weight(side, to, from))
    }

    /// A node as it stands in the parity checks.
    pub fn operand(&self, field: Field, node: usize, view: Option<View>) -> Operand {
        Operand {
            digit: self.digit(node),
            points: (0..self.radix).map(|value| self.point(field, node, value)).collect(),
            mixer: self.mixer(field, self.side(node)),
            view,
        }
    }

    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        let field = steps.field();
        if field == Field::Gf8 && rowwise::solve(self, steps, erasure) {
            return;
        }
        let mut system = System::new(self.rows());
        for known in &erasure.known {
            system.known.push(self.operand(field, known.node, Some(known.rows.into())));
        }
        for unknown in &erasure.unknown {
            system.unknown.push(self.operand(field, unknown.node, unknown.rows.map(View::from)));
        }
        system.solve(steps);
    }

    /// Removes nodes from the end of `nodes` until `keep` are left, but never one of the first
    /// `fixed`. Solving is cheapest when no two absent nodes are partners, so it avoids that.
    pub fn thin_out(&self, nodes: &mut Vec<usize>, fixed: usize, keep: usize) {
        while nodes.len() > keep {
            let has_partner = |node: usize| {
                let partner = (node + self.digits()) % (2 * self.digits());
                partner >= self.nodes || nodes.contains(&partner)
            };
            let spare = (fixed..nodes.len()).rev().find(|&at| has_partner(nodes[at]));
            nodes.remove(spare.unwrap_or(nodes.len() - 1));
        }
    }
}

impl Layout for Paired {
    fn radix(&self) -> usize {
        self.radix
    }

    fn digits(&self) -> usize {
        self.digits()
    }

    fn seat(&self, node: usize) -> Seat<impl Fn(usize, usize) -> Locator> {
        let (position, side) = (self.position(node), self.side(node));
        let locator = move |to: usize, from: usize| Locator {
            point: logs::power(self.exponent(position, side, from)).into(),
            weight: self.weight(side, to, from),
        };
        Seat { position, owned: self.owned(side), locator }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether operands with these mixers and points can be solved for from as many checks.
    fn solvable(field: Field, operands: &[(Matrix, Vec<Element>)]) -> bool {
        let s = operands[0].1.len();
        let side = s * operands.len();
        let matrix = Matrix::from_fn(field, side, side, |i, j| {
            let (mixer, points) = &operands[j / s];
            field.mul(mixer[i % s][j % s], field.pow(points[j % s], i / s))
        });
        matrix.inverse().is_some()
    }

    /// The determinants of one pair, which every other pair's are multiples of.
    fn local_conditions_hold(field: Field, radix: usize) -> bool {
        let pair = Paired { nodes: 2, radix };
        let node = |side| (pair.mixer(field, side), pair.operand(field, side, None).points);
        let repairs = |side: usize, sigma: usize| {
            let mixed = node(1 - side).0.inverse().unwrap().times(&node(side).0);
            let weights = |u: usize| Matrix::diagonal(field, radix, |v| field.alpha(2 * u * v));
            let mut operands: Vec<_> =
                (0..sigma).map(|u| (weights(u).times(&mixed), node(side).1)).collect();
            let with_partner_helping = solvable(field, &operands);
            operands.push((Matrix::identity(field, radix), node(1 - side).1));
            let no_zero = (0..radix).all(|v| !mixed[v].contains(&0));
            with_partner_helping && solvable(field, &operands) && no_zero
        };
        solvable(field, &[node(0), node(1)])
            && (1..=radix).all(|sigma| repairs(0, sigma) && repairs(1, sigma))
    }

    #[test]
    fn the_local_determinants_are_not_zero() {
        for radix in 2..=MAX_RADIX {
            assert!(local_conditions_hold(Field::Gf8, radix), "s = {radix}");
            assert!(local_conditions_hold(Field::Gf16, radix), "s = {radix}");
        }
        assert!(!local_conditions_hold(Field::Gf8, MAX_RADIX + 1));
    }
}
