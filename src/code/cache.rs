//! The one cache of what has been prepared: routines, read plans and repair plans.
//!
//! It belongs to the process, so equal codes share it, and it is bounded in bytes. Each thread also
//! remembers the small entries that it has used, so that repeated short calls take no lock.

use std::any::{Any, TypeId};
use std::cell::Cell;
use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockWriteGuard};

use rustc_hash::{FxBuildHasher, FxHashMap, FxHasher};

use super::{Code, Definition};
use crate::error::Result;
use crate::kernel::{Kernel, Routine};

const DEFAULT_BUDGET: usize = 64 << 20;
const THREAD_ENTRIES: usize = 64;
/// A larger entry runs for so long that the lock does not matter.
const MAX_THREAD_ENTRY_BYTES: usize = 64 << 10;
/// Values grow on their first uses, so each addition weighs this many of the newest again.
const REWEIGHED: usize = 8;
/// A thread keeps its first so many trifles without waiting for them to come again.
const KEPT_TRIFLES: u32 = 256;
/// A full cache takes a cheap value if it was asked for within about this many misses.
const GHOSTS: usize = 2048;
const DEAR: &str = "what is dear is always prepared";

static CACHE: Cache = Cache::new(DEFAULT_BUDGET);

thread_local! {
    static REMEMBERED: [Slot; THREAD_ENTRIES] = const { [const { Slot::new() }; THREAD_ENTRIES] };
    static TRIFLES: Cell<u32> = const { Cell::new(0) };
}

/// Sets how many bytes of prepared work the process keeps. The default is 64 MiB.
///
/// All codes share this one cache. It holds the tables of each erasure pattern and the plans that
/// were made lately, and forgets those not used for the longest. With 0 it keeps nothing, and results
/// never depend on it. Apart from it, each [`Code`] holds its own encoder, and each thread up to
/// 4 MiB of small entries that it has used. This call drops the calling thread's.
pub fn set_cache_budget(bytes: usize) {
    CACHE.set_budget(bytes);
    let _ = REMEMBERED.try_with(|slots| slots.iter().for_each(|slot| drop(slot.entry.take())));
}

/// Something that is worth keeping.
pub(crate) trait Prepared: Any + Send + Sync {
    /// About the memory that it holds now. This must be quick, and must not use the cache.
    fn bytes(&self) -> usize;
}

/// What it costs to make a value again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Price {
    /// Less than to fetch it from memory that is in no cache of the processor.
    Trifle,
    /// So little that another is evicted for it only if it recurs.
    Cheap,
    Dear,
}

impl Prepared for Routine {
    fn bytes(&self) -> usize {
        self.bytes()
    }
}

impl<T: Prepared> Prepared for Arc<T> {
    fn bytes(&self) -> usize {
        T::bytes(self)
    }
}

impl Code {
    /// The value of type `T` that this or an equal code has made for `key`, or else `make`'s.
    /// Keys of different types never meet. `make` may use the cache for other keys.
    pub(crate) fn cached<T: Prepared + Clone>(
        &self,
        key: impl IntoIterator<Item = u64, IntoIter: Clone>,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        // The value may grow in the caller's hands, so no thread remembers it outside the budget.
        let key = Key::new(self, TypeId::of::<T>(), key.into_iter());
        let entry = CACHE.get(&key, Price::Dear, || Ok(Box::new(make()?)))?;
        Ok(entry.expect(DEAR).value_as::<T>().clone())
    }

    /// As `cached`, and lends the value to `work`, which writes to no memory that threads share.
    #[inline]
    pub(crate) fn with_cached<T: Prepared, R>(
        &self,
        key: impl IntoIterator<Item = u64, IntoIter: Clone>,
        make: impl FnOnce() -> Result<T>,
        work: impl FnOnce(&T) -> Result<R>,
    ) -> Result<R> {
        let work = |value: Option<&T>| work(value.expect(DEAR));
        self.with_cached_if(Price::Dear, key, make, work)
    }

    /// As `with_cached`, but `work` may get `None` if the value is better done without.
    #[inline]
    pub(super) fn with_cached_if<T: Prepared, R>(
        &self,
        price: Price,
        key: impl IntoIterator<Item = u64, IntoIter: Clone>,
        make: impl FnOnce() -> Result<T>,
        work: impl FnOnce(Option<&T>) -> Result<R>,
    ) -> Result<R> {
        let key = Key::new(self, TypeId::of::<T>(), key.into_iter());
        let slot = key.hash as usize % THREAD_ENTRIES;
        // A thread that is ending remembers nothing.
        let remembered = REMEMBERED.try_with(|slots| slots[slot].take(&key)).ok().flatten();
        let entry = match remembered {
            Some(entry) => entry,
            None if price == Price::Trifle && !is_worth_fetching(slot, key.hash) => {
                return work(None);
            }
            None => match CACHE.get(&key, price, || Ok(Box::new(make()?)))? {
                Some(entry) => entry,
                None => return work(None),
            },
        };
        let value = entry.value_as::<T>();
        let outcome = work(Some(value));
        if value.bytes() + entry.overhead() <= MAX_THREAD_ENTRY_BYTES {
            let _ = REMEMBERED.try_with(|slots| slots[slot].put(entry));
        }
        outcome
    }

