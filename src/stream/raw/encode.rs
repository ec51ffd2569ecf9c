//! Writing raw shards.

use std::ffi::OsStr;
use std::path::Path;

use super::columns::{Band, Columns};
use crate::Code;
use crate::stream::error::Context;
use crate::stream::files::names::RAW;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::draft::Draft;
use crate::stream::io::feed::Feed;
use crate::stream::io::folder::sweep;
use crate::stream::io::source::Source;
use crate::stream::local::encode::{Places, shards_at};
use crate::stream::{Error, Input, Options, Result, ShardInfo, Task, pipeline};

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
    encode_across(input, &[folder], name, code, options)
}

/// Like [`encode`], with the shards dealt to `folders` in turn.
///
/// # Errors
///
/// Those of [`encode`], and if there is no folder, more folders than shards, or one twice.
pub fn encode_across(
    input: Input<'_>,
    folders: &[impl AsRef<Path>],
    name: impl AsRef<OsStr>,
    code: &Code,
    options: &Options,
) -> Result<Vec<ShardInfo>> {
    let places = Places::new(folders, name.as_ref(), code, RAW)?;
    let source = input.path();
    let feed = Feed::open(input)?;
    let new_folders = places.create()?;
    places.folders.iter().for_each(|folder| sweep(folder));
    let file = feed.into_file(&places.folders[0])?;
    let columns = Columns::for_object(code, file.len())?;
    let drafts = places.drafts(source)?;
    let outcome = pipeline::run_range(
        options.workers(code, columns.memory()),
        0..columns.bands(),
        |number| columns.band(number),
        || (0..code.total_shards()).map(Buffer::staggered).collect::<Vec<Buffer>>(),
        |band: &Band, pieces| {
            pieces.iter_mut().try_for_each(|piece| piece.resize(band.piece_len()))?;
            let (data, parity) = pieces.split_at_mut(code.data_shards());
            for (index, piece) in data.iter_mut().enumerate() {
                let base = index as u64 * columns.shard_len();
                band.read(&file, base, 0..piece.len(), piece).on("read", file.name())?;
            }
            code.encode(data, parity)?;
            let mut outputs = drafts.iter().zip(pieces.iter());
            outputs.try_for_each(|(draft, piece)| band.write(piece, |at, b| draft.write_at(at, b)))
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
    drafts.iter().try_for_each(|draft| draft.complete(options))?;
    let paths = Draft::rename_all(drafts, options)?;
    new_folders.sync(options).map(|()| shards_at(paths))
}
