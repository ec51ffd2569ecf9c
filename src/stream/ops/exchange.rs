//! The two rounds of a repair within one process, through the same frames as between hosts.

use crate::shard::ObjectId;
use crate::shard::frame::{HEAD_LEN, Label, PlanId};
use crate::stream::io::Buffer;
use crate::stream::shards::Piece;
use crate::stream::{Error, Result};
use crate::{Extent, Message, Plan};

/// A plan, and the identity that its frames carry.
pub(super) struct Exchange {
    pub plan: Plan,
    id: PlanId,
    object: ObjectId,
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

/// Checks the frames addressed to `node`.
fn receive<'f>(frames: &'f [Frame<'_>], node: usize) -> Result<Vec<Message<&'f [u8]>>> {
    let open = |Frame { label, bytes }: &'f Frame<'_>| match label.open(bytes) {
        Ok(bytes) => Ok(Message { from: label.from, to: node, bytes }),
        Err(problem) => Err(Error::Message { from: label.from, problem: problem.to_string() }),
    };
    frames.iter().filter(|frame| frame.label.to == node).map(open).collect()
}

impl Exchange {
    pub fn new(plan: Plan, object: ObjectId, first_piece_len: usize) -> Result<Self> {
        Ok(Self { id: PlanId::new(&plan, first_piece_len)?, plan, object })
    }

    /// What the helpers read.
    pub fn reads(&self, piece_len: usize) -> Result<Vec<Extent>> {
        let mut reads = Vec::new();
        for &index in self.plan.helpers() {
            let ranges = self.plan.read_ranges(index, piece_len)?;
            reads.extend(ranges.into_iter().map(|range| Extent { index, range }));
        }
        Ok(reads)
    }

    /// Rebuilds the lost pieces from the helpers'. `wire` holds the frames, whose bytes it returns.
    pub fn run(
        &self,
        stripe: u64,
        piece_len: usize,
        pieces: &mut [Piece],
        wire: &mut Buffer,
    ) -> Result<u64> {
        let Self { plan, id, object } = self;
        let labels: Vec<Label> = (plan.links(piece_len)?.iter())
            .map(|l| Label {
                object: *object,
                plan: *id,
                from: l.from,
                to: l.to,
                stripe,
                len: l.len,
            })
            .collect();
        // Each frame is placed so that its payload starts on a cache line.
        let lead = 64 - HEAD_LEN;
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
            let (inbox, piece) = (receive(&first, node)?, pieces[node].room(piece_len)?);
            send(sent_by(&mut second, node), |outbox| plan.solve(node, &inbox, piece, outbox))?;
        }
        for &node in plan.lost() {
            plan.finish(node, &receive(&second, node)?, pieces[node].room(piece_len)?)?;
        }

        Ok(first.iter().chain(&second).map(|frame| frame.bytes.len() as u64).sum())
    }
}
