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
    /// each target writable, for as long as the result lasts.
    #[inline]
    pub unsafe fn new(program: &'a Program, places: &'a Places, len: usize) -> Self {
        let Places { reads, writes, pitches } = places;
        assert!(reads.len().min(writes.len()).min(pitches.len()) >= program.regions.len());
        // SAFETY: the lists are long enough, and the caller vouches for what they say.
        unsafe {
            Self::from_lists(program, [reads.as_ptr(), writes.as_ptr()], pitches.as_ptr(), len)
        }
    }

    /// # Safety
    ///
    /// As for `new`. The lists need entries only for the regions that `program` uses.
    #[inline]
    pub unsafe fn from_lists(
        program: &'a Program,
        [reads, writes]: [*const *mut u8; 2],
        pitches: *const usize,
        len: usize,
    ) -> Self {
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

    /// Where to prefetch a row from.
    #[inline]
    pub fn hint(&self, row: Row) -> *const u8 {
        assert!(self.program.regions[row.region as usize].used);
        // SAFETY: the program uses the row's region.
        unsafe { self.address(self.reads, row) }
    }

    /// # Safety
    ///
    /// The row must be a target of the program.
    #[inline(always)]
    pub unsafe fn target(&self, row: Row) -> *mut u8 {
        // SAFETY: the caller says so.
        unsafe { self.address(self.writes, row) }
    }

    /// # Safety
    ///
    /// The term must be the program's.
    #[inline(always)]
    pub unsafe fn find(&self, term: &Term) -> Found {
        Found {
            // SAFETY: the caller says so.
            bytes: unsafe { self.address(self.reads, term.row) },
            tables: self.tables.wrapping_add(term.tables as usize),
        }
    }

    /// Whether the two rows of a comparison agree in these columns.
    ///
    /// # Safety
    ///
    /// The step must be the program's.
    #[inline(never)]
    pub unsafe fn agree(&self, step: &Step, columns: Range<usize>) -> bool {
        // SAFETY: `Addresses` vouches for its program's rows.
        let bytes = |term: &Term| unsafe { slice::from_raw_parts(self.find(term).bytes, self.len) };
        let terms = self.program.terms_of(step);
        bytes(&terms[0])[columns.clone()] == bytes(&terms[1])[columns]
    }

    /// # Safety
    ///
    /// The program must use the row's region, and `starts` must be one of the two lists.
    #[inline(always)]
    unsafe fn address(&self, starts: *const *mut u8, row: Row) -> *mut u8 {
        let region = row.region as usize;
        // SAFETY: each such region has a place.
        let (start, pitch) =
            unsafe { (*starts.wrapping_add(region), *self.pitches.wrapping_add(region)) };
        start.wrapping_add((row.index as usize).wrapping_mul(pitch))
    }
}
