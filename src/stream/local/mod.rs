//! The operations over files and folders.

mod decode;
mod encode;
pub(crate) mod find;
pub(crate) mod names;
pub(crate) mod repair;
mod replace;

use std::path::Path;

pub(crate) use decode::deliver;
pub use decode::{decode, decode_range};
pub use encode::encode;
pub use repair::repair;

use super::ops::scanner;
use super::{InfoReport, Options, Result, VerifyReport};

/// Checks every byte of every shard at `paths`, each a shard or a folder of shards.
///
/// Damage is not an error: the report names it, and says whether the object can be recovered.
///
/// # Errors
///
/// If there are no shards, or shards of several objects and not just one of them is decodable.
pub fn verify(paths: &[impl AsRef<Path>], options: &Options) -> Result<VerifyReport> {
    scanner::verify(&find::open(&find::list(paths))?, options)
}

/// Describes every object that has a shard at `paths`. It reads only headers.
///
/// # Errors
///
/// If there are no shards.
pub fn info(paths: &[impl AsRef<Path>]) -> Result<InfoReport> {
    find::inventory(&find::list(paths))?.info()
}
