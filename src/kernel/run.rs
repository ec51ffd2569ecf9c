//! Finds a program's rows in the caller's buffers, and runs its steps.
//!
//! `unsafe` is here because rows become raw pointers. [`Buffers::locate`] checks each region
//! against its buffer once, and [`Program`] guarantees that each row lies in its region.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Range;
use std::slice;

use super::dot::{Arithmetic, Dot, Gf8, Gf16, Source, Xor};
use super::program::{Operation, Program, Row, SCRATCH};
use super::vector::{Task, Vector};
use crate::error::{Error, Result};
use crate::field::Field;

/// A thread keeps at most this much scratch between calls.
const MAX_KEPT_SCRATCH: usize = 32 << 20;

/// Where a call's data probably is, judged by its size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    /// In the core's own caches, where prefetching only costs.
    Core,
    SharedCache,
    /// In memory, where results are best written past the cache.
    Memory,
}

impl Reach {
    pub fn of(bytes: usize) -> Self {
        match bytes >> 20 {
            0 => Self::Core,
            1..24 => Self::SharedCache,
            _ => Self::Memory,
        }
    }
}

/// One run of a program, over some of the `width` columns of every slice.
pub(super) struct Pass {
    pub width: usize,
    pub columns: Range<usize>,
    pub reach: Reach,
}

#[derive(Clone, Copy)]
struct Buffer {
    start: *mut u8,
    len: usize,
    /// Bytes per row.
    pitch: usize,
    writable: bool,
}

/// Where the rows of a region are, for one pass.
#[derive(Clone, Copy)]
struct Place {
    read: *const u8,
    write: *mut u8,
    pitch: usize,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line(#[expect(dead_code, reason = "used through pointers")] [u8; 64]);

/// What a call needs besides its arguments. Each thread keeps one, so that calls do not allocate.
#[derive(Default)]
struct Workspace {
    buffers: Vec<Option<Buffer>>,
    places: Vec<Place>,
    sources: Vec<Source>,
    scratch: Vec<Line>,
}

thread_local! {
    static WORKSPACE: Cell<Workspace> = Cell::default();
}

/// The numbered buffers of one call, borrowed for `'a`.
pub(crate) struct Buffers<'a> {
    workspace: Workspace,
    borrows: PhantomData<&'a mut [u8]>,
}

impl<'a> Buffers<'a> {
    pub fn new(count: usize) -> Self {
        let mut workspace = WORKSPACE.try_with(Cell::take).unwrap_or_default();
        workspace.buffers.clear();
        workspace.buffers.resize(count, None);
        Self { workspace, borrows: PhantomData }
    }

    /// Whether `number` is in range and not bound yet.
    pub fn is_free(&self, number: usize) -> bool {
        matches!(self.workspace.buffers.get(number), Some(None))
    }

    /// Binds a buffer whose rows have `pitch` bytes.
    pub fn read(&mut self, number: usize, bytes: &'a [u8], pitch: usize) {
        let (start, len) = (bytes.as_ptr().cast_mut(), bytes.len());
        self.workspace.buffers[number] = Some(Buffer { start, len, pitch, writable: false });
    }

    /// As `read`, for a buffer that may also be written.
    pub fn write(&mut self, number: usize, bytes: &'a mut [u8], pitch: usize) {
        let (start, len) = (bytes.as_mut_ptr(), bytes.len());
        self.workspace.buffers[number] = Some(Buffer { start, len, pitch, writable: true });
    }

    pub(super) fn bytes(&self) -> usize {
        self.workspace.buffers.iter().flatten().map(|buffer| buffer.len).sum()
    }

    /// The first column after `start` at which a short slice ends, or else `width`.
    pub(super) fn next_edge(&self, start: usize, width: usize) -> usize {
        let sliced = self.workspace.buffers.iter().flatten().filter(|buffer| buffer.pitch != width);
        sliced.map(|buffer| buffer.pitch % width).filter(|&end| end > start).min().unwrap_or(width)
    }

    /// Returns whether every comparison held. Scratch rows last from one program to the next while
    /// the pass stays the same.
    pub(super) fn run(&mut self, program: &Program, pass: &Pass) -> Result<bool> {
        self.locate(program, pass)?;
        let Workspace { places, sources, .. } = &mut self.workspace;
        let mut equal = true;
        let (len, reach) = (pass.columns.len(), pass.reach);
        program.kernel.dispatch(Runner { program, places, sources, len, reach, equal: &mut equal });
        Ok(equal)
    }

