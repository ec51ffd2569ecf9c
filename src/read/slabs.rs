//! Picks the rows whose checks rebuild whole shards from the fewest reads.
//!
//! A *slab* is the rows with one value of one digit. The choice is a union of slabs of a few digits,
//! so it is the same along all other digits. Each union is therefore tried on its *core* alone: the
//! rows in which the other digits are zero.

use super::search::{Effort, Search};
use crate::code::Definition;
use crate::code::checks::{Ownership, Symbol, Term};
use crate::code::digit::Digit;
use crate::code::solver::Supply;

/// With a larger core, so many shards are lost that slabs save next to nothing.
const MAX_CORE_ROWS: usize = 1024;
/// In a code with more symbols, a plan would take more memory than the stripe.
pub(super) const MAX_SYMBOLS: usize = 1 << 22;
/// Of more spare values than this, not every subset is tried.
const MAX_FREE_CHOICE: usize = 3;
/// The unions that are priced, in the fixed search and in the thorough one.
const MAX_UNIONS: usize = 1024;
const MAX_THOROUGH_UNIONS: usize = 1 << 14;
/// The rows that are solved in trying unions.
pub(super) const MAX_TRIED_ROWS: usize = 1 << 15;

/// The chosen values of one digit, never all of them.
#[derive(Clone)]
pub(super) struct Slabs {
    pub digit: Digit,
    pub values: Vec<usize>,
}

/// Slabs of different digits, the lowest first.
#[derive(Clone, Default)]
pub(super) struct Union(pub Vec<Slabs>);

impl Union {
    fn has(&self, row: usize) -> bool {
        self.0.iter().any(|Slabs { digit, values }| values.contains(&digit.of(row)))
    }

    pub fn rows(&self, code: &Definition) -> Vec<usize> {
        (0..code.rows()).filter(|&row| self.has(row)).collect()
    }

    pub fn core_len(&self) -> usize {
        self.0.iter().map(|slabs| slabs.digit.radix).product()
    }

    /// Ascending.
    fn core(&self) -> Vec<usize> {
        self.0.iter().fold(vec![0], |rows, &Slabs { digit, .. }| {
            let shifted = |value: usize| rows.iter().map(move |row| row + value * digit.stride);
            (0..digit.radix).flat_map(shifted).collect()
        })
    }

    /// Whether `node` has none of its digits. Each such node takes one check from every row, so it
    /// does not matter which of them are absent.
    pub fn is_beside(&self, code: &Definition, node: usize) -> bool {
        code.ownership(node).is_some_and(|owner| self.0.iter().all(|s| s.digit != owner.digit))
    }

    /// Whether its checks give the `lost` shards, with the `absent` ones unknown.
    pub fn solves(&self, code: &Definition, lost: &[usize], absent: &[usize]) -> bool {
        let core = self.core();
        let supply = |symbol: Symbol| match absent.contains(&symbol.node) {
            true if core.binary_search(&symbol.row).is_ok() => Supply::Missing,
            // Only the rank matters here, and known symbols do not change it.
            _ => Supply::Zero,
        };
        let mut search = Search::new(code, &supply, absent, Effort::Modest);
        let mut wanted =
            lost.iter().flat_map(|&node| core.iter().map(move |&row| Symbol { node, row }));
        search.add(core.iter().copied().filter(|&row| self.has(row)).collect())
            && wanted.all(|symbol| search.solver.has_found(symbol))
    }
}

/// The unions that may rebuild some lost shards.
pub(super) struct Unions<'a> {
    code: &'a Definition,
    lost: &'a [usize],
    /// Of every node.
    owners: Vec<Ownership>,
    /// The slabs that repair each lost shard alone.
    least: Union,
}

/// What a union costs in the whole code.
struct Bill {
    checks: usize,
    /// The symbols that its checks name, less the checks.
    reads: usize,
}

