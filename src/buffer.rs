//! Buffers for shards.

use std::fmt;
use std::ops::{Deref, DerefMut};

use crate::error::{Error, Result};

pub(crate) const CACHE_LINE: usize = 64;

/// Bytes that start on a 64-byte boundary, where the kernels are fastest. Every call takes other
/// buffers too.
///
/// ```
/// use mscr::{Code, ShardBuffer};
///
/// let code = Code::new(4, 2)?;
/// let mut shards = vec![ShardBuffer::zeroed(code.shard_len(1 << 20))?; 6];
/// shards[0][..5].copy_from_slice(b"hello");
/// let (data, parity) = shards.split_at_mut(4);
/// code.encode(data, parity)?;
/// assert!(shards.iter().all(|shard| shard.as_ptr().addr() % 64 == 0));
/// # Ok::<(), mscr::Error>(())
/// ```
pub struct ShardBuffer {
    storage: Vec<u8>,
    start: usize,
}

impl ShardBuffer {
    /// A buffer of `len` zeros.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`].
    pub fn zeroed(len: usize) -> Result<Self> {
        let mut buffer = Self::within(reserved(len.saturating_add(CACHE_LINE))?);
        buffer.storage.resize(buffer.start + len, 0);
        Ok(buffer)
    }

    /// An empty buffer, whose `storage` has room for a line more than it will hold.
    fn within(mut storage: Vec<u8>) -> Self {
        let start = storage.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        storage.resize(start, 0);
        Self { storage, start }
    }
}

impl Clone for ShardBuffer {
    fn clone(&self) -> Self {
        let mut copy = Self::within(Vec::with_capacity(self.len() + CACHE_LINE));
        copy.storage.extend_from_slice(self);
        copy
    }
}

impl Deref for ShardBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[self.start..]
    }
}

impl DerefMut for ShardBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.start..]
    }
}

impl AsRef<[u8]> for ShardBuffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsMut<[u8]> for ShardBuffer {
    fn as_mut(&mut self) -> &mut [u8] {
        self
    }
}

impl fmt::Debug for ShardBuffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ShardBuffer({} bytes)", self.len())
    }
}

/// An empty vector with room for `bytes`, or an error in place of an abort.
pub(crate) fn reserved(bytes: usize) -> Result<Vec<u8>> {
    let mut vector = Vec::new();
    vector.try_reserve_exact(bytes).map_err(|_| Error::OutOfMemory { bytes })?;
    Ok(vector)
}

/// `start`, padded with zeros to `len` bytes.
pub(crate) fn padded(start: &[u8], len: usize) -> Result<Vec<u8>> {
    let mut vector = reserved(len)?;
    vector.extend_from_slice(start);
    vector.resize(len, 0);
    Ok(vector)
}
