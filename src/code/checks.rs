//! The parity checks of one row, in the form that every family shares.
//!
//! Check t of a row is Σ weight · point^t · symbol = 0. It names each node's symbol in that row. A
//! node that *owns* the row's value of its digit adds its other symbols along that digit too.

use std::ops::Range;

use super::digit::Digit;
use super::grs::Locator;
use super::{Construction, Definition};

/// One row of one node, or the same few columns of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Symbol {
    pub node: usize,
    pub row: usize,
}

/// A symbol's part in the checks of a row.
#[derive(Clone, Copy)]
pub(crate) struct Term {
    pub symbol: Symbol,
    pub locator: Locator,
}

/// The values of its digit that a node owns. The rows of the first repair it alone.
pub(crate) struct Ownership {
    pub digit: Digit,
    pub values: Range<usize>,
}

impl Definition {
    pub fn rows(&self) -> usize {
        self.construction.rows()
    }

    /// The checks in each row.
    pub fn checks(&self) -> usize {
        self.total_shards - self.data_shards
    }

    /// `None` in the families whose rows are independent.
    pub fn ownership(&self, node: usize) -> Option<Ownership> {
        match &self.construction {
            Construction::Paired(paired) => Some(paired.ownership(node)),
            Construction::Coupled(coupled) => Some(coupled.ownership(node)),
            _ => None,
        }
    }

    /// Replaces `terms` with those of `row`. A code of one row is always solved whole, so the `rs`
    /// family need not have this form, and gives none.
    pub fn terms(&self, row: usize, terms: &mut Vec<Term>) {
        let (field, nodes) = (self.field, 0..self.total_shards);
        let own = |node: usize, locator: Locator| Term { symbol: Symbol { node, row }, locator };
        terms.clear();
        match &self.construction {
            Construction::Paired(paired) => nodes.for_each(|node| {
                let locator = |to: usize, from: usize| paired.locator(field, node, to, from);
                paired.ownership(node).add_terms(Symbol { node, row }, locator, terms);
            }),
            Construction::Coupled(coupled) => nodes.for_each(|node| {
                let place = coupled.place(node);
                let locator = |to: usize, from: usize| coupled.locator(place, to, from);
                coupled.ownership(node).add_terms(Symbol { node, row }, locator, terms);
            }),
            Construction::Diagonal(diagonal) => {
                terms.extend(nodes.map(|node| own(node, diagonal.locator(field, node, row))));
            }
            Construction::Paper(paper) => {
                let mut locators = Vec::new();
                paper.locate(field, row, &mut locators);
                terms.extend(nodes.zip(locators).map(|(node, locator)| own(node, locator)));
            }
            Construction::Rs(_) | Construction::Generator(_) => {}
        }
    }

    /// The rows whose checks name `symbol`, its own perhaps twice.
    pub fn rows_naming(&self, symbol: Symbol) -> impl Iterator<Item = usize> + use<> {
        let owned = self.ownership(symbol.node).into_iter().flat_map(move |ownership| {
            ownership.values.map(move |value| ownership.digit.set(symbol.row, value))
        });
        owned.chain([symbol.row])
    }
}

impl Ownership {
    /// `locator(to, from)` is that of the symbol at digit value `from` in the row at value `to`.
    fn add_terms(
        &self,
        own: Symbol,
        locator: impl Fn(usize, usize) -> Locator,
        terms: &mut Vec<Term>,
    ) {
        let value = self.digit.of(own.row);
        let named =
            if self.values.contains(&value) { 0..self.digit.radix } else { value..value + 1 };
        let first = own.row - value * self.digit.stride;
        terms.extend(named.map(|from| Term {
            symbol: Symbol { node: own.node, row: first + from * self.digit.stride },
            locator: locator(value, from),
        }));
    }
}

/// An order of rows in which an unknown node's symbols are solved before the rows that it owns
/// need them, as far as that can be. It is otherwise ascending, which suits the caches.
pub(crate) struct RowOrder(Vec<Ranking>);

/// The place of each value of a digit.
struct Ranking {
    digit: Digit,
    ranks: Vec<usize>,
}

impl RowOrder {
    pub fn new(code: &Definition, unknown: impl IntoIterator<Item = usize>) -> Self {
        let mut rankings: Vec<Ranking> = Vec::new();
        for Ownership { digit, values } in unknown.into_iter().filter_map(|n| code.ownership(n)) {
            let at = rankings.iter().take_while(|ranking| ranking.digit != digit).count();
            if at == rankings.len() {
                rankings.push(Ranking { digit, ranks: vec![0; digit.radix] });
            }
            rankings[at].ranks[values].iter_mut().for_each(|owners| *owners += 1);
        }
        for Ranking { digit, ranks } in &mut rankings {
            let mut values: Vec<usize> = (0..digit.radix).collect();
            values.sort_by_key(|&value| ranks[value]);
            (0..).zip(values).for_each(|(rank, value)| ranks[value] = rank);
        }
        Self(rankings)
    }

    /// Sorts `rows`, and drops repeats.
    pub fn sort(&self, rows: &mut Vec<usize>) {
        rows.sort_by_cached_key(|&row| {
            self.0
                .iter()
                .fold(row, |key, Ranking { digit, ranks }| digit.set(key, ranks[digit.of(row)]))
        });
        rows.dedup();
    }
}
