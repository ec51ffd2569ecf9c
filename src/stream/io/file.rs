//! Files, read and written by position from several threads.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::handle::{Handle, Mode};
use super::watch::within;
use super::window::{Mapped, Stamp};
use super::{Segment, Source};

#[cfg(unix)]
pub(crate) use std::os::unix::fs::FileExt;

/// The two positional calls of Unix, on Windows.
#[cfg(windows)]
pub(crate) trait FileExt: std::os::windows::fs::FileExt {
    fn read_exact_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < into.len() {
            match self.seek_read(&mut into[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => done += count,
            }
        }
        Ok(())
    }

    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match self.seek_write(&bytes[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => done += count,
            }
        }
        Ok(())
    }
}

#[cfg(windows)]
impl FileExt for File {}

/// Waits for the disk. On macOS, some file systems such as SMB refuse the full sync that std asks
/// for, and then get a plain one.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        #[cfg(target_vendor = "apple")]
        Err(error)
            if matches!(
                error.raw_os_error(),
                Some(libc::ENOTSUP | libc::ENOTTY | libc::EINVAL)
            ) =>
        {
            Ok(rustix::fs::fsync(file)?)
        }
        outcome => outcome,
    }
}

struct Opened {
    path: PathBuf,
    handle: Handle,
    stamp: Stamp,
    timeout: Option<Duration>,
}

/// A regular file, open for reading.
#[derive(Clone)]
pub(crate) struct FileSource(Arc<Opened>);

impl FileSource {
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::open_within(path, None)
    }

    /// Opening it, and each read, fails after `timeout`.
    pub fn open_within(path: &Path, timeout: Option<Duration>) -> io::Result<Self> {
        within(timeout, path, move |path| {
            // Asked first, because opening a pipe would wait for a writer.
            if !fs::metadata(path)?.is_file() {
                return Err(io::Error::other("not a regular file"));
            }
            let file = File::open(path)?;
            let (stamp, handle) = (file.metadata()?.into(), Handle::named(path, file, Mode::Read)?);
            Ok(Self(Arc::new(Opened { path: path.into(), handle, stamp, timeout })))
        })
    }

    /// A file that stays open, so that `name` need not lead to it.
    pub fn new(name: &Path, file: File) -> io::Result<Self> {
        let (stamp, handle) = (file.metadata()?.into(), Handle::pinned(file, None));
        Ok(Self(Arc::new(Opened { path: name.into(), handle, stamp, timeout: None })))
    }

    /// Whether its length and modification time are what they were when it was opened.
    pub fn is_unchanged(&self) -> bool {
        self.0.handle.open().is_ok_and(|file| self.0.stamp.holds_for(&file))
    }

    /// Gives up its descriptor until it is next read.
    pub fn release(&self) {
        self.0.handle.release();
    }

    fn read_now(file: &File, offset: u64, into: &mut [u8]) -> io::Result<()> {
        file.read_exact_at(into, offset).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::new(error.kind(), "the file has shrunk"),
            _ => error,
        })
    }
}

impl Source for FileSource {
    fn name(&self) -> &Path {
        &self.0.path
    }

    fn len(&self) -> u64 {
        self.0.stamp.len
    }

    fn read(&self, segments: &mut [Segment<'_>]) -> io::Result<()> {
        if self.0.timeout.is_none() {
            let file = self.0.handle.open()?;
            return segments.iter_mut().try_for_each(|s| Self::read_now(&file, s.offset, s.into));
        }
        // A read that is given up on may still write to its buffers.
        let mut copies = Vec::from_iter(segments.iter().map(|s| (s.offset, vec![0; s.into.len()])));
        let opened = self.0.clone();
        let copies = within(opened.timeout, self.name(), move |_| {
            let file = opened.handle.open()?;
            copies.iter_mut().try_for_each(|(at, into)| Self::read_now(&file, *at, into))?;
            Ok(copies)
        })?;
        segments.iter_mut().zip(copies).for_each(|(s, (_, bytes))| s.into.copy_from_slice(&bytes));
        Ok(())
    }

    /// Turns read-ahead off, and has the disk fetch all the segments at once instead.
    #[cfg(target_os = "linux")]
    fn expect_only(&self, segments: &[Segment<'_>]) {
        use rustix::fs::{Advice, fadvise};
        /// The kernel cuts longer advice down to the device's read-ahead, which is usually this.
        const MAX_ADVICE: usize = 128 << 10;

        let Ok(file) = self.0.handle.open() else { return };
        let _ = fadvise(&**file, 0, None, Advice::Random);
        // A disk that has stalled would hold this up beyond the timeout.
        for Segment { offset, into } in segments.iter().filter(|_| self.0.timeout.is_none()) {
            for (at, part) in (*offset..).step_by(MAX_ADVICE).zip(into.chunks(MAX_ADVICE)) {
                let len = std::num::NonZeroU64::new(part.len() as u64);
                let _ = fadvise(&**file, at, len, Advice::WillNeed);
            }
        }
    }

    fn map(&self, offset: u64, len: usize) -> Option<Mapped> {
        if self.0.timeout.is_some() {
            return None;
        }
        Mapped::new(self.0.handle.open().ok()?, self.0.stamp, offset, len)
    }
}
