//! Sparse Gaussian elimination, fed the checks of one row at a time.
//!
//! A row's checks go first to its missing symbols. Each check that is left over solves for a
//! symbol that could be read, which then need not be. Most rows thus become one dot product. Where
//! a row has more unknowns than checks, its results stay *tied* to the surplus ones until a later
//! row finds those.

mod equations;
mod recipe;
mod tie;

use rustc_hash::FxHashMap;

use equations::{Column, Equations};
pub(crate) use recipe::Recipe;
use recipe::{Home, Packed, Step, Value};
use tie::{Sparse, Tie};

use super::Definition;
use super::checks::{Symbol, Term};
use crate::field::Element;

/// What there is of a symbol.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Supply {
    Missing,
    /// It can be read, and is solved for instead if a check is to spare.
    Available,
    /// As `Available`, and solved for ahead of those.
    Remote,
    /// It is read in any case.
    Given,
    Zero,
}

/// The number of a symbol that some row has named.
type Variable = u32;

enum State {
    Unread {
        is_remote: bool,
    },
    Zero,
    Known(Value),
    /// Missing, with the variables that are tied to it.
    Free(Vec<Variable>),
    Tied(Box<Tie>),
}

struct Entry {
    symbol: Packed,
    state: State,
}

/// Room for the work on one row.
struct Lists {
    terms: Vec<Term>,
    named: Vec<Variable>,
    order: Vec<u64>,
    equations: Equations,
    /// The columns of the sources.
    known: Vec<usize>,
    sources: Vec<Value>,
    targets: Vec<Value>,
    factors: Vec<Element>,
}

pub(crate) struct Solver<'a> {
    code: &'a Definition,
    supply: &'a dyn Fn(Symbol) -> Supply,
    variables: FxHashMap<Packed, Variable>,
    entries: Vec<Entry>,
    recipe: Recipe,
    lists: Option<Box<Lists>>,
    /// Room for a substitution.
    merged: Sparse<u32>,
    added: Vec<Variable>,
    tie_work: usize,
    has_waste: bool,
    /// Whether the recipe tests the checks that find nothing.
    pub compares: bool,
}

impl<'a> Solver<'a> {
    pub fn new(code: &'a Definition, supply: &'a dyn Fn(Symbol) -> Supply) -> Self {
        Self {
            code,
            supply,
            variables: FxHashMap::with_capacity_and_hasher(64, Default::default()),
            entries: Vec::with_capacity(64),
            recipe: Recipe::default(),
            lists: None,
            merged: Vec::new(),
            added: Vec::new(),
            tie_work: 0,
            has_waste: false,
            compares: false,
        }
    }

    /// Makes room for the symbols of `rows` more rows.
    pub fn reserve(&mut self, rows: usize) {
        let symbols = (rows * self.code.total_shards).min(1 << 16);
        self.variables.reserve(symbols);
        self.entries.reserve(symbols);
    }

