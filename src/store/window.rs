//! How many bytes one operation uploads at once.
//!
//! A client may show nothing of an upload until it ends, and many that share a slow link all end
//! late. So the window starts small, grows while uploads are quick, and shrinks when they are not.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use crate::stream::pipeline::lock;

/// S3 takes no smaller parts.
pub(super) const MIN_PART: usize = 5 << 20;
const SMALLEST: usize = 2 * MIN_PART;
const LARGEST: usize = 8 * MIN_PART;

pub(super) struct Window {
    /// A permit for each byte, where a larger part counts as [`MIN_PART`].
    room: Arc<Semaphore>,
    size: Mutex<usize>,
    /// An upload is quick if it takes less.
    quick: Duration,
}

impl Window {
    pub fn new(quick: Duration) -> Self {
        Self { room: Arc::new(Semaphore::new(SMALLEST)), size: Mutex::new(SMALLEST), quick }
    }

    pub async fn reserve(self: &Arc<Self>, len: usize) -> io::Result<Slot> {
        let permit = self.room.clone().acquire_many_owned(len.min(MIN_PART) as u32).await;
        Ok(Slot { window: self.clone(), permit: permit.map_err(io::Error::other)? })
    }
}

/// Room for one upload.
pub(super) struct Slot {
    window: Arc<Window>,
    permit: OwnedSemaphorePermit,
}

impl Slot {
    /// Runs the upload, and fits the window to the time that it took.
    pub async fn hold(self, upload: impl Future<Output = io::Result<()>>) -> io::Result<()> {
        let (Self { window, permit }, start) = (self, Instant::now());
        upload.await?;
        let (mut size, len) = (lock(&window.size), permit.num_permits());
        let is_quick = start.elapsed() < window.quick;
        if is_quick && *size + len <= LARGEST {
            *size += len;
            window.room.add_permits(len);
        } else if !is_quick && *size - len >= SMALLEST {
            *size -= len;
            permit.forget();
        }
        Ok(())
    }
}
