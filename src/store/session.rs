//! How the threads of one operation make requests: few at a time, never for long, and no more
//! once the caller has given up.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use object_store::{ObjectStoreExt, PutPayload};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, watch};

use super::location::Address;

/// An upload shows no progress until it ends, so it gets this many timeouts.
const UPLOAD_TIMEOUTS: u32 = 6;

/// What all operations of a store share.
#[derive(Clone, Debug)]
pub(super) struct Limits {
    pub requests: Arc<Semaphore>,
    pub timeout: Duration,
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

    /// Waits for `work` on a thread outside the runtime, unless the session ends.
    pub fn wait<T>(&self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let mut lease = self.lease.clone();
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                _ = lease.changed() => Err(cancelled()),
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

    /// Runs `work`, which makes one request at a time, when the store has room for it.
    pub async fn admit<T>(&self, work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
        let _permit = self.limits.requests.acquire().await.map_err(io::Error::other)?;
        work.await
    }

    /// Waits for the next sign of life from a back end, whatever its own retry policy is.
    pub async fn answer<T>(
        &self,
        step: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        within(self.limits.timeout, step).await
    }

    /// A request with a small body, and a small answer.
    pub async fn ask<T>(
        &self,
        step: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        self.admit(self.answer(step)).await
    }

    /// A request that carries or commits a shard.
    pub async fn send<T>(
        &self,
        step: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        self.admit(within(self.limits.timeout.saturating_mul(UPLOAD_TIMEOUTS), step)).await
    }

    /// Writes a marker.
    pub async fn mark(&self, at: Address) -> io::Result<()> {
        self.ask(at.backend.put(&at.key, PutPayload::from_static(b""))).await.map(drop)
    }

    /// Deletes what is of no more use. What stays behind is seen again by the next encode.
    pub fn discard(&self, addresses: impl IntoIterator<Item = Address>) {
        let delete = |at: Address| async move { self.ask(at.backend.delete(&at.key)).await };
        self.wait_all(addresses.into_iter().map(delete));
    }
}

pub(super) fn cancelled() -> io::Error {
    io::Error::other("the operation was cancelled")
}

async fn within<T>(
    limit: Duration,
    step: impl Future<Output = object_store::Result<T>>,
) -> io::Result<T> {
    match tokio::time::timeout(limit, step).await {
        Ok(outcome) => outcome.map_err(|error| io::Error::other(describe(&error))),
        Err(_) => Err(io::Error::new(io::ErrorKind::TimedOut, format!("no answer in {limit:?}"))),
    }
}

/// One line with the root cause, which the clients leave out, and none of a server's control codes.
fn describe(error: &object_store::Error) -> String {
    let mut text = error.to_string();
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source());
    if let Some(root) = causes.last().map(ToString::to_string).filter(|root| !text.contains(root)) {
        text = format!("{text}: {root}");
    }
    let words = text.split(|c: char| c.is_control() || c == ' ').filter(|word| !word.is_empty());
    words.collect::<Vec<&str>>().join(" ")
}
