//! Solves the checks by Lagrange's formula, for codes with more parity than data.
//!
//! In a Reed–Solomon code each symbol is scaled by the product of its gaps to the unknown points,
//! and a Cauchy matrix then gives the scaled unknowns. Here the gap to the unknowns of a digit is
//! their [`Pencil`] at the symbol's point: a small matrix along that digit. So the work grows with
//! the known and the wanted operands, where solving by blocks grows with the square of the unknown.

use super::operand::{Operand, View};
use super::pencil::{Axis, Pencil};
use crate::code::digit::Digit;
use crate::field::{Element, Field, Matrix};
use crate::kernel::{Row, Steps};

/// One pass scales along as many digits as keep this many rows in registers.
const ROWS_AT_ONCE: usize = 4;

/// As many checks per row as there are unknown operands.
pub(super) struct Lagrange<'a> {
    pub rows: usize,
    pub known: &'a [Operand],
    pub unknown: &'a [Operand],
}

impl Lagrange<'_> {
    /// Roughly the multiplications for each row.
    pub fn cost(&self) -> usize {
        let scaling: usize = self.axes().iter().map(|axis| axis.digit.radix).sum();
        let terms: usize = self.known.iter().map(Operand::terms).sum();
        let wanted = self.unknown.iter().filter(|operand| operand.view.is_some());
        let each = wanted.map(|operand| scaling + operand.digit.radix * terms);
        self.known.len() * scaling + each.sum::<usize>()
    }

    fn axes(&self) -> Vec<Axis> {
        let digit = |&number: &usize| self.unknown[number].digit;
        let mut numbers: Vec<usize> = (0..self.unknown.len()).collect();
        numbers.sort_by_key(|number| (digit(number).stride, digit(number).radix));
        let axis = |unknowns: &[usize]| {
            let digit = digit(&unknowns[0]);
            Axis { digit, values: (0..digit.radix).collect(), unknowns: unknowns.into() }
        };
        numbers.chunk_by(|a, b| digit(a) == digit(b)).map(axis).collect()
    }

    pub fn solve(&self, steps: &mut Steps<'_>) {
        let (field, rows) = (steps.field(), self.rows);
        let gap = |axis: Axis| Gap { pencil: Pencil::new(field, self.unknown, &axis), axis };
        let gaps: Vec<Gap> = self.axes().into_iter().map(gap).collect();
        let mut scratch = || View::from(steps.scratch(rows));
        let scaler = Scaler { field, rows, gaps: &gaps, spare: [scratch(), scratch()] };
        let most = gaps.iter().map(|gap| gap.wanted(self.unknown).len()).max().unwrap_or(0);
        let found: Vec<View> = (0..most).map(|_| scratch()).collect();
        let scaled: Vec<Placed<'_>> = (self.known.iter().filter(|known| known.view.is_some()))
            .map(|operand| Placed { operand, view: scratch() })
            .collect();

        for Placed { operand, view } in &scaled {
            let ends = operand.view.map(|stored| [stored, *view]);
            ends.into_iter().for_each(|ends| scaler.scale(steps, operand, ends, Pencil::at));
        }
        for gap in &gaps {
            let wanted = gap.wanted(self.unknown);
            if !wanted.is_empty() {
                gap.interpolate(steps, &scaler, &scaled, &wanted, &found);
            }
            for (Wanted { placed: Placed { operand, view }, .. }, &from) in
                wanted.iter().zip(&found)
            {
                scaler.scale(steps, operand, [from, *view], Pencil::undo);
            }
        }
    }
}

/// An operand, and some rows for it.
struct Placed<'a> {
    operand: &'a Operand,
    view: View,
}

struct Wanted<'a> {
    placed: Placed<'a>,
    /// Its place among the unknowns of its axis.
    position: usize,
}

struct Gap {
    axis: Axis,
    pencil: Pencil,
}

