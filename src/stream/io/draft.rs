//! Output under a temporary name, which is renamed into place only when it is complete.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::file::FileExt;
use super::path::folder_of;
use crate::stream::error::Context;
use crate::stream::{Error, Options, Result};

const PREFIX: &str = ".mscr-";
const RANDOM_LEN: usize = 12;
const SUFFIX: &str = ".tmp";

pub(crate) fn is_draft(path: &Path) -> bool {
    let random = || path.file_name()?.to_str()?.strip_prefix(PREFIX)?.strip_suffix(SUFFIX);
    random().is_some_and(|random| {
        random.len() == RANDOM_LEN && random.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

/// Removes the drafts that killed processes left in `folder`. A live draft is locked.
pub(crate) fn sweep(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let path = entry.path();
        if is_draft(&path)
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::open(&path)
            && file.try_lock().is_ok()
        {
            // What cannot be removed does no harm: drafts are never read.
            let _ = fs::remove_file(path);
        }
    }
}

/// Makes the renames in `folder` durable.
pub(crate) fn sync_folder(folder: &Path, options: &Options) -> Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    if !options.sync {
        return Ok(());
    }
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some systems cannot sync a folder at all.
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        outcome => outcome.on("sync", folder),
    }
}

/// Runs `work` with `folder` in existence and swept. A folder made for work that fails is removed.
pub(crate) fn in_folder<T>(
    folder: &Path,
    options: &Options,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let is_new = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
    let made: Vec<&Path> = folder.ancestors().take_while(is_new).collect();
    fs::create_dir_all(folder).on("create the folder", folder)?;
    sweep(folder);
    let outcome = work();
    for folder in made {
        match outcome {
            Ok(_) => sync_folder(folder_of(folder), options)?,
            Err(_) => drop(fs::remove_dir(folder)),
        }
    }
    outcome
}

/// Whether anything has this name, even a dangling link.
pub(crate) fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// Permissions for output that are no wider than those of the file that it comes from.
#[cfg(unix)]
fn permissions_like(model: Option<&Path>) -> Option<Permissions> {
    use std::os::unix::fs::PermissionsExt;
    let mode = model.and_then(|path| path.metadata().ok()).map(|data| data.permissions().mode());
    Some(Permissions::from_mode(mode.unwrap_or(0o666) & 0o666 | 0o600))
}

#[cfg(not(unix))]
fn permissions_like(_: Option<&Path>) -> Option<Permissions> {
    None
}

/// A file that is being written. Dropping it removes it.
pub(crate) struct Draft {
    file: NamedTempFile,
    /// Where it is to go. Errors name this, not the temporary name.
    pub path: PathBuf,
}

impl Draft {
    /// `model` is a file whose permissions the output should not exceed.
    pub fn new(path: PathBuf, model: Option<&Path>) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(PREFIX).suffix(SUFFIX).rand_bytes(RANDOM_LEN);
        if let Some(permissions) = permissions_like(model) {
            builder.permissions(permissions);
        }
        loop {
            let file = builder.tempfile_in(folder_of(&path)).on("create", &path)?;
            // Another process may have swept it away before the lock was taken.
            let is_swept = matches!(file.as_file().try_lock(), Err(TryLockError::WouldBlock));
            if !is_swept && is_taken(file.path()) {
                return Ok(Self { file, path });
            }
        }
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.as_file().write_all_at(bytes, offset).on("write", &self.path)
    }

    /// Sets where [`Write`] goes on.
    pub fn seek(&mut self, offset: u64) -> Result<()> {
        self.file.as_file().seek(SeekFrom::Start(offset)).map(drop).on("write", &self.path)
    }

    pub fn sync(&self, options: &Options) -> Result<()> {
        if options.sync { self.file.as_file().sync_all().on("sync", &self.path) } else { Ok(()) }
    }

    /// Fails unless the place is free, holds the very same bytes, or may be overwritten.
    pub fn check_place(&self, options: &Options) -> Result<()> {
        if options.force || !is_taken(&self.path) || self.is_already_there().unwrap_or(false) {
            Ok(())
        } else {
            Err(Error::Exists(self.path.clone()))
        }
    }

    fn is_already_there(&self) -> io::Result<bool> {
        const CHUNK: usize = 256 << 10;
        let (new, there) = (self.file.as_file(), self.path.metadata()?);
        if !there.is_file() || there.len() != new.metadata()?.len() {
            return Ok(false);
        }
        let old = File::open(&self.path)?;
        let (mut ours, mut theirs) = (vec![0; CHUNK], vec![0; CHUNK]);
        for offset in (0..there.len()).step_by(CHUNK) {
            let len = (there.len() - offset).min(CHUNK as u64) as usize;
            new.read_exact_at(&mut ours[..len], offset)?;
            old.read_exact_at(&mut theirs[..len], offset)?;
            if ours[..len] != theirs[..len] {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Renames it over whatever is there. The caller has synced it, and syncs the folder.
    pub fn rename(self) -> Result<PathBuf> {
        self.file.persist(&self.path).map_err(|failure| failure.error).on("write", &self.path)?;
        Ok(self.path)
    }

    /// Syncs it, renames it over whatever is there, and syncs the folder.
    pub fn install(self, options: &Options) -> Result<PathBuf> {
        self.sync(options)?;
        let path = self.rename()?;
        sync_folder(folder_of(&path), options)?;
        Ok(path)
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.as_file().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
