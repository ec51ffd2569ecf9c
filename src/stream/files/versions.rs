//! Replaces one version of an object by another, so that a kill leaves one of them whole.
//!
//! The n new shards first get staged names beside the old ones, where readers pass them over.
//! The first rename to a final name, in any folder, decides: from then on readers use the staged
//! files and pass over the old version, and the next writer finishes the renaming.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use super::names::{self, SHARD, STAGED};
use crate::shard::{Header, ObjectId};
use crate::stream::error::Context;
use crate::stream::io::draft::Draft;
use crate::stream::io::file::FileSource;
use crate::stream::io::folder::{sweep_and_list, sync_around};
use crate::stream::io::path::folder_of;
use crate::stream::shards::inventory::identify;
use crate::stream::{Options, Result};

pub(crate) fn header_of(path: &Path) -> Option<Header> {
    Some(identify(&FileSource::open(path).ok()?).ok()?.header)
}

pub(crate) fn id_of(path: &Path) -> Option<ObjectId> {
    header_of(path).map(|header| header.object.id)
}

/// Sweeps `folders`, and returns their entries that are named like shards of `stem`, staged or not.
pub(crate) fn namesakes(folders: &[PathBuf], stem: &OsStr) -> Result<Vec<PathBuf>> {
    let is_namesake = |name: &OsStr| {
        name.as_encoded_bytes().starts_with(stem.as_encoded_bytes())
            && names::stem_of(name.as_ref()) == Some(stem)
    };
    let list = |folder: &PathBuf| sweep_and_list(folder, is_namesake).on("list", folder);
    Ok(folders.iter().map(list).collect::<Result<Vec<_>>>()?.concat())
}

/// A replacement that is under way, or was interrupted.
struct Replacement {
    staged: Vec<PathBuf>,
    /// The shards of any other object under the same name, in the folders of the new ones.
    old: Vec<PathBuf>,
    is_decided: bool,
}

impl Replacement {
    /// The replacements that show among `files`.
    fn find(files: &[PathBuf]) -> Vec<Self> {
        let mut stems: BTreeMap<&OsStr, Vec<PathBuf>> = BTreeMap::new();
        for path in files {
            if let Some(name) = names::parse(path, STAGED) {
                stems.entry(name.stem).or_default().push(path.clone());
            }
        }
        let mut found = Vec::new();
        for (stem, staged) in stems {
            let is_final =
                |path: &&PathBuf| names::parse(path, SHARD).is_some_and(|n| n.stem == stem);
            let finals: BTreeMap<&PathBuf, ObjectId> = files
                .iter()
                .filter(is_final)
                .filter_map(|path| Some((path, id_of(path)?)))
                .collect();
            found.extend(
                by_version(staged).into_iter().map(|(id, new)| Self::new(id, new, &finals)),
            );
        }
        found
    }

    fn new(new: ObjectId, staged: Vec<PathBuf>, finals: &BTreeMap<&PathBuf, ObjectId>) -> Self {
        let with_id = |is_new: bool| {
            finals.iter().filter(move |&(_, &id)| (id == new) == is_new).map(|(&path, _)| path)
        };
        let folders: BTreeSet<&Path> =
            staged.iter().chain(with_id(true)).map(|path| folder_of(path)).collect();
        let old: Vec<PathBuf> =
            with_id(false).filter(|path| folders.contains(folder_of(path))).cloned().collect();
        // With no older version in sight there is nothing to wait for.
        let is_decided = with_id(true).next().is_some() || old.is_empty();
        Self { staged, old, is_decided }
    }

    /// Returns the final names.
    fn complete(self, options: &Options) -> Result<Vec<PathBuf>> {
        let finals: Vec<PathBuf> = self.staged.iter().map(|p| p.with_extension(SHARD)).collect();
        for (step, (staged, path)) in self.staged.iter().zip(&finals).enumerate() {
            // Old shards that no rename covers go while a staged file still marks the replacement.
            if step + 1 == finals.len() {
                for path in self.old.iter().filter(|old| !finals.contains(old)) {
                    fs::remove_file(path).on("remove", path)?;
                }
                sync_around(&self.old, options)?;
            }
            fs::rename(staged, path).on("write", path)?;
            if step == 0 {
                sync_around(&finals[..1], options)?;
            }
        }
        sync_around(&finals, options).map(|()| finals)
    }
}

/// A staged file that has lost its headers goes with the others in its folder.
fn by_version(staged: Vec<PathBuf>) -> BTreeMap<ObjectId, Vec<PathBuf>> {
    let ids: Vec<Option<ObjectId>> = staged.iter().map(|path| id_of(path)).collect();
    let mut versions: BTreeMap<ObjectId, Vec<PathBuf>> = BTreeMap::new();
    for (path, id) in staged.iter().zip(&ids) {
        let mut beside = staged.iter().zip(&ids).filter(|(p, _)| folder_of(p) == folder_of(path));
        if let Some(id) = id.or_else(|| beside.find_map(|(_, id)| *id)) {
            versions.entry(id).or_default().push(path.clone());
        }
    }
    versions
}

/// The files of the version that does not count, wherever a replacement is unfinished.
pub(crate) fn losers(files: &[PathBuf]) -> BTreeSet<PathBuf> {
    let losers = |Replacement { staged, old, is_decided }| if is_decided { old } else { staged };
    Replacement::find(files).into_iter().flat_map(losers).collect()
}

/// Finishes the decided replacements among `files`, whose folders are locked. Returns the names
/// that staged files got.
pub(crate) fn settle(files: &[PathBuf], options: &Options) -> Result<Vec<PathBuf>> {
    let decided = Replacement::find(files).into_iter().filter(|found| found.is_decided);
    Ok(decided.map(|found| found.complete(options)).collect::<Result<Vec<_>>>()?.concat())
}

/// Puts complete `drafts` in the place of the `existing` namesakes, whose folders are locked.
pub(crate) fn replace(
    existing: Vec<PathBuf>,
    mut drafts: Vec<Draft>,
    new: ObjectId,
    options: &Options,
) -> Result<()> {
    if existing.is_empty() {
        return Draft::rename_all(drafts, options).map(drop);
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
    drafts.retain(|draft| !old.is_empty() || !draft.is_already_linked());
    for draft in &mut drafts {
        draft.path.set_extension(STAGED);
    }
    let staged = Draft::rename_all(drafts, options)?;
    Replacement { staged, old, is_decided: true }.complete(options).map(drop)
}
