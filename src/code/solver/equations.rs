//! The checks of one row, as a small dense system.

use rustc_hash::FxHashMap;

use super::Variable;
use super::recipe::Value;
use crate::code::grs::Locator;
use crate::field::{Element, Field};

/// What a column of the system multiplies.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Column {
    Free(Variable),
    Unread(Variable),
    Known(Value),
}

/// One of the points at which the checks are taken.
struct Pole {
    point: Element,
    /// The product of its distances from the others.
    spread: Element,
}

/// The checks are kept in the Lagrange basis of the points most likely to be solved for. Those
/// columns are then unit vectors from the start, and a usual row needs no elimination.
pub(super) struct Equations {
    field: Field,
    poles: Vec<Pole>,
    columns: Vec<Column>,
    /// Column after column.
    entries: Vec<Element>,
    /// Of each column, in check 0.
    weights: Vec<Element>,
    /// The column that each equation is solved for.
    pivots: Vec<Option<usize>>,
    /// Filled only once a column may come twice.
    positions: FxHashMap<Column, usize>,
}

impl Equations {
    /// `points` has at least `checks` different ones, the likeliest first.
    pub fn new(
        field: Field,
        checks: usize,
        points: impl ExactSizeIterator<Item = Element>,
    ) -> Self {
        let (width, mut poles) = (points.len(), Vec::<Pole>::with_capacity(checks));
        for point in points {
            if poles.len() < checks && poles.iter().all(|pole| pole.point != point) {
                let spread = field.product(poles.iter().map(|pole| pole.point ^ point));
                poles.iter_mut().for_each(|p| p.spread = field.mul(p.spread, p.point ^ point));
                poles.push(Pole { point, spread });
            }
        }
        assert_eq!(poles.len(), checks, "each node has a point of its own in every row");
        Self {
            field,
            poles,
            columns: Vec::with_capacity(width),
            entries: Vec::with_capacity(width * checks),
            weights: Vec::with_capacity(width),
            pivots: vec![None; checks],
            positions: FxHashMap::default(),
        }
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    pub fn entry(&self, equation: usize, column: usize) -> Element {
        self.entries[column * self.poles.len() + equation]
    }

    /// The weight in check 0 of what an equation is solved for.
    pub fn weight(&self, equation: usize) -> Element {
        self.pivots[equation].map_or(0, |column| self.weights[column])
    }

    fn evaluate(field: Field, poles: &[Pole], at: Locator) -> impl Iterator<Item = Element> {
        let all = field.product(poles.iter().map(|pole| pole.point ^ at.point));
        let all = field.mul(all, at.weight);
        poles.iter().map(move |pole| match pole.point ^ at.point {
            0 => at.weight,
            gap => field.div(all, field.mul(gap, pole.spread)),
        })
    }

    /// Appends a new column. All such come before the first `add`.
    pub fn push(&mut self, column: Column, locator: Locator) {
        self.columns.push(column);
        self.weights.push(locator.weight);
        self.entries.extend(Self::evaluate(self.field, &self.poles, locator));
    }

    /// Adds a term whose symbol is a sum of multiples of columns, new or not.
    pub fn add(&mut self, sum: impl Iterator<Item = (Column, Element)>, locator: Locator) {
        if self.positions.is_empty() {
            self.positions.extend(self.columns.iter().copied().zip(0..));
        }
        let term: Vec<Element> = Self::evaluate(self.field, &self.poles, locator).collect();
        for (column, factor) in sum {
            let at = *self.positions.entry(column).or_insert_with(|| {
                self.columns.push(column);
                self.weights.push(0);
                self.entries.resize(self.columns.len() * term.len(), 0);
                self.columns.len() - 1
            });
            self.weights[at] ^= self.field.mul(factor, locator.weight);
            for (entry, &x) in self.entries[at * term.len()..].iter_mut().zip(&term) {
                *entry ^= self.field.mul(factor, x);
            }
        }
    }

    /// Spends unsolved equations on the chosen columns, in order.
    pub fn solve_for(&mut self, chosen: impl Fn(Column) -> bool) {
        for column in 0..self.width() {
            if chosen(self.columns[column]) {
                self.pivot(column);
            }
        }
    }

    /// Solves an unsolved equation for `column`, if one has it.
    fn pivot(&mut self, column: usize) {
        let (field, height) = (self.field, self.poles.len());
        let is_usable = |&at: &usize| self.pivots[at].is_none() && self.entry(at, column) != 0;
        let Some(equation) = (0..height).find(is_usable) else { return };
        self.pivots[equation] = Some(column);
        let lead = self.entry(equation, column);
        let others: Vec<(usize, Element)> = (0..height)
            .map(|at| (at, self.entry(at, column)))
            .filter(|&(at, entry)| at != equation && entry != 0)
            .collect();
        if lead != 1 || !others.is_empty() {
            let scale = field.div(1, lead);
            for entries in self.entries.chunks_mut(height) {
                let factor = field.mul(entries[equation], scale);
                entries[equation] = factor;
                others.iter().for_each(|&(at, entry)| entries[at] ^= field.mul(factor, entry));
            }
        }
    }

    /// Once all unknowns have had their turn, these have only known columns.
    pub fn unsolved(&self) -> impl Iterator<Item = usize> {
        (0..self.pivots.len()).filter(|&equation| self.pivots[equation].is_none())
    }

    /// Each solved equation, and its variable.
    pub fn solved(&self) -> impl Iterator<Item = (usize, Variable)> {
        self.pivots.iter().enumerate().rev().filter_map(|(equation, &column)| {
            match self.columns[column?] {
                Column::Free(variable) | Column::Unread(variable) => Some((equation, variable)),
                Column::Known(_) => None,
            }
        })
    }

    /// The other columns that the solved equations have, or `all` equations, with their positions.
    pub fn right_side(&self, all: bool) -> impl Iterator<Item = (usize, Column)> {
        self.columns.iter().copied().enumerate().rev().filter(move |&(column, _)| {
            let mut pivots = self.pivots.iter().enumerate();
            pivots.any(|(at, pivot)| {
                pivot.map_or(all, |p| p != column) && self.entry(at, column) != 0
            })
        })
    }
}
