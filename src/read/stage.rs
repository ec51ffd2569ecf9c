//! The work of a read plan on one band, and how it finds its rows among the fetched pieces.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::band::{self, Band, Window};
use super::extent::Extent;
use super::fetched::Pieces;
use super::placement::Placement;
use super::runs::Runs;
use super::solution::Solution;
use super::sweep::Directory;
use super::task::{Answer, Task};
use crate::code::{Code, Prepared};
use crate::error::Result;
use crate::kernel::{Buffers, Routine};

/// How many of the rows read share a buffer of the routine. Fewer buffers make a call cheaper, but
/// each must lie in one piece.
#[derive(Clone, Copy)]
enum Grain {
    Shard,
    Run,
    Row,
}

impl Grain {
    const ALL: [Self; 3] = [Self::Shard, Self::Run, Self::Row];

    fn buffers(self, reads: &[Runs]) -> usize {
        match self {
            Self::Shard => reads.len(),
            Self::Run => reads.iter().map(Runs::count).sum(),
            Self::Row => Runs::total(reads),
        }
    }

    /// Visits the shard and the rows of each buffer, until `visit` gives `None`.
    #[inline]
    fn each(
        self,
        reads: &[Runs],
        mut visit: impl FnMut(usize, Range<usize>) -> Option<()>,
    ) -> Option<()> {
        reads.iter().enumerate().try_for_each(|(node, rows)| match self {
            Self::Shard => rows.hull().into_iter().try_for_each(|rows| visit(node, rows)),
            Self::Run => rows.ranges().try_for_each(|rows| visit(node, rows)),
            Self::Row => rows.members().try_for_each(|row| visit(node, row..row + 1)),
        })
    }
}

/// What a call does with the pieces.
#[derive(Clone, Copy)]
pub(super) enum Mode<'a> {
    /// They hold all that is read, and the results are overwritten.
    Rebuild,
    /// They are of these ascending shards, other bytes count as zeros, and the results are added to.
    Accumulate(&'a [usize]),
}

/// The first buffers of its routines are the outputs, and the rest what is read.
pub(super) struct Stage {
    band: Band,
    task: Task,
    outputs: Vec<Window>,
    /// A stage without this finds its work in the cache.
    kept: Option<Box<Kept>>,
}

struct Kept {
    solution: Arc<Solution>,
    /// For each grain.
    routines: [OnceLock<Arc<Routine>>; 3],
}

impl Stage {
    /// `solution` is the answer to `task`, and is kept if it is given.
    pub fn new(band: Band, task: Task, solution: Option<Arc<Solution>>) -> Self {
        let kept =
            solution.map(|solution| Box::new(Kept { solution, routines: Default::default() }));
        Self { band, task, outputs: Vec::new(), kept }
    }

    /// Finds a place among `results` for each run that it `makes`.
    pub fn deliver(
        &mut self,
        makes: impl Iterator<Item = (usize, Range<usize>)>,
        results: &Directory<'_>,
    ) {
        let (band, outputs) = (&self.band, &mut self.outputs);
        for (node, Range { start: mut row, end }) in makes {
            while row < end {
                let last = outputs.last().filter(|last| last.node == node && row < last.rows.end);
                if let Some(last) = last {
                    row = last.rows.end;
                    continue;
                }
                let extent = results.holding(node, row * band.row_len + band.columns.start);
                let rows = band.rows(&results.extents[extent].range);
                let bytes = results.extents[extent].locate(&band.span(&rows));
                outputs.push(Window { extent, node, rows, bytes });
            }
        }
        outputs.sort_unstable_by_key(|window| window.extent);
    }

