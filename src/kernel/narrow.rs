//! The loop for narrow rows, and for the ends of wide ones: many steps on one or two registers of
//! each row. Branches would cost more here than shortcuts save, so every term is multiplied.
//!
//! `unsafe` is here because rows are raw pointers.
#![allow(unsafe_code)]

use std::slice;

use bytemuck::Zeroable;

use super::addresses::Addresses;
use super::program::{Step, Term};
use super::sums::{Input, Sums, Unaligned, each};
use super::vector::Vector;

/// Steps on `len` columns from `at`: at most two registers, and if under one, the whole tile.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub addresses: Addresses<'a>,
    pub steps: &'a [Step],
    pub at: usize,
    pub len: usize,
}

/// Returns whether every comparison held. A step loads all its bytes before it stores any, so a
/// target may also be a source.
///
/// # Safety
///
/// The steps must be of the addresses' program, compiled for `V`, and the columns within the tile.
pub(super) unsafe fn run<V: Vector>(vector: V, job: &Job<'_>) -> bool {
    let lanes = size_of::<V::Bytes>();
    if job.len > lanes {
        vector.enable(Pass::<V, 2, false> { vector, job })
    } else if job.len == lanes {
        vector.enable(Pass::<V, 1, false> { vector, job })
    } else if const { size_of::<<V::Half as Vector>::Bytes>() < size_of::<V::Bytes>() }
        && job.len == lanes / 2
    {
        vector.enable(Pass::<V::Half, 1, false> { vector: vector.half(), job })
    } else {
        vector.enable(Pass::<V, 1, true> { vector, job })
    }
}

/// A job as `run`'s caller vouched for it, in `U` registers that may overlap or in one `SHORT` one.
struct Pass<'a, V, const U: usize, const SHORT: bool> {
    vector: V,
    job: &'a Job<'a>,
}

impl<V: Vector, const U: usize, const SHORT: bool> pulp::NullaryFnOnce for Pass<'_, V, U, SHORT> {
    type Output = bool;

    #[inline(always)]
    fn call(self) -> bool {
        let job = *self.job;
        let (Some(first), mut equal) = (job.steps.first(), true) else { return true };
        let mut term =
            job.addresses.program().terms.as_ptr().wrapping_add(first.terms.start as usize);
        for step in job.steps {
            match step.target_count {
                0 => {
                    equal &= self.job.addresses.agree(step, job.at..job.at + job.len);
                    term = term.wrapping_add(2);
                }
                1 => self.step::<1>(&job, step, &mut term),
                2 => self.step::<2>(&job, step, &mut term),
                3 => self.step::<3>(&job, step, &mut term),
                _ => self.step::<4>(&job, step, &mut term),
            }
        }
        equal
    }
}

impl<V: Vector, const U: usize, const SHORT: bool> Pass<'_, V, U, SHORT> {
    /// `term` goes from the step's first to the next step's.
    #[inline(always)]
    fn step<const M: usize>(&self, job: &Job<'_>, step: &Step, term: &mut *const Term) {
        let (vector, mut sums) = (self.vector, Sums::<V, M, U>::new(self.vector));
        let (mut count, mut high) = (step.terms.end.wrapping_sub(step.terms.start), step.high);
        // SAFETY: these are the step's terms, each with `M` tables, and its targets. The addresses
        // vouches for their rows, and the offsets lie within the job's columns.
        unsafe {
            while high != 0 {
                sums.add::<false>(self.take(job, term));
                (count, high) = (count.wrapping_sub(1), high.wrapping_sub(1));
                if high == 0 {
                    sums.times_y();
                }
            }
            if const { V::TWO_SOURCES && !SHORT } {
                while count >= 2 {
                    sums.add_two::<false>(self.take(job, term), self.take(job, term));
                    count = count.wrapping_sub(2);
                }
            }
            while count != 0 {
                sums.add::<false>(self.take(job, term));
                count = count.wrapping_sub(1);
            }
            each!(m < M => {
                let row = job.addresses.target(step.targets[m]);
                each!(u < U => {
                    let (to, sum) = (row.wrapping_add(Self::offset(job, u)), sums.strips[m][u]);
                    if const { SHORT } {
                        vector.store_short(slice::from_raw_parts_mut(to, job.len), sum);
                    } else {
                        *to.cast() = Unaligned(sum);
                    }
                });
            });
        }
    }

    /// # Safety
    ///
    /// `term` must be one of the job's.
    #[inline(always)]
    unsafe fn take(&self, job: &Job<'_>, term: &mut *const Term) -> Input<V, U> {
        let mut strip = [V::Bytes::zeroed(); U];
        // SAFETY: the caller says so, and `Addresses` vouches for the row.
        unsafe {
            let found = job.addresses.find(&**term);
            *term = term.wrapping_add(1);
            each!(u < U => {
                let from = found.bytes.wrapping_add(Self::offset(job, u));
                strip[u] = if const { SHORT } {
                    self.vector.load_short(slice::from_raw_parts(from, job.len))
                } else {
                    (*from.cast::<Unaligned<V::Bytes>>()).0
                };
            });
            Input { strip, tables: found.tables }
        }
    }

    /// The second register ends with the job's columns.
    #[inline(always)]
    fn offset(job: &Job<'_>, u: usize) -> usize {
        if u == 0 {
            job.at
        } else {
            job.at.wrapping_add(job.len).wrapping_sub(size_of::<V::Bytes>())
        }
    }
}
