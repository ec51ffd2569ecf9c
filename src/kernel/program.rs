//! The compiled form of linear steps on rows.

use std::ops::Range;

use super::Kernel;

/// The most rows that one step keeps in registers.
pub(crate) const MAX_TARGETS: usize = 4;
/// The region of a routine's own working rows.
pub(super) const SCRATCH: usize = 0;

/// One row of a region.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Row {
    pub(super) region: u32,
    pub(super) index: u32,
}

/// Consecutive rows of a region.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rows(pub(super) Row);

impl Rows {
    #[inline]
    pub fn at(self, index: usize) -> Row {
        Row { region: self.0.region, index: self.0.index.wrapping_add(index as u32) }
    }

    /// The same rows, numbered so that the row that was `from` is `to`.
    #[inline]
    pub fn renumbered(self, from: usize, to: usize) -> Self {
        Self(self.at(from.wrapping_sub(to)))
    }
}

/// One slice of every row of a caller's buffer.
#[derive(Clone, Copy)]
pub(super) struct Region {
    pub buffer: u32,
    pub rows: u32,
    pub slice: u32,
    pub used: bool,
    pub written: bool,
}

/// One source's factors in GF(2^8), for each target of a step.
pub(crate) type Column = [u8; MAX_TARGETS];

/// A source, and the word at which the tables of its column start.
#[derive(Clone, Copy, Default)]
pub(super) struct Term {
    pub row: Row,
    pub tables: u32,
}

/// Sets each target to a sum of multiples of the terms: first those of the runs, then the extras.
/// With no targets, it compares its two terms.
#[derive(Clone)]
pub(super) struct Step {
    pub terms: Range<u32>,
    /// A factor in GF(2^16) is high · y + low. This many terms come first and have the high bytes,
    /// so their sums are multiplied by y before the others are added.
    pub high: u32,
    pub targets: [Row; MAX_TARGETS],
    pub target_count: u8,
    /// Whether a target is also a source, so that no column may be computed twice.
    pub is_in_place: bool,
    pub runs: Range<u32>,
    /// For each target in turn, the factor of one of the last terms that adds to it alone, or zero.
    pub extras: Column,
    /// If present, the runs add to the last target without multiplying, and have no table for it.
    /// It then gets these multiples of the other targets, before the extras.
    pub check: Option<[u8; MAX_TARGETS - 1]>,
}

impl Step {
    #[inline]
    pub fn targets(&self) -> &[Row] {
        &self.targets[..self.target_count.into()]
    }
}

/// Consecutive terms: single ones, then pairs with equal columns, then pairs in which the second
/// column is `ratio` times the first. A pair is added up first, and takes its first term's tables.
#[derive(Clone, Copy, Default)]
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

/// Only [`Steps`](super::Steps) builds one, and it asserts what the runner relies on: rows lie in
/// their regions, targets lie in regions marked as written, terms have all their tables, and the
/// runs and extras of a step take exactly its terms. The terms and runs of a step follow those of
/// the step before.
#[derive(Clone)]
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
        size_of_val(&self.regions[..])
            + size_of_val(&self.steps[..])
            + size_of_val(&self.terms[..])
            + size_of_val(&self.runs[..])
            + size_of_val(&self.tables[..])
    }

    pub fn terms_of(&self, step: &Step) -> &[Term] {
        &self.terms[step.terms.start as usize..step.terms.end as usize]
    }

    /// Drops all but the regions.
    pub fn clear_steps(&mut self) {
        self.steps.clear();
        self.terms.clear();
        self.runs.clear();
        self.tables.clear();
    }
}
