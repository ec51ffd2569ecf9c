//! A shard on its way into a store: one PUT if it is small, or else parts of equal size.

use std::io::{self, Write};
use std::mem;
use std::path::Path;
use std::sync::{Arc, Mutex};

use object_store::{
    Extensions, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, UploadPart,
};
use tokio::task::JoinSet;

use super::catalog::Entry;
use super::disk::Model;
use super::failure;
use super::lapse::Request;
use super::location::Address;
use super::multipart::Multipart;
use super::session::Session;
use super::window::{MIN_PART, Window};
use crate::stream::pipeline::lock;

/// S3 takes no more parts.
const MAX_PARTS: u64 = 10_000;

/// Starts the uploads of one operation, which share a bound on the bytes under way.
#[derive(Clone)]
pub(super) struct Uploader {
    session: Session,
    file_len: u64,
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
            file_len,
            part_len: file_len.div_ceil(MAX_PARTS).max(MIN_PART as u64).min(file_len) as usize,
            window: Arc::new(Window::new(session.timeout())),
            extensions,
            idle_buffers: Arc::default(),
        }
    }

    /// `replaces` is what the key holds now.
    pub fn start(&self, at: Address, replaces: Option<Entry>) -> Upload {
        let (uploader, parts) = (self.clone(), JoinSet::new());
        Upload { uploader, at, replaces, buffer: Vec::new(), multipart: None, parts }
    }

    /// Writes an empty key.
    pub async fn mark(&self, at: Address) -> io::Result<()> {
        self.session.ask(Request::Write, &at, self.put(&at, PutPayload::from_static(b""))).await
    }

    async fn put(&self, at: &Address, payload: PutPayload) -> object_store::Result<()> {
        let options = PutOptions { extensions: self.extensions.clone(), ..Default::default() };
        at.backend.put_opts(&at.key, payload, options).await.map(drop)
    }

    async fn begin_parts(&self, at: &Address) -> io::Result<Multipart> {
        let extensions = self.extensions.clone();
        let options = PutMultipartOptions { extensions, ..Default::default() };
        Multipart::begin(&self.session, at, options).await
    }

    /// Waits for a part, and keeps the buffer of its `payload` unless the back end does.
    async fn send_part(self, at: Address, part: UploadPart, payload: PutPayload) -> io::Result<()> {
        self.session.ask(Request::Upload, &at, part).await?;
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
    replaces: Option<Entry>,
    buffer: Vec<u8>,
    multipart: Option<Multipart>,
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
        self.parts.spawn(slot.hold(uploader.clone().send_part(at.clone(), part, payload)));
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
        let outcome = match &mut self.multipart {
            Some(multipart) => multipart.complete().await,
            None => {
                let slot = uploader.window.reserve(buffer.len()).await?;
                let put = uploader.put(at, mem::take(buffer).into());
                slot.hold(uploader.session.ask(Request::Upload, at, put)).await
            }
        };
        match outcome {
            Err(error) if !may_be_lost(&error) || !self.has_arrived().await => Err(error),
            _ => Ok(()),
        }
    }

    /// The last answer may be lost, and a retry is then told that there is no such upload.
    async fn has_arrived(&mut self) -> bool {
        let Self { uploader, at, replaces, .. } = self;
        let head = uploader.session.ask(Request::Read, at, at.backend.head(&at.key)).await;
        head.ok().as_ref().and_then(Entry::parse).is_some_and(|new| {
            new.len == uploader.file_len && replaces.is_none_or(|old| new.modified > old.modified)
        })
    }

    /// Frees the parts that the store holds.
    pub async fn abort(&mut self) -> io::Result<()> {
        self.parts.abort_all();
        match &mut self.multipart {
            Some(multipart) => multipart.abort().await,
            None => Ok(()),
        }
    }
}

/// Whether a request may have taken effect in spite of this error. A failing disk may show a file
/// that it has not kept.
fn may_be_lost(error: &io::Error) -> bool {
    failure::may_pass(error) || error.kind() == io::ErrorKind::NotFound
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
        if self.multipart.is_some() {
            let _ = self.uploader.session.clone().wait(self.abort());
        }
    }
}
