//! Folders that are written to: making, sweeping, locking and syncing them.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fs::{self, File, Metadata, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::handle::{Handle, Permit};
use super::temporary::{is_temporary, remove_if_stale};
use super::unfinished::{Unfinished, uninterrupted};
use super::{FileId, folder_of, in_folder, watch};
use super::{access, file};
use crate::stream::error::Context;
use crate::stream::{Options, Result};

/// Other writers hold a lock only while they rename, so a wait is announced after this many polls.
const QUIET_POLLS: usize = 25;
const POLL: Duration = Duration::from_millis(10);
/// So many folders are locked however few descriptors there are to spare.
const MIN_LOCKS: usize = 16;

/// Removes the temporary files that killed processes left in `folder`, and returns the entries
/// whose names are wanted, in order. A large folder is listed only once that way.
pub(crate) fn sweep_and_list(
    folder: &Path,
    is_wanted: impl Fn(&OsStr) -> bool,
) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name();
        if is_temporary(&name) {
            remove_if_stale(&folder.join(name));
        } else if is_wanted(&name) {
            paths.push(folder.join(name));
        }
    }
    paths.sort();
    Ok(paths)
}

/// Removes the temporary files that killed processes left in `folder`.
pub(crate) fn sweep(folder: &Path) {
    // A folder that cannot be listed may still be written to.
    let _ = sweep_and_list(folder, |_| false);
}

/// Makes the renames in `folder` durable.
pub(crate) fn sync(folder: &Path, options: &Options) -> Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    if !options.syncs() {
        return Ok(());
    }
    match in_folder(options.timeout, folder, |folder| file::sync(&File::open(folder)?)) {
        // Some systems cannot sync a folder at all.
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        outcome => outcome.on("sync", folder),
    }
}

/// Syncs the folders that hold `paths`.
pub(crate) fn sync_around<'a>(
    paths: impl IntoIterator<Item = &'a PathBuf>,
    options: &Options,
) -> Result<()> {
    let folders: BTreeSet<&Path> = paths.into_iter().map(|path| folder_of(path)).collect();
    folders.into_iter().try_for_each(|folder| sync(folder, options))
}

/// Locks on folders, which end when it is dropped.
pub(crate) struct Locks {
    _folders: Vec<Handle>,
}

/// Keeps other writers from renaming in `folders`, where the file system has locks.
pub(crate) fn lock(folders: &[PathBuf], options: &Options) -> Locks {
    // Everybody takes them once and in the same order, by whichever names they know them.
    let folders =
        folders.iter().filter_map(|path| Some((FileId::of(&path.metadata().ok()?), path)));
    let folders: BTreeMap<FileId, &PathBuf> = folders.collect();
    let lock = |path: &PathBuf| {
        let folder = File::open(path).ok()?;
        while watch::step() && matches!(folder.try_lock(), Err(TryLockError::WouldBlock)) {}
        for _ in 0..QUIET_POLLS {
            match folder.try_lock() {
                Err(TryLockError::WouldBlock) => std::thread::sleep(POLL),
                outcome => return outcome.ok().map(|()| folder),
            }
        }
        options.report_lock_wait(path);
        folder.lock().ok().map(|()| folder)
    };
    let held = folders.into_values().enumerate().filter_map(|(count, path)| {
        let permit = Permit::take();
        (permit.is_some() || count < MIN_LOCKS)
            .then(|| Some(Handle::pinned(lock(path)?, permit)))?
    });
    Locks { _folders: held.collect() }
}

/// Folders made for some work. Dropping this removes those that have stayed empty.
#[derive(Default)]
pub(crate) struct NewFolders(Vec<Unfinished>);

impl NewFolders {
    /// Makes whatever is missing of `folder`, with the owner and mode of `model`.
    pub fn create(
        &mut self,
        folder: &Path,
        model: Option<&Metadata>,
        timeout: Option<Duration>,
    ) -> Result<()> {
        if in_folder(timeout, folder, |folder| Ok(folder.is_dir())).on("open", folder)? {
            return Ok(());
        }
        let is_new = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
        let new: Vec<&Path> = folder.ancestors().take_while(is_new).collect();
        let create = || {
            self.0.extend(new.iter().rev().map(|path| Unfinished::new(path)));
            fs::create_dir_all(folder)
        };
        uninterrupted(create).flatten().on("create the folder", folder)?;
        for (path, model) in new.iter().zip(model.into_iter().cycle()) {
            File::open(path).iter().for_each(|folder| access::inherit(folder, model));
        }
        Ok(())
    }

    /// Makes them durable.
    pub fn sync(&self, options: &Options) -> Result<()> {
        self.0.iter().try_for_each(|new| sync(folder_of(new.path()), options))
    }
}

impl Drop for NewFolders {
    fn drop(&mut self) {
        self.0.iter().rev().for_each(|new| drop(fs::remove_dir(new.path())));
    }
}
