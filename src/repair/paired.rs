//! Repair of `paired` codes.
//!
//! Lost node j multiplies the checks by R_p⁻¹ along its digit, with p the other side. That frees
//! its partner of the mixer, and leaves j itself in every row with all its s symbols. What follows
//! depends on σ:
//!
//! - One loss at σ = s needs only the checks of one digit value. R_p⁻¹ leaves those that p does not
//!   own unchanged, so helpers send their rows as they are.
//! - More losses at σ = s are s such repairs, one per digit value: of j's own slice, and of its own
//!   plus each shared one.
//! - At σ < s, slice u is weighted by W^u, and the rows along the digit are solved together.

use std::sync::OnceLock;

use super::scheme::{RoundOne, Scheme, Slicing};
use super::stored::{PlanWriter, SchemeKind};
use crate::code::digit::Digit;
use crate::code::erasure::Known;
use crate::code::paired::Paired;
use crate::code::system::{Operand, System, View};
use crate::code::{Code, Definition};
use crate::field::{Element, Field, Matrix};
use crate::kernel::{Row, Rows, Steps};
use crate::read::Runs;

/// The rows that have `value` in `digit`.
#[derive(Clone, Copy)]
struct Section {
    digit: Digit,
    value: usize,
}

pub(super) struct PairedScheme {
    code: Paired,
    field: Field,
    slicing: Slicing,
    helpers: Vec<usize>,
    /// The rows of a verbatim message, which may be millions.
    copied: OnceLock<Runs>,
}

impl PairedScheme {
    /// Uses `helpers` of the `available` nodes, if the code has a repair with so many.
    pub fn new(
        code: &Code,
        paired: Paired,
        lost: &[usize],
        available: &[usize],
        helpers: usize,
    ) -> Option<Self> {
        (code.data_shards() + 1..=code.max_helpers()).contains(&helpers).then(|| {
            let slicing = Slicing { lost: lost.to_vec(), sigma: helpers + 1 - code.data_shards() };
            let (mut chosen, copied) = (available.to_vec(), OnceLock::new());
            paired.thin_out(&mut chosen, 0, helpers);
            Self { code: paired, field: code.field(), slicing, helpers: chosen, copied }
        })
    }

    fn is_full(&self) -> bool {
        self.slicing.sigma == self.code.radix
    }

    /// If a message is rows of the shard as they are: which.
    fn verbatim(&self) -> Option<Section> {
        match self.slicing.lost[..] {
            [node] if self.is_full() => {
                Some(Section { digit: self.code.digit(node), value: self.own_value(node) })
            }
            _ => None,
        }
    }

    /// The value whose checks involve only `node`'s own slice: for one loss, one that `node` owns;
    /// for more, one that it does not, where a helper's sum has the most terms to save.
    fn own_value(&self, node: usize) -> usize {
        let several = usize::from(self.slicing.lost.len() > 1);
        (self.code.side(node) ^ several) * (self.code.radix - 1)
    }

    /// The digit value at which shared slice `u` (from 1) is repaired when σ = s.
    fn shared_value(&self, node: usize, u: usize) -> usize {
        (self.own_value(node) + u) % self.code.radix
    }

    fn weights(&self, node: usize, u: usize) -> Matrix {
        Matrix::diagonal(self.field, self.code.radix, |value| match self.is_full() {
            true => Element::from(u == 0 || value == self.shared_value(node, u)),
            false => self.field.alpha(2 * u * value),
        })
    }

    /// R_p⁻¹.
    fn unmixer(&self, node: usize) -> Matrix {
        let mixer = self.code.mixer(self.field, 1 - self.code.side(node));
        mixer.inverse().expect("β is not one, so a mixer is invertible")
    }

    /// G_0 … G_(σ−1): what each slice adds to a message for `node`.
    fn maps(&self, node: usize, kin: bool) -> Vec<Matrix> {
        let unmixer =
            if kin { Matrix::identity(self.field, self.code.radix) } else { self.unmixer(node) };
        (0..self.slicing.sigma).map(|u| self.weights(node, u).times(&unmixer)).collect()
    }

    /// `target` = `matrix` · `sources`, along `node`'s digit.
    fn along(
        &self,
        steps: &mut Steps<'_>,
        node: usize,
        target: Rows,
        matrix: &Matrix,
        sources: &[Rows],
    ) {
        let digit = self.code.digit(node);
        for others in 0..self.code.rows() / digit.radix {
            let line = |rows: &Rows| {
                let rows = *rows;
                (0..digit.radix).map(move |value| rows.at(digit.insert(others, value)))
            };
            let targets: Vec<Row> = line(&target).collect();
            steps.apply(&targets, matrix, &sources.iter().flat_map(line).collect::<Vec<Row>>());
        }
    }

    /// Adds every node but the lost one to `system`, as a known or as an unknown.
    fn add_others(
        &self,
        system: &mut System,
        round: &RoundOne,
        operand: impl Fn(usize, Option<Rows>) -> Operand,
    ) {
        for node in (0..self.code.nodes).filter(|&node| node != round.node) {
            match round.message_from(node) {
                Some(message) => system.known.push(operand(node, Some(message))),
                None => system.unknown.push(operand(node, round.message_for(node))),
            }
        }
    }

