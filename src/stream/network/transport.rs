//! A party's side of all its streams.
//!
//! The party never touches a stream that may block. It lends buffers to the streams' threads and
//! waits on one channel for all of them, so it hears of any failure while it waits for any peer.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use super::Ticket;
use super::peers::{Assigned, End, InStream, OutStream, Streams};
use super::pump::{Event, Problem, Pump, PumpWord, write_batch};
use super::route::{self, FrameRoom, Route};
use crate::Message;
use crate::shard::frame::Label;
use crate::stream::error::Context;
use crate::stream::io::{Buffer, OutputFile, is_special, stream_name};
use crate::stream::{Error, Options, Result};

/// A new node that loses another listens to its helpers for this long, in case one of them is the
/// cause. A helper that loses a new node keeps its other streams open for twice as long, so as not
/// to be taken for the cause.
const GRACE_PERIOD: Duration = Duration::from_secs(1);

/// What one party to a repair moved, counted as it went.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TrafficReport {
    /// Bytes written to peers, with their frames.
    pub sent_bytes: u64,
    /// Bytes read from peers, with their frames.
    pub received_bytes: u64,
    /// Payload that a helper read from its shard.
    pub read_bytes: u64,
}

/// The connections of a party, by what they carry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Leg {
    FromHelpers,
    FromNewNodes,
    ToNewNodes,
}

enum Driver {
    /// Takes the buffers that are lent to the stream's thread.
    Thread(Sender<Buffer>),
    /// A plain file, written by the party itself so that a failure is sure to remove it.
    File(OutputFile),
}

struct Connection {
    leg: Leg,
    route: Route,
    path: Option<PathBuf>,
    driver: Driver,
    /// Received batches in order, or room for batches to send.
    ready: VecDeque<Buffer>,
    has_ended: bool,
}

impl Connection {
    fn error(&self, problem: Problem) -> Error {
        let problem = match &self.path {
            Some(path) => format!("{path:?}: {problem}"),
            None => problem,
        };
        match self.leg {
            Leg::ToNewNodes => Error::Delivery { to: self.route.lead().to(), problem },
            _ => Error::Message { from: self.route.lead().from(), problem },
        }
    }
}

/// One stripe's frames on all the connections of a leg.
pub(super) struct Batches {
    stripe: u64,
    connections: Range<usize>,
    buffers: Vec<Buffer>,
}

pub(super) struct Connections {
    /// Sorted by leg.
    connections: Vec<Connection>,
    events: Receiver<Event>,
    post: Sender<Event>,
    timeout: Option<Duration>,
    depth: usize,
    report: TrafficReport,
}

impl Connections {
    pub fn start(
        ticket: &Ticket,
        streams: Streams,
        timeout: Option<Duration>,
        options: &Options,
    ) -> Result<Self> {
        let ((post, events), depth) = (mpsc::channel(), route::depth(ticket));
        let report = TrafficReport::default();
        let mut transport = Self { connections: Vec::new(), events, post, timeout, depth, report };
        let is_from_helper = |stream: &Assigned<InStream>| {
            !ticket.plan().lost().contains(&stream.route.lead().from())
        };
        let (first, second): (Vec<_>, Vec<_>) =
            streams.incoming.into_iter().partition(is_from_helper);
        for (leg, streams) in [(Leg::FromHelpers, first), (Leg::FromNewNodes, second)] {
            streams.into_iter().try_for_each(|stream| transport.spawn(leg, stream, Pump::read))?;
        }
        for stream in streams.outgoing {
            transport.add_outgoing(ticket, stream, options)?;
        }
        Ok(transport)
    }

    fn add_outgoing(
        &mut self,
        ticket: &Ticket,
        stream: Assigned<OutStream>,
        options: &Options,
    ) -> Result<()> {
        let path = match &stream.end {
            End::Path(pending) if !is_special(&pending.path) => pending.path.clone(),
            _ => return self.spawn(Leg::ToNewNodes, stream, Pump::write),
        };
        let is_stale =
            |start: &[u8]| Label::parse(start).is_ok_and(|old| old.object == ticket.object.id);
        let file = OutputFile::open(&path, is_stale, options)?;
        self.connections.push(Connection {
            leg: Leg::ToNewNodes,
            route: stream.route,
            path: Some(path),
            driver: Driver::File(file),
            ready: [Buffer::default()].into(),
            has_ended: true,
        });
        Ok(())
    }

