//! An in-memory back end that fails on demand, and counts what is asked of it.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::*;
use tokio::sync::{mpsc, oneshot};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    List,
    ListAll,
    Get,
    Put,
    Mark,
    Begin,
    Part,
    Complete,
    Abort,
    Delete,
}

#[derive(Clone)]
pub enum Fault {
    Refuse,
    Hang,
    /// The request takes effect, but its answer is an error.
    LoseAnswer,
    /// A GET delivers half of its bytes.
    Short,
    /// The request is silent for this long, several times over, with a sign of life after each.
    Dawdle(Duration, usize),
    /// The request waits until the gate is closed.
    Wait(Arc<tokio::sync::Semaphore>),
    /// A GET breaks off where it meets these bytes.
    CutAt(Range<u64>),
    /// A GET is refused if it asks for any of these bytes.
    RefuseAt(Range<u64>),
    /// The request goes to a scheduler, which gives it its turn.
    Park(Op, mpsc::UnboundedSender<Option<Parked>>),
}

pub struct Parked {
    pub disk: usize,
    pub op: Op,
    pub turn: oneshot::Sender<Turn>,
}

pub struct Turn {
    pub takes_effect: bool,
    pub is_answered: bool,
    /// Dropped when the request is over.
    pub _done: oneshot::Sender<()>,
}

/// Tells the scheduler that the requests which were made along with one have all come.
struct Settled<'a>(&'a mpsc::UnboundedSender<Option<Parked>>);

impl Drop for Settled<'_> {
    fn drop(&mut self) {
        let _ = self.0.send(None);
    }
}

fn refusal<T>() -> Result<T> {
    Err(Error::Generic { store: "faulty", source: "refused".into() })
}

type Rule = Arc<dyn Fn(usize, Op) -> Option<Fault> + Send + Sync>;

/// What the back ends of one rig share.
#[derive(Default)]
pub struct Control {
    rule: Mutex<Option<Rule>>,
    pub fetched: AtomicUsize,
    pub open_uploads: AtomicUsize,
    pub most_at_once: AtomicUsize,
    at_once: AtomicUsize,
}

impl Control {
    /// `rule` gets the position of the back end and the kind of each request.
    pub fn set(&self, rule: impl Fn(usize, Op) -> Option<Fault> + Send + Sync + 'static) {
        *self.rule.lock().unwrap() = Some(Arc::new(rule));
    }

    pub fn heal(&self) {
        self.set(|_, _| None);
    }
}

#[derive(Clone)]
pub struct Faulty {
    pub inner: Arc<InMemory>,
    pub position: usize,
    pub control: Arc<Control>,
}

impl Faulty {
    fn fault(&self, op: Op) -> Option<Fault> {
        let rule = self.control.rule.lock().unwrap().clone();
        rule?(self.position, op)
    }

    async fn pass<T>(
        &self,
        fault: Option<Fault>,
        call: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        match &fault {
            Some(Fault::Refuse) => return refusal(),
            Some(Fault::Hang) => return std::future::pending().await,
            Some(Fault::LoseAnswer) => return call.await.and(refusal()),
            Some(Fault::Wait(gate)) => drop(gate.acquire().await),
            Some(Fault::Park(op, scheduler)) => {
                let (turn, is_due) = oneshot::channel();
                let _ = scheduler.send(Some(Parked { disk: self.position, op: *op, turn }));
                let settled = Settled(scheduler);
                tokio::task::yield_now().await;
                drop(settled);
                let Ok(turn) = is_due.await else { return refusal() };
                let outcome = if turn.takes_effect { call.await } else { refusal() };
                return if turn.is_answered { outcome } else { refusal() };
            }
            _ => {}
        }
        let Control { at_once, most_at_once, .. } = &*self.control;
        most_at_once.fetch_max(at_once.fetch_add(1, SeqCst) + 1, SeqCst);
        tokio::task::yield_now().await;
        if let Some(Fault::Dawdle(time, count)) = fault {
            for _ in 0..count {
                tokio::time::sleep(time).await;
            }
        }
        at_once.fetch_sub(1, SeqCst);
        call.await
    }
}

impl fmt::Debug for Faulty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

impl fmt::Display for Faulty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "disk{}", self.position)
    }
}

#[async_trait]
impl ObjectStore for Faulty {
    async fn put_opts(&self, key: &Path, body: PutPayload, opts: PutOptions) -> Result<PutResult> {
        let op = if key.extension() == Some("mscr") { Op::Put } else { Op::Mark };
        self.pass(self.fault(op), self.inner.put_opts(key, body, opts)).await
    }

    async fn put_multipart_opts(
        &self,
        key: &Path,
        opts: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let inner =
            self.pass(self.fault(Op::Begin), self.inner.put_multipart_opts(key, opts)).await?;
        self.control.open_uploads.fetch_add(1, SeqCst);
        Ok(Box::new(Parts { inner, store: self.clone() }))
    }

    async fn get_opts(&self, key: &Path, options: GetOptions) -> Result<GetResult> {
        let fault = self.fault(Op::Get);
        let mut reply = self.pass(fault.clone(), self.inner.get_opts(key, options)).await?;
        self.control.fetched.fetch_add((reply.range.end - reply.range.start) as usize, SeqCst);
        let (asked, GetResultPayload::Stream(chunks)) = (&reply.range, &mut reply.payload) else {
            return Ok(reply);
        };
        let meets = |bad: &Range<u64>| bad.start < asked.end && asked.start < bad.end;
        let whole = std::mem::replace(chunks, futures_util::stream::empty().boxed());
        *chunks = match fault {
            Some(Fault::Short) => whole.map_ok(|bytes| bytes.slice(..bytes.len() / 2)).boxed(),
            Some(Fault::RefuseAt(bad)) if meets(&bad) => return refusal(),
            Some(Fault::CutAt(bad)) if meets(&bad) => {
                let good = bad.start.saturating_sub(asked.start) as usize;
                let start = whole.map_ok(move |bytes| bytes.slice(..good));
                start.chain(futures_util::stream::iter([refusal()])).boxed()
            }
            _ => whole,
        };
        Ok(reply)
    }

    fn delete_stream(
        &self,
        keys: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let store = self.clone();
        let delete = move |key: Path| {
            let store = store.clone();
            async move {
                store.pass(store.fault(Op::Delete), store.inner.delete(&key)).await.map(|()| key)
            }
        };
        keys.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (store, keys) = (self.clone(), self.inner.list(prefix));
        let keys = async move { store.pass(store.fault(Op::ListAll), async { Ok(keys) }).await };
        keys.try_flatten_stream().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.pass(self.fault(Op::List), self.inner.list_with_delimiter(prefix)).await
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        panic!("not every store can copy")
    }
}

#[derive(Debug)]
struct Parts {
    inner: Box<dyn MultipartUpload>,
    store: Faulty,
}

#[async_trait]
impl MultipartUpload for Parts {
    fn put_part(&mut self, data: PutPayload) -> UploadPart {
        let (store, part) = (self.store.clone(), self.inner.put_part(data));
        async move { store.pass(store.fault(Op::Part), part).await }.boxed()
    }

    async fn complete(&mut self) -> Result<PutResult> {
        let done = self.store.pass(self.store.fault(Op::Complete), self.inner.complete()).await?;
        self.store.control.open_uploads.fetch_sub(1, SeqCst);
        Ok(done)
    }

    async fn abort(&mut self) -> Result<()> {
        self.store.pass(self.store.fault(Op::Abort), self.inner.abort()).await?;
        self.store.control.open_uploads.fetch_sub(1, SeqCst);
        Ok(())
    }
}