    /// Solves the checks of one digit `value` for `slice`, or for `slice` + `added`. The lost node's
    /// digit is left out of this system's row numbers.
    fn solve_section(
        &self,
        steps: &mut Steps<'_>,
        round: &RoundOne,
        value: usize,
        slice: Rows,
        added: Option<Rows>,
    ) {
        let (code, field, lost) = (self.code, self.field, round.node);
        let digit = code.digit(lost);
        let mixed = self.unmixer(lost).times(&code.mixer(field, code.side(lost)));
        let mut system = System::new(code.rows() / code.radix);
        for (value, &weight) in mixed[value].iter().enumerate() {
            let point = code.point(field, lost, value);
            let symbol = |rows: Rows| {
                Operand::scalar(field, point, weight, Some(View { rows, digit, value }))
            };
            system.unknown.push(symbol(slice));
            system.known.extend(added.map(symbol));
        }
        self.add_others(&mut system, round, |node, rows| {
            let whole = self.verbatim().is_some();
            let view =
                rows.map(|rows| if whole { rows.into() } else { View { rows, digit, value } });
            if code.are_partners(node, lost) {
                return Operand::scalar(field, code.point(field, node, value), 1, view);
            }
            let position =
                code.position(node) - usize::from(code.position(node) > code.position(lost));
            Operand { digit: Digit::at(position, code.radix), ..code.operand(field, node, view) }
        });
        system.solve(steps);
    }

    fn solve_weighted(&self, steps: &mut Steps<'_>, round: &RoundOne) {
        let (code, field, lost) = (self.code, self.field, round.node);
        let mut system = System::new(code.rows());
        for (map, slice) in self.maps(lost, false).iter().zip(self.slicing.used(lost, &round.shard))
        {
            let operand = code.operand(field, lost, Some(slice.into()));
            system.unknown.push(Operand { mixer: map.times(&operand.mixer), ..operand });
        }
        self.add_others(&mut system, round, |node, rows| {
            let mut operand = code.operand(field, node, rows.map(View::from));
            if code.are_partners(node, lost) {
                operand.mixer = Matrix::identity(field, code.radix);
            }
            operand
        });
        system.solve(steps);
    }
}

impl Scheme for PairedScheme {
    fn store(&self, writer: &mut PlanWriter) {
        writer.kind(SchemeKind::Paired);
        writer.shards(&self.helpers);
    }

    fn bytes(&self) -> usize {
        let runs = |Section { digit, .. }: Section| self.link_rows() / digit.stride;
        self.verbatim().map_or(0, runs) * size_of::<[usize; 2]>()
    }

    fn slices(&self) -> usize {
        if self.verbatim().is_some() { 1 } else { self.slicing.slices() }
    }

    fn helpers(&self, _: usize) -> &[usize] {
        &self.helpers
    }

    fn form(&self, helper: usize, node: usize) -> usize {
        self.code.are_partners(helper, node).into()
    }

    fn link_rows(&self) -> usize {
        self.code.rows() / self.verbatim().map_or(1, |section| section.digit.radix)
    }

    fn rows_copied(&self, _: usize) -> Option<&Runs> {
        let Section { digit, value } = self.verbatim()?;
        Some(self.copied.get_or_init(|| digit.runs(value, self.code.rows()).collect()))
    }

    fn send(
        &self,
        steps: &mut Steps<'_>,
        helper: usize,
        node: usize,
        shard: &[Rows],
        message: Rows,
    ) {
        let matrix = Matrix::beside(&self.maps(node, self.code.are_partners(helper, node)));
        self.along(steps, node, message, &matrix, &self.slicing.used(node, shard));
    }

    fn solve(&self, _: &Definition, steps: &mut Steps<'_>, round: &RoundOne) {
        if let Some(section) = self.verbatim() {
            self.solve_section(steps, round, section.value, round.shard[0], None);
        } else if self.is_full() {
            let used = self.slicing.used(round.node, &round.shard);
            for (u, &slice) in used.iter().enumerate() {
                let own = (u > 0).then_some(used[0]);
                self.solve_section(steps, round, self.shared_value(round.node, u), slice, own);
            }
        } else {
            self.solve_weighted(steps, round);
        }
    }

    /// The message is Σ G_u · slice u, in which only the peer's own slice is still unknown.
    fn finish(&self, steps: &mut Steps<'_>, node: usize, peer: &Known, shard: &[Rows]) {
        let mut maps = self.maps(peer.node, self.code.are_partners(node, peer.node));
        let mut sources = self.slicing.used(peer.node, shard);
        let first = std::mem::replace(&mut maps[0], Matrix::identity(self.field, self.code.radix));
        let target = std::mem::replace(&mut sources[0], peer.rows);
        let matrix = first.inverse().expect("G_0 is invertible").times(&Matrix::beside(&maps));
        self.along(steps, peer.node, target, &matrix, &sources);
    }
}
