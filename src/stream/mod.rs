//! Shard files of any size, in bounded memory.
//!
//! [`encode`] turns a file or a stream into self-describing, checksummed shard files. [`decode`],
//! [`verify`], [`repair`] and [`info`] take paths, each a shard or a folder of shards, and tell
//! shards apart by their headers, never by their names. Recovery is stripe by stripe, and output
//! is put in place only when it is complete and checked.
//!
//! To repair across hosts, make a [`Ticket`], and run [`send`] at each helper and [`rebuild`] at
//! each new node.
//!
//! ```
//! use mscr::Code;
//! use mscr::stream::{self, Format, Input, Options, Output};
//!
//! let folder = tempfile::tempdir()?;
//! let (data, options) = (vec![7; 100_000], Options::new());
//! let format = Format::new(Code::builder(4, 2));
//! let input = Input::Reader(&mut &data[..]);
//! let encoded = stream::encode(input, folder.path(), "photo", &format, &options)?;
//!
//! std::fs::remove_file(&encoded.shards[1].path)?;
//! assert_eq!(stream::repair(&[&folder], &options)?.rebuilt, [1]);
//!
//! let mut copy = Vec::new();
//! stream::decode(&[&folder], Output::Writer(&mut copy), &options)?;
//! assert_eq!(copy, data);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// The core reads through `source::Source` and writes through `writer::Sink`. Only `local`, `raw`,
// `network` and `feed` know of files.
pub(crate) mod buffer;
mod central;
pub(crate) mod decoder;
pub(crate) mod encoder;
pub(crate) mod error;
pub(crate) mod exchange;
pub(crate) mod feed;
pub(crate) mod fetch;
pub(crate) mod file;
#[doc(hidden)]
pub mod fuzzing;
mod geometry;
pub(crate) mod local;
mod mapping;
pub(crate) mod member;
mod network;
pub(crate) mod options;
pub(crate) mod pipeline;
pub mod raw;
pub(crate) mod repairer;
pub(crate) mod report;
pub(crate) mod scanner;
pub(crate) mod set;
pub(crate) mod source;
pub(crate) mod survey;
#[cfg(test)]
mod tests;
pub(crate) mod writer;

pub use crate::shard::ObjectId;
pub use error::{Error, Result};
pub use geometry::Geometry;
pub use local::{decode, decode_range, encode, info, repair, verify};
pub use network::{Peers, Ticket, TrafficReport, rebuild, send, solve, ticket};
pub use options::{Format, Input, Options, Output, Progress, Task};
pub use report::{
    Damage, DecodeReport, Findings, Ignored, InfoReport, ObjectInfo, Reason, RepairReport,
    ShardInfo, VerifyReport,
};
