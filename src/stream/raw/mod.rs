//! Raw shards: one stripe, with no header and no checksums, as other coders write them.
//!
//! The data shards are the object's bytes in order, padded with zeros. The caller has to know the
//! code, and a shard's index is the last number in its file name. With [`Family::Rs`] these are the
//! shards of `reed-solomon-erasure`, so existing ones can be repaired as they are.
//!
//! Only parity can show damage. With exactly k shards nothing is checked; with more, damage is
//! noticed; with k + 3 or more, one damaged shard at a time is also told from the others.
//!
//! [`Family::Rs`]: crate::Family::Rs

mod columns;
mod names;
mod repair;
mod set;

use std::ffi::OsStr;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use columns::{Band, Columns};
pub use repair::repair;
use set::RawSet;

use super::error::Context;
use super::io::buffer::Buffer;
use super::io::draft::{Draft, in_folder, sync_folder};
use super::io::feed::Feed;
use super::io::file::FileExt;
use super::io::source::Source;
use super::local::{self, find};
use super::ops::decoder::{Destination, WriteAt};
use super::{
    DecodeReport, Error, Input, Options, Output, Result, ShardInfo, Task, VerifyReport, pipeline,
};
use crate::Code;

/// Encodes `input` into the files `NAME.00.raw`, `NAME.01.raw`, … of `folder`.
///
/// A stream is first copied to a temporary file there, because its length decides the layout.
///
/// # Errors
///
/// If a file with other content is in the way, the input changes meanwhile, or I/O fails.
pub fn encode(
    input: Input<'_>,
    folder: impl AsRef<Path>,
    name: impl AsRef<OsStr>,
    code: &Code,
    options: &Options,
) -> Result<Vec<ShardInfo>> {
    let (folder, stem) = (folder.as_ref(), local::names::stem(name.as_ref())?);
    let model = input.path();
    let feed = Feed::open(input)?;
    in_folder(folder, options, || {
        let file = feed.into_file(folder)?;
        let columns = Columns::for_object(code, file.len())?;
        let (k, total) = (code.data_shards(), code.total_shards());
        let draft = |index: usize| {
            let number = local::names::number(index, total);
            Draft::new(local::names::join(folder, &stem, &number, "raw"), model)
        };
        let drafts: Vec<Draft> = (0..total).map(draft).collect::<Result<_>>()?;
        let outcome = pipeline::run_range(
            options.workers(columns.memory()),
            0..columns.bands(),
            |number| columns.band(number),
            || (0..total).map(Buffer::staggered).collect::<Vec<Buffer>>(),
            |band: &Band, pieces| {
                pieces.iter_mut().try_for_each(|piece| piece.resize(band.piece_len()))?;
                let (data, parity) = pieces.split_at_mut(k);
                for (index, piece) in data.iter_mut().enumerate() {
                    let base = index as u64 * columns.shard_len();
                    band.read(&file, base, 0..piece.len(), piece).on("read", file.name())?;
                }
                code.encode(data, parity)?;
                let mut outputs = drafts.iter().zip(pieces.iter());
                outputs
                    .try_for_each(|(draft, piece)| band.write(piece, |at, b| draft.write_at(at, b)))
            },
            |band, _| {
                columns.report(options, Task::Encode, band);
                Ok(())
            },
        );
        if !file.is_unchanged() {
            return Err(Error::InputChanged(file.name().into()));
        }
        outcome?;
        drafts.iter().try_for_each(|draft| draft.check_place(options))?;
        drafts.iter().try_for_each(|draft| draft.sync(options))?;
        let paths: Vec<PathBuf> = drafts.into_iter().map(Draft::rename).collect::<Result<_>>()?;
        sync_folder(folder, options)?;
        let shard = |(index, path)| ShardInfo { index, path, damage: Vec::new() };
        Ok(paths.into_iter().enumerate().map(shard).collect())
    })
}

/// Decodes the raw shards at `paths`. The output has `object_len` bytes, or else all k data shards
/// with their padding. A stream gets its bytes through a temporary file.
///
/// # Errors
///
/// If too few shards are usable, they fail their parity checks, the output is in the way, or
/// writing fails.
pub fn decode(
    paths: &[impl AsRef<Path>],
    code: &Code,
    object_len: Option<u64>,
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let set = RawSet::open(&find::list(paths), code)?;
    let (shard_len, k) = (set.columns.shard_len(), code.data_shards());
    let capacity = shard_len.saturating_mul(k as u64);
    let len = object_len.unwrap_or(capacity);
    if len > capacity {
        return Err(Error::Invalid(format!("the shards hold {capacity} bytes, not {len}")));
    }
    let write_all = |write_at: &WriteAt<'_>| {
        set.scan(Task::Decode, options, |band, pieces| {
            pieces[..k].iter().enumerate().try_for_each(|(index, piece)| {
                band.write(piece, |offset, bytes| {
                    let offset = offset + index as u64 * shard_len;
                    let kept = len.saturating_sub(offset).min(bytes.len() as u64);
                    write_at(offset, &bytes[..kept as usize])
                })
            })
        })
    };
    let read_bytes = local::deliver(output, len, &set.paths(), options, |to| match to {
        Destination::Positional(write_at) => write_all(write_at),
        Destination::Sequential { name, out } => {
            let (action, folder) = ("write a temporary file in", std::env::temp_dir());
            let mut spool = tempfile::tempfile_in(&folder).on(action, &folder)?;
            let read = write_all(&|at, bytes| spool.write_all_at(bytes, at).on(action, &folder))?;
            spool.rewind().on(action, &folder)?;
            io::copy(&mut spool, out).and_then(|_| out.flush()).on("write", name)?;
            Ok(read)
        }
    })?;
    Ok(DecodeReport { written_bytes: len, read_bytes, findings: set.findings() })
}

/// Checks the raw shards at `paths` against each other.
///
/// # Errors
///
/// If there are no shards, or they disagree and it cannot be told which is wrong.
pub fn verify(paths: &[impl AsRef<Path>], code: &Code, options: &Options) -> Result<VerifyReport> {
    let set = RawSet::open(&find::list(paths), code)?;
    let recoverable = match set.scan(Task::Verify, options, |_, _| Ok(())) {
        Ok(_) => set.sound().len() >= code.data_shards(),
        Err(Error::Unrecoverable { .. }) => false,
        Err(error) => return Err(error),
    };
    Ok(VerifyReport { findings: set.findings(), recoverable })
}
