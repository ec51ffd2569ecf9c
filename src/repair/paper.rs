//! The paper's own repair, subcode by subcode.
//!
//! A *line* of lost node j is the s rows that differ only in j's entry of the part's tuple, with no
//! other entry at s − 1. Along a line only j's point changes, so by the paper's first lemma the sums
//! of the helpers give j's s symbols and the sums of all other nodes.

use super::scheme::{RoundOne, Scheme};
use super::stored::{PlanWriter, SchemeKind};
use crate::code::Definition;
use crate::code::erasure::Known;
use crate::code::grs::GrsRow;
use crate::code::paper::{Paper, Part};
use crate::kernel::{Rows, Steps};

pub(super) struct PaperScheme {
    code: Paper,
    part: Part,
    helpers: Vec<usize>,
}

impl PaperScheme {
    /// `None` unless the code has a part for this loss and so many helpers.
    pub fn new(code: &Paper, lost: &[usize], helpers: &[usize]) -> Option<Self> {
        let part = code.parts.iter().find(|p| p.lost() == lost && p.helpers() == helpers.len())?;
        Some(Self { code: code.clone(), part: part.clone(), helpers: helpers.to_vec() })
    }

    fn lines_per_subcode(&self) -> usize {
        (self.part.radix() - 1).pow(self.part.lost().len() as u32 - 1)
    }

    /// Calls `visit` with the number and the rows of each of `node`'s lines.
    fn for_each_line(&self, node: usize, mut visit: impl FnMut(usize, &[usize])) {
        let (part, digit, radix) = (&self.part, self.part.digit(), self.part.radix());
        let position = part.lost().partition_point(|&lost| lost < node);
        let mut tuple = vec![0; part.lost().len()];
        let mut rows = vec![0; radix];
        for number in 0..self.link_rows() {
            let (above, below) = (number / digit.stride, number % digit.stride);
            let mut line = above % self.lines_per_subcode();
            for at in (0..tuple.len()).filter(|&at| at != position) {
                (tuple[at], line) = (line % (radix - 1), line / (radix - 1));
            }
            let subcode = above / self.lines_per_subcode() * digit.stride + below;
            for (entry, row) in rows.iter_mut().enumerate() {
                tuple[position] = entry;
                *row = digit.insert(subcode, part.rank(&tuple));
            }
            visit(number, &rows);
        }
    }
}

impl Scheme for PaperScheme {
    fn store(&self, writer: &mut PlanWriter) {
        writer.kind(SchemeKind::Paper);
        writer.shards(&self.helpers);
    }

    fn slices(&self) -> usize {
        1
    }

    fn helpers(&self, _: usize) -> &[usize] {
        &self.helpers
    }

    fn link_rows(&self) -> usize {
        self.code.rows / self.part.digit().radix * self.lines_per_subcode()
    }

    fn send(&self, steps: &mut Steps<'_>, _: usize, node: usize, shard: &[Rows], message: Rows) {
        self.for_each_line(node, |number, line| {
            steps.sum(message.at(number), line.iter().map(|&row| shard[0].at(row)));
        });
    }

    fn solve(&self, _: &Definition, steps: &mut Steps<'_>, round: &RoundOne) {
        let (mut checks, mut locators) = (GrsRow::default(), Vec::new());
        self.for_each_line(round.node, |number, line| {
            for &row in line {
                self.code.locate(steps.field(), row, &mut locators);
                checks.unknown(locators[round.node], Some(round.shard[0].at(row)));
            }
            for (node, &locator) in locators.iter().enumerate().filter(|&(i, _)| i != round.node) {
                match round.message_from(node) {
                    Some(message) => checks.known(locator, message.at(number)),
                    None => checks.unknown(locator, round.message_for(node).map(|m| m.at(number))),
                }
            }
            checks.solve(steps);
        });
    }

    /// All rows of a peer's line but the last lie on this node's own lines too.
    fn finish(&self, steps: &mut Steps<'_>, _: usize, peer: &Known, shard: &[Rows]) {
        self.for_each_line(peer.node, |number, line| {
            let (solved, last) = line.split_at(line.len() - 1);
            let solved = solved.iter().map(|&row| shard[0].at(row));
            steps.sum(shard[0].at(last[0]), solved.chain([peer.rows.at(number)]));
        });
    }
}
