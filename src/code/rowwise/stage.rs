//! The rows that agree in the digits of the unknown nodes, and so share their factors.
//!
//! By Lagrange, the factor from a symbol at point i to the unknown at point t is the ratio of their
//! weights times Π (α^i + α^q) / (α^t + α^q) over the other unknown points q. With Zech's
//! logarithm Z, and S(i) = Σ Z(i − q) over all the unknown points, the product is
//! α^(S(i) − Z(i − t) − S(t)).

use std::ops::Range;

use super::parts::{Input, Parts, Spot};
use crate::code::Code;
use crate::field::Element;
use crate::field::logs::{self, PERIOD, ZECH};
use crate::kernel::{self, Column, MAX_TARGETS, Row, Rows, Steps, Tables};

const MAX_DIGITS: usize = Code::MAX_ROWS.ilog2() as usize;
/// S is summed for this many points at once.
const CHUNK: usize = 16;

/// A row's number, and its digits.
#[derive(Clone, Copy, Default)]
pub(super) struct Values {
    pub row: usize,
    digits: [u8; MAX_DIGITS],
}

impl Values {
    #[inline]
    pub fn of(&self, position: usize) -> usize {
        self.digits[position].into()
    }

    #[inline]
    pub fn set(&mut self, parts: &Parts, position: usize, value: usize) {
        let stride = parts.strides[position];
        self.row = self.row - self.of(position) * stride + value * stride;
        self.digits[position] = value as u8;
    }

    /// Counts up in some digits, each given by its position and its limit. Returns false at the end.
    #[inline]
    pub fn advance(
        &mut self,
        parts: &Parts,
        mut digits: impl Iterator<Item = (usize, usize)>,
    ) -> bool {
        digits.any(|(position, limit)| {
            let next = self.of(position) + 1;
            self.set(parts, position, if next < limit { next } else { 0 });
            next < limit
        })
    }
}

/// An unknown symbol that is needed.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub unknown: usize,
    pub rows: Rows,
    pub is_link: bool,
    /// Where a link goes until its tie is solved.
    pub aside: Row,
    coupling: u8,
    partner: Rows,
    /// Logarithms: of the point and of the weight, and the negative ones of the point and of the
    /// denominator.
    spot: Spot,
    back: u16,
    divisor: u16,
}

#[derive(Default)]
pub(super) struct Stage {
    /// Zero in the digits that have no unknown node.
    pub values: Values,
    pub targets: Vec<Target>,
    /// S, by point.
    sums: Vec<[u16; CHUNK]>,
    /// The targets' weights, if they are all the unknown symbols and take one step. Check 0 then
    /// gives the last.
    check: Option<Column>,
    /// By input.
    tables: Vec<Tables>,
    /// The spill after which those were made.
    tabulated: Option<u64>,
}

impl Stage {
    pub fn prepare(&mut self, parts: &Parts, values: Values) {
        (self.values, self.tabulated) = (values, None);
        self.targets.clear();
        self.sums.clear();
        self.sums.resize(parts.points.div_ceil(CHUNK), [0; CHUNK]);
        for (number, &position) in parts.unknown.iter().enumerate() {
            let own = parts.own(number, values.of(position));
            let back = PERIOD - usize::from(own.spot.point);
            for (sums, logs) in self.sums.iter_mut().zip(ZECH[back..].as_chunks::<CHUNK>().0) {
                *sums = std::array::from_fn(|at| sums[at].wrapping_add(logs[at]));
            }
            if own.is_needed {
                self.targets.push(Target {
                    unknown: number,
                    rows: own.rows,
                    is_link: own.is_link,
                    aside: Row::default(),
                    coupling: own.coupling,
                    partner: own.partner,
                    spot: own.spot,
                    back: back as u16,
                    divisor: 0,
                });
            }
        }
        for target in &mut self.targets {
            target.divisor = (2 * PERIOD - numerator(&self.sums, target.spot)) as u16;
        }
        let count = self.targets.len();
        self.check = (count == parts.unknown.len() && count <= MAX_TARGETS).then(|| {
            let weight = |target: &Target| logs::power(target.spot.weight.into());
            std::array::from_fn(|at| self.targets.get(at).map_or(0, weight))
        });
    }

