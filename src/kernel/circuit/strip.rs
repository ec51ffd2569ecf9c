//! Passes a strip of each shard through gates.
//!
//! `unsafe` is here because shards are raw pointers, and registers start out unset.
#![allow(unsafe_code)]

use std::hint::black_box;
use std::mem::MaybeUninit;

use bytemuck::Zeroable;

use super::gates::{Gate, REGISTERS, ZERO};
use crate::kernel::vector::{Cache, Tables, Vector};

/// The most bytes of each shard that any back end takes at a time.
pub(super) const MAX_STRIP: usize = 128;
/// Shorter shards are done before a better order would pay for choosing it.
const ORDER_FROM: usize = 2048;
/// From this length on, aligned stores are worth one strip more.
const ALIGN_FROM: usize = 8192;
const CACHE_LINE: usize = 64;
/// How far ahead of a load to prefetch.
const LEAD: usize = 256;
/// A load may wait for an earlier store whose address is the same within a page,
const PAGE: u16 = 4096;
/// if that was no more than about this many bytes of the loop ago.
const PENDING: u16 = 512;

/// The shards of one run: the addresses of the data, and then of the parity.
///
/// It is *valid* if each has `len` bytes, at least [`MAX_STRIP`], and the parity is writable and
/// overlaps nothing.
#[derive(Clone, Copy)]
pub(super) struct Stripe {
    pub shards: *const *mut u8,
    pub len: usize,
}

/// In which order the strips are taken. Any gives the same bytes.
#[derive(Clone, Copy)]
pub(super) struct Order {
    /// By how much the second strip overlaps the first, to a multiple of a register.
    skew: usize,
    is_backward: bool,
}

impl Order {
    #[inline]
    pub fn of<const K: usize>(data: &[*mut u8; K], parity: &[*mut u8], len: usize) -> Self {
        if len < ORDER_FROM {
            Self { skew: 0, is_backward: false }
        } else {
            Self::best(data, parity, len)
        }
    }

    /// Buffers that were allocated one after another often lie a little further into their pages
    /// each. Going forward, the loads would then keep meeting the stores, at half the speed.
    #[inline(never)]
    fn best<const K: usize>(data: &[*mut u8; K], parity: &[*mut u8], len: usize) -> Self {
        let (sources, mut leads) = (data.map(|source| source.addr() as u16), [0; K]);
        let is_near = |gap: u16| i16::from(gap.wrapping_sub(1) % PAGE < PENDING);
        for target in parity {
            for (lead, &source) in leads.iter_mut().zip(&sources) {
                let gap = (target.addr() as u16).wrapping_sub(source);
                *lead += is_near(gap) - is_near(gap.wrapping_neg());
            }
        }
        let (first, is_backward) = (parity[0].addr(), leads.iter().sum::<i16>() > 0);
        let start = if is_backward { first.wrapping_add(len).wrapping_neg() } else { first };
        Self { skew: if len >= ALIGN_FROM { start } else { 0 }, is_backward }
    }
}

/// A circuit's gates, in a form that the compiler can or cannot see through.
pub(super) trait Wiring<V: Vector, const U: usize>: Copy {
    /// Whether to load a table each time that it is used. Otherwise the compiler loads them all
    /// before the loop, and copies to the stack those that it has no register for.
    const RELOADS_TABLES: bool = false;

    /// Passes the strip through each gate in turn.
    ///
    /// # Safety
    ///
    /// The strip must lie within a stripe of the circuit's shape.
    unsafe fn pass(self, strip: Strip<V, U>);
}

/// Runs a circuit on `U` registers of each shard at a time.
///
/// # Safety
///
/// The stripe must be valid, and have the circuit's shape.
pub(super) unsafe fn run<V: Vector, const U: usize>(
    vector: V,
    wiring: impl Wiring<V, U>,
    stripe: Stripe,
    order: Order,
) {
    vector.enable(Strips { vector, wiring, stripe, order });
}

/// As `run`'s caller vouched for it.
struct Strips<V, W, const U: usize> {
    vector: V,
    wiring: W,
    stripe: Stripe,
    order: Order,
}

impl<V: Vector, W: Wiring<V, U>, const U: usize> pulp::NullaryFnOnce for Strips<V, W, U> {
    type Output = ();

