//! Solves `paired` and `coupled` row after row, from closed forms.
//!
//! A store meets a new loss in almost every call, so this must take little longer than running its
//! steps on short shards. It searches for nothing and eliminates next to nothing:
//!
//! - [`parts`] lists, once, what each value of each digit adds to a row's checks. That also shows
//!   the order of the rows, and the kernel's shortcuts.
//! - A [`stage`] is the rows that agree in the digits of the unknown nodes. They are Reed–Solomon
//!   codewords with the same unknown points, so Lagrange's formula gives their tables.
//! - Where a few rows need each other's results, a [`tie`] solves for just those.

mod parts;
mod stage;
mod tie;
mod twins;

use std::ops::Range;

use parts::Parts;
use stage::{Stage, Values};
use tie::Tie;

use super::erasure::Erasure;
use super::grs::Locator;
use crate::kernel::Steps;

/// A family in which each node acts along one digit. Its points must lie in GF(2^8), and so must its
/// weights, but for multiples of y on symbols of other rows.
pub(super) trait Layout {
    fn radix(&self) -> usize;
    fn digits(&self) -> usize;
    fn seat(&self, node: usize) -> Seat<impl Fn(usize, usize) -> Locator>;
}

/// Where a node stands in the checks.
pub(super) struct Seat<L> {
    /// Of its digit.
    pub position: usize,
    /// The values of that digit at which it adds its symbols of other rows too.
    pub owned: Range<usize>,
    /// `locator(to, from)` is that of the symbol at digit value `from` in the row at value `to`.
    pub locator: L,
}

/// Emits the steps for `erasure`, unless so many rows are tied that [`System`](super::system::System)
/// takes fewer multiplications. Returns whether it did.
pub(super) fn solve(layout: &impl Layout, steps: &mut Steps<'_>, erasure: &Erasure) -> bool {
    if erasure.unknown.iter().all(|unknown| unknown.rows.is_none()) {
        return true;
    }
    let Some(parts) = Parts::new(layout, steps, erasure) else { return false };
    let ladders: Vec<(usize, Vec<&[usize]>)> = parts
        .ladders
        .iter()
        .map(|(position, groups)| (*position, groups.iter().collect()))
        .collect();
    let (mut block, mut stages, mut tie) = (Vec::new(), Vec::<Stage>::new(), Tie::default());
    let mut class = Values::default();
    loop {
        block.clear();
        block.push(Values::default());
        for (position, groups) in &ladders {
            let (values, size) = (groups[class.of(*position)], block.len());
            (1..values.len()).for_each(|_| block.extend_from_within(..size));
            for (rows, &value) in block.chunks_mut(size).zip(values) {
                rows.iter_mut().for_each(|row| row.set(&parts, *position, value));
            }
        }
        if stages.len() < block.len() {
            stages.resize_with(block.len(), Stage::default);
        }
        let stages = &mut stages[..block.len()];
        stages.iter_mut().zip(&block).for_each(|(stage, &row)| stage.prepare(&parts, row));
        if stages.len() > 1 {
            tie.prepare(&parts, steps, stages);
        }

        let mut base = Values::default();
        loop {
            stages.iter_mut().for_each(|stage| stage.emit(&parts, steps, &base));
            if stages.len() > 1 {
                tie.emit(steps, stages, base.row);
            }
            stages.iter().for_each(|stage| stage.uncouple(&parts, steps, base.row));
            steps.make_room();
            if !base.advance(&parts, parts.free.iter().map(|&position| (position, parts.radix))) {
                break;
            }
        }
        let counts = ladders.iter().map(|(position, groups)| (*position, groups.len()));
        if !class.advance(&parts, counts) {
            return true;
        }
    }
}
