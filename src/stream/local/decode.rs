//! Decoding into a file or a stream.

use std::fs::File;
use std::ops::RangeBounds;
use std::path::Path;

use super::find;
use crate::stream::error::Context;
use crate::stream::io::draft::{Draft, is_taken, sweep};
use crate::stream::io::feed::stream_name;
use crate::stream::io::path::folder_of;
use crate::stream::ops::decoder::{self, Destination};
use crate::stream::{DecodeReport, Error, Options, Output, Result};

/// Decodes the object whose shards lie at `paths`, each a shard or a folder of shards.
///
/// An output file that exists with other content is replaced only with [`Options::force`].
///
/// # Errors
///
/// If it is unclear which object is meant, a stripe has fewer than k good pieces, the output is in
/// the way, or writing fails. No output file is then left behind.
pub fn decode(
    paths: &[impl AsRef<Path>],
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    decode_range(paths, .., output, options)
}

/// Like [`decode`], for a range of the object's bytes. Only the stripes that hold it are read.
///
/// # Errors
///
/// Those of [`decode`], and [`Error::Range`] if the range starts at or past the end of the object.
/// A range that only ends there is cut short.
pub fn decode_range(
    paths: &[impl AsRef<Path>],
    range: impl RangeBounds<u64>,
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let set = find::open(&find::list(paths))?;
    let range = decoder::clip(range, set.object.layout.object_len())?;
    let shards: Vec<&Path> = set.all_copies().map(|copy| copy.source.name()).collect();
    deliver(output, range.end - range.start, &shards, options, |destination| {
        decoder::decode(&set, range, destination, options)
    })
}

/// Lets `decode` write `len` bytes to `output`, which must not be one of `shards`.
pub(crate) fn deliver<T>(
    output: Output<'_>,
    len: u64,
    shards: &[&Path],
    options: &Options,
    decode: impl FnOnce(Destination<'_>) -> Result<T>,
) -> Result<T> {
    let path = match output {
        Output::Writer(out) => return decode(Destination::Sequential { name: stream_name(), out }),
        Output::File(path) => path,
    };
    let there = path.metadata().ok();
    if there.as_ref().is_some_and(|there| !there.is_file()) {
        let mut device = File::options().write(true).open(path).on("write", path)?;
        return decode(Destination::Sequential { name: path, out: &mut device });
    }
    // A link is written through, not replaced.
    let real = path.canonicalize().ok();
    if real.is_some() && shards.iter().any(|shard| shard.canonicalize().ok() == real) {
        return Err(Error::Invalid(format!(
            "{path:?} is one of the shards; choose another output"
        )));
    }
    if !options.force && is_taken(path) && there.is_none_or(|there| there.len() != len) {
        return Err(Error::Exists(path.into()));
    }
    let path = real.filter(|_| path.is_symlink()).unwrap_or_else(|| path.into());
    sweep(folder_of(&path));
    let draft = Draft::new(path, shards.first().copied())?;
    let report = decode(Destination::Positional(&|offset, bytes| draft.write_at(offset, bytes)))?;
    draft.check_place(options)?;
    draft.install(options)?;
    Ok(report)
}
