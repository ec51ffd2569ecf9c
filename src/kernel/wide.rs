//! The loop for wide rows: one step, a strip of several registers at a time, with prefetching.
//!
//! `unsafe` is here because rows are raw pointers.
#![allow(unsafe_code)]

use super::addresses::{Addresses, Found};
use super::program::{Run, Step};
use super::sums::{Input, Strip, Sums, Unaligned, each, plus, times};
use super::vector::{Cache, Vector};

const CACHE_LINE: usize = 64;
/// Each term prefetches the strip of the term this much later. Hardware prefetchers do not follow
/// one instruction through many rows, and fetching further ahead overflows a set of the first cache.
const NEAR: usize = 3;
/// A streamed term instead prefetches its own row, this many bytes ahead. A step has more rows than
/// hardware prefetchers keep up with, and much further ahead would stall on the pending misses.
const LEAD: usize = 192;

/// A term's row and tables, and the row that it prefetches.
#[derive(Clone, Copy)]
pub(super) struct Source {
    bytes: *const u8,
    tables: *const u64,
    ahead: *const u8,
}

/// A step on the first `len` columns.
pub(super) struct Job<'a> {
    pub addresses: &'a Addresses<'a>,
    pub step: &'a Step,
    pub len: usize,
    /// Whether the rows come from memory, with nothing in `far` to fetch them.
    pub is_streamed: bool,
    /// Working space.
    pub sources: &'a mut Vec<Source>,
    /// Rows to prefetch from memory, as fast as the step's own are read.
    pub far: &'a [[*const u8; 2]],
    /// Bit m is set if target m may bypass the cache.
    pub uncached: u8,
}

/// The columns of one pass. A sole target leaves registers free, and so has a strip twice as wide.
pub(super) fn strip_len<V: Vector, const U: usize>(step: &Step) -> usize {
    size_of::<Strip<V, U>>() << u8::from(step.target_count == 1)
}

/// Returns whether the step, if it is a comparison, held. A pass loads all its bytes before it
/// stores any, so a target may also be a source.
///
/// # Safety
///
/// The step must be one of the addresses' program, compiled for `V`, and `len` at least
/// [`strip_len`] within the tile. If it is no multiple of that, the last strip overlaps the one before,
/// and the step must be neither in place nor uncached. After uncached stores, the caller must fence.
#[inline(always)]
pub(super) unsafe fn run<V: Vector, const U: usize>(vector: V, job: &mut Job<'_>) -> bool {
    let (addresses, terms) = (*job.addresses, job.addresses.program().terms_of(job.step));
    if job.sources.len() < NEAR + terms.len() {
        let none = std::ptr::null();
        job.sources
            .resize(NEAR + terms.len(), Source { bytes: none, tables: none.cast(), ahead: none });
    }
    // The list starts after `NEAR` spare entries, so that each term can tell an earlier one its row.
    let sources = &mut job.sources[..NEAR + terms.len()];
    for (at, term) in terms.iter().enumerate() {
        // SAFETY: the caller vouches for the step.
        let Found { bytes, tables } = unsafe { addresses.find(term) };
        (sources[at].ahead, sources[NEAR + at].bytes, sources[NEAR + at].tables) =
            (bytes, bytes, tables);
    }
    if job.is_streamed {
        sources.iter_mut().for_each(|source| source.ahead = source.bytes.wrapping_add(LEAD));
    } else {
        // The last terms prefetch for the next pass.
        for at in 0..NEAR {
            sources[terms.len() + at].ahead =
                sources[at].ahead.wrapping_add(strip_len::<V, U>(job.step));
        }
    }
    let job = &*job;
    match (job.step.target_count, job.step.check.is_some()) {
        // SAFETY: the caller vouches for the step and the columns.
        (0, _) => return unsafe { addresses.agree(job.step, 0..job.len) },
        (1, false) => run_sole::<V, false, U>(vector, job),
        (1, true) => run_sole::<V, true, U>(vector, job),
        (2, false) => vector.enable(Passes::<V, 2, false, U> { vector, job }),
        (2, true) => vector.enable(Passes::<V, 2, true, U> { vector, job }),
        (3, false) => vector.enable(Passes::<V, 3, false, U> { vector, job }),
        (3, true) => vector.enable(Passes::<V, 3, true, U> { vector, job }),
        (_, false) => vector.enable(Passes::<V, 4, false, U> { vector, job }),
        (_, true) => vector.enable(Passes::<V, 4, true, U> { vector, job }),
    }
    true
}

