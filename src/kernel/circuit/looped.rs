//! Loops over a circuit's gates, in one function for all shapes.
//!
//! `unsafe` is here to hand a stripe on.
#![allow(unsafe_code)]

use super::gates::Gate;
use super::strip::{self, Order, Strip, Stripe, Wiring};
use crate::kernel::vector::Vector;

/// Takes the widest strip, to spread the cost of each gate.
///
/// # Safety
///
/// The stripe must be valid, and have the shape that the gates were made for.
#[inline(never)]
pub(super) unsafe fn run<V: Vector>(vector: V, gates: &[Gate], stripe: Stripe, order: Order) {
    // SAFETY: the caller says so.
    unsafe {
        if const { size_of::<V::Bytes>() <= 16 } {
            strip::run::<V, 8>(vector, gates, stripe, order);
        } else {
            strip::run::<V, 2>(vector, gates, stripe, order);
        }
    }
}

impl<V: Vector, const U: usize> Wiring<V, U> for &[Gate] {
    #[inline(always)]
    unsafe fn pass(self, strip: Strip<V, U>) {
        for &gate in self {
            // SAFETY: the caller vouches for the strip, and the gates come in order.
            unsafe { strip.pass(gate, false) };
        }
    }
}
