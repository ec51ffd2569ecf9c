//! Finds the multiplications that a step can do without.
//!
//! - Two sources with proportional columns are added first, and multiplied once.
//! - A column with one factor is an *extra*, and added to its own target only.
//! - If a weighted sum of the targets gives the sources few different weights, that *check* yields
//!   the last target: the sources of one weight are added as they are, and the weights are applied
//!   between those runs by Horner's rule.

use super::program::{Column, MAX_TARGETS, Row, Run};
use crate::field::{Field, mul_bytes};

/// The most different weights in a check that is worth using.
const MAX_WEIGHTS: usize = 6;

/// The order of the terms of one weight.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Single,
    EqualPair,
    ScaledPair,
    Extra,
}

/// A row with its column, which is not all zeros.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub row: Row,
    pub column: Column,
    kind: Kind,
    /// In the check. Both sources of a pair have that of the first.
    weight: u8,
    /// A pair's ratio, or an extra's target.
    detail: u8,
    /// Keeps pairs together, and otherwise the order in which the sources came.
    order: u32,
}

impl Source {
    pub fn new(row: Row, column: Column) -> Self {
        Self { row, column, kind: Kind::Single, weight: 1, detail: 0, order: 0 }
    }

    fn is_multiplied(&self) -> bool {
        self.kind != Kind::Extra && self.order.is_multiple_of(2)
    }

    /// The position and the value of the first factor that is not zero.
    fn lead(&self) -> (usize, u8) {
        let at = u32::from_le_bytes(self.column).trailing_zeros() as usize / 8;
        (at, self.column[at])
    }
}

/// What [`Step`](super::program::Step) needs to know besides the runs.
pub(super) struct Shortcuts {
    pub extras: Column,
    pub check: Option<[u8; MAX_TARGETS - 1]>,
}

/// The sources of one step, for the high and for the low bytes of their factors.
#[derive(Default)]
pub(super) struct Algebra {
    pub high: Vec<Source>,
    pub low: Vec<Source>,
    /// Each column scaled to start with one, above its position.
    directions: Vec<u64>,
}

impl Algebra {
    #[inline]
    pub fn add(&mut self, row: Row, high: Column, low: Column) {
        if high != [0; MAX_TARGETS] {
            self.high.push(Source::new(row, high));
        }
        if low != [0; MAX_TARGETS] {
            self.low.push(Source::new(row, low));
        }
    }

    /// Puts the sources in order, and appends their runs. `weights` are the targets' in the check.
    pub fn arrange(
        &mut self,
        targets: usize,
        weights: Column,
        find_pairs: bool,
        runs: &mut Vec<Run>,
    ) -> Shortcuts {
        let (mut extras, seeks) = ([0; MAX_TARGETS], find_pairs && targets > 1);
        for source in self.low.iter_mut().filter(|_| targets > 1) {
            let (target, factor) = source.lead();
            let is_alone = u32::from_le_bytes(source.column) >> (8 * target) == u32::from(factor);
            if is_alone && extras[target] == 0 {
                extras[target] = factor;
                (source.kind, source.detail) = (Kind::Extra, target as u8);
            }
        }
        let is_tried = targets == 1 || seeks;
        for sources in [&mut self.high, &mut self.low] {
            for (source, at) in sources.iter_mut().zip(0..).filter(|_| is_tried) {
                let products = (0..targets).map(|m| mul_bytes(weights[m], source.column[m]));
                (source.weight, source.order) = (products.fold(0, |sum, x| sum ^ x), 2 * at);
            }
            if seeks {
                pair_up(sources, &mut self.directions);
            }
        }
        let check = if is_tried { self.check(&weights[..targets]) } else { None };
        for sources in [&mut self.high, &mut self.low] {
            for source in sources.iter_mut().filter(|s| check.is_none() || s.kind == Kind::Extra) {
                source.weight = 1;
            }
            // Weight one comes last, where it needs no multiplication.
            sources.sort_unstable_by_key(|source| {
                let key = [!source.weight, source.kind as u8, source.detail, 0];
                u64::from(u32::from_be_bytes(key)) << 32 | u64::from(source.order)
            });
        }
        let last_weight = check.map_or(1, |_| weights[targets - 1]);
        self.list_runs(last_weight, runs);
        Shortcuts { extras, check }
    }

