//! The codec's error type.

use std::fmt;
use std::ops::Range;

/// The result of a codec call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a codec call was refused.
///
/// Arguments are checked before any work starts, so a refused call leaves its output buffers as
/// they were. Only [`OutOfMemory`](Error::OutOfMemory) and
/// [`Inconsistent`](Error::Inconsistent) can interrupt one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A parameter is out of range or contradicts another.
    #[non_exhaustive]
    InvalidParameter {
        /// Which parameter, and what would be accepted.
        reason: String,
    },
    /// The code needs more than [`Code::MAX_ROWS`](crate::Code::MAX_ROWS) rows per shard.
    #[non_exhaustive]
    TooManyRows {
        /// The row count as text, since it may not fit an integer.
        rows: String,
        /// The family to use in its place.
        instead: &'static str,
    },
    /// A call got the wrong number of shards.
    #[non_exhaustive]
    ShardCount {
        /// How many it needs.
        expected: usize,
        /// How many it got.
        actual: usize,
    },
    /// A shard index is out of range.
    #[non_exhaustive]
    ShardIndex {
        /// The index given.
        index: usize,
        /// The first index that is too large for this call.
        limit: usize,
    },
    /// A shard was named twice, or as both present and missing.
    #[non_exhaustive]
    DuplicateShard {
        /// The shard's index.
        index: usize,
    },
    /// A shard's buffer differs in length from the others.
    #[non_exhaustive]
    BufferLength {
        /// The shard's index.
        index: usize,
        /// The length of the others, in bytes.
        expected: usize,
        /// Its own length.
        actual: usize,
    },
    /// The shard length does not divide into the code's rows.
    #[non_exhaustive]
    ShardLength {
        /// The length given, in bytes.
        actual: usize,
        /// What it must be a multiple of.
        multiple: usize,
    },
    /// Fewer shards are available than the code has data shards.
    #[non_exhaustive]
    TooFewShards {
        /// How many are needed.
        needed: usize,
        /// How many are available.
        available: usize,
    },
    /// A message does not belong to this step of the plan, or was given twice.
    #[non_exhaustive]
    UnexpectedMessage {
        /// The sender's shard index.
        from: usize,
        /// The receiver's shard index.
        to: usize,
    },
    /// A message that this step of the plan needs was not given.
    #[non_exhaustive]
    MissingMessage {
        /// The sender's shard index.
        from: usize,
        /// The receiver's shard index.
        to: usize,
    },
    /// A message's buffer is not as long as the plan says.
    #[non_exhaustive]
    MessageLength {
        /// The sender's shard index.
        from: usize,
        /// The receiver's shard index.
        to: usize,
        /// The length in the plan, in bytes.
        expected: usize,
        /// The buffer's length.
        actual: usize,
    },
    /// `MSCR_KERNEL` names a kernel that this processor does not have.
    #[non_exhaustive]
    Kernel {
        /// The name asked for.
        name: String,
        /// The names that would work.
        available: Vec<&'static str>,
    },
    /// Working memory could not be allocated.
    #[non_exhaustive]
    OutOfMemory {
        /// The size of the failed request.
        bytes: usize,
    },
    /// [`self_test`](crate::self_test) computed a wrong answer.
    #[non_exhaustive]
    SelfTest {
        /// The code, kernel and operation that failed.
        case: String,
    },
    /// Some wanted bytes cannot be had from what is available. In a code of thousands of rows with
    /// damage throughout more shards than it has parity, the search may also have been given up.
    #[non_exhaustive]
    Unrecoverable {
        /// The shard of the first such bytes.
        index: usize,
        /// Those bytes.
        range: Range<usize>,
    },
    /// The caller's own [`Matrix`](crate::Matrix) cannot solve this loss.
    #[non_exhaustive]
    SingularMatrix {
        /// The shards that are not available.
        missing: Vec<usize>,
    },
    /// A buffer is not as long as its [`Geometry`](crate::Geometry) says.
    #[non_exhaustive]
    StripeLength {
        /// The stripe's number.
        stripe: u64,
        /// The shard's index.
        index: usize,
        /// The length of the stripe's shards, in bytes.
        expected: usize,
        /// The buffer's length.
        actual: usize,
    },
    /// The sources of a checked decode disagree, and there are too few to tell which are wrong.
    #[non_exhaustive]
    Inconsistent {},
}

impl Error {
    pub(crate) fn parameter(reason: impl Into<String>) -> Self {
        Self::InvalidParameter { reason: reason.into() }
    }

    #[inline]
    pub(crate) fn check_count(expected: usize, actual: usize) -> Result<()> {
        if actual == expected { Ok(()) } else { Err(Self::ShardCount { expected, actual }) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidParameter { reason } => f.write_str(reason),
            Self::TooManyRows { rows, instead } => write!(
                f,
                "this code needs {rows} rows per shard, and the limit is 2^24; use {instead} instead"
            ),
            Self::ShardCount { expected, actual } => {
                write!(f, "expected {expected} shards, got {actual}")
            }
            Self::ShardIndex { index, limit } => {
                write!(f, "shard index {index} is out of range: it must be below {limit}")
            }
            Self::DuplicateShard { index } => write!(f, "shard {index} is named more than once"),
            Self::BufferLength { index, expected, actual } => {
                write!(f, "shard {index} has {actual} bytes where the others have {expected}")
            }
            Self::ShardLength { actual, multiple } => write!(
                f,
                "a shard of {actual} bytes does not divide into this code's rows: \
                 pad it to a multiple of {multiple}"
            ),
            Self::TooFewShards { needed, available } => {
                write!(f, "{needed} shards are needed, and only {available} are available")
            }
            Self::UnexpectedMessage { from, to } => write!(
                f,
                "the message from shard {from} to shard {to} is repeated, \
                 or is not part of this step of the plan"
            ),
            Self::MissingMessage { from, to } => {
                write!(f, "the message from shard {from} to shard {to} is missing")
            }
            Self::MessageLength { from, to, expected, actual } => write!(
                f,
                "the message from shard {from} to shard {to} has {actual} bytes \
                 where the plan has {expected}"
            ),
            Self::Kernel { name, available } => write!(
                f,
                "MSCR_KERNEL={name:?} is not available on this processor; choose from {}",
                available.join(", ")
            ),
            Self::OutOfMemory { bytes } => {
                write!(f, "could not allocate {bytes} bytes of working memory")
            }
            Self::SelfTest { case } => write!(f, "the self-test got a wrong answer for {case}"),
            Self::Unrecoverable { index, range } => write!(
                f,
                "bytes {range:?} of shard {index} cannot be recovered from what is available"
            ),
            Self::SingularMatrix { missing } => {
                write!(f, "this matrix is singular without the shards {missing:?}")
            }
            Self::StripeLength { stripe, index, expected, actual } => write!(
                f,
                "shard {index} has {actual} bytes where stripe {stripe} has {expected}; \
                 for part of a shard, use a read plan"
            ),
            Self::Inconsistent {} => f.write_str(
                "the shards disagree with each other, and too few are there to tell which are wrong",
            ),
        }
    }
}

impl std::error::Error for Error {}
