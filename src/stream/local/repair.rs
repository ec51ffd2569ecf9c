//! Repairing in place: where rebuilt shards go.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::find::{self, Listing};
use super::names::{self, SHARD};
use super::replace;
use crate::stream::error::Context;
use crate::stream::io::draft::{Draft, is_taken, sweep};
use crate::stream::io::file::FileSource;
use crate::stream::io::path::{folder_of, through_link};
use crate::stream::io::source::Source;
use crate::stream::ops::repairer::{self, Placement};
use crate::stream::shards::set::{ShardSet, Target};
use crate::stream::{Options, Reason, RepairReport, Result};

/// Rebuilds the missing and damaged shards of the object at `paths`, byte for byte.
///
/// A damaged file is replaced where it lies. A missing shard goes to the folder that holds the
/// fewest, under its usual name, or a variant of it if that name is another file's. With
/// [`Options::force`], a shard of another object gives way.
///
/// # Errors
///
/// If it is unclear which object is meant, a stripe has fewer than k good pieces, or writing
/// fails. A shard is then either repaired in full or left as it was.
pub fn repair(paths: &[impl AsRef<Path>], options: &Options) -> Result<RepairReport> {
    let mut listing = find::list(paths);
    if listing.files.iter().any(|path| names::parse(path, names::STAGED).is_some()) {
        for folder in &listing.folders {
            let _lock = replace::lock_folder(folder);
            replace::settle(folder, &find::entries(folder).on("list", folder)?, options)?;
        }
        listing = find::list(paths);
    }
    let mut set = find::open(&listing)?;
    if add_unlisted(&mut listing, &set) {
        drop(set);
        set = find::open(&listing)?;
    }
    set.require_enough()?;
    listing.folders.iter().for_each(|folder| sweep(folder));
    let mut placement = Folders::new(&listing, &set, options);
    repairer::repair(&mut set, &mut placement, options.scan.unwrap_or(true), options)
}

/// Lists what lies under the names of missing shards, if the caller gave only some files of a
/// folder. Returns whether there was anything.
fn add_unlisted(listing: &mut Listing, set: &ShardSet) -> bool {
    let (stem, total) = (find::usual_stem(set), set.object.code().total_shards());
    let mut added = false;
    for index in set.findings().missing {
        for folder in listing.folders.clone() {
            let path = names::join(&folder, &stem, &names::number(index, total), SHARD);
            let is_stranger = |header: crate::shard::Header| header.object.id != set.object.id;
            if path.is_file() && !replace::header_of(&path).is_ok_and(is_stranger) {
                added |= listing.add_file(path);
            }
        }
    }
    added
}

/// Spreads new shards over folders, filling up the emptiest.
pub(crate) struct Spread(Vec<Folder>);

struct Folder {
    path: PathBuf,
    shards: usize,
}

impl Spread {
    pub fn new(listing: &Listing, shards: &[&Path]) -> Self {
        let homes: Vec<_> = shards.iter().map(|path| folder_of(path).canonicalize().ok()).collect();
        let folder = |path: &PathBuf| {
            let real = path.canonicalize().ok();
            Folder {
                path: path.clone(),
                shards: homes.iter().filter(|home| **home == real).count(),
            }
        };
        Self(listing.folders.iter().map(folder).collect())
    }

    /// The folder for the next shard.
    pub fn next_folder(&mut self) -> &Path {
        let Some(folder) = self.0.iter_mut().min_by_key(|folder| folder.shards) else {
            return Path::new(".");
        };
        folder.shards += 1;
        &folder.path
    }
}

struct Folders<'a> {
    spread: Spread,
    stem: OsString,
    total: usize,
    /// A shard whose permissions the new ones get.
    model: Option<PathBuf>,
    /// Shards of other objects that may be overwritten.
    expendable: Vec<PathBuf>,
    /// The folder last written to.
    spool: PathBuf,
    options: &'a Options,
}

impl<'a> Folders<'a> {
    fn new(listing: &Listing, set: &ShardSet, options: &'a Options) -> Self {
        let findings = set.findings();
        let shards: Vec<&Path> = findings.shards.iter().map(|shard| &*shard.path).collect();
        let expendable = (set.ignored.iter())
            .filter(|file| options.force && matches!(file.reason, Reason::OtherObject(_)))
            .map(|file| file.path.clone());
        Self {
            spread: Spread::new(listing, &shards),
            stem: find::usual_stem(set),
            total: set.object.code().total_shards(),
            model: set.all_copies().next().map(|copy| copy.source.name().into()),
            expendable: expendable.collect(),
            spool: PathBuf::new(),
            options,
        }
    }

    fn free_name(&mut self, index: usize) -> PathBuf {
        let (folder, number) = (self.spread.next_folder(), names::number(index, self.total));
        let mut path = names::join(folder, &self.stem, &number, SHARD);
        let mut variant = 0;
        while is_taken(&path) && !self.expendable.contains(&path) {
            variant += 1;
            path = names::join(folder, &self.stem, &format!("{number}-{variant}"), SHARD);
        }
        path
    }
}

impl Placement for Folders<'_> {
    type Draft = Draft;

    fn create(&mut self, target: &Target) -> Result<(PathBuf, Draft)> {
        let path = match &target.replaces {
            // A link to a file that is gone cannot be followed, and is itself replaced.
            Some(path) => through_link(path),
            None => self.free_name(target.index),
        };
        self.spool = folder_of(&path).into();
        Ok((path.clone(), Draft::new(path, self.model.as_deref())?))
    }

    fn install(&mut self, draft: Draft) -> Result<Box<dyn Source>> {
        let path = draft.install(self.options)?;
        Ok(Box::new(FileSource::open(&path).on("open", &path)?))
    }

    fn spool(&self) -> PathBuf {
        self.spool.clone()
    }
}
