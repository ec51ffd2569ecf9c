//! Between the caller's task and the executor, which blocks.

use std::io::{self, Cursor, Read, Write};
use std::path::Path;
use std::{fmt, panic, thread};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};

use super::failure::cancelled;
use super::session::{Limits, Session};
use crate::stream::error::Context;
use crate::stream::io::stream_name;
use crate::stream::{self, Result};

const CHUNK: usize = 256 << 10;
const QUEUED_CHUNKS: usize = 4;

/// Where an object comes from.
#[non_exhaustive]
pub enum Input<'a> {
    /// A file, which is read twice.
    File(&'a Path),
    /// A stream of unknown length, such as a `&[u8]`. It is first copied to a temporary file.
    Reader(&'a mut (dyn AsyncRead + Send + Unpin)),
}

/// Where a decoded object goes.
#[non_exhaustive]
pub enum Output<'a> {
    /// A file, which appears only when it is complete. A pipe or a device is written as a stream.
    File(&'a Path),
    /// A stream, such as a `Vec<u8>`. After an error it may hold a part of the object.
    Writer(&'a mut (dyn AsyncWrite + Send + Unpin)),
}

impl fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => stream::Input::File(path).fmt(f),
            Self::Reader(_) => stream::Input::Reader(&mut io::empty()).fmt(f),
        }
    }
}

impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => stream::Output::File(path).fmt(f),
            Self::Writer(_) => stream::Output::Writer(&mut io::sink()).fmt(f),
        }
    }
}

/// Runs `work` in a session, on a thread of its own. Dropping the future makes its requests fail.
pub(super) async fn run<T: Send + 'static>(
    limits: &Limits,
    work: impl FnOnce(&Session) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (session, _lease) = Session::begin(limits);
    on_thread(move || work(&session)).await
}

/// Tokio's blocking pool would not do: the local back end needs that pool in turn, so enough
/// operations at once would deadlock.
pub(super) async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = oneshot::channel();
    let body = move || sender.send(panic::catch_unwind(panic::AssertUnwindSafe(work)));
    let started = thread::Builder::new().name("mscr-store".into()).spawn(|| drop(body()));
    started.on("start a thread for", stream_name())?;
    let outcome = receiver.await.map_err(|_| cancelled()).on("finish", stream_name())?;
    outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// [`run`], for work that reads `input`.
pub(super) async fn run_from<T: Send + 'static>(
    limits: &Limits,
    input: Input<'_>,
    work: impl FnOnce(&Session, stream::Input<'_>) -> Result<T> + Send + 'static,
) -> Result<T> {
    let reader = match input {
        Input::Reader(reader) => reader,
        Input::File(path) => {
            let path = path.to_owned();
            return run(limits, move |session| work(session, stream::Input::File(&path))).await;
        }
    };
    let (sender, chunks) = mpsc::channel(QUEUED_CHUNKS);
    let mut inlet = Inlet { chunks, chunk: Cursor::default(), has_ended: false };
    let pump = async {
        loop {
            let mut chunk = Vec::with_capacity(CHUNK);
            let outcome = reader.read_buf(&mut chunk).await;
            let is_last = !matches!(outcome, Ok(1..));
            if sender.send(outcome.map(|_| chunk)).await.is_err() || is_last {
                return std::future::pending().await;
            }
        }
    };
    tokio::select! {
        outcome = run(limits, move |s| work(s, stream::Input::Reader(&mut inlet))) => outcome,
        never = pump => never,
    }
}

/// [`run`], for work that writes to `output`.
pub(super) async fn run_into<T: Send + 'static>(
    limits: &Limits,
    output: Output<'_>,
    work: impl FnOnce(&Session, stream::Output<'_>) -> Result<T> + Send + 'static,
) -> Result<T> {
    let writer = match output {
        Output::Writer(writer) => writer,
        Output::File(path) => {
            let path = path.to_owned();
            return run(limits, move |session| work(session, stream::Output::File(&path))).await;
        }
    };
    let (sender, mut chunks) = mpsc::channel::<Vec<u8>>(QUEUED_CHUNKS);
    let pump = async {
        while let Some(chunk) = chunks.recv().await {
            writer.write_all(&chunk).await.on("write", stream_name())?;
        }
        writer.flush().await.on("write", stream_name())
    };
    let job = run(limits, move |s| work(s, stream::Output::Writer(&mut Outlet(sender))));
    tokio::try_join!(job, pump).map(|(outcome, ())| outcome)
}

/// Only an empty chunk ends the stream, so a cancelled encode cannot pass for a short object.
struct Inlet {
    chunks: mpsc::Receiver<io::Result<Vec<u8>>>,
    chunk: Cursor<Vec<u8>>,
    has_ended: bool,
}

impl Read for Inlet {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.chunk.position() == self.chunk.get_ref().len() as u64 && !self.has_ended {
            let chunk = self.chunks.blocking_recv().ok_or_else(cancelled)?;
            // The pump stops at any error, so none may look worth a retry.
            self.chunk = Cursor::new(chunk.map_err(|error| match error.kind() {
                io::ErrorKind::Interrupted => io::Error::other(error),
                _ => error,
            })?);
            self.has_ended = self.chunk.get_ref().is_empty();
        }
        Read::read(&mut self.chunk, into)
    }
}

struct Outlet(mpsc::Sender<Vec<u8>>);

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(CHUNK);
        self.0.blocking_send(bytes[..count].to_vec()).map(|()| count).map_err(|_| cancelled())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