    /// A hash that equal codes share.
    pub(super) fn fingerprint(&self) -> u64 {
        let mut hasher = FxHasher::default();
        let shape = [self.data_shards(), self.total_shards(), self.max_helpers(), self.rows()];
        (shape, self.family(), self.field(), self.matrix(), self.kernel.name()).hash(&mut hasher);
        self.parts().iter().for_each(|part| (part.lost(), part.helpers()).hash(&mut hasher));
        hasher.finish()
    }
}

/// An entry that a thread remembers. With the hash at hand, a miss need not touch it.
struct Slot {
    hash: Cell<u64>,
    entry: Cell<Option<Arc<Entry>>>,
    /// The hash of the last trifle that was done without.
    ghost: Cell<u64>,
}

/// Whether a trifle that this thread does not remember is one of its first, or has just come again.
fn is_worth_fetching(slot: usize, hash: u64) -> bool {
    TRIFLES.replace(TRIFLES.get().saturating_add(1)) < KEPT_TRIFLES
        || REMEMBERED.try_with(|slots| slots[slot].ghost.replace(hash) == hash) == Ok(true)
}

impl Slot {
    const fn new() -> Self {
        Self { hash: Cell::new(0), entry: Cell::new(None), ghost: Cell::new(0) }
    }

    #[inline]
    fn take(&self, key: &Key<'_, impl Iterator<Item = u64> + Clone>) -> Option<Arc<Entry>> {
        let entry = (self.hash.get() == key.hash).then(|| self.entry.take())??;
        entry.mark_used();
        key.names(&entry).then_some(entry)
    }

    #[inline]
    fn put(&self, entry: Arc<Entry>) {
        self.hash.set(entry.hash);
        self.entry.set(Some(entry));
    }
}

/// What is looked for.
struct Key<'a, W> {
    code: &'a Code,
    kind: TypeId,
    words: W,
    hash: u64,
}

impl<'a, W: Iterator<Item = u64> + Clone> Key<'a, W> {
    #[inline]
    fn new(code: &'a Code, kind: TypeId, words: W) -> Self {
        let mut hasher = FxHasher::default();
        (code.fingerprint, kind).hash(&mut hasher);
        words.clone().for_each(|word| hasher.write_u64(word));
        Self { code, kind, words, hash: hasher.finish() }
    }

    #[inline]
    fn names(&self, entry: &Entry) -> bool {
        let Code { definition, kernel, .. } = self.code;
        entry.hash == self.hash
            && entry.kind == self.kind
            && entry.words.iter().copied().eq(self.words.clone())
            && (Arc::ptr_eq(&entry.definition, definition) || entry.definition == *definition)
            && entry.kernel == *kernel
    }
}

struct Entry {
    hash: u64,
    definition: Arc<Definition>,
    kernel: Kernel,
    kind: TypeId,
    words: Box<[u64]>,
    /// Threads that miss together wait for one of them to prepare it.
    value: OnceLock<Result<Box<dyn Prepared>>>,
    /// Since it was made, or last up for eviction.
    is_used: AtomicBool,
}

impl Entry {
    #[inline]
    fn mark_used(&self) {
        if !self.is_used.load(Ordering::Relaxed) {
            self.is_used.store(true, Ordering::Relaxed);
        }
    }

    fn value(&self) -> Option<&dyn Prepared> {
        self.value.get()?.as_deref().ok()
    }

    #[inline]
    fn value_as<T: Prepared>(&self) -> &T {
        let value = self.value().and_then(|value| (value as &dyn Any).downcast_ref());
        value.expect("the entry is prepared, and its key has the type")
    }

    /// With its places in the table.
    fn overhead(&self) -> usize {
        2 * size_of::<Self>() + size_of_val(&*self.words)
    }

    fn bytes(&self) -> usize {
        self.overhead() + self.value().map_or(0, Prepared::bytes)
    }
}

struct Cache {
    table: RwLock<Table>,
    /// Part of the hash of values that were not taken.
    ghosts: [AtomicU32; GHOSTS],
}

