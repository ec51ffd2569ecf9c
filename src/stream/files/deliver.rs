//! Hands decoded bytes to a file or a stream.

use std::path::Path;

use crate::stream::io::{OutputFile, stream_name};
use crate::stream::ops::Destination;
use crate::stream::{Error, Options, Output, Result};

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
        OutputFile::Draft(draft) => {
            let report = decode(Destination::Positional(&|at, bytes| draft.write_at(at, bytes)))?;
            draft.pad(len).map(|()| report)?
        }
    };
    OutputFile::install(vec![file], options).map(|()| report)
}
