//! Timing how long a request is silent, rather than how long it takes.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_util::task::AtomicWaker;
use tokio::time::sleep;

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

/// Waits for `request`, or returns `None` once nothing has happened to it for `limit`.
///
/// `ObjectStore` reports no progress. But any client wakes a request when something arrives for
/// it, be it a keep-alive, a page of a listing or a refusal to retry, so each wake restarts the clock.
pub(super) async fn unless_silent<T>(
    limit: Duration,
    request: impl Future<Output = T>,
) -> Option<T> {
    let activity = Arc::new(Activity { is_new: AtomicBool::new(true), task: AtomicWaker::new() });
    let waker = Waker::from(activity.clone());
    let (mut request, mut clock) = (pin!(request), pin!(sleep(limit)));
    poll_fn(|context| {
        activity.task.register(context.waker());
        if activity.is_new.swap(false, Ordering::SeqCst) {
            if let Poll::Ready(outcome) = request.as_mut().poll(&mut Context::from_waker(&waker)) {
                return Poll::Ready(Some(outcome));
            }
            clock.set(sleep(limit));
        }
        clock.as_mut().poll(context).map(|()| None)
    })
    .await
}
