//! The one rule for every file that is replaced or removed.
//!
//! 1. It is still the file that was examined. Only an [`Examined`] replaces or removes anything,
//!    and it looks again first. Writers of shards hold the folders' locks meanwhile.
//! 2. Every byte that it might hold is known to be elsewhere, or the caller forces it. Whoever
//!    examined the file judges that, and otherwise leaves it and reports it.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::window::Stamp;
use super::{FileId, Source, sync_around, watch};
use crate::stream::error::Context;
use crate::stream::{Error, Options, Result};

/// A name, and the file that it led to. Make it before reading the file.
#[derive(Clone, PartialEq)]
pub(crate) struct Examined {
    pub path: PathBuf,
    file: Option<(FileId, Stamp)>,
}

impl Examined {
    pub fn now(path: &Path) -> Self {
        let file = path.metadata().or_else(|_| path.symlink_metadata()).ok();
        Self { path: path.into(), file: file.map(|file| (FileId::of(&file), file.into())) }
    }

    /// A name that nothing is known to have, so that nothing may be overwritten.
    pub fn free(path: PathBuf) -> Self {
        Self { path, file: None }
    }

    /// The same file, by the name that a link leads to.
    pub fn through(&self, path: &Path) -> Self {
        Self { path: path.into(), file: self.file }
    }

    pub fn is_free(&self) -> bool {
        self.file.is_none()
    }

    pub fn is_unchanged(&self) -> bool {
        Self::now(&self.path) == *self
    }

    /// Whether both are one file, even if it was written to in between.
    pub fn is_same_file(&self, other: &Self) -> bool {
        self.file.map(|(id, _)| id) == other.file.map(|(id, _)| id)
    }

    /// Lets `put` write the name, unless that would destroy anything but the examined file.
    pub fn replace(
        &self,
        action: &'static str,
        put: impl FnOnce() -> io::Result<()>,
    ) -> Result<()> {
        let now = Self::now(&self.path);
        if !now.is_free() && now != *self {
            return Err(Error::Changed(self.path.clone()));
        }
        watch::step();
        put().on(action, &self.path)
    }

    pub fn remove(&self) -> Result<()> {
        self.replace("remove", || match fs::remove_file(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        })
    }

    /// Removes `files`, and syncs their folders.
    pub fn remove_all<'a>(
        files: impl Iterator<Item = &'a Self> + Clone,
        options: &Options,
    ) -> Result<()> {
        files.clone().try_for_each(Self::remove)?;
        sync_around(files.map(|file| &file.path), options)
    }

    /// Renames the file over `place`.
    pub fn move_to(&self, place: &Self) -> Result<()> {
        if !self.is_unchanged() {
            return Err(Error::Changed(self.path.clone()));
        }
        place.replace("write", || fs::rename(&self.path, &place.path))
    }
}

/// Whether `file` starts with every byte of `other`.
pub(crate) fn holds_all_of(file: &dyn Source, other: &dyn Source) -> bool {
    const CHUNK: usize = 256 << 10;
    let agree = |offset: u64| {
        let read = |from: &dyn Source| {
            from.read_vec(offset, (other.len() - offset).min(CHUNK as u64) as usize)
        };
        read(file).is_ok_and(|bytes| read(other).is_ok_and(|others| bytes == others))
    };
    file.len() >= other.len() && (0..other.len()).step_by(CHUNK).all(agree)
}
