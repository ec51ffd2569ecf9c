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

// Imports point one way: `local`, `raw` and `network`, then `files`, `ops`, `salvage`,
// `shards` and `io`.
pub(crate) mod causes;
pub(crate) mod error;
pub(crate) mod files;
mod format;
#[doc(hidden)]
pub mod fuzzing;
pub(crate) mod io;
pub(crate) mod local;
mod network;
pub(crate) mod ops;
pub(crate) mod options;
pub(crate) mod pipeline;
pub mod raw;
pub(crate) mod report;
mod salvage;
pub(crate) mod shards;
#[cfg(test)]
mod tests;

pub use crate::shard::ObjectId;
pub use error::{Error, Result};
pub use files::objects::{Objects, StoredObject};
pub use format::{Format, Geometry};
pub use io::unfinished::discard_unfinished;
pub use local::{
    decode, decode_range, encode, encode_across, info, info_with, objects, open, repair, verify,
};
pub use network::{Peers, Ticket, TrafficReport, rebuild, send, solve, ticket};
pub use ops::reader::Reader;
pub use options::{Input, Options, Output, Progress, Task};
pub use report::{
    Damage, DecodeReport, Findings, Ignored, InfoReport, ObjectInfo, Reason, RepairReport,
    ShardInfo, VerifyReport,
};
