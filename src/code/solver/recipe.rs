//! What the solver found: dot products that lead from symbols read to symbols made.

use crate::code::checks::Symbol;
use crate::field::{Element, Field};
use crate::kernel::{Row, Steps};

/// The number of something that is read or computed, once.
pub(super) type Value = u32;

/// Where a value is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Home {
    Read(Symbol),
    Made(Symbol),
    Temporary,
    Unused,
}

struct Step {
    targets: Vec<Value>,
    sources: Vec<Value>,
    /// For one target after another.
    factors: Vec<Element>,
}

#[derive(Default)]
pub(crate) struct Recipe {
    homes: Vec<Home>,
    /// Of each value, in check 0 of the row that found it.
    weights: Vec<Element>,
    steps: Vec<Step>,
    factors: usize,
}

impl Recipe {
    pub(super) fn value(&mut self, home: Home) -> Value {
        self.homes.push(home);
        self.weights.push(1);
        self.homes.len() as Value - 1
    }

    /// A temporary value that has `weight` in check 0 of the row that finds it.
    pub(super) fn solution(&mut self, weight: Element) -> Value {
        let value = self.value(Home::Temporary);
        self.weights[value as usize] = weight;
        value
    }

    pub(super) fn step(&mut self, targets: Vec<Value>, sources: Vec<Value>, factors: Vec<Element>) {
        self.factors += factors.len();
        self.steps.push(Step { targets, sources, factors });
    }

    /// Makes a computed value the result for `symbol`.
    pub(super) fn deliver(&mut self, value: Value, symbol: Symbol) {
        if let home @ Home::Temporary = &mut self.homes[value as usize] {
            *home = Home::Made(symbol);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        26 * self.homes.len() + 2 * self.factors
    }

    /// Drops all that no result depends on.
    pub(super) fn pruned(mut self) -> Self {
        let mut needed: Vec<bool> = self.homes.iter().map(|h| matches!(h, Home::Made(_))).collect();
        for Step { targets, sources, factors } in self.steps.iter_mut().rev() {
            let (mut kept, width) = (0, sources.len());
            for at in 0..targets.len() {
                if needed[targets[at] as usize] {
                    targets[kept] = targets[at];
                    factors.copy_within(at * width..(at + 1) * width, kept * width);
                    kept += 1;
                }
            }
            targets.truncate(kept);
            factors.truncate(kept * width);
            for (&source, &factor) in sources.iter().cycle().zip(&*factors) {
                needed[source as usize] |= factor != 0;
            }
        }
        self.steps.retain(|step| !step.targets.is_empty());
        for (home, _) in self.homes.iter_mut().zip(needed).filter(|(_, needed)| !needed) {
            *home = Home::Unused;
        }
        self
    }

    /// Drops the results whose parts cancel, which takes a multiplication for each factor and read.
    pub fn without_zeros(mut self, field: Field) -> Self {
        let mut is_zero = vec![true; self.homes.len()];
        for read in (0..self.homes.len()).filter(|&at| matches!(self.homes[at], Home::Read(_))) {
            let mut values: Vec<Element> = vec![0; self.homes.len()];
            values[read] = 1;
            for step in &self.steps {
                for (to, &target) in step.targets.iter().enumerate() {
                    let parts = step.sources.iter().enumerate();
                    let parts = parts
                        .map(|(at, &from)| field.mul(step.factor(to, at), values[from as usize]));
                    values[target as usize] = parts.fold(0, |sum, part| sum ^ part);
                    is_zero[target as usize] &= values[target as usize] == 0;
                }
            }
        }
        for (home, is_zero) in self.homes.iter_mut().zip(is_zero) {
            if is_zero && matches!(home, Home::Made(_)) {
                *home = Home::Temporary;
            }
        }
        self.pruned()
    }

    pub fn reads(&self) -> impl Iterator<Item = Symbol> {
        self.homes.iter().filter_map(|home| if let Home::Read(s) = home { Some(*s) } else { None })
    }

    pub fn makes(&self) -> impl Iterator<Item = Symbol> {
        self.homes.iter().filter_map(|home| if let Home::Made(s) = home { Some(*s) } else { None })
    }

    /// Emits the steps. Temporary values share scratch rows, which so stay in the cache.
    pub fn emit(
        &self,
        steps: &mut Steps<'_>,
        input: impl Fn(Symbol) -> Row,
        output: impl Fn(Symbol) -> Row,
    ) {
        let mut last_use = vec![0; self.homes.len()];
        for (number, step) in self.steps.iter().enumerate() {
            step.used().for_each(|at| last_use[step.sources[at] as usize] = number);
        }
        let place = |home: &Home| match *home {
            Home::Read(symbol) => Some(input(symbol)),
            Home::Made(symbol) => Some(output(symbol)),
            Home::Temporary | Home::Unused => None,
        };
        let mut rows: Vec<Option<Row>> = self.homes.iter().map(place).collect();
        let mut spare: Vec<Row> = Vec::new();
        for (number, step) in self.steps.iter().enumerate() {
            let mut fresh = || spare.pop().unwrap_or_else(|| steps.scratch(1).at(0));
            let mut target = |&value: &Value| *rows[value as usize].get_or_insert_with(&mut fresh);
            let targets: Vec<Row> = step.targets.iter().map(&mut target).collect();
            let used: Vec<usize> = step.used().collect();
            let source = |&at: &usize| rows[step.sources[at] as usize].expect("steps are in order");
            let sources: Vec<Row> = used.iter().map(source).collect();
            let factor = |target: usize, source: usize| step.factor(target, used[source]);
            let weight = |target: usize| self.weights[step.targets[target] as usize];
            steps.dot_with_check(&targets, &sources, factor, weight);
            for (&at, row) in used.iter().zip(sources) {
                let value = step.sources[at] as usize;
                if self.homes[value] == Home::Temporary && last_use[value] == number {
                    spare.push(row);
                }
            }
        }
    }
}

impl Step {
    fn factor(&self, target: usize, source: usize) -> Element {
        self.factors[target * self.sources.len() + source]
    }

    /// The positions of the sources that some target needs.
    fn used(&self) -> impl Iterator<Item = usize> {
        let is_used = |&at: &usize| (0..self.targets.len()).any(|to| self.factor(to, at) != 0);
        (0..self.sources.len()).filter(is_used)
    }
}
