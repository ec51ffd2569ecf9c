//! From the paths that a caller gives to the shards of the object that is meant.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;

use super::{Listing, SHARD, names, versions};
use crate::stream::error::Context;
use crate::stream::io::{FileSource, Source};
use crate::stream::shards::{Inventory, ShardSet};
use crate::stream::{Error, Ignored, ObjectId, Options, Reason, Result};

/// Among more files than this, most are likely of other objects, so none is kept open.
const FEW_FILES: usize = 64;

/// Opens a shard. The outer error is this process's trouble, the inner one the file's.
pub(crate) fn open_file(path: &Path, options: &Options) -> Result<io::Result<FileSource>> {
    match FileSource::open_within(path, options.timeout) {
        #[cfg(unix)]
        Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
            Err(error).on("open", path)
        }
        Err(error) if error.kind() == io::ErrorKind::OutOfMemory => Err(error).on("open", path),
        outcome => Ok(outcome),
    }
}

/// Reads the header of every file.
pub(crate) fn inventory(listing: &Listing, options: &Options) -> Result<Inventory> {
    let mut inventory = Inventory::new()?;
    for Ignored { path, reason } in listing.ignored.iter().cloned() {
        inventory.ignore(path, reason);
    }
    let mut losers = versions::passed_over(&listing.files, options);
    for path in &listing.files {
        if let Some(loser) = losers.remove(path) {
            inventory.ignore(path.clone(), loser.reason);
            continue;
        }
        match open_file(path, options)? {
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

/// The error for a name or an id that picks nothing.
pub(crate) fn no_such(what: &str, name: &OsStr) -> Error {
    let source = io::Error::new(io::ErrorKind::NotFound, format!("no shard here has that {what}"));
    Error::Io { action: "find", path: name.into(), source }
}

/// The object with the name and the id that `options` ask for.
fn pick(listing: &Listing, options: &Options) -> Result<ShardSet> {
    let mut part = listing.part(listing.files.clone(), Vec::new());
    part.ignored.clone_from(&listing.ignored);
    part.narrow(options);
    let mut found = inventory(&part, options)?;
    if let Some(name) = &options.name {
        if !part.files.iter().any(|path| names::bears(path, name)) {
            return Err(no_such("name", name));
        }
        found.sets.retain(|_, set| paths(set).any(|path| names::bears(path, name)));
    }
    let meant: Vec<ObjectId> = found.sets.keys().copied().filter(|id| options.picks(*id)).collect();
    let set = match (&options.id, &meant[..]) {
        (Some(id), []) => return Err(no_such("id", id.as_ref())),
        (Some(_), &[id]) => found.take(id)?,
        _ => {
            found.sets.retain(|&id, _| options.picks(id));
            found.choose()?
        }
    };
    match set.require_enough() {
        // Its other shards may lie under other objects' names.
        Err(_) if options.name.is_some() => inventory(listing, options)?.take(set.object.id),
        _ => Ok(set),
    }
}

fn choose(listing: &Listing, options: &Options) -> Result<ShardSet> {
    let mut set = pick(listing, options)?;
    let (stem, is_staged) = (usual_stem(&set), paths(&set).any(names::is_staged));
    // A file without a header is the remains of a shard, unless it may be another version's.
    let is_contested = set.ignored.iter().any(|Ignored { path, reason }| {
        matches!(reason, Reason::OtherObject(_) | Reason::Superseded) && names::bears(path, &stem)
    });
    let is_special = |path: &Path| path.metadata().is_ok_and(|data| !data.is_file());
    set.claim(|path| {
        let name = names::parse(path, SHARD).filter(|name| name.stem == stem)?;
        let is_own =
            if names::is_staged(path) { is_staged } else { options.force || !is_contested };
        (is_own && !is_special(path)).then_some(name.index)
    });
    Ok(set)
}

/// The shards of the object that is meant.
pub(crate) fn open(paths: &[impl AsRef<Path>], options: &Options) -> Result<ShardSet> {
    choose(&Listing::new(paths, options), options)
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
            path.is_file() && versions::id_of(path, options).is_none_or(|id| id == set.object.id)
        }));
    }
    if listing.extend(unlisted) {
        drop(set);
        set = choose(listing, options)?;
    }
    let mut twins = inventory(&listing.part(listing.twin.clone(), Vec::new()), options)?.sets;
    twins.remove(&set.object.id).into_iter().for_each(|twin| set.borrow(twin));
    Ok(set)
}
