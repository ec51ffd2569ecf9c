//! Repair plans, and the roles of helpers and new nodes as pure functions on buffers.

mod bound;
mod centralized;
mod diagonal;
mod helper;
mod new_node;
mod paired;
mod paper;
mod planner;
mod reading;
mod routines;
mod scheme;
mod stored;
mod traces;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

pub use bound::{centralized_bound, cooperative_bound};
pub use new_node::HalfRepaired;
use routines::Routines;
use scheme::Scheme;

use crate::buffer::padded;
use crate::code::Code;
use crate::error::{Error, Result};
use crate::hash::fnv;

/// How to rebuild some lost shards: who sends what to whom.
///
/// A repair has two rounds. First each helper makes a message for each new node
/// ([`send`](Self::send)). Each new node then finds part of its shard and a message for each other
/// new node ([`begin`](Self::begin)), and completes its shard from theirs
/// ([`HalfRepaired::finish`]). [`solve`](Self::solve) and [`finish`](Self::finish) are the same two
/// rounds on a buffer that you keep, and with one loss the first finds everything. To rebuild all
/// the lost shards in one place, give all the helpers' messages to [`repair`](Self::repair).
///
/// Either every party makes its own plan with [`Code::plan`], or one makes the
/// [best](Code::best_plan) and sends the others its [bytes](Self::to_bytes). A plan serves any
/// number of stripes of any length. Each role is prepared on its first call and does not allocate
/// after that. A plan is `Send + Sync` and cheap to clone.
///
/// Messages carry no checksum: wrong bytes in give wrong bytes out.
#[derive(Clone)]
pub struct Plan(Arc<Inner>);

struct Inner {
    code: Code,
    lost: Vec<usize>,
    helpers: Vec<usize>,
    degraded: bool,
    scheme: Arc<dyn Scheme>,
    routines: Routines,
}

/// The bytes that one node sends another in a repair. Nodes go by the index of their shard.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message<B = Vec<u8>> {
    /// The sender: a helper in round one, a new node in round two.
    pub from: usize,
    /// The receiving new node.
    pub to: usize,
    /// The payload: anything that is `AsRef<[u8]>` to be read, or `AsMut<[u8]>` to be written.
    pub bytes: B,
}

/// The ends and the length of one [`Message`] of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Link {
    /// The sender: a helper in round one, a new node in round two.
    pub from: usize,
    /// The receiving new node.
    pub to: usize,
    /// The message's length in bytes.
    pub len: usize,
}

/// What a repair saves first. For one loss all give the same traffic in `paired`, and `coupled`
/// always repairs by reading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Prefer {
    /// The bytes between nodes. Helpers compute their messages, mostly from their whole shards.
    #[default]
    Traffic,
    /// The bytes that helpers read. Each sends the rows that it reads, a slice to each new node.
    Reads,
    /// As `Traffic`, and one lost shard of `rs` in GF(2^8) is repaired by traces: each helper sends
    /// a few bits for each byte. At 10+4 that moves 6.25 shards in place of 10, whichever library
    /// wrote them. In return all 13 others read their whole shards, and must run this code.
    ///
    /// Messages are whole eighths of a shard, rounded up to a byte. A first plan for an unusual
    /// loss takes up to a tenth of a second. Later versions may find better ones, so share the
    /// plan's [bytes](Plan::to_bytes).
    Traces,
}

impl Plan {
    fn new(code: &Code, lost: Vec<usize>, scheme: Arc<dyn Scheme>, degraded: bool) -> Self {
        let mut helpers: Vec<usize> =
            lost.iter().flat_map(|&node| scheme.helpers(node)).copied().collect();
        helpers.sort_unstable();
        helpers.dedup();
        let routines = Routines::new(&lost, &*scheme);
        Self(Arc::new(Inner { code: code.clone(), lost, helpers, degraded, scheme, routines }))
    }

    /// The code that it repairs.
    #[must_use]
    pub fn code(&self) -> &Code {
        &self.0.code
    }

    /// A number for parties to compare before they start: a hash of the code, the shards and the
    /// messages' layout. It is the same in later versions.
    #[must_use]
    pub fn id(&self) -> u64 {
        let scheme = &self.0.scheme;
        let mut numbers = vec![scheme.number().into(), scheme.slices(), scheme.link_rows()];
        for &node in self.lost() {
            numbers.extend([node, scheme.helpers(node).len()]);
            numbers.extend(
                scheme
                    .helpers(node)
                    .iter()
                    .flat_map(|&from| [from, scheme.helper_rows(from, node)]),
            );
        }
        for rows in self.helpers().iter().filter_map(|&helper| scheme.rows_copied(helper)) {
            numbers.extend(rows.ranges().flat_map(|run| [run.start, run.end]));
        }
        let numbers = numbers.into_iter().flat_map(|number| (number as u32).to_le_bytes());
        // The layout says it all for the first two schemes.
        let mut choices = stored::PlanWriter::default();
        if scheme.number() > 2 {
            scheme.store(&mut choices);
        }
        fnv(self.code().to_bytes().into_iter().chain(numbers).chain(choices.0))
    }

