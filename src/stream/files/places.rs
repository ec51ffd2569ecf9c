//! Where the shards of a new object go, and how many of those places may fail.

use std::collections::{BTreeSet, HashSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::names;
use crate::Code;
use crate::stream::error::Context;
use crate::stream::io::{Attempt, Draft, Locks, NewFolders, folder, in_folder, is_taken, real};
use crate::stream::{Damage, Error, Options, Result, ShardInfo};

pub(crate) struct Places<'a> {
    /// By index, once they are begun. They are dropped before the folders that were made for them.
    pub drafts: Vec<Attempt>,
    /// By index.
    pub paths: Vec<PathBuf>,
    /// Shard i goes to folder i modulo their number.
    folders: Vec<PathBuf>,
    stem: OsString,
    extension: &'static str,
    /// How many shards must be written.
    needed: usize,
    new_folders: NewFolders,
    options: &'a Options,
}

impl<'a> Places<'a> {
    pub fn new(
        folders: &[impl AsRef<Path>],
        name: &OsStr,
        code: &Code,
        extension: &'static str,
        options: &'a Options,
    ) -> Result<Self> {
        let folders: Vec<PathBuf> = folders.iter().map(|folder| folder.as_ref().into()).collect();
        let (stem, total, count) = (names::stem(name)?, code.total_shards(), folders.len());
        if !(1..=total).contains(&count) {
            let problem = format!("{total} shards take from 1 to {total} folders, not {count}");
            return Err(Error::Invalid(problem));
        }
        let mut seen = HashSet::new();
        let is_repeated = |folder: &&PathBuf| {
            in_folder(options.timeout, folder, |path| Ok(real(path))).is_ok_and(|f| !seen.insert(f))
        };
        if let Some(folder) = folders.iter().find(is_repeated) {
            return Err(Error::Invalid(format!("the folder {folder:?} is given twice")));
        }
        let path = |index: usize| {
            names::join(&folders[index % count], &stem, &names::number(index, total), extension)
        };
        // One shard to spare, and too few of an older version left in dead folders to be decoded.
        let quorum = total.min(code.data_shards().max(code.parity_shards()) + 1);
        let needed = if options.skip_dead_folders { quorum } else { total };
        let (paths, drafts) = ((0..total).map(path).collect(), Vec::new());
        let new_folders = NewFolders::default();
        Ok(Self { drafts, paths, folders, stem, extension, needed, new_folders, options })
    }

    /// Makes the folders, locks them, and starts the drafts, whose permissions will not exceed
    /// those of `source`.
    pub fn begin(&mut self, source: Option<&Path>) -> Result<Locks> {
        let timeout = self.options.timeout;
        let create = |folder: &PathBuf| self.new_folders.create(folder, None, timeout);
        let made: Vec<Result<()>> = self.folders.iter().map(create).collect();
        let live = self.folders.iter().zip(&made).filter(|(_, made)| made.is_ok());
        let locks = folder::lock(&Vec::from_iter(live.map(|(f, _)| f.clone())), self.options);
        let mut made = made.into_iter();
        for path in &self.paths {
            let made = made.next().unwrap_or(Ok(()));
            let draft = made.and_then(|()| Draft::within(path.clone(), source, timeout));
            self.drafts.push(Attempt::new(path.clone(), draft));
        }
        self.require_enough().map(|()| locks)
    }

    /// The numbers of the folders in which anything has failed. None of their shards is used.
    fn dead(&self) -> BTreeSet<usize> {
        let failed = (0..self.drafts.len()).filter(|&index| self.drafts[index].has_failed());
        failed.map(|index| index % self.folders.len()).collect()
    }

    fn alive(&self) -> impl Iterator<Item = usize> + use<> {
        let (dead, count) = (self.dead(), self.folders.len());
        (0..self.paths.len()).filter(move |index| !dead.contains(&(index % count)))
    }

