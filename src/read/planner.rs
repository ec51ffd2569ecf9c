//! From a request to a read plan: cuts it into bands, and picks the way that costs the store least.

use std::sync::Arc;

use super::band::Band;
use super::choice::Pattern;
use super::extent::{Extent, by_shard, listed};
use super::options::ReadOptions;
use super::plan::{Inner, ReadPlan, Transfer};
use super::runs::Runs;
use super::slabs::Unions;
use super::spares::with_spares;
use super::stage::Stage;
use super::sweep::{Directory, Edges, Sweep, Tally};
use super::task::{Answer, Approach, Task, Way};
#[cfg(feature = "stream")]
use crate::code::Prepared;
use crate::code::{Code, NodeSet};
use crate::error::{Error, Result};

/// A plan holds the tables of this many bands. Those of others stay within the cache's budget.
const MAX_KEPT_STAGES: usize = 64;
/// The most rows that are priced in the search for cheaper slabs, and the most slabs then solved.
const MAX_PRICED_ROWS: usize = 1 << 18;
const MAX_TRIED_UNIONS: usize = 8;

/// A plan for all that can be had of what is wanted, and the rest.
#[cfg(feature = "stream")]
#[derive(Clone)]
pub(crate) struct Salvage {
    pub plan: ReadPlan,
    pub holes: Vec<Extent>,
}

#[cfg(feature = "stream")]
impl Prepared for Salvage {
    fn bytes(&self) -> usize {
        self.plan.bytes() + size_of_val(&self.holes[..])
    }
}

impl Code {
    /// Plans the fewest reads that it can find to give the `want`ed bytes of a stripe with shards of
    /// `shard_len` bytes. It reads only from the `available` shards, and none of their `bad` bytes.
    ///
    /// Wanted bytes may be lost or not. It never reads more than `data_shards` shards' worth, nor
    /// more for part of a lost shard than for all of it. Nor does it read more for fewer lost shards,
    /// if at most four absent ones are not wanted. Beyond that, and between two partial requests, the
    /// smaller may on occasion read a few percent more. In GF(2^16), ranges are widened to whole
    /// symbols.
    ///
    /// Plans are [cached](crate::set_cache_budget), so asking again in every call is cheap.
    ///
    /// # Errors
    ///
    /// [`Error::Unrecoverable`] if some wanted bytes cannot be had. Others if the code has no shards
    /// of that length, an index is out of range, one is repeated in `available`, or a range does not
    /// lie in a shard.
    pub fn read_plan(
        &self,
        shard_len: usize,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
    ) -> Result<ReadPlan> {
        self.read_plan_with(shard_len, want, available, bad, ReadOptions::new())
    }

    /// As [`read_plan`](Self::read_plan), for a store that reads whole blocks, pays for each
    /// request, or wants spare reads.
    ///
    /// # Errors
    ///
    /// As for `read_plan`, or if the unit is not whole symbols.
    pub fn read_plan_with(
        &self,
        shard_len: usize,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
        options: ReadOptions,
    ) -> Result<ReadPlan> {
        Request { shard_len, want, available, bad, options, in_place: false }.plan(self)
    }

    /// As `read_plan`, but copies nothing: wanted bytes that are read are among the plan's reads alone.
    #[cfg(feature = "stream")]
    pub(crate) fn read_plan_in_place(
        &self,
        shard_len: usize,
        want: &[Extent],
        available: &[usize],
    ) -> Result<ReadPlan> {
        let options = ReadOptions::new();
        Request { shard_len, want, available, bad: &[], options, in_place: true }.plan(self)
    }

    /// As `read_plan_in_place`, but leaves out what cannot be had. The extents must be whole symbols.
    #[cfg(feature = "stream")]
    pub(crate) fn salvage_plan_with(
        &self,
        shard_len: usize,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
        options: ReadOptions,
    ) -> Result<Salvage> {
        let request = Request { shard_len, want, available, bad, options, in_place: true };
        self.cached(request.words(), || {
            let (mut rest, fewest) = (want.to_vec(), Approach::new(Way::Fewest));
            loop {
                let job = Request { want: &rest, ..request }.job(self)?;
                let draft = job.draft(&fewest)?;
                if draft.holes.iter().all(Runs::is_empty) {
                    let all = by_shard(self.total_shards(), want);
                    let holes = listed(&Runs::pairwise(&all, &job.wanted, Runs::minus));
                    let plan = job.plan(job.cheapest(draft)?, request.words().collect(), true);
                    return Ok(Salvage { plan, holes });
                }
                rest = listed(&Runs::pairwise(&job.wanted, &draft.holes, Runs::minus));
            }
        })
    }
}

