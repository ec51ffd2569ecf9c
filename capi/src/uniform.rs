//! Read plans in which every helper reads the same rows. `mscr_read_plan_uniform` states the rules.
//!
//! A store such as Ceph does not remember what it asked for: it plans again with the helpers that
//! answered, and takes their bytes for what the new plan names. Two different sets of rows could be
//! mistaken for each other, so a set of lost shards has only one, besides whole shards.

use std::ops::Range;

use mscr::{Code, Extent, ReadOptions, ReadPlan, Result};

use crate::read_plan::ReadPlan as Handle;

pub(crate) fn plan(
    code: &Code,
    shard_len: usize,
    want: &[usize],
    available: &[usize],
    spare: usize,
) -> Result<Handle> {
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
        self.with_spares(available, 0)
    }

    fn with_spares(self, available: &[usize], spares: usize) -> Result<ReadPlan> {
        let whole = |&index| Extent { index, range: 0..self.shard_len };
        let want: Vec<Extent> = self.want.iter().map(whole).collect();
        let options = ReadOptions::new().spares(spares);
        self.code.read_plan_with(self.shard_len, &want, available, &[], options)
    }

    fn read_whole(self, mut available: Vec<usize>) -> Result<Handle> {
        // From k shards, a plan has to read all. With one row it does so anyway, and needs the
        // choice if the caller's matrix is singular for some.
        if self.code.rows() > 1 {
            available.truncate(self.code.data_shards());
        }
        self.plan(&available).map(|plan| Handle::new(self.code, plan))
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
    spare: usize,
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
        (asked * len < data * shard_len).then_some(Self { ranges, quorum, asked, spare })
    }

    fn read(&self, request: Request<'_>, available: &[usize]) -> Option<Handle> {
        if available.len() < self.quorum {
            return None;
        }
        let needed = helpers_of(&request.plan(available).ok()?);
        let further = available.iter().filter(|index| !needed.contains(index));
        let mut helpers: Vec<usize> = needed.iter().chain(further).copied().collect();
        helpers.truncate(self.asked);
        helpers.sort_unstable();
        let scale = request.shard_len / request.code.shard_len(1);
        let ranges: Vec<Range<usize>> =
            self.ranges.iter().map(|range| range.start * scale..range.end * scale).collect();
        let is_among = |Extent { range, .. }: &Extent| {
            let holder = ranges.get(ranges.partition_point(|holder| holder.end < range.end));
            holder.is_some_and(|holder| holder.start <= range.start)
        };
        // The store will ask again with just these helpers, and must not be refused then.
        let within = |spares: usize| {
            request
                .with_spares(&helpers, spares)
                .ok()
                .filter(|plan| plan.reads().iter().all(is_among))
        };
        let spares = self.spare.min(helpers.len().saturating_sub(self.quorum));
        let plan = within(spares).or_else(|| within(0)).filter(|_| scale > 0)?;
        let of = |&index: &usize| ranges.iter().map(move |r| Extent { index, range: r.clone() });
        let uniform = Some(helpers.iter().flat_map(of).collect());
        Some(Handle { uniform, ..Handle::new(request.code, plan) })
    }
}
