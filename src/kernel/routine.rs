//! A prepared computation, and how it is cut to fit the caches.

use std::ops::Range;

use super::Kernel;
use super::buffers::{Buffers, Pass};
use super::locality::{is_sequential, mark_settled, plan_prefetches};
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

type Generator = Box<dyn Fn(&mut Steps<'_>) + Send + Sync>;

/// Linear steps that are ready to run on buffers of any width.
pub(crate) struct Routine(Form);

enum Form {
    /// `tile` is set if its rows are too scattered for hardware prefetchers.
    Kept {
        program: Program,
        tile: Option<usize>,
    },
    Generated {
        kernel: Kernel,
        field: Field,
        generate: Generator,
    },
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
                let tile = (!is_sequential(&program)).then(|| {
                    plan_prefetches(&mut program);
                    tile_width(&program)
                });
                return Self(Form::Kept { program, tile });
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
        let (tile, scattered) = match self.0 {
            Form::Kept { tile, .. } => (tile.unwrap_or(SEQUENTIAL_TILE_WIDTH), tile.is_some()),
            Form::Generated { .. } => (GENERATED_TILE_WIDTH, false),
        };
        let prefetch = scattered && bytes >= PREFETCH_FROM_BYTES;
        let uncached = bytes >= UNCACHED_FROM_BYTES;
        let (mut start, mut equal) = (0, true);
        while start < width {
            // The last tile takes up a short rest, which would otherwise cost a pass of its own.
            let edge = match &self.0 {
                Form::Kept { program, .. } => buffers.next_edge_of(program, start, width),
                Form::Generated { .. } => buffers.next_edge(start, width),
            };
            let end = if edge - start < tile + tile / 4 { edge } else { start + tile };
            let pass = Pass { width, columns: start..end, prefetch, uncached };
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
