//! Which frames a stream carries: for each stripe in turn, one for each of its links.

use std::mem;

use super::Ticket;
use crate::shard::frame::{HEAD_LEN, Label};
use crate::stream::{Error, Result};
use crate::{Link, Message};

/// What one party's buffers may take, unless two stripes need more.
const MEMORY_BUDGET: usize = 48 << 20;
const MAX_DEPTH: usize = 6;

/// How many stripes a stream may have in memory. All parties arrive at the same number, so a
/// helper that one new node holds up has already sent what the others need to notice that node.
pub(super) fn depth(ticket: &Ticket) -> usize {
    (MEMORY_BUDGET / ticket.object.layout.stripe_memory().max(1)).clamp(2, MAX_DEPTH)
}

/// The frames of one link. Only the last stripe may be shorter than the first.
#[derive(Clone, Copy)]
pub(super) struct Flow {
    first: Label,
    last_len: usize,
    stripes: u64,
}

impl Flow {
    /// Every link of the ticket, ordered by sender and then by receiver.
    pub fn all(ticket: &Ticket) -> Result<Vec<Self>> {
        let layout = &ticket.object.layout;
        let stripes = layout.stripes();
        let links = |number: u64| {
            ticket.plan().links(if stripes == 0 { 0 } else { layout.stripe(number).piece_len })
        };
        let (object, plan) = (ticket.object.id, ticket.id);
        let flow = |(Link { from, to, len }, last): (Link, Link)| Self {
            first: Label { object, plan, from, to, stripe: 0, len },
            last_len: last.len,
            stripes,
        };
        Ok(links(0)?.into_iter().zip(links(stripes.saturating_sub(1))?).map(flow).collect())
    }

    pub fn from(&self) -> usize {
        self.first.from
    }

    pub fn to(&self) -> usize {
        self.first.to
    }

    fn label(&self, stripe: u64) -> Label {
        let len = if stripe + 1 == self.stripes { self.last_len } else { self.first.len };
        Label { stripe, len, ..self.first }
    }

    fn total_len(&self) -> u64 {
        self.stripes.checked_sub(1).map_or(0, |last| {
            let before = last.saturating_mul(self.first.frame_len() as u64);
            before.saturating_add(self.label(last).frame_len() as u64)
        })
    }
}

impl Ticket {
    /// Who sends to whom, ordered by sender and then by receiver. Each length is that of all the
    /// link's frames together.
    ///
    /// # Errors
    ///
    /// If a length does not fit a `usize`.
    pub fn links(&self) -> Result<Vec<Link>> {
        let link = |flow: &Flow| match flow.total_len().try_into() {
            Ok(len) => Ok(Link { from: flow.from(), to: flow.to(), len }),
            Err(_) => Err(Error::Invalid("this platform cannot count the bytes of a link".into())),
        };
        Flow::all(self)?.iter().map(link).collect()
    }
}

/// The flows of one stream. There is at least one, all have one sender, and receivers ascend.
#[derive(Clone)]
pub(super) struct Route(pub Vec<Flow>);

impl Route {
    /// Stands for the whole route where one sender and one receiver have to be named.
    pub fn lead(&self) -> &Flow {
        &self.0[0]
    }

    pub fn stripes(&self) -> u64 {
        self.lead().stripes
    }

    /// The bytes of one stripe's frames, which make a batch.
    pub fn batch_len(&self, stripe: u64) -> usize {
        self.0.iter().map(|flow| flow.label(stripe).frame_len()).sum()
    }

    pub fn frames<'a>(
        &self,
        stripe: u64,
        mut batch: &'a mut [u8],
    ) -> impl Iterator<Item = FrameRoom<'a>> {
        self.0.iter().map(move |flow| {
            let label = flow.label(stripe);
            let (bytes, rest) = mem::take(&mut batch).split_at_mut(label.frame_len());
            batch = rest;
            FrameRoom { label, bytes }
        })
    }
}

/// The place of one frame in a batch.
pub(super) struct FrameRoom<'a> {
    pub label: Label,
    pub bytes: &'a mut [u8],
}

impl<'a> FrameRoom<'a> {
    pub fn message(self) -> Message<&'a mut [u8]> {
        let Label { from, to, len, .. } = self.label;
        Message { from, to, bytes: &mut self.bytes[HEAD_LEN..][..len] }
    }
}
