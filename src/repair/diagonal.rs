//! Sliced repair of `diagonal` codes, after M. Ye, "New constructions of cooperative MSR codes".
//!
//! Lost node j sums the checks of σ rows along its digit, each in another slice. Nodes of other
//! digits keep their point in those rows, so only their sum matters. A twin of j does not, so it
//! sends its σ slices as they are, or counts as σ unknowns.

use super::scheme::{RoundOne, Scheme, Slicing};
use super::stored::{PlanReader, PlanWriter, SchemeKind};
use crate::code::diagonal::Diagonal;
use crate::code::erasure::Known;
use crate::code::grs::GrsRow;
use crate::code::{Code, Definition};
use crate::kernel::{Rows, Steps};

pub(super) struct DiagonalScheme {
    code: Diagonal,
    slicing: Slicing,
    /// For each lost node.
    helpers: Vec<Vec<usize>>,
}

impl DiagonalScheme {
    /// The scheme with the fewest bytes at this σ, if the available nodes allow one.
    pub fn new(
        code: Diagonal,
        checks: usize,
        slicing: Slicing,
        available: &[usize],
    ) -> Option<Self> {
        // All lost nodes silence in one order, so that they agree on their helpers where they can.
        let mut order = available.to_vec();
        order.reverse();
        order.sort_by_cached_key(|&node| {
            slicing.lost.iter().any(|&lost| code.are_twins(node, lost))
        });
        let sigma = slicing.sigma;
        let helpers = slicing.lost.iter().map(|&lost| {
            let (twins, others): (Vec<usize>, Vec<usize>) =
                order.iter().partition(|&&node| code.are_twins(node, lost));
            let absent_twins =
                (0..code.nodes).filter(|&node| code.are_twins(node, lost)).count() - twins.len();
            let unknowns = code.nodes - available.len() + absent_twins * (sigma - 1);
            // Each spare unknown saves one slice. Ties go to the choice with the fewest helpers.
            let spare = checks.checked_sub(unknowns)?;
            let silent_others =
                |silent_twins: usize| others.len().min(spare - silent_twins * sigma);
            let choices = (0..=twins.len().min(spare / sigma)).rev();
            let silent_twins = choices.max_by_key(|&count| count * sigma + silent_others(count))?;
            let mut helpers =
                [&twins[silent_twins..], &others[silent_others(silent_twins)..]].concat();
            helpers.sort_unstable();
            Some(helpers)
        });
        Some(Self { code, helpers: helpers.collect::<Option<_>>()?, slicing })
    }

    /// `None` unless each lost node is left with no more unknowns than there are checks.
    pub fn read(
        code: &Code,
        diagonal: Diagonal,
        lost: &[usize],
        reader: &mut PlanReader<'_>,
    ) -> Option<Self> {
        let sigma = reader.number().filter(|sigma| (2..=diagonal.radix).contains(sigma))?;
        let helpers = lost.iter().map(|&node| {
            let helpers = reader.shards(code, lost)?;
            let others = (0..diagonal.nodes).filter(|other| helpers.binary_search(other).is_err());
            let unknowns =
                others.map(|other| if diagonal.are_twins(other, node) { sigma } else { 1 });
            (unknowns.sum::<usize>() <= code.parity_shards()).then_some(helpers)
        });
        let slicing = Slicing { lost: lost.to_vec(), sigma };
        Some(Self { code: diagonal, helpers: helpers.collect::<Option<_>>()?, slicing })
    }
}

impl Scheme for DiagonalScheme {
    fn store(&self, writer: &mut PlanWriter) {
        writer.kind(SchemeKind::Diagonal);
        writer.number(self.slicing.sigma);
        self.helpers.iter().for_each(|helpers| writer.shards(helpers));
    }

    fn slices(&self) -> usize {
        self.slicing.slices()
    }

    fn helpers(&self, node: usize) -> &[usize] {
        &self.helpers[self.slicing.lost.partition_point(|&lost| lost < node)]
    }

    fn form(&self, helper: usize, node: usize) -> usize {
        self.code.are_twins(helper, node).into()
    }

    fn link_rows(&self) -> usize {
        self.code.rows()
    }

    fn helper_rows(&self, helper: usize, node: usize) -> usize {
        self.code.rows() * if self.code.are_twins(helper, node) { self.slicing.sigma } else { 1 }
    }

    fn send(
        &self,
        steps: &mut Steps<'_>,
        helper: usize,
        node: usize,
        shard: &[Rows],
        message: Rows,
    ) {
        let (used, digit) = (self.slicing.used(node, shard), self.code.digit(node));
        for row in 0..self.code.rows() {
            let terms = used.iter().enumerate().map(|(u, slice)| slice.at(digit.turn(row, u)));
            if self.code.are_twins(helper, node) {
                (row * used.len()..)
                    .zip(terms)
                    .for_each(|(at, term)| steps.sum(message.at(at), [term]));
            } else {
                steps.sum(message.at(row), terms);
            }
        }
    }

    fn solve(&self, _: &Definition, steps: &mut Steps<'_>, round: &RoundOne) {
        let (field, sigma) = (steps.field(), self.slicing.sigma);
        let (used, digit) =
            (self.slicing.used(round.node, &round.shard), self.code.digit(round.node));
        let mut checks = GrsRow::default();
        for row in 0..self.code.rows() {
            for node in 0..self.code.nodes {
                let symbols = if self.code.are_twins(node, round.node) { sigma } else { 1 };
                for (u, slice) in used.iter().enumerate().take(symbols) {
                    let turned = digit.turn(row, u);
                    let locator = self.code.locator(field, node, turned);
                    if let Some(message) = round.message_from(node) {
                        checks.known(locator, message.at(row * symbols + u));
                    } else if node == round.node {
                        checks.unknown(locator, Some(slice.at(turned)));
                    } else {
                        // A lost twin finds the shared slices itself.
                        let message = round.message_for(node).filter(|_| u == 0);
                        checks.unknown(locator, message.map(|message| message.at(row)));
                    }
                }
            }
            checks.solve(steps);
        }
    }

    fn finish(&self, steps: &mut Steps<'_>, node: usize, peer: &Known, shard: &[Rows]) {
        let (used, digit) = (self.slicing.used(peer.node, shard), self.code.digit(peer.node));
        let summed = if self.code.are_twins(node, peer.node) { 1 } else { used.len() };
        for row in 0..self.code.rows() {
            let shared = (1..summed).map(|u| used[u].at(digit.turn(row, u)));
            steps.sum(used[0].at(row), shared.chain([peer.rows.at(row)]));
        }
    }
}