    /// The memory that it holds, apart from what it keeps.
    pub fn own_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.outputs[..]) + 8 * self.task.words().count()
    }

    /// `None` if it keeps nothing.
    pub fn kept_bytes(&self) -> Option<usize> {
        let Kept { solution, routines } = self.kept.as_deref()?;
        let routines = routines.iter().filter_map(OnceLock::get).map(|routine| routine.bytes());
        Some(solution.bytes() + routines.sum::<usize>())
    }

    /// Whether `reads` are just its runs of rows, each in full.
    pub fn has_runs(&self, reads: &[Extent]) -> bool {
        let (Some(kept), row_len) = (&self.kept, self.band.row_len) else { return false };
        let runs = kept.solution.reads.iter().enumerate().flat_map(|(index, rows)| {
            rows.ranges()
                .map(move |run| Extent { index, range: run.start * row_len..run.end * row_len })
        });
        self.band.columns.len() == row_len && runs.eq(reads.iter().cloned())
    }

    /// As `run`, from a buffer for each of the reads of [`has_runs`](Self::has_runs). There may be
    /// thousands, so it does no more for each than to bind it.
    pub fn run_listed(
        &self,
        code: &Code,
        fetched: &[impl AsRef<[u8]>],
        results: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let (first, row_len) = (self.outputs.len(), self.band.row_len);
        let mut buffers = Buffers::new(first + fetched.len());
        self.band.write(&mut buffers, 0, &self.outputs, 0, results);
        for (number, bytes) in (first..).zip(fetched) {
            buffers.read(number, bytes.as_ref(), row_len);
        }
        let kept = self.kept.as_deref().expect("a stage that has its runs is kept");
        self.prepared(code, kept, Grain::Run)?.run(&mut buffers, row_len).map(drop)
    }

    fn prepared<'a>(&self, code: &Code, kept: &'a Kept, grain: Grain) -> Result<&'a Routine> {
        let slot = &kept.routines[grain as usize];
        if let Some(routine) = slot.get() {
            return Ok(routine);
        }
        let routine = self.routine(code, &kept.solution, grain, Mode::Rebuild)?;
        Ok(slot.get_or_init(|| routine))
    }

    /// Returns whether every comparison held.
    pub fn run(
        &self,
        code: &Code,
        mode: Mode<'_>,
        pieces: &impl Pieces,
        results: &mut [impl AsMut<[u8]>],
    ) -> Result<bool> {
        let kept = self.kept.as_deref().filter(|_| matches!(mode, Mode::Rebuild));
        let found: Arc<Solution>;
        let solution = match kept {
            Some(kept) => &kept.solution,
            None => {
                found = self.solution(code, mode)?;
                &found
            }
        };
        if solution.reads.iter().all(Runs::is_empty) && !matches!(mode, Mode::Rebuild) {
            return Ok(true);
        }
        // A piece that ends within a row cuts the band there.
        let (mut start, mut is_equal) = (self.band.columns.start, true);
        while start < self.band.columns.end {
            let bound = Grain::ALL.into_iter().find_map(|grain| {
                let mut buffers = Buffers::new(self.outputs.len() + grain.buffers(&solution.reads));
                let end = self.bind(&mut buffers, &solution.reads, grain, mode, pieces, start)?;
                Some((grain, buffers, end))
            });
            let (grain, mut buffers, end) = bound.expect("the pieces hold every row that is read");
            self.band.write(
                &mut buffers,
                0,
                &self.outputs,
                start - self.band.columns.start,
                results,
            );
            is_equal &= match kept {
                Some(kept) => self.prepared(code, kept, grain)?.run(&mut buffers, end - start)?,
                None => {
                    self.routine(code, solution, grain, mode)?.run(&mut buffers, end - start)?
                }
            };
            start = end;
        }
        Ok(is_equal)
    }

    /// Binds the `reads` from column `start` on, and gives the column up to which that holds.
    fn bind<'a>(
        &self,
        buffers: &mut Buffers<'a>,
        reads: &[Runs],
        grain: Grain,
        mode: Mode<'_>,
        pieces: &'a impl Pieces,
        start: usize,
    ) -> Option<usize> {
        let (row_len, mut end) = (self.band.row_len, self.band.columns.end);
        let (mut number, mut cursor) = (self.outputs.len(), 0);
        grain.each(reads, |node, rows| {
            let (first, last_row) = (rows.start * row_len + start, (rows.end - 1) * row_len);
            let limit = match pieces.seek(&mut cursor, node, first) {
                Some(piece) if piece.offset <= first => {
                    let limit = piece.end().min(last_row + end);
                    let bytes = &piece.bytes[first - piece.offset..limit - piece.offset];
                    buffers.read(number, bytes, row_len);
                    limit
                }
                _ if matches!(mode, Mode::Rebuild) => return None,
                next => {
                    // Rows of no width read as zeros.
                    buffers.read(number, &[], 0);
                    next.map_or(usize::MAX, |next| next.offset)
                }
            };
            (number, end) = (number + 1, end.min(limit.saturating_sub(last_row)));
            (end > start).then_some(())
        })?;
        Some(end)
    }

    fn key(&self, mode: Mode<'_>) -> impl Iterator<Item = u64> + Clone {
        let (kind, nodes): (usize, &[usize]) = match mode {
            Mode::Rebuild => (0, &[]),
            Mode::Accumulate(nodes) => (1 + nodes.len(), nodes),
        };
        self.task.words().chain([kind].into_iter().chain(nodes.iter().copied()).map(|n| n as u64))
    }

    fn solution(&self, code: &Code, mode: Mode<'_>) -> Result<Arc<Solution>> {
        let whole = || match &self.kept {
            Some(kept) => Ok(Arc::clone(&kept.solution)),
            None => match self.task.answer(code)? {
                Answer::Solved(solution) => Ok(solution),
                Answer::Holes(_) => unreachable!("the task was solved when it was planned"),
            },
        };
        let Mode::Accumulate(nodes) = mode else { return whole() };
        code.cached(self.key(mode), || Ok(Arc::new(whole()?.share(code.definition(), nodes))))
    }

    fn routine(
        &self,
        code: &Code,
        solution: &Arc<Solution>,
        grain: Grain,
        mode: Mode<'_>,
    ) -> Result<Arc<Routine>> {
        let outputs = self.outputs.iter().flat_map(|w| [w.node, w.rows.start, w.rows.end]);
        let key = self.key(mode).chain(outputs.chain([grain as usize]).map(|number| number as u64));
        let make = || {
            let (solution, outputs) = (Arc::clone(solution), self.outputs.clone());
            let adds = matches!(mode, Mode::Accumulate(_));
            Ok(Compiled(Arc::new(code.routine(move |code, steps| {
                let (targets, mut sources) =
                    (band::place(steps, 0, &outputs), Placement::default());
                let mut number = outputs.len();
                grain.each(&solution.reads, |node, rows| {
                    sources.add(node, rows.clone(), steps.buffer(number, rows.len()), 0);
                    number += 1;
                    Some(())
                });
                let emit = if adds { Solution::emit_adding } else { Solution::emit };
                emit(&solution, code, steps, &sources, &targets);
            }))))
        };
        code.with_cached(key, make, |Compiled(routine)| Ok(Arc::clone(routine)))
    }
}

/// Keeps the keys of these routines apart from those of others.
struct Compiled(Arc<Routine>);

impl Prepared for Compiled {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}
