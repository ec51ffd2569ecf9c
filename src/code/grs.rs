//! Erasure decoding of one row that is a generalized Reed–Solomon codeword.

use crate::field::Element;
use crate::kernel::{Row, Steps};

/// The checks Σ weight · point^t · symbol = 0 of one row, with as many t as there are unknowns.
/// All points must differ.
#[derive(Default)]
pub(crate) struct GrsRow {
    known: Vec<Locator>,
    sources: Vec<Row>,
    wanted: Vec<Locator>,
    targets: Vec<Row>,
    unknown_points: Vec<Element>,
}

/// A symbol's part in the checks.
#[derive(Clone, Copy)]
pub(crate) struct Locator {
    pub point: Element,
    pub weight: Element,
}

impl Locator {
    pub fn at(point: Element) -> Self {
        Self { point, weight: 1 }
    }
}

impl GrsRow {
    pub fn known(&mut self, locator: Locator, row: Row) {
        self.known.push(locator);
        self.sources.push(row);
    }

    /// An erased symbol, and where to put it if it is wanted.
    pub fn unknown(&mut self, locator: Locator, row: Option<Row>) {
        self.unknown_points.push(locator.point);
        if let Some(row) = row {
            self.wanted.push(locator);
            self.targets.push(row);
        }
    }

    /// Emits the step that finds the wanted symbols, and starts over for the next row.
    ///
    /// By Lagrange, the factor from known i to unknown p is Π (λ_i − λ_q) / (λ_p − λ_q) over the
    /// other unknowns q. Both products are folded into the weights first.
    pub fn solve(&mut self, steps: &mut Steps<'_>) {
        let field = steps.field();
        for locator in self.known.iter_mut().chain(&mut self.wanted) {
            let gaps = self.unknown_points.iter().map(|point| point ^ locator.point);
            locator.weight = field.mul(locator.weight, field.product(gaps.filter(|&gap| gap != 0)));
        }
        steps.dot_dense(&self.targets, &self.sources, |target, source| {
            let (wanted, known) = (self.wanted[target], self.known[source]);
            field.div(known.weight, field.mul(wanted.weight, wanted.point ^ known.point))
        });
        self.known.clear();
        self.sources.clear();
        self.wanted.clear();
        self.targets.clear();
        self.unknown_points.clear();
    }
}
