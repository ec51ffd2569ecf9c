//! What tells the shards of one object from all others.

use std::fmt;

use twox_hash::XxHash3_128;

/// The identity of an encoded object: a hash of its parameters, length and content.
///
/// It is displayed as 32 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub(crate) [u8; 16]);

impl ObjectId {
    pub(super) fn of(description: &[u8]) -> Self {
        Self(XxHash3_128::oneshot(description).to_le_bytes())
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ObjectId({self})")
    }
}
