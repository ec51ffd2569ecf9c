//! The routines that a code has prepared.
//!
//! A code keeps them behind a lock. Each thread also remembers the small ones that it has run, so
//! that short calls write to no memory that other threads use.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::error::Result;
use crate::kernel::Routine;

/// Besides these, a code keeps room to accumulate and to update each data shard.
const MAX_PATTERNS: usize = 64;
const MAX_BYTES: usize = 64 << 20;
/// What a thread remembers may outlive the codes that it came from.
const MAX_THREAD_BYTES: usize = 4 << 20;
/// A larger routine runs for so long that the lock does not matter.
const MAX_SMALL_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Job {
    Reconstruct,
    Accumulate { index: usize },
    Update { index: usize },
}

/// A job, and the shards that it has and wants, a bit for each.
#[derive(Clone, Copy, Hash)]
pub(super) struct Key<'a> {
    pub job: Job,
    pub have: &'a [u64],
    pub want: &'a [u64],
}

impl From<Job> for Key<'_> {
    fn from(job: Job) -> Self {
        Self { job, have: &[], want: &[] }
    }
}

struct Entry {
    /// The number of its cache.
    owner: u64,
    job: Job,
    /// `have`, then `want`.
    shards: Box<[u64]>,
    /// Threads that meet a pattern together wait for one of them to prepare it.
    routine: OnceLock<Result<Routine>>,
}

impl Entry {
    fn is(&self, owner: u64, key: Key<'_>) -> bool {
        self.owner == owner
            && self.job == key.job
            && self.shards.iter().eq(key.have.iter().chain(key.want))
    }

    fn prepared(&self) -> Option<&Routine> {
        self.routine.get()?.as_ref().ok()
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.shards) + self.prepared().map_or(0, Routine::bytes)
    }
}

/// A thread's entries, by the hash of their owner and key.
#[derive(Default)]
struct Local {
    entries: FxHashMap<u64, Arc<Entry>>,
    bytes: usize,
}

thread_local! {
    static LOCAL: RefCell<Local> = RefCell::default();
}

impl Local {
    fn remember(&mut self, hash: u64, entry: &Arc<Entry>) {
        if self.bytes + entry.bytes() > MAX_THREAD_BYTES {
            self.entries.clear();
            self.bytes = 0;
        }
        self.bytes += entry.bytes();
        self.entries.insert(hash, Arc::clone(entry));
    }
}

pub(super) struct Cache {
    pub encode: OnceLock<Routine>,
    pub verify: OnceLock<Routine>,
    /// No other cache of the process ever has it.
    number: u64,
    capacity: usize,
    /// The most recently used comes last.
    shared: Mutex<VecDeque<Arc<Entry>>>,
}

impl Cache {
    pub fn new(data_shards: usize) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self {
            encode: OnceLock::new(),
            verify: OnceLock::new(),
            number: NEXT.fetch_add(1, Ordering::Relaxed),
            capacity: MAX_PATTERNS + 2 * data_shards,
            shared: Mutex::default(),
        }
    }

    /// Gives `run` the routine for `key`, which `prepare` makes if it is not kept.
    pub fn run(
        &self,
        key: Key<'_>,
        prepare: impl FnOnce() -> Result<Routine>,
        mut run: impl FnMut(&Routine) -> Result<bool>,
    ) -> Result<bool> {
        let hash = FxBuildHasher.hash_one((self.number, key));
        // A thread that is ending has no entries of its own.
        let outcome = LOCAL.try_with(|local| {
            let local = local.borrow();
            let entry = local.entries.get(&hash).filter(|entry| entry.is(self.number, key));
            entry.and_then(|entry| entry.prepared()).map(&mut run)
        });
        if let Ok(Some(outcome)) = outcome {
            return outcome;
        }
        // Prepared without the lock, so that a new pattern does not stall the known ones.
        let (entry, mut is_new) = (self.entry(key), false);
        let routine = entry.routine.get_or_init(|| {
            is_new = true;
            prepare()
        });
        if is_new {
            self.trim();
        }
        let routine = routine.as_ref().map_err(Clone::clone)?;
        if entry.bytes() <= MAX_SMALL_BYTES {
            let _ = LOCAL.try_with(|local| local.borrow_mut().remember(hash, &entry));
        }
        run(routine)
    }

    /// Finds or adds the entry, and makes it the most recently used.
    fn entry(&self, key: Key<'_>) -> Arc<Entry> {
        let mut entries = self.lock();
        let at = entries.iter().rposition(|entry| entry.is(self.number, key));
        let entry = at.and_then(|at| entries.remove(at)).unwrap_or_else(|| {
            let (shards, routine) = ([key.have, key.want].concat().into(), OnceLock::new());
            Arc::new(Entry { owner: self.number, job: key.job, shards, routine })
        });
        entries.push_back(Arc::clone(&entry));
        entry
    }

    fn trim(&self) {
        let (mut entries, mut bytes) = (self.lock(), 0);
        let fits = |entry: &&Arc<Entry>| {
            bytes += entry.bytes();
            bytes <= MAX_BYTES
        };
        let excess =
            entries.len() - entries.iter().rev().take(self.capacity).take_while(fits).count();
        entries.drain(..excess);
    }

    fn lock(&self) -> MutexGuard<'_, VecDeque<Arc<Entry>>> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Field, Kernel};

    /// Whether the routine had to be prepared.
    fn misses(cache: &Cache, index: usize) -> bool {
        let mut missed = false;
        let prepare = || {
            missed = true;
            Ok(Routine::new(Kernel::available()[0], Field::Gf8, 1, |_| ()))
        };
        cache.run(Job::Update { index }.into(), prepare, |_| Ok(true)).unwrap();
        missed
    }

    #[test]
    fn forgets_the_least_recently_used() {
        let cache = Cache::new(100);
        let missed = |index| {
            LOCAL.take();
            misses(&cache, index)
        };
        assert!((0..264).all(missed));
        assert!(!missed(0));
        assert!(missed(264));
        assert!(!missed(0));
        assert!(missed(1));
        assert_eq!(cache.lock().len(), 264);
    }

    #[test]
    fn a_repeated_call_needs_nothing_behind_the_lock() {
        let (cache, other) = (Cache::new(1), Cache::new(1));
        assert!(misses(&cache, 0));
        cache.lock().clear();
        assert!(!misses(&cache, 0));
        assert!(misses(&other, 0));
    }

    #[test]
    fn threads_that_miss_together_prepare_once() {
        let (cache, count) = (Cache::new(1), AtomicU64::new(0));
        let prepare = || {
            count.fetch_add(1, Ordering::Relaxed);
            std::thread::sleep(std::time::Duration::from_millis(20));
            Ok(Routine::new(Kernel::available()[0], Field::Gf8, 1, |_| ()))
        };
        let call = || cache.run(Job::Reconstruct.into(), prepare, |_| Ok(true)).unwrap();
        std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(call))));
        assert_eq!(count.into_inner(), 1);
    }

    #[test]
    fn a_thread_remembers_a_bounded_amount() {
        assert!((0..MAX_THREAD_BYTES / size_of::<Entry>() + 1).all(|_| misses(&Cache::new(1), 0)));
        assert!(LOCAL.take().entries.len() * size_of::<Entry>() <= MAX_THREAD_BYTES);
    }
}