impl<'a> Unions<'a> {
    /// `None` if slabs cannot save anything, or are too many to plan.
    pub fn new(code: &'a Definition, lost: &'a [usize]) -> Option<Self> {
        if lost.is_empty() || code.rows() > MAX_SYMBOLS / code.total_shards {
            return None;
        }
        let owners =
            (0..code.total_shards).map(|node| code.ownership(node)).collect::<Option<_>>()?;
        let mut unions = Self { code, lost, owners, least: Union::default() };
        unions.least = unions.owned_by(lost);
        unions.is_useful(&unions.least).then_some(unions)
    }

    /// The first slab of each of `nodes`.
    fn owned_by(&self, nodes: &[usize]) -> Union {
        let mut owners: Vec<&Ownership> = nodes.iter().map(|&node| &self.owners[node]).collect();
        owners.sort_by_key(|owner| (owner.digit.stride, owner.values.start));
        let slabs = |owners: &[&Ownership]| {
            let mut values: Vec<usize> = owners.iter().map(|owner| owner.values.start).collect();
            values.dedup();
            Slabs { digit: owners[0].digit, values }
        };
        Union(owners.chunk_by(|a, b| a.digit == b.digit).map(slabs).collect())
    }

    fn is_useful(&self, union: &Union) -> bool {
        union.0.iter().all(|slabs| slabs.values.len() < slabs.digit.radix)
            && union.core_len() <= MAX_CORE_ROWS
    }

    /// The rows of `union` name all the symbols of a node that owns one of its slabs, and of any
    /// other node those in the same rows.
    fn bill(&self, union: &Union) -> Bill {
        let (rows, slabs) = (self.code.rows(), union.0.iter());
        let outside = slabs.clone().fold(rows, |rows, Slabs { digit, values }| {
            rows / digit.radix * (digit.radix - values.len())
        });
        let owns = |owner: &&Ownership| {
            let mut slabs = slabs.clone().filter(|slabs| slabs.digit == owner.digit);
            slabs.any(|slabs| slabs.values.iter().any(|value| owner.values.contains(value)))
        };
        let (inside, owners) = (rows - outside, self.owners.iter().filter(owns).count());
        Bill {
            checks: inside * self.code.checks(),
            reads: inside * self.code.data_shards + outside * owners,
        }
    }

    /// Those of `unions` that have enough checks and read less than `limit`, the cheapest first.
    fn ranked(&self, unions: Vec<Union>, limit: usize) -> Vec<(usize, Union)> {
        let priced = unions.into_iter().filter_map(|union| {
            let Bill { checks, reads } = self.bill(&union);
            (checks >= self.lost.len() * self.code.rows() && reads < limit)
                .then_some((reads, union))
        });
        let mut priced: Vec<(usize, Union)> = priced.collect();
        priced.sort_by_key(|&(reads, _)| reads);
        priced
    }

    /// The solvable union that reads least among the usual ones, if any reads less than k shards.
    /// Repairs on separate nodes depend on this choice, so it is fixed.
    pub fn usual(&self, absent: &[usize]) -> Option<Union> {
        let solves = |union: &Union| union.solves(self.code, self.lost, absent);
        if solves(&self.least) {
            return Some(self.least.clone());
        }
        let mut unions = extended(&self.least, MAX_UNIONS, |_, spare| match spare.len() {
            ..=MAX_FREE_CHOICE => subsets(spare),
            _ => (0..spare.len()).map(|count| spare[..count].to_vec()).collect(),
        });
        unions.remove(0);
        let ranked = self.ranked(unions, self.code.data_shards * self.code.rows()).into_iter();
        ranked.map(|(_, union)| union).take(MAX_TRIED_ROWS / self.least.core_len()).find(solves)
    }

    /// All unions that would be tried for any of the `absent` shards together with the lost ones, and
    /// more, so that wanting fewer never reads more. Each comes with about what it reads, which is
    /// less than `limit`. The cheapest is first.
    pub fn thorough(&self, absent: &[usize], limit: usize) -> Vec<(usize, Union)> {
        let mut least = self.owned_by(&self.with_coupled(absent));
        for Slabs { digit, .. } in self.owned_by(absent).0 {
            if let Err(at) = least.0.binary_search_by_key(&digit.stride, |slabs| slabs.digit.stride)
            {
                least.0.insert(at, Slabs { digit, values: Vec::new() });
            }
        }
        let mut unions = extended(&least, MAX_THOROUGH_UNIONS, |slabs, spare| match spare.len() {
            ..=MAX_FREE_CHOICE => subsets(spare),
            _ => self.representatives(slabs.digit, spare, absent),
        });
        unions.iter_mut().for_each(|union| union.0.retain(|slabs| !slabs.values.is_empty()));
        unions.retain(|union| self.is_useful(union));
        self.ranked(unions, limit)
    }

