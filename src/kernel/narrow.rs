//! The loop for narrow rows, and for the ends of wide ones: many steps on one strip of each row.
//! It prepares nothing for a step, and finds each row as it loads it. Each register count needs a
//! copy of it, so only its innermost loop is specialised by the number of targets.
//!
//! `unsafe` is here because rows are raw pointers.
#![allow(unsafe_code)]

use std::slice;

use bytemuck::Zeroable;

use super::addresses::Addresses;
use super::program::{MAX_TARGETS, Row, Run, Step, Term};
use super::sums::{Input, Strip, Sums, Unaligned, each, plus, times};
use super::vector::Vector;

/// The sum that takes each source as it is, for a step with a check. Only a step that multiplies
/// for all its targets needs it for one.
const PLAIN: usize = MAX_TARGETS - 1;

/// Consecutive steps on `len` columns from `at`.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub addresses: &'a Addresses<'a>,
    pub steps: &'a [Step],
    pub at: usize,
    pub len: usize,
}

/// Returns whether every comparison held. A step loads all its bytes before it stores any, so a
/// target may also be a source.
///
/// # Safety
///
/// The steps must be of the addresses' program, compiled for `V`. The columns must lie within the
/// tile, and fill from one byte to `UNROLL` registers.
#[inline(always)]
pub(super) unsafe fn run<V: Vector, const UNROLL: usize>(vector: V, job: &Job<'_>) -> bool {
    let lanes = size_of::<V::Bytes>();
    if const { UNROLL > 2 } && job.len > 2 * lanes {
        vector.enable(Passes::<V, UNROLL, false> { vector, job })
    } else if const { UNROLL > 1 } && job.len > lanes {
        vector.enable(Passes::<V, 2, false> { vector, job })
    } else if job.len == lanes {
        vector.enable(Passes::<V, 1, false> { vector, job })
    } else if const { size_of::<<V::Half as Vector>::Bytes>() < size_of::<V::Bytes>() }
        && job.len == lanes / 2
    {
        vector.enable(Passes::<V::Half, 1, false> { vector: vector.half(), job })
    } else {
        vector.enable(Passes::<V, 1, true> { vector, job })
    }
}

/// A job as `run`'s caller vouched for it, in `U` registers that may overlap or in one `SHORT` one.
struct Passes<'a, V, const U: usize, const SHORT: bool> {
    vector: V,
    job: &'a Job<'a>,
}

impl<V: Vector, const U: usize, const SHORT: bool> pulp::NullaryFnOnce for Passes<'_, V, U, SHORT> {
    type Output = bool;

    #[inline(always)]
    fn call(self) -> bool {
        let (vector, Job { addresses, steps, at, len }) = (self.vector, *self.job);
        let (Some(first), mut equal) = (steps.first(), true) else { return true };
        let program = addresses.program();
        let term = program.terms.as_ptr().wrapping_add(first.terms.start as usize);
        let run = program.runs.as_ptr().wrapping_add(first.runs.start as usize);
        let mut pass = Pass::<V, U, SHORT> { vector, addresses: *addresses, term, run, at, len };
        for step in steps {
            // SAFETY: `run`'s caller vouches for the steps and the columns. The terms and runs of a
            // step follow those of the step before.
            unsafe {
                if step.target_count == 0 {
                    equal &= addresses.agree(step, at..at + len);
                    (pass.term, pass.run) = (pass.term.wrapping_add(2), pass.run.wrapping_add(1));
                } else {
                    pass.step(step);
                }
            }
        }
        equal
    }
}

/// One strip of each row. Every unsafe method needs `term` and `run` to be the next of a step of
/// the addresses' program, and the columns to lie within the tile.
struct Pass<'a, V, const U: usize, const SHORT: bool> {
    vector: V,
    addresses: Addresses<'a>,
    term: *const Term,
    run: *const Run,
    at: usize,
    len: usize,
}

