//! Watches file operations: gives up on those that stall, and lets a test stop at each.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::Duration;
use std::{io, thread};

use super::folder_of;
use crate::stream::pipeline::lock;

/// So many overdue calls make a whole folder count as stalled, and fewer only their own files.
const STALLS_OF_A_FOLDER: usize = 3;

/// The calls that were given up on, for as long as they have not returned.
static OVERDUE: Mutex<Vec<(PathBuf, Weak<()>)>> = Mutex::new(Vec::new());

thread_local!(static PROBE: OnceCell<Box<dyn Fn()>> = const { OnceCell::new() });

/// Has this thread call `probe` before each file operation, and while it waits for a lock.
pub fn set_probe(probe: impl Fn() + 'static) {
    PROBE.with(|cell| drop(cell.set(Box::new(probe))));
}

/// Calls the probe, and returns whether there is one.
pub(super) fn step() -> bool {
    PROBE.with(|cell| cell.get().map(|probe| probe()).is_some())
}

/// Runs `call` on `path`. No system call can be cancelled, so with a timeout it gets a thread of
/// its own, which is left behind if it stalls.
pub(crate) fn within<T: Send + 'static>(
    timeout: Option<Duration>,
    path: &Path,
    call: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    step();
    let Some(timeout) = timeout else { return call(path) };
    let stalled = || io::Error::new(io::ErrorKind::TimedOut, "its disk has stalled");
    let mut overdue = lock(&OVERDUE);
    overdue.retain(|(_, call)| call.strong_count() > 0);
    let beside = overdue.iter().filter(|(other, _)| folder_of(other) == folder_of(path));
    if beside.count() >= STALLS_OF_A_FOLDER || overdue.iter().any(|(other, _)| other == path) {
        return Err(stalled());
    }
    drop(overdue);
    let ((sender, receiver), running, owned) = (mpsc::channel(), Arc::new(()), path.to_owned());
    let entry = (path.to_owned(), Arc::downgrade(&running));
    thread::Builder::new().spawn(move || drop((sender.send(call(&owned)), running)))?;
    receiver.recv_timeout(timeout).unwrap_or_else(|_| {
        lock(&OVERDUE).push(entry);
        Err(stalled())
    })
}

/// [`within`], for a call on what may be a folder. Its neighbours may well be on other disks.
pub(crate) fn in_folder<T: Send + 'static>(
    timeout: Option<Duration>,
    folder: &Path,
    call: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let owned = folder.to_owned();
    within(timeout, &folder.join("*"), move |_| call(&owned))
}
