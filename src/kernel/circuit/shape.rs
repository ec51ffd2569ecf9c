//! Gives a shape its gates on each back end, and runs them.
//!
//! `unsafe` is here to hand a stripe on.
#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::gates::{Gate, Gates};
use super::strip::{Order, Stripe};
use crate::kernel::Kernel;
use crate::kernel::vector::{Task, Vector};

/// Sets the parity shards of `K` + `M` from the data shards.
///
/// # Safety
///
/// The stripe must be valid, and have that shape.
pub(super) unsafe fn run<const K: usize, const M: usize>(kernel: Kernel, stripe: Stripe) {
    // SAFETY: it has so many addresses.
    let (data, parity): (&[*mut u8; K], &[*mut u8; M]) =
        unsafe { (&*stripe.shards.cast(), &*stripe.shards.add(K).cast()) };
    kernel.dispatch(Job::<K, M> { stripe, order: Order::of(data, parity, stripe.len) });
}

/// As `run`'s caller vouched for it.
struct Job<const K: usize, const M: usize> {
    stripe: Stripe,
    order: Order,
}

impl<const K: usize, const M: usize> Job<K, M> {
    const TRANSFORM: &'static Gates = &Gates::transform(K, M);
    const MATRIX: &'static Gates = &Gates::matrix(K, M);
}

impl<const K: usize, const M: usize> Task for Job<K, M> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector, const UNROLL: usize>(self, vector: V) {
        let (Self { stripe, order }, shape) = (self, Shape::<V, K, M>(PhantomData));
        // A product by bits is too long for a copy in each gate, and hides the cost of a loop.
        #[cfg(any(test, not(debug_assertions)))]
        if const { V::PARTS <= 2 } {
            // SAFETY: the stripe has the shape.
            return unsafe { super::unrolled::run(vector, shape, stripe, order) };
        }
        // SAFETY: the same.
        unsafe { super::looped::run(vector, shape.gates(), stripe, order) }
    }
}

/// `K` + `M` on a back end.
#[derive(Clone, Copy)]
pub(super) struct Shape<V, const K: usize, const M: usize>(PhantomData<V>);

impl<V: Vector, const K: usize, const M: usize> Shape<V, K, M> {
    /// The cheaper of its two circuits.
    pub const GATES: &'static Gates = {
        let (transform, matrix) = (Job::<K, M>::TRANSFORM, Job::<K, M>::MATRIX);
        let is_cheaper = matrix.len > 0 && matrix.cost(V::PARTS) < transform.cost(V::PARTS);
        if is_cheaper { matrix } else { transform }
    };

    fn gates(self) -> &'static [Gate] {
        &Self::GATES.list[..Self::GATES.len]
    }
}
