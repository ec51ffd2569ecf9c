//! The new node's role on the caller's buffers.

use std::fmt;

use super::scheme::RoundOne;
use super::{Message, Plan};
use crate::error::{Error, Result};
use crate::kernel::{Buffers, Routine};

/// A shard between the two rounds, from [`Plan::begin`]. It holds the buffer, so that the second
/// round cannot run without the first, and nobody can take the bytes for a shard too early.
#[must_use = "the shard is not rebuilt before `finish`"]
pub struct HalfRepaired<S> {
    plan: Plan,
    node: usize,
    shard: S,
}

impl<S: AsMut<[u8]>> HalfRepaired<S> {
    /// The second round: returns the shard, completed from the other new nodes' messages in
    /// `inbox`. With one loss there are none.
    ///
    /// # Errors
    ///
    /// If a message is missing, foreign or of the wrong length. The repair must then begin again.
    pub fn finish<'a, B: AsRef<[u8]> + 'a>(
        mut self,
        inbox: impl IntoIterator<Item = &'a Message<B>>,
    ) -> Result<S> {
        self.plan.finish(self.node, inbox, self.shard.as_mut())?;
        Ok(self.shard)
    }
}

impl<S> fmt::Debug for HalfRepaired<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("HalfRepaired");
        fields.field("plan", &self.plan).field("node", &self.node).finish_non_exhaustive()
    }
}

impl Plan {
    /// A new node's first round, as [`solve`](Self::solve). It keeps `shard`, which may be owned or
    /// borrowed, and gives it back only when the second round has completed it.
    ///
    /// # Errors
    ///
    /// As for [`solve`](Self::solve).
    pub fn begin<'a, B: AsRef<[u8]> + 'a, S: AsMut<[u8]>>(
        &self,
        node: usize,
        inbox: impl IntoIterator<Item = &'a Message<B>>,
        mut shard: S,
        outbox: &mut [Message<impl AsMut<[u8]>>],
    ) -> Result<HalfRepaired<S>> {
        self.solve(node, inbox, shard.as_mut(), outbox)?;
        Ok(HalfRepaired { plan: self.clone(), node, shard })
    }

    /// A new node's first round: from its helpers' messages in `inbox`, overwrites part of `shard`
    /// and its messages to the other new nodes in `outbox`. Both may be in any order.
    ///
    /// # Errors
    ///
    /// If `node` is not lost, if a message is missing, foreign or of the wrong length, or if the
    /// code has no shards of `shard`'s length.
    pub fn solve<'a, B: AsRef<[u8]> + 'a>(
        &self,
        node: usize,
        inbox: impl IntoIterator<Item = &'a Message<B>>,
        shard: &mut [u8],
        outbox: &mut [Message<impl AsMut<[u8]>>],
    ) -> Result<()> {
        let position = self.lost_position(node)?;
        let mut call = Call::at_node(self, node, shard)?;
        for message in inbox {
            let expected =
                message.to == node && self.helpers().binary_search(&message.from).is_ok();
            call.read(message, expected)?;
        }
        for Message { from, to, bytes } in outbox {
            let bytes = bytes.as_mut();
            let expected = *from == node && call.buffers.is_free(*to);
            self.check_message(*from, *to, bytes.len(), call.width, expected)?;
            call.buffers.write(*to, bytes, call.width);
        }
        self.0.scheme.helpers(node).iter().try_for_each(|&from| call.require(from, from, node))?;
        self.lost().iter().try_for_each(|&to| call.require(to, node, to))?;
        call.run(self.first_round(position))
    }

    /// A new node's second round: completes `shard`, as [`solve`](Self::solve) left it, from the
    /// other new nodes' messages in `inbox`. Any other buffer gets wrong bytes, and no error;
    /// [`begin`](Self::begin) rules that out.
    ///
    /// # Errors
    ///
    /// As for [`solve`](Self::solve).
    pub fn finish<'a, B: AsRef<[u8]> + 'a>(
        &self,
        node: usize,
        inbox: impl IntoIterator<Item = &'a Message<B>>,
        shard: &mut [u8],
    ) -> Result<()> {
        let routine = &self.0.routines.nodes[self.lost_position(node)?].finish;
        let mut call = Call::at_node(self, node, shard)?;
        for message in inbox {
            let expected = message.to == node && self.lost().binary_search(&message.from).is_ok();
            call.read(message, expected)?;
        }
        self.lost().iter().try_for_each(|&from| call.require(from, from, node))?;
        call.run(self.prepared(routine, move |setting, steps| {
            let shard = setting.shard(steps, node);
            for peer in setting.peers(steps, node) {
                setting.scheme.finish(steps, node, &peer, &shard);
            }
        }))
    }

    /// Buffers are numbered as in a [`Call`].
    pub(super) fn first_round(&self, position: usize) -> &Routine {
        let node = self.lost()[position];
        self.prepared(&self.0.routines.nodes[position].solve, move |setting, steps| {
            let inbox = setting.inbox(steps, node, |helper| helper);
            let (shard, outbox) = (setting.shard(steps, node), setting.peers(steps, node));
            setting.scheme.solve(setting.code, steps, &RoundOne { node, inbox, shard, outbox });
        })
    }
}

/// The buffers of one call at a new node. Buffer i is its own shard if i is its index, and
/// otherwise its message from or to node i.
struct Call<'a> {
    plan: &'a Plan,
    buffers: Buffers<'a>,
    width: usize,
}

impl<'a> Call<'a> {
    fn at_node(plan: &'a Plan, node: usize, shard: &'a mut [u8]) -> Result<Self> {
        let (row_len, width) = (plan.code().row_len(shard.len())?, plan.width(shard.len())?);
        let mut buffers = Buffers::new(plan.code().total_shards());
        buffers.write(node, shard, row_len);
        Ok(Self { plan, buffers, width })
    }

    fn read(&mut self, message: &'a Message<impl AsRef<[u8]>>, expected: bool) -> Result<()> {
        let (from, bytes) = (message.from, message.bytes.as_ref());
        let expected = expected && self.buffers.is_free(from);
        self.plan.check_message(from, message.to, bytes.len(), self.width, expected)?;
        self.buffers.read(from, bytes, self.width);
        Ok(())
    }

    fn require(&self, buffer: usize, from: usize, to: usize) -> Result<()> {
        if self.buffers.is_free(buffer) { Err(Error::MissingMessage { from, to }) } else { Ok(()) }
    }

    fn run(mut self, routine: &Routine) -> Result<()> {
        routine.run(&mut self.buffers, self.width).map(drop)
    }
}
