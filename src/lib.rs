//! Erasure coding whose lost shards are rebuilt with the least possible network traffic, even when
//! several are lost at once.
//!
//! A [`Code`] encodes k data shards into m parity shards, and any k of them reconstruct the rest. A
//! [`Plan`] rebuilds lost shards from small messages in place of whole shards. Both work on the
//! caller's buffers, with no I/O.
//!
//! ```
//! use mscr::{Code, Shard};
//!
//! let code = Code::new(10, 4)?;
//! let len = code.shard_len(3_000_000);
//! let mut shards: Vec<Vec<u8>> = (0..14).map(|i| vec![i; len]).collect();
//! let (data, parity) = shards.split_at_mut(10);
//! code.encode(data, parity)?;
//!
//! // Shards 0 and 1 are lost.
//! let plan = code.plan(&[0, 1], &[2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13])?;
//! let mut inbox = Vec::new();
//! for &helper in plan.helpers() {
//!     let mut outbox = plan.outbox(helper, len)?;
//!     plan.send(&shards[helper], &mut outbox)?;
//!     inbox.extend(outbox);
//! }
//! let mut lost = [0, 1].map(|index| Shard { index, bytes: vec![0; len] });
//! plan.repair(&inbox, &mut lost)?;
//!
//! assert!(lost.iter().all(|shard| shard.bytes == shards[shard.index]));
//! let moved: usize = inbox.iter().map(|message| message.bytes.len()).sum();
//! assert!(moved < 8 * len, "Reed–Solomon moves 10 shards");
//! # Ok::<(), mscr::Error>(())
//! ```
//!
//! [`Plan`] also has the roles for a repair on separate nodes, and [`CodeBuilder`] the choice of
//! [`Family`].
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `stream` | the module `stream`: checksummed shard files of any size, and repair over pipes |
//! | `store` | the module `store`: shards in S3, GCS or Azure |
//! | `cli` (default) | the `mscr` command, and `stream` |
//!
//! The minimum Rust version is 1.89.

mod buffer;
mod code;
mod error;
mod field;
mod hash;
mod kernel;
mod read;
#[cfg(test)]
mod reference;
mod repair;
mod self_test;
#[cfg(feature = "stream")]
mod shard;
#[cfg(feature = "store")]
pub mod store;
#[cfg(feature = "stream")]
pub mod stream;

pub use buffer::ShardBuffer;
pub use code::{Code, CodeBuilder, Family, Matrix, Part, Shard};
pub use error::{Error, Result};
pub use field::Field;
pub use kernel::Kernel;
pub use read::{Extent, ReadPlan, UpdatePlan};
pub use repair::{Link, Message, Plan, Prefer, centralized_bound, cooperative_bound};
pub use self_test::self_test;

/// Runs the manual's examples as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
struct Manual;
