//! Reusable work buffers whose allocation may fail.

use std::ops::{Deref, DerefMut};

use crate::stream::{Error, Result};

const CACHE_LINE: usize = 64;
const PAGE: usize = 4096;

/// Bytes that start on a cache line.
#[derive(Default)]
pub(crate) struct Buffer {
    store: Vec<u8>,
    start: usize,
    len: usize,
    stagger: usize,
}

impl Buffer {
    /// The `slot`-th of buffers that are walked side by side. Starting each at another offset in
    /// its page keeps them out of each other's cache sets.
    pub fn staggered(slot: usize) -> Self {
        Self { stagger: (slot + 1) * 5 * CACHE_LINE % PAGE, ..Self::default() }
    }

    /// Sets the length. Shrinking keeps the content; after growing it is arbitrary.
    pub fn resize(&mut self, len: usize) -> Result<()> {
        if self.start + len > self.store.len() {
            let align = if len >= 16 * PAGE { PAGE } else { CACHE_LINE };
            let stagger = self.stagger % align;
            let capacity = len + align + stagger;
            *self = Self { stagger: self.stagger, ..Self::default() };
            // The allocator zeroes lazily, so the blocks that are never read take no memory.
            let store = bytemuck::allocation::try_zeroed_vec(capacity);
            self.store = store.map_err(|()| Error::OutOfMemory(capacity))?;
            self.start = self.store.as_ptr().addr().wrapping_neg() % align + stagger;
        }
        self.len = len;
        Ok(())
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.store[self.start..][..self.len]
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.store[self.start..][..self.len]
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsMut<[u8]> for Buffer {
    fn as_mut(&mut self) -> &mut [u8] {
        self
    }
}
