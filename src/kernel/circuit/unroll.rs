//! Has the compiler lay a circuit's gates end to end, so that its values stay in registers.
//!
//! `unsafe` is here because shards are raw pointers, and registers start out unset.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use bytemuck::Zeroable;

use super::gates::{Gate, Gates, MAX_GATES, REGISTERS, ZERO};
use crate::kernel::Kernel;
use crate::kernel::vector::{Task, Vector};

/// The most bytes of each shard that any back end takes at a time.
pub(super) const MAX_STRIP: usize = 128;
/// From this length on, aligned stores are worth one strip more.
const ALIGN_FROM: usize = 8192;
/// A debug build loops over the gates. Unless it is optimized, unrolling would only make it slow to
/// compile and deep in stack.
const IS_UNROLLED: bool = cfg!(any(test, not(debug_assertions)));
const CHUNK: usize = 128;

/// Sets the parity shards of `K` + `M` from the data shards.
///
/// # Safety
///
/// `shards` must point to so many addresses of `len` bytes each, which is at least [`MAX_STRIP`].
/// Those of the parity must be writable, and overlap no others.
pub(super) unsafe fn run<const K: usize, const M: usize>(
    kernel: Kernel,
    shards: *const *mut u8,
    len: usize,
) {
    kernel.dispatch(Job::<K, M> { shards, len });
}

/// As `run`'s caller vouched for it.
#[derive(Clone, Copy)]
struct Job<const K: usize, const M: usize> {
    shards: *const *mut u8,
    len: usize,
}

impl<const K: usize, const M: usize> Job<K, M> {
    const TRANSFORM: &'static Gates = &Gates::transform(K, M);
    const MATRIX: &'static Gates = &Gates::matrix(K, M);
}

impl<const K: usize, const M: usize> Task for Job<K, M> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector, const UNROLL: usize>(self, vector: V) {
        if const { UNROLL == 4 && K + M <= 16 } {
            vector.enable(Strips::<V, K, M, 2> { vector, job: self });
        } else {
            vector.enable(Strips::<V, K, M, 1> { vector, job: self });
        }
    }
}

/// A job that takes `U` registers of each shard at a time.
struct Strips<V, const K: usize, const M: usize, const U: usize> {
    vector: V,
    job: Job<K, M>,
}

impl<V: Vector, const K: usize, const M: usize, const U: usize> Strips<V, K, M, U> {
    /// The cheaper circuit on this back end.
    const GATES: &'static Gates = {
        let (transform, matrix) = (Job::<K, M>::TRANSFORM, Job::<K, M>::MATRIX);
        let parts = size_of::<V::Operand>() / size_of::<V::Bytes>();
        if matrix.len > 0 && matrix.cost(parts) < transform.cost(parts) {
            matrix
        } else {
            transform
        }
    };

    #[inline(always)]
    unsafe fn chunk<const NUMBER: usize>(strip: Strip<V, U>) {
        macro_rules! gates {
            ($first:expr;) => {
                // SAFETY: the caller takes the chunks in order.
                unsafe { strip.pass(Self::GATES.list[NUMBER * CHUNK + $first]) }
            };
            ($first:expr; $half:literal $($rest:literal)*) => {
                gates!($first; $($rest)*);
                gates!($first + $half; $($rest)*);
            };
        }
        gates!(0; 64 32 16 8 4 2 1);
    }
}

impl<V: Vector, const K: usize, const M: usize, const U: usize> pulp::NullaryFnOnce
    for Strips<V, K, M, U>
{
    type Output = ();

    /// Strips may overlap, since no source changes. So the first and the last need no code of
    /// their own.
    #[inline(always)]
    fn call(self) {
        let (vector, Job { shards, len }) = (self.vector, self.job);
        let width = const { U * size_of::<V::Bytes>() };
        const { assert!(U * size_of::<V::Bytes>() <= MAX_STRIP) };
        let (mut at, mut next, last) = (0, width, len - width);
        if len >= ALIGN_FROM {
            // SAFETY: there is a parity shard.
            next -= unsafe { *shards.add(K) }.addr() % size_of::<V::Bytes>();
        }
        loop {
            let mut registers = MaybeUninit::<[[V::Bytes; U]; REGISTERS]>::uninit();
            let registers = registers.as_mut_ptr().cast::<[V::Bytes; U]>();
            let strip = Strip { vector, registers, shards, at };
            macro_rules! chunks {
                ($($number:literal)*) => {{
                    const { assert!([$($number),*].len() * CHUNK == MAX_GATES) };
                    $(if const { IS_UNROLLED && $number < Self::GATES.len.div_ceil(CHUNK) } {
                        Self::chunk::<$number>(strip);
                    })*
                }};
            }
            // SAFETY: the strip lies within the shards, and gets the gates of their shape in order.
            unsafe {
                registers.add(ZERO.into()).write([V::Bytes::zeroed(); U]);
                chunks!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23);
                if const { !IS_UNROLLED } {
                    for &gate in &Self::GATES.list[..Self::GATES.len] {
                        strip.pass(gate);
                    }
                }
            }
            if at == last {
                return;
            }
            at = next.min(last);
            next = at + width;
        }
    }
}

/// `U` registers of each shard, from byte `at`.
#[derive(Clone, Copy)]
struct Strip<V: Vector, const U: usize> {
    vector: V,
    registers: *mut [V::Bytes; U],
    shards: *const *mut u8,
    at: usize,
}

impl<V: Vector, const U: usize> Strip<V, U> {
    /// # Safety
    ///
    /// The gate's shard must have the strip, and the registers that it reads must be set.
    #[inline(always)]
    unsafe fn pass(self, gate: Gate) {
        let Self { vector, registers, shards, at } = self;
        // SAFETY: the caller says so.
        unsafe {
            match gate {
                Gate::Blank => {}
                Gate::Load { shard, to } => {
                    let from = (*shards.add(shard.into())).add(at).cast::<[V::Bytes; U]>();
                    *registers.add(to.into()) = from.read_unaligned();
                }
                Gate::Store { shard, from } => {
                    let to = (*shards.add(shard.into())).add(at).cast::<[V::Bytes; U]>();
                    to.write_unaligned(*registers.add(from.into()));
                }
                Gate::Sum { factor, to, plain, scaled } => {
                    let mut sum = *registers.add(plain.into());
                    let scaled = *registers.add(scaled.into());
                    sum[0] = add_product(vector, sum[0], factor, scaled[0]);
                    if const { U == 2 } {
                        sum[U - 1] = add_product(vector, sum[U - 1], factor, scaled[U - 1]);
                    }
                    *registers.add(to.into()) = sum;
                }
            }
        }
    }
}

#[inline(always)]
fn add_product<V: Vector>(vector: V, sum: V::Bytes, factor: u8, bytes: V::Bytes) -> V::Bytes {
    if factor == 1 {
        vector.xor(sum, bytes)
    } else {
        vector.add_product(sum, &V::tables().0[usize::from(factor)], &vector.operand(bytes))
    }
}
