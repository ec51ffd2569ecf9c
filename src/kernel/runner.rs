//! Divides a tile's columns between the two inner loops.
//!
//! `unsafe` is here to hand them the addresses' steps.
#![allow(unsafe_code)]

use super::addresses::Addresses;
use super::locality::Traffic;
use super::program::Step;
use super::vector::{Task, Vector};
use super::{narrow, wide};

/// The lists that the wide loop makes for each step.
#[derive(Default)]
pub(super) struct Lists {
    sources: Vec<wide::Source>,
    far: Vec<[*const u8; 2]>,
}

/// Runs the addresses' program, and returns whether every comparison held.
#[inline]
pub(super) fn run(addresses: &Addresses<'_>, traffic: &Traffic<'_>, lists: &mut Lists) -> bool {
    addresses.program().kernel.dispatch(&mut Runner { addresses, traffic, lists })
}

struct Runner<'a> {
    addresses: &'a Addresses<'a>,
    traffic: &'a Traffic<'a>,
    lists: &'a mut Lists,
}

/// By reference, since a copy of what has just been written stalls the processor.
impl Task for &mut Runner<'_> {
    type Output = bool;

    #[inline(never)]
    fn run<V: Vector, const UNROLL: usize>(self, vector: V) -> bool {
        let (addresses, traffic, Lists { sources, far }) =
            (self.addresses, self.traffic, &mut *self.lists);
        let (len, strip) = (addresses.len(), UNROLL * size_of::<V::Bytes>());
        let narrow = |steps: &[Step], at: usize| {
            let job = narrow::Job { addresses, steps, at, len: strip.min(len - at) };
            // SAFETY: these are the addresses' steps and kernel, and some of its columns.
            unsafe { narrow::run::<V, UNROLL>(vector, &job) }
        };
        let (steps, mut equal) = (&addresses.program().steps[..], true);
        if len <= strip {
            return narrow(steps, 0);
        }
        for (number, step) in steps.iter().enumerate() {
            let wide = wide::strip_len::<V, UNROLL>(step);
            let (rest, uncached) = (len & (wide - 1), traffic.prepare(addresses, number, far));
            // Doing some columns twice is cheaper than the other loop, unless few are left.
            let overlaps = len > wide && rest > wide / 4 && !step.is_in_place && uncached == 0;
            let mut at = if overlaps { len } else { len - rest };
            if at > 0 {
                let is_streamed = traffic.is_streamed;
                let mut job =
                    wide::Job { addresses, step, len: at, is_streamed, sources, far, uncached };
                // SAFETY: this is the addresses' step and kernel. No step touches an uncached target
                // again before the fence.
                equal &= unsafe { wide::run::<V, UNROLL>(vector, &mut job) };
            }
            while at < len {
                equal &= narrow(std::slice::from_ref(step), at);
                at += strip;
            }
        }
        if traffic.uncached {
            vector.fence();
        }
        equal
    }
}
