//! Works out, once per program, how to keep its rows in the caches.

use std::collections::VecDeque;

use super::program::{Program, Row, SCRATCH};

/// Past this many streams, a Zen 4 core reads memory half as fast.
const MAX_STREAMS: usize = 16;
/// Up to this many sources, hardware prefetchers alone keep up with memory.
const FEW_SOURCES: u32 = 8;
/// A row is taken to be in the core's own cache until this many others have been touched.
const WARM_TOUCHES: usize = 96;

/// One value for each row of a program.
struct RowMap<T>(Vec<Vec<T>>);

impl<T: Copy> RowMap<T> {
    fn new(program: &Program, value: T) -> Self {
        Self(program.regions.iter().map(|region| vec![value; region.rows]).collect())
    }

    fn replace(&mut self, row: Row, value: T) -> T {
        std::mem::replace(&mut self.0[row.region as usize][row.index as usize], value)
    }
}

/// Marks the targets that no later step touches, which may be stored past the cache.
pub(super) fn mark_settled(program: &mut Program) {
    let mut touched = RowMap::new(program, false);
    let (mut terms, mut targets) = (program.terms.iter().rev(), program.targets.iter().rev());
    for step in program.steps.iter_mut().rev() {
        for (m, &row) in (0..step.targets).rev().zip(&mut targets) {
            let again = touched.replace(row, true) || row.region as usize == SCRATCH;
            step.settled |= u8::from(!again) << m;
        }
        for term in terms.by_ref().take(step.sources as usize) {
            touched.replace(term.row, true);
        }
    }
}

/// Whether a program touches each row once, and few at a time, as hardware prefetchers need.
pub(super) fn is_sequential(program: &Program) -> bool {
    let mut touched = RowMap::new(program, false);
    let mut rows = program.terms.iter().map(|term| &term.row).chain(&program.targets);
    program
        .steps
        .iter()
        .all(|step| step.sources as usize + usize::from(step.targets) <= MAX_STREAMS)
        && rows.all(|&row| !touched.replace(row, true))
}

/// Makes each term of a sequential program prefetch further along its own row. Returns whether
/// there are enough sources for that to pay.
pub(super) fn plan_leads(program: &mut Program) -> bool {
    let regions = program.regions.len() as u32;
    for term in &mut program.terms {
        term.ahead.region += regions;
    }
    program.steps.iter().any(|step| step.sources > FEW_SOURCES)
}

/// A row that is probably not cached when step number `step` needs it.
struct Miss {
    step: usize,
    row: Row,
}

/// Gives each term a row of a later step to prefetch, as late as the terms at hand allow.
///
/// A step of a `paired` code reads more rows, in shorter runs, than hardware prefetchers follow.
pub(super) fn plan_prefetches(program: &mut Program) {
    let mut misses = misses(program);
    // The last steps prefetch for the first step of the next tile.
    let (steps, regions) = (program.steps.len(), program.regions.len() as u32);
    for at in 0..misses.partition_point(|miss| miss.step == 0) {
        let Row { region, index } = misses[at].row;
        misses.push(Miss { step: steps, row: Row { region: region + regions, index } });
    }
    let (mut end, mut waiting) = (program.terms.len(), VecDeque::new());
    for (number, step) in program.steps.iter().enumerate().rev() {
        while let Some(miss) = misses.pop_if(|miss| miss.step > number) {
            waiting.push_front(miss.row);
        }
        waiting.truncate(WARM_TOUCHES / 2);
        let start = end - step.sources as usize;
        for term in program.terms[start..end].iter_mut().rev() {
            term.ahead = waiting.pop_back().unwrap_or(term.row);
        }
        end = start;
    }
}

fn misses(program: &Program) -> Vec<Miss> {
    let (mut last_touch, mut clock) = (RowMap::new(program, 0), WARM_TOUCHES);
    let mut misses = Vec::new();
    let (mut terms, mut targets) = (program.terms.iter(), program.targets.iter());
    for (number, step) in program.steps.iter().enumerate() {
        let sources = terms.by_ref().take(step.sources as usize).map(|term| term.row);
        // A settled target may bypass the cache, and then a prefetch would only cost.
        let kept = (0..step.targets).zip(&mut targets).filter(|(m, _)| step.settled >> m & 1 == 0);
        for row in sources.chain(kept.map(|(_, &row)| row)) {
            clock += 1;
            if clock - last_touch.replace(row, clock) > WARM_TOUCHES {
                misses.push(Miss { step: number, row });
            }
        }
    }
    misses
}
