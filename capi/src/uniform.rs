//! Read plans in which every helper reads the same rows. `mscr_read_plan_uniform` states the rules.
//!
//! A store such as Ceph does not remember what it asked for: it plans again with the helpers that
//! answered, and takes their bytes for what the new plan names. Two different sets of rows could be
//! mistaken for each other, so a set of lost shards has only one, besides whole shards.

use std::ops::Range;

use mscr::{Code, Extent, ReadPlan, Result};

/// A read plan, and a list of reads that covers its own.
pub(crate) struct Padded {
    pub plan: ReadPlan,
    pub reads: Vec<Extent>,
    /// For each of the plan's reads, the one that holds it.
    holders: Vec<usize>,
}

impl Padded {
    pub(crate) fn exact(plan: ReadPlan) -> Self {
        let reads = plan.reads().to_vec();
        Self { holders: (0..reads.len()).collect(), reads, plan }
    }

    /// Reads `ranges` of all `helpers`, both ascending. `None` if the plan needs other bytes.
    fn covering(plan: ReadPlan, helpers: &[usize], ranges: &[Range<usize>]) -> Option<Self> {
        let of = |&index| ranges.iter().map(move |range| Extent { index, range: range.clone() });
        let reads: Vec<Extent> = helpers.iter().flat_map(of).collect();
        let holder = |&Extent { index, ref range }| {
            let at = reads.partition_point(|r| (r.index, r.range.end) < (index, range.end));
            reads.get(at).filter(|r| r.index == index && r.range.start <= range.start).map(|_| at)
        };
        let holders = plan.reads().iter().map(holder).collect::<Option<_>>()?;
        Some(Self { plan, reads, holders })
    }

    /// From a buffer for each of `reads`, one for each of the plan's.
    pub(crate) fn needed<'a>(&self, fetched: &[&'a [u8]]) -> impl Iterator<Item = &'a [u8]> {
        self.plan.reads().iter().zip(&self.holders).map(|(Extent { range, .. }, &at)| {
            &fetched[at][range.start - self.reads[at].range.start..][..range.len()]
        })
    }
}

pub(crate) fn plan(
    code: &Code,
    shard_len: usize,
    want: &[usize],
    available: &[usize],
    spare: usize,
) -> Result<Padded> {
    // This checks the length and all of `available`, of which only some may be used.
    code.read_plan(shard_len, &[], available, &[])?;
    let request = Request { code, shard_len, want };
    let mut available = available.to_vec();
    available.sort_unstable_by_key(|index| (!want.contains(index), *index));
    let is_lost = available.first().is_some_and(|first| !want.contains(first));
    let rows = is_lost.then(|| Rows::of(request, spare)).flatten();
    match rows.and_then(|rows| rows.read(request, &available)) {
        Some(plan) => Ok(plan),
        None => request.read_whole(available),
    }
}

#[derive(Clone, Copy)]
struct Request<'a> {
    code: &'a Code,
    shard_len: usize,
    want: &'a [usize],
}

impl Request<'_> {
    fn plan(self, available: &[usize]) -> Result<ReadPlan> {
        let whole = |&index| Extent { index, range: 0..self.shard_len };
        let want: Vec<Extent> = self.want.iter().map(whole).collect();
        self.code.read_plan(self.shard_len, &want, available, &[])
    }

    fn read_whole(self, mut available: Vec<usize>) -> Result<Padded> {
        // From k shards, a plan has to read all. With one row it does so anyway, and needs the
        // choice if the caller's matrix is singular for some.
        if self.code.rows() > 1 {
            available.truncate(self.code.data_shards());
        }
        self.plan(&available).map(Padded::exact)
    }
}

fn helpers_of(plan: &ReadPlan) -> Vec<usize> {
    let mut helpers: Vec<usize> = plan.reads().iter().map(|read| read.index).collect();
    helpers.dedup();
    helpers
}

/// The rows that rebuild some lost shards, and how many helpers read them.
struct Rows {
    /// Their bytes in the shortest shard.
    ranges: Vec<Range<usize>>,
    /// With fewer helpers than this, whole shards are read.
    quorum: usize,
    asked: usize,
}

impl Rows {
    /// Those of the plan that has all other shards available. `None` if they save nothing.
    fn of(request: Request<'_>, spare: usize) -> Option<Self> {
        let Request { code, want, .. } = request;
        let (data, shard_len) = (code.data_shards(), code.shard_len(1));
        let others: Vec<usize> = (0..code.total_shards()).filter(|i| !want.contains(i)).collect();
        let plan = Request { shard_len, ..request }.plan(&others).ok()?;

        let mut reads: Vec<Range<usize>> = plan.reads().iter().map(|r| r.range.clone()).collect();
        reads.sort_unstable_by_key(|range| range.start);
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for read in reads {
            match ranges.last_mut() {
                Some(last) if read.start <= last.end => last.end = last.end.max(read.end),
                _ => ranges.push(read),
            }
        }
        let quorum = helpers_of(&plan).len();
        // If fewer than k of so many answer, fewer than a quorum of all the others are left.
        let least = others.len() + data - quorum;
        let asked = quorum.saturating_add(spare).max(least).min(others.len());
        let len: usize = ranges.iter().map(Range::len).sum();
        (asked * len < data * shard_len).then_some(Self { ranges, quorum, asked })
    }

    fn read(&self, request: Request<'_>, available: &[usize]) -> Option<Padded> {
        if available.len() < self.quorum {
            return None;
        }
        let mut plan = request.plan(available).ok()?;
        let needed = helpers_of(&plan);
        let further = available.iter().filter(|index| !needed.contains(index));
        let mut helpers: Vec<usize> = needed.iter().chain(further).copied().collect();
        helpers.truncate(self.asked);
        helpers.sort_unstable();
        if helpers.len() < available.len() {
            // The store will ask again with these, and must not be refused then.
            plan = request.plan(&helpers).ok()?;
        }
        let scale = request.shard_len / request.code.shard_len(1);
        let ranges: Vec<Range<usize>> =
            self.ranges.iter().map(|range| range.start * scale..range.end * scale).collect();
        Padded::covering(plan, &helpers, &ranges).filter(|_| scale > 0)
    }
}
