//! A prepared computation, and how it is cut to fit the caches.

use std::ops::Range;

use super::Kernel;
use super::buffers::{Buffers, Pass};
use super::locality::{is_sequential, mark_settled, plan_leads, plan_prefetches};
use super::program::{Program, SCRATCH, Steps};
use crate::error::Result;
use crate::field::Field;

/// The largest program that is kept. A larger one is generated anew in each run.
const MAX_KEPT_BYTES: usize = 48 << 20;
/// With more rows than this, the program is sure to be too large.
const MAX_KEPT_ROWS: usize = 1 << 20;
/// How much of an unkept program exists at a time.
const BATCH_BYTES: usize = 256 << 10;

/// A program with scattered rows runs on a tile of columns at a time, so that rows which it reads
/// again are still in a share of a last-level cache. Less than a page of each row is slower, though.
const TILE_BYTES: usize = 8 << 20;
const TILE_WIDTHS: Range<usize> = 4096..8192;
/// Tiles narrow, even below a page, to keep the scratch rows within this.
const SCRATCH_BYTES: usize = 16 << 20;
const MIN_TILE_WIDTH: usize = 64;
/// Any other program is cut only to bound the rows that stand in for padding.
const SEQUENTIAL_TILE_WIDTH: usize = 256 << 10;
/// The tile of a program that is not kept, which has too many rows to be wide.
const GENERATED_TILE_WIDTH: usize = 1024;

/// The buffers of a smaller call are in the core's own caches, where prefetching only costs.
const PREFETCH_FROM_BYTES: usize = 1 << 20;
/// The buffers of a call this large fit no cache, so results are best written past it.
const UNCACHED_FROM_BYTES: usize = 24 << 20;
/// Such a call also waits for memory, unless its streams are prefetched this far ahead.
const STREAM_LEAD: usize = 2048;

type Generator = Box<dyn Fn(&mut Steps<'_>) + Send + Sync>;

/// Linear steps that are ready to run on buffers of any width.
pub(crate) struct Routine(Form);

enum Form {
    Kept { program: Program, access: Access },
    Generated { kernel: Kernel, field: Field, generate: Generator },
}

/// How a program walks through memory.
#[derive(Clone, Copy)]
enum Access {
    /// Left to the hardware prefetchers.
    Plain,
    /// Sequential, in many streams.
    Streams,
    /// Too scattered for hardware prefetchers, so it runs on `tile` columns at a time.
    Scattered { tile: usize },
}

impl Access {
    /// Also plans the program's prefetches.
    fn plan(program: &mut Program) -> Self {
        if !is_sequential(program) {
            plan_prefetches(program);
            Self::Scattered { tile: tile_width(program) }
        } else if plan_leads(program) {
            Self::Streams
        } else {
            Self::Plain
        }
    }

    /// The lead of a pass over `columns` columns, in a call on `bytes` bytes.
    fn lead(self, bytes: usize, columns: usize) -> Option<usize> {
        match self {
            Self::Streams if bytes >= UNCACHED_FROM_BYTES => Some(STREAM_LEAD),
            Self::Scattered { .. } if bytes >= PREFETCH_FROM_BYTES => Some(columns),
            _ => None,
        }
    }
}

impl Routine {
    /// Prepares the steps that `generate` gives, for a code of `rows` rows.
    pub fn new(
        kernel: Kernel,
        field: Field,
        rows: usize,
        generate: impl Fn(&mut Steps<'_>) + Send + Sync + 'static,
    ) -> Self {
        if rows <= MAX_KEPT_ROWS {
            let mut spilled = false;
            let mut spill = |_: &Program| spilled = true;
            let mut steps = Steps::new(kernel, field, MAX_KEPT_BYTES, &mut spill);
            generate(&mut steps);
            let mut program = steps.into_program();
            if !spilled {
                mark_settled(&mut program);
                let access = Access::plan(&mut program);
                return Self(Form::Kept { program, access });
            }
        }
        Self(Form::Generated { kernel, field, generate: Box::new(generate) })
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        match &self.0 {
            Form::Kept { program, .. } => program.bytes(),
            Form::Generated { .. } => 0,
        }
    }

    /// Runs on `width` bytes of each row. Returns whether every comparison held.
    pub fn run(&self, buffers: &mut Buffers<'_>, width: usize) -> Result<bool> {
        let bytes = buffers.bytes();
        let (tile, access) = match self.0 {
            Form::Kept { access: access @ Access::Scattered { tile }, .. } => (tile, access),
            Form::Kept { access, .. } => (SEQUENTIAL_TILE_WIDTH, access),
            Form::Generated { .. } => (GENERATED_TILE_WIDTH, Access::Plain),
        };
        let uncached = bytes >= UNCACHED_FROM_BYTES;
        let (mut start, mut equal) = (0, true);
        while start < width {
            // The last tile takes up a short rest, which would otherwise cost a pass of its own.
            let edge = match &self.0 {
                Form::Kept { program, .. } => buffers.next_edge_of(program, start, width),
                Form::Generated { .. } => buffers.next_edge(start, width),
            };
            let end = if edge - start < tile + tile / 4 { edge } else { start + tile };
            let lead = access.lead(bytes, end - start);
            let pass = Pass { width, columns: start..end, lead, uncached };
            equal &= match &self.0 {
                Form::Kept { program, .. } => buffers.run(program, &pass)?,
                Form::Generated { kernel, field, generate } => {
                    let mut outcome = Ok(true);
                    let mut run = |program: &Program| {
                        if let Ok(equal) = outcome {
                            outcome = buffers.run(program, &pass).map(|also| equal && also);
                        }
                    };
                    let mut steps = Steps::new(*kernel, *field, BATCH_BYTES, &mut run);
                    generate(&mut steps);
                    let rest = steps.into_program();
                    run(&rest);
                    outcome?
                }
            };
            start = end;
        }
        Ok(equal)
    }
}

fn tile_width(program: &Program) -> usize {
    let rows: usize = program.regions.iter().map(|region| region.rows).sum();
    let cached = (TILE_BYTES / rows.max(1)).clamp(TILE_WIDTHS.start, TILE_WIDTHS.end);
    let roomy = (SCRATCH_BYTES / program.regions[SCRATCH].rows.max(1)).max(MIN_TILE_WIDTH);
    1 << cached.min(roomy).ilog2()
}
