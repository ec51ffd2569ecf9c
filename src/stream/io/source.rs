//! How the executor reads a stored shard, wherever it lies.

use std::io;
use std::path::Path;

use super::Mapped;

/// The unit in which a disk is read, and fails.
pub(crate) const SECTOR: u64 = 4096;
/// How many remote sources are read at once by one worker.
const REMOTE_WIDTH: usize = 16;

/// One range to read, and the place for its bytes.
pub(crate) struct Segment<'a> {
    pub offset: u64,
    pub into: &'a mut [u8],
}

/// The bytes of one stored shard.
pub(crate) trait Source: Send + Sync {
    /// Its path or URL, for reports and errors.
    fn name(&self) -> &Path;

    /// Its length when it was opened. Nothing past it is asked for.
    fn len(&self) -> u64;

    /// Fills every segment. They are in order, and no two touch.
    fn read(&self, segments: &mut [Segment<'_>]) -> io::Result<()>;

    /// Announces that these segments are about to be read, and that the bytes near them are not.
    fn expect_only(&self, _segments: &[Segment<'_>]) {}

    /// Lends a range without copying it, if that is possible.
    fn map(&self, _offset: u64, _len: usize) -> Option<Mapped> {
        None
    }

    /// Whether a read mostly waits. Such sources are read side by side, and one that has failed
    /// is asked again only when the others do not suffice.
    fn is_remote(&self) -> bool {
        false
    }

    /// How many more bytes are worth reading to save one request.
    fn request_cost(&self) -> usize {
        0
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        if into.is_empty() { Ok(()) } else { self.read(&mut [Segment { offset, into }]) }
    }

    /// Reads a range whose length the caller has bounded.
    fn read_vec(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.read_at(offset, &mut bytes).map(|()| bytes)
    }
}

/// How many of these sources to read at once.
pub(crate) fn width<'a>(mut sources: impl Iterator<Item = &'a dyn Source>) -> usize {
    if sources.any(Source::is_remote) { REMOTE_WIDTH } else { 1 }
}
