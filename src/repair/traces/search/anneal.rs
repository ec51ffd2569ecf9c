//! Simulated annealing, for any matrix and any helpers.
//!
//! A step drops one or two random combinations of the eight checks, and fills up again with checks
//! that ask as few helpers as it can for a further bit.

use super::bits::{BitEquations, LOW_BITS, Random, Span, parity};
use super::space::{Space, lifted_masks};
use super::{Checks, power};
use crate::field::mul_bytes;

/// A step that costs one symbol of the subfield more is taken once in this many times.
const ODDS: u64 = 40;

/// The field over which the checks are chosen. Its value is its bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subfield {
    Gf2 = 1,
    /// The checks come in pairs g and ω · g, with ω² = ω + 1. There are far fewer such choices, and
    /// with four parity shards or more they are often the best.
    Gf4 = 2,
    /// One check and its multiples: a plain repair, which in a matrix that is not MDS may name few
    /// shards. Each step starts afresh.
    Gf256 = 8,
}

pub struct Annealer<'a> {
    space: &'a Space,
    subfield: Subfield,
    /// Generates the subfield.
    omega: u8,
    random: &'a mut Random,
    /// For each place in the space.
    lifted: Vec<[u64; 256]>,
    /// At each place, the values of the checks in hand, each in the byte that is its *slot*.
    values: Vec<u64>,
    /// What those span.
    spans: Vec<Span>,
    order: Vec<u32>,
    equations: BitEquations,
}

impl<'a> Annealer<'a> {
    /// Starts from `checks`, or from greedy ones. Some check of the space must name the lost shard.
    pub fn new(
        space: &'a Space,
        subfield: Subfield,
        checks: Option<&Checks>,
        random: &'a mut Random,
    ) -> Self {
        let values = space.shards.iter().map(|&shard| checks.map_or([0; 8], |c| c.0[shard]));
        let mut annealer = Self {
            space,
            subfield,
            omega: power(2, 255 / ((1 << subfield as usize) - 1)),
            random,
            lifted: space.columns.iter().copied().map(lifted_masks).collect(),
            spans: values.clone().map(Span::of).collect(),
            values: values.map(u64::from_le_bytes).collect(),
            order: Vec::new(),
            equations: BitEquations::new(),
        };
        if checks.is_none() {
            (0..8).step_by(subfield as usize).for_each(|slot| annealer.fill(slot));
        }
        annealer
    }

    /// The best checks that it meets in `steps`, with their values at each of `total` shards.
    pub fn run(mut self, steps: usize, total: usize) -> Checks {
        let (mut current, mut current_bits) = (self.values.clone(), self.bits());
        let (mut best, mut best_bits) = (current.clone(), current_bits);
        for _ in 0..steps {
            self.values.copy_from_slice(&current);
            self.step();
            let bits = self.bits();
            let mut excess = (current_bits..bits).step_by(self.subfield as usize);
            if excess.all(|_| self.random.word().is_multiple_of(ODDS)) {
                current.copy_from_slice(&self.values);
                current_bits = bits;
                if bits < best_bits {
                    (best, best_bits) = (current.clone(), bits);
                }
            }
        }
        let mut checks = Checks(vec![[0; 8]; total]);
        for (&shard, values) in self.space.shards.iter().zip(best) {
            checks.0[shard] = values.to_le_bytes();
        }
        checks
    }

    fn bits(&self) -> usize {
        self.spans[1..].iter().map(|span| span.dimensions()).sum()
    }

    fn step(&mut self) {
        if self.subfield == Subfield::Gf256 {
            self.values.fill(0);
            self.spans.fill(Span::ZERO);
            return self.fill(0);
        }
        let (width, choice) = (self.subfield as usize, self.random.word().to_le_bytes());
        let first = usize::from(choice[0]) * width % 8;
        let slots = [first, (first + width + usize::from(choice[1]) * width % (8 - width)) % 8];
        let slots = &slots[..if choice[2] < 96 { 2 } else { 1 }];
        let mut kept = LOW_BITS;
        for &slot in slots {
            kept &= !(LOW_BITS >> (64 - 8 * width) << (8 * slot));
            self.drop(slot, kept);
        }
        self.spans.fill(Span::ZERO);
        for slot in (0..8).filter(|slot| kept >> (8 * slot) & 1 != 0) {
            for (span, values) in self.spans.iter_mut().zip(&self.values) {
                *span = span.with((values >> (8 * slot)) as u8);
            }
        }
        slots.iter().for_each(|&slot| self.fill(slot));
    }

    /// Adds random multiples of the check in `slot` to those that are `kept`, and empties its slots.
    fn drop(&mut self, slot: usize, kept: u64) {
        const PAIRS: u64 = 0x0001_0001_0001_0001;
        let factors = self.random.word() & kept | 1 << (8 * slot);
        // A factor a + b · ω takes the pair (x, y) to (a·x + b·y, b·x + (a + b)·y).
        let (a, b) = (factors & PAIRS, factors >> 8 & PAIRS);
        let of_second = if self.subfield == Subfield::Gf4 { b | (a ^ b) << 8 } else { 0 };
        for values in &mut self.values {
            let [x, y, ..] = (*values >> (8 * slot)).to_le_bytes().map(u64::from);
            *values ^= (x * factors) ^ (y * of_second);
        }
    }

    fn fill(&mut self, slot: usize) {
        let check = self.cheap_check();
        for (place, (span, values)) in self.spans.iter_mut().zip(&mut self.values).enumerate() {
            let mut value = self.space.value(check, place);
            for slot in slot..slot + self.subfield as usize {
                (*span, *values) = (span.with(value), *values | u64::from(value) << (8 * slot));
                value = mul_bytes(self.omega, value);
            }
        }
    }

    /// A check that tells more of the lost byte. Helper after helper is held to the span that it
    /// has, unless no such check would be left.
    fn cheap_check(&mut self) -> u64 {
        let Self { random, lifted, spans, order, equations, .. } = self;
        // Those that send much tend to go first, since they take the fewest equations.
        let key = |place: usize| {
            let lack = 8 - spans[place].dimensions() as u32;
            (random.word() as u32 % 1024 + 150 * lack) << 8 | place as u32
        };
        order.clear();
        order.extend((1..spans.len()).map(key));
        order.sort_unstable();

        // The check must fail this equation of the lost shard's span.
        let choice = random.word();
        let masks = spans[0].masks().enumerate().filter(|(at, _)| choice >> at & 1 != 0);
        let mask = masks.map(|(_, mask)| mask).reduce(|a, b| a ^ b).or(spans[0].masks().next());
        let mut failed = lifted[0][usize::from(mask.expect("a slot is empty"))];
        let most = 8 * self.space.dimensions - spans[0].dimensions() - self.subfield as usize;
        equations.truncate(0);
        for place in order.iter().map(|&key| key as usize % 256) {
            let before = equations.masks().len();
            if before >= most {
                break;
            }
            spans[place].masks().for_each(|mask| equations.add(lifted[place][usize::from(mask)]));
            match equations.reduce(failed, before) {
                0 => equations.truncate(before),
                rest => failed = rest,
            }
        }
        let word = random.word();
        equations.solve(word ^ (1 ^ parity(word & failed)) << failed.ilog2())
    }
}
