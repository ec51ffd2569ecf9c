//! Finds a program's rows in the caller's buffers.
//!
//! `unsafe` is here because rows become raw pointers. [`Buffers::locate`] checks each region
//! against its buffer once, and [`Program`] guarantees that each row lies in its region.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Range;

use super::addresses::{Addresses, Places};
use super::locality::Traffic;
use super::program::{Program, SCRATCH};
use super::runner::{self, Lists};
use crate::error::{Error, Result};

/// A thread keeps at most this much scratch between calls.
const MAX_KEPT_SCRATCH: usize = 32 << 20;

/// One run of a program, over some of the `width` columns of every slice.
pub(super) struct Tile<'a> {
    pub width: usize,
    pub columns: Range<usize>,
    pub traffic: Traffic<'a>,
}

#[derive(Clone, Copy)]
struct Buffer {
    start: *mut u8,
    len: usize,
    /// Bytes per row.
    pitch: usize,
    writable: bool,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line(#[expect(dead_code, reason = "used through pointers")] [u8; 64]);

/// A program's working rows, in a workspace.
pub(super) struct Scratch {
    /// Two rows that stand in for the padding of short slices.
    padding: *mut u8,
    pub rows: *mut u8,
    pub pitch: usize,
}

impl Scratch {
    #[inline]
    fn new(memory: &mut Vec<Line>, program: &Program, width: usize) -> Result<Self> {
        // An odd number of lines spreads the rows over the cache's sets.
        let lines = width.div_ceil(size_of::<Line>()) | 1;
        let needed = (2 + program.regions[SCRATCH].rows as usize).saturating_mul(lines);
        if needed > memory.len() {
            grow(memory, needed)?;
        }
        let (padding, pitch) = (memory.as_mut_ptr().cast::<u8>(), lines * size_of::<Line>());
        Ok(Self { padding, rows: padding.wrapping_add(2 * pitch), pitch })
    }
}

#[cold]
fn grow(memory: &mut Vec<Line>, lines: usize) -> Result<()> {
    let bytes = lines.saturating_mul(size_of::<Line>());
    memory.try_reserve_exact(lines - memory.len()).map_err(|_| Error::OutOfMemory { bytes })?;
    memory.resize(lines, Line([0; 64]));
    Ok(())
}

/// What a call needs besides its arguments. Each thread keeps one, so that calls do not allocate.
#[derive(Default)]
struct Workspace {
    buffers: Vec<Option<Buffer>>,
    places: Places,
    lists: Lists,
    scratch: Vec<Line>,
}

thread_local! {
    static WORKSPACE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) };
}

/// The numbered buffers of one call, borrowed for `'a`.
pub(crate) struct Buffers<'a> {
    workspace: ManuallyDrop<Box<Workspace>>,
    /// The sum of their lengths.
    bytes: usize,
    borrows: PhantomData<&'a mut [u8]>,
}

impl<'a> Buffers<'a> {
    #[inline]
    pub fn new(count: usize) -> Self {
        let mut workspace = WORKSPACE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        workspace.buffers.clear();
        workspace.buffers.resize(count, None);
        Self { workspace: ManuallyDrop::new(workspace), bytes: 0, borrows: PhantomData }
    }

    /// Whether `number` is in range and not bound yet.
    #[inline]
    pub fn is_free(&self, number: usize) -> bool {
        matches!(self.workspace.buffers.get(number), Some(None))
    }

    /// Binds a buffer whose rows are `pitch` bytes apart. It may end with the last row's columns.
    #[inline]
    pub fn read(&mut self, number: usize, bytes: &'a [u8], pitch: usize) {
        let (start, len) = (bytes.as_ptr().cast_mut(), bytes.len());
        self.workspace.buffers[number] = Some(Buffer { start, len, pitch, writable: false });
        self.bytes = self.bytes.saturating_add(len);
    }