    /// Strips may overlap, since no source changes. So the first and the last need no code of
    /// their own.
    #[inline(always)]
    fn call(self) {
        let Self {
            vector,
            wiring,
            stripe: Stripe { shards, len },
            order: Order { skew, is_backward },
        } = self;
        let width = const { U * size_of::<V::Bytes>() };
        assert!(width <= MAX_STRIP);
        // With nothing aligned on the stack, the compiler would spill registers across cache lines.
        let anchor = MaybeUninit::<V::Bytes>::uninit();
        black_box(&anchor);
        let tables = if W::RELOADS_TABLES { black_box(V::tables()) } else { V::tables() };
        let (mut done, mut next, last) = (0, width - skew % size_of::<V::Bytes>(), len - width);
        loop {
            let at = if is_backward { last - done } else { done };
            let ahead = if is_backward { at.wrapping_sub(LEAD) } else { at + LEAD };
            let mut registers = MaybeUninit::<[[V::Bytes; U]; REGISTERS]>::uninit();
            let registers = registers.as_mut_ptr().cast::<[V::Bytes; U]>();
            // SAFETY: `ZERO` is a register, and the strip ends with the shards at the latest.
            unsafe {
                registers.add(ZERO.into()).write([V::Bytes::zeroed(); U]);
                wiring.pass(Strip { vector, tables, registers, shards, at, ahead });
            }
            if done == last {
                return;
            }
            done = next.min(last);
            next = done + width;
        }
    }
}

/// `U` registers of each shard, from byte `at`.
#[derive(Clone, Copy)]
pub(super) struct Strip<V: Vector, const U: usize> {
    vector: V,
    tables: &'static Tables<V::Table>,
    registers: *mut [V::Bytes; U],
    shards: *const *mut u8,
    at: usize,
    /// The byte to prefetch, which may lie outside.
    ahead: usize,
}

impl<V: Vector, const U: usize> Strip<V, U> {
    /// # Safety
    ///
    /// The gate's shard must have the strip, and the registers that it reads must be set.
    #[inline(always)]
    pub unsafe fn pass(self, gate: Gate, prefetches: bool) {
        let Self { registers, shards, at, .. } = self;
        // SAFETY: the caller says so.
        unsafe {
            match gate {
                Gate::Blank => {}
                Gate::Load { shard, to } => {
                    let bytes = *shards.add(shard.into());
                    if prefetches {
                        self.prefetch(bytes.wrapping_add(self.ahead));
                    }
                    *registers.add(to.into()) =
                        bytes.add(at).cast::<[V::Bytes; U]>().read_unaligned();
                }
                Gate::Store { shard, from } => {
                    let bytes = *shards.add(shard.into());
                    bytes
                        .add(at)
                        .cast::<[V::Bytes; U]>()
                        .write_unaligned(*registers.add(from.into()));
                }
                Gate::Sum { factor, to, plain, scaled } if const { U > 2 } => {
                    let (to, plain) = (registers.add(to.into()), registers.add(plain.into()));
                    let scaled = registers.add(scaled.into());
                    for u in 0..U {
                        (*to)[u] = self.add((*plain)[u], factor, (*scaled)[u]);
                    }
                }
                // Without a loop, which would be slow to compile in each gate.
                Gate::Sum { factor, to, plain, scaled } => {
                    let mut sum = *registers.add(plain.into());
                    let scaled = *registers.add(scaled.into());
                    sum[0] = self.add(sum[0], factor, scaled[0]);
                    if const { U == 2 } {
                        sum[U - 1] = self.add(sum[U - 1], factor, scaled[U - 1]);
                    }
                    *registers.add(to.into()) = sum;
                }
            }
        }
    }

    #[inline(always)]
    fn prefetch(self, address: *const u8) {
        self.vector.prefetch(address, Cache::First);
        if const { U * size_of::<V::Bytes>() > CACHE_LINE } {
            self.vector.prefetch(address.wrapping_add(CACHE_LINE), Cache::First);
        }
    }

    #[inline(always)]
    fn add(self, sum: V::Bytes, factor: u8, bytes: V::Bytes) -> V::Bytes {
        match factor {
            1 => self.vector.xor(sum, bytes),
            _ => self.vector.add_multiple(sum, &self.tables.0[usize::from(factor)], bytes),
        }
    }
}
