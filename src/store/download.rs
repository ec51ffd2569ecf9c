//! A stored shard as a source of the executor: one ranged GET for each segment, and no more.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, GetResultPayload};

use super::location::Address;
use super::session::Session;
use crate::stream::io::source::{Segment, Source};
use crate::stream::pipeline::lock;

/// The most GETs of one read that are under way.
const WIDTH: usize = 8;
/// The start of a shard is asked for twice, to identify it and to check it, and fetched once.
const HEAD_LEN: u64 = 4096;
const FILE_CHUNK: u64 = 1 << 20;
/// After this many failed reads in a row, or one timeout, the shard is given up.
const PATIENCE: usize = 3;

#[derive(Default)]
struct Health {
    failures: usize,
    /// The last failure, once the shard is given up.
    verdict: Option<String>,
}

pub(super) struct Download {
    session: Session,
    at: Address,
    name: PathBuf,
    len: u64,
    head: OnceLock<Vec<u8>>,
    health: Mutex<Health>,
}

impl Download {
    pub fn new(session: &Session, at: Address, len: u64) -> Self {
        let (session, name) = (session.clone(), at.name());
        Self { session, at, name, len, head: OnceLock::new(), health: Mutex::default() }
    }

    async fn fill(&self, Segment { offset, into }: &mut Segment<'_>) -> io::Result<()> {
        let Self { session, at, .. } = self;
        let options = GetOptions::new().with_range(Some(*offset..*offset + into.len() as u64));
        let reply = session.answer(at.backend.get_opts(&at.key, options)).await?;
        let mut chunks = match reply.payload {
            GetResultPayload::Stream(chunks) => chunks,
            GetResultPayload::File(file, _) => file_chunks(file, reply.range),
        };
        let wrong_length = || io::Error::other("the answer has another length than was asked for");
        let mut rest: &mut [u8] = into;
        while let Some(chunk) = session.answer(chunks.try_next()).await? {
            rest.split_off_mut(..chunk.len()).ok_or_else(wrong_length)?.copy_from_slice(&chunk);
        }
        if rest.is_empty() { Ok(()) } else { Err(wrong_length()) }
    }

    fn fetch(&self, segments: &mut [Segment<'_>]) -> io::Result<()> {
        if let Some(verdict) = &lock(&self.health).verdict {
            return Err(io::Error::other(verdict.clone()));
        }
        // `get_ranges` would also download the gaps, which are the whole saving of a repair.
        let gets = stream::iter(segments).map(|segment| self.session.admit(self.fill(segment)));
        let outcome = self.session.wait(gets.buffer_unordered(WIDTH).try_collect());
        let mut health = lock(&self.health);
        match &outcome {
            Ok(()) => health.failures = 0,
            Err(error) => {
                health.failures += 1;
                if health.failures >= PATIENCE || error.kind() == io::ErrorKind::TimedOut {
                    health.verdict = Some(error.to_string());
                }
            }
        }
        outcome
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
        let outcome = tokio::task::spawn_blocking(move || read(file, rest)).await?;
        outcome
            .map_err(|error| object_store::Error::Generic { store: "file", source: error.into() })
    };
    stream::try_unfold((file, range), next).boxed()
}

impl Source for Download {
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
        self.fetch(segments)?;
        if let [Segment { offset: 0, into }] = segments
            && into.len() as u64 <= HEAD_LEN
        {
            self.head.get_or_init(|| into.to_vec());
        }
        Ok(())
    }

    fn is_remote(&self) -> bool {
        true
    }
}