struct Table {
    budget: usize,
    /// The sum of the queue's weights.
    bytes: usize,
    by_hash: FxHashMap<u64, Arc<Entry>>,
    /// The next to be evicted comes first, and goes to the back instead if it was used.
    queue: VecDeque<Weighed>,
    /// Walks round the queue, so that old entries are weighed again too.
    cursor: usize,
}

struct Weighed {
    entry: Arc<Entry>,
    bytes: usize,
}

impl Cache {
    const fn new(budget: usize) -> Self {
        let by_hash = FxHashMap::with_hasher(FxBuildHasher);
        let table = Table { budget, bytes: 0, by_hash, queue: VecDeque::new(), cursor: 0 };
        Self { table: RwLock::new(table), ghosts: [const { AtomicU32::new(0) }; GHOSTS] }
    }

    fn set_budget(&self, bytes: usize) {
        let mut table = self.write();
        table.budget = bytes;
        (0..table.queue.len()).for_each(|at| table.weigh(at));
        table.trim();
    }

    /// The entry for `key` with its value, unless the caller should do without. `make` runs without
    /// the lock, so that a new pattern does not stall the known ones.
    fn get(
        &self,
        key: &Key<'_, impl Iterator<Item = u64> + Clone>,
        price: Price,
        make: impl FnOnce() -> Result<Box<dyn Prepared>>,
    ) -> Result<Option<Arc<Entry>>> {
        let table = self.table.read().unwrap_or_else(PoisonError::into_inner);
        let (found, is_full) = (table.find(key), table.bytes >= table.budget - table.budget / 64);
        drop(table);
        let is_repeat = || {
            let (ghost, tag) = (&self.ghosts[key.hash as usize % GHOSTS], (key.hash >> 32) as u32);
            ghost.swap(tag, Ordering::Relaxed) == tag
        };
        if price != Price::Dear && found.is_none() && is_full && !is_repeat() {
            return Ok(None);
        }
        let (entry, mut is_new) = (found.unwrap_or_else(|| self.write().find_or_add(key)), false);
        let value = entry.value.get_or_init(|| {
            is_new = true;
            make()
        });
        if is_new {
            self.write().settle(&entry);
        } else {
            entry.mark_used();
        }
        value.as_ref().map_err(Clone::clone)?;
        Ok(Some(entry))
    }

    fn write(&self) -> RwLockWriteGuard<'_, Table> {
        self.table.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    fn find(&self, key: &Key<'_, impl Iterator<Item = u64> + Clone>) -> Option<Arc<Entry>> {
        self.by_hash.get(&key.hash).filter(|entry| key.names(entry)).cloned()
    }

    fn find_or_add(&mut self, key: &Key<'_, impl Iterator<Item = u64> + Clone>) -> Arc<Entry> {
        self.find(key).unwrap_or_else(|| {
            let entry = Arc::new(Entry {
                hash: key.hash,
                definition: Arc::clone(&key.code.definition),
                kernel: key.code.kernel,
                kind: key.kind,
                words: key.words.clone().collect(),
                value: OnceLock::new(),
                is_used: AtomicBool::new(false),
            });
            self.by_hash.insert(key.hash, Arc::clone(&entry));
            entry
        })
    }

    /// Queues an entry that has just been prepared, unless that failed or it can never fit.
    fn settle(&mut self, entry: &Arc<Entry>) {
        if entry.value().is_none() || entry.bytes() > self.budget {
            return self.forget(entry);
        }
        self.queue.push_back(Weighed { entry: Arc::clone(entry), bytes: 0 });
        let count = self.queue.len();
        self.cursor = (self.cursor + 1) % count;
        for at in (count.saturating_sub(REWEIGHED)..count).chain([self.cursor]) {
            self.weigh(at);
        }
        self.trim();
    }

    fn weigh(&mut self, at: usize) {
        let Weighed { entry, bytes } = &mut self.queue[at];
        self.bytes -= std::mem::replace(bytes, entry.bytes());
        self.bytes += *bytes;
    }

    fn trim(&mut self) {
        // Other threads may mark entries as fast as this one passes them.
        let mut reprieves = self.queue.len();
        while self.bytes > self.budget
            && let Some(next) = self.queue.pop_front()
        {
            let is_used = next.entry.is_used.swap(false, Ordering::Relaxed);
            if is_used && reprieves > 0 && next.bytes <= self.budget {
                reprieves -= 1;
                self.queue.push_back(next);
            } else {
                self.bytes -= next.bytes;
                self.forget(&next.entry);
            }
        }
    }

