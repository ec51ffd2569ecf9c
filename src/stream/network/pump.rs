//! The thread that serves one stream. It does all that may block, and the checksums.

use std::io::{self, Read, Write};
use std::sync::mpsc::{Receiver, Sender};

use super::peers::{End, InStream, OutStream};
use super::route::{FrameRoom, Route};
use crate::shard::frame::{FrameError, HEAD_LEN, Label};
use crate::stream::io::Buffer;

/// What is wrong with a stream.
pub(super) type Problem = String;

/// A thread's word to its party.
pub(super) struct Event {
    pub connection: usize,
    pub status: PumpWord,
}

pub(super) enum PumpWord {
    /// A buffer that has been filled or written out.
    Returned(Buffer),
    /// The thread's last word.
    Ended(Result<(), Problem>),
}

/// The thread's side of a connection. It borrows each buffer from the party, which bounds the memory.
pub(super) struct Pump {
    pub connection: usize,
    pub route: Route,
    pub lent: Receiver<Buffer>,
    pub events: Sender<Event>,
}

impl Pump {
    pub fn read(&self, end: End<InStream>) -> Result<(), Problem> {
        let mut stream: InStream = match end {
            End::Stream(stream) => stream,
            End::Path(pending) => {
                Box::new(pending.open(false).map_err(|error| match error.kind() {
                    io::ErrorKind::NotFound => {
                        "there is no such file; have that peer write it first".into()
                    }
                    _ => error.to_string(),
                })?)
            }
        };
        self.each_batch(|stripe, batch| {
            batch.resize(self.route.batch_len(stripe)).map_err(|error| error.to_string())?;
            self.route.frames(stripe, batch).try_for_each(|frame| read_frame(&mut stream, frame))
        })
    }

    pub fn write(&self, end: End<OutStream>) -> Result<(), Problem> {
        let mut stream: OutStream = match end {
            End::Stream(stream) => stream,
            End::Path(pending) => Box::new(pending.open(true).map_err(|error| error.to_string())?),
        };
        self.each_batch(|stripe, batch| {
            write_batch(&mut stream, &self.route, stripe, batch).map_err(|error| error.to_string())
        })
    }

    fn each_batch(
        &self,
        mut work: impl FnMut(u64, &mut Buffer) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let stripes = self.route.stripes();
        for (stripe, mut batch) in (0..stripes).zip(&self.lent) {
            work(stripe, &mut batch).map_err(|problem| {
                format!("{problem} (stripe {stripe}; the last is {})", stripes - 1)
            })?;
            self.tell(PumpWord::Returned(batch));
        }
        Ok(())
    }

    pub fn tell(&self, status: PumpWord) {
        // A party that no longer listens has also stopped lending, which ends this thread.
        let _ = self.events.send(Event { connection: self.connection, status });
    }
}

pub(super) fn write_batch(
    stream: &mut dyn Write,
    route: &Route,
    stripe: u64,
    batch: &mut [u8],
) -> io::Result<()> {
    route.frames(stripe, batch).for_each(|frame| frame.label.seal(frame.bytes));
    stream.write_all(batch)?;
    stream.flush()
}

fn read_frame(
    stream: &mut dyn Read,
    FrameRoom { label, bytes }: FrameRoom<'_>,
) -> Result<(), Problem> {
    let mut fill = |into: &mut [u8]| {
        stream.read_exact(into).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => "the stream ends early".into(),
            _ => error.to_string(),
        })
    };
    // The head is checked first: a foreign stream may never deliver as many bytes as are due.
    let (head, rest) = bytes.split_at_mut(HEAD_LEN);
    fill(head)?;
    label.check_head(head).map_err(|error| match (error, Label::parse(head)) {
        (FrameError::Link, Ok(Label { from, to, .. })) => {
            format!("it is from shard {from} to {to}, not from {} to {}", label.from, label.to)
        }
        _ => error.to_string(),
    })?;
    fill(rest)?;
    label.open(bytes).map(drop).map_err(|error| error.to_string())
}
