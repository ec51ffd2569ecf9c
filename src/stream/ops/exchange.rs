//! The two rounds of a repair within one process, through the same frames as between hosts.

use std::sync::{Arc, Mutex};

use crate::shard::ObjectId;
use crate::shard::frame::{Label, PlanId};
use crate::stream::io::buffer::Buffer;
use crate::stream::pipeline::lock;
use crate::stream::report::insert_sorted;
use crate::stream::shards::copy::Piece;
use crate::stream::{Error, RepairReport, Result};
use crate::{Code, Message, Plan, cooperative_bound};

const CACHED_PLANS: usize = 8;

/// A plan, and the identity that its frames carry.
pub(crate) struct NamedPlan {
    pub plan: Plan,
    id: PlanId,
    object: ObjectId,
    available: Vec<usize>,
}

/// The plans used most recently.
pub(crate) struct Planner<'a> {
    code: &'a Code,
    object: ObjectId,
    first_piece_len: usize,
    recent: Mutex<Vec<Arc<NamedPlan>>>,
}

impl<'a> Planner<'a> {
    pub fn new(code: &'a Code, object: ObjectId, first_piece_len: usize) -> Self {
        Self { code, object, first_piece_len, recent: Mutex::default() }
    }

    /// Both lists are sorted.
    pub fn plan(&self, lost: &[usize], available: &[usize]) -> Result<Arc<NamedPlan>> {
        let mut recent = lock(&self.recent);
        let fits =
            |named: &Arc<NamedPlan>| named.plan.lost() == lost && named.available == available;
        let named = match recent.iter().position(fits) {
            Some(place) => recent.remove(place),
            None => {
                let plan = self.code.plan(lost, available)?;
                let id = PlanId::new(&plan, self.first_piece_len)?;
                Arc::new(NamedPlan { plan, id, object: self.object, available: available.into() })
            }
        };
        recent.truncate(CACHED_PLANS - 1);
        recent.insert(0, named.clone());
        Ok(named)
    }
}

/// What the stripes of a repair have cost so far.
#[derive(Default)]
pub(crate) struct Tally {
    pub read_bytes: u64,
    pub scan_bytes: u64,
    traffic_bytes: u64,
    pub bound_bytes: f64,
    pub helpers: Vec<usize>,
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
}

struct Frame<'a> {
    label: Label,
    bytes: &'a mut [u8],
}

/// The frames that `from` sends, out of frames sorted by sender.
fn sent_by<'f, 'a>(frames: &'f mut [Frame<'a>], from: usize) -> &'f mut [Frame<'a>] {
    let start = frames.partition_point(|frame| frame.label.from < from);
    let end = frames.partition_point(|frame| frame.label.from <= from);
    &mut frames[start..end]
}

/// Lets `role` fill the payloads of `frames`, and seals them.
fn send(
    frames: &mut [Frame<'_>],
    role: impl FnOnce(&mut [Message<&mut [u8]>]) -> crate::Result<()>,
) -> Result<()> {
    let mut outbox: Vec<Message<&mut [u8]>> = (frames.iter_mut())
        .map(|Frame { label, bytes }| Message {
            from: label.from,
            to: label.to,
            bytes: label.payload_mut(bytes),
        })
        .collect();
    role(&mut outbox)?;
    frames.iter_mut().for_each(|frame| frame.label.seal(frame.bytes));
    Ok(())
}

/// Checks and counts the frames addressed to `node`.
fn receive<'f>(
    frames: &'f [Frame<'_>],
    node: usize,
    tally: &mut Tally,
) -> Result<Vec<Message<&'f [u8]>>> {
    let open = |Frame { label, bytes }: &'f Frame<'_>| {
        tally.traffic_bytes += bytes.len() as u64;
        match label.open(bytes) {
            Ok(bytes) => Ok(Message { from: label.from, to: node, bytes }),
            Err(problem) => Err(Error::Message { from: label.from, problem: problem.to_string() }),
        }
    };
    frames.iter().filter(|frame| frame.label.to == node).map(open).collect()
}

/// Rebuilds the plan's lost pieces from its helpers' pieces. `wire` holds the frames.
pub(crate) fn exchange(
    named: &NamedPlan,
    stripe: u64,
    piece_len: usize,
    pieces: &mut [Piece],
    wire: &mut Buffer,
    tally: &mut Tally,
) -> Result<()> {
    let NamedPlan { plan, id, object, .. } = named;
    let labels: Vec<Label> = (plan.links(piece_len)?.iter())
        .map(|l| Label { object: *object, plan: *id, from: l.from, to: l.to, stripe, len: l.len })
        .collect();
    // Each frame is placed so that its payload starts on a cache line.
    let lead = 64 - crate::shard::frame::HEAD_LEN;
    let room = |label: &Label| (lead + label.frame_len()).next_multiple_of(64);
    wire.resize(labels.iter().map(room).sum())?;
    let mut rest: &mut [u8] = wire;
    let (mut first, mut second) = (Vec::new(), Vec::new());
    for label in labels {
        let (place, tail) = rest.split_at_mut(room(&label));
        rest = tail;
        let round = if plan.lost().contains(&label.from) { &mut second } else { &mut first };
        round.push(Frame { label, bytes: &mut place[lead..][..label.frame_len()] });
    }

    for &helper in plan.helpers() {
        send(sent_by(&mut first, helper), |outbox| plan.send(pieces[helper].bytes(), outbox))?;
    }
    for &node in plan.lost() {
        let (inbox, piece) = (receive(&first, node, tally)?, pieces[node].room(piece_len)?);
        send(sent_by(&mut second, node), |outbox| plan.solve(node, &inbox, piece, outbox))?;
    }
    for &node in plan.lost() {
        plan.finish(node, &receive(&second, node, tally)?, pieces[node].room(piece_len)?)?;
    }

    let (lost, helpers) = (plan.lost().len(), plan.helpers());
    let bound = cooperative_bound(plan.code().data_shards(), lost, helpers.len())?;
    tally.bound_bytes += bound * piece_len as f64;
    tally.degraded |= plan.is_degraded();
    helpers.iter().for_each(|&helper| insert_sorted(&mut tally.helpers, helper));
    Ok(())
}
