//! Repair from helpers that only read: a read plan, of which each lost node takes one slice.
//!
//! With k whole shards to read, this is the scheme of Shum and Hu, which every code has.

use super::scheme::{RoundOne, Scheme};
use crate::code::Definition;
use crate::code::erasure::Known;
use crate::kernel::{Rows, Steps};
use crate::read::{Placement, Runs, Solution};

pub(super) struct Reading {
    lost: Vec<usize>,
    helpers: Vec<usize>,
    rows: usize,
    solution: Solution,
}

impl Reading {
    pub fn new(code: &Definition, lost: &[usize], solution: Solution) -> Self {
        let helpers = (0..code.total_shards).filter(|&node| !solution.reads[node].is_empty());
        Self { lost: lost.to_vec(), helpers: helpers.collect(), rows: code.rows(), solution }
    }

    fn own(&self, node: usize, shard: &[Rows]) -> Rows {
        shard[self.lost.partition_point(|&lost| lost < node)]
    }
}

impl Scheme for Reading {
    fn number(&self) -> u16 {
        if self.solution.is_whole() { 1 } else { 2 }
    }

    fn slices(&self) -> usize {
        self.lost.len()
    }

    fn helpers(&self, _: usize) -> &[usize] {
        &self.helpers
    }

    fn forms(&self) -> usize {
        if self.solution.is_whole() { 1 } else { self.solution.reads.len() }
    }

    fn form(&self, helper: usize, _: usize) -> usize {
        helper % self.forms()
    }

    fn link_rows(&self) -> usize {
        self.rows
    }

    fn helper_rows(&self, helper: usize, _: usize) -> usize {
        self.solution.reads[helper].len()
    }

    fn rows_read(&self, helper: usize) -> Option<Runs> {
        Some(self.solution.reads[helper].clone())
    }

    fn is_verbatim(&self) -> bool {
        self.slices() == 1
    }

    fn send(
        &self,
        steps: &mut Steps<'_>,
        helper: usize,
        node: usize,
        shard: &[Rows],
        message: Rows,
    ) {
        for (at, row) in self.solution.reads[helper].members().enumerate() {
            steps.sum(message.at(at), [self.own(node, shard).at(row)]);
        }
    }

    fn solve(&self, code: &Definition, steps: &mut Steps<'_>, round: &RoundOne) {
        let (mut inputs, mut outputs) = (Placement::default(), Placement::default());
        for &Known { node, rows } in &round.inbox {
            inputs.pack(node, &self.solution.reads[node], rows);
        }
        let own = Known { node: round.node, rows: self.own(round.node, &round.shard) };
        for &Known { node, rows } in round.outbox.iter().chain([&own]) {
            outputs.add(node, 0..self.rows, rows, 0);
        }
        self.solution.emit(code, steps, &inputs, &outputs);
    }

    fn finish(&self, steps: &mut Steps<'_>, _: usize, peer: &Known, shard: &[Rows]) {
        steps.copy(self.own(peer.node, shard), peer.rows, self.rows);
    }
}
