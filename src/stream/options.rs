//! Where objects come from and go to, and how the work is done.

use std::ffi::OsString;
use std::fmt;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use crate::shard::prepared::has_large_tables;
use crate::{Code, Prefer};

/// What the workers' buffers and mappings may take together, unless one alone needs more.
const MEMORY_BUDGET: usize = 192 << 20;

/// Where an object comes from.
#[non_exhaustive]
pub enum Input<'a> {
    /// A file, which may also be a pipe or a device.
    File(&'a Path),
    /// A stream of unknown length.
    Reader(&'a mut (dyn Read + Send)),
}

/// Where a decoded object goes.
#[non_exhaustive]
pub enum Output<'a> {
    /// A file, which appears only when it is complete. A pipe or a device is written as a stream.
    File(&'a Path),
    /// A stream. After an error it may hold a part of the object.
    Writer(&'a mut (dyn Write + Send)),
}

impl<'a> Input<'a> {
    pub(crate) fn path(&self) -> Option<&'a Path> {
        match self {
            Self::File(path) => Some(path),
            Self::Reader(_) => None,
        }
    }
}

impl fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => f.debug_tuple("File").field(path).finish(),
            Self::Reader(_) => f.write_str("Reader(..)"),
        }
    }
}

impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => f.debug_tuple("File").field(path).finish(),
            Self::Writer(_) => f.write_str("Writer(..)"),
        }
    }
}

/// One pass over an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Task {
    /// Making shards.
    Encode,
    /// Getting the object back.
    Decode,
    /// Looking for damage, also ahead of a repair.
    Verify,
    /// Rebuilding shards.
    Repair,
}

/// How far a pass has come, in bytes of the object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The pass.
    pub task: Task,
    /// Bytes done.
    pub done: u64,
    /// Bytes in all, unless the input is a stream.
    pub total: Option<u64>,
}

/// How the work is done. No option changes the bytes of a shard.
#[derive(Clone)]
pub struct Options {
    threads: usize,
    pub(crate) salvage: bool,
    pub(crate) prefer: Prefer,
    pub(crate) mmap: bool,
    pub(crate) sync: bool,
    pub(crate) force: bool,
    pub(crate) scan: Option<bool>,
    pub(crate) name: Option<OsString>,
    progress: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
    on_lock_wait: Option<Arc<OnPath>>,
}

type OnPath = dyn Fn(&Path) + Send + Sync;

impl Default for Options {
    fn default() -> Self {
        Self {
            threads: 0,
            salvage: false,
            prefer: Prefer::Traffic,
            mmap: false,
            sync: true,
            force: false,
            scan: None,
            name: None,
            progress: None,
            on_lock_wait: None,
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("threads", &self.threads)
            .field("salvage", &self.salvage)
            .field("prefer", &self.prefer)
            .field("mmap", &self.mmap)
            .field("sync", &self.sync)
            .field("force", &self.force)
            .field("scan", &self.scan)
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

impl Options {
    /// All cores, no mapping, synced output, and no overwriting.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the most threads to use; 0 means one per core. Fewer run where their buffers together
    /// would pass 192 MiB, or half of that beside the tables of a very large code.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Sets whether verifying and repairing map pieces of 2 MiB or more, on 64-bit Linux 5.14 or
    /// later. Bytes that are written out always come from a copy.
    ///
    /// The first mapping installs a `SIGBUS` handler for the process. It turns a fault inside one
    /// of these mappings into a read error, and passes any other to the handler before it.
    #[must_use]
    pub fn mmap(mut self, mmap: bool) -> Self {
        self.mmap = mmap;
        self
    }

    /// Sets whether output is synced to disk before and after it is renamed into place.
    #[must_use]
    pub fn sync(mut self, sync: bool) -> Self {
        self.sync = sync;
        self
    }

    /// Sets whether files with other content, and shards of other objects, may be overwritten.
    #[must_use]
    pub fn force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }

    /// Sets whether a repair first reads every shard in search of damage, as it does by default
    /// with files. Without the scan it finds only the damage that it comes across.
    #[must_use]
    pub fn scan(mut self, scan: bool) -> Self {
        self.scan = Some(scan);
        self
    }

    /// Sets whether decoding goes on past bytes that are lost. It then writes zeros in their place
    /// and succeeds, and the caller must look at [`Findings::lost`](super::Findings::lost).
    #[must_use]
    pub fn salvage(mut self, salvage: bool) -> Self {
        self.salvage = salvage;
        self
    }

    /// Sets what a repair of files saves. Object stores always repair by reading, and so does a
    /// stripe with more than four lost pieces or with damage in just some blocks.
    #[must_use]
    pub fn prefer(mut self, prefer: Prefer) -> Self {
        self.prefer = prefer;
        self
    }

    /// Sets a function to call after each stripe, in order, from any of the worker threads.
    #[must_use]
    pub fn progress(mut self, progress: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.progress = Some(Arc::new(progress));
        self
    }

    /// Picks an object among those in folders by the name that its shards were given, such as
    /// `photo.tar` for `photo.tar.03.mscr`.
    #[must_use]
    pub fn name(mut self, name: impl Into<OsString>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Sets a function to call when a writer starts to wait for a folder that another program has
    /// locked.
    #[must_use]
    pub fn on_lock_wait(mut self, announce: impl Fn(&Path) + Send + Sync + 'static) -> Self {
        self.on_lock_wait = Some(Arc::new(announce));
        self
    }

    pub(crate) fn report_lock_wait(&self, folder: &Path) {
        self.on_lock_wait.iter().for_each(|announce| announce(folder));
    }

    pub(crate) fn report(&self, task: Task, done: u64, total: Option<u64>) {
        if let Some(progress) = &self.progress {
            progress(Progress { task, done, total });
        }
    }

    /// How many workers to run if each may hold `memory` bytes.
    pub(crate) fn workers(&self, code: &Code, memory: usize) -> usize {
        // A thread's stack and allocator arena count too.
        const THREAD: usize = 512 << 10;
        let threads = match self.threads {
            0 => std::thread::available_parallelism().map_or(1, usize::from),
            threads => threads,
        };
        let budget = if has_large_tables(code) { MEMORY_BUDGET / 2 } else { MEMORY_BUDGET };
        threads.min(budget / memory.saturating_add(THREAD)).max(1)
    }
}
