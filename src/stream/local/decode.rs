//! Decoding into a file or a stream.

use std::ops::RangeBounds;
use std::path::Path;

use crate::stream::files::{deliver, find};
use crate::stream::ops::decoder;
use crate::stream::{DecodeReport, Options, Output, Result};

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
/// Those of [`decode`], and [`Error::Range`](crate::stream::Error::Range) if the range starts at or past the end of the object.
/// A range that only ends there is cut short.
pub fn decode_range(
    paths: &[impl AsRef<Path>],
    range: impl RangeBounds<u64>,
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let set = find::open(paths, options)?;
    let range = decoder::clip(range, set.object.layout.object_len())?;
    let shards: Vec<&Path> = set.all_copies().map(|copy| copy.source.name()).collect();
    deliver(output, range.end - range.start, &shards, options, |destination| {
        decoder::decode(&set, range, destination, options)
    })
}
