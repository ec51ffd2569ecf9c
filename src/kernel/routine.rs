//! A prepared computation, and how it is cut to fit the caches.

use std::ops::Range;
use std::sync::OnceLock;

use super::Kernel;
use super::buffers::{Buffers, Tile};
use super::locality::{Locality, Traffic};
use super::program::{Program, SCRATCH};
use super::shards::{Needs, Shards};
use super::steps::Steps;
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
/// With few rows, a tile is wider while it fits in this much of the core's own cache.
const NEAR_TILE_BYTES: usize = 640 << 10;
/// Rows that only prefetch along themselves need longer runs.
const STREAMED_TILE_WIDTH: usize = 16 << 10;
/// Tiles narrow, even below a page, to keep the scratch rows within this.
const SCRATCH_BYTES: usize = 16 << 20;
const MIN_TILE_WIDTH: usize = 64;
/// Any other program is cut only to bound the rows that stand in for padding.
const SEQUENTIAL_TILE_WIDTH: usize = 256 << 10;
/// The tile of a program that is not kept, which has too many rows to be wide.
const GENERATED_TILE_WIDTH: usize = 1024;

/// The buffers of a smaller call are in the core's own caches, where prefetching only costs.
const PREFETCH_FROM_BYTES: usize = 8 << 20;
/// The buffers of a call this large fit no cache, so results are best written past it.
const UNCACHED_FROM_BYTES: usize = 24 << 20;
/// Such a call also waits for memory, unless its streams are prefetched this far ahead.
const STREAM_LEAD: usize = 2048;

type Generator = Box<dyn Fn(&mut Steps<'_>) + Send + Sync>;

/// Linear steps that are ready to run on buffers of any width.
pub(crate) struct Routine(Form);

enum Form {
    Kept { program: Program, cuts: Cuts },
    Generated { kernel: Kernel, field: Field, generate: Generator },
}

/// What it takes to run a whole program.
struct Cuts {
    /// Whether a small call with rows of up to a page runs as one tile.
    is_whole: bool,
    needs: Option<Needs>,
    /// Only a large call has use for it, so the first such call works it out.
    locality: OnceLock<Box<Locality>>,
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
            let mut spill = |_: &Program| ();
            let mut steps = Steps::new(kernel, field, MAX_KEPT_BYTES, &mut spill);
            generate(&mut steps);
            if !steps.has_spilled() {
                let program = steps.finish(Program::clone);
                return Self(Form::Kept { cuts: Cuts::of(&program), program });
            }
        }
        Self(Form::Generated { kernel, field, generate: Box::new(generate) })
    }

    /// Runs the steps that `generate` gives, and keeps nothing. They must be few enough to hold.
    pub fn run_once(
        kernel: Kernel,
        field: Field,
        generate: impl FnOnce(&mut Steps<'_>),
        shards: &mut Shards<'_>,
    ) -> Result<bool> {
        let mut spill = |_: &Program| ();
        let mut steps = Steps::new(kernel, field, usize::MAX, &mut spill);
        generate(&mut steps);
        steps.finish(|program| Cuts::of(program).run_on(program, shards))
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        match &self.0 {
            Form::Kept { program, cuts } => {
                size_of::<Self>() + program.bytes() + cuts.locality.get().map_or(0, |it| it.bytes())
            }
            Form::Generated { .. } => size_of::<Self>(),
        }
    }

    /// Runs on whole shards. Returns whether every comparison held.
    pub fn run_on(&self, shards: &mut Shards<'_>) -> Result<bool> {
        match &self.0 {
            Form::Kept { program, cuts } => cuts.run_on(program, shards),
            Form::Generated { .. } => {
                let width = shards.row_len();
                self.run(shards.buffers(), width)
            }
        }
    }

    /// Runs on `width` bytes of each row. Returns whether every comparison held.
    pub fn run(&self, buffers: &mut Buffers<'_>, width: usize) -> Result<bool> {
        let (kernel, field, generate) = match &self.0 {
            Form::Kept { program, cuts } => return cuts.run(program, buffers, width),
            Form::Generated { kernel, field, generate } => (*kernel, *field, generate),
        };
        let (mut start, mut equal) = (0, true);
        while start < width {
            let columns = tile(start, buffers.next_edge(start, width), GENERATED_TILE_WIDTH);
            start = columns.end;
            let tile = Tile { width, columns, traffic: Traffic::default() };
            let mut outcome = Ok(true);
            let mut run = |program: &Program| {
                if let Ok(equal) = outcome {
                    outcome = buffers.run(program, &tile).map(|also| equal && also);
                }
            };
            let mut steps = Steps::new(kernel, field, BATCH_BYTES, &mut run);
            generate(&mut steps);
            let rest = steps.finish(Program::clone);
            run(&rest);
            equal &= outcome?;
        }
        Ok(equal)
    }
}

