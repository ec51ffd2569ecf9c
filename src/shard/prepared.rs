//! Codes and plans that outlive one object, so that the next finds their tables prepared.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Code, Extent, Kernel, Plan, Prefer, ReadPlan, Result};

/// The tables of a code grow with rows × k × m. Larger ones are not kept for the life of a process.
const MAX_COEFFICIENTS: usize = 1 << 16;

/// The few values that were used last.
pub(crate) struct Recent<K, V> {
    capacity: usize,
    /// The latest comes first.
    entries: Mutex<Vec<(K, V)>>,
}

impl<K: PartialEq, V: Clone> Recent<K, V> {
    pub const fn new(capacity: usize) -> Self {
        Self { capacity, entries: Mutex::new(Vec::new()) }
    }

    /// The value for `key`. `make` runs without the lock, and of two racers the first one's stays.
    pub fn get<E>(
        &self,
        key: K,
        make: impl FnOnce(&K) -> std::result::Result<V, E>,
    ) -> std::result::Result<V, E> {
        if let Some(value) = Self::touch(&mut self.lock(), &key) {
            return Ok(value);
        }
        let value = make(&key)?;
        let mut entries = self.lock();
        Ok(Self::touch(&mut entries, &key).unwrap_or_else(|| {
            entries.truncate(self.capacity - 1);
            entries.insert(0, (key, value.clone()));
            value
        }))
    }

    fn touch(entries: &mut [(K, V)], key: &K) -> Option<V> {
        let place = entries.iter().position(|(known, _)| known == key)?;
        entries[..=place].rotate_right(1);
        Some(entries[0].1.clone())
    }

    fn lock(&self) -> MutexGuard<'_, Vec<(K, V)>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Codes are equal on whichever kernel, but their tables are not.
#[derive(PartialEq)]
struct Tables(Code, Kernel);

pub(crate) fn has_large_tables(code: &Code) -> bool {
    code.rows().saturating_mul(code.data_shards() * code.parity_shards()) > MAX_COEFFICIENTS
}

impl Tables {
    fn of(code: &Code) -> Option<Self> {
        (!has_large_tables(code)).then(|| Self(code.clone(), code.kernel()))
    }
}

/// An equal code, which has been used before if there is one.
pub(super) fn code(code: Code) -> Code {
    // One shape has about ten default codes, by the length of the object.
    static CODES: Recent<Tables, Code> = Recent::new(16);
    let Some(key) = Tables::of(&code) else { return code };
    let Ok(code) = CODES.get(key, |_| Ok::<Code, std::convert::Infallible>(code));
    code
}

/// A dead disk takes the same shards from many objects.
#[derive(PartialEq)]
struct Case {
    tables: Tables,
    lost: Vec<usize>,
    available: Vec<usize>,
}

impl Case {
    fn of(code: &Code, lost: &[usize], available: &[usize]) -> Option<Self> {
        Some(Self { tables: Tables::of(code)?, lost: lost.into(), available: available.into() })
    }
}

/// [`Code::plan_preferring`].
pub(crate) fn plan(
    code: &Code,
    lost: &[usize],
    available: &[usize],
    prefer: Prefer,
) -> Result<Plan> {
    static PLANS: Recent<(Case, Prefer), Plan> = Recent::new(16);
    let make = || code.plan_preferring(lost, available, prefer);
    Case::of(code, lost, available).map_or_else(make, |case| PLANS.get((case, prefer), |_| make()))
}

/// [`Code::read_plan`] for whole `lost` shards of the shortest length, which can be widened.
pub(crate) fn read_plan(code: &Code, lost: &[usize], available: &[usize]) -> Result<ReadPlan> {
    static PLANS: Recent<Case, ReadPlan> = Recent::new(16);
    let make = || {
        let len = code.shard_len(1);
        let want: Vec<Extent> = lost.iter().map(|&index| Extent { index, range: 0..len }).collect();
        code.read_plan(len, &want, available, &[])
    };
    Case::of(code, lost, available).map_or_else(make, |case| PLANS.get(case, |_| make()))
}
