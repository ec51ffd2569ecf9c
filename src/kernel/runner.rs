//! Divides a tile's columns between the two inner loops.
//!
//! `unsafe` is here to hand them the addresses' steps.
#![allow(unsafe_code)]

use super::addresses::Addresses;
use super::locality::Traffic;
use super::vector::{Task, Vector};
use super::{narrow, wide};

/// Narrow rows that need several passes take this many steps at a time, while they are cached.
const BATCH_STEPS: usize = 16;

/// The lists that the wide loop makes for each step.
#[derive(Default)]
pub(super) struct Lists {
    sources: Vec<wide::Source>,
    far: Vec<[*const u8; 2]>,
}

/// Runs the addresses' program, and returns whether every comparison held.
pub(super) fn run(addresses: &Addresses<'_>, traffic: Traffic<'_>, lists: &mut Lists) -> bool {
    addresses.program().kernel.dispatch(Runner { addresses, traffic, lists })
}

struct Runner<'a> {
    addresses: &'a Addresses<'a>,
    traffic: Traffic<'a>,
    lists: &'a mut Lists,
}

impl Task for Runner<'_> {
    type Output = bool;

    fn run<V: Vector, const UNROLL: usize>(self, vector: V) -> bool {
        let Self { addresses, traffic, lists: Lists { sources, far } } = self;
        let (len, lanes) = (addresses.len(), size_of::<V::Bytes>());
        // What the wide loop leaves is empty, at least a register long, or all there is.
        let strip = UNROLL * lanes;
        let whole = if len % strip == 0 { len } else { len.saturating_sub(lanes) / strip * strip };
        let (steps, mut equal) = (&addresses.program().steps, true);
        let batch = match whole {
            0 if len <= 2 * lanes => usize::MAX,
            0 => BATCH_STEPS,
            _ => 1,
        };
        for (number, steps) in steps.chunks(batch).enumerate() {
            if whole > 0 {
                let uncached = traffic.prepare(addresses, number, far);
                let (step, is_streamed) = (&steps[0], traffic.is_streamed);
                let mut job =
                    wide::Job { addresses, step, len: whole, is_streamed, sources, far, uncached };
                // SAFETY: this is the addresses' step and kernel. No step touches an uncached target
                // again before the fence.
                equal &= unsafe { wide::run::<V, UNROLL>(vector, &mut job) };
            }
            let mut at = whole;
            while at < len {
                let left = len - at;
                let part =
                    if 2 * lanes < left && left < 3 * lanes { lanes } else { left.min(2 * lanes) };
                // SAFETY: these are the addresses' steps and kernel, and its last columns.
                equal &= unsafe {
                    narrow::run(
                        vector,
                        &narrow::Job { addresses: *addresses, steps, at, len: part },
                    )
                };
                at += part;
            }
        }
        if traffic.uncached {
            vector.fence();
        }
        equal
    }
}
