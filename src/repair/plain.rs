//! Repair from k helpers, for any code: each lost node decodes one slice of all the lost shards.
//! This is the scheme of Shum and Hu.

use super::scheme::{RoundOne, Scheme, Section, Slicing};
use crate::code::Definition;
use crate::code::digit::Digit;
use crate::code::erasure::{Erasure, Known};
use crate::kernel::{Rows, Steps};

pub(super) struct Plain {
    slicing: Slicing,
    helpers: Vec<usize>,
    rows: usize,
}

impl Plain {
    pub fn new(lost: &[usize], helpers: Vec<usize>, rows: usize) -> Self {
        Self { slicing: Slicing { lost: lost.to_vec(), sigma: 1 }, helpers, rows }
    }

    fn own(&self, node: usize, shard: &[Rows]) -> Rows {
        self.slicing.used(node, shard)[0]
    }
}

impl Scheme for Plain {
    fn slices(&self) -> usize {
        self.slicing.slices()
    }

    fn helpers(&self, _: usize) -> &[usize] {
        &self.helpers
    }

    fn link_rows(&self) -> usize {
        self.rows
    }

    fn verbatim(&self) -> Option<Section> {
        (self.slices() == 1).then_some(Section { digit: Digit::NONE, value: 0 })
    }

    fn send(&self, steps: &mut Steps<'_>, node: usize, _: bool, shard: &[Rows], message: Rows) {
        steps.copy(message, self.own(node, shard), self.rows);
    }

    fn solve(&self, code: &Definition, steps: &mut Steps<'_>, round: &RoundOne) {
        let own = self.own(round.node, &round.shard);
        let wanted =
            |node: usize| if node == round.node { Some(own) } else { round.message_for(node) };
        let unknown = code.others(&self.helpers, wanted);
        code.construction.solve(steps, &Erasure { known: round.inbox.clone(), unknown });
    }

    fn finish(&self, steps: &mut Steps<'_>, _: usize, peer: &Known, shard: &[Rows]) {
        steps.copy(self.own(peer.node, shard), peer.rows, self.rows);
    }
}
