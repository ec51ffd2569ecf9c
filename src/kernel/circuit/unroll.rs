//! Has the compiler lay a circuit's gates end to end, so that its values stay in registers.
//!
//! `unsafe` is here to hand a stripe on.
#![allow(unsafe_code)]

use super::gates::{Gate, Gates, MAX_GATES};
use super::strip::{self, Order, Strip, Stripe, Wiring};
use crate::kernel::Kernel;
use crate::kernel::vector::{Task, Vector};

/// A debug build loops over the gates. Unless it is optimized, unrolling would only make it slow to
/// compile and deep in stack.
const IS_UNROLLED: bool = cfg!(any(test, not(debug_assertions)));
/// Up to so many shards, a back end with registers to spare takes two of each shard at a time.
const MAX_DOUBLED: usize = 24;
/// With more shards the tables no longer fit in registers, and loads are too busy to prefetch.
const MAX_SMALL: usize = 16;
const CHUNK: usize = 128;

/// Sets the parity shards of `K` + `M` from the data shards.
///
/// # Safety
///
/// The stripe must be valid, and have that shape.
pub(super) unsafe fn run<const K: usize, const M: usize>(kernel: Kernel, stripe: Stripe) {
    // SAFETY: it has so many addresses.
    let (data, parity) = unsafe { (&*stripe.shards.cast(), &*stripe.shards.add(K).cast()) };
    kernel.dispatch(Job::<K, M> { stripe, order: Order::of::<K, M>(data, parity, stripe.len) });
}

/// As `run`'s caller vouched for it.
struct Job<const K: usize, const M: usize> {
    stripe: Stripe,
    order: Order,
}

impl<const K: usize, const M: usize> Task for Job<K, M> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector, const UNROLL: usize>(self, vector: V) {
        let Self { stripe, order } = self;
        // SAFETY: the stripe has the circuit's shape.
        unsafe {
            if const { !IS_UNROLLED } {
                let gates = const { Shape::<K, M>::gates::<V>() };
                strip::run::<V, 1>(vector, Looped(&gates.list[..gates.len]), stripe, order);
            } else if const { V::TWO_SOURCES && K + M <= MAX_DOUBLED } {
                strip::run::<V, 2>(vector, Shape::<K, M>, stripe, order);
            } else {
                strip::run::<V, 1>(vector, Shape::<K, M>, stripe, order);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Looped(&'static [Gate]);

impl<V: Vector> Wiring<V, 1> for Looped {
    #[inline(always)]
    unsafe fn pass(self, strip: Strip<V, 1>) {
        for &gate in self.0 {
            // SAFETY: the caller vouches for the strip, and the gates come in order.
            unsafe { strip.pass(gate, false) };
        }
    }
}

#[derive(Clone, Copy)]
struct Shape<const K: usize, const M: usize>;

impl<const K: usize, const M: usize> Shape<K, M> {
    const TRANSFORM: &'static Gates = &Gates::transform(K, M);
    const MATRIX: &'static Gates = &Gates::matrix(K, M);

    /// The cheaper circuit on a back end.
    const fn gates<V: Vector>() -> &'static Gates {
        let (transform, matrix) = (Self::TRANSFORM, Self::MATRIX);
        if matrix.len > 0 && matrix.cost(V::PARTS) < transform.cost(V::PARTS) {
            matrix
        } else {
            transform
        }
    }

    /// Each gate is a constant to the optimizer, which keeps only its arm of [`Strip::pass`].
    #[inline(always)]
    unsafe fn chunk<V: Vector, const U: usize, const NUMBER: usize>(strip: Strip<V, U>) {
        let prefetches = K + M <= MAX_SMALL;
        let list = const { &Self::gates::<V>().list };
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

impl<V: Vector, const K: usize, const M: usize, const U: usize> Wiring<V, U> for Shape<K, M> {
    const RELOADS_TABLES: bool = U == 2 && K + M > MAX_SMALL;

    #[inline(always)]
    unsafe fn pass(self, strip: Strip<V, U>) {
        macro_rules! chunks {
            ($($number:literal)*) => {
                const { assert!([$($number),*].len() * CHUNK == MAX_GATES) };
                $(if const { $number < Self::gates::<V>().len.div_ceil(CHUNK) } {
                    // SAFETY: the caller vouches for the strip.
                    unsafe { Self::chunk::<V, U, $number>(strip) };
                })*
            };
        }
        chunks!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23);
    }
}
