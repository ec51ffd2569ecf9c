//! Finds the multiplications that a step can do without, for callers that do not know them.
//!
//! - Two sources with proportional columns are added first, and multiplied once.
//! - A column with one factor is an *extra*, and added to its own target only.
//! - If a weighted sum of the targets gives the sources few different weights, that *check* yields
//!   the last target: the sources of one weight are added as they are, and the weights are applied
//!   between those runs by Horner's rule.

use super::lanes::{Kind, Lanes, Tables};
use super::program::{Column, MAX_TARGETS, Row};
use crate::field::logs::divide_bytes;
use crate::field::mul_bytes;

/// The most different weights in a check that is worth using.
const MAX_WEIGHTS: usize = 6;

/// A row with its column, which is not all zeros.
#[derive(Clone, Copy)]
struct Source {
    row: Row,
    column: Column,
    kind: Kind,
    /// The second row of a pair.
    partner: Row,
}

impl Source {
    /// The position and the value of the first factor that is not zero.
    fn lead(&self) -> (usize, u8) {
        let at = u32::from_le_bytes(self.column).trailing_zeros() as usize / 8;
        (at, self.column[at])
    }
}

/// The sources of one step.
#[derive(Default)]
pub(super) struct Algebra {
    sources: Vec<Source>,
    /// Each column scaled to start with one, above its position.
    directions: Vec<u64>,
}

impl Algebra {
    /// Adds a source with the high and the low bytes of its factors.
    #[inline]
    pub fn add(&mut self, lanes: &mut Lanes, row: Row, high: Column, low: Column) {
        let source = |column, is_high| Source {
            row,
            column,
            kind: Kind { is_high, ..Kind::PLAIN },
            partner: row,
        };
        if high != [0; MAX_TARGETS] {
            self.sources.push(source(high, true));
        }
        if low != [0; MAX_TARGETS] {
            let (target, factor) = source(low, false).lead();
            let is_alone = u32::from_le_bytes(low) >> (8 * target) == u32::from(factor);
            if is_alone && lanes.extra_factors[target] == 0 {
                lanes.set_extra(target, factor, row);
            } else {
                self.sources.push(source(low, false));
            }
        }
    }

    /// Makes pairs of sources whose columns are proportional.
    pub fn pair_up(&mut self, weights: &[u8]) {
        let Self { sources, directions } = self;
        directions.clear();
        directions.extend(sources.iter().zip(0..).map(|(source, at)| {
            let inverse = divide_bytes(1, source.lead().1);
            let direction = source.column.map(|factor| mul_bytes(inverse, factor));
            u64::from(u32::from_le_bytes(direction)) << 32
                | u64::from(source.kind.is_high) << 31
                | at
        }));
        directions.sort_unstable();
        for alike in directions.chunk_by(|a, b| a >> 31 == b >> 31) {
            for pair in alike.as_chunks::<2>().0 {
                let [mut first, mut second] = pair.map(|direction| direction as usize % (1 << 31));
                if weigh(weights, &sources[second]) == 1 && weigh(weights, &sources[first]) != 1 {
                    (first, second) = (second, first);
                }
                sources[first].kind.ratio =
                    divide_bytes(sources[second].lead().1, sources[first].lead().1);
                sources[first].partner = sources[second].row;
                sources[second].column = [0; MAX_TARGETS];
            }
        }
        sources.retain(|source| source.column != [0; MAX_TARGETS]);
    }

    /// Whether the check in which the targets have these weights saves work. If so, the sources
    /// get their weights.
    pub fn try_check(&mut self, weights: &[u8]) -> bool {
        let Some((&last, others)) = weights.split_last().filter(|&(&last, _)| last != 0) else {
            return false;
        };
        let mut cost = others.iter().filter(|&&weight| weight != 0 && weight != last).count();
        let (mut seen, mut counts) = ([[0; MAX_WEIGHTS]; 2], [0; 2]);
        for source in &self.sources {
            let (weight, half) = (weigh(weights, source), usize::from(source.kind.is_high));
            if weight == 0 || (counts[half] == MAX_WEIGHTS && !seen[half].contains(&weight)) {
                return false;
            } else if !seen[half].contains(&weight) {
                seen[half][counts[half]] = weight;
                counts[half] += 1;
                // A multiplication, and about as much again for one more loop.
                cost += if weight == last { 0 } else { 2 };
            }
        }
        let pays = cost < self.sources.len();
        for source in self.sources.iter_mut().filter(|_| pays) {
            source.kind.weight = weigh(weights, source);
        }
        pays
    }

    /// Moves the sources to their lanes.
    pub fn deal(&mut self, lanes: &mut Lanes, mut tables: impl FnMut(Column) -> Tables) {
        for Source { row, column, kind, partner } in self.sources.drain(..) {
            let lane = lanes.lane(kind);
            match kind.ratio {
                0 => lanes.add(lane, row, tables(column)),
                _ => lanes.add_pair(lane, [row, partner], tables(column)),
            }
        }
    }
}

/// A source's weight in the check.
#[inline]
fn weigh(weights: &[u8], source: &Source) -> u8 {
    weights
        .iter()
        .zip(source.column)
        .fold(0, |sum, (&weight, factor)| sum ^ mul_bytes(weight, factor))
}