    /// Uses the checks of a row that has not been added before.
    pub fn add_row(&mut self, row: usize) {
        let mut lists = self.lists.take().unwrap_or_else(|| {
            let (terms, named, order, known, sources, targets, factors) = Default::default();
            let equations = Equations::new(self.code.field);
            Box::new(Lists { terms, named, order, equations, known, sources, targets, factors })
        });
        let Lists { terms, named, order, equations, .. } = &mut *lists;
        self.code.terms(row, terms);
        named.clear();
        named.extend(terms.iter().map(|term| self.variable(term.symbol)));

        // A row's own symbols first, since the others have rows of their own. Then parity first.
        let rank = |(at, term): (usize, &Term)| {
            let need: u8 = match self.state(named[at]) {
                State::Free(_) => 0,
                State::Unread { is_remote: true } => 1,
                State::Unread { is_remote: false } => 2,
                _ => 3,
            };
            // Packed, since sorting on tuples takes a tenth of a plan's time.
            let node = u64::from(!(term.symbol.node as u16));
            u64::from(2 * need + u8::from(term.symbol.row != row)) << 48 | node << 32 | at as u64
        };
        order.clear();
        order.extend(terms.iter().enumerate().map(rank));
        order.sort_unstable();
        let order = order.iter().map(|&rank| rank as u32 as usize);
        let points = order.clone().map(|at| terms[at].locator.point);
        equations.reset(self.code.checks(), points);
        let mut tied: Vec<(&Tie, Term)> = Vec::new();
        for at in order {
            let (variable, term) = (named[at], terms[at]);
            match self.state(variable) {
                State::Zero => {}
                State::Unread { .. } => equations.push(Column::Unread(variable), term.locator),
                State::Known(value) => equations.push(Column::Known(*value), term.locator),
                State::Free(_) => equations.push(Column::Free(variable), term.locator),
                State::Tied(tie) => tied.push((tie, term)),
            }
        }
        let mut work = 0;
        for (tie, term) in tied {
            work += tie.len() * self.code.checks();
            equations.add(tie.columns(), term.locator);
        }
        self.tie_work += work;

        equations.solve_for(|column| matches!(column, Column::Free(_)));
        equations.solve_for(|column| matches!(column, Column::Unread(_)));
        self.has_waste |= equations.unsolved().next().is_some();
        self.record(&mut lists);
        self.lists = Some(lists);
    }

    fn variable(&mut self, symbol: Symbol) -> Variable {
        *self.variables.entry(symbol.into()).or_insert_with(|| {
            let state = match (self.supply)(symbol) {
                Supply::Missing => State::Free(Vec::new()),
                Supply::Available => State::Unread { is_remote: false },
                Supply::Remote => State::Unread { is_remote: true },
                Supply::Given => State::Known(self.recipe.value(Home::Read(symbol.into()))),
                Supply::Zero => State::Zero,
            };
            self.entries.push(Entry { symbol: symbol.into(), state });
            self.entries.len() as Variable - 1
        })
    }

    fn state(&self, variable: Variable) -> &State {
        &self.entries[variable as usize].state
    }

    fn set(&mut self, variable: Variable, state: State) -> State {
        std::mem::replace(&mut self.entries[variable as usize].state, state)
    }

    /// Makes one step of the known part of the solved equations, and settles what they solve for.
    fn record(&mut self, lists: &mut Lists) {
        let Lists { equations, known, sources, targets, factors, .. } = lists;
        let mut free: Vec<(usize, Variable)> = Vec::new();
        known.clear();
        sources.clear();
        for (at, column) in equations.right_side(self.compares) {
            sources.push(match column {
                Column::Free(variable) => {
                    free.push((at, variable));
                    continue;
                }
                Column::Known(value) => value,
                Column::Unread(variable) => {
                    let symbol = self.entries[variable as usize].symbol;
                    let value = self.recipe.value(Home::Read(symbol));
                    self.set(variable, State::Known(value));
                    value
                }
            });
            known.push(at);
        }
        free.sort_unstable_by_key(|&(_, variable)| variable);
        targets.clear();
        factors.clear();
        let mut results: Vec<(Variable, Tie)> = Vec::new();
        for (equation, variable) in equations.solved() {
            let factor = |at: usize| equations.entry(equation, at);
            let value = known.iter().any(|&at| factor(at) != 0).then(|| {
                factors.extend(known.iter().map(|&at| factor(at)));
                self.recipe.weighted(Home::Temporary, equations.weight(equation))
            });
            targets.extend(value);
            let is_awaited = matches!(self.state(variable), State::Free(ties) if !ties.is_empty());
            if free.is_empty() && !is_awaited {
                self.set(variable, value.map_or(State::Zero, State::Known));
                continue;
            }
            results.push((variable, Tie::new(value, free.iter().map(|&(at, v)| (v, factor(at))))));
        }
        for equation in equations.unsolved().filter(|_| self.compares) {
            let row = known.iter().map(|&at| equations.entry(equation, at));
            if row.clone().any(|factor| factor != 0) {
                factors.extend(row);
                targets.push(self.recipe.value(Home::Residue));
            }
        }
        self.recipe.add(Step { targets, sources, factors });
        self.settle(results);
    }

