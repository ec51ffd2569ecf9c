//! What the solver found: dot products that lead from symbols read to symbols made.

use std::hash::{Hash, Hasher};

use crate::code::checks::Symbol;
use crate::field::{Element, Field};
use crate::kernel::{Row, Steps};

/// The number of something that is read or computed, once.
pub(super) type Value = u32;

/// A symbol in six bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Packed {
    node: u16,
    row: [u16; 2],
}

impl Hash for Packed {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let [node, high, low] = [self.node, self.row[0], self.row[1]].map(u64::from);
        hasher.write_u64(node << 32 | high << 16 | low);
    }
}

impl From<Symbol> for Packed {
    fn from(Symbol { node, row }: Symbol) -> Self {
        Self { node: node as u16, row: [(row >> 16) as u16, row as u16] }
    }
}

impl From<Packed> for Symbol {
    fn from(Packed { node, row: [high, low] }: Packed) -> Self {
        Self { node: node.into(), row: usize::from(high) << 16 | usize::from(low) }
    }
}

/// Where a value is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Home {
    Read(Packed),
    Made(Packed),
    Temporary,
    /// What a spare check leaves over, which is zero if the symbols read agree.
    Residue,
}

/// Where a step's parts are in the lists of its recipe.
struct Place {
    values: usize,
    factors: usize,
    targets: u32,
    sources: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub targets: &'a [Value],
    pub sources: &'a [Value],
    /// For one target after another.
    pub factors: &'a [Element],
}

#[derive(Default)]
pub(crate) struct Recipe {
    homes: Vec<Home>,
    /// Of each value, in check 0 of the row that found it.
    weights: Vec<Element>,
    places: Vec<Place>,
    /// The targets and then the sources of each step.
    values: Vec<Value>,
    factors: Vec<Element>,
}

impl Recipe {
    pub(super) fn value(&mut self, home: Home) -> Value {
        self.weighted(home, 1)
    }

    /// A value that has `weight` in check 0 of the row that finds it.
    pub(super) fn weighted(&mut self, home: Home, weight: Element) -> Value {
        self.homes.push(home);
        self.weights.push(weight);
        self.homes.len() as Value - 1
    }

    pub(super) fn add(&mut self, step: Step<'_>) {
        self.places.push(Place {
            values: self.values.len(),
            factors: self.factors.len(),
            targets: step.targets.len() as u32,
            sources: step.sources.len() as u32,
        });
        self.values.extend_from_slice(step.targets);
        self.values.extend_from_slice(step.sources);
        self.factors.extend_from_slice(step.factors);
    }

