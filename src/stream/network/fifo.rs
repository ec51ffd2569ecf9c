//! Hangs up on named pipes that a failure has left unopened.
//!
//! Opening a FIFO waits for the other end. Without this, the peer would wait out its timeout for a
//! party that has already failed, and our own thread would wait for ever.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, thread};

/// A peer that was started together with us has arrived by then.
const ARRIVAL_TIME: Duration = Duration::from_millis(500);

/// A path that is yet to be opened, on whichever thread.
#[derive(Clone)]
pub(super) struct PendingPath {
    pub path: PathBuf,
    is_opened: Arc<AtomicBool>,
}

impl PendingPath {
    pub fn open(&self, write: bool) -> io::Result<File> {
        let file = File::options().read(!write).write(write).open(&self.path)?;
        self.is_opened.store(true, Ordering::Relaxed);
        Ok(file)
    }
}

/// All the paths of one party. Dropping it hangs up.
#[derive(Default)]
pub(super) struct PendingPaths(Vec<PendingPath>);

impl PendingPaths {
    pub fn add(&mut self, path: PathBuf) -> PendingPath {
        let pending = PendingPath { path, is_opened: Arc::default() };
        self.0.push(pending.clone());
        pending
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().map(|pending| &*pending.path)
    }
}

impl Drop for PendingPaths {
    fn drop(&mut self) {
        let shut = self.0.iter().filter(|pending| !pending.is_opened.load(Ordering::Relaxed));
        let held: Vec<File> = shut.filter_map(|pending| hold_open(&pending.path)).collect();
        if !held.is_empty() {
            thread::sleep(ARRIVAL_TIME);
        }
    }
}

/// Opens both ends of a FIFO at once, which never waits and lets everyone else's `open` return.
#[cfg(unix)]
fn hold_open(path: &Path) -> Option<File> {
    use std::os::unix::fs::FileTypeExt;
    path.metadata().ok().filter(|there| there.file_type().is_fifo())?;
    File::options().read(true).write(true).open(path).ok()
}

#[cfg(not(unix))]
fn hold_open(_: &Path) -> Option<File> {
    None
}
