//! Sorts a step's sources into the order in which the inner loops take them.

use super::program::{Column, MAX_TARGETS, Row, Term};

/// Where the tables of a column are. They last until the steps [spill](super::Steps::spills).
#[derive(Clone, Copy, Default)]
pub(crate) struct Tables(pub(super) u32);

/// What the sources of one lane have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Kind {
    /// Whether their columns are to be multiplied by y, the generator of GF(2^16).
    pub is_high: bool,
    /// In the step's check, if it has one.
    pub weight: u8,
    /// Zero for single sources. Otherwise they come in pairs, and this is the second one's column
    /// divided by the first one's.
    pub ratio: u8,
}

impl Kind {
    pub const PLAIN: Self = Self { is_high: false, weight: 1, ratio: 0 };

    /// Weight one comes last, where it needs no multiplication.
    fn rank(self) -> u32 {
        u32::from_be_bytes([0, u8::from(!self.is_high), !self.weight, self.ratio])
    }
}

/// The number of a lane.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lane(u32);

pub(super) struct List {
    pub kind: Kind,
    pub terms: Vec<Term>,
}

/// The sources of one step, in a lane for each kind. Making the step empties the lanes.
#[derive(Default)]
pub(crate) struct Lanes {
    /// Those that are not in `order` are spare.
    pub(super) lists: Vec<List>,
    pub(super) order: Vec<usize>,
    pub(super) extra_factors: Column,
    pub(super) extra_rows: [Row; MAX_TARGETS],
}

impl Lanes {
    /// Finds or opens the lane of that kind.
    #[inline]
    pub fn lane(&mut self, kind: Kind) -> Lane {
        let found = self.lists[..self.order.len()].iter().position(|list| list.kind == kind);
        Lane(found.unwrap_or_else(|| self.open(kind)) as u32)
    }

    fn open(&mut self, kind: Kind) -> usize {
        let number = self.order.len();
        match self.lists.get_mut(number) {
            Some(spare) => spare.kind = kind,
            None => self.lists.push(List { kind, terms: Vec::with_capacity(16) }),
        }
        let at = self.order.partition_point(|&other| self.lists[other].kind.rank() < kind.rank());
        self.order.insert(at, number);
        number
    }

    /// Closes every lane. They must be empty.
    pub(super) fn close(&mut self) {
        self.order.clear();
    }

    /// Adds a source to a lane of single ones.
    #[inline]
    pub fn add(&mut self, lane: Lane, row: Row, tables: Tables) {
        self.lists[lane.0 as usize].terms.push(Term { row, tables: tables.0 });
    }

    /// Adds a pair to its lane, with the tables of its first source.
    #[inline]
    pub fn add_pair(&mut self, lane: Lane, rows: [Row; 2], tables: Tables) {
        self.lists[lane.0 as usize].terms.extend(rows.map(|row| Term { row, tables: tables.0 }));
    }

    /// Sets the one source that adds to `target` alone. It has no part in the step's check.
    #[inline]
    pub(super) fn set_extra(&mut self, target: usize, factor: u8, row: Row) {
        (self.extra_factors[target], self.extra_rows[target]) = (factor, row);
    }
}
