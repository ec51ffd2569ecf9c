//! Replaces one version of an object by another, so that a kill leaves one of them whole.
//!
//! The new shards first get staged names beside the old ones, where readers pass them over. The
//! first rename to a final name, in any folder, decides: from then on readers use the staged files
//! and pass over the old version, and the next writer that sees enough finishes the renaming.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::names;
use crate::shard::{Header, Object, ObjectId};
use crate::stream::io::{Examined, FileSource, folder_of, sync_around};
use crate::stream::shards::identify;
use crate::stream::{Options, Reason, Result};

pub(crate) fn header_of(path: &Path, options: &Options) -> Option<Header> {
    Some(identify(&FileSource::open_within(path, options.timeout).ok()?).ok()?.header)
}

pub(crate) fn id_of(path: &Path, options: &Options) -> Option<ObjectId> {
    header_of(path, options).map(|header| header.object.id)
}

/// The files of one object, among those of one name.
pub(crate) struct Version {
    pub object: Object,
    pub staged: Vec<Examined>,
    /// Those with a final name.
    pub placed: Vec<Examined>,
    indices: BTreeMap<PathBuf, usize>,
}

impl Version {
    pub fn missing(&self) -> usize {
        self.object.code().total_shards() - self.indices.values().collect::<BTreeSet<_>>().len()
    }

    pub fn is_decodable(&self) -> bool {
        self.missing() <= self.object.code().parity_shards()
    }

    fn rank(&self) -> impl Ord + use<> {
        (self.is_decodable(), !self.placed.is_empty(), !self.staged.is_empty())
    }

    fn is_in(&self, file: &Examined) -> bool {
        self.indices.keys().any(|own| folder_of(own) == folder_of(&file.path))
    }

    /// Whether readers pass over `other` for it. Versions in other folders may be unrelated.
    pub fn beats(&self, other: &Self) -> bool {
        let is_rival = || !self.staged.is_empty() && other.placed.iter().any(|f| self.is_in(f));
        self.rank() > other.rank() && (other.placed.is_empty() || is_rival())
    }
}

/// The files that are named like shards of one name.
#[derive(Default)]
pub(crate) struct Namesakes {
    pub versions: Vec<Version>,
    pub headerless: Vec<Examined>,
}

impl Namesakes {
    pub fn examine(paths: impl IntoIterator<Item = impl AsRef<Path>>, options: &Options) -> Self {
        let mut all = Self::default();
        for file in paths.into_iter().map(|path| Examined::now(path.as_ref())) {
            let Some(Header { object, index }) = header_of(&file.path, options) else {
                all.headerless.push(file);
                continue;
            };
            let known = all.versions.iter().position(|version| version.object.id == object.id);
            let place = known.unwrap_or_else(|| {
                let (staged, placed, indices) = Default::default();
                all.versions.push(Version { object, staged, placed, indices });
                all.versions.len() - 1
            });
            let Version { staged, placed, indices, .. } = &mut all.versions[place];
            indices.insert(file.path.clone(), index);
            if names::is_staged(&file.path) { staged } else { placed }.push(file);
        }
        all
    }

    /// The version that can best afford to be the only one.
    pub fn safest(&self) -> Option<&Version> {
        let decodable = self.versions.iter().filter(|version| version.is_decodable());
        decodable.max_by_key(|v| (!v.placed.is_empty(), Reverse(v.missing()), v.rank()))
    }

    /// Finishes the replacement that brought `new`, in locked folders. Returns each staged file's
    /// former name with its final one.
    pub fn settle(&self, new: &Version, options: &Options) -> Result<BTreeMap<PathBuf, PathBuf>> {
        let beaten = self.versions.iter().filter(|other| new.beats(other));
        let old: Vec<&Examined> =
            beaten.flat_map(|other| &other.placed).filter(|file| new.is_in(file)).collect();
        let is_restaged = |file: &&Examined| {
            new.indices.get(&names::staged(&file.path)) == new.indices.get(&file.path)
        };
        let in_the_way = Vec::from_iter(new.placed.iter().filter(is_restaged));
        publish(&new.object, &new.staged, &old, &in_the_way, options)
    }
}

/// Gives `staged` files their final names. The `old` files go, and those `in_the_way` only if
/// their names are needed. Any other file keeps its name, and the shard gets a variant of it.
pub(crate) fn publish(
    new: &Object,
    staged: &[Examined],
    old: &[&Examined],
    in_the_way: &[&Examined],
    options: &Options,
) -> Result<BTreeMap<PathBuf, PathBuf>> {
    let spent: BTreeMap<&Path, &Examined> =
        old.iter().chain(in_the_way).map(|&file| (&*file.path, file)).collect();
    let mut moves: BTreeMap<PathBuf, PathBuf> = BTreeMap::new();
    // The rest of the old version goes once no tolerable loss can undo the decision, and while a
    // staged file still marks it as old.
    let safe = (new.code().parity_shards() + 1).min(staged.len().saturating_sub(1));
    for (step, file) in staged.iter().enumerate() {
        if step == 1 || step == safe {
            sync_around(moves.values(), options)?;
        }
        if step == safe {
            let mut rest = old.iter().filter(|old| !moves.values().any(|path| *path == old.path));
            rest.try_for_each(|old| old.remove())?;
            sync_around(old.iter().map(|old| &old.path), options)?;
        }
        let place = names::vacant(&names::placed(&file.path), |path| spent.get(path).copied());
        file.move_to(&place)?;
        moves.insert(file.path.clone(), place.path);
    }
    sync_around(moves.values(), options).map(|()| moves)
}

/// Why a file does not count, and for the sake of which object.
pub(crate) struct PassedOver {
    pub reason: Reason,
    pub winner: ObjectId,
}

/// The files of the versions that do not count, wherever a replacement is unfinished. A caller who
/// names a version gets that one all the same.
pub(crate) fn passed_over(files: &[PathBuf], options: &Options) -> BTreeMap<PathBuf, PassedOver> {
    let staged = files.iter().filter(|path| names::is_staged(path) && options.id.is_none());
    let mut stems: BTreeMap<&OsStr, Vec<&PathBuf>> =
        staged.filter_map(|path| Some((names::stem_of(path)?, Vec::new()))).collect();
    for path in files {
        if let Some(namesakes) = names::stem_of(path).and_then(|stem| stems.get_mut(stem)) {
            namesakes.push(path);
        }
    }
    let mut losers = BTreeMap::new();
    for Namesakes { versions, .. } in stems.into_values().map(|f| Namesakes::examine(f, options)) {
        for loser in &versions {
            let best = versions.iter().filter(|other| other.beats(loser)).max_by_key(|v| v.rank());
            let Some(winner) = best.map(|version| version.object.id) else { continue };
            let reason = if loser.placed.is_empty() { Reason::Staged } else { Reason::Superseded };
            let entry =
                |path: &PathBuf| (path.clone(), PassedOver { reason: reason.clone(), winner });
            losers.extend(loser.indices.keys().map(entry));
        }
    }
    losers
}
