//! A stored shard as a source of the executor: one ranged GET for each segment, and no more.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, GetResultPayload};
use tokio::time::Instant;

use super::failure;
use super::location::Address;
use super::session::Session;
use crate::stream::io::source::{Segment, Source};
use crate::stream::pipeline::lock;

/// The most GETs of one read that are under way.
const WIDTH: usize = 8;
const FILE_CHUNK: u64 = 1 << 20;
/// After this many failed reads in a row the shard is given up, or sooner if they were slow.
const PATIENCE: usize = 3;

#[derive(Default)]
struct Health {
    failures: usize,
    wasted: Duration,
    is_given_up: bool,
    last_error: Option<io::Error>,
}

pub(super) struct Download {
    session: Session,
    at: Address,
    name: PathBuf,
    len: u64,
    head: OnceLock<Vec<u8>>,
    file: OnceLock<PathBuf>,
    health: Mutex<Health>,
}

impl Download {
    pub fn new(session: &Session, at: Address, len: u64) -> Arc<Self> {
        let (session, name) = (session.clone(), at.name());
        let (head, file, health) = Default::default();
        Arc::new(Self { session, at, name, len, head, file, health })
    }

    /// Where the shard lies, if it has turned out to be a local file.
    pub fn file(&self) -> Option<&Path> {
        self.file.get().map(PathBuf::as_path)
    }

    /// The last failure, unless it was one of the data.
    pub fn outage(&self) -> Option<io::Error> {
        lock(&self.health).last_error.as_ref().filter(|e| failure::is_outage(e)).map(failure::copy)
    }

    pub fn give_up(&self, error: io::Error) {
        *lock(&self.health) =
            Health { is_given_up: true, last_error: Some(error), ..Health::default() };
    }

    /// What [`Self::fetch_head`] has fetched.
    pub fn head(&self) -> &[u8] {
        self.head.get().map_or(&[], Vec::as_slice)
    }

    /// Fetches up to `len` bytes from the start of the shard, ahead of their reading.
    pub async fn fetch_head(&self, len: u64) -> io::Result<()> {
        let mut head = vec![0; self.len.min(len) as usize];
        if !head.is_empty() {
            self.fetch(&mut [Segment { offset: 0, into: &mut head }]).await?;
        }
        self.head.get_or_init(|| head);
        Ok(())
    }

    async fn fetch(&self, segments: &mut [Segment<'_>]) -> io::Result<()> {
        if let Health { is_given_up: true, last_error: Some(error), .. } = &*lock(&self.health) {
            return Err(failure::copy(error));
        }
        let start = Instant::now();
        // `get_ranges` would also download the gaps, which are the whole saving of a repair.
        let gets = stream::iter(segments).map(|segment| self.session.admit(self.fill(segment)));
        let outcome: io::Result<()> = gets.buffer_unordered(WIDTH).try_collect().await;
        let mut health = lock(&self.health);
        match &outcome {
            Ok(()) => (health.failures, health.wasted) = (0, Duration::ZERO),
            Err(error) => {
                // A bad sector costs only its block, however many there are.
                if failure::is_outage(error) || error.kind() == ErrorKind::NotFound {
                    health.failures += 1;
                    health.wasted += start.elapsed();
                }
                health.is_given_up |=
                    health.failures >= PATIENCE || health.wasted >= self.session.timeout() / 2;
                health.last_error = Some(failure::copy(error));
            }
        }
        outcome
    }

    async fn fill(&self, Segment { offset, into }: &mut Segment<'_>) -> io::Result<()> {
        let Self { session, at, .. } = self;
        let options = GetOptions::new().with_range(Some(*offset..*offset + into.len() as u64));
        let reply = session.answer(at.backend.get_opts(&at.key, options)).await?;
        let mut chunks = match reply.payload {
            GetResultPayload::Stream(chunks) => chunks,
            GetResultPayload::File(file, path) => {
                self.file.get_or_init(|| path);
                file_chunks(file, reply.range)
            }
        };
        let wrong_length = || {
            let problem = "the answer has another length than was asked for";
            io::Error::new(ErrorKind::HostUnreachable, problem)
        };
        let mut rest: &mut [u8] = into;
        while let Some(chunk) = session.answer(chunks.try_next()).await? {
            rest.split_off_mut(..chunk.len()).ok_or_else(wrong_length)?.copy_from_slice(&chunk);
        }
        if rest.is_empty() { Ok(()) } else { Err(wrong_length()) }
    }
}

/// The back end's own stream of a local file has tiny chunks, each from a task of its own.
fn file_chunks<T: From<Vec<u8>> + Send + 'static>(
    file: File,
    range: Range<u64>,
) -> BoxStream<'static, object_store::Result<T>> {
    let read = |mut file: File, rest: Range<u64>| -> io::Result<_> {
        let mut chunk = vec![0; (rest.end - rest.start).min(FILE_CHUNK) as usize];
        file.seek(SeekFrom::Start(rest.start))?;
        file.read_exact(&mut chunk)?;
        let rest = rest.start + chunk.len() as u64..rest.end;
        Ok(Some((chunk.into(), (file, rest))))
    };
    let next = move |(file, rest): (File, Range<u64>)| async move {
        if rest.is_empty() {
            return Ok(None);
        }
        tokio::task::spawn_blocking(move || read(file, rest)).await?.map_err(failure::local)
    };
    stream::try_unfold((file, range), next).boxed()
}

impl Source for Arc<Download> {
    fn name(&self) -> &Path {
        &self.name
    }

    fn len(&self) -> u64 {
        self.len
    }

    fn read(&self, segments: &mut [Segment<'_>]) -> io::Result<()> {
        if let ([Segment { offset, into }], Some(head)) = (&mut *segments, self.head.get())
            && *offset + into.len() as u64 <= head.len() as u64
        {
            into.copy_from_slice(&head[*offset as usize..][..into.len()]);
            return Ok(());
        }
        self.session.wait(self.fetch(segments))
    }

    fn is_remote(&self) -> bool {
        true
    }
}
