//! Where objects come from and go to, and how the work is done.

use std::ffi::OsString;
use std::fmt;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::ObjectId;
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

/// How the work is done. No option but [`Options::raw_cell`] changes the bytes of a shard.
#[derive(Clone, Debug, Default)]
pub struct Options {
    threads: usize,
    pub(crate) salvage: bool,
    pub(crate) prefer: Prefer,
    pub(crate) mmap: bool,
    no_sync: bool,
    pub(crate) force: bool,
    pub(crate) scan: Option<bool>,
    pub(crate) name: Option<OsString>,
    pub(crate) id: Option<String>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) skip_dead_folders: bool,
    pub(crate) raw_cell: Option<u64>,
    pub(crate) raw_len: Option<u64>,
    progress: Option<Callback<dyn Fn(Progress) + Send + Sync>>,
    on_lock_wait: Option<Callback<OnPath>>,
}

type OnPath = dyn Fn(&Path) + Send + Sync;

struct Callback<F: ?Sized>(Arc<F>);

impl<F: ?Sized> Clone for Callback<F> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<F: ?Sized> fmt::Debug for Callback<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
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

    /// Sets whether verifying and repairing map pieces, on 64-bit Linux 5.14 or later. They map
    /// those that would take many short reads, and those of 2 MiB or more. Bytes that are written
    /// out always come from a copy.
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
        self.no_sync = !sync;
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
        self.progress = Some(Callback(Arc::new(progress)));
        self
    }

    /// Picks an object among those in folders by the name that its shards were given, such as
    /// `photo.tar` for `photo.tar.03.mscr`.
    #[must_use]
    pub fn name(mut self, name: impl Into<OsString>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Picks an object among those in folders by the start of its [`ObjectId`] in hexadecimal, as
    /// it takes to tell two versions of one name apart.
    #[must_use]
    pub fn id(mut self, start: &str) -> Self {
        self.id = Some(start.to_ascii_lowercase());
        self
    }

    /// Sets how long to wait for a folder to be listed, or a shard in it to be read or written,
    /// before it counts as failed. Each such call then costs a thread and a copy.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Sets whether an encode goes on past folders that fail, while it can write more than k and
    /// more than m shards. The caller must then look at [`ObjectInfo::ignored`], or at the damage
    /// of raw shards.
    ///
    /// [`ObjectInfo::ignored`]: super::ObjectInfo::ignored
    #[must_use]
    pub fn skip_dead_folders(mut self, skip: bool) -> Self {
        self.skip_dead_folders = skip;
        self
    }

    /// Says that the object is dealt round the [raw](super::raw) data shards in cells of this many
    /// bytes. Its last stripe need not be padded.
    #[must_use]
    pub fn raw_cell(mut self, bytes: u64) -> Self {
        self.raw_cell = Some(bytes);
        self
    }

    /// Gives the length of an object in raw cells, which tells a repair how long each shard is.
    #[must_use]
    pub fn raw_len(mut self, bytes: u64) -> Self {
        self.raw_len = Some(bytes);
        self
    }

    /// Sets a function to call when a writer starts to wait for a folder that another program has
    /// locked.
    #[must_use]
    pub fn on_lock_wait(mut self, announce: impl Fn(&Path) + Send + Sync + 'static) -> Self {
        self.on_lock_wait = Some(Callback(Arc::new(announce)));
        self
    }

    pub(crate) fn syncs(&self) -> bool {
        !self.no_sync
    }

    pub(crate) fn picks(&self, id: ObjectId) -> bool {
        self.id.as_ref().is_none_or(|start| id.to_string().starts_with(start))
    }

    pub(crate) fn report_lock_wait(&self, folder: &Path) {
        self.on_lock_wait.iter().for_each(|announce| announce.0(folder));
    }

    pub(crate) fn report(&self, task: Task, done: u64, total: Option<u64>) {
        if let Some(progress) = &self.progress {
            progress.0(Progress { task, done, total });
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
        // Large tables take their share of the memory.
        let factors = code.rows().saturating_mul(code.data_shards() * code.parity_shards());
        let budget = if factors > 1 << 16 { MEMORY_BUDGET / 2 } else { MEMORY_BUDGET };
        threads.min(budget / memory.saturating_add(THREAD)).max(1)
    }
}
