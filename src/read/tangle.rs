//! Orders the rows of heavy, scattered damage so that the solver has little to eliminate.
//!
//! A row's r checks can each be spent on one missing symbol that they name. A largest such matching
//! shows which rows are *short*: together they name more missing symbols than they have checks, and
//! but for coincidences they determine none. Elimination would learn that only after cubic work.
//! The other rows are taken as they come to have at most r unknowns.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::runs::Runs;
use crate::code::Definition;
use crate::code::checks::{Symbol, Term};

/// The rows whose checks bear on some lost symbols, by way of any missing ones.
pub(super) struct Tangle {
    /// In the order in which to solve them.
    pub solvable: Vec<usize>,
    pub short: Vec<usize>,
}

/// Which rows name which missing symbols, both by number.
#[derive(Default)]
struct Graph {
    rows: Vec<usize>,
    unknowns_of: Vec<Vec<usize>>,
    rows_of: Vec<Vec<usize>>,
}

impl Tangle {
    /// `None` if it has more than `most` rows.
    pub fn of(code: &Definition, missing: &[Runs], lost: &[Runs], most: usize) -> Option<Self> {
        let graph = Graph::of(code, missing, lost, most)?;
        let is_short = graph.short_rows(code.checks());
        let short = graph.rows.iter().zip(&is_short).filter(|(_, is_short)| **is_short);
        let short = short.map(|(&row, _)| row).collect();
        Some(Self { solvable: graph.peeled(&is_short), short })
    }
}

impl Graph {
    fn of(code: &Definition, missing: &[Runs], lost: &[Runs], most: usize) -> Option<Self> {
        let mut named: FxHashMap<usize, Vec<Symbol>> = FxHashMap::default();
        let (mut waiting, mut terms) = (Vec::<Symbol>::new(), Vec::<Term>::new());
        let mut seeds = Runs::symbols(lost);
        while let Some(symbol) = waiting.pop().or_else(|| seeds.next()) {
            for row in code.rows_naming(symbol) {
                named.entry(row).or_insert_with(|| {
                    code.terms(row, &mut terms);
                    terms.retain(|Term { symbol, .. }| missing[symbol.node].contains(symbol.row));
                    waiting.extend(terms.iter().map(|term| term.symbol));
                    // Two symbols with one point are one unknown here, and another in their other row.
                    terms.sort_by_key(|term| (term.locator.point, term.symbol.row != row));
                    terms.dedup_by_key(|term| term.locator.point);
                    terms.iter().map(|term| term.symbol).collect()
                });
            }
            if named.len() > most {
                return None;
            }
        }
        let mut graph = Self { rows: named.keys().copied().collect(), ..Self::default() };
        graph.rows.sort_unstable();
        let mut numbers: FxHashMap<Symbol, usize> = FxHashMap::default();
        for (at, row) in graph.rows.iter().enumerate() {
            let number = |&symbol: &Symbol| {
                let number = *numbers.entry(symbol).or_insert_with(|| {
                    graph.rows_of.push(Vec::new());
                    graph.rows_of.len() - 1
                });
                graph.rows_of[number].push(at);
                number
            };
            graph.unknowns_of.push(named[row].iter().map(number).collect());
        }
        Some(graph)
    }

    /// Matches each unknown to a row with a check to spare, moving others along if need be. The rows
    /// that a failed search has seen are full of unknowns that can go nowhere else.
    fn short_rows(&self, checks: usize) -> Vec<bool> {
        let count = self.rows.len();
        let (mut matched, mut is_short) = (vec![Vec::<usize>::new(); count], vec![false; count]);
        let mut seen_by = vec![usize::MAX; count];
        let mut order: Vec<usize> = (0..self.rows_of.len()).collect();
        order.sort_by_key(|&unknown| self.rows_of[unknown].len());
        for unknown in order {
            // A row, the unknown that would move into it, and the entry of the row that this leaves.
            let mut queue: Vec<(usize, usize, Option<usize>)> = Vec::new();
            let mut offer = |queue: &mut Vec<_>, mover: usize, from: Option<usize>| {
                for &row in self.rows_of[mover].iter().filter(|&&row| !is_short[row]) {
                    if std::mem::replace(&mut seen_by[row], unknown) != unknown {
                        queue.push((row, mover, from));
                    }
                }
            };
            offer(&mut queue, unknown, None);
            let mut at = 0;
            while queue.get(at).is_some_and(|&(row, ..)| matched[row].len() == checks) {
                matched[queue[at].0].iter().for_each(|&mover| offer(&mut queue, mover, Some(at)));
                at += 1;
            }
            if at == queue.len() {
                queue.iter().for_each(|&(row, ..)| is_short[row] = true);
            }
            let mut step = queue.get(at);
            while let Some(&(row, mover, from)) = step {
                matched[row].push(mover);
                step = from.map(|from| &queue[from]);
                step.inspect(|&&(left, ..)| matched[left].retain(|&other| other != mover));
            }
        }
        is_short
    }

    /// The rows that are not short, always the one with the fewest unknowns that are new.
    fn peeled(&self, is_short: &[bool]) -> Vec<usize> {
        let mut new: Vec<usize> = self.unknowns_of.iter().map(Vec::len).collect();
        let (mut is_done, mut is_named) = (is_short.to_vec(), vec![false; self.rows_of.len()]);
        let mut next: BinaryHeap<Reverse<(usize, usize)>> =
            new.iter().copied().zip(0..).map(Reverse).collect();
        let mut order = Vec::new();
        while let Some(Reverse((_, row))) = next.pop() {
            if std::mem::replace(&mut is_done[row], true) {
                continue;
            }
            order.push(self.rows[row]);
            for &unknown in &self.unknowns_of[row] {
                if !std::mem::replace(&mut is_named[unknown], true) {
                    for &other in &self.rows_of[unknown] {
                        new[other] -= 1;
                        next.push(Reverse((new[other], other)));
                    }
                }
            }
        }
        order
    }
}
