//! A prepared computation, and how it is cut to fit the caches.

use std::ops::Range;

use super::Kernel;
use super::program::{Program, SCRATCH, Steps};
use super::run::{Buffers, Pass, Reach};
use crate::error::Result;
use crate::field::Field;

/// The largest program that is kept. A larger one is generated anew in each run.
const MAX_KEPT_BYTES: usize = 48 << 20;
/// With more rows than this, the program is sure to be too large.
const MAX_KEPT_ROWS: usize = 1 << 20;
/// How much of an unkept program exists at a time.
const BATCH_BYTES: usize = 256 << 10;

/// Rows that are read more than once should come from the cache after the first time. So such a
/// program runs on a tile of columns at a time, sized for a share of a last-level cache.
const TILE_BYTES: usize = 8 << 20;
const TILE_WIDTHS: Range<usize> = 1024..8192;

type Generator = Box<dyn Fn(&mut Steps<'_>) + Send + Sync>;

/// Linear steps that are ready to run on buffers of any width.
pub(crate) struct Routine(Form);

enum Form {
    Kept { program: Program, tile: usize },
    Generated { kernel: Kernel, field: Field, generate: Generator },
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
                let tile =
                    if mark_settled(&mut program) { tile_width(&program) } else { usize::MAX };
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
        let reach = Reach::of(buffers.bytes());
        let tile = match self.0 {
            Form::Kept { tile, .. } => tile,
            Form::Generated { .. } => TILE_WIDTHS.start,
        };
        let (mut start, mut equal) = (0, true);
        while start < width {
            // The last tile takes up a short rest, which would otherwise cost a pass of its own.
            let edge = buffers.next_edge(start, width);
            let end =
                if edge - start < tile.saturating_add(tile / 4) { edge } else { start + tile };
            let pass = Pass { width, columns: start..end, reach };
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

/// Marks the targets that no later step touches. Returns whether any row is touched twice.
fn mark_settled(program: &mut Program) -> bool {
    let mut touched: Vec<Vec<bool>> =
        program.regions.iter().map(|region| vec![false; region.rows]).collect();
    let mut touch = |region: u32, index: u32| {
        std::mem::replace(&mut touched[region as usize][index as usize], true)
    };
    let (mut terms, mut targets) = (program.terms.iter().rev(), program.targets.iter().rev());
    let mut reused = false;
    for step in program.steps.iter_mut().rev() {
        for (m, row) in (0..step.targets).rev().zip(&mut targets) {
            let again = touch(row.region, row.index) || row.region as usize == SCRATCH;
            step.settled |= u8::from(!again) << m;
            reused |= again;
        }
        for term in terms.by_ref().take(step.sources as usize) {
            reused |= touch(term.row.region, term.row.index);
        }
    }
    reused
}

fn tile_width(program: &Program) -> usize {
    let rows: usize = program.regions.iter().map(|region| region.rows).sum();
    1 << (TILE_BYTES / rows).clamp(TILE_WIDTHS.start, TILE_WIDTHS.end).ilog2()
}
