//! Repair from helpers that only read: a read plan, of which each lost node takes one slice.
//!
//! With k whole shards to read, this is the scheme of Shum and Hu, which every code has.

use super::scheme::{RoundOne, Scheme};
use super::stored::{PlanReader, PlanWriter, SchemeKind};
use crate::code::erasure::Known;
use crate::code::{Code, Definition, Prepared};
use crate::kernel::{Rows, Steps};
use crate::read::{Placement, Runs, Solution};

pub(super) struct Reading {
    lost: Vec<usize>,
    helpers: Vec<usize>,
    rows: usize,
    /// How many rows each shard sends.
    counts: Vec<usize>,
    solution: Solution,
}

impl Reading {
    pub fn new(code: &Code, lost: &[usize], solution: Solution) -> Self {
        let counts: Vec<usize> = solution.reads.iter().map(Runs::len).collect();
        let helpers = (0..counts.len()).filter(|&node| counts[node] > 0).collect();
        Self { lost: lost.to_vec(), helpers, rows: code.rows(), counts, solution }
    }

    /// `None` unless the rows that are sent determine the lost shards.
    pub fn read(code: &Code, lost: &[usize], reader: &mut PlanReader<'_>) -> Option<Self> {
        let (mut given, mut sent) = (vec![Runs::default(); code.total_shards()], Runs::default());
        // To repeat a long list takes one byte, so the copies need a bound of their own.
        let mut room = Solution::MAX_GIVEN_SYMBOLS;
        for helper in reader.shards(code, lost)? {
            sent = Some(reader.runs(code.rows())?).filter(|own| !own.is_empty()).unwrap_or(sent);
            room = room.checked_sub(sent.ranges().count())?;
            given[helper] = sent.clone();
        }
        Some(Self::new(code, lost, Solution::from_given(code.definition(), lost, given)?))
    }

    pub fn into_reads(self) -> Vec<Runs> {
        self.solution.reads
    }

    fn own(&self, node: usize, shard: &[Rows]) -> Rows {
        shard[self.lost.partition_point(|&lost| lost < node)]
    }
}

impl Scheme for Reading {
    fn number(&self) -> u16 {
        if self.solution.is_whole() { 1 } else { 2 }
    }

    fn store(&self, writer: &mut PlanWriter) {
        writer.kind(SchemeKind::Reading);
        writer.shards(&self.helpers);
        // Most helpers send the same rows, so an empty list stands for the one before.
        let none = Runs::default();
        let mut before = &none;
        for sent in self.helpers.iter().map(|&helper| &self.solution.reads[helper]) {
            writer.runs(if sent == before { &none } else { sent });
            before = sent;
        }
    }

    fn bytes(&self) -> usize {
        Prepared::bytes(&self.solution)
    }

    fn slices(&self) -> usize {
        self.lost.len()
    }

    fn solves_alike(&self) -> bool {
        true
    }

    fn helpers(&self, _: usize) -> &[usize] {
        &self.helpers
    }

    fn forms(&self) -> usize {
        0
    }

    fn link_rows(&self) -> usize {
        self.rows
    }

    fn helper_rows(&self, helper: usize, _: usize) -> usize {
        self.counts[helper]
    }

    fn rows_copied(&self, helper: usize) -> Option<&Runs> {
        Some(&self.solution.reads[helper])
    }

    fn send(&self, _: &mut Steps<'_>, _: usize, _: usize, _: &[Rows], _: Rows) {
        unreachable!("its helpers copy");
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
