//! How the layers above describe their work.

use std::cell::Cell;

use super::algebra::Algebra;
use super::lanes::{Kind, Lanes, Tables};
use super::program::{Column, MAX_TARGETS, Program, Region, Row, Rows, SCRATCH};
use super::shards::FEW_SHARDS;
use super::{ByteMap, Kernel};
use crate::field::{Element, Field, Matrix};

/// With more targets than this, a search for proportional columns costs more than it saves.
const MAX_PAIRED_TARGETS: usize = 2 * MAX_TARGETS;
const SHARED_COLUMNS: usize = 2048;
/// A thread keeps the memory of a program up to this size, to build the next one in.
const MAX_SPARE_BYTES: usize = 1 << 20;

/// Collects a routine's steps, in order.
pub(crate) struct Steps<'a> {
    draft: Box<Draft>,
    field: Field,
    /// The kernel's tables of all factors.
    products: &'static [u64],
    /// Whether products are added to their targets.
    is_adding: bool,
    /// When the program outgrows `limit` bytes, it is handed to `spill` and emptied.
    limit: usize,
    has_spilled: bool,
    spill: &'a mut dyn FnMut(&Program),
}

/// A program in the making, and the memory that this takes.
struct Draft {
    program: Program,
    algebra: Algebra,
    /// Those of the algebra, and those that the caller fills.
    lanes: Lanes,
    open_lanes: Lanes,
    /// Rows have most of their columns in common. These are the last ones seen, by their hash.
    shared: Box<[Shared; SHARED_COLUMNS]>,
    /// Counts the times that the tables were dropped.
    epoch: u64,
}

/// A column that has tables for its first `count` factors.
#[derive(Clone, Copy, Default)]
struct Shared {
    epoch: u64,
    column: Column,
    count: u8,
    tables: Tables,
}

/// A row to set, and the `extra` source that adds to it alone, unless its `factor` is zero.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub row: Row,
    pub factor: u8,
    pub extra: Row,
}

impl From<Row> for Target {
    #[inline]
    fn from(row: Row) -> Self {
        Self { row, factor: 0, extra: row }
    }
}

thread_local! {
    static SPARE: Cell<Option<Box<Draft>>> = const { Cell::new(None) };
}

impl<'a> Steps<'a> {
    pub(super) fn new(
        kernel: Kernel,
        field: Field,
        limit: usize,
        spill: &'a mut dyn FnMut(&Program),
    ) -> Self {
        let mut draft = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(|| {
            let (regions, steps, terms, runs, tables, algebra, lanes, open_lanes) =
                Default::default();
            let program = Program { kernel, regions, steps, terms, runs, tables };
            let shared = Box::new([Shared::default(); SHARED_COLUMNS]);
            Box::new(Draft { program, algebra, lanes, open_lanes, shared, epoch: 0 })
        });
        let scratch = Region { buffer: u32::MAX, rows: 0, slice: 0, used: true, written: true };
        draft.program.kernel = kernel;
        draft.program.regions.clear();
        draft.program.regions.push(scratch);
        draft.program.clear_steps();
        draft.open_lanes.close();
        draft.epoch += 1;
        Self {
            draft,
            field,
            products: kernel.tables(),
            is_adding: false,
            limit,
            has_spilled: false,
            spill,
        }
    }

    pub(super) fn has_spilled(&self) -> bool {
        self.has_spilled
    }

    /// Lends `work` the steps since the last spill.
    pub(super) fn finish<R>(self, work: impl FnOnce(&Program) -> R) -> R {
        let outcome = work(&self.draft.program);
        if !self.has_spilled && self.draft.program.bytes() <= MAX_SPARE_BYTES {
            let _ = SPARE.try_with(|spare| spare.set(Some(self.draft)));
        }
        outcome
    }

    pub fn field(&self) -> Field {
        self.field
    }

    /// A buffer of `rows` rows, each as wide as the routine runs.
    #[inline]
    pub fn buffer(&mut self, buffer: usize, rows: usize) -> Rows {
        self.slice(buffer, rows, 0)
    }

    /// As `buffer`, for a routine whose buffers are all whole shards of one call. Such a routine
    /// starts quicker.
    #[inline]
    pub fn shard(&mut self, buffer: usize, rows: usize) -> Rows {
        let regions = &mut self.draft.program.regions;
        if regions.len() <= FEW_SHARDS.min(buffer + 1) {
            let blank =
                Region { buffer: 0, rows: narrow(rows), slice: 0, used: false, written: false };
            let unnamed = regions.len() as u32 - 1..FEW_SHARDS.min(buffer + 1) as u32;
            regions.extend(unnamed.map(|buffer| Region { buffer, ..blank }));
        }
        match buffer < FEW_SHARDS {
            true => Rows(Row { region: buffer as u32 + 1, index: 0 }),
            false => self.buffer(buffer, rows),
        }
    }

