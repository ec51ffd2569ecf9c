//! Solves the rows that the unknowns' mixers tie together.
//!
//! The known part of each row's checks is gathered first, multiplied by the row's `front` matrix.
//! A block then says how to get from there to the unknowns: by one inverse if it is small, and
//! digit by digit if it is not, so that the work per byte does not grow with its size.

use super::operand::Operand;
use super::pencil::{Axis, Pencil, SOLVABLE};
use crate::code::digit::Digit;
use crate::field::{Element, Field, Matrix};

/// Up to this many unknown symbols, an inverse costs less than elimination by digits.
const MAX_DENSE: usize = 32;

/// A row's worth of storage. `at` numbers the rows of the block, first axis fastest.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Temporary(usize),
    Unknown { number: usize, at: usize },
}

pub(super) struct BlockRow {
    /// The distance from the block's base row.
    pub offset: usize,
    pub front: Matrix,
}

/// `targets` = `matrix` · `sources`.
pub(super) struct Step {
    pub targets: Vec<Slot>,
    pub matrix: Matrix,
    pub sources: Vec<Slot>,
}

pub(super) struct Block {
    field: Field,
    axes: Vec<Axis>,
    /// Checks per row, and unknown operands.
    checks: usize,
    pub rows: Vec<BlockRow>,
    pub steps: Vec<Step>,
    pub temporaries: usize,
}

/// One slot for each row of the block.
type Layer = Vec<Slot>;

impl Block {
    pub fn new(field: Field, unknown: &[Operand], axes: Vec<Axis>) -> Self {
        let checks = unknown.len();
        let mut offsets = vec![0];
        for Axis { digit, values, .. } in &axes {
            let shifted =
                |&value: &usize| offsets.iter().map(move |row| row + value * digit.stride);
            offsets = values.iter().flat_map(shifted).collect();
        }
        let size = offsets.len();
        let dense = size == 1 || size * checks <= MAX_DENSE;
        let rows = offsets.into_iter().map(|offset| {
            // Solving each row for its own symbols here is free, and leaves less to do later.
            let own = Matrix::from_fn(field, checks, checks, |t, number| {
                let value = unknown[number].digit.of(offset);
                unknown[number].factor(field, t, value, value)
            });
            let front = if dense { own.inverse() } else { None };
            BlockRow { offset, front: front.unwrap_or_else(|| Matrix::identity(field, checks)) }
        });
        let (rows, temporaries) = (rows.collect(), if size == 1 { 0 } else { size * checks });
        let mut block = Self { field, axes, checks, rows, steps: Vec::new(), temporaries };
        if !dense {
            block.eliminate(unknown);
        } else if size > 1 {
            block.invert(unknown);
        }
        block
    }

    /// Where line `line` of row `at`'s gathered checks goes.
    pub fn gathered(&self, at: usize, line: usize) -> Slot {
        match self.rows.len() {
            1 => Slot::Unknown { number: line, at },
            _ => Slot::Temporary(at * self.checks + line),
        }
    }

    /// The values of an unknown's digit that this block solves.
    pub fn values_of(&self, number: usize) -> &[usize] {
        &self.axes[self.axis_of(number)].values
    }

    fn axis_of(&self, number: usize) -> usize {
        self.axes.iter().take_while(|axis| !axis.unknowns.contains(&number)).count()
    }

    /// An axis as a digit of the row's number within the block.
    fn local(&self, axis: usize) -> Digit {
        let stride = self.axes[..axis].iter().map(|axis| axis.values.len()).product();
        Digit { stride, radix: self.axes[axis].values.len() }
    }

    /// What an unknown's symbol in row `from` adds to check `t` of row `to`.
    fn factor(&self, operand: &Operand, t: usize, to: usize, from: usize) -> Element {
        let ([to, from], digit) = ([to, from].map(|at| self.rows[at].offset), operand.digit);
        if digit.set(to, 0) != digit.set(from, 0) {
            return 0;
        }
        operand.factor(self.field, t, digit.of(to), digit.of(from))
    }

    /// Solves by one inverse. Symbols that enter only their own gathered line stay out of it, and
    /// follow by substitution.
    fn invert(&mut self, unknown: &[Operand]) {
        let (checks, side) = (self.checks, self.rows.len() * self.checks);
        let fronts = self.rows.iter().enumerate().map(|(to, row)| {
            row.front.times(&Matrix::from_fn(self.field, checks, side, |t, symbol| {
                self.factor(&unknown[symbol % checks], t, to, symbol / checks)
            }))
        });
        let fronts: Vec<Matrix> = fronts.collect();
        let whole =
            Matrix::from_fn(self.field, side, side, |i, j| fronts[i / checks][i % checks][j]);
        let (alone, tied): (Vec<usize>, Vec<usize>) =
            (0..side).partition(|&j| (0..side).all(|i| whole[i][j] == Element::from(i == j)));
        let solved = |symbols: &[usize]| -> Vec<Slot> {
            symbols.iter().map(|j| Slot::Unknown { number: j % checks, at: j / checks }).collect()
        };
        let gathered = |symbols: &[usize]| -> Vec<Slot> {
            symbols.iter().copied().map(Slot::Temporary).collect()
        };
        let matrix = whole.select(&tied, &tied).inverse().expect(SOLVABLE);
        self.steps.push(Step { targets: solved(&tied), matrix, sources: gathered(&tied) });
        for row in alone.chunk_by(|i, j| i / checks == j / checks) {
            self.steps.push(Step {
                targets: solved(row),
                matrix: Matrix::beside(&[whole.select(row, row), whole.select(row, &tied)]),
                sources: [gathered(row), solved(&tied)].concat(),
            });
        }
    }

