//! Turns a program's rows into addresses.
//!
//! `unsafe` is here to spare the inner loop a bounds check per term.
#![allow(unsafe_code)]

use super::program::{Program, Row, Term};

/// Where the rows of a region are, for one pass.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub read: *const u8,
    pub write: *mut u8,
    pub pitch: usize,
}

/// A row to read, and its factor tables for each target in turn.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub bytes: *const u8,
    pub tables: *const u64,
    /// A row of a later step, to prefetch in step with this one.
    pub ahead: *const u8,
}

/// A program's rows in one pass. Holding one proves that they may be read and written.
#[derive(Clone, Copy)]
pub(super) struct Scene<'a> {
    program: &'a Program,
    places: &'a [Place],
    tables: *const u64,
    len: usize,
    prefetch: bool,
}

impl<'a> Scene<'a> {
    /// `places` has one for each region. With as many again for later columns, rows are prefetched.
    ///
    /// # Safety
    ///
    /// In its place, each row that `program` uses must be readable for `len` bytes, and each target
    /// writable, for as long as the scene lasts. It must be given only rows of `program`.
    pub unsafe fn new(program: &'a Program, places: &'a [Place], len: usize) -> Self {
        assert!(places.len() >= program.regions.len());
        let prefetch = places.len() == 2 * program.regions.len();
        Self { program, places, tables: program.tables.as_ptr(), len, prefetch }
    }

    pub fn program(&self) -> &'a Program {
        self.program
    }

    /// The bytes of each row to work on.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn prefetch(&self) -> bool {
        self.prefetch
    }

    #[inline(always)]
    pub fn target(&self, row: Row) -> *mut u8 {
        let place = self.place(row);
        place.write.wrapping_add(row.index as usize * place.pitch)
    }

    /// A term's source, with nothing to prefetch.
    #[inline(always)]
    pub fn source(&self, term: &Term) -> Source {
        let bytes = self.find(term.row);
        Source { bytes, tables: self.tables.wrapping_add(term.tables as usize), ahead: bytes }
    }

    /// Replaces `found` with the sources of `terms`, rows ahead included.
    pub fn find_all(self, terms: &[Term], found: &mut Vec<Source>) {
        found.clear();
        found.extend(terms.iter().map(|term| match self.prefetch {
            true => Source { ahead: self.find(term.ahead), ..self.source(term) },
            false => self.source(term),
        }));
    }

    #[inline(always)]
    fn find(&self, row: Row) -> *const u8 {
        let place = self.place(row);
        place.read.wrapping_add(row.index as usize * place.pitch)
    }

    #[inline(always)]
    fn place(&self, row: Row) -> &Place {
        // SAFETY: `new` saw a place per region, and rows ahead are found only if it saw two.
        unsafe { self.places.get_unchecked(row.region as usize) }
    }
}
