//! Writing raw shards.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use super::cells::Cells;
use super::columns::{self, Columns};
use super::group::staged_counts;
use crate::Code;
use crate::stream::error::Context;
use crate::stream::files::{Places, RAW, names};
use crate::stream::io::{Draft, Examined, Feed, Source, file, sync_around};
use crate::stream::{Error, Input, Options, Result, ShardInfo, Task};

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
    let mut places = Places::new(folders, name.as_ref(), code, RAW, options)?;
    let (cell, source) = (columns::cell(code, options)?, input.path());
    let feed = Feed::open(input)?;
    places.begin(source)?;
    let (file, data_shards) = (feed.into_file(&places.spool())?, code.data_shards());
    let shard_len = match cell {
        Some(cell) => Cells::first_len(data_shards, cell, file.len()),
        None => file.len().div_ceil(data_shards as u64).next_multiple_of(Columns::unit(code)),
    };
    let (columns, cells) =
        (Columns::new(code, shard_len)?, Cells::new(data_shards, shard_len, cell));
    let outcome = columns.each_band(Task::Encode, options, |band, worker| {
        let mut pieces = worker.rooms(band)?;
        let (data, parity) = pieces.split_at_mut(data_shards);
        for (index, piece) in data.iter_mut().enumerate() {
            let mut runs = band.runs(0..piece.len()).flat_map(|run| cells.split(index, run));
            runs.try_for_each(|run| run.read(&file, 0, piece)).on("read", file.name())?;
        }
        code.encode(data, parity)?;
        for (index, (draft, piece)) in places.drafts.iter().zip(pieces).enumerate() {
            let is_unpadded = cell.is_some() && index < data_shards;
            let len = if is_unpadded { cells.share(index, file.len()) } else { shard_len };
            band.runs_within(0..len).for_each(|run| draft.write_at(run.offset, &piece[run.bytes]));
        }
        places.require_enough()
    });
    if !file.is_unchanged() {
        return Err(Error::InputChanged(file.name().into()));
    }
    outcome?;
    places.complete()?;
    let _locks = places.lock();
    let found = places.namesakes()?;
    if options.force && !found.is_empty() {
        // Nothing would tell an old shard in a dead folder from a new one.
        places.require(code.total_shards())?;
    }
    places.finish(|drafts| commit(&found, drafts, options))
}

/// Raw shards do not say which version they are, so two versions never share an extension: the new
/// one is staged whole, and gets its final names when the old one is gone.
fn commit(found: &BTreeSet<PathBuf>, mut drafts: Vec<Draft>, options: &Options) -> Result<()> {
    let index = |file: &Examined| names::parse(&file.path, RAW).map_or(0, |name| name.index);
    let mut files = Vec::from_iter(found.iter().map(|path| Examined::now(path)));
    files.sort_by_key(index);
    let (staged, mut old): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|f| names::is_staged(&f.path));
    let counts = staged_counts(staged.iter().map(index).collect(), old.iter().map(index).collect());
    if counts && !options.force {
        return Err(Error::Exists(staged[0].path.clone()));
    } else if found.is_empty() || !options.force {
        drafts.iter_mut().try_for_each(|draft| draft.claim_place(false))?;
        return Draft::rename_all(drafts, options).map(drop);
    } else if counts {
        old = publish(&staged, &old, options)?;
    } else {
        Examined::remove_all(staged.iter(), options)?;
    }
    drafts.iter_mut().for_each(|draft| draft.redirect(names::staged(&draft.path)));
    let others = Draft::rename_all(drafts.split_off(1), options)?;
    publish(&[Draft::rename_all(drafts, options)?, others].concat(), &old, options).map(drop)
}

/// Replaces the `old` files by the `staged` ones, which stay whole until they are not needed.
fn publish(staged: &[Examined], old: &[Examined], options: &Options) -> Result<Vec<Examined>> {
    Examined::remove_all(old.iter(), options)?;
    for file in staged {
        let place = Examined::free(names::placed(&file.path));
        let copy = |_| {
            fs::copy(&file.path, &place.path)
                .and_then(|_| file::sync(&fs::File::options().write(true).open(&place.path)?))
        };
        place.replace("write", || fs::hard_link(&file.path, &place.path).or_else(copy))?;
    }
    let placed =
        Vec::from_iter(staged.iter().map(|file| Examined::now(&names::placed(&file.path))));
    sync_around(placed.iter().map(|file| &file.path), options)?;
    Examined::remove_all(staged.iter(), options).map(|()| placed)
}
