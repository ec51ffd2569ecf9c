//! Turns a program's rows into addresses.
//!
//! `unsafe` is here to spare the inner loops a bounds check per term.
#![allow(unsafe_code)]

use std::ops::Range;
use std::slice;

use super::program::{Program, Row, Step, Term};

/// Where the rows of each region are, for one tile. Lists of words are the cheapest to index.
#[derive(Default)]
pub(super) struct Places {
    pub reads: Vec<*mut u8>,
    pub writes: Vec<*mut u8>,
    pub pitches: Vec<usize>,
}

/// A program's rows in one tile. Holding one proves that they may be read and written.
#[derive(Clone, Copy)]
pub(super) struct Addresses<'a> {
    program: &'a Program,
    tables: *const u64,
    reads: *const *mut u8,
    writes: *const *mut u8,
    pitches: *const usize,
    len: usize,
}

/// A term, found: its row, and its table for each target in turn.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub bytes: *const u8,
    pub tables: *const u64,
}

impl<'a> Addresses<'a> {
    /// # Safety
    ///
    /// In its region's place, each row that `program` uses must be readable for `len` bytes, and
    /// each target writable, for as long as the result lasts. It must be given only steps and rows
    /// of `program`.
    pub unsafe fn new(program: &'a Program, places: &'a Places, len: usize) -> Self {
        let Places { reads, writes, pitches } = places;
        assert!(reads.len().min(writes.len()).min(pitches.len()) >= program.regions.len());
        let (reads, writes, pitches) = (reads.as_ptr(), writes.as_ptr(), pitches.as_ptr());
        Self { program, tables: program.tables.as_ptr(), reads, writes, pitches, len }
    }

    #[inline(always)]
    pub fn program(&self) -> &'a Program {
        self.program
    }

    /// The bytes of each row to work on.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn source(&self, row: Row) -> *const u8 {
        self.address(self.reads, row)
    }

    #[inline(always)]
    pub fn target(&self, row: Row) -> *mut u8 {
        self.address(self.writes, row)
    }

    #[inline(always)]
    pub fn find(&self, term: &Term) -> Found {
        Found {
            bytes: self.source(term.row),
            tables: self.tables.wrapping_add(term.tables as usize),
        }
    }

    /// Whether the two rows of a comparison agree in these columns.
    #[inline(never)]
    pub fn agree(&self, step: &Step, columns: Range<usize>) -> bool {
        // SAFETY: `Addresses` vouches for its program's rows.
        let bytes = |term: &Term| unsafe { slice::from_raw_parts(self.source(term.row), self.len) };
        let terms = self.program.terms_of(step);
        bytes(&terms[0])[columns.clone()] == bytes(&terms[1])[columns]
    }

    #[inline(always)]
    fn address(&self, starts: *const *mut u8, row: Row) -> *mut u8 {
        let region = row.region as usize;
        // SAFETY: `new` saw a place for each region.
        let (start, pitch) =
            unsafe { (*starts.wrapping_add(region), *self.pitches.wrapping_add(region)) };
        start.wrapping_add((row.index as usize).wrapping_mul(pitch))
    }
}