    fn live_folders(&self) -> Vec<PathBuf> {
        self.alive().map_while(|index| self.folders.get(index).cloned()).collect()
    }

    /// A folder for temporary files.
    pub fn spool(&self) -> PathBuf {
        self.live_folders().into_iter().next().unwrap_or_else(|| self.folders[0].clone())
    }

    pub fn require_enough(&self) -> Result<()> {
        self.require(self.needed)
    }

    /// Fails with the cause of a dead folder, unless so many shards can be written.
    pub fn require(&self, shards: usize) -> Result<()> {
        let is_short = self.alive().count() < shards;
        self.drafts.iter().filter(|_| is_short).find_map(Attempt::take_failure).map_or(Ok(()), Err)
    }

    pub fn lock(&self) -> Locks {
        folder::lock(&self.live_folders(), self.options)
    }

    /// Whether no other writer has used the name, as far as that shows without listing folders,
    /// which may be large. Whatever its shape, such a writer has a first shard.
    pub fn look_free(&self) -> bool {
        let firsts = self.live_folders().into_iter().flat_map(|folder| {
            ["00", "000", "0000"]
                .map(|first| names::join(&folder, &self.stem, first, self.extension))
        });
        let mut paths = firsts.chain(self.alive().map(|index| self.paths[index].clone()));
        !paths.any(|path| is_taken(&path) || is_taken(&names::staged(&path)))
    }

    /// Sweeps the locked folders, and lists what is named like the new shards, staged or not.
    pub fn namesakes(&self) -> Result<BTreeSet<PathBuf>> {
        let mut found = BTreeSet::new();
        for (folder, draft) in self.folders.iter().zip(&self.drafts) {
            draft.run(|_| {
                let listed = names::namesakes(folder, &self.stem, self.extension, self.options);
                listed.map(|paths| found.extend(paths)).on("list", folder)
            });
        }
        self.require_enough()?;
        let needed = self.alive().map(|index| &self.paths[index]);
        for path in needed.flat_map(|path| [path.clone(), names::staged(path)]) {
            if path.is_dir() {
                let problem = format!("the folder {path:?} has the name of a shard; move it away");
                return Err(Error::Invalid(problem));
            } else if is_taken(&path) && !found.contains(&path) {
                return Err(Error::Invalid(format!(
                    "this file system takes {path:?} for a file that is spelled otherwise; \
                     choose another name, or spell it as that file does"
                )));
            }
        }
        let live = self.live_folders();
        found.retain(|path| live.iter().any(|folder| path.parent() == Some(folder)));
        Ok(found)
    }

    /// Syncs the drafts.
    pub fn complete(&self) -> Result<()> {
        self.drafts.iter().for_each(|draft| draft.run(|draft| draft.complete(self.options)));
        self.require_enough()
    }

    /// Lets `commit` put the drafts of the live folders in place. The other shards are returned as
    /// unreadable, with the cause.
    pub fn finish(
        mut self,
        commit: impl FnOnce(Vec<Draft>) -> Result<()>,
    ) -> Result<Vec<ShardInfo>> {
        self.require_enough()?;
        let (alive, mut drafts, mut shards) =
            (Vec::from_iter(self.alive()), Vec::new(), Vec::new());
        for (index, (attempt, path)) in self.drafts.drain(..).zip(&self.paths).enumerate() {
            let cause = match attempt.into_draft() {
                Ok(draft) if alive.binary_search(&index).is_ok() => {
                    drafts.push(draft);
                    None
                }
                Ok(_) => Some("another shard failed in its folder".into()),
                Err(Error::Io { source, .. }) => Some(source.to_string()),
                Err(error) => Some(error.to_string()),
            };
            let damage = cause.into_iter().map(Damage::Unreadable).collect();
            shards.push(ShardInfo { index, path: path.clone(), damage });
        }
        commit(drafts)?;
        self.new_folders.sync(self.options).map(|()| shards)
    }
}