/// The caller's arguments.
#[derive(Clone, Copy)]
struct Request<'a> {
    shard_len: usize,
    want: &'a [Extent],
    available: &'a [usize],
    bad: &'a [Extent],
    options: ReadOptions,
    in_place: bool,
}

impl<'a> Request<'a> {
    /// Its key in the cache. None is the start of another.
    fn words(self) -> impl Iterator<Item = u64> + Clone {
        let Self { shard_len, want, available, bad, options, in_place } = self;
        let ReadOptions { unit, request_cost, spares } = options;
        let head = [shard_len, unit, request_cost, spares, want.len(), bad.len(), available.len()];
        let extents = want.iter().chain(bad).flat_map(|e| [e.index, e.range.start, e.range.end]);
        let numbers = head.into_iter().chain(available.iter().copied()).chain(extents);
        numbers.chain([usize::from(in_place)]).map(|number| number as u64)
    }

    fn plan(self, code: &'a Code) -> Result<ReadPlan> {
        code.cached(self.words(), || {
            let job = self.job(code)?;
            let draft = job.draft(&Approach::new(Way::Fewest))?;
            job.refuse(&draft.holes)?;
            Ok(job.plan(job.cheapest(draft)?, self.words().collect(), self.in_place))
        })
    }

    fn job(self, code: &'a Code) -> Result<Job<'a>> {
        let (shard_len, shards) = (self.shard_len, code.total_shards());
        code.row_len(shard_len)?;
        let options = self.options.checked(code)?;
        let present = NodeSet::checked(self.available.iter().copied(), shards, &NodeSet::EMPTY)?;
        let bad = self.bad.iter().map(|extent| extent.in_units(code, shard_len, options.unit));
        let absent = (0..shards).filter(|&index| !present.contains(index));
        let absent = absent.map(|index| Ok(Extent { index, range: 0..shard_len }));
        let missing: Vec<Extent> = bad.chain(absent).collect::<Result<_>>()?;
        Job::new(code, shard_len, self.want, by_shard(shards, &missing), options)
    }
}

/// A request that has been checked and cut into bands.
pub(super) struct Job<'a> {
    code: &'a Code,
    shard_len: usize,
    row_len: usize,
    options: ReadOptions,
    want: &'a [Extent],
    /// The wanted extents in whole symbols and merged, if that changes their bytes.
    staged: Option<Vec<Extent>>,
    /// The bytes of each shard.
    wanted: Vec<Runs>,
    missing: Vec<Runs>,
    bands: Vec<Band>,
}

/// What comes of solving all bands in one way. The lists have the bytes of each shard.
pub(super) struct Draft {
    /// With the rows that each makes.
    stages: Vec<(Stage, Edges)>,
    pub holes: Vec<Runs>,
    made: Vec<Runs>,
    needed: Vec<Runs>,
    used: Vec<Runs>,
    reads: Vec<Runs>,
    price: u128,
    spares: usize,
    rows: Runs,
    compares: bool,
}

impl<'a> Job<'a> {
    pub fn new(
        code: &'a Code,
        shard_len: usize,
        want: &'a [Extent],
        missing: Vec<Runs>,
        options: ReadOptions,
    ) -> Result<Self> {
        let (row_len, symbol) = (code.row_len(shard_len)?, code.field().symbol_len());
        let widened = want.iter().map(|extent| extent.in_units(code, shard_len, symbol));
        let widened: Vec<Extent> = widened.collect::<Result<_>>()?;
        let wanted = by_shard(code.total_shards(), &widened);
        let asked: u128 = want.iter().map(|extent| extent.range.len() as u128).sum();
        let is_exact = widened == want && asked == total(&wanted);
        let staged = (!is_exact).then(|| listed(&wanted));
        let results = staged.as_deref().unwrap_or(want);
        let bands = Band::all(row_len, results.iter().chain(&listed(&missing)));
        Ok(Self { code, shard_len, row_len, options, want, staged, wanted, missing, bands })
    }

