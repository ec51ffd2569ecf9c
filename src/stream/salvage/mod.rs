//! What is tried when the plain path would lose data. It asks two questions of the hurt files.
//!
//! - *Where are the bytes?* A [survey](survey) of the file gives one piecewise map of offsets.
//! - *Are unchecked bytes right?* The [judge](judge) has the parity and the entries decide that block
//!   by block, and an [audit](audit) of the whole object lets the digests in the header decide it.
//!
//! The answers depend on the files alone, and not on what was asked before. So every operation
//! finds the same bytes lost, and a repair that writes down all that was found leaves no more to find.

mod audit;
mod disk;
mod evidence;
mod judge;
mod parity;
mod survey;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use audit::Audit;
use disk::Disk;
use judge::Judge;
use survey::Survey;

use crate::read::Runs;
use crate::stream::Result;
use crate::stream::pipeline::lock;
use crate::stream::shards::{Fetcher, Recovery, ShardSet};

/// What has been found out about the files of one set, which must not change meanwhile.
pub(crate) struct Salvage {
    /// By shard index and then as in the set.
    surveys: Vec<Vec<OnceLock<Survey>>>,
    audit: Mutex<Option<Arc<Audit>>>,
    /// Not yet handed to a fetcher.
    read_bytes: AtomicU64,
}

impl Salvage {
    pub fn new(set: &ShardSet) -> Self {
        let blank = |index: usize| set.copies(index).iter().map(|_| OnceLock::new()).collect();
        let surveys = (0..set.object.code().total_shards()).map(blank).collect();
        Self { surveys, audit: Mutex::default(), read_bytes: AtomicU64::new(0) }
    }

    /// As [`Fetcher::recover`], and leaves a hole only where there is no other way.
    pub fn recover(
        &self,
        fetcher: &mut Fetcher<'_>,
        wanted: &[Runs],
        needs_cross_check: bool,
    ) -> Result<Recovery> {
        let mut recovery = fetcher.recover(wanted, needs_cross_check)?;
        if Runs::total(&recovery.holes) == 0 {
            return Ok(recovery);
        }
        let mut judge = Judge::hear(self, fetcher, wanted)?;
        if judge.is_in_doubt() {
            judge.appeal(&self.audit(judge.fetcher.set)?.proven)?;
        }
        fetcher.read_bytes += self.read_bytes.swap(0, Ordering::Relaxed);
        if fetcher.has_enough() {
            return fetcher.recover(wanted, needs_cross_check);
        }
        recovery.holes = fetcher.lacking(wanted);
        Ok(recovery)
    }

    /// How many stripes any file holds a part of. The files, not a header's word, bound the work.
    pub fn reach(&self, set: &ShardSet) -> u64 {
        let (object, stripes) = (&set.object, set.object.layout.stripes());
        if stripes == 0 || set.all_copies().any(|copy| copy.reach(object, 0) == stripes) {
            return stripes;
        }
        let copies = set.present().flat_map(|i| (0..set.copies(i).len()).map(move |nth| (i, nth)));
        copies.map(|(index, nth)| self.disk(set, index, nth).reach()).max().unwrap_or(0)
    }

    /// The `nth` copy of a shard, which is surveyed on its first use.
    fn disk<'a>(&'a self, set: &'a ShardSet, index: usize, nth: usize) -> Disk<'a> {
        let (copy, object, read_bytes) = (&set.copies(index)[nth], &set.object, &self.read_bytes);
        let survey = self.surveys[index][nth].get_or_init(|| Survey::new(copy, object, read_bytes));
        Disk { copy, object, survey, read_bytes }
    }

    fn audit(&self, set: &ShardSet) -> Result<Arc<Audit>> {
        let mut audit = lock(&self.audit);
        match &*audit {
            Some(audit) => Ok(Arc::clone(audit)),
            None => Ok(Arc::clone(audit.insert(Arc::new(Audit::new(self, set)?)))),
        }
    }
}
