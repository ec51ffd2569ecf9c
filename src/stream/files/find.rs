//! From the paths that a caller gives to the shards of the object that is meant.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

use super::listing::Listing;
use super::names::{self, SHARD};
use super::versions;
use crate::stream::error::Context;
use crate::stream::io::file::FileSource;
use crate::stream::io::source::Source;
use crate::stream::shards::inventory::Inventory;
use crate::stream::shards::set::ShardSet;
use crate::stream::{Error, Ignored, Options, Reason, Result};

/// Among more files than this, most are likely of other objects, so none is kept open.
const FEW_FILES: usize = 64;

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
    for Ignored { path, reason } in listing.ignored.iter().cloned() {
        inventory.ignore(path, reason);
    }
    let losers = versions::losers(&listing.files);
    for path in listing.files.iter().filter(|&path| !losers.contains(path)) {
        match open_file(path)? {
            Ok(file) => {
                inventory.add(vec![Box::new(file.clone()) as Box<dyn Source>])?;
                if listing.files.len() > FEW_FILES {
                    file.release();
                }
            }
            Err(error) => inventory.ignore(path.clone(), Reason::Unreadable(error.to_string())),
        }
    }
    Ok(inventory)
}

fn paths(set: &ShardSet) -> impl Iterator<Item = &Path> {
    set.own_copies().map(|copy| copy.source.name())
}

/// The name that most of the shards go by, or else the start of the object's id.
pub(crate) fn usual_stem(set: &ShardSet) -> OsString {
    names::usual_stem(paths(set), set.object.id)
}

/// The error for a name that picks nothing.
pub(crate) fn no_such_name(name: &OsStr) -> Error {
    let source = io::Error::new(io::ErrorKind::NotFound, "no shard here has that name");
    Error::Io { action: "find", path: name.into(), source }
}

/// Leaves out the files that are named like shards of something else.
pub(crate) fn narrow(listing: &Listing, name: &OsStr) -> Listing {
    let may_belong = |path: &&PathBuf| names::stem_of(path).is_none() || names::bears(path, name);
    let files = listing.files.iter().filter(may_belong).cloned().collect();
    let mut part = listing.part(files, listing.folders.clone());
    part.ignored.clone_from(&listing.ignored);
    part
}

fn by_name(listing: &Listing, name: &OsStr) -> Result<ShardSet> {
    let part = narrow(listing, name);
    if !part.files.iter().any(|path| names::bears(path, name)) {
        return Err(no_such_name(name));
    }
    let mut named = inventory(&part)?;
    named.sets.retain(|_, set| paths(set).any(|path| names::bears(path, name)));
    match named.choose()? {
        // Its other shards may lie under other objects' names.
        set if set.require_enough().is_err() => inventory(listing)?.take(set.object.id),
        set => Ok(set),
    }
}

fn choose(listing: &Listing, options: &Options) -> Result<ShardSet> {
    let mut set = match &options.name {
        Some(name) => by_name(listing, name),
        None => inventory(listing)?.choose(),
    }?;
    let stem = usual_stem(&set);
    // A pipe or a device under a shard's name is someone else's, not the remains of a shard.
    let is_special = |path: &Path| path.metadata().is_ok_and(|data| !data.is_file());
    set.claim(|path| {
        let name = names::parse(path, SHARD)?;
        (name.stem == stem && !is_special(path)).then_some(name.index)
    });
    Ok(set)
}

/// The shards of the object that is meant.
pub(crate) fn open(paths: &[impl AsRef<Path>], options: &Options) -> Result<ShardSet> {
    choose(&Listing::new(paths), options)
}

/// Like [`open`], with what lies under the names of missing shards. So a caller who gives only some
/// files of a folder does not have the others called missing. A twin's shards are borrowed.
pub(crate) fn open_whole(listing: &mut Listing, options: &Options) -> Result<ShardSet> {
    let mut set = choose(listing, options)?;
    let (stem, total) = (usual_stem(&set), set.object.code().total_shards());
    let mut unlisted = Vec::new();
    for index in set.findings().missing {
        let number = names::number(index, total);
        let paths = listing.folders.iter().map(|folder| names::join(folder, &stem, &number, SHARD));
        unlisted.extend(paths.filter(|path| {
            path.is_file() && versions::id_of(path).is_none_or(|id| id == set.object.id)
        }));
    }
    if listing.extend(unlisted) {
        drop(set);
        set = choose(listing, options)?;
    }
    let mut twins = inventory(&listing.part(listing.twin.clone(), Vec::new()))?.sets;
    twins.remove(&set.object.id).into_iter().for_each(|twin| set.borrow(twin));
    Ok(set)
}
