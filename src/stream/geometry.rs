//! What a format would make of an object, before any byte is written.

use super::{Format, Result};
use crate::Code;

/// The code and the sizes that a [`Format`] gives an object of some length.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// The code that is picked.
    pub code: Code,
    /// The width of a row in a full stripe.
    pub row_bytes: usize,
    /// Bytes of the object in a full stripe.
    pub stripe_bytes: usize,
    /// The payload of one shard.
    pub shard_bytes: u64,
    /// The length of one shard file, with headers and checksums.
    pub file_bytes: u64,
}

impl Format {
    /// What [`encode`](super::encode) would do with an object of `object_len` bytes.
    ///
    /// # Errors
    ///
    /// If the format is invalid, or the object too large.
    pub fn geometry(&self, object_len: u64) -> Result<Geometry> {
        let layout = self.layout(object_len)?;
        Ok(Geometry {
            code: layout.code().clone(),
            row_bytes: layout.row_bytes(),
            stripe_bytes: layout.stripe_data_len(),
            shard_bytes: layout.payload_len(),
            file_bytes: layout.file_len(),
        })
    }
}