    pub fn draft(&self, approach: &Arc<Approach>) -> Result<Draft> {
        let (code, shards) = (self.code, self.code.total_shards());
        let mut sweeps = [&self.wanted, &self.missing].map(|bytes| Sweep::new(self.row_len, bytes));
        let mut tallies: [Tally; 4] = std::array::from_fn(|_| Tally::new(self.row_len, shards));
        let (mut stages, mut rows) = (Vec::new(), Runs::default());
        let (mut spares, mut compares) = (self.options.spares, true);
        for band in &self.bands {
            let column = band.columns.start;
            let mut count = |rows: [&[Runs]; 4]| {
                tallies.iter_mut().zip(rows).for_each(|(tally, rows)| tally.set(column, rows));
            };
            sweeps.iter_mut().for_each(|sweep| sweep.advance(column));
            if sweeps[0].rows.is_empty() {
                count([&[]; 4]);
                continue;
            }
            let [wanted, missing] = sweeps.each_ref().map(|sweep| sweep.rows.clone());
            let mut task = Task { wanted, missing, approach: Arc::clone(approach) };
            let (mut answer, mut cover) = (task.answer(code)?, None);
            if let (Answer::Solved(solution), 1..) = (&answer, self.options.spares) {
                let cover = cover.insert(task.cover(code, solution, self.options.spares)?);
                (spares, rows) = (spares.min(cover.spares), rows.union(&cover.rows));
                if let Some(decode) = &cover.decode {
                    task.approach = Arc::clone(decode);
                    answer = task.answer(code)?;
                }
            }
            let solution = match answer {
                Answer::Solved(solution) => solution,
                Answer::Holes(holes) => {
                    count([&holes, &[], &[], &[]]);
                    continue;
                }
            };
            let covered = cover.as_ref().map_or(&[][..], |cover| &cover.reads);
            count([&[], &solution.makes, &solution.reads, covered]);
            compares &= solution.compares;
            let makes = Edges::of(&solution.makes);
            if solution.compares || !makes.is_empty() {
                let kept = (stages.len() < MAX_KEPT_STAGES).then_some(solution);
                stages.push((Stage::new(band.clone(), task, kept), makes));
            }
        }
        let [holes, made, taken, covered] = tallies.map(Tally::finish);
        let copied = Runs::pairwise(&self.wanted, &made, Runs::minus);
        let needed = Runs::pairwise(&taken, &copied, Runs::union);
        let used = Runs::pairwise(&needed, &covered, Runs::union);
        let fit = |(used, missing): (&Runs, &Runs)| {
            self.options.fit(self.shard_len, used.ranges(), missing)
        };
        let reads: Vec<Runs> = used.iter().zip(&self.missing).map(fit).collect();
        let price = reads.iter().map(|reads| self.options.price(reads)).sum();
        Ok(Draft { stages, holes, made, needed, used, reads, price, spares, rows, compares })
    }

    /// Fails if there are `holes`, and names the first wanted bytes among them.
    pub fn refuse(&self, holes: &[Runs]) -> Result<()> {
        let hole = |&Extent { index, ref range }: &Extent| {
            holes[index]
                .within(range.clone())
                .next()
                .map(|range| Error::Unrecoverable { index, range })
        };
        self.want.iter().find_map(hole).map_or(Ok(()), Err)
    }

