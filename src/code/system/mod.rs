//! Solves parity checks in which each operand acts along one digit.
//!
//! A mixer ties the rows along its digit together, but mostly in one direction. So the values of
//! each digit with unknowns fall into groups that can be solved one after another, and the rows
//! into blocks: one group from each such digit. Most blocks are a single row, which is one dot
//! product. [`block`] solves the larger ones. With many unknowns and few knowns,
//! [`lagrange`] is cheaper than either.

mod block;
mod lagrange;
mod operand;
mod pencil;

use block::{Block, Slot};
use lagrange::Lagrange;
pub(crate) use operand::{Operand, View};
use pencil::Axis;

use crate::code::digit::{Digit, Groups};
use crate::field::{Element, Field, Matrix};
use crate::kernel::{Row, Steps};

/// So few unknowns take one pass over the known rows, which no other method beats.
const FEW_UNKNOWNS: usize = 4;

/// As many checks per row as there are unknown operands.
pub(crate) struct System {
    rows: usize,
    pub known: Vec<Operand>,
    pub unknown: Vec<Operand>,
}

/// The unknowns of one digit, and the groups of its values in the order of their solution.
struct Ladder {
    digit: Digit,
    unknowns: Vec<usize>,
    groups: Vec<Vec<usize>>,
}

impl System {
    pub fn new(rows: usize) -> Self {
        Self { rows, known: Vec::new(), unknown: Vec::new() }
    }

    pub fn solve(&self, steps: &mut Steps<'_>) {
        let ladders = self.ladders();
        let lagrange = Lagrange { rows: self.rows, known: &self.known, unknown: &self.unknown };
        if self.unknown.len() > FEW_UNKNOWNS && lagrange.cost() < self.cost(&ladders) {
            return lagrange.solve(steps);
        }
        let mut stored =
            |operand: &Operand| operand.view.unwrap_or_else(|| steps.scratch(self.rows).into());
        let views: Vec<View> = self.unknown.iter().map(&mut stored).collect();
        let is_first = |row: &usize| ladders.iter().all(|ladder| ladder.digit.of(*row) == 0);
        let bases: Vec<usize> = (0..self.rows).filter(is_first).collect();
        let mut temporaries: Vec<Row> = Vec::new();
        for mut class in 0..ladders.iter().map(|ladder| ladder.groups.len()).product() {
            let axes = ladders.iter().map(|ladder| {
                let values = ladder.groups[class % ladder.groups.len()].clone();
                class /= ladder.groups.len();
                Axis { digit: ladder.digit, values, unknowns: ladder.unknowns.clone() }
            });
            let block = Block::new(steps.field(), &self.unknown, axes.collect());
            while temporaries.len() < block.temporaries {
                temporaries.push(steps.scratch(1).at(0));
            }
            let emitter = Emitter::new(steps.field(), self, &block, &views, &temporaries);
            emitter.emit(steps, &bases);
        }
    }

    /// Roughly the multiplications for each row, by blocks.
    fn cost(&self, ladders: &[Ladder]) -> usize {
        let largest = |ladder: &Ladder| ladder.groups.iter().map(Vec::len).max().unwrap_or(1);
        let (checks, operands) = (self.unknown.len(), self.known.iter().chain(&self.unknown));
        let tied = 2 * ladders.iter().map(largest).filter(|&len| len > 1).max().unwrap_or(0);
        checks * (operands.map(Operand::terms).sum::<usize>() + tied * checks)
    }

    /// Lowest digit first, so that rows are visited in nearly ascending order.
    fn ladders(&self) -> Vec<Ladder> {
        let mut ladders: Vec<Ladder> = Vec::new();
        for (number, Operand { digit, .. }) in self.unknown.iter().enumerate() {
            match ladders.iter_mut().find(|ladder| ladder.digit == *digit) {
                Some(ladder) => ladder.unknowns.push(number),
                None => {
                    ladders.push(Ladder { digit: *digit, unknowns: vec![number], groups: vec![] })
                }
            }
        }
        for ladder in &mut ladders {
            let needs = |to: usize, from: usize| {
                ladder.unknowns.iter().any(|&number| self.unknown[number].mixer[to][from] != 0)
            };
            let values = 0..ladder.digit.radix;
            let needed = |to: usize| {
                values.clone().filter(|&from| needs(to, from)).map(|from| 1 << from).sum()
            };
            let groups = Groups::new(values.clone().map(needed).collect());
            ladder.groups = groups.iter().map(<[usize]>::to_vec).collect();
        }
        ladders.sort_by_key(|ladder| ladder.digit.stride);
        ladders
    }
}