    /// Gives each region a place in which all its rows have the pass's columns.
    fn locate(&mut self, program: &Program, pass: &Pass) -> Result<()> {
        let Workspace { buffers, places, scratch, .. } = &mut self.workspace;
        // An odd number of lines spreads the scratch rows over the cache's sets.
        let lines = pass.columns.len().div_ceil(size_of::<Line>()) | 1;
        let needed = (2 + program.regions[SCRATCH].rows).saturating_mul(lines);
        if let Some(more) = needed.checked_sub(scratch.len()) {
            let bytes = needed.saturating_mul(size_of::<Line>());
            scratch.try_reserve_exact(more).map_err(|_| Error::OutOfMemory { bytes })?;
            scratch.resize(needed, Line([0; 64]));
        }
        // The first two rows stand in for the padding of short slices.
        let (start, pitch) = (scratch.as_mut_ptr().cast::<u8>(), lines * size_of::<Line>());
        let padding = Place { read: start, write: start.wrapping_add(pitch), pitch: 0 };
        let rows = start.wrapping_add(2 * pitch);
        places.clear();
        places.push(Place { read: rows, write: rows, pitch });
        for region in &program.regions[SCRATCH + 1..] {
            let buffer = buffers[region.buffer].expect("every buffer of a routine is bound");
            assert!(buffer.writable || !region.written);
            assert_eq!(region.rows.checked_mul(buffer.pitch), Some(buffer.len));
            let first = region.slice * pass.width + pass.columns.start;
            places.push(if first < buffer.pitch {
                assert!(pass.columns.len() <= buffer.pitch - first);
                let rows = buffer.start.wrapping_add(first);
                Place { read: rows, write: rows, pitch: buffer.pitch }
            } else {
                // SAFETY: the scratch has at least two rows of `pitch` bytes.
                unsafe { start.write_bytes(0, pitch) };
                padding
            });
        }
        Ok(())
    }
}

impl Drop for Buffers<'_> {
    fn drop(&mut self) {
        let mut workspace = std::mem::take(&mut self.workspace);
        if size_of_val(&workspace.scratch[..]) > MAX_KEPT_SCRATCH {
            workspace.scratch = Vec::new();
        }
        // This fails only while the thread ends, when there is no later call to keep it for.
        let _ = WORKSPACE.try_with(|kept| kept.set(workspace));
    }
}

struct Runner<'a> {
    program: &'a Program,
    places: &'a [Place],
    sources: &'a mut Vec<Source>,
    len: usize,
    reach: Reach,
    equal: &'a mut bool,
}

impl Task for Runner<'_> {
    type Output = ();

    fn run<V: Vector, const UNROLL: usize>(self, vector: V) {
        match self.program.field {
            Field::Gf8 => self.steps::<V, Gf8, UNROLL>(vector),
            Field::Gf16 => self.steps::<V, Gf16, UNROLL>(vector),
        }
    }
}

impl Runner<'_> {
    fn steps<V: Vector, A: Arithmetic, const U: usize>(self, vector: V) {
        let Self { program, places, sources, len, reach, equal } = self;
        let (mut terms, mut targets) = (&program.terms[..], &program.targets[..]);
        let (tables, prefetch) = (program.tables.as_ptr(), reach > Reach::Core);
        for step in &program.steps {
            let (step_terms, step_targets);
            (step_terms, terms) = terms.split_at(step.sources as usize);
            (step_targets, targets) = targets.split_at(step.targets.into());
            sources.clear();
            sources.extend(step_terms.iter().map(|term| {
                let place = &places[term.row.region as usize];
                let bytes = place.read.wrapping_add(term.row.index as usize * place.pitch);
                Source { bytes, tables: tables.wrapping_add(term.tables as usize) }
            }));
            let uncached = if reach == Reach::Memory { step.settled } else { 0 };
            macro_rules! dot {
                ($arithmetic:ty, $count:literal) => {{
                    let targets = find_targets::<$count>(places, step_targets);
                    Dot { vector, sources, targets, uncached, prefetch }.run::<$arithmetic, U>(len)
                }};
            }
            // SAFETY: `locate` gave every row `len` valid bytes, writable for targets, in buffers
            // that are still borrowed. The tables were made for this kernel and field. No step
            // touches a settled target again before the fence.
            unsafe {
                match (step.operation, step.targets) {
                    (Operation::Compare, _) => {
                        let [a, b] = [0, 1].map(|i| slice::from_raw_parts(sources[i].bytes, len));
                        *equal &= a == b;
                    }
                    (Operation::Sum, _) => dot!(Xor, 1),
                    (Operation::Dot, 1) => dot!(A, 1),
                    (Operation::Dot, 2) => dot!(A, 2),
                    (Operation::Dot, 3) => dot!(A, 3),
                    (Operation::Dot, _) => dot!(A, 4),
                }
            }
        }
        if reach == Reach::Memory {
            vector.fence();
        }
    }
}

#[inline(always)]
fn find_targets<const M: usize>(places: &[Place], rows: &[Row]) -> [*mut u8; M] {
    let mut targets = [std::ptr::null_mut(); M];
    for (target, row) in targets.iter_mut().zip(&rows[..M]) {
        let place = &places[row.region as usize];
        *target = place.write.wrapping_add(row.index as usize * place.pitch);
    }
    targets
}
