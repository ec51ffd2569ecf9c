//! Remembering that a location has kept a request waiting in vain, so that the next need not wait.

use std::io::{self, ErrorKind};
use std::time::Duration;

use object_store::path::Path as Key;
use tokio::sync::Mutex;
use tokio::time::{self, Instant};

use super::failure;

/// A failure is remembered if it took this part of the timeout.
const COSTLY: u32 = 4;
/// Once in each timeout, a request gets this part of it to show that the location is back.
const TRIAL: u32 = 10;
/// After this many timeouts a lapse is forgotten, in case the location is back but slow.
const MEMORY: u32 = 60;

/// A server may serve one kind of request and hang on another.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Request {
    List,
    Read,
    /// A write or a delete with a small body.
    Write,
    /// It carries or commits a shard.
    Upload,
}

#[derive(Debug)]
struct Lapse {
    error: io::Error,
    /// The fault may be this key's alone, so it never uses up the trial of the others.
    key: Key,
    since: Instant,
    last_trial: Option<Instant>,
}

/// Those of one location, by the kind of request.
#[derive(Debug, Default)]
pub(super) struct Lapses([Mutex<Option<Lapse>>; 4]);

impl Lapses {
    /// Waits for `request`, but only briefly or not at all if its like has failed before.
    pub async fn wait<T>(
        &self,
        kind: Request,
        key: &Key,
        timeout: Duration,
        request: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let slot = &self.0[kind as usize];
        // It is held through a trial, whose outcome the other requests wait for.
        let mut known = slot.lock().await;
        known.take_if(|lapse| lapse.since.elapsed() >= timeout.saturating_mul(MEMORY));
        if let Some(lapse) = &mut *known {
            if lapse.last_trial.is_none_or(|trial| trial.elapsed() >= timeout) {
                lapse.last_trial = (lapse.key != *key).then(Instant::now);
                if let Ok(outcome) = time::timeout(timeout / TRIAL, request).await {
                    *known = None;
                    return outcome;
                }
            }
            return Err(failure::copy(&lapse.error));
        }
        drop(known);

        let start = Instant::now();
        let outcome = request.await;
        // A large upload never passes a trial, so only silence counts against uploads.
        let counts = |error: &&io::Error| match kind {
            Request::Upload => error.kind() == ErrorKind::TimedOut,
            _ => failure::may_pass(error) && start.elapsed() >= timeout / COSTLY,
        };
        if let Some(error) = outcome.as_ref().err().filter(counts).map(failure::copy) {
            *slot.lock().await =
                Some(Lapse { error, key: key.clone(), since: Instant::now(), last_trial: None });
        }
        outcome
    }
}