    /// Slice number `slice` of a buffer whose rows are wider than the routine runs. Bytes past the
    /// end of a row read as zeros, and writes to them are dropped. Name each slice only once.
    #[inline]
    pub fn slice(&mut self, buffer: usize, rows: usize, slice: usize) -> Rows {
        let regions = &mut self.draft.program.regions;
        let [buffer, rows, slice, region] = [buffer, rows, slice, regions.len()].map(narrow);
        regions.push(Region { buffer, rows, slice, used: false, written: false });
        Rows(Row { region, index: 0 })
    }

    /// Working rows, with arbitrary contents until they are written.
    pub fn scratch(&mut self, rows: usize) -> Rows {
        let scratch = &mut self.draft.program.regions[SCRATCH];
        let index = scratch.rows;
        scratch.rows = narrow(index as usize + rows);
        Rows(Row { region: SCRATCH as u32, index })
    }

    /// `target` = the sum of `sources`, among which it may be.
    pub fn sum(&mut self, target: Row, sources: impl IntoIterator<Item = Row>) {
        self.add_up(&[target], sources, Some([1, 0, 0, 0]));
    }

    pub fn copy(&mut self, target: Rows, source: Rows, rows: usize) {
        (0..rows).for_each(|row| self.sum(target.at(row), [source.at(row)]));
    }

    /// Makes the routine report a mismatch unless the two rows are equal.
    pub fn compare(&mut self, rows: [Row; 2]) {
        self.add_up(&[], rows, None);
    }

    fn add_up(
        &mut self,
        targets: &[Row],
        sources: impl IntoIterator<Item = Row>,
        check: Option<Column>,
    ) {
        let lanes = &mut self.draft.lanes;
        let lane = lanes.lane(Kind::PLAIN);
        sources.into_iter().for_each(|row| lanes.add(lane, row, Tables::default()));
        self.close(targets, check);
    }

    /// Makes the products of `emit` add to their targets, which must not be their sources.
    pub fn adding(&mut self, emit: impl FnOnce(&mut Self)) {
        self.is_adding = true;
        emit(self);
        self.is_adding = false;
    }

    /// `targets` = `matrix` · `sources`. A target may also be a source only if there are at most
    /// [`MAX_TARGETS`].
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

    /// As `dot`, and quicker to prepare, for a matrix that is unlikely to have proportional columns.
    pub fn dot_dense(
        &mut self,
        targets: &[Row],
        sources: &[Row],
        factor: impl Fn(usize, usize) -> Element,
    ) {
        self.multiply(targets, sources, factor, |_| 1, false);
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
        self.multiply(targets, sources, factor, weight, targets.len() <= MAX_PAIRED_TARGETS);
    }

    fn multiply(
        &mut self,
        targets: &[Row],
        sources: &[Row],
        factor: impl Fn(usize, usize) -> Element,
        weight: impl Fn(usize) -> Element,
        finds_pairs: bool,
    ) {
        for batch in batches(targets.len()) {
            let Draft { algebra, lanes, .. } = &mut *self.draft;
            for (source, &row) in sources.iter().enumerate() {
                let (mut high, mut low) = (0, 0);
                for (m, target) in batch.clone().enumerate() {
                    let factor = u32::from(factor(target, source));
                    high |= (factor >> 8) << (8 * m);
                    low |= (factor & 0xFF) << (8 * m);
                }
                algebra.add(lanes, row, high.to_le_bytes(), low.to_le_bytes());
            }
            let mut weights = [0; MAX_TARGETS];
            for (m, target) in batch.clone().enumerate() {
                weights[m] = u8::try_from(weight(target)).unwrap_or(0);
                if self.is_adding {
                    let unit = (1_u32 << (8 * m)).to_le_bytes();
                    algebra.add(lanes, targets[target], [0; MAX_TARGETS], unit);
                }
            }
            self.arrange(&targets[batch], weights, finds_pairs);
        }
    }

