//! The routines that a code has prepared.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::NodeSet;
use crate::error::Result;
use crate::kernel::Routine;

const MAX_ENTRIES: usize = 64;
const MAX_BYTES: usize = 64 << 20;

#[derive(Clone, PartialEq, Eq)]
#[expect(clippy::large_enum_variant, reason = "a box would allocate in every call")]
pub(super) enum Key {
    Reconstruct { have: NodeSet, want: NodeSet },
    Accumulate { index: usize },
    Update { index: usize },
}

struct Entry {
    key: Box<Key>,
    routine: Arc<Routine>,
}

#[derive(Default)]
pub(super) struct Cache {
    pub encode: OnceLock<Routine>,
    pub verify: OnceLock<Routine>,
    /// The most recently used comes last.
    recent: Mutex<Vec<Entry>>,
}

impl Cache {
    pub fn get(
        &self,
        key: &Key,
        prepare: impl FnOnce() -> Result<Routine>,
    ) -> Result<Arc<Routine>> {
        {
            let mut recent = self.lock();
            if let Some(at) = recent.iter().rposition(|entry| *entry.key == *key) {
                let routine = Arc::clone(&recent[at].routine);
                recent[at..].rotate_left(1);
                return Ok(routine);
            }
        }
        // Prepared without the lock, so that a new pattern does not stall the known ones.
        let routine = Arc::new(prepare()?);
        let mut recent = self.lock();
        recent.push(Entry { key: Box::new(key.clone()), routine: Arc::clone(&routine) });
        while recent.len() > MAX_ENTRIES
            || recent.iter().map(|entry| entry.routine.bytes()).sum::<usize>() > MAX_BYTES
        {
            recent.remove(0);
        }
        Ok(routine)
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.recent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Field, Kernel};

    #[test]
    fn forgets_the_least_recently_used() {
        let cache = Cache::default();
        let missed = |index| {
            let mut missed = false;
            cache
                .get(&Key::Update { index }, || {
                    missed = true;
                    Ok(Routine::new(Kernel::available()[0], Field::Gf8, 1, |_| ()))
                })
                .unwrap();
            missed
        };
        assert!((0..MAX_ENTRIES).all(missed));
        assert!(!missed(0));
        assert!(missed(MAX_ENTRIES));
        assert!(!missed(0));
        assert!(missed(1));
        assert_eq!(cache.lock().len(), MAX_ENTRIES);
    }
}
