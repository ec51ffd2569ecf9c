//! Erasure coding whose lost shards are rebuilt with the least possible network traffic, even when
//! several are lost at once.
//!
//! A [`Code`] encodes k data shards into m parity shards, and any k of them give back the rest. It
//! works on the caller's buffers, with no I/O.
//!
//! ```
//! let code = mscr::Code::new(10, 4)?;
//! let shards = code.encode_object(b"any bytes")?;
//!
//! let mut found: Vec<Option<Vec<u8>>> = shards.into_iter().map(Some).collect();
//! found[..4].fill(None);
//! assert_eq!(code.decode_object(&found)?, b"any bytes");
//! # Ok::<(), mscr::Error>(())
//! ```
//!
//! | to | see |
//! |---|---|
//! | cut an object into stripes that suit your disks and checksums | [`Geometry`] |
//! | encode and reconstruct your own buffers | [`Code`], [`ShardBuffer`] |
//! | choose a [`Family`], or another library's [`Matrix`] | [`CodeBuilder`] |
//! | serve a degraded read, or repair from plain reads | [`ReadPlan`] |
//! | repair several shards with the least traffic | [`Plan`] |
//! | overwrite part of a shard | [`UpdatePlan`] |
//! | switch from `reed-solomon-erasure` in one line | [`compat`] |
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
mod checked;
mod code;
pub mod compat;
mod error;
mod field;
mod geometry;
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
mod verdict;

pub use buffer::ShardBuffer;
pub use code::{Code, CodeBuilder, Family, Matrix, Part, Shard, set_cache_budget};
pub use error::{Error, Result};
pub use field::Field;
pub use geometry::Geometry;
pub use kernel::Kernel;
pub use read::{Extent, Fetched, ReadOptions, ReadPlan, UpdatePlan};
pub use repair::{HalfRepaired, Link, Message, Plan, Prefer, centralized_bound, cooperative_bound};
pub use self_test::self_test;
pub use verdict::Verdict;

/// Runs the manual's examples as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
struct Manual;
