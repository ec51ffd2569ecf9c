//! Which results of a read plan owe anything to bytes other than zeros.

use super::ReadPlan;
use crate::buffer::padded;
use crate::error::Result;

/// Each round misses a byte with a chance of 1 in 256.
const ROUNDS: usize = 4;

impl ReadPlan {
    /// Bytes for each wanted extent that are zero just where all the `fetched` bytes that they are
    /// made from are. The results themselves do not show that, since their terms may cancel. So it
    /// runs the plan with noise in the place of each byte that is not zero.
    pub(crate) fn trace(&self, fetched: &[&[u8]]) -> Result<Vec<Vec<u8>>> {
        let copies = fetched.iter().map(|bytes| padded(bytes, bytes.len()));
        let mut inputs: Vec<Vec<u8>> = copies.collect::<Result<_>>()?;
        let blank = || -> Result<Vec<Vec<u8>>> {
            self.wanted().iter().map(|extent| padded(&[], extent.range.len())).collect()
        };
        let (mut results, mut traces, mut state) = (blank()?, blank()?, 1_u64);
        for _ in 0..ROUNDS {
            for byte in inputs.iter_mut().flatten().filter(|byte| **byte != 0) {
                state = state.wrapping_mul(0x5851_F42D_4C95_7F2D).wrapping_add(1);
                *byte = ((state >> 56) as u8).max(1);
            }
            self.rebuild(&inputs, &mut results)?;
            let pairs = traces.iter_mut().flatten().zip(results.iter().flatten());
            pairs.for_each(|(trace, byte)| *trace |= byte);
        }
        Ok(traces)
    }
}
