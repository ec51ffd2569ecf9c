//! The streams that a caller supplies, and which links of a ticket each of them carries.

use std::collections::HashSet;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, fs, mem};

use super::Ticket;
use super::fifo::{PendingPath, PendingPaths};
use super::route::{Flow, Route};
use crate::stream::error::Context;
use crate::stream::files::names;
use crate::stream::io::repeated;
use crate::stream::{Error, Result};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

/// The streams between one party to a repair and the others, who go by the index of their shard.
///
/// Each stream is served by a thread of its own, which also opens it if it is a path, so the order
/// in which the parties start does not matter. After an error, a thread that is blocked in a
/// caller's stream stays behind until that stream fails or ends: shut a socket down to release it.
///
/// Nothing is read past a stream's last frame, so a connection can be used again after a success.
#[must_use]
pub struct Peers {
    incoming: Vec<Incoming>,
    outgoing: Vec<Outgoing>,
    folder: Option<PathBuf>,
    pub(super) timeout: Option<Duration>,
    // Last, so that the streams are closed before it waits.
    pending: PendingPaths,
}

pub(super) enum End<S> {
    Stream(S),
    Path(PendingPath),
}

pub(super) type InStream = Box<dyn Read + Send>;
pub(super) type OutStream = Box<dyn Write + Send>;

struct Incoming {
    from: usize,
    end: End<InStream>,
}

struct Outgoing {
    to: Vec<usize>,
    end: End<OutStream>,
}

/// A stream, and what it carries.
pub(super) struct Assigned<S> {
    pub route: Route,
    pub end: End<S>,
}

/// The streams of a party, checked against its ticket.
pub(super) struct Streams {
    pub incoming: Vec<Assigned<InStream>>,
    pub outgoing: Vec<Assigned<OutStream>>,
}

impl Peers {
    /// No streams yet, and a timeout of a minute.
    pub fn new() -> Self {
        Self {
            incoming: Vec::new(),
            outgoing: Vec::new(),
            folder: None,
            timeout: Some(DEFAULT_TIMEOUT),
            pending: PendingPaths::default(),
        }
    }

    /// Adds the stream with all that the peer `from` sends to this party. A party that rebuilds
    /// several shards may instead add one stream per shard that the peer sends to, lowest first.
    pub fn reader(mut self, from: usize, stream: impl Read + Send + 'static) -> Self {
        self.incoming.push(Incoming { from, end: End::Stream(Box::new(stream)) });
        self
    }

    /// Like [`reader`](Self::reader), from a file, a named pipe or a device.
    pub fn read_path(mut self, from: usize, path: impl Into<PathBuf>) -> Self {
        self.incoming.push(Incoming { from, end: End::Path(self.pending.add(path.into())) });
        self
    }

    /// Adds a stream for the messages to the new nodes `to`: one node, or all the lost shards if
    /// they are rebuilt in one place. It is flushed after each stripe.
    pub fn writer(mut self, to: &[usize], stream: impl Write + Send + 'static) -> Self {
        self.outgoing.push(Outgoing { to: to.into(), end: End::Stream(Box::new(stream)) });
        self
    }

    /// Like [`writer`](Self::writer), to a file, a named pipe or a device. A file appears only when
    /// it is complete. It replaces messages for the same object, and anything else only with
    /// [`Options::force`](crate::stream::Options::force).
    pub fn write_path(mut self, to: &[usize], path: impl Into<PathBuf>) -> Self {
        self.outgoing
            .push(Outgoing { to: to.into(), end: End::Path(self.pending.add(path.into())) });
        self
    }

