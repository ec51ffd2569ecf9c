//! The input of an encode: a file of known length, or a stream.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use super::window::Stamp;
use super::{FileExt, FileSource, Source};
use crate::shard::Layout;
use crate::stream::error::Context;
use crate::stream::{Format, Input, Result};

/// A stream is looked into at least this far, so that a short one gets buffers to match.
const MIN_LOOKAHEAD: u64 = 1 << 20;
const LOOKAHEAD_MEMORY: usize = 8 << 20;

/// The name of a caller's stream in errors.
pub(crate) fn stream_name() -> &'static Path {
    Path::new("-")
}

pub(crate) enum Feed<'a> {
    File(FileSource),
    Stream(Stream<'a>),
}

pub(crate) struct Stream<'a> {
    reader: Box<dyn Read + Send + 'a>,
    name: PathBuf,
    /// Known if the stream ended within the look-ahead.
    len: Option<u64>,
}

impl Stream<'_> {
    /// Reads until `into` is full or the stream ends. Returns the count.
    pub fn fill(&mut self, into: &mut [u8]) -> Result<usize> {
        let mut done = 0;
        while done < into.len() {
            match self.reader.read(&mut into[done..]) {
                Ok(0) => {
                    // A terminal would deliver more after its end-of-file.
                    self.reader = Box::new(io::empty());
                    break;
                }
                Ok(count) => done += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error).on("read", &self.name),
            }
        }
        Ok(done)
    }

    /// Copies up to `limit` bytes to a temporary file in `folder`. Returns the count.
    fn copy_to(&mut self, spool: &mut dyn io::Write, limit: u64, folder: &Path) -> Result<u64> {
        let (mut chunk, mut done) = (vec![0; 128 << 10], 0);
        loop {
            let wanted = (limit - done).min(chunk.len() as u64) as usize;
            let count = self.fill(&mut chunk[..wanted])?;
            if count == 0 {
                return Ok(done);
            }
            spool.write_all(&chunk[..count]).on("write a temporary file in", folder)?;
            done += count as u64;
        }
    }
}

/// Files under /proc and /sys state a length that is not theirs. One that is only changing does
/// not count as such, so that the change is reported.
fn has_true_length(file: &File, stamp: Stamp) -> bool {
    let has_byte = |offset: u64| file.read_exact_at(&mut [0], offset).is_ok();
    stamp.len > 0 && (has_byte(stamp.len - 1) && !has_byte(stamp.len) || !stamp.holds_for(file))
}

impl<'a> Feed<'a> {
    pub fn open(input: Input<'a>) -> Result<Self> {
        let stream = |reader: Box<dyn Read + Send + 'a>, name: &Path| {
            Self::Stream(Stream { reader, name: name.into(), len: None })
        };
        match input {
            Input::Reader(reader) => Ok(stream(Box::new(reader), stream_name())),
            Input::File(path) => {
                let file = File::open(path).on("open", path)?;
                let metadata = file.metadata().on("open", path)?;
                if metadata.is_dir() {
                    let cause = "it is a folder; pack it into one file first, say with tar";
                    Err(io::Error::new(io::ErrorKind::IsADirectory, cause)).on("encode", path)
                } else if metadata.is_file() && has_true_length(&file, metadata.into()) {
                    Ok(Self::File(FileSource::new(path, file).on("open", path)?))
                } else {
                    Ok(stream(Box::new(file), path))
                }
            }
        }
    }

    pub fn len(&self) -> Option<u64> {
        match self {
            Self::File(file) => Some(file.len()),
            Self::Stream(stream) => stream.len,
        }
    }

    /// The layout for this input; for a long stream, right in all but the length.
    ///
    /// A stream is read ahead, into `spool` if need be, until its length no longer affects the
    /// choice of code. So it gets the same shards as a file.
    pub fn layout(&mut self, format: &Format, spool: &Path) -> Result<Layout> {
        let stream = match self {
            Self::File(file) => return format.layout(file.len()),
            Self::Stream(stream) => stream,
        };
        let limit = format.code.settled_len().max(MIN_LOOKAHEAD);
        let mut ahead = tempfile::spooled_tempfile_in(LOOKAHEAD_MEMORY, spool);
        let count = stream.copy_to(&mut ahead, limit, spool)?;
        ahead.rewind().on("read a temporary file in", spool)?;
        let rest = std::mem::replace(&mut stream.reader, Box::new(io::empty()));
        stream.reader = Box::new(ahead.chain(rest));
        stream.len = (count < limit).then_some(count);
        format.layout(count)
    }

    /// The input as a file, to read out of order or twice. A stream is copied into `spool`.
    pub fn into_file(self, spool: &Path) -> Result<FileSource> {
        match self {
            Self::File(file) => Ok(file),
            Self::Stream(mut stream) => {
                let action = "write a temporary file in";
                let mut file = tempfile::tempfile_in(spool).on(action, spool)?;
                stream.copy_to(&mut file, u64::MAX, spool)?;
                FileSource::new(&stream.name, file).on(action, spool)
            }
        }
    }
}
