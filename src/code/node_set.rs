//! Sets of shard indices.

use super::Code;
use crate::error::{Error, Result};

/// A set of shard indices that lives on the stack.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct NodeSet([u64; Code::MAX_SHARDS / 64]);

impl NodeSet {
    pub const EMPTY: Self = Self([0; _]);

    /// Collects a caller's indices, which must differ, lie below `limit` and not be in `taken`.
    pub fn checked(
        indices: impl IntoIterator<Item = usize>,
        limit: usize,
        taken: &Self,
    ) -> Result<Self> {
        let mut set = Self::EMPTY;
        set.insert_checked(indices, limit, taken).map(|()| set)
    }

    /// As `checked`, in place.
    #[inline]
    pub fn insert_checked(
        &mut self,
        indices: impl IntoIterator<Item = usize>,
        limit: usize,
        taken: &Self,
    ) -> Result<()> {
        for index in indices {
            if index >= limit {
                return Err(Error::ShardIndex { index, limit });
            }
            if self.contains(index) || taken.contains(index) {
                return Err(Error::DuplicateShard { index });
            }
            self.0[index / 64] |= 1 << (index % 64);
        }
        Ok(())
    }

    #[inline]
    pub fn contains(&self, index: usize) -> bool {
        self.0[index / 64] >> (index % 64) & 1 != 0
    }

    /// A bit for each index below `limit`.
    #[inline]
    pub fn words(&self, limit: usize) -> &[u64] {
        &self.0[..limit.div_ceil(64)]
    }

    /// In ascending order.
    pub fn to_vec(&self) -> Vec<usize> {
        self.below(Code::MAX_SHARDS)
    }

    /// As `to_vec`, and quicker, if all are below `limit`.
    pub fn below(&self, limit: usize) -> Vec<usize> {
        let mut indices = Vec::with_capacity(64);
        for (first, mut word) in (0..).step_by(64).zip(self.words(limit).iter().copied()) {
            while word != 0 {
                indices.push(first + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
        indices
    }
}
