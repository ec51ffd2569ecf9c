//! Works out, for a program that gets large calls, how to keep its rows in the caches.

use std::ops::Range;

use super::addresses::Addresses;
use super::program::{Program, Row, SCRATCH};

/// Past this many streams, a Zen 4 core reads memory half as fast.
const MAX_STREAMS: usize = 16;
/// Up to this many sources, hardware prefetchers alone keep up with memory.
const FEW_SOURCES: usize = 8;
/// A row is taken to be in the cache until this many others have been touched.
const WARM_TOUCHES: usize = 200;

/// One value for each row of a program.
struct RowMap<T> {
    /// Where each region's values start.
    firsts: Vec<usize>,
    values: Vec<T>,
}

impl<T: Copy> RowMap<T> {
    fn new(program: &Program, value: T) -> Self {
        let (mut firsts, mut rows) = (Vec::new(), 0);
        for region in &program.regions {
            firsts.push(rows);
            rows += region.rows as usize;
        }
        Self { firsts, values: vec![value; rows] }
    }

    fn replace(&mut self, row: Row, value: T) -> T {
        let at = self.firsts[row.region as usize] + row.index as usize;
        std::mem::replace(&mut self.values[at], value)
    }
}

/// What a step can do for the caches.
#[derive(Clone)]
struct Advice {
    /// Its rows to prefetch, among all.
    ahead: Range<usize>,
    /// Whether those are to be fetched for the next tile.
    is_for_next_tile: bool,
    /// Bit m is set if no later step touches target m.
    settled: u8,
}

pub(super) struct Locality {
    /// Whether the program touches each row once, and few at a time, as hardware prefetchers need.
    pub is_sequential: bool,
    advice: Vec<Advice>,
    ahead: Vec<Row>,
}

impl Locality {
    pub fn of(program: &Program) -> Self {
        let blank = Advice { ahead: 0..0, is_for_next_tile: false, settled: 0 };
        let (advice, ahead) = (vec![blank; program.steps.len()], Vec::new());
        let mut locality = Self { is_sequential: true, advice, ahead };
        let mut touched = RowMap::new(program, false);
        for (step, advice) in program.steps.iter().zip(&mut locality.advice).rev() {
            let (terms, mut streams) = (program.terms_of(step), 0);
            for (m, &row) in step.targets().iter().enumerate() {
                let again = touched.replace(row, true) || row.region as usize == SCRATCH;
                advice.settled |= u8::from(!again) << m;
                streams += usize::from(!again);
            }
            let low = &terms[step.high as usize..];
            streams += low.iter().filter(|term| !touched.replace(term.row, true)).count();
            locality.is_sequential &=
                streams == low.len() + step.targets().len() && streams <= MAX_STREAMS;
            terms.iter().for_each(|term| _ = touched.replace(term.row, true));
        }
        if locality.is_sequential {
            locality.plan_leads(program);
        } else {
            locality.plan_prefetches(program);
        }
        locality
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.advice[..]) + size_of_val(&self.ahead[..])
    }

    /// Makes each step with many sources prefetch further along their rows.
    fn plan_leads(&mut self, program: &Program) {
        for (step, advice) in program.steps.iter().zip(&mut self.advice) {
            let (terms, start) = (&program.terms_of(step)[step.high as usize..], self.ahead.len());
            if terms.len() > FEW_SOURCES {
                self.ahead.extend(terms.iter().map(|term| term.row));
            }
            (advice.ahead, advice.is_for_next_tile) = (start..self.ahead.len(), true);
        }
    }

    /// Makes each step prefetch the rows that the next one would miss. A step of a `paired` code
    /// reads more rows, in shorter runs, than hardware prefetchers follow.
    fn plan_prefetches(&mut self, program: &Program) {
        let (mut last_touch, mut clock) = (RowMap::new(program, 0), WARM_TOUCHES);
        for (number, step) in program.steps.iter().enumerate() {
            let (settled, start) = (self.advice[number].settled, self.ahead.len());
            // A settled target may bypass the cache, and then a prefetch would only cost.
            let kept = step.targets().iter().zip(0..).filter(|(_, m)| settled >> m & 1 == 0);
            let sources = program.terms_of(step).iter().map(|term| term.row);
            for row in sources.chain(kept.map(|(&row, _)| row)) {
                clock += 1;
                if clock - last_touch.replace(row, clock) > WARM_TOUCHES
                    && row.region as usize != SCRATCH
                {
                    self.ahead.push(row);
                }
            }
            let before = &mut self.advice[number.checked_sub(1).unwrap_or(program.steps.len() - 1)];
            (before.ahead, before.is_for_next_tile) = (start..self.ahead.len(), number == 0);
        }
    }
}

/// What one tile does for the caches.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic<'a> {
    pub locality: Option<&'a Locality>,
    /// Turns prefetching on, and says how many columns further the next tile lies.
    pub lead: Option<usize>,
    /// Whether settled targets bypass the cache.
    pub uncached: bool,
    /// Whether the rows come from memory with no locality to say which.
    pub is_streamed: bool,
}

impl Traffic<'_> {
    /// Replaces `ahead` with what a step should prefetch, and returns its uncached targets.
    #[inline]
    pub fn prepare(
        &self,
        addresses: &Addresses<'_>,
        step: usize,
        ahead: &mut Vec<[*const u8; 2]>,
    ) -> u8 {
        ahead.clear();
        let Some(locality) = self.locality else { return 0 };
        let advice = &locality.advice[step];
        if let Some(lead) = self.lead {
            let lead = if advice.is_for_next_tile { lead } else { 0 };
            let rows = &locality.ahead[advice.ahead.clone()];
            let find = |row: Row| addresses.hint(row).wrapping_add(lead);
            ahead.extend(rows.chunks(2).map(|two| [find(two[0]), find(two[two.len() - 1])]));
        }
        if self.uncached { advice.settled } else { 0 }
    }
}
