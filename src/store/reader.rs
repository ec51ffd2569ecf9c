//! An object that is opened once and serves many reads.

use std::fmt;
use std::io::{self, SeekFrom};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncSeek, ReadBuf};

use super::bridge::on_thread;
use super::current::{Current, replaced, with_current};
use super::location::Folders;
use super::lookup::Wait;
use super::session::{Lease, Limits, Session};
use crate::stream::ops::reader::sought;
use crate::stream::pipeline::lock;
use crate::stream::shards::ShardSet;
use crate::stream::{self, DecodeReport, Error, ObjectInfo, Result};

/// Each read in a row fetches this many times as much as the last, up to [`MAX_AHEAD`].
const GROWTH: usize = 4;
const MAX_AHEAD: usize = 8 << 20;
/// What a read is taken to ask for, when bytes are weighed against requests.
const TYPICAL_READ: u64 = 4096;

/// An open object, which serves reads at any offset while shards are lost or out of reach.
///
/// A read fetches only the checksum blocks that it needs, and every byte is checked. Nothing is
/// listed and no header fetched again, unless a read would otherwise fail. Until then it also
/// avoids a shard whose server has failed once. It never serves another version's bytes.
///
/// As an [`AsyncRead`] it fetches ahead while reads follow each other, up to 8 MiB, and its errors
/// hold an [`Error`]. A clone shares the open shards and has a position of its own.
/// [`Store::open`](super::Store::open) has an example.
pub struct Reader {
    shared: Arc<Shared>,
    /// Not in `shared`, which reads hold too: they have to stop when the last clone goes.
    lease: Arc<Lease>,
    position: u64,
    chunk: Chunk,
    pending: Option<Pending>,
}

struct Shared {
    session: Session,
    folders: Folders,
    len: u64,
    opened: Mutex<Opened>,
}

/// The shards, as one listing showed them.
#[derive(Clone)]
struct Opened {
    current: Arc<Current>,
    reader: stream::Reader,
}

/// Bytes of the object, from `offset` on.
#[derive(Default)]
struct Chunk {
    offset: u64,
    bytes: Vec<u8>,
}

/// A chunk on its way.
struct Pending {
    offset: u64,
    bytes: Pin<Box<dyn Future<Output = Result<Vec<u8>>> + Send + Sync>>,
}

impl Shared {
    fn opened(&self) -> Opened {
        lock(&self.opened).clone()
    }

    /// Up to `len` bytes from `offset` on, as `read` gives them.
    async fn fetch(
        self: Arc<Self>,
        offset: u64,
        len: usize,
        read: fn(&stream::Reader, u64, &mut [u8]) -> Result<usize>,
    ) -> Result<Vec<u8>> {
        let len = self.len.saturating_sub(offset).min(len as u64) as usize;
        on_thread(move || {
            let mut bytes = vec![0; len];
            let count = self.insist(|reader| read(reader, offset, &mut bytes))?;
            bytes.truncate(count);
            Ok(bytes)
        })
        .await
    }

    /// Looks again before it gives up, since outages end and repairs bring shards back.
    fn insist(&self, mut read: impl FnMut(&stream::Reader) -> Result<usize>) -> Result<usize> {
        let Opened { current: known, reader } = self.opened();
        let outcome = read(&reader);
        if !matches!(outcome, Err(Error::Unrecoverable { .. })) {
            return outcome;
        }
        let again = |current: &Arc<Current>, set: ShardSet| {
            if current.version.id != known.version.id {
                return replaced(&self.folders);
            }
            let reader = reader.renewed(set);
            *lock(&self.opened) = Opened { current: current.clone(), reader: reader.clone() };
            read(&reader)
        };
        with_current(&self.session, &self.folders, Wait::All, |_| false, again)
    }
}

impl Chunk {
    /// What it holds from `offset` on, which is nothing just at its end.
    fn from(&self, offset: u64) -> Option<&[u8]> {
        self.bytes.get(usize::try_from(offset.checked_sub(self.offset)?).ok()?..)
    }
}

