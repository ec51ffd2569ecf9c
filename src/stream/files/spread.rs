//! Where rebuilt shards go, and whether they then share a place with others.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::Listing;
use crate::stream::io::{
    Attempt, Draft, Examined, FileId, NewFolders, folder, folder_of, real, through_link,
};
use crate::stream::{Error, Findings, Options, RepairReport, Result};

/// Starts the new files of one object, fills up the emptiest folders with those that are missing,
/// and puts them in place while the object is still there.
pub(crate) struct Spread<'a> {
    folders: Vec<PathBuf>,
    /// How many shards each folder holds.
    loads: Vec<usize>,
    /// The folder of each missing shard that was started, by index.
    tried: BTreeMap<usize, usize>,
    /// The object's files. While `needed` of them are unchanged, it was not replaced or deleted.
    shards: Vec<Examined>,
    needed: usize,
    /// A good shard. New files and folders get their owner and mode from it and its folder.
    peer: PathBuf,
    new_folders: NewFolders,
    options: &'a Options,
}

impl<'a> Spread<'a> {
    /// `findings` has at least one shard, of which it takes `needed` to decode.
    pub fn new(
        listing: &Listing,
        findings: &Findings,
        needed: usize,
        options: &'a Options,
    ) -> Self {
        let shards: Vec<Examined> =
            findings.shards.iter().map(|s| listing.examined(&s.path)).collect();
        let good = findings.shards.iter().find(|shard| shard.damage.is_empty());
        let peer = good.unwrap_or(&findings.shards[0]).path.clone();
        let mut folders = listing.folders.clone();
        folders.extend(folders.is_empty().then(|| folder_of(&peer).into()));
        let counts = count(shards.iter().map(|shard| real(folder_of(&shard.path))));
        let loads = folders.iter().map(|path| counts.get(&real(path)).map_or(0, |n| *n)).collect();
        let (needed, new_folders) = (needed.min(shards.len()), NewFolders::default());
        Self { folders, loads, tried: BTreeMap::new(), shards, needed, peer, new_folders, options }
    }

    /// Starts the file for `place`.
    pub fn start(&mut self, place: Examined) -> Result<Attempt> {
        let (path, timeout) = (through_link(&place.path), self.options.timeout);
        let model = folder_of(&real(&self.peer)).metadata().ok();
        self.new_folders.create(folder_of(&path), model.as_ref(), timeout)?;
        // A mode that keeps even the owner out is damage too.
        let draft =
            Draft::like(place, if is_readable(&path) { &path } else { &self.peer }, timeout)?;
        Ok(Attempt::new(path, Ok(draft)))
    }

    /// Starts a missing shard, at the `place` for it in a folder. If none of the emptiest folders
    /// can be written to, that is the error: doubling up elsewhere would hide a bad disk.
    pub fn add(&mut self, index: usize, place: impl Fn(&Path) -> Examined) -> Result<Attempt> {
        self.tried.remove(&index).into_iter().for_each(|folder| self.loads[folder] -= 1);
        let fewest = self.loads.iter().min().copied();
        let mut emptiest: Vec<usize> = (0..self.folders.len()).collect();
        emptiest.retain(|&folder| Some(self.loads[folder]) == fewest);
        // Where `encode` put it, or else first in folders that exist.
        let home = index % self.folders.len();
        if emptiest.contains(&home) {
            emptiest = vec![home];
        }
        emptiest.sort_by_cached_key(|&folder| !self.folders[folder].exists());
        let mut start = |folder: usize| (folder, self.start(place(&self.folders[folder])));
        let first = start(emptiest[0]);
        let (folder, draft) = match first.1 {
            Ok(_) => first,
            Err(_) => {
                emptiest[1..].iter().map(|&f| start(f)).find(|t| t.1.is_ok()).unwrap_or(first)
            }
        };
        self.loads[folder] += 1;
        self.tried.insert(index, folder);
        draft
    }