/// Emits the steps of all blocks that have the same groups.
struct Emitter<'a> {
    field: Field,
    system: &'a System,
    block: &'a Block,
    views: &'a [View],
    temporaries: &'a [Row],
    /// For each row of the block: its front matrix times the powers of every operand's points.
    columns: Vec<Matrix>,
}

impl<'a> Emitter<'a> {
    fn new(
        field: Field,
        system: &'a System,
        block: &'a Block,
        views: &'a [View],
        temporaries: &'a [Row],
    ) -> Self {
        let operands = system.known.iter().chain(&system.unknown);
        let points: Vec<Element> = operands.flat_map(|operand| &operand.points).copied().collect();
        let checks = system.unknown.len();
        let powers = Matrix::from_fn(field, checks, points.len(), |t, at| field.pow(points[at], t));
        let columns = block.rows.iter().map(|row| row.front.times(&powers)).collect();
        Self { field, system, block, views, temporaries, columns }
    }

    fn emit(&self, steps: &mut Steps<'_>, bases: &[usize]) {
        for &base in bases {
            for at in 0..self.block.rows.len() {
                self.gather(steps, base, at);
            }
            for step in &self.block.steps {
                let rows = |slots: &[Slot]| -> Vec<Row> {
                    slots.iter().map(|&slot| self.row(base, slot)).collect()
                };
                steps.apply(&rows(&step.targets), &step.matrix, &rows(&step.sources));
            }
        }
    }

    /// Sums everything that is known in the checks of the block's row number `at`.
    fn gather(&self, steps: &mut Steps<'_>, base: usize, at: usize) {
        struct Term {
            weight: Element,
            column: usize,
        }
        let System { known, unknown, .. } = self.system;
        let row = base + self.block.rows[at].offset;
        let (mut sources, mut terms, mut first_column) = (Vec::new(), Vec::new(), 0);
        for (number, operand) in known.iter().chain(unknown).enumerate() {
            let number = number.checked_sub(known.len());
            let view = number.map(|number| self.views[number]).or(operand.view);
            let solving = number.map_or(&[][..], |number| self.block.values_of(number));
            for (from, &weight) in operand.mixer[operand.digit.of(row)].iter().enumerate() {
                if let Some(view) = view.filter(|_| weight != 0 && !solving.contains(&from)) {
                    sources.push(view.at(operand.digit.set(row, from)));
                    terms.push(Term { weight, column: first_column + from });
                }
            }
            first_column += operand.points.len();
        }
        let is_needed = |&number: &usize| {
            let operand = &unknown[number];
            self.block.rows.len() > 1
                || operand.view.is_some()
                || operand.is_shared(operand.digit.of(row))
        };
        let needed: Vec<usize> = (0..unknown.len()).filter(is_needed).collect();
        let targets: Vec<Row> =
            needed.iter().map(|&number| self.row(base, self.block.gathered(at, number))).collect();
        let factor = |target: usize, source: usize| {
            let Term { weight, column } = terms[source];
            self.field.mul(weight, self.columns[at][needed[target]][column])
        };
        let weight = |target: usize| {
            let Operand { mixer, digit, .. } = &unknown[needed[target]];
            mixer[digit.of(row)][digit.of(row)]
        };
        steps.dot_with_check(&targets, &sources, factor, weight);
    }

    fn row(&self, base: usize, slot: Slot) -> Row {
        match slot {
            Slot::Temporary(number) => self.temporaries[number],
            Slot::Unknown { number, at } => {
                self.views[number].at(base + self.block.rows[at].offset)
            }
        }
    }
}