    fn steps(&self) -> impl DoubleEndedIterator<Item = Step<'_>> {
        self.places.iter().map(|place| {
            let (targets, sources) = self.values[place.values..].split_at(place.targets as usize);
            let sources = &sources[..place.sources as usize];
            let factors = &self.factors[place.factors..][..targets.len() * sources.len()];
            Step { targets, sources, factors }
        })
    }

    /// Makes a computed value the result for `symbol`.
    pub(super) fn deliver(&mut self, value: Value, symbol: Symbol) {
        if let home @ Home::Temporary = &mut self.homes[value as usize] {
            *home = Home::Made(symbol.into());
        }
    }

    /// About the memory that it holds. Plans depend on this, so it is the same on every platform.
    pub fn bytes(&self) -> usize {
        26 * self.homes.len() + 2 * self.factors.len()
    }

    /// Drops all that no result depends on.
    pub(super) fn pruned(&self) -> Self {
        self.without(&vec![false; self.homes.len()])
    }

    /// As `pruned`, where some values are known to be zero.
    fn without(&self, is_zero: &[bool]) -> Self {
        let is_result = |home: &Home| matches!(home, Home::Made(_) | Home::Residue);
        let mut needed: Vec<bool> =
            self.homes.iter().zip(is_zero).map(|(home, zero)| is_result(home) && !zero).collect();
        for step in self.steps().rev() {
            for (target, factors) in step.rows() {
                if needed[target as usize] {
                    for (&source, &factor) in step.sources.iter().zip(factors) {
                        needed[source as usize] |= factor != 0 && !is_zero[source as usize];
                    }
                }
            }
        }
        let mut kept = Self::default();
        let number = |at: usize| match needed[at] {
            true => kept.weighted(self.homes[at], self.weights[at]),
            false => Value::MAX,
        };
        let numbers: Vec<Value> = (0..needed.len()).map(number).collect();
        let (mut targets, mut sources, mut factors, mut used) = (vec![], vec![], vec![], vec![]);
        for step in self.steps() {
            let rows = || step.rows().filter(|&(target, _)| needed[target as usize]);
            let is_used = |&at: &usize| {
                needed[step.sources[at] as usize] && rows().any(|(_, factors)| factors[at] != 0)
            };
            targets.clear();
            targets.extend(rows().map(|(target, _)| numbers[target as usize]));
            if targets.is_empty() {
                continue;
            }
            used.clear();
            used.extend((0..step.sources.len()).filter(is_used));
            sources.clear();
            sources.extend(used.iter().map(|&at| numbers[step.sources[at] as usize]));
            factors.clear();
            rows().for_each(|(_, all)| factors.extend(used.iter().map(|&at| all[at])));
            kept.add(Step { targets: &targets, sources: &sources, factors: &factors });
        }
        kept
    }

    /// What some of the reads add to the results. It makes only those that they reach.
    pub fn share(&self, is_given: impl Fn(Symbol) -> bool) -> Self {
        let is_left_out = |home: &Home| matches!(*home, Home::Read(s) if !is_given(s.into()));
        let mut is_zero: Vec<bool> = self.homes.iter().map(is_left_out).collect();
        for step in self.steps() {
            for (target, factors) in step.rows() {
                let mut terms = step.sources.iter().zip(factors);
                is_zero[target as usize] = terms.all(|(&s, &f)| f == 0 || is_zero[s as usize]);
            }
        }
        self.without(&is_zero)
    }

    /// Drops the results whose parts cancel, which takes a multiplication for each factor and read.
    pub fn without_zeros(&self, field: Field) -> Self {
        let mut is_zero = vec![true; self.homes.len()];
        for read in (0..self.homes.len()).filter(|&at| matches!(self.homes[at], Home::Read(_))) {
            let mut values: Vec<Element> = vec![0; self.homes.len()];
            (values[read], is_zero[read]) = (1, false);
            for step in self.steps() {
                for (target, factors) in step.rows() {
                    let terms = step.sources.iter().zip(factors);
                    let parts =
                        terms.map(|(&from, &factor)| field.mul(factor, values[from as usize]));
                    values[target as usize] = parts.fold(0, |sum, part| sum ^ part);
                    is_zero[target as usize] &= values[target as usize] == 0;
                }
            }
        }
        self.without(&is_zero)
    }

    pub fn reads(&self) -> impl Iterator<Item = Symbol> {
        self.homes.iter().filter_map(|&h| if let Home::Read(s) = h { Some(s.into()) } else { None })
    }

    pub fn makes(&self) -> impl Iterator<Item = Symbol> {
        self.homes.iter().filter_map(|&h| if let Home::Made(s) = h { Some(s.into()) } else { None })
    }

    /// Emits the steps. Temporary values share scratch rows, which so stay in the cache.
    pub fn emit(
        &self,
        steps: &mut Steps<'_>,
        input: impl Fn(Symbol) -> Row,
        output: impl Fn(Symbol) -> Row,
    ) {
        let mut last_use: Vec<u32> = vec![0; self.homes.len()];
        for (step, number) in self.steps().zip(0..) {
            step.sources.iter().for_each(|&source| last_use[source as usize] = number);
        }
        let place = |home: &Home| match *home {
            Home::Read(symbol) => Some(input(symbol.into())),
            Home::Made(symbol) => Some(output(symbol.into())),
            Home::Temporary | Home::Residue => None,
        };
        let mut rows: Vec<Option<Row>> = self.homes.iter().map(place).collect();
        let (mut spare, mut targets, mut sources) = (Vec::<Row>::new(), vec![], vec![]);
        let mut zeros: Option<Row> = None;
        for (step, number) in self.steps().zip(0..) {
            let mut fresh = || spare.pop().unwrap_or_else(|| steps.scratch(1).at(0));
            let target = |&value: &Value| *rows[value as usize].get_or_insert_with(&mut fresh);
            targets.clear();
            targets.extend(step.targets.iter().map(target));
            let source = |&value: &Value| rows[value as usize].expect("steps are in order");
            sources.clear();
            sources.extend(step.sources.iter().map(source));
            let factor = |to: usize, from: usize| step.factors[to * step.sources.len() + from];
            let weight = |target: usize| self.weights[step.targets[target] as usize];
            steps.dot_with_check(&targets, &sources, factor, weight);
            for (&value, &row) in step.targets.iter().zip(&targets) {
                if self.homes[value as usize] == Home::Residue {
                    let zeros = *zeros.get_or_insert_with(|| {
                        let zeros = steps.scratch(1).at(0);
                        steps.sum(zeros, []);
                        zeros
                    });
                    steps.compare([row, zeros]);
                    spare.push(row);
                }
            }
            for (&value, &row) in step.sources.iter().zip(&sources) {
                let value = value as usize;
                if self.homes[value] == Home::Temporary && last_use[value] == number {
                    spare.push(row);
                }
            }
        }
    }
}

impl<'a> Step<'a> {
    /// Each target, with the factors of the sources in it.
    fn rows(self) -> impl Iterator<Item = (Value, &'a [Element])> {
        self.targets.iter().copied().zip(self.factors.chunks(self.sources.len().max(1)))
    }
}
