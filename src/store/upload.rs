//! A shard on its way into a store: one PUT if it is small, or else parts of equal size.

use std::io::{self, Write};
use std::mem;
use std::path::Path;
use std::sync::{Arc, Mutex};

use object_store::{
    Extensions, MultipartUpload, PutMultipartOptions, PutOptions, PutPayload, UploadPart,
};
use tokio::task::JoinSet;

use super::disk::Model;
use super::location::Address;
use super::session::Session;
use super::window::{MIN_PART, Window};
use crate::stream::pipeline::lock;

/// S3 takes no more parts.
const MAX_PARTS: u64 = 10_000;

/// Starts the uploads of one operation, which share a bound on the bytes under way.
#[derive(Clone)]
pub(super) struct Uploader {
    session: Session,
    part_len: usize,
    window: Arc<Window>,
    extensions: Extensions,
    /// Of parts that have arrived. An allocator would keep such memory apart for each thread.
    idle_buffers: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Uploader {
    /// For shards of `file_len` bytes. Local ones get the permissions of the file `model`.
    pub fn new(session: &Session, file_len: u64, model: Option<&Path>) -> Self {
        let mut extensions = Extensions::new();
        if let Some(path) = model {
            extensions.insert(Model(path.into()));
        }
        Self {
            session: session.clone(),
            part_len: file_len.div_ceil(MAX_PARTS).max(MIN_PART as u64).min(file_len) as usize,
            window: Arc::new(Window::new(session.timeout())),
            extensions,
            idle_buffers: Arc::default(),
        }
    }

    pub fn start(&self, at: Address) -> Upload {
        let (uploader, parts) = (self.clone(), JoinSet::new());
        Upload { uploader, at, buffer: Vec::new(), multipart: None, parts }
    }

    /// Writes an empty key.
    pub async fn mark(&self, at: Address) -> io::Result<()> {
        self.session.ask(self.put(&at, PutPayload::from_static(b""))).await
    }

    async fn put(&self, at: &Address, payload: PutPayload) -> object_store::Result<()> {
        let options = PutOptions { extensions: self.extensions.clone(), ..Default::default() };
        at.backend.put_opts(&at.key, payload, options).await.map(drop)
    }

    async fn begin_parts(&self, at: &Address) -> io::Result<Box<dyn MultipartUpload>> {
        let extensions = self.extensions.clone();
        let options = PutMultipartOptions { extensions, ..Default::default() };
        self.session.ask(at.backend.put_multipart_opts(&at.key, options)).await
    }

    /// Waits for a part, and keeps the buffer of its `payload` unless the back end does.
    async fn send_part(self, part: UploadPart, payload: PutPayload) -> io::Result<()> {
        self.session.send(part).await?;
        let bytes = payload.into_iter().next();
        if let Some(mut buffer) = bytes.filter(|bytes| bytes.is_unique()).map(Vec::from) {
            buffer.clear();
            lock(&self.idle_buffers).push(buffer);
        }
        Ok(())
    }
}

/// Nobody sees the shard before [`Self::finish`]. Dropping it discards it.
pub(super) struct Upload {
    uploader: Uploader,
    at: Address,
    buffer: Vec<u8>,
    multipart: Option<Box<dyn MultipartUpload>>,
    parts: JoinSet<io::Result<()>>,
}

impl Upload {
    async fn send_part(&mut self) -> io::Result<()> {
        let Self { uploader, at, .. } = self;
        let multipart = match &mut self.multipart {
            Some(multipart) => multipart,
            empty => empty.insert(uploader.begin_parts(at).await?),
        };
        let slot = uploader.window.reserve(self.buffer.len()).await?;
        while let Some(outcome) = self.parts.try_join_next() {
            outcome??;
        }
        let next = lock(&uploader.idle_buffers).pop().unwrap_or_default();
        let payload = PutPayload::from(mem::replace(&mut self.buffer, next));
        let part = multipart.put_part(payload.clone());
        self.parts.spawn(slot.hold(uploader.clone().send_part(part, payload)));
        Ok(())
    }

    pub async fn finish(&mut self) -> io::Result<()> {
        if self.multipart.is_some() {
            self.send_part().await?;
        }
        while let Some(outcome) = self.parts.join_next().await {
            outcome??;
        }
        let Self { uploader, at, buffer, .. } = self;
        match &mut self.multipart {
            Some(multipart) => drop(uploader.session.send(multipart.complete()).await?),
            None => {
                let slot = uploader.window.reserve(buffer.len()).await?;
                let put = uploader.put(at, mem::take(buffer).into());
                slot.hold(uploader.session.send(put)).await?;
            }
        }
        self.multipart = None;
        Ok(())
    }

    /// Frees the parts that the store holds, which it would otherwise keep and charge for.
    pub async fn abort(&mut self) -> io::Result<()> {
        self.parts.abort_all();
        let Some(multipart) = &mut self.multipart else { return Ok(()) };
        let outcome = self.uploader.session.ask(multipart.abort()).await;
        self.multipart = None;
        outcome
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let part_len = self.uploader.part_len;
        // A full buffer waits for the next byte, so that the last part is never empty.
        if self.buffer.len() == part_len && !bytes.is_empty() {
            self.uploader.session.clone().wait(self.send_part())?;
        }
        let room = part_len - self.buffer.len();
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
        let session = self.uploader.session.clone();
        let _ = session.wait(self.abort());
        // The session has ended, so the runtime may be about to: this thread must not wait for it.
        if let Some(mut multipart) = self.multipart.take() {
            session.runtime.clone().spawn(async move { session.ask(multipart.abort()).await });
        }
    }
}
