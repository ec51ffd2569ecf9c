//! A stored shard as a source of the executor: one ranged GET for each segment, and no more.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::stream::{BoxStream, FuturesUnordered};
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, GetResultPayload};
use tokio::time::{Instant, sleep, timeout};

use super::failure;
use super::lapse::Request;
use super::location::Address;
use super::session::Session;
use crate::stream::io::{Segment, Source};
use crate::stream::pipeline::lock;

/// The most GETs of one read that are under way.
const WIDTH: usize = 8;
const FILE_CHUNK: u64 = 1 << 20;
/// After this many failed reads in a row the shard is given up, or sooner if they were slow.
const PATIENCE: usize = 3;
/// A range is damaged if it fails this often in a row. Once the shard has damage, one less will do.
const TRIES: usize = 3;
const PAUSE: Duration = Duration::from_millis(50);
/// MinIO checks blocks of this size, so one flipped bit takes a whole one, or all of a small shard.
const SERVER_BLOCK: u64 = 1 << 20;

#[derive(Default)]
struct Health {
    failures: usize,
    wasted: Duration,
    is_given_up: bool,
    last_error: Option<io::Error>,
    damage: Damage,
}

/// What the server has been seen not to deliver, so that narrowing it down takes few requests.
#[derive(Default)]
struct Damage {
    /// The ends of ranges with a bad byte somewhere in them, by their starts.
    ranges: BTreeMap<u64, u64>,
    /// The numbers of the server's blocks that are bad throughout.
    blocks: BTreeSet<u64>,
}

impl Damage {
    /// Where a read of `bytes` is sure to fail.
    fn within(&self, bytes: Range<u64>) -> Option<u64> {
        let block =
            self.blocks.range(bytes.start / SERVER_BLOCK..bytes.end.div_ceil(SERVER_BLOCK)).next();
        let mut inside = self.ranges.range(bytes.clone()).filter(|(_, end)| **end <= bytes.end);
        block.map(|block| bytes.start.max(block * SERVER_BLOCK)).or_else(|| Some(*inside.next()?.0))
    }
}

/// How a GET failed.
enum Setback {
    /// The server sent no head of a reply, or not the reply that was asked for.
    Refused(io::Error),
    /// It granted the request, and broke off.
    Cut(io::Error),
}

fn damaged(offset: u64) -> io::Error {
    io::Error::other(format!("the server keeps failing at byte {offset}"))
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

    /// Goes on where a reply breaks off. A range that keeps failing while the rest of the shard
    /// answers is damage: a server with checksums of its own will not deliver a rotten block.
    async fn fill(&self, Segment { offset, into }: &mut Segment<'_>) -> io::Result<()> {
        let end = *offset + into.len() as u64;
        let is_hurt = {
            let damage = &lock(&self.health).damage;
            if let Some(start) = damage.within(*offset..end) {
                return Err(damaged(start));
            }
            !damage.ranges.is_empty()
        };
        let (mut rest, mut failures): (&mut [u8], usize) = (into, 0);
        loop {
            let start = end - rest.len() as u64;
            let Err(setback) = self.get(start, &mut rest).await else { return Ok(()) };
            let next = end - rest.len() as u64;
            failures = if next > start { 1 } else { failures + 1 };
            let (error, is_cut) = match setback {
                Setback::Cut(error) if failure::may_pass(&error) => (error, true),
                Setback::Refused(error)
                    if error.kind() == ErrorKind::HostUnreachable && next < end =>
                {
                    (error, false)
                }
                Setback::Cut(error) | Setback::Refused(error) => return Err(error),
            };
            let is_break = is_cut && error.kind() == ErrorKind::HostUnreachable;
            let suspect = next..if is_break { next + 1 } else { end };
            let needs_witness = !is_break || (failures > 1 && self.len > SERVER_BLOCK);
            if needs_witness && !self.answers_outside(&suspect).await {
                return Err(error);
            }
            if failures + usize::from(is_hurt) >= TRIES {
                let block = next / SERVER_BLOCK;
                let is_rotten = is_break && self.breaks_throughout(block).await;
                let damage = &mut lock(&self.health).damage;
                damage.ranges.insert(suspect.start, suspect.end);
                damage.blocks.extend(is_rotten.then_some(block));
                return Err(damaged(next));
            }
            if !is_hurt && next == start {
                sleep(PAUSE).await;
            }
        }
    }

    /// Whether replies break off at the first, the middle and the last byte of a server's block.
    async fn breaks_throughout(&self, block: u64) -> bool {
        let (start, end) = (block * SERVER_BLOCK, self.len.min((block + 1) * SERVER_BLOCK));
        let probes = join_all([start, start.midpoint(end), end - 1].map(|at| self.probe(at))).await;
        probes.iter().all(|outcome| matches!(outcome, Err(Setback::Cut(_))))
    }

    async fn probe(&self, offset: u64) -> Result<(), Setback> {
        self.get(offset, &mut &mut [0][..]).await
    }

    /// Whether the server delivers the first, the middle or the last byte, where it is not suspect.
    async fn answers_outside(&self, suspect: &Range<u64>) -> bool {
        let offsets = [0, self.len / 2, self.len - 1].into_iter();
        let probes: FuturesUnordered<_> =
            offsets.filter(|offset| !suspect.contains(offset)).map(|at| self.probe(at)).collect();
        timeout(self.session.timeout() / 4, probes.any(async |outcome| outcome.is_ok()))
            .await
            .unwrap_or(false)
    }

    /// One GET. What arrives is split off `rest`.
    async fn get(&self, offset: u64, rest: &mut &mut [u8]) -> Result<(), Setback> {
        let Self { session, at, .. } = self;
        let options = GetOptions::new().with_range(Some(offset..offset + rest.len() as u64));
        let reply = session.answer(Request::Read, at, at.backend.get_opts(&at.key, options)).await;
        let reply = reply.map_err(Setback::Refused)?;
        let mut chunks = match reply.payload {
            GetResultPayload::Stream(chunks) => chunks,
            GetResultPayload::File(file, path) => {
                self.file.get_or_init(|| path);
                file_chunks(file, reply.range)
            }
        };
        let wrong_length = || {
            let problem = "the answer has another length than was asked for";
            Setback::Refused(io::Error::new(ErrorKind::HostUnreachable, problem))
        };
        loop {
            match session.answer(Request::Read, at, chunks.try_next()).await {
                Ok(Some(chunk)) => {
                    let room = rest.split_off_mut(..chunk.len()).ok_or_else(wrong_length)?;
                    room.copy_from_slice(&chunk);
                }
                _ if rest.is_empty() => return Ok(()),
                Ok(None) => return Err(wrong_length()),
                Err(error) => return Err(Setback::Cut(error)),
            }
        }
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
        let head = self.head();
        if segments
            .last()
            .is_some_and(|last| last.offset + last.into.len() as u64 > head.len() as u64)
        {
            return self.session.wait(self.fetch(segments));
        }
        for Segment { offset, into } in segments {
            into.copy_from_slice(&head[*offset as usize..][..into.len()]);
        }
        Ok(())
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn request_cost(&self) -> usize {
        self.session.request_cost()
    }
}
