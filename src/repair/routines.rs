//! A plan's routines, and the rows that their steps work on.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::Plan;
use super::scheme::{RoundOne, Scheme};
use crate::code::erasure::Known;
use crate::code::{Definition, Prepared};
use crate::kernel::{Routine, Rows, Steps};

/// Each is prepared when it is first needed.
pub(super) struct Routines {
    /// For each lost node.
    pub nodes: Vec<NodeRoutines>,
    pub repair: OnceLock<Routine>,
    /// What the plan holds so far.
    bytes: AtomicUsize,
}

pub(super) struct NodeRoutines {
    /// For each form of a helper's message.
    pub send: Vec<OnceLock<Routine>>,
    pub solve: OnceLock<Routine>,
    pub finish: OnceLock<Routine>,
}

impl Routines {
    pub fn new(lost: &[usize], scheme: &dyn Scheme) -> Self {
        let node = |_| NodeRoutines {
            send: (0..scheme.forms()).map(|_| OnceLock::new()).collect(),
            solve: OnceLock::new(),
            finish: OnceLock::new(),
        };
        let own = |&node: &usize| {
            (2 + scheme.forms()) * size_of::<OnceLock<Routine>>()
                + 8 * size_of_val(scheme.helpers(node))
        };
        let bytes = size_of::<Self>() + scheme.bytes() + lost.iter().map(own).sum::<usize>();
        Self {
            nodes: lost.iter().map(node).collect(),
            repair: OnceLock::new(),
            bytes: bytes.into(),
        }
    }
}

impl Prepared for Plan {
    fn bytes(&self) -> usize {
        self.0.routines.bytes.load(Ordering::Relaxed)
    }
}

impl Plan {
    pub(super) fn prepared<'r>(
        &self,
        routine: &'r OnceLock<Routine>,
        generate: impl Fn(&Setting<'_>, &mut Steps<'_>) + Send + Sync + 'static,
    ) -> &'r Routine {
        routine.get_or_init(|| {
            let (scheme, lost) = (Arc::clone(&self.0.scheme), self.lost().to_vec());
            let rows = self.code().rows();
            let routine = self.code().routine(move |code, steps| {
                generate(&Setting { code, rows, scheme: &*scheme, lost: &lost }, steps);
            });
            self.0.routines.bytes.fetch_add(routine.bytes(), Ordering::Relaxed);
            routine
        })
    }
}

/// What a role's steps are generated from.
pub(super) struct Setting<'a> {
    pub code: &'a Definition,
    rows: usize,
    pub scheme: &'a dyn Scheme,
    lost: &'a [usize],
}

impl Setting<'_> {
    pub fn shard(&self, steps: &mut Steps<'_>, buffer: usize) -> Vec<Rows> {
        (0..self.scheme.slices()).map(|slice| steps.slice(buffer, self.rows, slice)).collect()
    }

    pub fn inbox(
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
    pub fn peers(&self, steps: &mut Steps<'_>, node: usize) -> Vec<Known> {
        self.between(node, |peer| steps.buffer(peer, self.scheme.link_rows()))
    }

    fn between(&self, node: usize, mut rows: impl FnMut(usize) -> Rows) -> Vec<Known> {
        let peers = self.lost.iter().filter(|&&peer| peer != node);
        peers.map(|&peer| Known { node: peer, rows: rows(peer) }).collect()
    }

    /// Both rounds of every lost node, with the second round's messages in scratch rows.
    pub fn centralized(&self, steps: &mut Steps<'_>) {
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