/// Runs a job with one target, in strips of twice `U` registers.
#[inline(always)]
fn run_sole<V: Vector, const CHECK: bool, const U: usize>(vector: V, job: &Job<'_>) {
    const { assert!(matches!(U, 1 | 2 | 4)) };
    if const { U == 4 } {
        vector.enable(Passes::<V, 1, CHECK, 8> { vector, job });
    } else if const { U == 2 } {
        vector.enable(Passes::<V, 1, CHECK, 4> { vector, job });
    } else {
        vector.enable(Passes::<V, 1, CHECK, 2> { vector, job });
    }
}

/// A job with `M` targets and its terms found, as `run`'s caller vouched for it. A closure would not
/// do: the compiler may leave its shim outside the instruction set.
struct Passes<'a, V, const M: usize, const CHECK: bool, const U: usize> {
    vector: V,
    job: &'a Job<'a>,
}

impl<V: Vector, const M: usize, const CHECK: bool, const U: usize> pulp::NullaryFnOnce
    for Passes<'_, V, M, CHECK, U>
{
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let (vector, &Job { addresses, step, len, far, mut uncached, .. }) =
            (self.vector, self.job);
        let runs = &addresses.program().runs[step.runs.start as usize..step.runs.end as usize];
        let (first, far) = (self.job.sources[NEAR..].as_ptr(), far.as_ptr_range());
        let (extras, multiples) = (step.extras, step.check.unwrap_or_default());
        let mut targets = [std::ptr::null_mut::<u8>(); M];
        each!(m < M => {
            // SAFETY: the step is of the addresses' program.
            targets[m] = unsafe { addresses.target(step.targets[m]) };
            uncached &= !(u8::from(!targets[m].cast::<V::Bytes>().is_aligned()) << m);
        });
        let (mut at, last) = (0, len.wrapping_sub(size_of::<Strip<V, U>>()));
        loop {
            let sums = Sums::<V, M, U>::new(vector);
            let mut pass = Pass::<V, M, CHECK, U> {
                vector,
                sums,
                at,
                term: first,
                far: far.start,
                far_end: far.end,
            };
            // SAFETY: a step's runs and extras take its terms, and `at` starts a strip of each row.
            // `Addresses` vouches for the targets, and one that is uncached is aligned.
            unsafe {
                for run in runs {
                    pass.add_run(run);
                }
                while V::OUTRUNS_MEMORY && pass.far != pass.far_end {
                    pass.prefetch_far();
                }
                pass.finish_check(multiples);
                if u32::from_ne_bytes(extras) != 0 {
                    pass.add_extras(extras);
                }
                pass.store(targets, uncached);
            }
            if at == last {
                return;
            }
            at = at.wrapping_add(size_of::<Strip<V, U>>()).min(last);
        }
    }
}

/// One strip of each row. Every unsafe method needs the terms that it takes to be the step's.
struct Pass<V: Vector, const M: usize, const CHECK: bool, const U: usize> {
    vector: V,
    sums: Sums<V, M, U>,
    at: usize,
    term: *const Source,
    far: *const [*const u8; 2],
    far_end: *const [*const u8; 2],
}

/// The kinds of input, of which the last two take two terms.
const SINGLE: u8 = 0;
const EQUAL_PAIR: u8 = 1;
const SCALED_PAIR: u8 = 2;

impl<V: Vector, const M: usize, const CHECK: bool, const U: usize> Pass<V, M, CHECK, U> {
    #[inline(always)]
    unsafe fn add_run(&mut self, run: &Run) {
        // SAFETY: the caller vouches for the run's terms.
        unsafe {
            self.add_inputs::<SINGLE>(run.singles, 0);
            if run.equal_pairs | run.scaled_pairs != 0 {
                self.add_inputs::<EQUAL_PAIR>(run.equal_pairs, 0);
                self.add_inputs::<SCALED_PAIR>(run.scaled_pairs, run.ratio);
            }
        }
        if CHECK {
            self.sums.strips[M - 1] = self.scaled(run.scale, self.sums.strips[M - 1]);
        }
        if run.ends_high {
            self.sums.times_y();
        }
    }

