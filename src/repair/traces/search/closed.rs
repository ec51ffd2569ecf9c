//! The closed form, for codes whose checks are polynomials.
//!
//! Let y be a point's offset from the lost shard's, and L = Σ a_e · y^(2^e) for e ≤ s, which is
//! linear over GF(2). Then L(y) / y is a check with the value a_0 at the lost shard. If the offsets
//! span t dimensions, there is room to ask that L maps them into a fixed subspace W of
//! 8 − ⌊8s / t⌋ dimensions, and no helper sends more bits than that. Some W spare a few helpers more.

use super::bits::{BitEquations, Random, Span};
use super::points::{Evaluation, Point};
use super::space::{Space, lifted_masks};
use super::{Checks, power};
use crate::field::mul_bytes;

/// The best of `tries` subspaces W, for the lost shard and its k + 2^s − 1 helpers in `shards`.
pub fn closed_form(
    code: &Evaluation,
    shards: &[usize],
    pole: Point,
    s: usize,
    tries: usize,
    random: &mut Random,
) -> Option<Checks> {
    let offsets: Vec<Point> = shards.iter().map(|&at| code.offset(at, shards[0], pole)).collect();
    let terms =
        |term: &dyn Fn(usize) -> u8| std::array::from_fn(|e| if e <= s { term(e) } else { 0 });
    let column = |(&offset, weight): (&Point, u8)| {
        terms(&|e| mul_bytes(weight, offset.map_or(u8::from(e == s), |y| power(y, (1 << e) - 1))))
    };
    let columns = offsets.iter().zip(code.weights(shards, pole, 1 << s)).map(column).collect();
    let space = Space { shards: shards.to_vec(), columns, dimensions: s + 1 };

    let (mut spanned, mut images) = (Span::ZERO, Vec::new());
    for &y in offsets.iter().flatten() {
        spanned = spanned.with(y);
        if spanned.dimensions() > images.len() {
            images.push(lifted_masks(terms(&|e| power(y, 1 << e))));
        }
    }
    let dimensions = 8_usize.checked_sub((8 * s).checked_div(images.len())?)?;
    let attempt = |_| {
        let (mut subspace, mut equations) = (Span::ZERO, BitEquations::new());
        while subspace.dimensions() < dimensions {
            subspace = subspace.with(random.word() as u8);
        }
        for image in &images {
            subspace.masks().for_each(|mask| equations.add(image[usize::from(mask)]));
        }
        // a_0 is the low byte, and must be free.
        let is_free = equations.masks().iter().all(|&mask| mask > 0xFF);
        is_free.then(|| std::array::from_fn(|bit| equations.solve(random.word() << 8 | 1 << bit)))
    };
    let bits = |words: &[u64; 8]| -> usize {
        let span = |place: usize| Span::of(words.map(|check| space.value(check, place)));
        (1..shards.len()).map(|place| span(place).dimensions()).sum()
    };
    let best = (0..tries).filter_map(attempt).min_by_key(bits)?;
    Some(space.checks(best, code.points.len()))
}
