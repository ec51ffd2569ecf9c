//! Encoding into a folder.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::names::{self, SHARD, STAGED};
use super::replace;
use crate::shard::Object;
use crate::stream::io::draft::{Draft, in_folder};
use crate::stream::io::feed::Feed;
use crate::stream::ops::encoder;
use crate::stream::ops::writer::{Sink, Tables};
use crate::stream::{Error, Format, Input, ObjectInfo, Options, Result, ShardInfo};

/// Encodes `input` into the files `NAME.00.mscr`, `NAME.01.mscr`, … of `folder`, which is created
/// if need be.
///
/// The shards depend only on the object and on `format`. Encoding the same object into the same
/// place again succeeds; replacing anything else takes [`Options::force`].
///
/// # Errors
///
/// If the format is invalid, a file is in the way, the input changes meanwhile, or I/O fails.
pub fn encode(
    input: Input<'_>,
    folder: impl AsRef<Path>,
    name: impl AsRef<OsStr>,
    format: &Format,
    options: &Options,
) -> Result<ObjectInfo> {
    let (folder, stem) = (folder.as_ref(), names::stem(name.as_ref())?);
    // Bad parameters are refused before a stream is waited for.
    format.layout(0)?;
    let model = input.path();
    let mut feed = Feed::open(input)?;
    in_folder(folder, options, || {
        let layout = feed.layout(format, folder)?;
        let total = layout.code().total_shards();
        let path = |index: usize| names::join(folder, &stem, &names::number(index, total), SHARD);
        let paths: Vec<PathBuf> = (0..total).map(path).collect();
        let may_be_same = |old: &Object| feed.len().is_none() || old.layout == layout;
        make_way(folder, &stem, &paths, may_be_same, options)?;

        let draft = |path: &PathBuf| Draft::new(path.clone(), model);
        let mut drafts: Vec<Draft> = paths.iter().map(draft).collect::<Result<_>>()?;
        let mut tables = Tables::new(total, folder);
        let layout = encoder::encode(
            &mut feed,
            &layout,
            options,
            |stripe, pieces| {
                // Neighbouring stripes start with different files, each of which takes one writer.
                let first = (stripe.number * 5 % total as u64) as usize;
                let mut order = (first..total).chain(0..first);
                order.try_for_each(|i| drafts[i].write_at(stripe.offset, pieces[i].bytes))
            },
            |pieces| tables.push(pieces),
        )?;
        let object = Object::new(layout, tables.digests());
        complete(&object, tables, &mut drafts)?;
        drafts.iter().try_for_each(|draft| draft.sync(options))?;

        let existing = make_way(folder, &stem, &paths, |old| old.id == object.id, options)?;
        replace::replace(folder, existing.paths, drafts, object.id, options)?;
        let shard = |(index, path)| ShardInfo { index, path, damage: Vec::new() };
        Ok(ObjectInfo::new(&object, paths.into_iter().enumerate().map(shard).collect()))
    })
}

/// Writes all that surrounds the payloads.
fn complete(object: &Object, tables: Tables, drafts: &mut [Draft]) -> Result<()> {
    let mut sinks = Vec::new();
    for (index, draft) in drafts.iter_mut().enumerate() {
        draft.write_at(0, &object.preamble(index))?;
        draft.seek(object.layout.table_offset())?;
        sinks.push(Sink { index, name: draft.path.clone(), out: Box::new(draft) });
    }
    tables.finish(object, &mut sinks)
}

/// The files that go by the new shards' name. They stay as they are while this is held.
struct Existing {
    paths: Vec<PathBuf>,
    _lock: Option<std::fs::File>,
}

/// Fails if writing `paths` would destroy anything but shards that `is_ours` accepts.
fn make_way(
    folder: &Path,
    stem: &OsStr,
    paths: &[PathBuf],
    is_ours: impl Fn(&Object) -> bool,
    options: &Options,
) -> Result<Existing> {
    let lock = replace::lock_folder(folder);
    replace::settle(folder, &replace::namesakes(folder, stem)?, options)?;
    let existing = replace::namesakes(folder, stem)?;
    for path in &existing {
        let is_needed = paths.contains(&path.with_extension(SHARD));
        if is_needed && path.is_dir() {
            let problem = format!("the folder {path:?} has the name of a shard; move it away");
            return Err(Error::Invalid(problem));
        }
        let is_precious = || match replace::header_of(path) {
            Ok(header) => names::parse(path, STAGED).is_none() && !is_ours(&header.object),
            Err(_) => is_needed,
        };
        if !options.force && is_precious() {
            return Err(Error::Exists(path.clone()));
        }
    }
    Ok(Existing { paths: existing, _lock: lock })
}
