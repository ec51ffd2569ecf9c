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

use super::line::{Event, News, Problem, Worker, write_batch};
use super::peers::{Assigned, End, Reader, Wiring, Writer};
use super::route::{self, Frame, Route};
use super::{Ticket, TrafficReport};
use crate::Message;
use crate::shard::frame::Label;
use crate::stream::error::Context;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::feed::stream_name;
use crate::stream::io::output::{OutputFile, is_special};
use crate::stream::{Error, Options, Result};

/// A new node that loses another listens to its helpers for this long, in case one of them is the
/// cause. A helper that loses a new node keeps its other streams open for twice as long, so as not
/// to be taken for the cause.
const INQUEST: Duration = Duration::from_secs(1);

/// The lines of a party, by what they carry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Group {
    FromHelpers,
    FromNewNodes,
    ToNewNodes,
}

enum Carrier {
    /// Takes the buffers that are lent to the stream's thread.
    Thread(Sender<Buffer>),
    /// A plain file, written by the party itself so that a failure is sure to remove it.
    File(OutputFile),
}

struct Line {
    group: Group,
    route: Route,
    path: Option<PathBuf>,
    carrier: Carrier,
    /// Received batches in order, or room for batches to send.
    ready: VecDeque<Buffer>,
    has_ended: bool,
}

impl Line {
    fn error(&self, problem: Problem) -> Error {
        let problem = match &self.path {
            Some(path) => format!("{path:?}: {problem}"),
            None => problem,
        };
        match self.group {
            Group::ToNewNodes => Error::Delivery { to: self.route.lead().to(), problem },
            _ => Error::Message { from: self.route.lead().from(), problem },
        }
    }
}

/// One stripe's frames on all the lines of a group.
pub(super) struct Batches {
    stripe: u64,
    lines: Range<usize>,
    buffers: Vec<Buffer>,
}

pub(super) struct Switchboard {
    /// Sorted by group.
    lines: Vec<Line>,
    events: Receiver<Event>,
    post: Sender<Event>,
    timeout: Option<Duration>,
    depth: usize,
    report: TrafficReport,
}

impl Switchboard {
    pub fn start(
        ticket: &Ticket,
        wiring: Wiring,
        timeout: Option<Duration>,
        options: &Options,
    ) -> Result<Self> {
        let ((post, events), depth) = (mpsc::channel(), route::depth(ticket));
        let report = TrafficReport::default();
        let mut board = Self { lines: Vec::new(), events, post, timeout, depth, report };
        let is_from_helper =
            |stream: &Assigned<Reader>| !ticket.plan().lost().contains(&stream.route.lead().from());
        let (first, second): (Vec<_>, Vec<_>) =
            wiring.incoming.into_iter().partition(is_from_helper);
        for (group, streams) in [(Group::FromHelpers, first), (Group::FromNewNodes, second)] {
            streams.into_iter().try_for_each(|stream| board.spawn(group, stream, Worker::read))?;
        }
        for stream in wiring.outgoing {
            board.add_outgoing(ticket, stream, options)?;
        }
        Ok(board)
    }

    fn add_outgoing(
        &mut self,
        ticket: &Ticket,
        stream: Assigned<Writer>,
        options: &Options,
    ) -> Result<()> {
        let path = match &stream.end {
            End::Path(door) if !is_special(&door.path) => door.path.clone(),
            _ => return self.spawn(Group::ToNewNodes, stream, Worker::write),
        };
        let is_stale =
            |start: &[u8]| Label::parse(start).is_ok_and(|old| old.object == ticket.object.id);
        let file = OutputFile::open(&path, is_stale, options)?;
        self.lines.push(Line {
            group: Group::ToNewNodes,
            route: stream.route,
            path: Some(path),
            carrier: Carrier::File(file),
            ready: [Buffer::default()].into(),
            has_ended: true,
        });
        Ok(())
    }

