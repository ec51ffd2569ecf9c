//! The errors. They are exhaustive enums, because programs match on them so.

use std::alloc::{Layout, handle_alloc_error};
use std::fmt;

/// Why a call of [`ReedSolomon`](super::ReedSolomon) was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// The list of all shards is too short.
    TooFewShards,
    /// The list of all shards is too long, or the field has no code with so many.
    TooManyShards,
    /// The list of data shards is too short, or a code has none.
    TooFewDataShards,
    /// The list of data shards is too long.
    TooManyDataShards,
    /// The list of parity shards is too short, or a code has none.
    TooFewParityShards,
    /// The list of parity shards is too long.
    TooManyParityShards,
    /// There are fewer buffers than parity shards.
    TooFewBufferShards,
    /// There are more buffers than parity shards.
    TooManyBufferShards,
    /// The shards differ in length.
    IncorrectShardSize,
    /// Fewer shards are left than the code has data shards.
    TooFewShardsPresent,
    /// A shard has no symbols.
    EmptyShard,
    /// No call gives this.
    InvalidShardFlags,
    /// The index is not a data shard's.
    InvalidIndex,
}

/// Why a call of [`ShardByShard`](super::ShardByShard) was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SBSError {
    /// Every data shard has been added already.
    TooManyCalls,
    /// Only some of the data shards have been added.
    LeftoverShards,
    /// The shards themselves were refused.
    RSError(Error),
}

impl Error {
    /// For what the codec refuses after our own checks: a shard that changed its length meanwhile.
    /// No variant says that memory ran out, so that ends the process, as it does in a `Vec`.
    pub(super) fn from_codec(error: crate::Error) -> Self {
        if let crate::Error::OutOfMemory { bytes } = error {
            handle_alloc_error(Layout::array::<u8>(bytes).unwrap_or(Layout::new::<u8>()));
        }
        Self::IncorrectShardSize
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooFewShards => "fewer shards were given than the code has",
            Self::TooManyShards => "there are more shards than the code can have",
            Self::TooFewDataShards => "there are too few data shards",
            Self::TooManyDataShards => "more data shards were given than the code has",
            Self::TooFewParityShards => "there are too few parity shards",
            Self::TooManyParityShards => "more parity shards were given than the code has",
            Self::TooFewBufferShards => "there are fewer buffers than parity shards",
            Self::TooManyBufferShards => "there are more buffers than parity shards",
            Self::IncorrectShardSize => "the shards differ in length",
            Self::TooFewShardsPresent => "fewer shards are left than the code has data shards",
            Self::EmptyShard => "a shard is empty",
            Self::InvalidShardFlags => "there is not one flag for each shard",
            Self::InvalidIndex => "the index is not that of a data shard",
        })
    }
}

impl fmt::Display for SBSError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooManyCalls => f.write_str("every data shard has been added already"),
            Self::LeftoverShards => f.write_str("some data shards have not been added yet"),
            Self::RSError(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {}

impl std::error::Error for SBSError {}
