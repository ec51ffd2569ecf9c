//! The one inner loop: up to four rows, each a linear combination of the same sources.
//!
//! `unsafe` is here because rows are raw pointers: a step may read rows of the buffer that it
//! writes, and a bounds check per load would cost as much as the arithmetic.
#![allow(unsafe_code)]

use std::slice;

use bytemuck::Zeroable;

use super::arithmetic::Arithmetic;
use super::program::Term;
use super::scene::{Scene, Source};
use super::vector::Vector;

const CACHE_LINE: usize = 64;
/// Up to this many passes, a term's row is found anew in each, while the vector units are busy.
/// With more, finding it once beforehand is worth the wait.
const FEW_PASSES: usize = 2;

/// One step, with its targets found.
pub(super) struct Dot<'a, V, const M: usize> {
    pub vector: V,
    pub scene: Scene<'a>,
    pub terms: &'a [Term],
    pub targets: [*mut u8; M],
    /// Bit m is set if target m may bypass the cache.
    pub uncached: u8,
}

/// Which bytes of each row one pass of the inner loop covers.
#[derive(Clone, Copy)]
enum Span {
    /// Whole registers, end to end.
    Whole { at: usize, prefetch: bool },
    /// Two registers, which may overlap.
    Two { at: usize, second: usize },
    /// A whole row that is shorter than a register.
    Short { len: usize },
}

/// A term, or its source found beforehand.
trait Input {
    fn source(&self, scene: &Scene<'_>) -> Source;
}

impl Input for Term {
    #[inline(always)]
    fn source(&self, scene: &Scene<'_>) -> Source {
        scene.source(self)
    }
}

impl Input for Source {
    #[inline(always)]
    fn source(&self, _: &Scene<'_>) -> Source {
        *self
    }
}

impl<V: Vector, const M: usize> Dot<'_, V, M> {
    const LANES: usize = size_of::<V::Bytes>();

    /// Sets the scene's columns of each target. A pass loads all its bytes before it stores any,
    /// and no two passes overlap, so a target may also be a source. `found` is working space.
    ///
    /// # Safety
    ///
    /// The terms and targets must be one step of the scene's program, compiled for `V` and `A`.
    /// After uncached stores, the caller must fence.
    #[inline(always)]
    pub unsafe fn run<A: Arithmetic, const U: usize>(&self, found: &mut Vec<Source>) {
        let (len, lanes, stride) = (self.scene.len(), Self::LANES, U * Self::LANES);
        // SAFETY: every span below ends at or before `len`.
        unsafe {
            if len < lanes {
                return self.single::<A>(Span::Short { len });
            }
            // What the main loops leave is empty or at least a register long.
            let whole =
                if len.is_multiple_of(stride) { len } else { (len - lanes) / stride * stride };
            let mut at = 0;
            // Three loops, since a branch among the loads makes the compiler spill the sums.
            if self.scene.prefetch() {
                self.scene.find_all(self.terms, found);
                while at < whole {
                    self.pass::<A, U>(found, Span::Whole { at, prefetch: true });
                    at += stride;
                }
                for line in (at..len).step_by(CACHE_LINE) {
                    for source in &*found {
                        self.vector.prefetch(source.ahead.wrapping_add(line));
                    }
                }
            } else if whole > FEW_PASSES * stride {
                self.scene.find_all(self.terms, found);
                while at < whole {
                    self.pass::<A, U>(found, Span::Whole { at, prefetch: false });
                    at += stride;
                }
            } else {
                while at < whole {
                    self.pass::<A, U>(self.terms, Span::Whole { at, prefetch: false });
                    at += stride;
                }
            }
            while at < len {
                let left = len - at;
                if left == lanes || (2 * lanes < left && left < 3 * lanes) {
                    self.single::<A>(Span::Two { at, second: at });
                    at += lanes;
                } else {
                    let second = (at + lanes).min(len - lanes);
                    self.pass::<A, 2>(self.terms, Span::Two { at, second });
                    at = second + lanes;
                }
            }
        }
    }

    /// A pass over one register, which paired arithmetic takes twice.
    #[inline(always)]
    unsafe fn single<A: Arithmetic>(&self, span: Span) {
        // SAFETY: as for `pass`.
        unsafe {
            if const { A::PAIRS } {
                self.pass::<A, 2>(self.terms, span);
            } else {
                self.pass::<A, 1>(self.terms, span);
            }
        }
    }

    /// # Safety
    ///
    /// As for `run`, with `inputs` the step's terms and `span` inside the rows.
    #[inline(always)]
    unsafe fn pass<A: Arithmetic, const U: usize>(&self, mut inputs: &[impl Input], span: Span) {
        let (scene, mut sums) = (&self.scene, [[V::Bytes::zeroed(); U]; M]);
        // SAFETY: the caller vouches for the rows and tables.
        unsafe {
            if const { V::TWO_SOURCES && !A::PAIRS && U > 1 } {
                let pairs;
                (pairs, inputs) = inputs.as_chunks();
                for [a, b] in pairs {
                    self.add::<A, 2, U>(&mut sums, [a.source(scene), b.source(scene)], span);
                }
            }
            for input in inputs {
                self.add::<A, 1, U>(&mut sums, [input.source(scene)], span);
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
        sources: [Source; N],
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
            if let Span::Whole { at, prefetch: true } = span {
                for line in 0..(U * Self::LANES).div_ceil(CACHE_LINE) {
                    self.vector.prefetch(sources[n].ahead.wrapping_add(at + line * CACHE_LINE));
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
            Span::Whole { at, .. } => at + u * Self::LANES,
            Span::Two { at, second } => [at, second][u],
            Span::Short { .. } => 0,
        }
    }
}
