//! The one inner loop: up to four rows, each a linear combination of the same sources.
//!
//! `unsafe` is here because rows are raw pointers: a step may read rows of the buffer that it
//! writes, and a bounds check per load would cost as much as the arithmetic.
#![allow(unsafe_code)]

use std::slice;

use bytemuck::Zeroable;

use super::vector::Vector;

/// How far ahead of its loads a row is prefetched, in bytes.
const PREFETCH_DISTANCE: usize = 512;
const CACHE_LINE: usize = 64;

/// A row to read, and its factor tables for each target in turn.
#[derive(Clone, Copy)]
pub(super) struct Source {
    pub bytes: *const u8,
    pub tables: *const u64,
}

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

/// One step, with its rows found.
pub(super) struct Dot<'a, V, const M: usize> {
    pub vector: V,
    pub sources: &'a [Source],
    pub targets: [*mut u8; M],
    /// Bit m is set if target m may bypass the cache.
    pub uncached: u8,
    /// Whether the sources are likely to be far away in memory.
    pub prefetch: bool,
}

/// Which bytes of each row one pass of the inner loop covers.
#[derive(Clone, Copy)]
enum Span {
    /// Whole registers, end to end.
    Whole { at: usize },
    /// Two registers, which may overlap.
    Two { at: usize, second: usize },
    /// A whole row that is shorter than a register.
    Short { len: usize },
}

impl<V: Vector, const M: usize> Dot<'_, V, M> {
    const LANES: usize = size_of::<V::Bytes>();

    /// Sets `len` bytes of each target. A pass loads all its bytes before it stores any, and no
    /// two passes overlap, so a target may also be a source.
    ///
    /// # Safety
    ///
    /// Each source must be readable and each target writable for `len` bytes, and each source must
    /// have `M × A::TABLES` tables of `V`. After uncached stores, the caller must fence.
    #[inline(always)]
    pub unsafe fn run<A: Arithmetic, const U: usize>(self, len: usize) {
        self.vector.enable(
            #[inline(always)]
            // SAFETY: the caller's promise.
            move || unsafe { self.passes::<A, U>(len) },
        );
    }

    #[inline(always)]
    unsafe fn passes<A: Arithmetic, const U: usize>(&self, len: usize) {
        let (lanes, stride) = (Self::LANES, U * Self::LANES);
        // SAFETY: every span below ends at or before `len`.
        unsafe {
            if len < lanes {
                return self.single::<A>(Span::Short { len });
            }
            // What the main loop leaves is empty or at least a register long.
            let whole =
                if len.is_multiple_of(stride) { len } else { (len - lanes) / stride * stride };
            let mut at = 0;
            while at < whole {
                self.pass::<A, U>(Span::Whole { at });
                at += stride;
            }
            while at < len {
                let left = len - at;
                if left == lanes || (2 * lanes < left && left < 3 * lanes) {
                    self.single::<A>(Span::Two { at, second: at });
                    at += lanes;
                } else {
                    let second = (at + lanes).min(len - lanes);
                    self.pass::<A, 2>(Span::Two { at, second });
                    at = second + lanes;
                }
            }
        }
    }

    /// A pass over one register, which paired arithmetic takes twice.
    #[inline(always)]
    unsafe fn single<A: Arithmetic>(&self, span: Span) {
        // SAFETY: as for `pass`.
        unsafe { if A::PAIRS { self.pass::<A, 2>(span) } else { self.pass::<A, 1>(span) } }
    }

    /// # Safety
    ///
    /// As for `run`, with `span` inside the rows.
    #[inline(always)]
    unsafe fn pass<A: Arithmetic, const U: usize>(&self, span: Span) {
        let mut sums = [[V::Bytes::zeroed(); U]; M];
        let two_at_once = V::TWO_SOURCES && !A::PAIRS && matches!(span, Span::Whole { .. });
        let (pairs, rest) =
            if two_at_once { self.sources.as_chunks() } else { (&[][..], self.sources) };
        // SAFETY: the caller vouches for the rows and tables.
        unsafe {
            for pair in pairs {
                self.add::<A, 2, U>(&mut sums, pair, span);
            }
            for source in rest {
                self.add::<A, 1, U>(&mut sums, std::array::from_ref(source), span);
            }
            for (m, sums) in sums.into_iter().enumerate() {
                self.store(m, A::finish(self.vector, sums), span);
            }
        }
    }

    #[inline(always)]
    unsafe fn add<A: Arithmetic, const N: usize, const U: usize>(
        &self,
        sums: &mut [[V::Bytes; U]; M],
        sources: &[Source; N],
        span: Span,
    ) {
        let mut inputs = [[V::Bytes::zeroed(); U]; N];
        let mut tables: [&[V::Table]; N] = [&[]; N];
        for n in 0..N {
            let row = sources[n].bytes;
            // SAFETY: the caller vouches for the row and its tables.
            unsafe {
                tables[n] = slice::from_raw_parts(sources[n].tables.cast(), M * A::TABLES);
                for (u, input) in inputs[n].iter_mut().enumerate() {
                    *input = match span {
                        Span::Short { len } => {
                            self.vector.load_short(slice::from_raw_parts(row, len))
                        }
                        _ => row.add(Self::offset(span, u)).cast::<V::Bytes>().read_unaligned(),
                    };
                }
            }
            if let (Span::Whole { at }, true) = (span, self.prefetch) {
                for line in 0..(U * Self::LANES).div_ceil(CACHE_LINE) {
                    self.vector
                        .prefetch(row.wrapping_add(at + PREFETCH_DISTANCE + line * CACHE_LINE));
                }
            }
        }
        A::add(self.vector, sums, inputs, tables);
    }

    #[inline(always)]
    unsafe fn store<const U: usize>(&self, m: usize, bytes: [V::Bytes; U], span: Span) {
        let row = self.targets[m];
        let uncached = self.uncached >> m & 1 != 0 && row.cast::<V::Bytes>().is_aligned();
        for (u, bytes) in bytes.into_iter().enumerate() {
            // SAFETY: the caller vouches for the row; whole spans keep the row's alignment.
            unsafe {
                let to = row.add(Self::offset(span, u)).cast::<V::Bytes>();
                match span {
                    Span::Short { len } => {
                        self.vector.store_short(slice::from_raw_parts_mut(row, len), bytes);
                    }
                    Span::Whole { .. } if uncached => self.vector.store_uncached(&mut *to, bytes),
                    _ => to.write_unaligned(bytes),
                }
            }
        }
    }

    /// Where register `u` of a span starts.
    #[inline(always)]
    fn offset(span: Span, u: usize) -> usize {
        match span {
            Span::Whole { at } => at + u * Self::LANES,
            Span::Two { at, second } => [at, second][u],
            Span::Short { .. } => 0,
        }
    }
}