    /// What a message's frame says of the scheme.
    #[cfg(feature = "stream")]
    pub(crate) fn scheme_number(&self) -> u16 {
        self.0.scheme.number()
    }

    /// The shards that it rebuilds, in ascending order.
    #[must_use]
    pub fn lost(&self) -> &[usize] {
        &self.0.lost
    }

    /// The shards that it reads, in ascending order.
    #[must_use]
    pub fn helpers(&self) -> &[usize] {
        &self.0.helpers
    }

    /// Whether it moves more bytes than it would with all other shards available.
    #[must_use]
    pub fn is_degraded(&self) -> bool {
        self.0.degraded
    }

    /// Whether a helper's message is just its [`read_ranges`](Self::read_ranges), end to end. Then
    /// helpers need not run any code: ranged reads from a plain store will do.
    #[must_use]
    pub fn is_verbatim(&self) -> bool {
        let scheme = &self.0.scheme;
        scheme.slices() == 1 && self.helpers().iter().all(|&at| scheme.rows_copied(at).is_some())
    }

    /// Every message of both rounds for shards of `shard_len` bytes, ordered by sender and then by
    /// receiver. In a `diagonal` code, a helper may send to only some of the new nodes.
    ///
    /// # Errors
    ///
    /// If the code has no shards of that length.
    pub fn links(&self, shard_len: usize) -> Result<Vec<Link>> {
        let width = self.width(shard_len)?;
        let senders = 0..self.code().total_shards();
        Ok(senders.flat_map(|from| self.links_from(from, width)).collect())
    }

    /// Zeroed buffers for the messages that `from`, a helper or a new node, sends.
    ///
    /// # Errors
    ///
    /// If `from` has no part in the plan, the code has no shards of that length, or there is not
    /// enough memory.
    pub fn outbox(&self, from: usize, shard_len: usize) -> Result<Vec<Message>> {
        self.lost_position(from).or_else(|_| self.helper_position(from))?;
        let blank =
            |Link { from, to, len }: Link| Ok(Message { from, to, bytes: padded(&[], len)? });
        let messages = self.links_from(from, self.width(shard_len)?).map(blank);
        messages.collect()
    }

    /// The bytes of its shard that a helper must read, ascending, with adjacent ranges merged.
    /// [`send`](Self::send) looks at no others, and [`send_from`](Self::send_from) needs only
    /// these.
    ///
    /// # Errors
    ///
    /// If `helper` is not one, or the code has no shards of that length.
    pub fn read_ranges(&self, helper: usize, shard_len: usize) -> Result<Vec<Range<usize>>> {
        self.helper_position(helper)?;
        let row_len = self.code().row_len(shard_len)?;
        Ok(match self.0.scheme.rows_copied(helper) {
            _ if shard_len == 0 => Vec::new(),
            Some(rows) => rows.ranges().map(|run| run.start * row_len..run.end * row_len).collect(),
            _ => std::iter::once(0..shard_len).collect(),
        })
    }

    /// Bytes per row of a message: one slice of a shard's row, rounded up to whole symbols.
    fn width(&self, shard_len: usize) -> Result<usize> {
        let symbol = self.code().field().symbol_len();
        Ok((self.code().row_len(shard_len)? / symbol).div_ceil(self.0.scheme.slices()) * symbol)
    }

    fn links_from(&self, from: usize, width: usize) -> impl Iterator<Item = Link> {
        let link =
            move |&to: &usize| Some(Link { from, to, len: self.message_len(from, to, width)? });
        self.lost().iter().filter_map(link)
    }

    /// The length of the message from `from` to the lost node `to`, if there is one.
    fn message_len(&self, from: usize, to: usize, width: usize) -> Option<usize> {
        let scheme = &self.0.scheme;
        let rows = if scheme.helpers(to).binary_search(&from).is_ok() {
            Some(scheme.helper_rows(from, to))
        } else {
            (from != to && self.lost().binary_search(&from).is_ok()).then(|| scheme.link_rows())
        };
        rows.map(|rows| rows.saturating_mul(width))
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

    fn lost_position(&self, node: usize) -> Result<usize> {
        let reason = |_| Error::parameter(format!("this plan does not rebuild shard {node}"));
        self.lost().binary_search(&node).map_err(reason)
    }

    fn helper_position(&self, node: usize) -> Result<usize> {
        let reason = |_| Error::parameter(format!("shard {node} is not a helper in this plan"));
        self.helpers().binary_search(&node).map_err(reason)
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan")
            .field("code", self.code())
            .field("lost", &self.lost())
            .field("helpers", &self.helpers())
            .finish_non_exhaustive()
    }
}