    /// From a symbol at `spot`, which no unknown one shares, to `target`.
    pub fn factor(&self, target: &Target, spot: Spot) -> Element {
        let factor = target.factor(spot, numerator(&self.sums, spot));
        Element::from(factor) << (8 * u8::from(spot.is_high))
    }

    /// Makes the tables of every input that its rows have.
    fn tabulate(&mut self, parts: &Parts, steps: &mut Steps<'_>) {
        self.tables.resize(parts.inputs.len(), Tables::default());
        let targets = &self.targets[..self.targets.len() - usize::from(self.check.is_some())];
        let mut tabulate = |slots: Range<usize>| {
            for (&Input { spot, .. }, tables) in
                parts.inputs[slots.clone()].iter().zip(&mut self.tables[slots])
            {
                // A coupling by y is too large for an extra, and comes here instead.
                *tables = if spot.is_high && has_unknown_at(parts, &self.values, spot) {
                    steps.tabulate(targets.iter().map(|it| u8::from(it.spot.point == spot.point)))
                } else {
                    let numerator = numerator(&self.sums, spot);
                    steps.tabulate(targets.iter().map(|target| target.factor(spot, numerator)))
                };
            }
        };
        for &(position, _) in &parts.ladders {
            tabulate(parts.part(position, self.values.of(position)).inputs.clone());
        }
        for &position in &parts.free {
            let [first, last] =
                [0, parts.radix - 1].map(|value| &parts.part(position, value).inputs);
            tabulate(first.start..last.end);
        }
        self.tabulated = Some(steps.spills());
    }

    /// Solves its row at `base`, as if the links were zero.
    pub fn emit(&mut self, parts: &Parts, steps: &mut Steps<'_>, base: &Values) {
        if self.targets.is_empty() {
            return;
        } else if self.tabulated != Some(steps.spills()) {
            self.tabulate(parts, steps);
        }
        let (row, lanes) = (base.row + self.values.row, steps.lanes());
        for position in 0..parts.strides.len() - 1 {
            let slots =
                parts.part(position, base.of(position) + self.values.of(position)).inputs.clone();
            for (input, &tables) in parts.inputs[slots.clone()].iter().zip(&self.tables[slots]) {
                let [first, second] = input.rows;
                match input.kind.ratio {
                    0 => lanes.add(input.lane, first.at(row), tables),
                    _ => lanes.add_pair(input.lane, [first.at(row), second.at(row)], tables),
                }
            }
        }
        steps.step(self.targets.len(), self.check, |at| {
            let Target { rows, is_link, aside, coupling, partner, .. } = self.targets[at];
            let own = if is_link { aside } else { rows.at(row) };
            kernel::Target { row: own, factor: coupling, extra: partner.at(row) }
        });
    }

    /// Separates the twins whose second sum its row at `base` has given.
    pub fn uncouple(&self, parts: &Parts, steps: &mut Steps<'_>, base: usize) {
        for &(position, _) in &parts.ladders {
            let twins = parts.part(position, self.values.of(position)).twins.clone();
            for twins in &parts.twins[twins] {
                twins.emit(steps, base + self.values.row);
            }
        }
    }
}

impl Target {
    #[inline]
    fn factor(&self, from: Spot, numerator: usize) -> u8 {
        let gap = ZECH[(usize::from(from.point) + usize::from(self.back)) % ZECH.len()];
        logs::power(numerator + usize::from(self.divisor) - usize::from(gap))
    }
}

/// The logarithm of a symbol's weight, plus S at its point.
#[inline]
fn numerator(sums: &[[u16; CHUNK]], spot: Spot) -> usize {
    (usize::from(sums.as_flattened()[usize::from(spot.point)]) + usize::from(spot.weight)) % PERIOD
}

fn has_unknown_at(parts: &Parts, values: &Values, spot: Spot) -> bool {
    let mut unknown = parts.unknown.iter().enumerate();
    unknown
        .any(|(number, &position)| parts.own(number, values.of(position)).spot.point == spot.point)
}