    /// `best` reads the fewest bytes, but units and requests may make other ways cheaper.
    fn cheapest(&self, mut best: Draft) -> Result<Draft> {
        if best.price == total(&best.used) {
            return Ok(best);
        }
        let consider = |best: &mut Draft, way: Way| -> Result<()> {
            let draft = self.draft(&Approach::new(way))?;
            let is_better = (best.spares, draft.price) < (draft.spares, best.price);
            if is_better && draft.holes.iter().all(Runs::is_empty) {
                *best = draft;
            }
            Ok(())
        };
        // Only whether a shard has any wanted or missing part matters here.
        let all = Pattern { wanted: self.wanted.clone(), missing: self.missing.clone() };
        if let Some(shards) = with_spares(self.code, &all, self.options.spares) {
            consider(&mut best, Way::Decode(shards))?;
        }
        for (least, way) in self.wider_slabs() {
            if least < best.price {
                consider(&mut best, way)?;
            }
        }
        Ok(best)
    }

    /// The likeliest unions of slabs, each with about the least that it can cost.
    fn wider_slabs(&self) -> Vec<(u128, Way)> {
        let is_lost = |&node: &usize| {
            !self.wanted[node].is_empty() && self.missing[node].len() == self.shard_len
        };
        let lost: Vec<usize> = (0..self.code.total_shards()).filter(is_lost).collect();
        let Some(unions) = Unions::new(self.code.definition(), &lost) else { return Vec::new() };
        let width = self.wanted[lost[0]].len().min(self.row_len);
        let unions = unions.compact().into_iter().take(MAX_PRICED_ROWS / self.code.rows());
        let priced = unions.map(|union| {
            let starts =
                union.rows(self.code.definition()).into_iter().map(|row| row * self.row_len);
            let ranges = starts.map(|start| start..start + width);
            let each =
                self.options.price(&self.options.fit(self.shard_len, ranges, &Runs::default()));
            (each * self.code.data_shards() as u128, Way::Slabs { lost: lost.clone(), union })
        });
        let mut priced: Vec<(u128, Way)> = priced.collect();
        priced.sort_by_key(|&(least, _)| least);
        priced.truncate(MAX_TRIED_UNIONS);
        priced
    }

    /// A plan that works `in_place` gives only the bytes that it makes.
    pub fn plan(&self, draft: Draft, key: Vec<u64>, in_place: bool) -> ReadPlan {
        let Draft { stages, made, needed, used, reads, spares, rows, compares, .. } = draft;
        let wanted = if in_place { listed(&made) } else { self.want.to_vec() };
        let staged = self.staged.clone().filter(|_| !in_place);
        let results = Directory::new(staged.as_deref().unwrap_or(&wanted));
        let copies = results.extents.iter().enumerate().flat_map(|(result, extent)| {
            let (index, parts) = (extent.index, made[extent.index].gaps(extent.range.clone()));
            parts.map(move |range| Transfer { part: Extent { index, range }, result })
        });
        let copies: Vec<Transfer> = copies.collect();
        let deliver = |(mut stage, makes): (Stage, Edges)| {
            stage.deliver(makes.runs(), &results);
            stage
        };
        let stages: Vec<Stage> = stages.into_iter().map(deliver).collect();

        let mut bytes = size_of::<Inner>() + size_of_val(&key[..]) + 2 * size_of_val(&wanted[..]);
        bytes += size_of_val(&copies[..]) + stages.iter().map(Stage::own_bytes).sum::<usize>();
        let mut last: Option<(Vec<Runs>, Arc<[Extent]>)> = None;
        // Most often the three are the same.
        let [needed, used, reads] = [needed, used, reads].map(|shards| {
            let list = last.take().filter(|(same, _)| *same == shards).map(|(_, list)| list);
            let list = list.unwrap_or_else(|| {
                let list: Arc<[Extent]> = listed(&shards).into();
                bytes += size_of_val(&*list);
                list
            });
            last = Some((shards, Arc::clone(&list)));
            list
        });
        let is_direct = matches!(&stages[..], [stage] if stage.has_runs(&reads))
            && copies.is_empty()
            && staged.is_none();
        ReadPlan(Arc::new(Inner {
            code: self.code.clone(),
            shard_len: self.shard_len,
            key,
            reads,
            used,
            needed,
            spares,
            rows,
            compares,
            wanted,
            staged,
            stages,
            copies,
            is_direct,
            bytes,
        }))
    }
}

/// The bytes of all `shards`, which may be more than an address can count.
fn total(shards: &[Runs]) -> u128 {
    shards.iter().map(|bytes| bytes.len() as u128).sum()
}
