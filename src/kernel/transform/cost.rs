//! Whether a transform is quicker than a matrix.
//!
//! Costs are counted in terms of the matrix. The figures are where the two met when measured, at
//! shapes from 9+3 to 600+48.

use super::Transform;
use crate::field::Field;
use crate::kernel::Kernel;
use crate::kernel::vector::{Task, Vector};

/// Preparing a matrix for a new loss takes about as long as running it on so many bytes. A
/// transform is prepared much sooner.
const PREPARATION: usize = 1024;

/// Whether a product is one instruction. A matrix gains more from that than a transform, which then
/// waits for its loads and stores.
struct HasCheapProducts;

impl Task for HasCheapProducts {
    type Output = bool;

    #[inline(always)]
    fn run<V: Vector, const UNROLL: usize>(self, _: V) -> bool {
        V::PARTS == 1
    }
}

impl Transform {
    /// For [`extending`](Self::extending). Near the point where they meet, its cost is by the shard.
    #[inline]
    pub fn pays_to_extend(kernel: Kernel, known: usize, points: usize) -> bool {
        let per_point = if kernel.dispatch(HasCheapProducts) { 13 } else { 6 };
        known * (points - known) > points * per_point
    }

    /// For [`decoding`](Self::decoding) values of `len` bytes, whose cost is the same however few
    /// are wanted. The matrix has so many `terms`.
    #[inline]
    pub fn pays_to_decode(
        kernel: Kernel,
        field: Field,
        terms: usize,
        points: usize,
        len: usize,
    ) -> bool {
        let per_two_levels = match (kernel.dispatch(HasCheapProducts), field) {
            (true, Field::Gf8) => 9,
            (true, Field::Gf16) | (false, Field::Gf8) => 6,
            (false, Field::Gf16) => 4,
        };
        let cost = points * points.next_power_of_two().ilog2() as usize * per_two_levels / 2;
        // The loss may come again, so preparing counts for no more than one run.
        let len = len.clamp(PREPARATION, 1 << 20) as u64;
        terms as u64 * (len + PREPARATION as u64) > cost as u64 * len
    }
}