    fn spawn<S: Send + 'static>(
        &mut self,
        leg: Leg,
        Assigned { route, end }: Assigned<S>,
        serve: fn(&Pump, End<S>) -> std::result::Result<(), Problem>,
    ) -> Result<()> {
        let path = match &end {
            End::Path(pending) => Some(pending.path.clone()),
            End::Stream(_) => None,
        };
        let (connection, (lend, lent)) = (self.connections.len(), mpsc::channel());
        let pump = Pump { connection, route: route.clone(), lent, events: self.post.clone() };
        let mut ready: VecDeque<Buffer> =
            (0..self.depth).map(|_| Buffer::staggered(connection)).collect();
        if leg != Leg::ToNewNodes {
            ready.drain(..).for_each(|buffer| drop(lend.send(buffer)));
        }
        let run = move || {
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| serve(&pump, end)));
            pump.tell(PumpWord::Ended(
                outcome.unwrap_or_else(|_| Err("its stream panicked".into())),
            ));
        };
        let name = path.as_deref().unwrap_or(stream_name());
        thread::Builder::new().spawn(run).on("start a thread for", name)?;
        let driver = Driver::Thread(lend);
        self.connections.push(Connection { leg, route, path, driver, ready, has_ended: false });
        Ok(())
    }

    /// How many batches each connection may have in memory.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Waits for what a leg's connections have received for a stripe, or for room for what they are to
    /// send. Stripes are taken in order, and each is given back before the next is taken.
    pub fn take(&mut self, leg: Leg, stripe: u64) -> Result<Batches> {
        let start = self.connections.iter().take_while(|connection| connection.leg != leg).count();
        let count =
            self.connections[start..].iter().take_while(|connection| connection.leg == leg).count();
        let mut batches =
            Batches { stripe, connections: start..start + count, buffers: Vec::new() };
        for number in batches.connections.clone() {
            let mut buffer = self.wait(number, |connection| connection.ready.pop_front())?;
            buffer.resize(self.connections[number].route.batch_len(stripe))?;
            batches.buffers.push(buffer);
        }
        Ok(batches)
    }

    /// The payloads within `batches`.
    pub fn messages<'a>(&self, batches: &'a mut Batches) -> Vec<Message<&'a mut [u8]>> {
        let stripe = batches.stripe;
        let connections =
            self.connections[batches.connections.clone()].iter().zip(&mut batches.buffers);
        connections
            .flat_map(|(connection, batch)| connection.route.frames(stripe, batch))
            .map(FrameRoom::message)
            .collect()
    }

    /// Sends batches that have been filled, or frees those that have been used.
    pub fn give(&mut self, batches: Batches) -> Result<()> {
        for (connection, mut batch) in
            self.connections[batches.connections].iter_mut().zip(batches.buffers)
        {
            match connection.leg {
                Leg::ToNewNodes => self.report.sent_bytes += batch.len() as u64,
                _ => self.report.received_bytes += batch.len() as u64,
            }
            match &mut connection.driver {
                // A thread that is gone has said why.
                Driver::Thread(lend) => drop(lend.send(batch)),
                Driver::File(file) => {
                    let name = connection.path.as_deref().unwrap_or(stream_name());
                    write_batch(file, &connection.route, batches.stripe, &mut batch)
                        .on("write", name)?;
                    connection.ready.push_back(batch);
                }
            }
        }
        Ok(())
    }

    /// Waits until all is sent, and only then puts the message files and `shards` in place.
    pub fn close(
        mut self,
        mut shards: Vec<OutputFile>,
        options: &Options,
    ) -> Result<TrafficReport> {
        for number in 0..self.connections.len() {
            self.wait(number, |connection| connection.has_ended.then_some(()))?;
        }
        shards.extend(self.connections.into_iter().filter_map(
            |connection| match connection.driver {
                Driver::File(file) => Some(file),
                Driver::Thread(_) => None,
            },
        ));
        OutputFile::install(shards, options).map(|()| self.report)
    }

    fn wait<T>(&mut self, number: usize, poll: impl Fn(&mut Connection) -> Option<T>) -> Result<T> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        loop {
            if let Some(found) = poll(&mut self.connections[number]) {
                return Ok(found);
            }
            match self.next_event(deadline) {
                Some(Event { connection, status: PumpWord::Returned(batch) }) => {
                    self.connections[connection].ready.push_back(batch);
                }
                Some(Event { connection, status: PumpWord::Ended(Ok(())) }) => {
                    self.connections[connection].has_ended = true
                }
                Some(Event { connection, status: PumpWord::Ended(Err(problem)) }) => {
                    return Err(self.blame(connection, problem));
                }
                None => {
                    let seconds = self.timeout.unwrap_or_default().as_secs_f64();
                    return Err(self.blame(number, format!("timed out after {seconds} s")));
                }
            }
        }
    }

    fn next_event(&self, deadline: Option<Instant>) -> Option<Event> {
        match deadline {
            Some(deadline) => {
                self.events.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()
            }
            None => self.events.recv().ok(),
        }
    }

    /// The error for a connection that has failed. See [`GRACE_PERIOD`].
    fn blame(&mut self, failed: usize, problem: Problem) -> Error {
        let error = self.connections[failed].error(problem);
        self.connections[failed].has_ended = true;
        let (watched, patience) = match self.connections[0].leg {
            _ if self.connections[failed].leg == Leg::FromHelpers => return error,
            Leg::FromHelpers => (Leg::FromHelpers, GRACE_PERIOD),
            _ => (Leg::ToNewNodes, 2 * GRACE_PERIOD),
        };
        let deadline = Instant::now() + patience;
        while Instant::now() < deadline
            && self
                .connections
                .iter()
                .any(|connection| connection.leg == watched && !connection.has_ended)
        {
            // The end of a helper's stream may lie behind frames that are no longer of any use.
            for connection in
                self.connections.iter_mut().filter(|connection| connection.leg == Leg::FromHelpers)
            {
                if let Driver::Thread(lend) = &connection.driver {
                    connection.ready.drain(..).for_each(|batch| drop(lend.send(batch)));
                }
            }
            let Some(Event { connection, status }) = self.next_event(Some(deadline)) else { break };
            let connection = &mut self.connections[connection];
            match status {
                PumpWord::Returned(batch) => connection.ready.push_back(batch),
                PumpWord::Ended(Err(problem)) if connection.leg == Leg::FromHelpers => {
                    return connection.error(problem);
                }
                PumpWord::Ended(_) => connection.has_ended = true,
            }
        }
        error
    }
}
