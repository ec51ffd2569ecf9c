//! How the layers above describe their work.

use super::algebra::{Algebra, Source};
use super::program::{Column, MAX_TARGETS, Program, Region, Row, Rows, Run, SCRATCH, Step, Term};
use super::{ByteMap, Kernel};
use crate::field::{Element, Field, Matrix};

/// With more targets than this, a search for proportional columns costs more than it saves.
const MAX_PAIRED_TARGETS: usize = 2 * MAX_TARGETS;
/// A program with fewer terms than this has too few tables to share.
const SHARE_FROM_TERMS: usize = 64;
const SHARED_COLUMNS: usize = 2048;

/// Collects a routine's steps, in order.
pub(crate) struct Steps<'a> {
    program: Program,
    field: Field,
    algebra: Algebra,
    /// Whether products are added to their targets.
    is_adding: bool,
    /// Rows have most of their columns in common. These are the last ones seen, by their hash.
    shared: Vec<Shared>,
    /// When the program outgrows `limit` bytes, it is handed to `spill` and emptied.
    limit: usize,
    spill: &'a mut dyn FnMut(&Program),
}

/// A column that has its tables. No term has a column of zeros, so that marks a free entry.
#[derive(Clone, Copy, Default)]
struct Shared {
    column: Column,
    tables: u32,
}

impl<'a> Steps<'a> {
    pub(super) fn new(
        kernel: Kernel,
        field: Field,
        limit: usize,
        spill: &'a mut dyn FnMut(&Program),
    ) -> Self {
        let mut regions = Vec::with_capacity(32);
        regions.push(Region { buffer: usize::MAX, rows: 0, slice: 0, used: true, written: true });
        let (steps, terms, runs, tables) = Default::default();
        let program = Program { kernel, regions, steps, terms, runs, tables };
        let (algebra, shared) = Default::default();
        Self { program, field, algebra, is_adding: false, shared, limit, spill }
    }

    /// The steps since the last spill.
    pub(super) fn into_program(self) -> Program {
        self.program
    }

    pub fn field(&self) -> Field {
        self.field
    }

    /// A buffer of `rows` rows, each as wide as the routine runs.
    pub fn buffer(&mut self, buffer: usize, rows: usize) -> Rows {
        self.slice(buffer, rows, 0)
    }

    /// Slice number `slice` of a buffer whose rows are wider than the routine runs. Bytes past the
    /// end of a row read as zeros, and writes to them are dropped. Name each slice only once.
    pub fn slice(&mut self, buffer: usize, rows: usize, slice: usize) -> Rows {
        let region = self.program.regions.len() as u32;
        self.program.regions.push(Region { buffer, rows, slice, used: false, written: false });
        Rows(Row { region, index: 0 })
    }

    /// Working rows, with arbitrary contents until they are written.
    pub fn scratch(&mut self, rows: usize) -> Rows {
        let scratch = &mut self.program.regions[SCRATCH];
        let index = scratch.rows as u32;
        scratch.rows += rows;
        Rows(Row { region: SCRATCH as u32, index })
    }

    /// `target` = the sum of `sources`, among which it may be.
    pub fn sum(&mut self, target: Row, sources: impl IntoIterator<Item = Row>) {
        self.algebra.low.extend(sources.into_iter().map(|row| Source::new(row, [1, 0, 0, 0])));
        self.close(&[target], [1, 0, 0, 0], false);
    }

    pub fn copy(&mut self, target: Rows, source: Rows, rows: usize) {
        (0..rows).for_each(|row| self.sum(target.at(row), [source.at(row)]));
    }

    /// Makes the routine report a mismatch unless the two rows are equal.
    pub fn compare(&mut self, rows: [Row; 2]) {
        self.algebra.low.extend(rows.map(|row| Source::new(row, [1, 0, 0, 0])));
        self.close(&[], [0; MAX_TARGETS], false);
    }

    /// Makes the products of `emit` add to their targets, which must not be their sources.
    pub fn adding(&mut self, emit: impl FnOnce(&mut Self)) {
        self.is_adding = true;
        emit(self);
        self.is_adding = false;
    }

    /// `targets` = `matrix` · `sources`. Only a sole target may also be a source.
    pub fn apply(&mut self, targets: &[Row], matrix: &Matrix, sources: &[Row]) {
        self.dot(targets, sources, |target, source| matrix[target][source]);
    }

    /// As `apply`, with the matrix given by `factor(target, source)`.
    pub fn dot(
        &mut self,
        targets: &[Row],
        sources: &[Row],
        factor: impl Fn(usize, usize) -> Element,
    ) {
        self.dot_with_check(targets, sources, factor, |_| 1);
    }

