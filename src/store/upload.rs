//! A shard on its way into a store: one PUT if it is small, or else parts of equal size.

use std::io::{self, Write};
use std::mem;
use std::sync::Arc;

use object_store::{MultipartUpload, ObjectStoreExt};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::location::Address;
use super::session::Session;

/// S3 takes no smaller parts, and no more of them.
const MIN_PART: u64 = 5 << 20;
const MAX_PARTS: u64 = 10_000;
/// The most parts that are under way, over all shards of an operation.
const PARTS_IN_FLIGHT: usize = 8;

/// Starts the uploads of one operation, which share a bound on their memory.
pub(super) struct Uploader {
    session: Session,
    file_len: u64,
    window: Arc<Semaphore>,
}

impl Uploader {
    pub fn new(session: &Session, file_len: u64) -> Self {
        let window = Arc::new(Semaphore::new(PARTS_IN_FLIGHT));
        Self { session: session.clone(), file_len, window }
    }

    pub fn start(&self, at: Address) -> Upload {
        let part_len = self.file_len.div_ceil(MAX_PARTS).max(MIN_PART).min(self.file_len);
        Upload {
            session: self.session.clone(),
            window: self.window.clone(),
            at,
            part_len: part_len as usize,
            buffer: Vec::new(),
            multipart: None,
            parts: JoinSet::new(),
        }
    }
}

/// Nobody sees the shard before [`Self::finish`]. Dropping it discards it.
pub(super) struct Upload {
    session: Session,
    window: Arc<Semaphore>,
    at: Address,
    part_len: usize,
    buffer: Vec<u8>,
    multipart: Option<Box<dyn MultipartUpload>>,
    parts: JoinSet<io::Result<()>>,
}

impl Upload {
    async fn send_part(&mut self) -> io::Result<()> {
        let Self { session, at, .. } = self;
        let multipart = match &mut self.multipart {
            Some(multipart) => multipart,
            empty => empty.insert(session.ask(at.backend.put_multipart(&at.key)).await?),
        };
        let permit = self.window.clone().acquire_owned().await.map_err(io::Error::other)?;
        while let Some(outcome) = self.parts.try_join_next() {
            outcome??;
        }
        let part = multipart.put_part(mem::take(&mut self.buffer).into());
        let session = session.clone();
        self.parts.spawn(async move {
            let _permit = permit;
            session.send(part).await
        });
        Ok(())
    }

    pub async fn finish(&mut self) -> io::Result<()> {
        if self.multipart.is_some() {
            self.send_part().await?;
        }
        while let Some(outcome) = self.parts.join_next().await {
            outcome??;
        }
        let Self { session, at, buffer, .. } = self;
        match &mut self.multipart {
            Some(multipart) => session.send(multipart.complete()).await?,
            None => session.send(at.backend.put(&at.key, mem::take(buffer).into())).await?,
        };
        self.multipart = None;
        Ok(())
    }

    /// Frees the parts that the store holds, which it would otherwise keep and charge for.
    pub async fn abort(&mut self) -> io::Result<()> {
        self.parts.abort_all();
        let Some(multipart) = &mut self.multipart else { return Ok(()) };
        let outcome = self.session.ask(multipart.abort()).await;
        self.multipart = None;
        outcome
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // A full buffer waits for the next byte, so that the last part is never empty.
        if self.buffer.len() == self.part_len && !bytes.is_empty() {
            self.session.clone().wait(self.send_part())?;
        }
        let room = self.part_len - self.buffer.len();
        self.buffer.try_reserve_exact(room)?;
        let count = room.min(bytes.len());
        self.buffer.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if self.multipart.is_none() {
            return;
        }
        let session = self.session.clone();
        let _ = session.wait(self.abort());
        // The session has ended, so the runtime may be about to: this thread must not wait for it.
        if let Some(mut multipart) = self.multipart.take() {
            session.runtime.clone().spawn(async move { session.ask(multipart.abort()).await });
        }
    }
}
