//! Settles a stripe row by row.
//!
//! The checks of one row are a Reed–Solomon code in the symbols that they name. A row that decodes
//! settles those symbols, and that unburdens the other rows that name them.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Trust;
use super::grs::{self, Decoder};
use crate::buffer::padded;
use crate::code::checks::{Symbol, Term};
use crate::code::grs::Locator;
use crate::code::{Code, Family};
use crate::error::Result;
use crate::field::Element;

/// The checks of every row of a code.
pub(super) struct RowChecks<'a> {
    code: &'a Code,
    /// Those of `rs`, whose definition lists no terms.
    locators: Vec<Locator>,
}

/// A stripe, as far as its rows have settled it.
pub(super) struct Peeled {
    rows: usize,
    row_len: usize,
    bytes: Vec<u8>,
    /// By slot, which is a shard's index times the rows, plus the row.
    trust: Vec<Trust>,
    has_failed: bool,
    /// Whether settled symbols fail a check in tied rows, so that any of them may be wrong.
    is_refuted: bool,
}

/// A symbol in a check: its slot, and its weight.
type Part = (usize, Element);

/// The symbols that share a point in one row. In `coupled` there may be two, which then share
/// another point in another row.
struct Position {
    parts: Vec<Part>,
    /// Whether one of them was sure from the start.
    is_vouched: bool,
}

struct Peeler<'a> {
    checks: &'a RowChecks<'a>,
    given: &'a [Trust],
    margin: usize,
    stripe: Peeled,
    /// For a pair of which one sum is right, each slot's weight in that sum.
    halves: FxHashMap<usize, Element>,
    decoder: Decoder,
}

impl<'a> RowChecks<'a> {
    /// `None` for a matrix whose checks are no Reed–Solomon code.
    pub fn new(code: &'a Code) -> Result<Option<Self>> {
        let locators =
            if code.family() == Family::Rs { grs::locators(code)? } else { Some(vec![]) };
        Ok(locators.map(|locators| Self { code, locators }))
    }

    /// Whether a row's checks name symbols of other rows.
    pub fn are_tied(&self) -> bool {
        self.code.definition().ownership(0).is_some()
    }

    fn terms(&self, row: usize) -> Vec<Term> {
        let own = |(node, &locator)| Term { symbol: Symbol { node, row }, locator };
        let mut terms: Vec<Term> = self.locators.iter().enumerate().map(own).collect();
        if terms.is_empty() {
            self.code.definition().terms(row, &mut terms);
        }
        terms.sort_by_key(|term| (term.locator.point, term.symbol.row != row));
        terms
    }

    /// Decodes every row that leaves `margin` checks to spare. An absent shard has no bytes.
    pub fn peel(&self, shards: &[Cow<'_, [u8]>], trust: &[Trust], margin: usize) -> Result<Peeled> {
        let (rows, len) = (self.code.rows(), shards.iter().map(|s| s.len()).max().unwrap_or(0));
        let mut bytes = padded(&[], len * shards.len())?;
        (bytes.chunks_mut(len).zip(shards))
            .for_each(|(to, from)| to[..from.len()].copy_from_slice(from));
        let (row_len, has_failed, is_refuted) = (len / rows, false, false);
        let stripe = Peeled { rows, row_len, bytes, trust: trust.to_vec(), has_failed, is_refuted };
        let (halves, decoder) = Default::default();
        let mut peeler = Peeler { checks: self, given: trust, margin, stripe, halves, decoder };
        let mut is_done = vec![false; rows];
        // Rows without an error go first, since they cannot be corrected wrongly.
        for may_correct in [false, true].into_iter().filter(|&may| may || self.are_tied()) {
            let mut waiting: BTreeSet<usize> = (0..rows).collect();
            while let Some(row) = waiting.pop_first() {
                let terms = if is_done[row] { continue } else { self.terms(row) };
                if peeler.settle(&terms, may_correct) {
                    is_done[row] = true;
                    let naming = |term: &Term| self.code.definition().rows_naming(term.symbol);
                    waiting.extend(terms.iter().flat_map(naming).filter(|&row| !is_done[row]));
                }
            }
        }
        peeler.stripe.has_failed = is_done.contains(&false);
        Ok(peeler.stripe)
    }
}

impl Peeled {
    pub fn shard(&self, index: usize) -> &[u8] {
        &self.bytes[index * self.rows * self.row_len..][..self.rows * self.row_len]
    }

    pub fn row(&self, Symbol { node, row }: Symbol) -> &[u8] {
        &self.shard(node)[row * self.row_len..][..self.row_len]
    }

    pub fn has_settled(&self, Symbol { node, row }: Symbol) -> bool {
        !self.is_refuted && self.trust[node * self.rows + row] == Trust::Sure
    }

    pub fn is_consistent(&self) -> bool {
        !self.has_failed
    }

    fn get(&self, slot: usize, bytes: Range<usize>) -> Element {
        let bytes = &self.bytes[slot * self.row_len..][bytes];
        bytes.iter().fold(0, |high: Element, &low| high << 8 | Element::from(low))
    }

