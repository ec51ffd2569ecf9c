//! Registers of symbols in either field, and their products.
//!
//! A *unit* is `N` registers. In GF(2^8) that is one. In GF(2^16) it is two, of which the first has
//! the symbols' high bytes and the second their low bytes, so that a product moves no byte.

use bytemuck::{Zeroable, bytes_of, cast_slice_mut, pod_read_unaligned};

use crate::field::{Element, byte_map};
use crate::kernel::vector::Vector;

pub(super) type Unit<V, const N: usize> = [<V as Vector>::Bytes; N];

/// The tables that take each register of a unit to each.
pub(super) struct Factor<V: Vector, const N: usize>([[V::Table; N]; N]);

impl<V: Vector, const N: usize> Factor<V, N> {
    /// With one register, the factor must lie in GF(2^8).
    #[inline(always)]
    pub fn new(factor: Element) -> Self {
        let tables = &V::tables().0;
        let mut all = [[tables[usize::from(factor as u8)]; N]; N];
        if const { N == 2 } {
            let [to_high, to_low] = byte_map(factor);
            all[0][0] = tables[usize::from(to_high[0])];
            all[0][N - 1] = tables[usize::from(to_high[1])];
            all[N - 1][0] = tables[usize::from(to_low[0])];
        }
        Self(all)
    }

    /// `sum` + the factor · `unit`.
    #[inline(always)]
    pub fn add(&self, vector: V, mut sum: Unit<V, N>, unit: Unit<V, N>) -> Unit<V, N> {
        sum[0] = vector.add_multiple(sum[0], &self.0[0][0], unit[0]);
        if const { N == 2 } {
            let last = N - 1;
            sum[0] = vector.add_multiple(sum[0], &self.0[0][last], unit[last]);
            sum[last] = vector.add_multiple(sum[last], &self.0[last][0], unit[0]);
            sum[last] = vector.add_multiple(sum[last], &self.0[last][last], unit[last]);
        }
        sum
    }

    #[inline(always)]
    pub fn times(&self, vector: V, unit: Unit<V, N>) -> Unit<V, N> {
        self.add(vector, [V::Bytes::zeroed(); N], unit)
    }
}

#[inline(always)]
pub(super) fn plus<V: Vector, const N: usize>(
    vector: V,
    mut a: Unit<V, N>,
    b: Unit<V, N>,
) -> Unit<V, N> {
    a[0] = vector.xor(a[0], b[0]);
    if const { N == 2 } {
        a[N - 1] = vector.xor(a[N - 1], b[N - 1]);
    }
    a
}

/// Turns symbols as they are stored into a unit, or back: it swaps the first register's odd bytes
/// with the second's even ones.
#[inline(always)]
pub(super) fn regroup<V: Vector, const N: usize>(vector: V, mut unit: Unit<V, N>) -> Unit<V, N> {
    if const { N == 2 } {
        let change = vector.move_to_even(vector.xor(unit[0], vector.move_to_odd(unit[N - 1])));
        unit[0] = vector.xor(unit[0], vector.move_to_odd(change));
        unit[N - 1] = vector.xor(unit[N - 1], change);
    }
    unit
}

#[inline(always)]
pub(super) fn read_whole<V: Vector, const N: usize>(bytes: &[u8]) -> Unit<V, N> {
    let mut unit = [V::Bytes::zeroed(); N];
    cast_slice_mut(&mut unit).copy_from_slice(bytes);
    unit
}

/// Reads a unit's bytes, or as many as there are.
#[inline(always)]
pub(super) fn read<V: Vector, const N: usize>(vector: V, bytes: &[u8]) -> Unit<V, N> {
    let mut unit = [V::Bytes::zeroed(); N];
    let lanes = size_of::<V::Bytes>();
    for (register, bytes) in unit.iter_mut().zip(bytes.chunks(lanes)) {
        let is_whole = bytes.len() == lanes;
        *register = if is_whole { pod_read_unaligned(bytes) } else { vector.load_short(bytes) };
    }
    unit
}

/// The converse of `read`.
#[inline(always)]
pub(super) fn write<V: Vector, const N: usize>(vector: V, bytes: &mut [u8], unit: Unit<V, N>) {
    let lanes = size_of::<V::Bytes>();
    for (register, bytes) in unit.iter().zip(bytes.chunks_mut(lanes)) {
        if bytes.len() == lanes {
            bytes.copy_from_slice(bytes_of(register));
        } else {
            vector.store_short(bytes, *register);
        }
    }
}
