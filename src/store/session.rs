//! How the threads of one operation make requests: few at a time, never long in silence, and no
//! more once the caller has given up.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, timeout_at};

use super::failure::{self, cancelled};
use super::lapse::Request;
use super::location::Address;
use super::silence::unless_silent;

/// The end of an upload lies in buffers that no client sees, so it may be silent this many timeouts.
const UPLOAD_TIMEOUTS: u32 = 6;
/// A client that keeps retrying is never silent, so a small request ends after this many timeouts.
const RETRY_TIMEOUTS: u32 = 3;
/// The least time that stragglers get once enough have answered: to do without them costs reads.
const GRACE: Duration = Duration::from_millis(250);

/// What all operations of a store share.
#[derive(Clone, Debug)]
pub(super) struct Limits {
    pub requests: Arc<Semaphore>,
    pub timeout: Duration,
    pub remembers_silence: bool,
    /// The bytes that one more request is worth.
    pub request_cost: usize,
    /// Whether all sessions have to end.
    is_stopped: watch::Sender<bool>,
    /// It has a receiver for each multipart upload that is neither complete nor aborted.
    open_uploads: watch::Sender<()>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            requests: Arc::new(Semaphore::new(32)),
            timeout: Duration::from_secs(10),
            remembers_silence: false,
            request_cost: 256 << 10,
            is_stopped: watch::Sender::new(false),
            open_uploads: watch::Sender::new(()),
        }
    }
}

impl Limits {
    /// For a read of `len` bytes, which should not fetch many times as much to save a request.
    pub fn for_read_of(&self, len: u64) -> Self {
        Self { request_cost: len.min(self.request_cost as u64) as usize, ..self.clone() }
    }

    /// Ends all sessions for good, and waits until their uploads are aborted.
    pub async fn stop(&self) {
        self.is_stopped.send_replace(true);
        self.open_uploads.closed().await;
    }
}

/// Keeps [`Limits::stop`] waiting.
#[derive(Clone)]
pub(super) struct OpenUpload {
    _receiver: watch::Receiver<()>,
}

/// Ends a session when it is dropped.
pub(super) struct Lease {
    _sender: watch::Sender<()>,
}

#[derive(Clone)]
pub(super) struct Session {
    pub runtime: Handle,
    limits: Limits,
    lease: watch::Receiver<()>,
}

impl Session {
    pub fn begin(limits: &Limits) -> (Self, Lease) {
        let (sender, lease) = watch::channel(());
        (
            Self { runtime: Handle::current(), limits: limits.clone(), lease },
            Lease { _sender: sender },
        )
    }

    pub fn timeout(&self) -> Duration {
        self.limits.timeout
    }

    pub fn request_cost(&self) -> usize {
        self.limits.request_cost
    }

    pub fn open_upload(&self) -> io::Result<OpenUpload> {
        let open = OpenUpload { _receiver: self.limits.open_uploads.subscribe() };
        if *self.limits.is_stopped.borrow() { Err(cancelled()) } else { Ok(open) }
    }

    /// Waits for `work` on a thread outside the runtime, unless the session ends.
    pub fn wait<T>(&self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let (mut lease, mut is_stopped) = (self.lease.clone(), self.limits.is_stopped.subscribe());
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                _ = lease.changed() => Err(cancelled()),
                _ = is_stopped.wait_for(|&is_stopped| is_stopped) => Err(cancelled()),
                outcome = work => outcome,
            }
        })
    }

    /// Waits for several requests, which run side by side. One outcome for each.
    pub fn wait_all<T>(
        &self,
        work: impl IntoIterator<Item = impl Future<Output = io::Result<T>>>,
    ) -> Vec<io::Result<T>> {
        let work: Vec<_> = work.into_iter().collect();
        let count = work.len();
        self.wait(async { Ok(join_all(work).await) })
            .unwrap_or_else(|_| (0..count).map(|_| Err(cancelled())).collect())
    }

    /// Like [`Self::wait_all`], but once the outcomes so far are enough, the rest get only as long
    /// again. Those that have not ended are [`failure::skipped`].
    pub fn wait_enough<T>(
        &self,
        work: impl IntoIterator<Item = impl Future<Output = io::Result<T>>>,
        is_enough: impl Fn(&[io::Result<T>]) -> bool,
    ) -> Vec<io::Result<T>> {
        let numbered = work.into_iter().enumerate();
        let mut pending: FuturesUnordered<_> =
            numbered.map(|(place, request)| async move { (place, request.await) }).collect();
        let mut outcomes: Vec<_> = (0..pending.len()).map(|_| Err(failure::skipped())).collect();
        let ended = self.wait(async {
            let (start, mut deadline) = (Instant::now(), None);
            loop {
                let next = match deadline {
                    Some(deadline) => timeout_at(deadline, pending.next()).await.ok().flatten(),
                    None => pending.next().await,
                };
                let Some((place, outcome)) = next else { return Ok(()) };
                outcomes[place] = outcome;
                let soon = || Instant::now() + start.elapsed().max(GRACE);
                deadline = is_enough(&outcomes).then(|| deadline.unwrap_or_else(soon));
            }
        });
        if ended.is_err() {
            outcomes.fill_with(|| Err(cancelled()));
        }
        outcomes
    }

    /// Runs `work`, which makes one request at a time, when the store has room for it.
    pub async fn admit<T>(&self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let _permit = self.limits.requests.acquire().await.map_err(io::Error::other)?;
        work.await
    }

    /// Waits for the next thing that a back end has to say, whatever its own retry policy is. An
    /// upload may take any time while it shows life.
    pub async fn answer<T>(
        &self,
        kind: Request,
        at: &Address,
        step: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        let (limit, most_limits) = match kind {
            Request::Upload => (self.timeout().saturating_mul(UPLOAD_TIMEOUTS), u32::MAX),
            _ => (self.timeout(), RETRY_TIMEOUTS),
        };
        let request = async {
            let outcome = unless_silent(limit, most_limits, step).await.map_err(failure::silent)?;
            outcome.map_err(|error| failure::from_client(&error))
        };
        match self.limits.remembers_silence {
            true => at.lapses.wait(kind, &at.key, self.timeout(), request).await,
            false => request.await,
        }
    }

    /// A request with one answer.
    pub async fn ask<T>(
        &self,
        kind: Request,
        at: &Address,
        step: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        self.admit(self.answer(kind, at, step)).await
    }
}
