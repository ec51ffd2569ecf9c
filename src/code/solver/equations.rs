//! The checks of one row, as a small dense system.

use rustc_hash::FxHashMap;

use super::Variable;
use super::recipe::Value;
use crate::code::grs::Locator;
use crate::field::{Element, Field, add_multiple};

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
    /// One over the product of its distances from the others.
    scale: Element,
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
    /// Room for one column.
    term: Vec<Element>,
}

impl Equations {
    pub fn new(field: Field) -> Self {
        let (poles, columns, entries, weights, pivots, positions, term) = Default::default();
        Self { field, poles, columns, entries, weights, pivots, positions, term }
    }

    /// Starts on a row. `points` has at least `checks` different ones, the likeliest first.
    pub fn reset(&mut self, checks: usize, points: impl Iterator<Item = Element>) {
        let Self { field, poles, .. } = self;
        poles.clear();
        for point in points {
            if poles.len() == checks {
                break;
            }
            if poles.iter().all(|pole| pole.point != point) {
                let mut scale = 1;
                for pole in poles.iter_mut() {
                    scale = field.mul(scale, pole.point ^ point);
                    pole.scale = field.mul(pole.scale, pole.point ^ point);
                }
                poles.push(Pole { point, scale });
            }
        }
        assert_eq!(poles.len(), checks, "each node has a point of its own in every row");
        poles.iter_mut().for_each(|pole| pole.scale = field.div(1, pole.scale));
        self.columns.clear();
        self.entries.clear();
        self.weights.clear();
        self.pivots.clear();
        self.pivots.resize(checks, None);
        self.positions.clear();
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

    /// Appends a term's entries: each has its distances from the poles before its own, and after.
    fn evaluate(field: Field, poles: &[Pole], at: Locator, entries: &mut Vec<Element>) {
        let (mut before, mut after) = (at.weight, 1);
        entries.extend(poles.iter().map(|pole| {
            let entry = field.mul(before, pole.scale);
            before = field.mul(before, pole.point ^ at.point);
            entry
        }));
        for (entry, pole) in entries.iter_mut().rev().zip(poles.iter().rev()) {
            *entry = field.mul(*entry, after);
            after = field.mul(after, pole.point ^ at.point);
        }
    }

    /// Appends a new column. All such come before the first `add`.
    pub fn push(&mut self, column: Column, locator: Locator) {
        self.columns.push(column);
        self.weights.push(locator.weight);
        Self::evaluate(self.field, &self.poles, locator, &mut self.entries);
    }

    /// Adds a term whose symbol is a sum of multiples of columns, new or not.
    pub fn add(&mut self, sum: impl Iterator<Item = (Column, Element)>, locator: Locator) {
        if self.positions.is_empty() {
            self.positions.extend(self.columns.iter().copied().zip(0..));
        }
        self.term.clear();
        Self::evaluate(self.field, &self.poles, locator, &mut self.term);
        let term = &self.term;
        for (column, factor) in sum {
            let at = *self.positions.entry(column).or_insert_with(|| {
                self.columns.push(column);
                self.weights.push(0);
                self.entries.resize(self.columns.len() * term.len(), 0);
                self.columns.len() - 1
            });
            self.weights[at] ^= self.field.mul(factor, locator.weight);
            add_multiple(self.field, &mut self.entries[at * term.len()..], factor, term);
        }
    }

    /// Spends unsolved equations on the chosen columns, in order.
    pub fn solve_for(&mut self, chosen: impl Fn(Column) -> bool) {
        let mut unsolved = self.unsolved().count();
        for column in 0..self.width() {
            if unsolved > 0 && chosen(self.columns[column]) {
                unsolved -= usize::from(self.pivot(column));
            }
        }
    }

    /// Solves an unsolved equation for `column`, and returns whether one had it.
    fn pivot(&mut self, column: usize) -> bool {
        let (field, height) = (self.field, self.poles.len());
        let is_usable = |&at: &usize| self.pivots[at].is_none() && self.entry(at, column) != 0;
        let Some(equation) = (0..height).find(is_usable) else { return false };
        self.pivots[equation] = Some(column);
        let lead = self.entry(equation, column);
        self.term.clear();
        self.term.extend_from_slice(&self.entries[column * height..][..height]);
        self.term[equation] = 0;
        if lead != 1 || self.term.iter().any(|&entry| entry != 0) {
            let scale = field.div(1, lead);
            for entries in self.entries.chunks_mut(height) {
                let factor = field.mul(entries[equation], scale);
                entries[equation] = factor;
                add_multiple(field, entries, factor, &self.term);
            }
        }
        true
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
