//! How the lost pieces of a stripe are rebuilt in one process, and what that is counted to cost.

use super::exchange::Exchange;
use crate::shard::ObjectId;
use crate::stream::io::Buffer;
use crate::stream::report::insert_sorted;
use crate::stream::shards::{Piece, block_plan};
use crate::stream::{RepairReport, Result};
use crate::{
    Code, Extent, Family, Prefer, ReadOptions, ReadPlan, centralized_bound, cooperative_bound,
};

/// Each new node of the two rounds has tables and messages of its own, so one process that plays
/// h of them does about h times the work of one that reads. Above this many, it reads.
const MAX_NEW_NODES: usize = 4;

/// What the stripes of a repair have cost so far.
#[derive(Default)]
pub(crate) struct Tally {
    pub read_bytes: u64,
    pub scan_bytes: u64,
    traffic_bytes: u64,
    bound_bytes: f64,
    helpers: Vec<usize>,
    degraded: bool,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        self.read_bytes += other.read_bytes;
        self.scan_bytes += other.scan_bytes;
        self.traffic_bytes += other.traffic_bytes;
        self.bound_bytes += other.bound_bytes;
        self.degraded |= other.degraded;
        other.helpers.into_iter().for_each(|helper| insert_sorted(&mut self.helpers, helper));
    }

    pub fn add_to(self, report: &mut RepairReport) {
        report.read_bytes += self.read_bytes;
        report.scan_bytes += self.scan_bytes;
        report.traffic_bytes += self.traffic_bytes;
        report.bound_bytes += self.bound_bytes.round() as u64;
        report.degraded |= self.degraded;
        self.helpers.into_iter().for_each(|helper| insert_sorted(&mut report.helpers, helper));
    }

    /// Counts a repair by reading, which moves what it reads to one place.
    pub fn add_reading(&mut self, code: &Code, plan: &ReadPlan) -> Result<()> {
        let [helpers, hurt] = [plan.reads(), plan.wanted()].map(shards_of);
        if hurt.is_empty() {
            return Ok(());
        }
        // With scattered damage a shard may be both, so the counts are held to what the bound allows.
        let lost = hurt.len().min(code.parity_shards());
        let (data, others) = (code.data_shards(), code.total_shards() - lost);
        let bound = centralized_bound(data, lost, helpers.len().clamp(data, others))?;
        self.bound_bytes += bound * total(plan.wanted()) as f64 / lost as f64;
        self.traffic_bytes += total(plan.reads());
        helpers.into_iter().for_each(|helper| insert_sorted(&mut self.helpers, helper));
        Ok(())
    }
}

fn shards_of(extents: &[Extent]) -> Vec<usize> {
    extents.chunk_by(|a, b| a.index == b.index).map(|shard| shard[0].index).collect()
}

fn total(extents: &[Extent]) -> u64 {
    extents.iter().map(|extent| extent.range.len() as u64).sum()
}

/// Picks the methods for one object. The codec caches their plans.
pub(crate) struct Planner<'a> {
    code: &'a Code,
    object: ObjectId,
    first_piece_len: usize,
    prefer: Prefer,
}

/// A way to rebuild whole pieces, of any length, from whole helpers.
pub(crate) struct Method<'a> {
    code: &'a Code,
    lost: Vec<usize>,
    available: Vec<usize>,
    /// `None` for a repair by reading.
    rounds: Option<Exchange>,
    /// How the helpers are read in that case.
    pub options: ReadOptions,
}

impl<'a> Planner<'a> {
    pub fn new(code: &'a Code, object: ObjectId, first_piece_len: usize, prefer: Prefer) -> Self {
        // The helpers of `coupled` only read, so its rounds would just copy.
        let prefer = if code.family() == Family::Coupled { Prefer::Reads } else { prefer };
        Self { code, object, first_piece_len, prefer }
    }

    /// Whether its methods are chosen to read least.
    pub fn spares_reads(&self) -> bool {
        self.prefer == Prefer::Reads
    }

    /// Both lists are sorted, and at least k shards are available.
    pub fn method(&self, lost: &[usize], available: &[usize]) -> Result<Method<'a>> {
        let (code, mut rounds, options) = (self.code, None, ReadOptions::new());
        if !self.spares_reads() && lost.len() <= MAX_NEW_NODES {
            let plan = code.plan_preferring(lost, available, self.prefer)?;
            rounds = Some(Exchange::new(plan, self.object, self.first_piece_len)?);
        }
        Ok(Method { code, lost: lost.into(), available: available.into(), rounds, options })
    }
}

impl Method<'_> {
    /// The bytes that pieces of this length must hold, by shard and then by offset.
    pub fn reads(&self, piece_len: usize) -> Result<Vec<Extent>> {
        match &self.rounds {
            Some(exchange) => exchange.reads(piece_len),
            None => Ok(self.read_plan(piece_len, &self.available)?.reads().to_vec()),
        }
    }

    fn read_plan(&self, len: usize, available: &[usize]) -> Result<ReadPlan> {
        let want = Vec::from_iter(self.lost.iter().map(|&index| Extent { index, range: 0..len }));
        Ok(self.code.read_plan_with(len, &want, available, &[], self.options)?)
    }

    pub fn has_rounds(&self) -> bool {
        self.rounds.is_some()
    }

    /// Rebuilds the lost ones among `pieces`. `wire` is room for messages.
    pub fn run(
        &self,
        stripe: u64,
        piece_len: usize,
        pieces: &mut [Piece],
        wire: &mut Buffer,
        tally: &mut Tally,
    ) -> Result<()> {
        let Some(exchange) = &self.rounds else {
            let plan = self.read_plan(piece_len, &self.available)?;
            let others = Vec::from_iter((0..pieces.len()).filter(|i| !self.lost.contains(i)));
            tally.degraded |= others != self.available
                && total(plan.reads()) > total(self.read_plan(piece_len, &others)?.reads());
            block_plan::rebuild(&plan, piece_len, pieces)?;
            return tally.add_reading(self.code, &plan);
        };
        tally.degraded |= exchange.plan.is_degraded();
        tally.traffic_bytes += exchange.run(stripe, piece_len, pieces, wire)?;
        // A matrix that is not MDS may get by with fewer helpers than data shards.
        let (data, helpers) = (self.code.data_shards(), exchange.plan.helpers());
        let bound = cooperative_bound(data, self.lost.len(), helpers.len().max(data))?;
        tally.bound_bytes += bound * piece_len as f64;
        helpers.iter().for_each(|&helper| insert_sorted(&mut tally.helpers, helper));
        Ok(())
    }
}
