//! What the inner loops do to their registers.
//!
//! `unsafe` is here because rows and tables are raw pointers: a step may read rows of the buffer
//! that it writes, and a bounds check per load would cost as much as the arithmetic.
#![allow(unsafe_code)]

use bytemuck::Zeroable;

use super::vector::Vector;
use crate::field::byte_map;

/// `U` registers of one row.
pub(super) type Strip<V, const U: usize> = [<V as Vector>::Bytes; U];

/// What is to be multiplied, and its table for each target in turn.
#[derive(Clone, Copy)]
pub(super) struct Input<V: Vector, const U: usize> {
    pub strip: Strip<V, U>,
    pub tables: *const u64,
}

impl<V: Vector, const U: usize> Input<V, U> {
    /// # Safety
    ///
    /// It must have a table for that target.
    #[inline(always)]
    pub unsafe fn table(&self, target: usize) -> &V::Table {
        // SAFETY: the caller says so.
        unsafe { &*self.tables.cast::<V::Table>().wrapping_add(target) }
    }
}

/// The running sums of `M` targets.
pub(super) struct Sums<V: Vector, const M: usize, const U: usize> {
    vector: V,
    pub strips: [Strip<V, U>; M],
}

/// Counts to a small constant. A `for` loop would do, at twice the time to build.
macro_rules! each {
    ($index:ident < $count:expr => $body:expr) => {{
        let mut $index: usize = 0;
        while $index < $count {
            $body;
            $index = $index.wrapping_add(1);
        }
    }};
}
pub(super) use each;

impl<V: Vector, const M: usize, const U: usize> Sums<V, M, U> {
    #[inline(always)]
    pub fn new(vector: V) -> Self {
        Self { vector, strips: [[V::Bytes::zeroed(); U]; M] }
    }

    /// Adds an input's products to the first `N` sums at most. With `CHECK`, the last sum takes it as
    /// it is.
    ///
    /// # Safety
    ///
    /// The input must have a table for each of those products.
    #[inline(always)]
    pub unsafe fn add<const N: usize, const CHECK: bool>(&mut self, input: Input<V, U>) {
        // This comes first, which frees the input's registers for the products.
        if CHECK {
            self.strips[M - 1] = plus(self.vector, self.strips[M - 1], input.strip);
        }
        let (vector, operands) = (self.vector, self.operands(input.strip));
        each!(m < const { N - (CHECK && N == M) as usize } => each!(u < U => {
            // SAFETY: the caller says so.
            let table = unsafe { input.table(m) };
            self.strips[m][u] = vector.add_product(self.strips[m][u], table, &operands[u]);
        }));
    }

    /// As `add` to all the sums, for two inputs.
    #[inline(always)]
    pub unsafe fn add_two<const CHECK: bool>(&mut self, a: Input<V, U>, b: Input<V, U>) {
        let (vector, operands) = (self.vector, [self.operands(a.strip), self.operands(b.strip)]);
        each!(m < M => each!(u < U => {
            let (mut from_a, mut from_b) = (a.strip[u], b.strip[u]);
            if !CHECK || m != const { M - 1 } {
                // SAFETY: the caller vouches for the tables.
                unsafe {
                    from_a = vector.mul(a.table(m), &operands[0][u]);
                    from_b = vector.mul(b.table(m), &operands[1][u]);
                }
            }
            self.strips[m][u] = vector.add_two(self.strips[m][u], from_a, from_b);
        }));
    }

    #[inline(always)]
    fn operands(&self, strip: Strip<V, U>) -> [V::Operand; U] {
        let mut operands = [self.vector.operand(strip[0]); U];
        each!(u < U => if u != 0 {
            operands[u] = self.vector.operand(strip[u]);
        });
        operands
    }

    /// Multiplies every sum by y, the generator of GF(2^16). It happens elsewhere and on a copy, so
    /// that the loops of GF(2^8) lose no register to it.
    #[inline(always)]
    pub fn times_y(&mut self) {
        let mut strips = self.strips;
        TimesY { vector: self.vector, sums: strips.as_flattened_mut() }.elsewhere();
        self.strips = strips;
    }
}

struct TimesY<'a, V: Vector> {
    vector: V,
    sums: &'a mut [V::Bytes],
}

impl<V: Vector> TimesY<'_, V> {
    #[cold]
    #[inline(never)]
    fn elsewhere(self) {
        self.vector.enable(self);
    }
}

impl<V: Vector> pulp::NullaryFnOnce for TimesY<'_, V> {
    type Output = ();

    /// A symbol has its high byte first.
    #[inline(always)]
    fn call(self) {
        const Y: [[u8; 2]; 2] = byte_map(0x100);
        const { assert!(Y[0][1] == 1 && Y[1][1] == 0) };
        let vector = self.vector;
        let [to_high, to_low] = [Y[0][0], Y[1][0]].map(|factor| V::tables().0[usize::from(factor)]);
        for sum in self.sums {
            let high = vector.operand(vector.move_to_odd(*sum));
            let new_high = vector.move_to_even(vector.xor(vector.mul(&to_high, &high), *sum));
            *sum = vector.xor(new_high, vector.mul(&to_low, &high));
        }
    }
}

/// `a` + `b`.
#[inline(always)]
pub(super) fn plus<V: Vector, const U: usize>(
    vector: V,
    mut a: Strip<V, U>,
    b: Strip<V, U>,
) -> Strip<V, U> {
    each!(u < U => a[u] = vector.xor(a[u], b[u]));
    a
}

/// `table` · `strip`.
#[inline(always)]
pub(super) fn times<V: Vector, const U: usize>(
    vector: V,
    table: &V::Table,
    mut strip: Strip<V, U>,
) -> Strip<V, U> {
    each!(u < U => strip[u] = vector.mul(table, &vector.operand(strip[u])));
    strip
}

/// A register's worth of bytes at any address.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub(super) struct Unaligned<B>(pub B);