    /// Sets a folder for all links that have no stream of their own. The messages from shard 3 to
    /// shard 0 are its file or named pipe `03-to-00.msg`, with numbers as in the names of shards.
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = Some(folder.into());
        self
    }

    /// Sets how long to wait for a peer to send or take the messages of one stripe; `None` is for
    /// ever.
    pub fn timeout(mut self, timeout: Option<Duration>) -> Self {
        self.timeout = timeout;
        self
    }

    /// Shares out the links of the party that acts for the shards `here`. Every incoming link for
    /// which `is_needed` must have a stream. Outgoing ones need not: another run may serve them.
    pub(super) fn assign(
        &mut self,
        ticket: &Ticket,
        here: &[usize],
        is_needed: impl Fn(&Flow) -> bool,
    ) -> Result<Streams> {
        let (mut inward, mut outward) = (Vec::new(), Vec::new());
        for flow in Flow::all(ticket)? {
            match (here.binary_search(&flow.from()), here.binary_search(&flow.to())) {
                (Err(_), Ok(_)) if is_needed(&flow) => inward.push(flow),
                (Ok(_), Err(_)) => outward.push(flow),
                _ => {}
            }
        }
        // Both run before either may fail, so that every named pipe is known and gets hung up on.
        let outgoing = self.assign_outgoing(ticket, outward);
        let streams =
            Streams { incoming: self.assign_incoming(ticket, &inward)?, outgoing: outgoing? };
        match repeated(self.pending.paths()) {
            Some(path) => Err(Error::Invalid(format!("{path:?} is given for two streams"))),
            None => Ok(streams),
        }
    }

    fn assign_incoming(
        &mut self,
        ticket: &Ticket,
        flows: &[Flow],
    ) -> Result<Vec<Assigned<InStream>>> {
        let mut assigned = Vec::new();
        for flows in flows.chunk_by(|a, b| a.from() == b.from()) {
            let from = flows[0].from();
            let given = self.incoming.extract_if(.., |stream| stream.from == from);
            let mut ends: Vec<End<InStream>> = given.map(|stream| stream.end).collect();
            if ends.is_empty() {
                ends.extend(flows.iter().filter_map(|flow| self.in_folder(ticket, flow)));
            }
            let per_stream = match ends.len() {
                0 => Err(format!("the messages from shard {from} are needed; give their stream")),
                1 => Ok(flows.len()),
                count if count == flows.len() => Ok(1),
                count => Err(format!("{count} streams are given from shard {from}; give one")),
            };
            let routes = flows.chunks(per_stream.map_err(Error::Invalid)?).map(<[Flow]>::to_vec);
            assigned
                .extend(routes.map(Route).zip(ends).map(|(route, end)| Assigned { route, end }));
        }
        match self.incoming.first() {
            Some(Incoming { from, .. }) => Err(Error::Invalid(format!(
                "this ticket has no use for messages from shard {from} here; leave that stream out"
            ))),
            None => Ok(assigned),
        }
    }

    fn assign_outgoing(
        &mut self,
        ticket: &Ticket,
        mut flows: Vec<Flow>,
    ) -> Result<Vec<Assigned<OutStream>>> {
        let mut assigned = Vec::new();
        let mut seen = HashSet::new();
        for Outgoing { to, end } in mem::take(&mut self.outgoing) {
            if let Some(node) = to.iter().find(|&&node| !seen.insert(node)) {
                return Err(Error::Invalid(format!("shard {node} is given twice as a receiver")));
            }
            // A helper need not send to every new node, so only some of `to` may have a link.
            let route: Vec<Flow> = flows.extract_if(.., |flow| to.contains(&flow.to())).collect();
            let lost = ticket.plan().lost();
            if route.is_empty() || !to.iter().all(|node| lost.contains(node)) {
                return Err(Error::Invalid(format!(
                    "this ticket has no messages from here to {to:?}; it rebuilds {lost:?}"
                )));
            }
            assigned.push(Assigned { route: Route(route), end });
        }
        if let Some(folder) = self.folder.as_ref().filter(|_| !flows.is_empty()) {
            fs::create_dir_all(folder).on("create the folder", folder)?;
        }
        for flow in flows {
            let end = self.in_folder(ticket, &flow);
            assigned.extend(end.map(|end| Assigned { route: Route(vec![flow]), end }));
        }
        Ok(assigned)
    }

    fn in_folder<S>(&mut self, ticket: &Ticket, flow: &Flow) -> Option<End<S>> {
        let total = ticket.plan().code().total_shards();
        let [from, to] = [flow.from(), flow.to()].map(|index| names::number(index, total));
        let path = self.folder.as_ref()?.join(format!("{from}-to-{to}.msg"));
        Some(End::Path(self.pending.add(path)))
    }
}

impl Default for Peers {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Peers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Peers")
            .field("from", &self.incoming.iter().map(|stream| stream.from).collect::<Vec<_>>())
            .field("to", &self.outgoing.iter().map(|stream| &stream.to).collect::<Vec<_>>())
            .field("folder", &self.folder)
            .field("timeout", &self.timeout)
            .finish()
    }
}
