//! What the inner loop does to its registers, in each field.

use super::vector::Vector;

/// What a step computes with.
pub(super) trait Arithmetic {
    /// Tables per factor.
    const TABLES: usize;
    /// Whether symbols span two registers' worth of lanes, so that registers go in pairs.
    const PAIRS: bool = false;

    /// Adds the products of `N` sources to the sums of `M` targets.
    fn add<V: Vector, const N: usize, const M: usize, const U: usize>(
        vector: V,
        sums: &mut [[V::Bytes; U]; M],
        inputs: [[V::Bytes; U]; N],
        tables: [&[V::Table]; N],
    );

    /// Turns sums into the bytes to store.
    #[inline(always)]
    fn finish<V: Vector, const U: usize>(_: V, sums: [V::Bytes; U]) -> [V::Bytes; U] {
        sums
    }
}

/// Every factor is one.
pub(super) struct Xor;

impl Arithmetic for Xor {
    const TABLES: usize = 0;

    #[inline(always)]
    fn add<V: Vector, const N: usize, const M: usize, const U: usize>(
        vector: V,
        sums: &mut [[V::Bytes; U]; M],
        inputs: [[V::Bytes; U]; N],
        _: [&[V::Table]; N],
    ) {
        for input in inputs {
            for u in 0..U {
                sums[0][u] = vector.xor(sums[0][u], input[u]);
            }
        }
    }
}

pub(super) struct Gf8;

impl Arithmetic for Gf8 {
    const TABLES: usize = 1;

    #[inline(always)]
    fn add<V: Vector, const N: usize, const M: usize, const U: usize>(
        vector: V,
        sums: &mut [[V::Bytes; U]; M],
        inputs: [[V::Bytes; U]; N],
        tables: [&[V::Table]; N],
    ) {
        for (m, sums) in sums.iter_mut().enumerate() {
            for u in 0..U {
                for n in 0..N {
                    let product = vector.mul(&tables[n][m], vector.operand(inputs[n][u]));
                    sums[u] = vector.xor(sums[u], product);
                }
            }
        }
    }
}

/// High and low bytes are unzipped into registers of their own, and summed apart.
pub(super) struct Gf16;

impl Arithmetic for Gf16 {
    const TABLES: usize = 4;
    const PAIRS: bool = true;

    #[inline(always)]
    fn add<V: Vector, const N: usize, const M: usize, const U: usize>(
        vector: V,
        sums: &mut [[V::Bytes; U]; M],
        mut inputs: [[V::Bytes; U]; N],
        tables: [&[V::Table]; N],
    ) {
        for n in 0..N {
            for pair in inputs[n].as_chunks_mut::<2>().0 {
                *pair = vector.unzip(*pair);
            }
            for (m, sums) in sums.iter_mut().enumerate() {
                for u in 0..U {
                    for half in 0..2 {
                        let operand = vector.operand(inputs[n][u / 2 * 2 + half]);
                        let product = vector.mul(&tables[n][4 * m + u % 2 * 2 + half], operand);
                        sums[u] = vector.xor(sums[u], product);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn finish<V: Vector, const U: usize>(vector: V, mut sums: [V::Bytes; U]) -> [V::Bytes; U] {
        for pair in sums.as_chunks_mut::<2>().0 {
            *pair = vector.zip(*pair);
        }
        sums
    }
}