    #[inline(always)]
    unsafe fn add_inputs<const KIND: u8>(&mut self, count: u32, ratio: u8) {
        let looped = if const { V::TWO_SOURCES && U <= 4 } { count & !1 } else { count };
        let end = self.term.wrapping_add((looped as usize) << u8::from(KIND != SINGLE));
        // SAFETY: the caller vouches for the terms, and each input has its tables.
        unsafe {
            while self.term != end {
                self.prefetch_far();
                let first = self.input::<KIND>(ratio);
                if const { V::TWO_SOURCES && U <= 4 } {
                    let second = self.input::<KIND>(ratio);
                    self.sums.add_two::<CHECK>(first, second);
                } else {
                    self.sums.add::<M, CHECK>(first);
                }
            }
            if const { V::TWO_SOURCES && U <= 4 } && count != looped {
                let last = self.input::<KIND>(ratio);
                self.sums.add::<M, CHECK>(last);
            }
        }
    }

    /// Takes a term, or a pair of them.
    #[inline(always)]
    unsafe fn input<const KIND: u8>(&mut self, ratio: u8) -> Input<V, U> {
        // SAFETY: the caller vouches for the terms.
        let first = unsafe { self.take() };
        if const { KIND == SINGLE } {
            return first;
        }
        // SAFETY: as above.
        let mut second = unsafe { self.take() }.strip;
        if const { KIND == SCALED_PAIR } {
            second = times(self.vector, Self::table(ratio), second);
        }
        Input { strip: plus(self.vector, first.strip, second), ..first }
    }

    #[inline(always)]
    unsafe fn take(&mut self) -> Input<V, U> {
        // SAFETY: the caller vouches for the term and its row.
        unsafe {
            let Source { bytes, tables, ahead } = *self.term;
            self.prefetch(ahead, Cache::First);
            self.term = self.term.wrapping_add(1);
            let strip = (*bytes.wrapping_add(self.at).cast::<Unaligned<Strip<V, U>>>()).0;
            Input { strip, tables }
        }
    }

    #[inline(always)]
    fn finish_check(&mut self, multiples: [u8; 3]) {
        each!(m < const { (M - 1) * CHECK as usize } => {
            let part = self.scaled(multiples[m], self.sums.strips[m]);
            self.sums.strips[M - 1] = plus(self.vector, self.sums.strips[M - 1], part);
        });
    }

    #[inline(always)]
    unsafe fn add_extras(&mut self, extras: [u8; 4]) {
        each!(m < M => {
            if extras[m] != 0 {
                // SAFETY: the caller vouches for the term.
                let part = unsafe { self.take() }.strip;
                self.sums.strips[m] = plus(self.vector, self.sums.strips[m], self.scaled(extras[m], part));
            }
        });
    }

    /// The targets must be writable, and those marked in `uncached` aligned.
    #[inline(always)]
    unsafe fn store(&self, targets: [*mut u8; M], uncached: u8) {
        each!(m < M => {
            let (to, sum) = (targets[m].wrapping_add(self.at).cast::<V::Bytes>(), self.sums.strips[m]);
            // SAFETY: the caller says so.
            unsafe {
                if !V::OUTRUNS_MEMORY || uncached >> m & 1 == 0 {
                    *to.cast() = Unaligned(sum);
                } else {
                    each!(u < U => self.vector.store_uncached(&mut *to.wrapping_add(u), sum[u]));
                }
            }
        });
    }

    #[inline(always)]
    fn prefetch_far(&mut self) {
        if V::OUTRUNS_MEMORY && self.far != self.far_end {
            // SAFETY: `far` walks through a slice, and is not at its end.
            let [a, b] = unsafe { *self.far };
            self.far = self.far.wrapping_add(1);
            self.prefetch(a, Cache::Second);
            self.prefetch(b, Cache::Second);
        }
    }

    #[inline(always)]
    fn prefetch(&self, row: *const u8, cache: Cache) {
        each!(line < const { size_of::<Strip<V, U>>().div_ceil(CACHE_LINE) } => {
            self.vector.prefetch(row.wrapping_add(self.at).wrapping_add(line.wrapping_mul(CACHE_LINE)), cache);
        });
    }

    #[inline(always)]
    fn scaled(&self, factor: u8, strip: Strip<V, U>) -> Strip<V, U> {
        if factor == 1 { strip } else { times(self.vector, Self::table(factor), strip) }
    }

    #[inline(always)]
    fn table(factor: u8) -> &'static V::Table {
        &V::tables().0[factor as usize]
    }
}
