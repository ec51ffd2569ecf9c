//! Finds eight parity checks that repair one shard with few bits from each helper.
//!
//! This folder needs nothing of the crate but products of bytes, so that `examples/trace_table.rs`
//! can run the same search for longer.

mod anneal;
mod bits;
mod closed;
pub mod points;
mod space;

use anneal::{Annealer, Subfield};
use bits::Random;
pub use bits::Span;
use points::Evaluation;
use points::{Point, usual_points};
use space::Space;

use crate::field::mul_bytes;

/// The values of eight checks at each shard.
#[derive(Clone)]
pub struct Checks(pub Vec<[u8; 8]>);

impl Checks {
    /// What all the helpers send for each lost byte.
    pub fn bits(&self) -> usize {
        self.0.iter().map(|&values| Span::of(values).dimensions()).sum::<usize>() - 8
    }
}

/// One lost shard of one code, and the shards that may help.
pub struct LostShard {
    data: usize,
    total: usize,
    /// The lost shard, and then the helpers, those with the nearest points first.
    shards: Vec<usize>,
    space: Space,
    evaluation: Option<Evaluation>,
}

impl LostShard {
    /// `rows` are the checks of a code of at most 256 shards: one for each parity shard, which names
    /// no other parity shard. `None` if fewer than two are left, or none names the lost shard.
    pub fn new(rows: Vec<Vec<u8>>, lost: usize, available: &[usize]) -> Option<Self> {
        let total = rows.first()?.len();
        let data = total - rows.len();
        let evaluation =
            usual_points(total).into_iter().find_map(|p| Evaluation::recognise(&rows, p));
        let mut shards = [&[lost], available].concat();
        if let Some(code) = &evaluation {
            let pole = poles(code, lost).next()?;
            shards.sort_by_key(|&shard| code.offset(shard, lost, pole).map_or(256, usize::from));
        }
        let space = Space::within(rows, &shards);
        let is_usable = space.dimensions > 1 && space.columns.first()?[0] != 0;
        is_usable.then_some(Self { data, total, shards, space, evaluation })
    }

    /// The best that a search finds. A unit of `work` takes about a nanosecond.
    pub fn search(&self, work: usize, seed: u64) -> Checks {
        let (random, space) = (&mut Random(seed), &self.space);
        let steps = work / (100 * space.shards.len() * space.dimensions);
        let mut found = self.closed_forms(work / 4, random);
        found.push(Annealer::new(space, Subfield::Gf4, None, random).run(steps / 2, self.total));
        if self.evaluation.is_none() {
            found.push(
                Annealer::new(space, Subfield::Gf256, None, random).run(steps / 16, self.total),
            );
        }
        let silent = &self.shards[space.shards.len()..];
        let is_in_space = |checks: &&Checks| silent.iter().all(|&shard| checks.0[shard] == [0; 8]);
        let start = found.iter().filter(is_in_space).min_by_key(|checks| checks.bits());
        let annealed =
            Annealer::new(space, Subfield::Gf2, start, random).run(2 * steps, self.total);
        found.into_iter().rev().fold(annealed, |b, a| if a.bits() <= b.bits() { a } else { b })
    }

    fn closed_forms(&self, work: usize, random: &mut Random) -> Vec<Checks> {
        let Some(code) = &self.evaluation else { return Vec::new() };
        let (most, mut found) = ((self.shards.len() - self.data).ilog2() as usize, Vec::new());
        for pole in poles(code, self.shards[0]) {
            for s in 1..=most {
                let shards = &self.shards[..self.data + (1 << s)];
                let tries = (work / (100 * most * shards.len())).clamp(64, 20_000);
                found.extend(closed::closed_form(code, shards, pole, s, tries, random));
            }
        }
        found
    }

    /// The start of its line in the table: k, and the offsets of the helpers' points. Losses that
    /// agree in these have the same checks but for their weights, in whichever code.
    pub fn key(&self) -> Option<String> {
        let (code, lost) = (self.evaluation.as_ref()?, self.shards[0]);
        let pole = poles(code, lost).next()?;
        let offset = |&shard: &usize| {
            code.offset(shard, lost, pole).map_or("--".into(), |y| format!("{y:02x}"))
        };
        Some(format!("{} {} ", self.data, self.shards[1..].iter().map(offset).collect::<String>()))
    }

    /// The weights of the first shards, whose values fix a check.
    pub fn weights(&self) -> Option<impl Iterator<Item = (usize, u8)>> {
        let (code, Space { shards, dimensions, .. }) = (self.evaluation.as_ref()?, &self.space);
        let weights = code.weights(shards, poles(code, shards[0]).next()?, *dimensions);
        Some(shards.iter().copied().zip(weights).take(*dimensions))
    }

    /// Finds its line in `table`. After the key come the bits, and then the values of the eight
    /// polynomials at each of the first shards.
    pub fn look_up(&self, table: &str) -> Option<Checks> {
        let key = self.key()?;
        let fields = table.lines().find_map(|line| line.strip_prefix(&key))?.split(' ').skip(1);
        let mut words = [0; 8];
        for (t, (field, (_, weight))) in fields.zip(self.weights()?).enumerate() {
            let values = u64::from_str_radix(field, 16).ok()?.to_be_bytes();
            for (word, value) in words.iter_mut().zip(values) {
                *word |= u64::from(mul_bytes(value, weight)) << (8 * t);
            }
        }
        Some(self.space.checks(words, self.total))
    }
}

/// The points worth putting at infinity. Infinity itself keeps subspaces as they are, but a shard
/// that is there gains nothing. A code with such a shard has none at 255.
fn poles(code: &Evaluation, lost: usize) -> impl Iterator<Item = Point> {
    let spare = code.points.contains(&None).then_some(Some(255));
    code.points[lost].map(|_| None).into_iter().chain(spare)
}

fn power(base: u8, exponent: usize) -> u8 {
    let step = |result: u8, bit: usize| {
        mul_bytes(mul_bytes(result, result), if exponent >> bit & 1 != 0 { base } else { 1 })
    };
    (0..8).rev().fold(1, step)
}

pub fn inverse(value: u8) -> u8 {
    power(value, 254)
}
