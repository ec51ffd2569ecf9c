//! What a repair scheme must say.

use super::stored::PlanWriter;
use crate::code::Definition;
use crate::code::erasure::Known;
use crate::kernel::{Rows, Steps};
use crate::read::Runs;

/// The two rounds for one set of lost nodes, as steps on rows.
///
/// Each row of a shard is cut into [`slices`](Self::slices) of equal width, and a message is rows
/// of that width. Node lists are ascending.
pub(super) trait Scheme: Send + Sync {
    /// Writes its kind, and all that the planner chose.
    fn store(&self, writer: &mut PlanWriter);

    /// The memory that it holds, if that grows with the rows.
    fn bytes(&self) -> usize {
        0
    }

    fn slices(&self) -> usize;

    /// Whether each lost node finds its own slice of every lost shard, and all by the same steps.
    fn solves_alike(&self) -> bool {
        false
    }

    /// The helpers that send to a lost node.
    fn helpers(&self, node: usize) -> &[usize];

    /// Tells apart schemes whose messages could have the same ends and lengths.
    fn number(&self) -> u16 {
        1
    }

    /// In how many ways helpers compute their messages to one lost node.
    fn forms(&self) -> usize {
        2
    }

    /// Which of them a helper takes.
    fn form(&self, _helper: usize, _node: usize) -> usize {
        0
    }

    /// Rows in a message between lost nodes.
    fn link_rows(&self) -> usize;

    /// Rows in a helper's message to a lost node.
    fn helper_rows(&self, _helper: usize, _node: usize) -> usize {
        self.link_rows()
    }

    /// The rows that a helper reads, if it only copies: the first slice of each to the first lost
    /// node, and so on. Otherwise it reads all, and [`send`](Self::send) computes its messages.
    fn rows_copied(&self, _helper: usize) -> Option<&Runs> {
        None
    }

    /// A helper's message to `node`, from its `shard`'s slices.
    fn send(
        &self,
        steps: &mut Steps<'_>,
        helper: usize,
        node: usize,
        shard: &[Rows],
        message: Rows,
    );

    /// Round one at a lost node.
    fn solve(&self, code: &Definition, steps: &mut Steps<'_>, round: &RoundOne);

    /// Round two at `node`, for the message of one lost `peer`.
    fn finish(&self, steps: &mut Steps<'_>, node: usize, peer: &Known, shard: &[Rows]);
}

/// What a lost node holds and makes in round one.
pub(super) struct RoundOne {
    pub node: usize,
    /// A message from each of its helpers.
    pub inbox: Vec<Known>,
    /// The slices of its shard.
    pub shard: Vec<Rows>,
    /// A message for each other lost node.
    pub outbox: Vec<Known>,
}

impl RoundOne {
    pub fn message_from(&self, node: usize) -> Option<Rows> {
        find(&self.inbox, node)
    }

    pub fn message_for(&self, node: usize) -> Option<Rows> {
        find(&self.outbox, node)
    }
}

fn find(messages: &[Known], node: usize) -> Option<Rows> {
    messages.binary_search_by_key(&node, |message| message.node).ok().map(|at| messages[at].rows)
}

/// Sliced repair: σ − 1 slices that all lost nodes share, then one of its own for each.
pub(super) struct Slicing {
    pub lost: Vec<usize>,
    /// σ = d + 1 − k.
    pub sigma: usize,
}

impl Slicing {
    pub fn slices(&self) -> usize {
        self.sigma - 1 + self.lost.len()
    }

    /// The σ slices that a lost node works on: its own, then the shared ones.
    pub fn used(&self, node: usize, shard: &[Rows]) -> Vec<Rows> {
        let own = self.sigma - 1 + self.lost.partition_point(|&lost| lost < node);
        [&shard[own..=own], &shard[..self.sigma - 1]].concat()
    }
}
