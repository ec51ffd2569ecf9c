//! Open files, within a share of the process's descriptors.
//!
//! An object may have more shards than the process may have open files. Those that do not fit are
//! opened again for each use.

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::FileId;
use crate::stream::pipeline::lock;

static PERMITS: AtomicU64 = AtomicU64::new(0);

/// The right to keep one file open.
pub(super) struct Permit(());

impl Permit {
    /// Half of the descriptors are left to the rest of the program.
    pub fn take() -> Option<Self> {
        #[cfg(unix)]
        let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        #[cfg(not(unix))]
        let limit: Option<u64> = None;
        let (taken, permit) = (PERMITS.fetch_add(1, Ordering::Relaxed), Self(()));
        limit.is_none_or(|limit| taken < limit / 2).then_some(permit)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        PERMITS.fetch_sub(1, Ordering::Relaxed);
    }
}

pub(super) struct OpenFile {
    file: File,
    _permit: Option<Permit>,
}

impl Deref for OpenFile {
    type Target = File;

    fn deref(&self) -> &File {
        &self.file
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Read,
    Write,
}

pub(super) enum Handle {
    /// For a file that has no name, or whose lock must last.
    Pinned(Arc<OpenFile>),
    Named {
        path: PathBuf,
        id: FileId,
        mode: Mode,
        kept: Mutex<Option<Arc<OpenFile>>>,
    },
}

impl Handle {
    pub fn pinned(file: File, permit: Option<Permit>) -> Self {
        Self::Pinned(Arc::new(OpenFile { file, _permit: permit }))
    }

    pub fn named(path: &Path, file: File, mode: Mode) -> io::Result<Self> {
        let (path, id) = (std::path::absolute(path)?, FileId::of(&file.metadata()?));
        let kept = Permit::take().map(|permit| Arc::new(OpenFile { file, _permit: Some(permit) }));
        Ok(Self::Named { path, id, mode, kept: kept.into() })
    }

    pub fn open(&self) -> io::Result<Arc<OpenFile>> {
        let (path, id, mode, mut kept) = match self {
            Self::Pinned(file) => return Ok(file.clone()),
            Self::Named { path, id, mode, kept } => (path, *id, *mode, lock(kept)),
        };
        if let Some(file) = &*kept {
            return Ok(file.clone());
        }
        let file = File::options().read(true).write(mode == Mode::Write).open(path)?;
        if FileId::of(&file.metadata()?) != id {
            return Err(io::Error::other("another file has taken its place"));
        }
        let permit = Permit::take();
        let may_keep = permit.is_some();
        let file = Arc::new(OpenFile { file, _permit: permit });
        *kept = may_keep.then(|| file.clone());
        Ok(file)
    }

    /// Closes it until its next use.
    pub fn release(&self) {
        if let Self::Named { kept, .. } = self {
            *lock(kept) = None;
        }
    }
}