    /// Gives variables their results, and passes those on to the ties that wait for them.
    fn settle(&mut self, results: Vec<(Variable, Tie)>) {
        let mut changed: Vec<Variable> = Vec::new();
        for (variable, tie) in results {
            if let State::Free(dependants) = self.set(variable, State::Zero) {
                dependants.iter().for_each(|&dependant| self.substitute(dependant, variable, &tie));
                changed.extend(dependants);
            }
            tie.free().for_each(|free| self.watch(free, variable));
            changed.extend(tie.plain().is_none().then_some(variable));
            self.set(
                variable,
                tie.plain().map_or_else(|| State::Tied(Box::new(tie)), State::Known),
            );
        }
        changed.into_iter().for_each(|variable| self.untie(variable));
    }

    fn watch(&mut self, free: Variable, dependant: Variable) {
        if let State::Free(dependants) = &mut self.entries[free as usize].state {
            dependants.push(dependant);
        }
    }

    /// Replaces `variable` with `result` in the tie of `dependant`.
    fn substitute(&mut self, dependant: Variable, variable: Variable, result: &Tie) {
        if let State::Tied(tie) = &mut self.entries[dependant as usize].state {
            let added = |free: Variable| self.added.push(free);
            tie.substitute(self.code.field, variable, result, &mut self.merged, added);
            self.tie_work += tie.len();
            while let Some(free) = self.added.pop() {
                self.watch(free, dependant);
            }
        }
    }

    /// Finishes a tied variable if it has no free ones left.
    fn untie(&mut self, variable: Variable) {
        let State::Tied(tie) = self.state(variable) else { return };
        if tie.free().next().is_none() {
            let (sources, factors): (Vec<Value>, Vec<Element>) = tie.known().unzip();
            let state = if sources.is_empty() {
                State::Zero
            } else {
                let value = self.recipe.value(Home::Temporary);
                self.recipe.add(Step { targets: &[value], sources: &sources, factors: &factors });
                State::Known(value)
            };
            self.set(variable, state);
        }
    }

    fn state_of(&self, symbol: Symbol) -> Option<&State> {
        self.variables.get(&symbol.into()).map(|&variable| self.state(variable))
    }

    /// Whether a missing symbol has been found.
    pub fn has_found(&self, symbol: Symbol) -> bool {
        matches!(self.state_of(symbol), Some(State::Known(_) | State::Zero))
    }

    /// The free symbols that a missing one waits for, which may be itself.
    pub fn awaited(&self, symbol: Symbol) -> Vec<Symbol> {
        match self.state_of(symbol) {
            Some(State::Tied(tie)) => {
                tie.free().map(|v| self.entries[v as usize].symbol.into()).collect()
            }
            _ => vec![symbol],
        }
    }

    /// The missing symbols that have been named and not found.
    pub fn open(&self) -> impl Iterator<Item = Symbol> {
        let is_open = |entry: &&Entry| matches!(entry.state, State::Free(_) | State::Tied(_));
        self.entries.iter().filter(is_open).map(|entry| entry.symbol.into())
    }

    /// Whether some spare check found all its symbols read already, for earlier rows.
    pub fn has_waste(&self) -> bool {
        self.has_waste
    }

    /// The multiplications spent on ties, which alone can grow faster than the rows.
    pub fn tie_work(&self) -> usize {
        self.tie_work
    }

    /// About the memory that it holds. Plans depend on this, so it is the same on every platform.
    pub fn bytes(&self) -> usize {
        80 * self.entries.len() + self.recipe.bytes()
    }

    /// The steps that make those of `wanted` that were solved for and are not zero.
    pub fn finish(mut self, wanted: impl IntoIterator<Item = Symbol>) -> Recipe {
        for symbol in wanted {
            if let Some(&State::Known(value)) = self.state_of(symbol) {
                self.recipe.deliver(value, symbol);
            }
        }
        self.recipe.pruned()
    }
}
