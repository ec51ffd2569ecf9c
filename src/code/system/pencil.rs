//! The unknowns of one digit, seen alone.

use super::operand::Operand;
use crate::code::digit::Digit;
use crate::field::{Element, Field, Matrix};

pub(super) const SOLVABLE: &str = "the local determinants are non-zero";

/// A digit with unknowns on it, and the values of it that are solved together.
pub(super) struct Axis {
    pub digit: Digit,
    pub values: Vec<usize>,
    pub unknowns: Vec<usize>,
}

/// The matrix polynomial F of degree q that annihilates the q unknowns of an axis.
///
/// Applied to consecutive checks it leaves q fewer, in which each symbol of another digit appears
/// multiplied by F(its point): invertibly, since all points differ.
pub(super) struct Pencil {
    field: Field,
    pub degree: usize,
    /// Gives the unknowns from the first q checks.
    pub solver: Matrix,
    /// The coefficients of F side by side, lowest first. The last is the identity.
    pub polynomial: Matrix,
}

impl Pencil {
    pub fn new(field: Field, unknown: &[Operand], axis: &Axis) -> Self {
        let (degree, height) = (axis.unknowns.len(), axis.values.len());
        let checks = |first: usize, count: usize| {
            Matrix::from_fn(field, count * height, degree * height, |i, j| {
                let [to, from] = [i, j].map(|at| axis.values[at % height]);
                unknown[axis.unknowns[j / height]].factor(field, first + i / height, to, from)
            })
        };
        let solver = checks(0, degree).inverse().expect(SOLVABLE);
        let lower = checks(degree, 1).times(&solver);
        let polynomial = Matrix::beside(&[lower, Matrix::identity(field, height)]);
        Self { field, degree, solver, polynomial }
    }

    /// F(`point`).
    pub fn at(&self, point: Element) -> Matrix {
        self.evaluate(&self.polynomial, point)
    }

    /// F(`point`)⁻¹.
    pub fn undo(&self, point: Element) -> Matrix {
        self.at(point).inverse().expect("all points differ")
    }

    /// What a vector that adds `point`^t times itself to check t adds to the unknowns.
    pub fn response(&self, point: Element) -> Matrix {
        self.evaluate(&self.solver, point)
    }

    fn evaluate(&self, coefficients: &Matrix, point: Element) -> Matrix {
        let height = self.polynomial.rows();
        coefficients.times(&Matrix::from_fn(self.field, coefficients.columns(), height, |i, j| {
            if i % height == j { self.field.pow(point, i / height) } else { 0 }
        }))
    }
}