impl Reader {
    pub(super) async fn open(limits: &Limits, folders: Folders) -> Result<Self> {
        let (session, lease) = Session::begin(&limits.for_read_of(TYPICAL_READ));
        let shared = on_thread(move || {
            let open = |current: &Arc<Current>, set: ShardSet| {
                Ok(Opened { current: current.clone(), reader: stream::Reader::new(set) })
            };
            let opened = with_current(&session, &folders, Wait::Enough, |_| false, open)?;
            Ok(Shared { session, folders, len: opened.reader.len(), opened: Mutex::new(opened) })
        });
        Ok(Self::new(Arc::new(shared.await?), Arc::new(lease), 0))
    }

    fn new(shared: Arc<Shared>, lease: Arc<Lease>, position: u64) -> Self {
        Self { shared, lease, position, chunk: Chunk::default(), pending: None }
    }

    /// The length of the object.
    #[must_use]
    pub fn len(&self) -> u64 {
        self.shared.len
    }

    /// Whether the object has no bytes.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The object, and the shards that were found.
    #[must_use]
    pub fn object(&self) -> ObjectInfo {
        self.shared.opened().reader.object()
    }

    /// What it and its clones have decoded, read and noticed so far.
    #[must_use]
    pub fn report(&self) -> DecodeReport {
        let Opened { current, reader } = self.shared.opened();
        let mut report = reader.report();
        current.tell_apart(&mut report.findings);
        report
    }

    /// Fills `into` with the bytes from `offset` on, and returns how many there were: fewer only
    /// at the end of the object. It fetches nothing ahead, and neither uses nor moves the position.
    ///
    /// # Errors
    ///
    /// [`Error::Unrecoverable`] if any of these bytes is lost or out of reach; other reads may
    /// still succeed. Another error if the object has been replaced or deleted.
    pub async fn read_at(&self, offset: u64, into: &mut [u8]) -> Result<usize> {
        let bytes = self.shared.clone().fetch(offset, into.len(), stream::Reader::read_at).await?;
        into[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    /// Fetches the chunk at the position, for a read of `len` bytes.
    fn poll_chunk(&mut self, context: &mut Context<'_>, len: usize) -> Poll<Result<()>> {
        let offset = self.position;
        self.pending.take_if(|pending| pending.offset != offset);
        let pending = self.pending.get_or_insert_with(|| {
            let before = self.chunk.from(offset).map_or(0, |_| self.chunk.bytes.len());
            let len = len.max(before.saturating_mul(GROWTH)).min(MAX_AHEAD);
            let bytes = self.shared.clone().fetch(offset, len, stream::Reader::read_until_loss);
            Pending { offset, bytes: Box::pin(bytes) }
        });
        let bytes = ready!(pending.bytes.as_mut().poll(context));
        self.pending = None;
        Poll::Ready(bytes.map(|bytes| self.chunk = Chunk { offset, bytes }))
    }
}

impl AsyncRead for Reader {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let is_due = into.remaining() > 0 && self.position < self.len();
        if is_due && self.chunk.from(self.position).is_none_or(<[u8]>::is_empty) {
            ready!(self.poll_chunk(context, into.remaining())).map_err(io::Error::other)?;
        }
        let held = self.chunk.from(self.position).unwrap_or_default();
        let count = held.len().min(into.remaining());
        into.put_slice(&held[..count]);
        self.position += count as u64;
        Poll::Ready(Ok(()))
    }
}

impl AsyncSeek for Reader {
    fn start_seek(mut self: Pin<&mut Self>, to: SeekFrom) -> io::Result<()> {
        sought(to, self.position, self.len()).map(|position| self.position = position)
    }

    fn poll_complete(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<u64>> {
        Poll::Ready(Ok(self.position))
    }
}

impl Clone for Reader {
    fn clone(&self) -> Self {
        Self::new(self.shared.clone(), self.lease.clone(), self.position)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("object", &self.shared.opened().current.version.id)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}