    /// Solves digit by digit.
    ///
    /// Each axis's [`Pencil`] removes its unknowns from the checks, until the last axis is alone.
    /// Going back undoes one F at a time and solves that axis.
    fn eliminate(&mut self, unknown: &[Operand]) {
        let size = self.rows.len();
        let layer = |t: usize| (0..size).map(|at| self.gathered(at, t)).collect();
        let mut levels: Vec<Vec<Layer>> = vec![(0..self.checks).map(layer).collect()];
        let pencils: Vec<Pencil> =
            self.axes.iter().map(|axis| Pencil::new(self.field, unknown, axis)).collect();
        for (axis, pencil) in pencils.iter().enumerate() {
            let windows = levels[axis].windows(pencil.degree + 1);
            let next = windows.map(|window| self.annihilate(axis, pencil, window)).collect();
            levels.push(next);
        }
        let mut found: Vec<Layer> = vec![Vec::new(); self.checks];
        for (axis, pencil) in pencils.iter().enumerate().rev() {
            for number in 0..self.checks {
                let scaled = std::mem::take(&mut found[number]);
                if self.axis_of(number) >= axis {
                    found[number] = match axis {
                        0 => (0..size).map(|at| Slot::Unknown { number, at }).collect(),
                        _ => self.new_layer(),
                    };
                }
                if self.axis_of(number) > axis {
                    self.unscale(axis, pencil, &unknown[number], &scaled, &found[number]);
                }
            }
            self.substitute(axis, pencil, unknown, &levels[axis][..pencil.degree], &found);
        }
    }

    fn new_layer(&mut self) -> Layer {
        let first = self.temporaries;
        self.temporaries += self.rows.len();
        (first..self.temporaries).map(Slot::Temporary).collect()
    }

    /// The block's rows, in sets that differ only along `axis`.
    fn lines(&self, axis: usize) -> Vec<Vec<usize>> {
        let digit = self.local(axis);
        let line =
            |others: usize| (0..digit.radix).map(|value| digit.insert(others, value)).collect();
        (0..self.rows.len() / digit.radix).map(line).collect()
    }

    fn annihilate(&mut self, axis: usize, pencil: &Pencil, checks: &[Layer]) -> Layer {
        let result = self.new_layer();
        for line in self.lines(axis) {
            let (targets, sources) = (pick([&result], &line), pick(checks, &line));
            self.steps.push(Step { targets, matrix: pencil.polynomial.clone(), sources });
        }
        result
    }

    fn unscale(
        &mut self,
        axis: usize,
        pencil: &Pencil,
        operand: &Operand,
        from: &Layer,
        to: &Layer,
    ) {
        let inverses: Vec<Matrix> =
            operand.points.iter().map(|&point| pencil.undo(point)).collect();
        for line in self.lines(axis) {
            let matrix = inverses[operand.digit.of(self.rows[line[0]].offset)].clone();
            self.steps.push(Step {
                targets: pick([to], &line),
                matrix,
                sources: pick([from], &line),
            });
        }
    }

    /// Solves an axis from its first checks, once the later axes are `found`.
    fn substitute(
        &mut self,
        axis: usize,
        pencil: &Pencil,
        unknown: &[Operand],
        checks: &[Layer],
        found: &[Layer],
    ) {
        for line in self.lines(axis) {
            let (height, side) = (line.len(), line.len() * checks.len());
            let (mut sources, mut parts) =
                (pick(checks, &line), vec![Matrix::identity(self.field, side)]);
            for (later, Axis { unknowns, .. }) in self.axes.iter().enumerate().skip(axis + 1) {
                let digit = self.local(later);
                let across = |&at: &usize| (0..digit.radix).map(move |value| digit.set(at, value));
                let plane: Vec<usize> = line.iter().flat_map(across).collect();
                for &number in unknowns {
                    sources.extend(pick([&found[number]], &plane));
                    parts.push(Matrix::from_fn(self.field, side, plane.len(), |i, j| {
                        self.factor(&unknown[number], i / height, line[i % height], plane[j])
                    }));
                }
            }
            let targets =
                pick(self.axes[axis].unknowns.iter().map(|&number| &found[number]), &line);
            let matrix = pencil.solver.times(&Matrix::beside(&parts));
            self.steps.push(Step { targets, matrix, sources });
        }
    }
}

/// The slots of some rows, layer after layer.
fn pick<'a>(layers: impl IntoIterator<Item = &'a Layer>, rows: &[usize]) -> Vec<Slot> {
    layers.into_iter().flat_map(|layer| rows.iter().map(|&at| layer[at])).collect()
}