    /// The multiples of the other targets that the last one needs, if the check saves work.
    fn check(&self, weights: &[u8]) -> Option<[u8; MAX_TARGETS - 1]> {
        let (&last, others) = weights.split_last().filter(|&(&last, _)| last != 0)?;
        let mut multiples = [0; MAX_TARGETS - 1];
        for (multiple, &weight) in multiples.iter_mut().zip(others) {
            *multiple = divide(weight, last);
        }
        let (mut cost, mut saved) = (multiples.iter().filter(|&&m| m > 1).count(), 0);
        for sources in [&self.high, &self.low] {
            let (mut seen, mut count) = ([0; MAX_WEIGHTS], 0);
            for source in sources.iter().filter(|source| source.is_multiplied()) {
                if source.weight == 0 {
                    return None;
                } else if !seen.contains(&source.weight) {
                    *seen.get_mut(count)? = source.weight;
                    count += 1;
                    // A multiplication, and about as much again for one more loop.
                    cost += if source.weight == last { 0 } else { 2 };
                }
                saved += 1;
            }
        }
        (cost < saved).then_some(multiples)
    }

    fn list_runs(&self, last_weight: u8, runs: &mut Vec<Run>) {
        // Until the next run is known, a run's `scale` holds its weight.
        let first = runs.len();
        for (sources, is_high) in [(&self.high, true), (&self.low, false)] {
            let start = runs.len();
            for source in sources.iter().filter(|source| source.is_multiplied()) {
                let fits = |run: &Run| {
                    run.scale == source.weight
                        && (run.scaled_pairs == 0 || run.ratio == source.detail)
                };
                if !runs[start..].last().is_some_and(fits) {
                    let (singles, equal_pairs, scaled_pairs) = (0, 0, 0);
                    let (ratio, scale, ends_high) = (0, source.weight, false);
                    runs.push(Run { singles, equal_pairs, scaled_pairs, ratio, scale, ends_high });
                }
                let last = runs.len() - 1;
                let run = &mut runs[last];
                match source.kind {
                    Kind::EqualPair => run.equal_pairs += 1,
                    Kind::ScaledPair => {
                        (run.scaled_pairs, run.ratio) = (run.scaled_pairs + 1, source.detail);
                    }
                    Kind::Single | Kind::Extra => run.singles += 1,
                }
            }
            if let Some(run) = runs[start..].last_mut() {
                run.ends_high = is_high;
            }
        }
        let mut next_weight = last_weight;
        for run in runs[first..].iter_mut().rev() {
            (run.scale, next_weight) = (divide(run.scale, next_weight), run.scale);
        }
    }
}

/// Makes pairs of sources whose columns are proportional.
fn pair_up(sources: &mut [Source], directions: &mut Vec<u64>) {
    directions.clear();
    for (source, at) in sources.iter().zip(0..).filter(|(source, _)| source.kind != Kind::Extra) {
        let inverse = divide(1, source.lead().1);
        let direction = u32::from_le_bytes(source.column.map(|factor| mul_bytes(inverse, factor)));
        directions.push(u64::from(direction) << 32 | at);
    }
    directions.sort_unstable();
    for alike in directions.chunk_by(|a, b| a >> 32 == b >> 32) {
        for pair in alike.as_chunks::<2>().0 {
            let [mut first, mut second] = pair.map(|direction| direction as u32 as usize);
            if sources[second].weight == 1 && sources[first].weight != 1 {
                (first, second) = (second, first);
            }
            let detail = divide(sources[second].lead().1, sources[first].lead().1);
            let kind = if detail == 1 { Kind::EqualPair } else { Kind::ScaledPair };
            let Source { weight, order, .. } = sources[first];
            sources[first] = Source { kind, detail, ..sources[first] };
            sources[second] = Source { kind, detail, weight, order: order + 1, ..sources[second] };
        }
    }
}

fn divide(a: u8, b: u8) -> u8 {
    if b == 1 { a } else { Field::Gf8.div(a.into(), b.into()) as u8 }
}
