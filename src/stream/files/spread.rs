//! Where rebuilt shards go, and whether they then share a place with others.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::stream::error::Context;
use crate::stream::io::draft::Draft;
use crate::stream::io::folder::NewFolders;
use crate::stream::io::path::{FileId, folder_of, real, through_link};
use crate::stream::{Error, Options, RepairReport, Result};

/// Starts the new files of one object, and fills up the emptiest folders with those that are missing.
pub(crate) struct Spread {
    folders: Vec<Folder>,
    /// A good shard. New files and folders get their owner and mode from it and its folder.
    peer: PathBuf,
    new_folders: NewFolders,
}

struct Folder {
    path: PathBuf,
    shards: usize,
}

impl Spread {
    pub fn new(folders: &[PathBuf], shards: &[&Path], peer: &Path) -> Self {
        let counts = count(shards.iter().map(|path| real(folder_of(path))));
        let folder = |path: &PathBuf| Folder {
            path: path.clone(),
            shards: counts.get(&real(path)).copied().unwrap_or(0),
        };
        let mut folders: Vec<Folder> = folders.iter().map(folder).collect();
        if folders.is_empty() {
            folders.push(folder(&folder_of(peer).into()));
        }
        Self { folders, peer: peer.into(), new_folders: NewFolders::default() }
    }

    /// Starts the file that takes the place of a damaged one.
    pub fn replace(&mut self, path: &Path) -> Result<Attempt> {
        self.start(through_link(path))
    }

    fn start(&mut self, path: PathBuf) -> Result<Attempt> {
        let model = folder_of(&real(&self.peer)).metadata().ok();
        self.new_folders.create(folder_of(&path), model.as_ref())?;
        // A mode that keeps even the owner out is damage too.
        let peer = if is_readable(&path) { path.clone() } else { self.peer.clone() };
        Ok(Attempt { draft: Draft::like(path, &peer)?, failure: OnceLock::new() })
    }

    /// Starts a missing shard, at the path that `name` gives for a folder. If none of the emptiest
    /// folders can be written to, that is the error: doubling up elsewhere would hide a bad disk.
    pub fn add(&mut self, index: usize, name: impl Fn(&Path) -> PathBuf) -> Result<Attempt> {
        let fewest = self.folders.iter().map(|folder| folder.shards).min();
        let mut places: Vec<usize> = (0..self.folders.len()).collect();
        places.retain(|&place| Some(self.folders[place].shards) == fewest);
        // Where `encode` put it, or else first in folders that exist.
        let home = index % self.folders.len();
        if places.contains(&home) {
            places = vec![home];
        }
        places.sort_by_cached_key(|&place| !self.folders[place].path.exists());
        let mut start = |place: usize| (place, self.start(name(&self.folders[place].path)));
        let first = start(places[0]);
        let (place, draft) = match first.1 {
            Ok(_) => first,
            Err(_) => places[1..].iter().map(|&p| start(p)).find(|t| t.1.is_ok()).unwrap_or(first),
        };
        self.folders[place].shards += 1;
        draft
    }

    /// Ends a repair: notes the shards that have come to share a place, and makes new folders durable.
    pub fn finish(
        self,
        mut report: RepairReport,
        mut failures: Vec<Error>,
        options: &Options,
    ) -> Result<RepairReport> {
        let found: Vec<&Path> = report.findings.shards.iter().map(|shard| &*shard.path).collect();
        let is_missing = |index: usize| report.findings.missing.binary_search(&index).is_ok();
        let added = report.written.iter().filter(|shard| is_missing(shard.index));
        let added: Vec<&Path> = added.map(|shard| &*shard.path).collect();
        if !added.is_empty() {
            let folder = |path: &Path| folder_of(&real(path)).to_owned();
            let device = |path: &Path| folder(path).metadata().map(|m| FileId::of(&m).device).ok();
            let mut crowded = crowded(&found, &added, folder);
            crowded.extend(self::crowded(&found, &added, device));
            crowded.sort();
            crowded.dedup();
            report.crowded = crowded;
        }
        failures.extend(self.new_folders.sync(options).err());
        match failures.len() {
            0 => Ok(report),
            _ if report.written.is_empty() => Err(failures.swap_remove(0)),
            _ => Err(Error::Incomplete { report: Box::new(report), causes: failures }),
        }
    }
}

/// A draft that keeps a failure to itself until the end, so that the other shards of the same pass
/// are still written.
pub(crate) struct Attempt {
    draft: Draft,
    failure: OnceLock<Error>,
}

impl Attempt {
    pub fn path(&self) -> &Path {
        &self.draft.path
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) {
        if self.failure.get().is_none()
            && let Err(error) = self.draft.write_at(offset, bytes)
        {
            self.failure.get_or_init(|| error);
        }
    }

    pub fn into_draft(self) -> Result<Draft> {
        self.failure.into_inner().map_or(Ok(self.draft), Err)
    }
}

impl Write for Attempt {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.failure.get().is_none()
            && let Err(error) = self.draft.write_all(bytes).on("write", &self.draft.path)
        {
            self.failure = error.into();
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