    /// Puts a finished draft in place, and returns that place. The old file first moves `aside`.
    pub fn install(&mut self, mut draft: Draft, aside: Option<&Path>) -> Result<PathBuf> {
        draft.complete(self.options)?;
        let _locks = folder::lock(&self.folders, self.options);
        let is_left = |shard: &&Examined| !shard.is_free() && shard.is_unchanged();
        if self.shards.iter().filter(is_left).take(self.needed).count() < self.needed {
            let changed = self.shards.iter().find(|shard| !is_left(shard));
            return Err(Error::Changed(changed.map_or(draft.path, |shard| shard.path.clone())));
        }
        let (name, path) = (draft.place.path.clone(), draft.path.clone());
        if let Some(aside) = aside {
            draft.place.through(&path).move_to(&Examined::free(aside.into()))?;
            draft.place = Examined::now(&name);
        }
        Draft::rename_all(vec![draft], self.options)?;
        for shard in self.shards.iter_mut().filter(|shard| shard.path == name) {
            *shard = Examined::now(&name);
        }
        Ok(path)
    }

    /// Ends a repair: notes the shards that lie in doubtful places, and makes new folders durable.
    pub fn finish(self, mut report: RepairReport) -> Result<RepairReport> {
        let found: Vec<&Path> = report.findings.shards.iter().map(|shard| &*shard.path).collect();
        let is_missing = |index: usize| report.findings.missing.binary_search(&index).is_ok();
        let added = report.written.iter().filter(|shard| is_missing(shard.index));
        let added: Vec<&Path> = added.map(|shard| &*shard.path).collect();
        if !added.is_empty() {
            let folder = |path: &Path| folder_of(&real(path)).to_owned();
            let device = |path: &Path| device_of(&folder(path));
            let mut crowded = BTreeSet::from_iter(crowded(&found, &added, folder));
            crowded.extend(self::crowded(&found, &added, device));
            report.crowded = crowded.into_iter().collect();
            // A folder whose disk is not mounted falls through to a device under the other disks.
            let disks = count(found.iter().map(|path| folder(path)));
            let above = disks.keys().flat_map(|folder| folder.ancestors());
            let mut under = BTreeSet::from_iter(above.filter_map(device_of));
            under.retain(|&under| disks.keys().all(|folder| device_of(folder) != Some(under)));
            let strayed =
                added.iter().filter(|path| device(path).is_some_and(|d| under.contains(&d)));
            report.unmounted = strayed.map(|&path| path.into()).collect();
        }
        match self.new_folders.sync(self.options) {
            Ok(()) => Ok(report),
            Err(error) => Err(Error::Incomplete { report: Box::new(report), causes: vec![error] }),
        }
    }
}

fn device_of(path: &Path) -> Option<u64> {
    path.metadata().map(|there| FileId::of(&there).device).ok()
}

fn is_readable(path: &Path) -> bool {
    #[cfg(unix)]
    use std::os::unix::fs::MetadataExt;
    #[cfg(unix)]
    return path.metadata().is_ok_and(|file| file.is_file() && file.mode() & 0o400 != 0);
    #[cfg(not(unix))]
    return path.is_file();
}

fn count<P: Ord>(places: impl Iterator<Item = P>) -> BTreeMap<P, usize> {
    let mut counts = BTreeMap::new();
    places.for_each(|place| *counts.entry(place).or_default() += 1);
    counts
}

/// The `added` files whose place now holds more than any did before, or holds two where most hold
/// one. Shards that all lay in one place were not spread to begin with.
pub(crate) fn crowded<P: Ord>(
    found: &[&Path],
    added: &[&Path],
    place: impl Fn(&Path) -> P,
) -> Vec<PathBuf> {
    let before = count(found.iter().map(|path| place(path)));
    let after = count(found.iter().chain(added).map(|path| place(path)));
    let singles = before.values().filter(|&&count| count == 1).count();
    let usual = if 2 * singles > before.len() { Some(&1) } else { before.values().max() };
    let was_spread = before.len() > 1;
    let is_crowded = |path: &&&Path| was_spread && after.get(&place(path)) > usual;
    added.iter().filter(is_crowded).map(|&path| path.into()).collect()
}
