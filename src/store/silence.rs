//! Timing how long a request is silent, rather than how long it takes.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker, ready};
use std::time::Duration;

use futures_util::task::AtomicWaker;
use tokio::time::sleep;

/// A limit is counted in this many ticks, one after the other. So a time in which this process was
/// stopped or starved counts as one of them, and is not held against the server.
const TICKS: u32 = 20;

/// Notes that a request was woken, and passes that on to its task.
struct Activity {
    is_new: AtomicBool,
    task: AtomicWaker,
}

impl Wake for Activity {
    fn wake(self: Arc<Self>) {
        self.is_new.store(true, Ordering::SeqCst);
        self.task.wake();
    }
}

/// Waits for `request`, until nothing has happened to it for `limit` or it has taken `most_limits`
/// times as long in all. The error is the time that ran out.
///
/// `ObjectStore` reports no progress. But any client wakes a request when something arrives for
/// it, be it a keep-alive, a page of a listing or a refusal to retry, so each wake ends a silence.
pub(super) async fn unless_silent<T>(
    limit: Duration,
    most_limits: u32,
    request: impl Future<Output = T>,
) -> Result<T, Duration> {
    let activity = Arc::new(Activity { is_new: AtomicBool::new(true), task: AtomicWaker::new() });
    let waker = Waker::from(activity.clone());
    let (mut request, mut tick) = (pin!(request), pin!(sleep(limit / TICKS)));
    let (mut ticks, mut silent_ticks) = (0, 0);
    poll_fn(|context| {
        activity.task.register(context.waker());
        if activity.is_new.swap(false, Ordering::SeqCst) {
            if let Poll::Ready(outcome) = request.as_mut().poll(&mut Context::from_waker(&waker)) {
                return Poll::Ready(Ok(outcome));
            }
            silent_ticks = 0;
        }
        loop {
            ready!(tick.as_mut().poll(context));
            (ticks, silent_ticks) = (u32::saturating_add(ticks, 1), silent_ticks + 1);
            // The first of these ticks had begun before the silence did.
            if silent_ticks > TICKS {
                return Poll::Ready(Err(limit));
            }
            if ticks / TICKS >= most_limits {
                return Poll::Ready(Err(limit.saturating_mul(most_limits)));
            }
            tick.set(sleep(limit / TICKS));
        }
    })
    .await
}