    /// As `read`, for a buffer that may also be written.
    #[inline]
    pub fn write(&mut self, number: usize, bytes: &'a mut [u8], pitch: usize) {
        let (start, len) = (bytes.as_mut_ptr(), bytes.len());
        self.workspace.buffers[number] = Some(Buffer { start, len, pitch, writable: true });
        self.bytes = self.bytes.saturating_add(len);
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// The first column after `start` at which a short slice ends, or else `width`.
    pub(super) fn next_edge(&self, start: usize, width: usize) -> usize {
        let sliced = self.workspace.buffers.iter().flatten().filter(|buffer| buffer.pitch != width);
        sliced.map(|buffer| buffer.pitch % width).filter(|&end| end > start).min().unwrap_or(width)
    }

    /// As `next_edge`, for the slices that `program` uses.
    pub(super) fn next_edge_of(&self, program: &Program, start: usize, width: usize) -> usize {
        let ends = program.regions[SCRATCH + 1..].iter().filter(|region| region.used).filter_map(
            |region| {
                self.workspace.buffers[region.buffer as usize]?
                    .pitch
                    .checked_sub(region.slice as usize * width)
            },
        );
        ends.filter(|&end| end > start).fold(width, usize::min)
    }

    /// Returns whether every comparison held. Scratch rows last from one program to the next while
    /// the tile stays the same.
    #[inline]
    pub(super) fn run(&mut self, program: &Program, tile: &Tile<'_>) -> Result<bool> {
        self.locate(program, tile)?;
        let Workspace { places, lists, .. } = &mut **self.workspace;
        // SAFETY: `locate` gave every used row the tile's columns, writable for targets, in buffers
        // that are still borrowed.
        let addresses = unsafe { Addresses::new(program, places, tile.columns.len()) };
        Ok(runner::run(&addresses, &tile.traffic, lists))
    }

    /// The scratch for `program` on `width` columns, and the runner's lists.
    #[inline]
    pub(super) fn scratch(
        &mut self,
        program: &Program,
        width: usize,
    ) -> Result<(Scratch, &mut Lists)> {
        let Workspace { scratch, lists, .. } = &mut **self.workspace;
        Ok((Scratch::new(scratch, program, width)?, lists))
    }

    /// Gives each region a place in which all its rows have the tile's columns.
    #[inline]
    fn locate(&mut self, program: &Program, tile: &Tile<'_>) -> Result<()> {
        let Workspace { buffers, places, scratch, .. } = &mut **self.workspace;
        let Scratch { padding: start, rows, pitch } =
            Scratch::new(scratch, program, tile.columns.len())?;
        let Places { reads, writes, pitches } = places;
        if reads.len() < program.regions.len() {
            reads.resize(program.regions.len(), start);
            writes.resize(program.regions.len(), start);
            pitches.resize(program.regions.len(), 0);
        }
        (reads[SCRATCH], writes[SCRATCH], pitches[SCRATCH]) = (rows, rows, pitch);
        let places = reads.iter_mut().zip(writes).zip(pitches);
        for (region, ((read, write), step)) in program.regions.iter().zip(places).skip(SCRATCH + 1)
        {
            if !region.used {
                continue;
            }
            let buffer = buffers[region.buffer as usize]
                .as_ref()
                .expect("every buffer of a routine is bound");
            assert!(buffer.writable || !region.written);
            let first = region.slice as usize * tile.width + tile.columns.start;
            (*read, *write, *step) = if first < buffer.pitch {
                assert!(tile.columns.len() <= buffer.pitch - first);
                let last = (region.rows as usize - 1).checked_mul(buffer.pitch);
                let end = last.and_then(|last| last.checked_add(first + tile.columns.len()));
                assert!(end.is_some_and(|end| end <= buffer.len));
                let rows = buffer.start.wrapping_add(first);
                (rows, rows, buffer.pitch)
            } else {
                // SAFETY: the scratch has at least two rows of `pitch` bytes.
                unsafe { start.write_bytes(0, pitch) };
                (start, start.wrapping_add(pitch), 0)
            };
        }
        Ok(())
    }
}

impl Drop for Buffers<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: nothing uses it after this.
        let mut workspace = unsafe { ManuallyDrop::take(&mut self.workspace) };
        if size_of_val(&workspace.scratch[..]) > MAX_KEPT_SCRATCH {
            workspace.scratch = Vec::new();
        }
        // This fails only while the thread ends, when there is no later call to keep it for.
        let _ = WORKSPACE.try_with(|kept| kept.set(Some(workspace)));
    }
}
