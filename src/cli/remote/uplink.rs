//! Whether uploads are still moving, which only the kernel knows.
//!
//! An HTTP client is silent from the start of an upload to its answer, and megabytes of it may wait
//! in the socket. Linux shows how much does. Elsewhere an upload just has to end in time.

use std::collections::BTreeSet;
use std::fs;
use std::sync::{Arc, Once};
use std::time::Duration;

use tokio::sync::Notify;

#[derive(Debug)]
pub struct Uplink {
    period: Duration,
    watcher: Once,
    moved: Notify,
}

impl Uplink {
    /// It looks once in each `period`.
    pub fn new(period: Duration) -> Self {
        Self { period, watcher: Once::new(), moved: Notify::new() }
    }

    /// Waits for `upload`, and wakes whenever this process has sent more, which the store takes as
    /// a sign of life. So an upload that is stuck is given up only when the others have ended.
    pub async fn attend<T>(self: &Arc<Self>, upload: impl Future<Output = T>) -> T {
        self.watcher.call_once(|| drop(tokio::spawn(self.clone().watch())));
        let mut upload = std::pin::pin!(upload);
        loop {
            tokio::select! {
                outcome = &mut upload => return outcome,
                () = self.moved.notified() => {}
            }
        }
    }

    async fn watch(self: Arc<Self>) {
        let mut before = Vec::new();
        loop {
            tokio::time::sleep(self.period).await;
            let now = send_queues();
            if now != before {
                self.moved.notify_waiters();
            }
            before = now;
        }
    }
}

/// The bytes that a peer has yet to acknowledge.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SendQueue {
    inode: u64,
    len: u64,
}

/// The queues of this process's TCP sockets that are not empty.
fn send_queues() -> Vec<SendQueue> {
    let socket = |entry: fs::DirEntry| {
        let target = fs::read_link(entry.path()).ok()?;
        target.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.parse().ok()
    };
    let files = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let ours: BTreeSet<u64> = files.filter_map(socket).collect();
    let queue = |line: &str| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let len = u64::from_str_radix(fields.get(4)?.split_once(':')?.0, 16).ok()?;
        let inode = fields.get(9)?.parse().ok()?;
        (len > 0 && ours.contains(&inode)).then_some(SendQueue { inode, len })
    };
    let tables = ["/proc/self/net/tcp", "/proc/self/net/tcp6"].map(fs::read_to_string);
    let lines = tables.iter().flatten().flat_map(|table| table.lines());
    let mut queues: Vec<SendQueue> = lines.filter_map(queue).collect();
    queues.sort();
    queues
}
