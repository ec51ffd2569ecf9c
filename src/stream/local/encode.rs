//! Encoding into folders.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::Code;
use crate::shard::Object;
use crate::stream::files::names::{self, SHARD, STAGED};
use crate::stream::files::versions;
use crate::stream::io::draft::Draft;
use crate::stream::io::feed::Feed;
use crate::stream::io::folder::{self, NewFolders};
use crate::stream::io::path::{is_taken, real};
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
    encode_across(input, &[folder], name, format, options)
}

/// Like [`encode`], with the shards dealt to `folders` in turn, as for one folder on each disk.
///
/// # Errors
///
/// Those of [`encode`], and if there is no folder, more folders than shards, or one twice.
pub fn encode_across(
    input: Input<'_>,
    folders: &[impl AsRef<Path>],
    name: impl AsRef<OsStr>,
    format: &Format,
    options: &Options,
) -> Result<ObjectInfo> {
    // Bad parameters are refused before a stream is waited for.
    let places = Places::new(folders, name.as_ref(), format.layout(0)?.code(), SHARD)?;
    let (paths, spool, total) = (&places.paths, &places.folders[0], places.paths.len());
    let source = input.path();
    let mut feed = Feed::open(input)?;
    let new_folders = places.create()?;
    let former = places.former_format(format).filter(|_| !options.force);
    let layout = feed.layout(former.as_ref().unwrap_or(format), spool)?;
    let may_be_same = |old: &Object| feed.len().is_none() || old.layout == layout;
    let was_free = {
        let _locks = folder::lock(&places.folders, options);
        make_way(&places, may_be_same, options)?.is_empty()
    };

    let mut drafts = places.drafts(source)?;
    let mut tables = Tables::new(total, spool);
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
    drafts.iter().try_for_each(|draft| draft.complete(options))?;

    let _locks = folder::lock(&places.folders, options);
    let existing = match was_free && places.look_free() {
        true => Vec::new(),
        false => make_way(&places, |old| old.id == object.id, options)?,
    };
    versions::replace(existing, drafts, object.id, options)?;
    new_folders.sync(options)?;
    Ok(ObjectInfo::new(&object, shards_at(paths.clone())))
}

pub(crate) fn shards_at(paths: Vec<PathBuf>) -> Vec<ShardInfo> {
    let shard = |(index, path)| ShardInfo { index, path, damage: Vec::new() };
    paths.into_iter().enumerate().map(shard).collect()
}

/// Where the shards of a new object go.
pub(crate) struct Places {
    /// At least one.
    pub folders: Vec<PathBuf>,
    stem: OsString,
    /// By index.
    paths: Vec<PathBuf>,
}

impl Places {
    pub fn new(
        folders: &[impl AsRef<Path>],
        name: &OsStr,
        code: &Code,
        extension: &str,
    ) -> Result<Self> {
        let folders: Vec<PathBuf> = folders.iter().map(|folder| folder.as_ref().into()).collect();
        let (stem, total, count) = (names::stem(name)?, code.total_shards(), folders.len());
        if !(1..=total).contains(&count) {
            let problem = format!("{total} shards take from 1 to {total} folders, not {count}");
            return Err(Error::Invalid(problem));
        }
        let mut seen = HashSet::new();
        if let Some(folder) = folders.iter().find(|folder| !seen.insert(real(folder))) {
            return Err(Error::Invalid(format!("the folder {folder:?} is given twice")));
        }
        let path = |index: usize| {
            names::join(&folders[index % count], &stem, &names::number(index, total), extension)
        };
        Ok(Self { paths: (0..total).map(path).collect(), folders, stem })
    }

    pub fn create(&self) -> Result<NewFolders> {
        let mut new = NewFolders::default();
        self.folders.iter().try_for_each(|folder| new.create(folder, None)).map(|()| new)
    }

    /// `source` is a file whose permissions the shards should not exceed.
    pub fn drafts(&self, source: Option<&Path>) -> Result<Vec<Draft>> {
        self.paths.iter().map(|path| Draft::new(path.clone(), source)).collect()
    }

    /// The format of the shards that lie here already, if that is a former one.
    fn former_format(&self, format: &Format) -> Option<Format> {
        let old = self.paths.iter().find_map(|path| versions::header_of(path))?.object.layout;
        let len = old.object_len();
        format.former(len).filter(|former| former.layout(len).is_ok_and(|layout| layout == old))
    }

    /// Whether no other writer has used the name, as far as that shows without listing folders,
    /// which may be large. Whatever its shape, such a writer has a first shard.
    fn look_free(&self) -> bool {
        let firsts = self.folders.iter().flat_map(|folder| {
            ["00", "000", "0000"].map(|number| names::join(folder, &self.stem, number, SHARD))
        });
        let is_used = |path: PathBuf| is_taken(&path) || is_taken(&path.with_extension(STAGED));
        !firsts.chain(self.paths.iter().cloned()).any(is_used)
    }
}

/// Writes all that surrounds the payloads.
fn complete(object: &Object, tables: Tables, drafts: &mut [Draft]) -> Result<()> {
    let mut sinks = Vec::new();
    for (index, draft) in drafts.iter_mut().enumerate() {
        draft.write_at(0, &object.preamble(index))?;
        draft.seek(object.layout.table_offset());
        sinks.push(Sink { index, name: draft.path.clone(), out: Box::new(draft) });
    }
    tables.finish(object, &mut sinks)
}

/// Returns the files that go by the new shards' name, in their locked folders. Fails if writing
/// would destroy anything but shards that `is_ours` accepts.
fn make_way(
    places: &Places,
    is_ours: impl Fn(&Object) -> bool,
    options: &Options,
) -> Result<Vec<PathBuf>> {
    let mut existing = versions::namesakes(&places.folders, &places.stem)?;
    if !versions::settle(&existing, options)?.is_empty() {
        existing = versions::namesakes(&places.folders, &places.stem)?;
    }
    let needed: HashSet<&PathBuf> = places.paths.iter().collect();
    for path in &existing {
        let is_needed = needed.contains(&path.with_extension(SHARD));
        if is_needed && path.is_dir() {
            let problem = format!("the folder {path:?} has the name of a shard; move it away");
            return Err(Error::Invalid(problem));
        }
        let is_precious = || match versions::header_of(path) {
            Some(header) => names::parse(path, STAGED).is_none() && !is_ours(&header.object),
            None => is_needed,
        };
        if !options.force && is_precious() {
            return Err(Error::Exists(path.clone()));
        }
    }
    Ok(existing)
}
