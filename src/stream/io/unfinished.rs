//! The files and folders that this process has begun, for an interrupt to remove.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError, RwLock};
use std::{fs, io};

use crate::stream::pipeline::lock;

static PATHS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
/// Read-locked for each step that an interrupt must not cut in two.
static IS_DISCARDED: RwLock<bool> = RwLock::new(false);

/// Removes the files and folders that calls in this process have begun and not yet put in place.
///
/// This is for a program that is about to exit, as after Ctrl-C: from then on, every call that
/// writes files fails. Call it from a thread, not from a signal handler.
pub fn discard_unfinished() {
    *IS_DISCARDED.write().unwrap_or_else(PoisonError::into_inner) = true;
    // A folder sorts before its content.
    for path in lock(&PATHS).iter().rev() {
        let _ = fs::remove_file(path).or_else(|_| fs::remove_dir(path));
    }
}

/// Runs `step` wholly before [`discard_unfinished`], or not at all. Steps do not nest.
pub(super) fn uninterrupted<T>(step: impl FnOnce() -> T) -> io::Result<T> {
    let is_discarded = IS_DISCARDED.read().unwrap_or_else(PoisonError::into_inner);
    if *is_discarded { Err(io::Error::other("interrupted")) } else { Ok(step()) }
}

/// Keeps a path on the list.
pub(super) struct Unfinished(PathBuf);

impl Unfinished {
    pub fn new(path: &Path) -> Self {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
        lock(&PATHS).insert(path.clone());
        Self(path)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        lock(&PATHS).remove(&self.0);
    }
}