    fn spawn<S: Send + 'static>(
        &mut self,
        group: Group,
        Assigned { route, end }: Assigned<S>,
        serve: fn(&Worker, End<S>) -> std::result::Result<(), Problem>,
    ) -> Result<()> {
        let path = match &end {
            End::Path(door) => Some(door.path.clone()),
            End::Stream(_) => None,
        };
        let (line, (lend, lent)) = (self.lines.len(), mpsc::channel());
        let worker = Worker { line, route: route.clone(), lent, events: self.post.clone() };
        let mut ready: VecDeque<Buffer> =
            (0..self.depth).map(|_| Buffer::staggered(line)).collect();
        if group != Group::ToNewNodes {
            ready.drain(..).for_each(|buffer| drop(lend.send(buffer)));
        }
        let run = move || {
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| serve(&worker, end)));
            worker.tell(News::Ended(outcome.unwrap_or_else(|_| Err("its stream panicked".into()))));
        };
        let name = path.as_deref().unwrap_or(stream_name());
        thread::Builder::new().spawn(run).on("start a thread for", name)?;
        let carrier = Carrier::Thread(lend);
        self.lines.push(Line { group, route, path, carrier, ready, has_ended: false });
        Ok(())
    }

    /// How many batches each line may have in memory.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Waits for what a group's lines have received for a stripe, or for room for what they are to
    /// send. Stripes are taken in order, and each is given back before the next is taken.
    pub fn take(&mut self, group: Group, stripe: u64) -> Result<Batches> {
        let start = self.lines.iter().take_while(|line| line.group != group).count();
        let count = self.lines[start..].iter().take_while(|line| line.group == group).count();
        let mut batches = Batches { stripe, lines: start..start + count, buffers: Vec::new() };
        for number in batches.lines.clone() {
            let mut buffer = self.wait(number, |line| line.ready.pop_front())?;
            buffer.resize(self.lines[number].route.batch_len(stripe))?;
            batches.buffers.push(buffer);
        }
        Ok(batches)
    }

    /// The payloads within `batches`.
    pub fn messages<'a>(&self, batches: &'a mut Batches) -> Vec<Message<&'a mut [u8]>> {
        let stripe = batches.stripe;
        let lines = self.lines[batches.lines.clone()].iter().zip(&mut batches.buffers);
        lines
            .flat_map(|(line, batch)| line.route.frames(stripe, batch))
            .map(Frame::message)
            .collect()
    }

    /// Sends batches that have been filled, or frees those that have been used.
    pub fn give(&mut self, batches: Batches) -> Result<()> {
        for (line, mut batch) in self.lines[batches.lines].iter_mut().zip(batches.buffers) {
            match line.group {
                Group::ToNewNodes => self.report.sent_bytes += batch.len() as u64,
                _ => self.report.received_bytes += batch.len() as u64,
            }
            match &mut line.carrier {
                // A thread that is gone has said why.
                Carrier::Thread(lend) => drop(lend.send(batch)),
                Carrier::File(file) => {
                    let name = line.path.as_deref().unwrap_or(stream_name());
                    write_batch(file, &line.route, batches.stripe, &mut batch).on("write", name)?;
                    line.ready.push_back(batch);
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
        for number in 0..self.lines.len() {
            self.wait(number, |line| line.has_ended.then_some(()))?;
        }
        shards.extend(self.lines.into_iter().filter_map(|line| match line.carrier {
            Carrier::File(file) => Some(file),
            Carrier::Thread(_) => None,
        }));
        OutputFile::install(shards, options).map(|()| self.report)
    }

    fn wait<T>(&mut self, number: usize, poll: impl Fn(&mut Line) -> Option<T>) -> Result<T> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        loop {
            if let Some(found) = poll(&mut self.lines[number]) {
                return Ok(found);
            }
            match self.next_event(deadline) {
                Some(Event { line, news: News::Returned(batch) }) => {
                    self.lines[line].ready.push_back(batch);
                }
                Some(Event { line, news: News::Ended(Ok(())) }) => {
                    self.lines[line].has_ended = true
                }
                Some(Event { line, news: News::Ended(Err(problem)) }) => {
                    return Err(self.blame(line, problem));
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

    /// The error for a line that has failed. See [`INQUEST`].
    fn blame(&mut self, failed: usize, problem: Problem) -> Error {
        let error = self.lines[failed].error(problem);
        self.lines[failed].has_ended = true;
        let (watched, patience) = match self.lines[0].group {
            _ if self.lines[failed].group == Group::FromHelpers => return error,
            Group::FromHelpers => (Group::FromHelpers, INQUEST),
            _ => (Group::ToNewNodes, 2 * INQUEST),
        };
        let deadline = Instant::now() + patience;
        while Instant::now() < deadline
            && self.lines.iter().any(|line| line.group == watched && !line.has_ended)
        {
            // The end of a helper's stream may lie behind frames that are no longer of any use.
            for line in self.lines.iter_mut().filter(|line| line.group == Group::FromHelpers) {
                if let Carrier::Thread(lend) = &line.carrier {
                    line.ready.drain(..).for_each(|batch| drop(lend.send(batch)));
                }
            }
            let Some(Event { line, news }) = self.next_event(Some(deadline)) else { break };
            let line = &mut self.lines[line];
            match news {
                News::Returned(batch) => line.ready.push_back(batch),
                News::Ended(Err(problem)) if line.group == Group::FromHelpers => {
                    return line.error(problem);
                }
                News::Ended(_) => line.has_ended = true,
            }
        }
        error
    }
}
