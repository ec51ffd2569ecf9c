//! Encoders of one shape each, which the compiler works out and unrolls into registers.
//!
//! `unsafe` is here because shards become raw pointers, once their number and lengths are checked.
#![allow(unsafe_code)]

mod gates;
mod looped;
mod shape;
mod strip;
// In a debug build, which may not be optimized, unrolling would only cost compile time and stack.
#[cfg(any(test, not(debug_assertions)))]
mod unrolled;

use std::mem::MaybeUninit;

use strip::{MAX_STRIP, Stripe};

use super::Kernel;

/// The points of GF(2^8).
const MAX_SHARDS: usize = 256;
/// Verifying encodes a tile at a time into a buffer on the stack.
const VERIFIED_BYTES: usize = MAX_SHARDS * MAX_STRIP;
const MAX_VERIFIED_WIDTH: usize = 1024;

type Addresses = [MaybeUninit<*mut u8>; MAX_SHARDS];

#[repr(align(64))]
struct Aligned([MaybeUninit<u8>; VERIFIED_BYTES]);

/// Finds a polynomial's values at `parity` points of GF(2^8) from those at the first `data`.
///
/// It declines a call, and touches nothing, unless the shards are as many as its shape says, equally
/// long and no shorter than a strip.
#[derive(Clone, Copy)]
pub(crate) struct Circuit {
    data: usize,
    parity: usize,
    run: unsafe fn(Kernel, Stripe),
}

impl Circuit {
    /// Naming a shape is what compiles it, for every back end.
    pub const fn of<const K: usize, const M: usize>() -> Self {
        const { assert!(K > 0 && M > 0, "a circuit needs data and parity shards") };
        const { assert!(K + M <= MAX_SHARDS, "a circuit has at most 256 shards") };
        Self { data: K, parity: M, run: shape::run::<K, M> }
    }

    pub fn has_shape(&self, data: usize, parity: usize) -> bool {
        (self.data, self.parity) == (data, parity)
    }

    /// Overwrites `parity`.
    #[inline]
    pub fn encode(
        &self,
        kernel: Kernel,
        data: &[impl AsRef<[u8]>],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Option<()> {
        if !self.has_shape(data.len(), parity.len()) {
            return None;
        }
        let mut addresses: Addresses = [MaybeUninit::uninit(); _];
        let (sources, targets) = addresses.split_at_mut(data.len());
        let len = gather(data, sources)?;
        for (shard, address) in parity.iter_mut().zip(targets) {
            let bytes = shard.as_mut();
            if bytes.len() != len {
                return None;
            }
            address.write(bytes.as_mut_ptr());
        }
        // SAFETY: every shard is there, long enough and still borrowed, the parity exclusively.
        unsafe { (self.run)(kernel, Stripe { shards: addresses.as_ptr().cast(), len }) };
        Some(())
    }

    /// Whether the last shards are the parity of the first.
    #[inline]
    pub fn verify(&self, kernel: Kernel, shards: &[impl AsRef<[u8]>]) -> Option<bool> {
        if shards.len() != self.data + self.parity {
            return None;
        }
        let mut addresses: Addresses = [MaybeUninit::uninit(); _];
        let len = gather(shards, &mut addresses)?;
        // SAFETY: every shard is there, long enough and still borrowed.
        Some(unsafe {
            self.agrees(
                kernel,
                std::slice::from_raw_parts(addresses.as_ptr().cast(), shards.len()),
                len,
            )
        })
    }

    /// # Safety
    ///
    /// There must be an address of `len` bytes for each shard, and `len` at least a strip.
    unsafe fn agrees(&self, kernel: Kernel, shards: &[*mut u8], len: usize) -> bool {
        let mut found = Aligned([MaybeUninit::uninit(); _]);
        let found = found.0.as_mut_ptr().cast::<u8>();
        let pitch = (MAX_SHARDS / self.parity * MAX_STRIP).min(MAX_VERIFIED_WIDTH);
        let (data, parity) = shards.split_at(self.data);
        let mut tile: Addresses = [MaybeUninit::uninit(); _];
        for (row, address) in tile[self.data..shards.len()].iter_mut().enumerate() {
            address.write(found.wrapping_add(row * pitch));
        }
        (0..len).step_by(pitch).all(|start| {
            let start = start.min(len - MAX_STRIP);
            let width = pitch.min(len - start);
            for (address, shard) in tile.iter_mut().zip(data) {
                address.write(shard.wrapping_add(start));
            }
            // SAFETY: the tile lies within each shard and each row of `found`, and the circuit sets
            // those rows before they are read.
            unsafe {
                (self.run)(kernel, Stripe { shards: tile.as_ptr().cast(), len: width });
                let bytes = |address: *mut u8| std::slice::from_raw_parts(address, width);
                let agrees =
                    |row: usize| bytes(found.add(row * pitch)) == bytes(parity[row].add(start));
                (0..parity.len()).all(agrees)
            }
        })
    }
}

/// Notes where the shards are. Returns their length, if they have one and it fills a strip.
#[inline]
fn gather(shards: &[impl AsRef<[u8]>], addresses: &mut [MaybeUninit<*mut u8>]) -> Option<usize> {
    let len = shards.first()?.as_ref().len();
    for (shard, address) in shards.iter().zip(addresses) {
        let bytes = shard.as_ref();
        if bytes.len() != len {
            return None;
        }
        address.write(bytes.as_ptr().cast_mut());
    }
    (len >= MAX_STRIP).then_some(len)
}
