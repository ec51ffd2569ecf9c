//! Files, read and written by position from several threads.

use std::fs::{self, File, Metadata};
use std::io;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use super::mapping::Mapping;
use super::source::{Segment, Source};

/// Below this, reading is faster: the copy stays in the core's cache, and every unmapping
/// interrupts the other threads.
const MIN_MAPPING: usize = 2 << 20;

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

/// What changes when a file is written to.
#[derive(PartialEq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
}

impl From<Metadata> for Stamp {
    fn from(metadata: Metadata) -> Self {
        Self { len: metadata.len(), modified: metadata.modified().ok() }
    }
}

struct Opened {
    path: PathBuf,
    file: File,
    stamp: Stamp,
}

/// A regular file, open for reading.
#[derive(Clone)]
pub(crate) struct FileSource(Arc<Opened>);

impl FileSource {
    pub fn open(path: &Path) -> io::Result<Self> {
        // Asked first, because opening a pipe would wait for a writer.
        if !fs::metadata(path)?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        Self::new(path, File::open(path)?)
    }

    pub fn new(path: &Path, file: File) -> io::Result<Self> {
        Ok(Self(Arc::new(Opened { path: path.into(), stamp: file.metadata()?.into(), file })))
    }

    /// Whether its length and modification time are what they were when it was opened.
    pub fn is_unchanged(&self) -> bool {
        self.0.file.metadata().is_ok_and(|now| Stamp::from(now) == self.0.stamp)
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
        let read =
            |segment: &mut Segment<'_>| self.0.file.read_exact_at(segment.into, segment.offset);
        segments.iter_mut().try_for_each(read).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::new(error.kind(), "the file has shrunk"),
            _ => error,
        })
    }

    fn map(&self, offset: u64, len: usize) -> Option<Window> {
        if len < MIN_MAPPING {
            return None;
        }
        Some(Window { mapping: Mapping::new(&self.0.file, offset, len)?, source: self.clone() })
    }
}

/// A mapped range of a file.
pub(crate) struct Window {
    mapping: Mapping,
    source: FileSource,
}

impl Window {
    /// Whether what was read through it so far can be believed. Ask after the last use.
    pub fn is_intact(&self) -> bool {
        self.source.is_unchanged() && !self.mapping.has_faulted()
    }
}

impl Deref for Window {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.mapping.bytes()
    }
}