    /// The lost nodes, and the `absent` ones that have a point in common with one. Such a pair of
    /// symbols can only be told apart with the slabs of both.
    fn with_coupled(&self, absent: &[usize]) -> Vec<usize> {
        let (mut nodes, mut terms) = (self.lost.to_vec(), Vec::<Term>::new());
        for &node in self.lost {
            let Ownership { digit, values } = &self.owners[node];
            self.code.terms(digit.set(0, values.start), &mut terms);
            let own = terms.iter().filter(|term| term.symbol.node == node);
            let is_coupled =
                |term: &&Term| own.clone().any(|o| o.locator.point == term.locator.point);
            let coupled = terms.iter().filter(is_coupled).map(|term| term.symbol.node);
            nodes.extend(coupled.filter(|node| absent.contains(node)));
        }
        nodes
    }

    /// Subsets of the `spare` values of a digit: one for each number of values of each kind. Values
    /// with as many owners, and as many of those absent, are of one kind.
    fn representatives(&self, digit: Digit, spare: &[usize], absent: &[usize]) -> Vec<Vec<usize>> {
        let kind = |&value: &usize| {
            let owns = |&node: &usize| {
                self.owners[node].digit == digit && self.owners[node].values.contains(&value)
            };
            (
                (0..self.owners.len()).filter(owns).count(),
                absent.iter().copied().filter(owns).count(),
            )
        };
        let (mut values, mut sets) = (spare.to_vec(), vec![Vec::new()]);
        values.sort_by_cached_key(kind);
        for alike in values.chunk_by(|a, b| kind(a) == kind(b)) {
            let longer = |count: usize| sets.iter().map(move |set| [set, &alike[..count]].concat());
            sets = (0..=alike.len()).flat_map(longer).take(MAX_UNIONS).collect();
        }
        sets.retain(|set: &Vec<usize>| set.len() < spare.len());
        sets
    }

    /// The unions whose slabs lie side by side, which is what units and requests favour.
    pub fn compact(&self) -> Vec<Union> {
        extended(&self.least, MAX_UNIONS, |Slabs { digit, values }, spare| {
            let (first, last) = (values[0], values[values.len() - 1]);
            let spans = (0..=first).flat_map(|low| (last..digit.radix).map(move |high| low..=high));
            let extras =
                spans.map(|span| spare.iter().copied().filter(|v| span.contains(v)).collect());
            let extras =
                extras.filter(|extra: &Vec<usize>| (1..spare.len()).contains(&extra.len()));
            [Vec::new()].into_iter().chain(extras).collect()
        })
    }
}

/// Up to `most` unions that hold `least`. `extras` gives the sets of a digit's spare values to try
/// beside its least ones, and the first is empty.
fn extended(
    least: &Union,
    most: usize,
    extras: impl Fn(&Slabs, &[usize]) -> Vec<Vec<usize>>,
) -> Vec<Union> {
    least.0.iter().fold(vec![Union::default()], |unions, slabs| {
        let digit = slabs.digit;
        let spare: Vec<usize> = (0..digit.radix).filter(|v| !slabs.values.contains(v)).collect();
        let longer = extras(slabs, &spare).into_iter().flat_map(|extra| {
            let more = [Slabs { digit, values: [&slabs.values[..], &extra].concat() }];
            unions.iter().map(move |union| Union([&union.0[..], &more].concat()))
        });
        longer.take(most).collect()
    })
}

/// Every subset of `values` but the whole.
fn subsets(values: &[usize]) -> Vec<Vec<usize>> {
    let subset = |mask: usize| {
        (0..values.len()).filter(|at| mask >> at & 1 != 0).map(|at| values[at]).collect()
    };
    (0..(1 << values.len()) - 1).map(subset).collect()
}
