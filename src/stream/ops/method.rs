//! How the lost pieces of a stripe are rebuilt in one process, and what that is counted to cost.

use std::sync::Arc;

use super::exchange::Exchange;
use crate::shard::ObjectId;
use crate::shard::prepared::{self, Recent};
use crate::stream::io::buffer::Buffer;
use crate::stream::report::insert_sorted;
use crate::stream::shards::block_plan;
use crate::stream::shards::piece::Piece;
use crate::stream::{RepairReport, Result};
use crate::{Code, Extent, Family, Prefer, ReadPlan, centralized_bound, cooperative_bound};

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

#[derive(PartialEq)]
struct Case {
    lost: Vec<usize>,
    available: Vec<usize>,
}

/// Picks the methods for one object.
pub(crate) struct Planner<'a> {
    code: &'a Code,
    object: ObjectId,
    first_piece_len: usize,
    prefer: Prefer,
    methods: Recent<Case, Arc<Method>>,
}

/// A way to rebuild whole pieces, of any length, from whole helpers.
pub(crate) struct Method {
    code: Code,
    degraded: bool,
    way: Way,
}

enum Way {
    Rounds(Exchange),
    /// For the shortest pieces.
    Reading(ReadPlan),
}

impl<'a> Planner<'a> {
    pub fn new(code: &'a Code, object: ObjectId, first_piece_len: usize, prefer: Prefer) -> Self {
        // The helpers of `coupled` only read, so its rounds would just copy.
        let prefer = if code.family() == Family::Coupled { Prefer::Reads } else { prefer };
        Self { code, object, first_piece_len, prefer, methods: Recent::new(4) }
    }

    /// Both lists are sorted, and at least k shards are available.
    pub fn method(&self, lost: &[usize], available: &[usize]) -> Result<Arc<Method>> {
        let code = self.code;
        self.methods.get(Case { lost: lost.into(), available: available.into() }, |_| {
            let (degraded, way);
            if self.prefer == Prefer::Traffic && lost.len() <= MAX_NEW_NODES {
                let plan = prepared::plan(code, lost, available, self.prefer)?;
                degraded = plan.is_degraded();
                way = Way::Rounds(Exchange::new(plan, self.object, self.first_piece_len)?);
            } else {
                let plan = prepared::read_plan(code, lost, available)?;
                let others: Vec<usize> =
                    (0..code.total_shards()).filter(|index| !lost.contains(index)).collect();
                degraded = others != available
                    && total(plan.reads())
                        > total(prepared::read_plan(code, lost, &others)?.reads());
                way = Way::Reading(plan);
            }
            Ok(Arc::new(Method { code: code.clone(), degraded, way }))
        })
    }
}

impl Method {
    /// The bytes that pieces of this length must hold, by shard and then by offset.
    pub fn reads(&self, piece_len: usize) -> Result<Vec<Extent>> {
        match &self.way {
            Way::Rounds(exchange) => exchange.reads(piece_len),
            Way::Reading(plan) => Ok(self.widen(plan, piece_len).reads().to_vec()),
        }
    }

    fn widen(&self, plan: &ReadPlan, piece_len: usize) -> ReadPlan {
        plan.widened(piece_len / self.code.shard_len(1))
    }

    pub fn has_rounds(&self) -> bool {
        matches!(self.way, Way::Rounds(_))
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
        tally.degraded |= self.degraded;
        match &self.way {
            Way::Reading(plan) => {
                let plan = &self.widen(plan, piece_len);
                block_plan::rebuild(&self.code, plan, piece_len, pieces)?;
                tally.add_reading(&self.code, plan)
            }
            Way::Rounds(exchange) => {
                tally.traffic_bytes += exchange.run(stripe, piece_len, pieces, wire)?;
                let (lost, helpers) = (exchange.plan.lost().len(), exchange.plan.helpers());
                let bound = cooperative_bound(self.code.data_shards(), lost, helpers.len())?;
                tally.bound_bytes += bound * piece_len as f64;
                helpers.iter().for_each(|&helper| insert_sorted(&mut tally.helpers, helper));
                Ok(())
            }
        }
    }
}
