//! The compiled form of linear steps on rows.

use std::ops::Range;

use super::Kernel;

/// The most rows that one pass keeps in registers.
pub(super) const MAX_TARGETS: usize = 4;
/// The region of a routine's own working rows.
pub(super) const SCRATCH: usize = 0;

/// One row of a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    pub(super) region: u32,
    pub(super) index: u32,
}

/// Consecutive rows of a region.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rows(pub(super) Row);

impl Rows {
    pub fn at(self, index: usize) -> Row {
        Row { region: self.0.region, index: self.0.index + index as u32 }
    }
}

/// One slice of every row of a caller's buffer.
pub(super) struct Region {
    pub buffer: usize,
    pub rows: usize,
    pub slice: usize,
    pub used: bool,
    pub written: bool,
}

impl Region {
    /// Notes that a step has one of its rows.
    pub fn admit(&mut self, row: Row, written: bool) {
        assert!((row.index as usize) < self.rows);
        (self.used, self.written) = (true, self.written || written);
    }
}

/// One source's factors in GF(2^8), for each target of a step.
pub(super) type Column = [u8; MAX_TARGETS];

/// A source, and where the tables of its column start.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub row: Row,
    pub tables: u32,
}

/// Sets each target to the sum of the terms. With no targets, it compares its two terms.
///
/// That says it all, and narrow rows are computed so. For wide rows, the runs, the extras and the
/// check describe a way to the same sums with fewer multiplications.
#[derive(Clone)]
pub(super) struct Step {
    pub terms: Range<u32>,
    /// A factor in GF(2^16) is high · y + low. This many terms come first and have the high bytes,
    /// so their sums are multiplied by y before the others are added.
    pub high: u32,
    pub targets: [Row; MAX_TARGETS],
    pub target_count: u8,
    /// They divide the terms before the extras.
    pub runs: Range<u32>,
    /// For each target in turn, the factor of one of the last terms that adds to it alone, or zero.
    pub extras: Column,
    /// If present, the runs add to the last target without multiplying. It then gets these multiples
    /// of the other targets, before the extras.
    pub check: Option<[u8; MAX_TARGETS - 1]>,
}

impl Step {
    pub fn targets(&self) -> &[Row] {
        &self.targets[..self.target_count.into()]
    }
}

/// Consecutive terms: single ones, then pairs with equal columns, then pairs in which the second
/// column is `ratio` times the first. A pair is added up first, and multiplied as one term.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub singles: u32,
    pub equal_pairs: u32,
    pub scaled_pairs: u32,
    pub ratio: u8,
    /// In a step with a check, what the last target is multiplied by after this run.
    pub scale: u8,
    /// Whether the high terms end here.
    pub ends_high: bool,
}

/// Only [`Steps`](super::Steps) builds one, and it upholds what the runner relies on: rows lie in
/// their regions, targets lie in regions marked as written, terms have all their tables, and the
/// runs and extras of a step take exactly its terms.
pub(super) struct Program {
    pub kernel: Kernel,
    pub regions: Vec<Region>,
    pub steps: Vec<Step>,
    pub terms: Vec<Term>,
    pub runs: Vec<Run>,
    pub tables: Vec<u64>,
}

impl Program {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.steps[..])
            + size_of_val(&self.terms[..])
            + size_of_val(&self.runs[..])
            + size_of_val(&self.tables[..])
    }

    pub fn terms_of(&self, step: &Step) -> &[Term] {
        &self.terms[step.terms.start as usize..step.terms.end as usize]
    }
}