impl Cuts {
    fn of(program: &Program) -> Self {
        let needs = Needs::of(program);
        let is_sliced = needs.is_none() && program.regions.iter().any(|region| region.slice > 0);
        let is_roomy = program.regions[SCRATCH].rows as usize <= SCRATCH_BYTES / TILE_WIDTHS.start;
        let is_whole = is_roomy && !is_sliced;
        Self { is_whole, needs, locality: OnceLock::new() }
    }

    #[inline]
    fn is_one_tile(&self, width: usize, bytes: usize) -> bool {
        self.is_whole && (1..=TILE_WIDTHS.start).contains(&width) && bytes < PREFETCH_FROM_BYTES
    }

    #[inline]
    fn run_on(&self, program: &Program, shards: &mut Shards<'_>) -> Result<bool> {
        let width = shards.row_len();
        match self.needs {
            Some(needs) if self.is_one_tile(width, shards.bytes()) => shards.run(program, needs),
            _ => self.run(program, shards.buffers(), width),
        }
    }

    fn run(&self, program: &Program, buffers: &mut Buffers<'_>, width: usize) -> Result<bool> {
        let bytes = buffers.bytes();
        if self.is_one_tile(width, bytes) {
            let whole = Tile { width, columns: 0..width, traffic: Traffic::default() };
            return buffers.run(program, &whole);
        }
        let is_fast = program.kernel.outruns_memory();
        let locality = (is_fast && bytes >= PREFETCH_FROM_BYTES)
            .then(|| &**self.locality.get_or_init(|| Box::new(Locality::of(program))));
        let fits_no_cache = bytes >= UNCACHED_FROM_BYTES;
        let (uncached, is_streamed) = (fits_no_cache && is_fast, fits_no_cache && !is_fast);
        let is_sequential = locality.is_some_and(|locality| locality.is_sequential);
        let most = if is_sequential || program.steps.len() == 1 {
            SEQUENTIAL_TILE_WIDTH
        } else {
            tile_width(program, bytes, is_streamed)
        };
        let (mut start, mut equal) = (0, true);
        while start < width {
            let columns = tile(start, buffers.next_edge_of(program, start, width), most);
            let lead = match is_sequential {
                true => uncached.then_some(STREAM_LEAD),
                false => Some(columns.len()),
            };
            let traffic = Traffic { locality, lead, uncached, is_streamed };
            start = columns.end;
            equal &= buffers.run(program, &Tile { width, columns, traffic })?;
        }
        Ok(equal)
    }
}

/// About `most` columns. The last tile takes up a short rest, which would cost a run of its own.
fn tile(start: usize, edge: usize, most: usize) -> Range<usize> {
    start..if edge - start < most + most / 4 { edge } else { start + most }
}

fn tile_width(program: &Program, bytes: usize, is_streamed: bool) -> usize {
    let rows: usize = program.regions.iter().map(|region| region.rows as usize).sum();
    let cached = (TILE_BYTES / rows.max(1)).clamp(TILE_WIDTHS.start, TILE_WIDTHS.end);
    let cached =
        cached.max(if bytes < PREFETCH_FROM_BYTES { NEAR_TILE_BYTES / rows.max(1) } else { 0 });
    let roomy = (SCRATCH_BYTES / program.regions[SCRATCH].rows.max(1) as usize).max(MIN_TILE_WIDTH);
    1 << roomy.min(if is_streamed { STREAMED_TILE_WIDTH } else { cached }).ilog2()
}
