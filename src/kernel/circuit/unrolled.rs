//! Has the compiler lay a circuit's gates end to end, so that its values stay in registers.
//!
//! `unsafe` is here to hand a stripe on.
#![allow(unsafe_code)]

use super::gates::MAX_GATES;
use super::shape::Shape;
use super::strip::{self, Order, Strip, Stripe, Wiring};
use crate::kernel::vector::Vector;

/// Up to so many shards, a back end with registers to spare takes two of each shard at a time.
const MAX_DOUBLED: usize = 24;
/// With more shards the tables no longer fit in registers, and loads are too busy to prefetch.
const MAX_SMALL: usize = 16;
const CHUNK: usize = 128;

/// # Safety
///
/// The stripe must be valid, and have the shape.
#[inline(always)]
pub(super) unsafe fn run<V: Vector, const K: usize, const M: usize>(
    vector: V,
    shape: Shape<V, K, M>,
    stripe: Stripe,
    order: Order,
) {
    // SAFETY: the caller says so.
    unsafe {
        if const { V::TWO_SOURCES && K + M <= MAX_DOUBLED } {
            strip::run::<V, 2>(vector, shape, stripe, order);
        } else {
            strip::run::<V, 1>(vector, shape, stripe, order);
        }
    }
}

impl<V: Vector, const K: usize, const M: usize> Shape<V, K, M> {
    const CHUNKS: usize = Self::GATES.len.div_ceil(CHUNK);

    /// Each gate is a constant to the optimizer, which keeps only its arm of [`Strip::pass`].
    #[inline(always)]
    unsafe fn chunk<const U: usize, const NUMBER: usize>(strip: Strip<V, U>) {
        let (list, prefetches) = (&Self::GATES.list, K + M <= MAX_SMALL);
        macro_rules! gates {
            ($first:expr;) => {
                // SAFETY: the caller vouches for the strip, and takes the chunks in order.
                unsafe { strip.pass(list[NUMBER * CHUNK + $first], prefetches) }
            };
            ($first:expr; $half:literal $($rest:literal)*) => {
                gates!($first; $($rest)*);
                gates!($first + $half; $($rest)*);
            };
        }
        gates!(0; 64 32 16 8 4 2 1);
    }
}

impl<V: Vector, const K: usize, const M: usize, const U: usize> Wiring<V, U> for Shape<V, K, M> {
    const RELOADS_TABLES: bool = U == 2 && K + M > MAX_SMALL;

    #[inline(always)]
    unsafe fn pass(self, strip: Strip<V, U>) {
        macro_rules! chunks {
            ($($number:literal)*) => {
                const { assert!([$($number),*].len() * CHUNK == MAX_GATES) };
                $(if const { $number < Self::CHUNKS } {
                    // SAFETY: the caller vouches for the strip.
                    unsafe { Self::chunk::<U, $number>(strip) };
                })*
            };
        }
        chunks!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23);
    }
}
