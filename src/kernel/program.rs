//! Linear steps on rows, and their compiled form.

use rustc_hash::FxHashMap;

use super::Kernel;
use super::vector::{Task, Vector};
use crate::field::{Element, Field, Matrix, byte_map};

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
pub(crate) struct Rows(Row);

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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    /// The target is the sum of the sources.
    Sum,
    /// Each target is a linear combination of the sources.
    Dot,
    /// The two sources should be equal.
    Compare,
}

/// A step's rows are the next `sources` and `targets` of the program's lists.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub operation: Operation,
    pub sources: u32,
    pub targets: u8,
    /// Bit m is set if no later step touches target m.
    pub settled: u8,
}

#[derive(Clone, Copy)]
pub(super) struct Term {
    pub row: Row,
    /// Where its factors' tables start.
    pub tables: u32,
    /// A row to prefetch meanwhile. A region number past the last means that region, further
    /// along by the pass's lead.
    pub ahead: Row,
}

impl Term {
    /// With nothing to fetch, a term names the row that it is reading anyway.
    fn new(row: Row, tables: u32) -> Self {
        Self { row, tables, ahead: row }
    }
}

/// Compiled steps. Only [`Steps`] builds one, and it upholds what the runner relies on: rows lie
/// in their regions, targets lie in regions marked as written, and terms have all their tables.
pub(super) struct Program {
    pub kernel: Kernel,
    pub field: Field,
    pub regions: Vec<Region>,
    pub steps: Vec<Step>,
    pub terms: Vec<Term>,
    pub targets: Vec<Row>,
    pub tables: Vec<u64>,
}

impl Program {
    pub fn bytes(&self) -> usize {
        size_of_val(&self.steps[..])
            + size_of_val(&self.terms[..])
            + size_of_val(&self.targets[..])
            + size_of_val(&self.tables[..])
    }
}

/// One source's factors for the targets of a step. Rows share most of theirs, so each distinct
/// column gets its tables once.
type Column = [Element; MAX_TARGETS];

/// Collects a routine's steps, in order.
pub(crate) struct Steps<'a> {
    program: Program,
    /// By the number of targets, less one.
    columns: [FxHashMap<u64, u32>; MAX_TARGETS],
    /// When the program outgrows `limit` bytes, it is handed to `spill` and emptied.
    limit: usize,
    spill: &'a mut dyn FnMut(&Program),
}

impl<'a> Steps<'a> {
    pub(super) fn new(
        kernel: Kernel,
        field: Field,
        limit: usize,
        spill: &'a mut dyn FnMut(&Program),
    ) -> Self {
        let program = Program {
            kernel,
            field,
            regions: vec![Region {
                buffer: usize::MAX,
                rows: 0,
                slice: 0,
                used: true,
                written: true,
            }],
            steps: Vec::new(),
            terms: Vec::new(),
            targets: Vec::new(),
            tables: Vec::new(),
        };
        Self { program, columns: Default::default(), limit, spill }
    }

    /// The steps since the last spill.
    pub(super) fn into_program(self) -> Program {
        self.program
    }

    pub fn field(&self) -> Field {
        self.program.field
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
        let start = self.program.terms.len();
        self.program.terms.extend(sources.into_iter().map(|row| Term::new(row, 0)));
        self.close(Operation::Sum, start, &[target]);
    }

    pub fn copy(&mut self, target: Rows, source: Rows, rows: usize) {
        (0..rows).for_each(|row| self.sum(target.at(row), [source.at(row)]));
    }

    /// Makes the routine report a mismatch unless the two rows are equal.
    pub fn compare(&mut self, rows: [Row; 2]) {
        let start = self.program.terms.len();
        self.program.terms.extend(rows.map(|row| Term::new(row, 0)));
        self.close(Operation::Compare, start, &[]);
    }

    /// `targets` = `matrix` · `sources`. No target may be a source.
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
        for (pass, targets) in targets.chunks(MAX_TARGETS).enumerate() {
            let start = self.program.terms.len();
            let mut operation = if targets.len() > 1 { Operation::Dot } else { Operation::Sum };
            for (source, &row) in sources.iter().enumerate() {
                let mut column: Column = [0; MAX_TARGETS];
                for (m, entry) in column.iter_mut().enumerate().take(targets.len()) {
                    *entry = factor(pass * MAX_TARGETS + m, source);
                }
                if column[0] > 1 {
                    operation = Operation::Dot;
                }
                if column != [0; MAX_TARGETS] {
                    let tables = self.tables(targets.len(), column);
                    self.program.terms.push(Term::new(row, tables));
                }
            }
            self.close(operation, start, targets);
        }
    }

    fn tables(&mut self, targets: usize, column: Column) -> u32 {
        let Program { kernel, field, tables, .. } = &mut self.program;
        *self.columns[targets - 1].entry(bytemuck::cast(column)).or_insert_with(|| {
            let start = tables.len() as u32;
            for &factor in &column[..targets] {
                match field {
                    Field::Gf8 => kernel.dispatch(PushTables(&[factor as u8], tables)),
                    Field::Gf16 => {
                        kernel.dispatch(PushTables(byte_map(factor).as_flattened(), tables))
                    }
                }
            }
            start
        })
    }

    /// Ends the step whose terms begin at `start`.
    fn close(&mut self, operation: Operation, start: usize, targets: &[Row]) {
        let program = &mut self.program;
        for row in program.terms[start..].iter().map(|term| &term.row).chain(targets) {
            let region = &mut program.regions[row.region as usize];
            assert!((row.index as usize) < region.rows);
            region.used = true;
        }
        for row in targets {
            program.regions[row.region as usize].written = true;
        }
        program.targets.extend(targets);
        let sources = (program.terms.len() - start) as u32;
        program.steps.push(Step { operation, sources, targets: targets.len() as u8, settled: 0 });
        if program.bytes() > self.limit {
            (self.spill)(program);
            program.steps.clear();
            program.terms.clear();
            program.targets.clear();
            program.tables.clear();
            self.columns.iter_mut().for_each(FxHashMap::clear);
        }
    }
}

/// Appends the tables of some GF(2^8) factors.
struct PushTables<'a>(&'a [u8], &'a mut Vec<u64>);

impl Task for PushTables<'_> {
    type Output = ();

    fn run<V: Vector, const UNROLL: usize>(self, _: V) {
        for &factor in self.0 {
            let table = V::table(factor);
            let words = bytemuck::bytes_of(&table).as_chunks().0;
            self.1.extend(words.iter().copied().map(u64::from_ne_bytes));
        }
    }
}
