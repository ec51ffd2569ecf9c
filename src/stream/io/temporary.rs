//! Temporary files beside the output, and how those of killed processes are told from live ones.
//!
//! A live file is locked. One that cannot be kept open relies on the lock of its *anchor*, an empty
//! file whose random name has the same first half and then zeros.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File, Permissions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

use tempfile::{Builder, TempPath};

use super::handle::{Handle, Mode, Permit};
use super::unfinished::{Unfinished, uninterrupted};
use super::{folder_of, is_taken};
use crate::stream::pipeline::lock;

const PREFIX: &str = ".mscr-";
const RANDOM_LEN: usize = 12;
const SUFFIX: &str = ".tmp";
/// How much of its name a file shares with its anchor, and the rest of the anchor's.
const SHARED_LEN: usize = PREFIX.len() + RANDOM_LEN / 2;
const ANCHOR_SUFFIX: &str = "000000.tmp";

static ANCHORS: Mutex<BTreeMap<PathBuf, Weak<Temporary>>> = Mutex::new(BTreeMap::new());

pub(crate) fn is_temporary(name: &OsStr) -> bool {
    let random = || name.to_str()?.strip_prefix(PREFIX)?.strip_suffix(SUFFIX);
    random().is_some_and(|random| {
        random.len() == RANDOM_LEN && random.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

fn shared_name(temporary: &Path) -> String {
    temporary.file_name().unwrap_or_default().to_string_lossy().chars().take(SHARED_LEN).collect()
}

/// Removes a temporary file, unless it is live.
pub(super) fn remove_if_stale(path: &Path) {
    let anchor = folder_of(path).join(shared_name(path) + ANCHOR_SUFFIX);
    let open = |path: &Path| path.is_file().then(|| File::open(path).ok()).flatten();
    // NFS grants only a shared lock on a file that is open for reading.
    let is_free = |file: &File| file.try_lock_shared().is_ok();
    if !path.is_symlink()
        && (!is_taken(&anchor) || open(&anchor).is_some_and(|anchor| is_free(&anchor)))
        && let Some(_locked) = open(path).filter(is_free)
    {
        // What cannot be removed does no harm: such files are never read.
        let _ = fs::remove_file(path);
    }
}

/// A live temporary file. Dropping it removes it.
pub(super) struct Temporary {
    name: TempPath,
    pub handle: Handle,
    _listed: Unfinished,
    _anchor: Option<Arc<Temporary>>,
}

impl Temporary {
    pub fn new(folder: &Path, permissions: Option<Permissions>) -> io::Result<Self> {
        let mut builder = Builder::new();
        builder.suffix(SUFFIX);
        if let Some(permissions) = permissions {
            builder.permissions(permissions);
        }
        if let Some(permit) = Permit::take() {
            return Self::locked(builder.rand_bytes(RANDOM_LEN), folder, Some(permit));
        }
        let anchor = Self::anchor(folder)?;
        let prefix = shared_name(&anchor.name);
        uninterrupted(|| {
            let builder = builder.prefix(&prefix).rand_bytes(RANDOM_LEN / 2);
            let (file, name) = builder.tempfile_in(folder)?.into_parts();
            let handle = Handle::named(&name, file, Mode::Write)?;
            Ok(Self { _listed: Unfinished::new(&name), name, handle, _anchor: Some(anchor) })
        })?
    }

    fn locked(
        builder: &mut Builder<'_, '_>,
        folder: &Path,
        permit: Option<Permit>,
    ) -> io::Result<Self> {
        uninterrupted(|| {
            loop {
                let (file, name) = builder.prefix(PREFIX).tempfile_in(folder)?.into_parts();
                // Another process may have swept it away before the lock was taken.
                if !matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && is_taken(&name) {
                    let (handle, _listed) = (Handle::pinned(file, permit), Unfinished::new(&name));
                    break Ok(Self { _listed, name, handle, _anchor: None });
                }
            }
        })?
    }

    fn anchor(folder: &Path) -> io::Result<Arc<Self>> {
        let (key, mut anchors) = (std::path::absolute(folder)?, lock(&ANCHORS));
        anchors.retain(|_, anchor| anchor.strong_count() > 0);
        if let Some(anchor) = anchors.get(&key).and_then(Weak::upgrade) {
            return Ok(anchor);
        }
        let mut builder = Builder::new();
        builder.rand_bytes(RANDOM_LEN / 2).suffix(ANCHOR_SUFFIX);
        let anchor = Arc::new(Self::locked(&mut builder, folder, None)?);
        anchors.insert(key, Arc::downgrade(&anchor));
        Ok(anchor)
    }

    /// With `is_free`, it overwrites nothing, wherever the file system can promise that.
    pub fn rename(self, path: &Path, is_free: bool) -> io::Result<()> {
        match if is_free { self.name.persist_noclobber(path) } else { self.name.persist(path) } {
            Err(refusal) if is_free && !is_taken(path) => refusal.path.persist(path),
            outcome => outcome,
        }
        .map_err(|failure| failure.error)
    }
}
