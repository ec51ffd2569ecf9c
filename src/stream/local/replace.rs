//! Replaces one version of an object by another, so that a kill leaves one of them whole.
//!
//! The n new shards first get staged names beside the old ones, where readers pass them over.
//! The first rename to a final name decides: from then on readers use the staged files and pass
//! over the old version, and the next writer finishes the renaming.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::names::{self, SHARD, STAGED};
use crate::shard::{Header, ObjectId};
use crate::stream::error::Context;
use crate::stream::io::draft::{Draft, sync_folder};
use crate::stream::io::file::FileSource;
use crate::stream::io::path::folder_of;
use crate::stream::shards::inventory::identify;
use crate::stream::{Options, Reason, Result};

pub(super) fn header_of(path: &Path) -> std::result::Result<Header, Reason> {
    let file = FileSource::open(path).map_err(|error| Reason::Unreadable(error.to_string()))?;
    Ok(identify(&file)?.header)
}

fn id_of(path: &Path) -> Option<ObjectId> {
    header_of(path).ok().map(|header| header.object.id)
}

/// The entries of `folder` that are named like shards of `stem`, staged or not.
pub(super) fn namesakes(folder: &Path, stem: &OsStr) -> Result<Vec<PathBuf>> {
    let mut paths = super::find::entries(folder).on("list", folder)?;
    let is_named = |path: &Path, ext: &str| names::parse(path, ext).is_some_and(|n| n.stem == stem);
    paths.retain(|path| is_named(path, SHARD) || is_named(path, STAGED));
    Ok(paths)
}

/// A replacement that is under way, or was interrupted.
struct Replacement {
    staged: Vec<PathBuf>,
    /// The shards of any other object under the same name.
    old: Vec<PathBuf>,
    is_decided: bool,
}

impl Replacement {
    /// The switches that show among `files`.
    fn find(files: &[PathBuf]) -> Vec<Self> {
        let mut groups: BTreeMap<(&Path, &OsStr), Vec<PathBuf>> = BTreeMap::new();
        for path in files {
            if let Some(name) = names::parse(path, STAGED) {
                groups.entry((folder_of(path), name.stem)).or_default().push(path.clone());
            }
        }
        let switch = |((folder, stem), staged): ((&Path, &OsStr), Vec<PathBuf>)| {
            let new = staged.iter().find_map(|path| id_of(path))?;
            let mut switch = Self { staged, old: Vec::new(), is_decided: false };
            for path in files.iter().filter(|path| folder_of(path) == folder) {
                match names::parse(path, SHARD).filter(|n| n.stem == stem).and_then(|_| id_of(path))
                {
                    Some(id) if id == new => switch.is_decided = true,
                    Some(_) => switch.old.push(path.clone()),
                    None => {}
                }
            }
            // With no older version in sight there is nothing to wait for.
            switch.is_decided |= switch.old.is_empty();
            Some(switch)
        };
        groups.into_iter().filter_map(switch).collect()
    }

    fn complete(self, folder: &Path, options: &Options) -> Result<()> {
        let finals: Vec<PathBuf> = self.staged.iter().map(|p| p.with_extension(SHARD)).collect();
        for (step, (staged, path)) in self.staged.iter().zip(&finals).enumerate() {
            // Old shards that no rename covers go while a staged file still marks the switch.
            if step + 1 == finals.len() {
                for path in self.old.iter().filter(|old| !finals.contains(old)) {
                    fs::remove_file(path).on("remove", path)?;
                }
                sync_folder(folder, options)?;
            }
            fs::rename(staged, path).on("write", path)?;
            if step == 0 {
                sync_folder(folder, options)?;
            }
        }
        sync_folder(folder, options)
    }
}

/// Drops from `files` the version that does not count, wherever a switch is unfinished.
pub(super) fn hide_losers(files: &mut Vec<PathBuf>) {
    for switch in Replacement::find(files) {
        let losers = if switch.is_decided { switch.old } else { switch.staged };
        files.retain(|path| !losers.contains(path));
    }
}

/// Keeps other writers from renaming in `folder`, where the file system has locks.
pub(super) fn lock_folder(folder: &Path) -> Option<File> {
    File::open(folder).ok().filter(|folder| folder.lock().is_ok())
}

/// Finishes the decided switches among `files`, which lie in the locked `folder`.
pub(super) fn settle(folder: &Path, files: &[PathBuf], options: &Options) -> Result<()> {
    let mut decided = Replacement::find(files).into_iter().filter(|switch| switch.is_decided);
    decided.try_for_each(|switch| switch.complete(folder, options))
}

/// Puts synced `drafts` in the place of the `existing` namesakes, in the locked `folder`.
pub(super) fn replace(
    folder: &Path,
    existing: Vec<PathBuf>,
    drafts: Vec<Draft>,
    new: ObjectId,
    options: &Options,
) -> Result<()> {
    if existing.is_empty() {
        drafts.into_iter().try_for_each(|draft| draft.rename().map(drop))?;
        return sync_folder(folder, options);
    }
    let mut old = Vec::new();
    for path in existing {
        match id_of(&path) {
            Some(_) if names::parse(&path, STAGED).is_some() => {
                fs::remove_file(&path).on("remove", &path)?;
            }
            Some(id) if id != new => old.push(path),
            _ => {}
        }
    }
    let stage = |mut draft: Draft| {
        draft.path.set_extension(STAGED);
        draft.rename()
    };
    let staged = drafts.into_iter().map(stage).collect::<Result<_>>()?;
    sync_folder(folder, options)?;
    Replacement { staged, old, is_decided: true }.complete(folder, options)
}
