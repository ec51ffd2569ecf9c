//! From the paths that a caller gives to the shards that lie there.

use std::collections::{BTreeMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::names::{self, SHARD};
use super::replace;
use crate::stream::error::Context;
use crate::stream::io::draft::is_draft;
use crate::stream::io::file::FileSource;
use crate::stream::io::path::folder_of;
use crate::stream::io::source::Source;
use crate::stream::shards::inventory::Inventory;
use crate::stream::shards::set::ShardSet;
use crate::stream::{Ignored, Reason, Result};

/// The files at some paths, each once.
#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<PathBuf>,
    /// The folders that were given, and those of the files that were given.
    pub folders: Vec<PathBuf>,
    /// Folders that could not be listed.
    pub failures: Vec<Ignored>,
    seen: HashSet<PathBuf>,
}

impl Listing {
    /// Whether `path` is met for the first time, under whatever name.
    fn is_new(&mut self, path: &Path) -> bool {
        self.seen.insert(path.canonicalize().unwrap_or_else(|_| path.into()))
    }

    /// Returns whether the file was not yet listed.
    pub fn add_file(&mut self, path: PathBuf) -> bool {
        let is_new = !is_draft(&path) && self.is_new(&path);
        self.files.extend(is_new.then_some(path));
        is_new
    }

    fn add_folder(&mut self, folder: &Path) {
        if self.is_new(folder) {
            self.folders.push(folder.into());
        }
    }
}

/// The entries of a folder, by name.
pub(crate) fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
    paths.sort();
    Ok(paths)
}

/// Lists `paths`. Sub-folders are not entered. A path that fails is an erasure, not an error.
pub(crate) fn list(paths: &[impl AsRef<Path>]) -> Listing {
    let mut listing = Listing::default();
    for path in paths.iter().map(AsRef::as_ref) {
        if !path.is_dir() {
            if path.exists() {
                listing.add_folder(folder_of(path));
            }
            listing.add_file(path.into());
            continue;
        }
        match entries(path) {
            Ok(entries) => {
                listing.add_folder(path);
                for entry in entries.into_iter().filter(|entry| !entry.is_dir()) {
                    listing.add_file(entry);
                }
            }
            Err(error) => {
                let reason = Reason::Unreadable(error.to_string());
                listing.failures.push(Ignored { path: path.into(), reason });
            }
        }
    }
    listing
}

/// Opens a shard. The outer error is this process's trouble, the inner one the file's.
pub(crate) fn open_file(path: &Path) -> Result<io::Result<FileSource>> {
    match FileSource::open(path) {
        #[cfg(unix)]
        Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
            Err(error).on("open", path)
        }
        Err(error) if error.kind() == io::ErrorKind::OutOfMemory => Err(error).on("open", path),
        outcome => Ok(outcome),
    }
}

/// Reads the header of every file.
pub(crate) fn inventory(listing: &Listing) -> Result<Inventory> {
    let mut inventory = Inventory::new()?;
    for Ignored { path, reason } in listing.failures.iter().cloned() {
        inventory.ignore(path, reason);
    }
    let mut files = listing.files.clone();
    replace::hide_losers(&mut files);
    for path in files {
        match open_file(&path)? {
            Ok(file) => inventory.add(vec![Box::new(file) as Box<dyn Source>])?,
            Err(error) => inventory.ignore(path, Reason::Unreadable(error.to_string())),
        }
    }
    Ok(inventory)
}

/// The name that most of the shards go by, or else the start of the object's id.
pub(crate) fn usual_stem(set: &ShardSet) -> OsString {
    let mut counts: BTreeMap<&OsStr, usize> = BTreeMap::new();
    for name in set.all_copies().filter_map(|copy| names::parse(copy.source.name(), SHARD)) {
        *counts.entry(name.stem).or_default() += 1;
    }
    let usual = counts.into_iter().max_by_key(|&(_, count)| count);
    usual.map_or_else(|| set.object.id.to_string()[..16].into(), |(stem, _)| stem.into())
}

/// The shards of the object that is meant.
pub(crate) fn open(listing: &Listing) -> Result<ShardSet> {
    let mut set = inventory(listing)?.choose()?;
    let stem = usual_stem(&set);
    // A pipe or a device under a shard's name is someone else's, not the remains of a shard.
    let is_special = |path: &Path| path.metadata().is_ok_and(|data| !data.is_file());
    set.claim(|path| {
        let name = names::parse(path, SHARD)?;
        (name.stem == stem && !is_special(path)).then_some(name.index)
    });
    Ok(set)
}
