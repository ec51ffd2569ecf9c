//! Decoding into a file or a stream.

use std::ops::RangeBounds;
use std::path::Path;

use super::find;
use crate::stream::io::feed::stream_name;
use crate::stream::io::output::OutputFile;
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
    let set = find::open(paths, options)?;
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
    let real = path.canonicalize().ok();
    if real.is_some() && shards.iter().any(|shard| shard.canonicalize().ok() == real) {
        return Err(Error::Invalid(format!(
            "{path:?} is one of the shards; choose another output"
        )));
    }
    let mut file = OutputFile::with_len(path, len, shards.first().copied(), options)?;
    let report = match &mut file {
        OutputFile::Direct(out) => decode(Destination::Sequential { name: path, out })?,
        OutputFile::Draft { draft, .. } => {
            let report = decode(Destination::Positional(&|at, bytes| draft.write_at(at, bytes)))?;
            draft.pad(len).map(|()| report)?
        }
    };
    OutputFile::install(vec![file], options).map(|()| report)
}