impl Gap {
    fn wanted<'a>(&self, unknown: &'a [Operand]) -> Vec<Wanted<'a>> {
        let wanted = |(position, &number): (usize, &usize)| {
            let operand = &unknown[number];
            Some(Wanted { placed: Placed { operand, view: operand.view? }, position })
        };
        self.axis.unknowns.iter().enumerate().filter_map(wanted).collect()
    }

    /// Makes the scaled unknowns of this axis in `found`, from the `scaled` knowns.
    fn interpolate(
        &self,
        steps: &mut Steps<'_>,
        scaler: &Scaler<'_>,
        scaled: &[Placed<'_>],
        wanted: &[Wanted<'_>],
        found: &[View],
    ) {
        let (field, digit) = (scaler.field, self.axis.digit);
        let shares: Vec<Vec<Share>> =
            scaled.iter().map(|known| self.shares(scaler, known.operand)).collect();
        let (mut sources, mut columns) = (Vec::new(), Vec::new());
        for base in bases(scaler.rows, &[digit]) {
            sources.clear();
            columns.clear();
            for (Placed { operand, view }, shares) in scaled.iter().zip(&shares) {
                for share in shares {
                    let weight = share.weights[operand.digit.of(base)];
                    for value in (0..share.response.columns()).filter(|_| weight != 0) {
                        let row = operand.digit.set(base + value * digit.stride, share.from);
                        sources.push(view.at(row));
                        columns.push(Column { weight, response: &share.response, value });
                    }
                }
            }
            let line = |view: View| (0..digit.radix).map(move |v| view.at(base + v * digit.stride));
            let targets: Vec<Row> = found[..wanted.len()].iter().copied().flat_map(line).collect();
            steps.dot(&targets, &sources, |target, source| {
                let Column { weight, response, value } = columns[source];
                let symbol = wanted[target / digit.radix].position * digit.radix;
                field.mul(weight, response[symbol + target % digit.radix][value])
            });
        }
    }

    fn shares(&self, scaler: &Scaler<'_>, known: &Operand) -> Vec<Share> {
        let values: Vec<usize> = (0..known.digit.radix).collect();
        let own = scaler.gaps.iter().find(|gap| gap.axis.digit == known.digit);
        let share = |(from, &point): (usize, &Element)| {
            let (mixed, response) =
                (known.mixer.select(&values, &[from]), self.pencil.response(point));
            if known.digit == self.axis.digit {
                return Share { from, weights: vec![1], response: response.times(&mixed) };
            }
            // It was scaled by this axis's gap, which these checks lack, and not by its own.
            let mixed = own.map(|own| own.pencil.at(point).times(&mixed)).unwrap_or(mixed);
            let weights = values.iter().map(|&to| mixed[to][0]).collect();
            Share { from, weights, response: response.times(&self.pencil.undo(point)) }
        };
        known.points.iter().enumerate().map(share).collect()
    }
}

/// What the scaled symbols at one value of a known operand's digit add to an axis's unknowns.
struct Share {
    from: usize,
    /// By the value of the operand's digit in the unknown's row.
    weights: Vec<Element>,
    /// A column for each value of the axis's digit, or just one if that is the operand's own.
    response: Matrix,
}

#[derive(Clone, Copy)]
struct Column<'a> {
    weight: Element,
    response: &'a Matrix,
    value: usize,
}

struct Scaler<'a> {
    field: Field,
    rows: usize,
    gaps: &'a [Gap],
    /// Room between two passes.
    spare: [View; 2],
}

impl Scaler<'_> {
    /// Applies `map` of the symbol's point along every axis but the operand's own.
    fn scale(
        &self,
        steps: &mut Steps<'_>,
        operand: &Operand,
        [mut from, end]: [View; 2],
        map: fn(&Pencil, Element) -> Matrix,
    ) {
        let passes = self.passes(operand.digit);
        for (number, gaps) in passes.iter().enumerate() {
            let to = if number + 1 == passes.len() { end } else { self.spare[number % 2] };
            let digits: Vec<Digit> = gaps.iter().map(|gap| gap.axis.digit).collect();
            let offsets = offsets(&digits);
            let matrix = |&point: &Element| {
                let maps: Vec<Matrix> = gaps.iter().map(|gap| map(&gap.pencil, point)).collect();
                Matrix::from_fn(self.field, offsets.len(), offsets.len(), |i, j| {
                    let entry =
                        |(map, d): (&Matrix, &Digit)| map[d.of(offsets[i])][d.of(offsets[j])];
                    self.field.product(maps.iter().zip(&digits).map(entry))
                })
            };
            let matrices: Vec<Matrix> = operand.points.iter().map(matrix).collect();
            let (mut targets, mut sources) = (Vec::new(), Vec::new());
            for base in bases(self.rows, &digits) {
                for (rows, view) in [(&mut targets, to), (&mut sources, from)] {
                    rows.clear();
                    rows.extend(offsets.iter().map(|offset| view.at(base + offset)));
                }
                steps.apply(&targets, &matrices[operand.digit.of(base)], &sources);
            }
            from = to;
        }
    }

    /// The gaps of all digits but `own`, in at least one pass.
    fn passes(&self, own: Digit) -> Vec<Vec<&Gap>> {
        let (mut passes, mut pass, mut rows) = (Vec::new(), Vec::new(), 1);
        for gap in self.gaps.iter().filter(|gap| gap.axis.digit != own) {
            rows *= gap.axis.digit.radix;
            if rows > ROWS_AT_ONCE && !pass.is_empty() {
                passes.push(std::mem::take(&mut pass));
                rows = gap.axis.digit.radix;
            }
            pass.push(gap);
        }
        passes.push(pass);
        passes
    }
}

/// The rows in which all of the ascending `digits` are zero.
fn bases(rows: usize, digits: &[Digit]) -> impl Iterator<Item = usize> {
    let count = digits.iter().fold(rows, |count, digit| count / digit.radix);
    (0..count).map(|others| digits.iter().fold(others, |row, digit| digit.insert(row, 0)))
}

/// The rows in which only `digits` are not zero.
fn offsets(digits: &[Digit]) -> Vec<usize> {
    digits.iter().fold(vec![0], |rows, digit| {
        let shifted = |value: usize| rows.iter().map(move |row| row + value * digit.stride);
        (0..digit.radix).flat_map(shifted).collect()
    })
}