impl<V: Vector, const U: usize, const SHORT: bool> Pass<'_, V, U, SHORT> {
    #[inline(always)]
    unsafe fn step(&mut self, step: &Step) {
        let (vector, mut sums) = (self.vector, Sums::<V, MAX_TARGETS, U>::new(self.vector));
        let multiplied = usize::from(step.target_count).wrapping_sub(step.check.is_some().into());
        let end = self.run.wrapping_add(step.runs.end.wrapping_sub(step.runs.start) as usize);
        // SAFETY: a step's runs and extras take its terms, whose inputs have `multiplied` tables.
        unsafe {
            match multiplied {
                3 => self.add_runs::<3, true>(&mut sums, end),
                4 => self.add_runs::<4, false>(&mut sums, end),
                2 => self.add_runs::<2, true>(&mut sums, end),
                1 => self.add_runs::<1, true>(&mut sums, end),
                _ => self.add_runs::<0, true>(&mut sums, end),
            }
            let mut sums = sums.strips;
            if let Some(multiples) = step.check {
                each!(m < PLAIN => if m < multiplied {
                    sums[PLAIN] = plus(vector, sums[PLAIN], self.scaled(multiples[m], sums[m]));
                } else {
                    sums[m] = sums[PLAIN];
                });
            }
            if u32::from_ne_bytes(step.extras) != 0 {
                each!(m < MAX_TARGETS => if step.extras[m] != 0 {
                    let extra = self.take();
                    sums[m] = plus(vector, sums[m], self.scaled(step.extras[m], extra));
                });
            }
            each!(m < MAX_TARGETS => if m < step.target_count.into() {
                self.store(step.targets[m], sums[m]);
            });
        }
    }

    /// Adds the products of the runs up to `end`, for `M` targets.
    #[inline(always)]
    unsafe fn add_runs<const M: usize, const CHECK: bool>(
        &mut self,
        sums: &mut Sums<V, MAX_TARGETS, U>,
        end: *const Run,
    ) {
        let vector = self.vector;
        while self.run != end {
            // SAFETY: the caller vouches for the runs, their terms and their tables.
            unsafe {
                let run = &*self.run;
                let pairs = self.term.wrapping_add(run.singles as usize);
                while self.term != pairs {
                    let tables = self.addresses.find(&*self.term).tables;
                    sums.add::<M, CHECK>(Input { strip: self.take(), tables });
                }
                let scaled = pairs.wrapping_add((run.equal_pairs as usize).wrapping_mul(2));
                let end = scaled.wrapping_add((run.scaled_pairs as usize).wrapping_mul(2));
                while self.term != end {
                    let tables = self.addresses.find(&*self.term).tables;
                    let (first, mut second) = (self.take(), self.take());
                    if self.term > scaled {
                        second = times(vector, &V::tables().0[run.ratio as usize], second);
                    }
                    sums.add::<M, CHECK>(Input { strip: plus(vector, first, second), tables });
                }
                if CHECK {
                    sums.strips[PLAIN] = self.scaled(run.scale, sums.strips[PLAIN]);
                }
                if run.ends_high {
                    sums.times_y();
                }
            }
            self.run = self.run.wrapping_add(1);
        }
    }

    #[inline(always)]
    unsafe fn store(&self, target: Row, sum: Strip<V, U>) {
        // SAFETY: the caller vouches for the target, and so does `Addresses`.
        unsafe {
            let row = self.addresses.target(target);
            each!(u < U => {
                let to = row.wrapping_add(self.offset(u));
                if const { SHORT } {
                    self.vector.store_short(slice::from_raw_parts_mut(to, self.len), sum[u]);
                } else {
                    *to.cast() = Unaligned(sum[u]);
                }
            });
        }
    }

    #[inline(always)]
    unsafe fn take(&mut self) -> Strip<V, U> {
        let mut strip: Strip<V, U> = [V::Bytes::zeroed(); U];
        // SAFETY: the caller vouches for the term, and `Addresses` for its row.
        unsafe {
            let row = self.addresses.find(&*self.term).bytes;
            self.term = self.term.wrapping_add(1);
            each!(u < U => {
                let from = row.wrapping_add(self.offset(u));
                strip[u] = if const { SHORT } {
                    self.vector.load_short(slice::from_raw_parts(from, self.len))
                } else {
                    (*from.cast::<Unaligned<V::Bytes>>()).0
                };
            });
        }
        strip
    }

    /// The first half of the registers start with the strip, and the others end with it.
    #[inline(always)]
    fn offset(&self, u: usize) -> usize {
        let lanes = size_of::<V::Bytes>();
        if u < U.div_ceil(2) {
            self.at.wrapping_add(u.wrapping_mul(lanes))
        } else {
            self.at.wrapping_add(self.len).wrapping_sub(U.wrapping_sub(u).wrapping_mul(lanes))
        }
    }

    #[inline(always)]
    fn scaled(&self, factor: u8, strip: Strip<V, U>) -> Strip<V, U> {
        if factor == 1 { strip } else { times(self.vector, &V::tables().0[factor as usize], strip) }
    }
}
