//! The roles of a repair on the caller's buffers.

use std::sync::{Arc, OnceLock};

use super::scheme::{RoundOne, Scheme};
use super::{Message, Plan};
use crate::code::erasure::Known;
use crate::code::{Definition, NodeSet, Shard};
use crate::error::{Error, Result};
use crate::kernel::{Buffers, Routine, Rows, Steps};

/// A plan's routines, each prepared when it is first needed.
pub(super) struct Routines {
    nodes: Vec<NodeRoutines>,
    repair: OnceLock<Routine>,
}

/// The routines that serve one lost node.
struct NodeRoutines {
    /// For each form of a helper's message.
    send: Vec<OnceLock<Routine>>,
    solve: OnceLock<Routine>,
    finish: OnceLock<Routine>,
}

impl Routines {
    pub fn new(lost: usize, forms: usize) -> Self {
        let node = |_| NodeRoutines {
            send: (0..forms).map(|_| OnceLock::new()).collect(),
            solve: OnceLock::new(),
            finish: OnceLock::new(),
        };
        Self { nodes: (0..lost).map(node).collect(), repair: OnceLock::new() }
    }
}

impl Plan {
    /// The helper's role: overwrites the messages in `outbox` with what the holder of `shard` sends.
    /// `outbox` may hold any of that helper's messages, such as all that [`outbox`](Self::outbox)
    /// gives, or only one.
    ///
    /// # Errors
    ///
    /// If a message is not from the same helper as the first, is not in the plan, or has the wrong
    /// length, or if the code has no shards of `shard`'s length.
    pub fn send(&self, shard: &[u8], outbox: &mut [Message<impl AsMut<[u8]>>]) -> Result<()> {
        let (row_len, width) = (self.code().row_len(shard.len())?, self.width(shard.len())?);
        let Some(helper) = outbox.first().map(|message| message.from) else { return Ok(()) };
        self.helper_position(helper)?;
        for Message { from, to, bytes } in &mut *outbox {
            self.check_message(*from, *to, bytes.as_mut().len(), width, *from == helper)?;
        }
        for Message { to, bytes, .. } in outbox {
            let (node, form) = (*to, self.0.scheme.form(helper, *to));
            let mut buffers = Buffers::new(2);
            buffers.read(0, shard, row_len);
            buffers.write(1, bytes.as_mut(), width);
            let routine = &self.routines(node)?.send[form];
            let routine = self.prepared(routine, move |context, steps| {
                let shard = context.shard(steps, 0);
                let message = steps.buffer(1, context.scheme.helper_rows(helper, node));
                context.scheme.send(steps, helper, node, &shard, message);
            });
            routine.run(&mut buffers, width)?;
        }
        Ok(())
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
        let routine = &self.routines(node)?.solve;
        let mut call = Call::at_node(self, node, shard)?;
        for message in inbox {
            let expected =
                message.to == node && self.helpers().binary_search(&message.from).is_ok();
            call.read(message.from, message, expected)?;
        }
        for Message { from, to, bytes } in outbox {
            let bytes = bytes.as_mut();
            let expected = *from == node && call.buffers.is_free(*to);
            self.check_message(*from, *to, bytes.len(), call.width, expected)?;
            call.buffers.write(*to, bytes, call.width);
        }
        self.0.scheme.helpers(node).iter().try_for_each(|&from| call.require(from, from, node))?;
        self.lost().iter().try_for_each(|&to| call.require(to, node, to))?;
        call.run(self.prepared(routine, move |context, steps| {
            let inbox = context.inbox(steps, node, |helper| helper);
            let (shard, outbox) = (context.shard(steps, node), context.peers(steps, node));
            context.scheme.solve(context.code, steps, &RoundOne { node, inbox, shard, outbox });
        }))
    }

    /// A new node's second round: completes `shard`, as [`solve`](Self::solve) left it, from the
    /// other new nodes' messages in `inbox`.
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
        let routine = &self.routines(node)?.finish;
        let mut call = Call::at_node(self, node, shard)?;
        for message in inbox {
            let expected = message.to == node && self.lost().binary_search(&message.from).is_ok();
            call.read(message.from, message, expected)?;
        }
        self.lost().iter().try_for_each(|&from| call.require(from, from, node))?;
        call.run(self.prepared(routine, move |context, steps| {
            let shard = context.shard(steps, node);
            for peer in context.peers(steps, node) {
                context.scheme.finish(steps, node, &peer, &shard);
            }
        }))
    }

    /// Centralized repair: overwrites all the lost shards in `want` from all the helpers' messages
    /// in `inbox`, so that only the first round crosses the network. Both may be in any order.
    ///
    /// # Errors
    ///
    /// If `want` is not the lost shards, all of one valid length, or if a message is missing,
    /// foreign or of the wrong length.
    pub fn repair<'a, B: AsRef<[u8]> + 'a>(
        &self,
        inbox: impl IntoIterator<Item = &'a Message<B>>,
        want: &mut [Shard<impl AsMut<[u8]>>],
    ) -> Result<()> {
        let (nodes, lost) = (self.code().total_shards(), self.lost());
        Error::check_count(lost.len(), want.len())?;
        NodeSet::checked(want.iter().map(|shard| shard.index), nodes, &NodeSet::EMPTY)?;
        // Each lost node has a block of buffers, numbered within it as in `solve`.
        let expected = want[0].bytes.as_mut().len();
        let mut call = Call::new(self, lost.len() * nodes, expected)?;
        for Shard { index, bytes } in want {
            let (index, bytes) = (*index, bytes.as_mut());
            if bytes.len() != expected {
                return Err(Error::BufferLength { index, expected, actual: bytes.len() });
            }
            call.buffers.write(self.lost_position(index)? * nodes + index, bytes, call.row_len);
        }
        for message in inbox {
            let block = lost.partition_point(|&node| node < message.to) * nodes;
            let expected = self.helpers().binary_search(&message.from).is_ok();
            call.read(block.saturating_add(message.from), message, expected)?;
        }
        for (block, &to) in (0..).step_by(nodes).zip(lost) {
            self.0
                .scheme
                .helpers(to)
                .iter()
                .try_for_each(|&from| call.require(block + from, from, to))?;
        }
        call.run(
            self.prepared(&self.0.routines.repair, |context, steps| context.centralized(steps)),
        )
    }

    fn routines(&self, node: usize) -> Result<&NodeRoutines> {
        Ok(&self.0.routines.nodes[self.lost_position(node)?])
    }

    fn prepared<'r>(
        &self,
        routine: &'r OnceLock<Routine>,
        generate: impl Fn(&Context<'_>, &mut Steps<'_>) + Send + Sync + 'static,
    ) -> &'r Routine {
        routine.get_or_init(|| {
            let (scheme, lost) = (Arc::clone(&self.0.scheme), self.lost().to_vec());
            let rows = self.code().rows();
            self.code().routine(move |code, steps| {
                generate(&Context { code, rows, scheme: &*scheme, lost: &lost }, steps);
            })
        })
    }

    /// Checks that the plan has this message, and that the calling role `expected` it.
    fn check_message(
        &self,
        from: usize,
        to: usize,
        actual: usize,
        width: usize,
        expected: bool,
    ) -> Result<()> {
        let known = expected && self.lost().binary_search(&to).is_ok();
        match known.then(|| self.message_len(from, to, width)).flatten() {
            None => Err(Error::UnexpectedMessage { from, to }),
            Some(expected) if expected != actual => {
                Err(Error::MessageLength { from, to, expected, actual })
            }
            Some(_) => Ok(()),
        }
    }
}