    /// As `dot`, for targets that have `weight(target)` in a parity check whose sources have few
    /// different weights. That can spare one target its multiplications; it never changes a result.
    pub fn dot_with_check(
        &mut self,
        targets: &[Row],
        sources: &[Row],
        factor: impl Fn(usize, usize) -> Element,
        weight: impl Fn(usize) -> Element,
    ) {
        let mut first = 0;
        // Passes of equal size, since one with few targets loads much for its multiplications.
        for passes in (1..=targets.len().div_ceil(MAX_TARGETS)).rev() {
            let count = (targets.len() - first).div_ceil(passes);
            self.algebra.low.reserve(sources.len());
            for (source, &row) in sources.iter().enumerate() {
                let (mut high, mut low) = (0, 0);
                for m in 0..count {
                    let factor = u32::from(factor(first + m, source));
                    high |= (factor >> 8) << (8 * m);
                    low |= (factor & 0xFF) << (8 * m);
                }
                self.algebra.add(row, high.to_le_bytes(), low.to_le_bytes());
            }
            for (m, &row) in targets[first..][..count].iter().enumerate().filter(|_| self.is_adding)
            {
                self.algebra.add(row, [0; MAX_TARGETS], (1_u32 << (8 * m)).to_le_bytes());
            }
            let mut weights = [0; MAX_TARGETS];
            for (m, entry) in weights.iter_mut().enumerate().take(count) {
                *entry = u8::try_from(weight(first + m)).unwrap_or(0);
            }
            self.close(&targets[first..][..count], weights, targets.len() <= MAX_PAIRED_TARGETS);
            first += count;
        }
    }

    /// As `dot`, with any linear map of bytes in the place of each factor.
    pub fn dot_maps(
        &mut self,
        targets: &[Row],
        sources: &[Row],
        map: impl Fn(usize, usize) -> ByteMap,
    ) {
        assert!(!self.is_adding);
        for (first, targets) in (0..).step_by(MAX_TARGETS).zip(targets.chunks(MAX_TARGETS)) {
            let program = &mut self.program;
            let (first_term, first_run) = (program.terms.len() as u32, program.runs.len() as u32);
            for (source, &row) in sources.iter().enumerate() {
                let maps = (first..first + targets.len()).map(|target| map(target, source));
                if maps.clone().any(|map| map != ByteMap::default()) {
                    program.regions[row.region as usize].admit(row, false);
                    program.terms.push(Term { row, tables: program.tables.len() as u32 });
                    maps.for_each(|map| program.kernel.tabulate(map, &mut program.tables));
                }
            }
            let singles = program.terms.len() as u32 - first_term;
            let (equal_pairs, scaled_pairs, ends_high) = (0, 0, false);
            program.runs.push(Run {
                singles,
                equal_pairs,
                scaled_pairs,
                ratio: 0,
                scale: 1,
                ends_high,
            });
            let step = Step {
                terms: first_term..first_term + singles,
                high: 0,
                targets: [Row { region: 0, index: 0 }; MAX_TARGETS],
                target_count: targets.len() as u8,
                runs: first_run..first_run + 1,
                extras: [0; MAX_TARGETS],
                check: None,
            };
            self.push(step, targets);
        }
    }

    /// Makes a step of the sources that the algebra has been given.
    fn close(&mut self, targets: &[Row], weights: Column, find_pairs: bool) {
        let Self { program, algebra, shared, .. } = self;
        let (first_term, first_run) = (program.terms.len() as u32, program.runs.len() as u32);
        let shortcuts = algebra.arrange(targets.len(), weights, find_pairs, &mut program.runs);
        if shared.is_empty() && program.terms.len() >= SHARE_FROM_TERMS {
            shared.resize(SHARED_COLUMNS, Shared::default());
        }
        let (high, factors) = (algebra.high.len() as u32, program.kernel.tables());
        let words = factors.len() / 256;
        program.terms.reserve(algebra.high.len() + algebra.low.len());
        for Source { row, column, .. } in algebra.high.drain(..).chain(algebra.low.drain(..)) {
            let hash = u32::from_le_bytes(column).wrapping_mul(0x9E37_79B1) >> 16;
            let mut unshared = Shared::default();
            let entry = shared.get_mut(hash as usize % SHARED_COLUMNS).unwrap_or(&mut unshared);
            if entry.column != column {
                *entry = Shared { column, tables: program.tables.len() as u32 };
                for factor in column.map(usize::from) {
                    match &factors[factor * words..][..words] {
                        &[word] => program.tables.push(word),
                        table => program.tables.extend_from_slice(table),
                    }
                }
            }
            program.regions[row.region as usize].admit(row, false);
            program.terms.push(Term { row, tables: entry.tables });
        }
        let step = Step {
            terms: first_term..program.terms.len() as u32,
            high,
            targets: [Row { region: 0, index: 0 }; MAX_TARGETS],
            target_count: targets.len() as u8,
            runs: first_run..program.runs.len() as u32,
            extras: shortcuts.extras,
            check: shortcuts.check,
        };
        self.push(step, targets);
    }

    fn push(&mut self, mut step: Step, targets: &[Row]) {
        let Self { program, shared, .. } = self;
        for (slot, &row) in step.targets.iter_mut().zip(targets) {
            program.regions[row.region as usize].admit(row, true);
            *slot = row;
        }
        program.steps.push(step);
        if program.bytes() > self.limit {
            (self.spill)(program);
            program.steps.clear();
            program.terms.clear();
            program.runs.clear();
            program.tables.clear();
            shared.clear();
        }
    }
}