    /// Makes a step of the sources that the algebra has been given.
    fn arrange(&mut self, targets: &[Row], weights: Column, finds_pairs: bool) {
        let Draft { program, algebra, lanes, shared, epoch, .. } = &mut *self.draft;
        if finds_pairs && targets.len() > 1 {
            algebra.pair_up(&weights[..targets.len()]);
        }
        let has_check = algebra.try_check(&weights[..targets.len()]);
        let count = (targets.len() - usize::from(has_check)) as u8;
        algebra.deal(lanes, |column| {
            let hash = u32::from_le_bytes(column).wrapping_mul(0x9E37_79B1) >> 16;
            let entry = &mut shared[hash as usize % SHARED_COLUMNS];
            if entry.epoch != *epoch || entry.column != column || entry.count < count {
                let tables =
                    program.tabulate(self.products, column[..count.into()].iter().copied());
                *entry = Shared { epoch: *epoch, column, count, tables };
            }
            entry.tables
        });
        self.close(targets, has_check.then_some(weights));
    }

    /// As `dot`, with any linear map of bytes in the place of each factor.
    pub fn dot_maps(
        &mut self,
        targets: &[Row],
        sources: &[Row],
        map: impl Fn(usize, usize) -> ByteMap,
    ) {
        assert!(!self.is_adding);
        for batch in batches(targets.len()) {
            let Draft { program, lanes, .. } = &mut *self.draft;
            let lane = lanes.lane(Kind::PLAIN);
            for (source, &row) in sources.iter().enumerate() {
                let maps = batch.clone().map(|target| map(target, source));
                if maps.clone().any(|map| map != ByteMap::default()) {
                    lanes.add(lane, row, Tables(program.tables.len() as u32));
                    maps.for_each(|map| program.kernel.tabulate(map, &mut program.tables));
                }
            }
            self.close(&targets[batch], None);
        }
    }

    fn close(&mut self, targets: &[Row], check: Option<Column>) {
        let Draft { program, lanes, .. } = &mut *self.draft;
        program.assemble(targets, lanes, check, self.products.len() / 256);
        lanes.close();
        self.make_room();
    }

    /// Prepares a column of factors, one for each target, for a source in the [`lanes`](Self::lanes).
    #[inline]
    pub fn tabulate(&mut self, factors: impl Iterator<Item = u8>) -> Tables {
        self.draft.program.tabulate(self.products, factors)
    }

    /// The sources of the next [`step`](Self::step).
    #[inline]
    pub fn lanes(&mut self) -> &mut Lanes {
        &mut self.draft.open_lanes
    }

    /// Sets `count` targets to the sums in the lanes, for a caller that knows the shortcuts. With a
    /// `check` there are at most [`MAX_TARGETS`], they have those weights in it, and the last needs
    /// no tables. With more than that, none may be a source.
    #[inline]
    pub fn step(&mut self, count: usize, check: Option<Column>, target: impl Fn(usize) -> Target) {
        let (Draft { program, open_lanes: lanes, .. }, words) =
            (&mut *self.draft, self.products.len() / 256);
        assert!(count > 0);
        for batch in batches(count) {
            let mut rows = [Row::default(); MAX_TARGETS];
            for (at, number) in batch.clone().enumerate() {
                let Target { row, mut factor, mut extra } = target(number);
                if self.is_adding {
                    assert!(factor == 0);
                    (factor, extra) = (1, row);
                }
                lanes.set_extra(at, factor, extra);
                rows[at] = row;
            }
            match batch.start {
                0 => program.assemble(&rows[..batch.len()], lanes, check, words),
                _ => program.assemble_more(&rows[..batch.len()], lanes, words),
            }
        }
    }

    /// Spills the program if it has grown too large. Every method that makes steps ends with this,
    /// but for `step`.
    #[inline]
    pub fn make_room(&mut self) {
        let Draft { program, epoch, .. } = &mut *self.draft;
        if program.bytes() > self.limit {
            (self.spill)(program);
            program.clear_steps();
            (*epoch, self.has_spilled) = (*epoch + 1, true);
        }
    }

    /// A number that changes with each spill.
    #[inline]
    pub fn spills(&self) -> u64 {
        self.draft.epoch
    }
}

/// Cuts a number of targets into steps. They are of equal size, since a step with few targets loads
/// much for its multiplications.
#[inline]
fn batches(targets: usize) -> impl Iterator<Item = std::ops::Range<usize>> + Clone {
    let (mut first, count) = (0, targets.div_ceil(MAX_TARGETS));
    let (least, longer) = match count {
        0 | 1 => (targets, 0),
        _ => ((targets as u32 / count as u32) as usize, (targets as u32 % count as u32) as usize),
    };
    (0..count).map(move |number| {
        let start = first;
        first += least + usize::from(number < longer);
        start..first
    })
}

#[inline]
fn narrow(number: usize) -> u32 {
    u32::try_from(number).expect("a code has fewer rows and buffers")
}