/// The buffers of one call at a new node. Buffer i is its own shard if i is its index, and
/// otherwise its message from or to node i.
struct Call<'a> {
    plan: &'a Plan,
    buffers: Buffers<'a>,
    row_len: usize,
    width: usize,
}

impl<'a> Call<'a> {
    fn new(plan: &'a Plan, buffers: usize, shard_len: usize) -> Result<Self> {
        let (row_len, width) = (plan.code().row_len(shard_len)?, plan.width(shard_len)?);
        Ok(Self { plan, buffers: Buffers::new(buffers), row_len, width })
    }

    fn at_node(plan: &'a Plan, node: usize, shard: &'a mut [u8]) -> Result<Self> {
        let mut call = Self::new(plan, plan.code().total_shards(), shard.len())?;
        call.buffers.write(node, shard, call.row_len);
        Ok(call)
    }

    fn read(
        &mut self,
        buffer: usize,
        message: &'a Message<impl AsRef<[u8]>>,
        expected: bool,
    ) -> Result<()> {
        let (bytes, expected) = (message.bytes.as_ref(), expected && self.buffers.is_free(buffer));
        self.plan.check_message(message.from, message.to, bytes.len(), self.width, expected)?;
        self.buffers.read(buffer, bytes, self.width);
        Ok(())
    }

    fn require(&self, buffer: usize, from: usize, to: usize) -> Result<()> {
        if self.buffers.is_free(buffer) { Err(Error::MissingMessage { from, to }) } else { Ok(()) }
    }

    fn run(mut self, routine: &Routine) -> Result<()> {
        routine.run(&mut self.buffers, self.width).map(drop)
    }
}

/// What a role's steps are generated from.
struct Context<'a> {
    code: &'a Definition,
    rows: usize,
    scheme: &'a dyn Scheme,
    lost: &'a [usize],
}

impl Context<'_> {
    fn shard(&self, steps: &mut Steps<'_>, buffer: usize) -> Vec<Rows> {
        (0..self.scheme.slices()).map(|slice| steps.slice(buffer, self.rows, slice)).collect()
    }

    fn inbox(
        &self,
        steps: &mut Steps<'_>,
        to: usize,
        buffer: impl Fn(usize) -> usize,
    ) -> Vec<Known> {
        let message = |&node: &usize| Known {
            node,
            rows: steps.buffer(buffer(node), self.scheme.helper_rows(node, to)),
        };
        self.scheme.helpers(to).iter().map(message).collect()
    }

    /// The messages between `node` and the other lost nodes.
    fn peers(&self, steps: &mut Steps<'_>, node: usize) -> Vec<Known> {
        self.between(node, |peer| steps.buffer(peer, self.scheme.link_rows()))
    }

    fn between(&self, node: usize, mut rows: impl FnMut(usize) -> Rows) -> Vec<Known> {
        let peers = self.lost.iter().filter(|&&peer| peer != node);
        peers.map(|&peer| Known { node: peer, rows: rows(peer) }).collect()
    }

    /// Both rounds of every lost node, with the second round's messages in scratch rows.
    fn centralized(&self, steps: &mut Steps<'_>) {
        let mut rounds: Vec<RoundOne> = Vec::new();
        for (block, &node) in (0..).step_by(self.code.total_shards).zip(self.lost) {
            let inbox = self.inbox(steps, node, |helper| block + helper);
            let shard = self.shard(steps, block + node);
            let outbox = self.between(node, |_| steps.scratch(self.scheme.link_rows()));
            let round = RoundOne { node, inbox, shard, outbox };
            self.scheme.solve(self.code, steps, &round);
            rounds.push(round);
        }
        for receiver in &rounds {
            for sender in &rounds {
                if let Some(rows) = sender.message_for(receiver.node) {
                    let peer = Known { node: sender.node, rows };
                    self.scheme.finish(steps, receiver.node, &peer, &receiver.shard);
                }
            }
        }
    }
}