    fn add(&mut self, slot: usize, bytes: Range<usize>, value: Element) {
        let bytes = self.bytes[slot * self.row_len..][bytes].iter_mut().rev();
        bytes.zip(value.to_le_bytes()).for_each(|(byte, value)| *byte ^= value);
    }
}

impl Peeler<'_> {
    /// Decodes all columns of the row that has these `terms`, or else changes nothing.
    fn settle(&mut self, terms: &[Term], may_correct: bool) -> bool {
        let code = self.checks.code;
        let (field, checks, size) = (code.field(), code.parity_shards(), code.field().symbol_len());
        let groups = terms.chunk_by(|a, b| a.locator.point == b.locator.point);
        let points: Vec<Element> = groups.clone().map(|group| group[0].locator.point).collect();
        let positions: Vec<Position> = groups.map(|group| self.position(group)).collect();
        let has = |at: usize, trust: Trust| {
            positions[at].parts.iter().any(|&(slot, _)| self.stripe.trust[slot] == trust)
        };
        let unsettled =
            (0..points.len()).filter(|&at| has(at, Trust::Missing) || has(at, Trust::Doubtful));
        let (mut erased, mut doubtful): (Vec<usize>, Vec<usize>) =
            unsettled.partition(|&at| has(at, Trust::Missing));
        if erased.len() + doubtful.len() <= checks {
            erased.append(&mut doubtful);
        } else if erased.len() >= checks {
            return false;
        }
        let spare = if may_correct { checks - erased.len() } else { 0 };
        let most = spare.saturating_sub(self.margin) / 2;
        let vouched: Vec<usize> = (0..points.len())
            .filter(|at| positions[*at].is_vouched && !erased.contains(at))
            .collect();

        let mut errors: Vec<(usize, usize, Element)> = Vec::new();
        let mut syndromes: Vec<Element> = vec![0; checks];
        for column in (0..self.stripe.row_len).step_by(size) {
            syndromes.fill(0);
            for (position, &point) in positions.iter().zip(&points) {
                let product = |&(slot, weight): &Part| {
                    field.mul(weight, self.stripe.get(slot, column..column + size))
                };
                let mut term = position.parts.iter().map(product).fold(0, |sum, x| sum ^ x);
                for syndrome in &mut syndromes {
                    *syndrome ^= term;
                    term = field.mul(point, term);
                }
            }
            if !self.decoder.decode(field, &mut syndromes, &points, [&erased, &doubtful], most) {
                self.stripe.is_refuted |= doubtful.is_empty() && self.checks.are_tied();
                return false;
            }
            // Shards that were overwritten alike outvote every sure one, whose partners get the blame.
            let is_blamed = |at: &usize| self.decoder.found.iter().any(|found| found.0 == *at);
            if !vouched.is_empty() && vouched.iter().all(is_blamed) {
                return false;
            }
            let found = self.decoder.found.iter().filter(|(_, error)| *error != 0);
            errors.extend(found.map(|&(at, error)| (at, column, error)));
        }
        let shares: Vec<Vec<Part>> = positions.iter().map(|p| self.resolve(&p.parts)).collect();
        for (at, column, error) in errors {
            for &(slot, share) in &shares[at] {
                self.stripe.add(slot, column..column + size, field.mul(share, error));
            }
        }
        true
    }

    fn position(&self, terms: &[Term]) -> Position {
        let part = |t: &Term| (t.symbol.node * self.stripe.rows + t.symbol.row, t.locator.weight);
        let parts: Vec<Part> = terms.iter().map(part).collect();
        Position { is_vouched: parts.iter().any(|part| self.given[part.0] == Trust::Sure), parts }
    }

    /// Takes note that the sum of `parts` is known. Returns each symbol's share in an error of it.
    fn resolve(&mut self, parts: &[Part]) -> Vec<Part> {
        let (field, trust) = (self.checks.code.field(), &mut self.stripe.trust);
        let mut open: Vec<Part> =
            parts.iter().copied().filter(|p| trust[p.0] != Trust::Sure).collect();
        open.sort_by_key(|&(slot, _)| trust[slot] != Trust::Missing);
        let shares = match open[..] {
            [(first, a), (second, b)] => {
                match [first, second].map(|slot| self.halves.remove(&slot)) {
                    // The correction must leave the pair's other sum as it is.
                    [Some(c), Some(d)] => {
                        let determinant = field.mul(a, d) ^ field.mul(b, c);
                        vec![
                            (first, field.div(d, determinant)),
                            (second, field.div(c, determinant)),
                        ]
                    }
                    // One sum of two: the first symbol takes the error for now, and follows the second.
                    _ => {
                        self.halves.extend([(first, a), (second, b)]);
                        trust[first] = trust[second];
                        return vec![(first, field.div(1, a))];
                    }
                }
            }
            _ => open.iter().map(|&(slot, weight)| (slot, field.div(1, weight))).collect(),
        };
        open.iter().for_each(|&(slot, _)| trust[slot] = Trust::Sure);
        shares
    }
}