    fn forget(&mut self, entry: &Arc<Entry>) {
        if self.by_hash.get(&entry.hash).is_some_and(|kept| Arc::ptr_eq(kept, entry)) {
            self.by_hash.remove(&entry.hash);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use super::*;
    use crate::{Error, Family};

    const MIB: usize = 1 << 20;

    #[derive(Clone)]
    struct Weight(Arc<AtomicUsize>);

    impl Prepared for Weight {
        fn bytes(&self) -> usize {
            self.0.load(Ordering::Relaxed)
        }
    }

    fn weight(bytes: usize) -> Weight {
        Weight(Arc::new(bytes.into()))
    }

    /// Whether the value had to be prepared.
    fn misses(cache: &Cache, word: u64, value: &Weight) -> bool {
        let (code, mut missed) = (Code::new(3, 2).unwrap(), false);
        let key = Key::new(&code, TypeId::of::<Weight>(), [word].into_iter());
        let entry = cache.get(&key, Price::Dear, || {
            missed = true;
            Ok(Box::new(value.clone()))
        });
        assert!(entry.is_ok());
        missed
    }

    #[test]
    fn keeps_what_is_used_within_the_budget() {
        let (cache, value) = (Cache::new(10 * MIB + MIB / 2), weight(MIB));
        assert!((0..11).all(|word| misses(&cache, word, &value)));
        assert!(!misses(&cache, 5, &value));
        for word in 11..100 {
            assert!(misses(&cache, word, &value));
            assert!(!misses(&cache, 5, &value));
            assert_eq!(cache.write().by_hash.len(), 10);
        }
        assert!(misses(&cache, 6, &value));
        cache.set_budget(0);
        assert!(cache.write().by_hash.is_empty());
        assert!(misses(&cache, 5, &value) && misses(&cache, 5, &value));
    }

    #[test]
    fn a_full_cache_takes_a_cheap_value_when_it_recurs() {
        let (cache, code) = (Cache::new(4 * MIB + MIB / 32), Code::new(3, 2).unwrap());
        let is_kept = |word: u64| {
            let key = Key::new(&code, TypeId::of::<Weight>(), [word].into_iter());
            cache.get(&key, Price::Cheap, || Ok(Box::new(weight(MIB)))).unwrap().is_some()
        };
        assert!((0..4).all(is_kept));
        assert!(!(4..1001).any(is_kept));
        assert!(is_kept(1000) && is_kept(1000));
    }

    #[test]
    fn a_value_over_the_budget_evicts_nothing() {
        let cache = Cache::new(MIB);
        assert!(misses(&cache, 0, &weight(1)) && misses(&cache, 1, &weight(2 * MIB)));
        assert!(!misses(&cache, 0, &weight(1)));
    }

    #[test]
    fn no_thread_holds_a_value_that_was_given_out() {
        let (code, value) = (Code::new(8, 2).unwrap(), weight(1));
        code.cached([0], || Ok(value.clone())).unwrap();
        assert!(REMEMBERED.with(|slots| slots.iter().all(|slot| slot.entry.take().is_none())));
    }

    #[test]
    fn counts_what_a_value_grows_to() {
        let (cache, value) = (Cache::new(MIB), weight(1));
        assert!(misses(&cache, 0, &value));
        value.0.store(2 * MIB, Ordering::Relaxed);
        assert!(misses(&cache, 1, &weight(1)));
        assert!(!misses(&cache, 1, &weight(1)));
        assert!(misses(&cache, 0, &value));
    }

    #[test]
    fn equal_codes_share_and_others_do_not() {
        let bytes = |code: Code, bytes| code.cached([7], || Ok(weight(bytes))).unwrap().bytes();
        let build = |family| Code::builder(5, 2).family(family).build().unwrap();
        assert_eq!(bytes(build(Family::Coupled), 1), 1);
        assert_eq!(bytes(build(Family::Paired), 2), 2);
        assert_eq!(bytes(build(Family::Coupled), 3), 1);
    }

    #[test]
    fn a_failure_is_not_kept() {
        let code = Code::new(6, 2).unwrap();
        assert!(code.cached::<Weight>([1], || Err(Error::OutOfMemory { bytes: 1 })).is_err());
        assert_eq!(code.cached([1], || Ok(weight(4))).unwrap().bytes(), 4);
    }

    #[test]
    fn threads_that_miss_together_prepare_once() {
        let (code, count) = (Code::new(7, 2).unwrap(), AtomicUsize::new(0));
        let make = || {
            count.fetch_add(1, Ordering::Relaxed);
            std::thread::sleep(std::time::Duration::from_millis(20));
            Ok(weight(1))
        };
        let call = || drop(code.cached([0], make).unwrap());
        std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(call))));
        assert_eq!(count.into_inner(), 1);
    }
}
