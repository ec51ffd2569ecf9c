//! Runs stripes on several threads, and commits them in order.
//!
//! A worker holds one stripe from start to commit, so memory is bounded by the number of workers,
//! and the stripe stays in that core's cache.

use std::ops::Range;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use super::{Error, Result};

/// Locks a mutex whose data stays meaningful after a panic, which the scope passes on anyway.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `worker` on up to `count` threads, of which this is one.
fn on_threads(count: usize, worker: impl Fn() + Sync) {
    thread::scope(|scope| {
        for _ in 1..count {
            // If the system grants no more threads, those that run do all the work.
            if thread::Builder::new().spawn_scoped(scope, &worker).is_err() {
                break;
            }
        }
        worker();
    });
}

struct Intake<T> {
    take: T,
    /// `None` once the input has ended or failed.
    next: Option<u64>,
}

#[derive(Default)]
struct Turn {
    next: u64,
    stopped: bool,
    error: Option<Error>,
}

#[derive(Default)]
struct Queue {
    turn: Mutex<Turn>,
    moved: Condvar,
}

/// Releases the other workers if this one panics.
struct StopOnPanic<'a>(&'a Queue);

impl Drop for StopOnPanic<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            lock(&self.0.turn).stopped = true;
            self.0.moved.notify_all();
        }
    }
}

/// For jobs 0, 1, …: calls `take` in order until it returns `None`, `work` in parallel, and
/// `commit` with its result in order. Each worker has a state from `init`. The earliest job's error
/// is returned.
pub(crate) fn run<S, J, R>(
    workers: usize,
    init: impl Fn() -> S + Sync,
    take: impl FnMut(u64, &mut S) -> Result<Option<J>> + Send,
    work: impl Fn(&J, &mut S) -> Result<R> + Sync,
    commit: impl FnMut(&J, &mut S, R) -> Result<()> + Send,
) -> Result<()> {
    let intake = Mutex::new(Intake { take, next: Some(0) });
    let commit = Mutex::new(commit);
    let queue = Queue::default();
    let worker = || {
        let _guard = StopOnPanic(&queue);
        let mut state = init();
        loop {
            let mut intake = lock(&intake);
            let Some(number) = intake.next.take() else { return };
            let Some(job) = (intake.take)(number, &mut state).transpose() else { return };
            intake.next = job.is_ok().then_some(number + 1);
            drop(intake);
            let job = job.and_then(|job| work(&job, &mut state).map(|result| (job, result)));

            let waiting = |turn: &mut Turn| turn.next != number && !turn.stopped;
            let turn = queue.moved.wait_while(lock(&queue.turn), waiting);
            let mut turn = turn.unwrap_or_else(PoisonError::into_inner);
            if turn.stopped {
                return;
            }
            turn.error = job.and_then(|(job, done)| lock(&commit)(&job, &mut state, done)).err();
            turn.stopped = turn.error.is_some();
            turn.next += 1;
            queue.moved.notify_all();
            if turn.stopped {
                return;
            }
        }
    };
    on_threads(workers, worker);
    lock(&queue.turn).error.take().map_or(Ok(()), Err)
}

/// [`run`] over jobs that are known beforehand: `job` describes each number of `range`.
pub(crate) fn run_range<S, J, R>(
    workers: usize,
    range: Range<u64>,
    job: impl Fn(u64) -> J + Sync,
    init: impl Fn() -> S + Sync,
    work: impl Fn(&J, &mut S) -> Result<R> + Sync,
    commit: impl FnMut(&J, &mut S, R) -> Result<()> + Send,
) -> Result<()> {
    let count = range.end.saturating_sub(range.start);
    let take = |number: u64, _: &mut S| Ok((number < count).then(|| job(range.start + number)));
    run(count.min(workers as u64) as usize, init, take, work, commit)
}

/// Calls `call` on every item, on up to `width` threads. The first error is returned.
pub(crate) fn each<T: Send>(
    width: usize,
    items: Vec<T>,
    call: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    let width = width.min(items.len());
    let items = Mutex::new(items.into_iter());
    let failure = Mutex::new(None);
    let worker = || {
        loop {
            let Some(item) = lock(&items).next() else { return };
            if let Err(error) = call(item) {
                lock(&failure).get_or_insert(error);
            }
        }
    };
    on_threads(width, worker);
    lock(&failure).take().map_or(Ok(()), Err)
}
