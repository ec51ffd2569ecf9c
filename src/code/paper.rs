//! The `paper` family: concatenations of Ye and Barg's C^(0)_{h,d}, each moved to a set of nodes.

use super::digit::Digit;
use super::erasure::Erasure;
use super::grs::Locator;
use crate::field::Field;
use crate::kernel::Steps;

/// One part of a [`Paper`](crate::Family::Paper) code: a set of shards that it repairs at the
/// cut-set bound, and the number of helpers that this takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    lost: Vec<usize>,
    helpers: usize,
    /// s = d + 1 − k, at least 2.
    radix: usize,
    /// Which of this part's rows a row of the code lies in.
    digit: Digit,
}

/// A part's rows are the paper's set A: tuples with one entry below s per lost node, of which at
/// most one is s − 1. They are numbered with the first entry varying fastest.
impl Part {
    /// The shards, in ascending order.
    #[must_use]
    pub fn lost(&self) -> &[usize] {
        &self.lost
    }

    /// The number of helpers.
    #[must_use]
    pub fn helpers(&self) -> usize {
        self.helpers
    }

    pub(crate) fn radix(&self) -> usize {
        self.radix
    }

    pub(crate) fn digit(&self) -> Digit {
        self.digit
    }

    /// How many tuples of `len` entries there are, if one entry may still be s − 1 or if none may.
    fn count(radix: usize, len: usize, top_allowed: bool) -> usize {
        let below = (radix - 1).pow(len as u32);
        if top_allowed { below + len * (below / (radix - 1)) } else { below }
    }

    /// The number of a tuple.
    pub(crate) fn rank(&self, tuple: &[usize]) -> usize {
        let (mut rank, mut top_allowed) = (0, true);
        for (position, &entry) in tuple.iter().enumerate().rev() {
            rank += entry * Self::count(self.radix, position, top_allowed);
            top_allowed &= entry < self.radix - 1;
        }
        rank
    }

    /// Calls `visit` with each lost node and its entry in tuple number `rank`.
    fn unrank(&self, mut rank: usize, mut visit: impl FnMut(usize, usize)) {
        let mut top_allowed = true;
        for (position, &node) in self.lost.iter().enumerate().rev() {
            let count = Self::count(self.radix, position, top_allowed);
            let entry = rank / count;
            rank %= count;
            top_allowed &= entry < self.radix - 1;
            visit(node, entry);
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Paper {
    nodes: usize,
    data_nodes: usize,
    pub parts: Vec<Part>,
    /// The largest s among the parts.
    pub radix: usize,
    pub rows: usize,
}

impl Paper {
    /// The code with no parts, which has one row.
    pub fn new(nodes: usize, data_nodes: usize) -> Self {
        Self { nodes, data_nodes, parts: Vec::new(), radix: 1, rows: 1 }
    }

    /// The paper's ⊙. `lost` is sorted, and the caller has checked the row count.
    pub fn concatenate(&mut self, lost: Vec<usize>, helpers: usize) {
        let radix = helpers + 1 - self.data_nodes;
        let digit = Digit { stride: self.rows, radix: Part::count(radix, lost.len(), true) };
        self.parts.push(Part { lost, helpers, radix, digit });
        self.radix = self.radix.max(radix);
        self.rows *= digit.radix;
    }

    /// Every node's λ(i, f(i, x)), where f sums the node's entries over all parts.
    pub fn locate(&self, field: Field, row: usize, locators: &mut Vec<Locator>) {
        // The points hold the sums until the last loop.
        locators.clear();
        locators.resize(self.nodes, Locator::at(0));
        for part in &self.parts {
            part.unrank(part.digit.of(row), |node, entry| locators[node].point += entry as u16);
        }
        for (node, locator) in locators.iter_mut().enumerate() {
            let label = usize::from(locator.point) % self.radix;
            locator.point = field.alpha(self.radix * node + label);
        }
    }

    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        let field = steps.field();
        erasure.solve_by_rows(steps, self.rows, |row, locators| self.locate(field, row, locators));
    }
}

/// Every set of `size` nodes below `nodes`, in the order of the paper's bijection g.
pub(crate) fn every_set(nodes: usize, size: usize) -> impl Iterator<Item = Vec<usize>> {
    std::iter::successors(Some((0..size).collect()), move |set: &Vec<usize>| {
        let next = |at: usize| set.get(at + 1).copied().unwrap_or(nodes);
        let at = (0..size).find(|&at| set[at] + 1 < next(at))?;
        Some((0..at).chain([set[at] + 1]).chain(set[at + 1..].iter().copied()).collect())
    })
}
