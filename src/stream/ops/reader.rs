//! An object that is opened once and serves many reads.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::decoder::Portion;
use crate::stream::pipeline::lock;
use crate::stream::salvage::Salvage;
use crate::stream::shards::{Access, Fetcher, Piece, Reading, ShardSet};
use crate::stream::{DecodeReport, Error, ObjectInfo, Result};

/// The buffers that wait between reads take no more than this, or else one stripe.
const IDLE_MEMORY: usize = 64 << 20;

/// An open object, which serves reads at any offset while shards are lost or damaged.
///
/// A read fetches only the checksum blocks that it needs, and every byte is checked. No folder is
/// listed and no header parsed again. The blocks of the latest stripes stay in memory, but nothing
/// is read ahead, so wrap it in a `BufReader` for many small reads in a row.
///
/// It is `Send + Sync`. A clone shares the open shards and has a position of its own.
/// [`open`](crate::stream::open) has an example.
#[derive(Clone)]
pub struct Reader {
    shared: Arc<Shared>,
    position: u64,
}

struct Shared {
    set: ShardSet,
    salvage: Salvage,
    /// The latest comes last.
    idle: Mutex<Vec<Held>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    written_bytes: AtomicU64,
    read_bytes: AtomicU64,
}

/// The blocks of one stripe that reads have left in memory.
struct Held {
    stripe: u64,
    pieces: Vec<Piece>,
}

impl Reader {
    pub(crate) fn new(set: ShardSet) -> Self {
        Self::counting(set, Arc::default())
    }

    /// A reader of the same object's shards as they are now, which adds to the same report.
    #[cfg(feature = "store")]
    pub(crate) fn renewed(&self, set: ShardSet) -> Self {
        Self::counting(set, self.shared.counts.clone())
    }

    fn counting(set: ShardSet, counts: Arc<Counts>) -> Self {
        let (salvage, idle) = (Salvage::new(&set), Mutex::default());
        Self { shared: Arc::new(Shared { set, salvage, idle, counts }), position: 0 }
    }

    /// The length of the object.
    #[must_use]
    pub fn len(&self) -> u64 {
        self.shared.set.object.layout.object_len()
    }

    /// Whether the object has no bytes.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The object, and the shards that were found.
    #[must_use]
    pub fn object(&self) -> ObjectInfo {
        self.shared.set.info()
    }

    /// What it and its clones have served, read and noticed so far.
    #[must_use]
    pub fn report(&self) -> DecodeReport {
        let (set, Counts { written_bytes, read_bytes }) = (&self.shared.set, &*self.shared.counts);
        DecodeReport {
            written_bytes: written_bytes.load(Ordering::Relaxed),
            read_bytes: read_bytes.load(Ordering::Relaxed),
            findings: set.findings(),
        }
    }

    /// Fills `into` with the bytes from `offset` on, and returns how many there were: fewer only
    /// at the end of the object. It neither uses nor moves the position.
    ///
    /// # Errors
    ///
    /// [`Error::Unrecoverable`] if any of these bytes is lost. Other reads may still succeed.
    pub fn read_at(&self, offset: u64, into: &mut [u8]) -> Result<usize> {
        let (set, Counts { written_bytes, read_bytes }) = (&self.shared.set, &*self.shared.counts);
        let (object, layout) = (&set.object, &set.object.layout);
        let range = offset..offset.saturating_add(into.len() as u64).min(self.len());
        if range.is_empty() {
            return Ok(0);
        }
        let pass = layout.stripes_of(&range);
        for stripe in pass.clone().map(|number| layout.stripe(number)) {
            // After an error the pieces are dropped, with whatever they hold.
            let mut pieces = self.take(stripe.number);
            let portion = Portion { stripe: &stripe, range: &range };
            let blocks = portion.blocks(pieces.len());
            let access = Access { object, stripe: &stripe, pass: &pass, reading: Reading::Copied };
            let mut fetcher = Fetcher::resume(set, access, &mut pieces);
            let recovery = self.shared.salvage.recover(&mut fetcher, &blocks, true);
            read_bytes.fetch_add(fetcher.read_bytes, Ordering::Relaxed);
            let loss = fetcher.loss(&recovery?.holes);
            if loss.first.is_some() {
                return Err(set.unrecoverable(loss.within(&range)));
            }
            portion.emit(&pieces, |offset, bytes| {
                into[offset as usize..][..bytes.len()].copy_from_slice(bytes);
                Ok(())
            })?;
            self.give(Held { stripe: stripe.number, pieces });
        }
        written_bytes.fetch_add(range.end - range.start, Ordering::Relaxed);
        Ok((range.end - range.start) as usize)
    }

    /// Like [`Self::read_at`], but it stops before a lost byte, unless that is the first.
    pub(crate) fn read_until_loss(&self, offset: u64, into: &mut [u8]) -> Result<usize> {
        match self.read_at(offset, into) {
            Err(Error::Unrecoverable { findings, .. })
                if findings.lost.first().is_some_and(|lost| lost.start > offset) =>
            {
                self.read_at(offset, &mut into[..(findings.lost[0].start - offset) as usize])
            }
            outcome => outcome,
        }
    }

    /// What is held of a stripe, or else room for it.
    fn take(&self, stripe: u64) -> Vec<Piece> {
        let mut idle = lock(&self.shared.idle);
        if let Some(place) = idle.iter().rposition(|held| held.stripe == stripe) {
            return idle.remove(place).pieces;
        }
        if idle.is_empty() {
            return Piece::all(self.shared.set.object.code().total_shards());
        }
        let mut pieces = idle.remove(0).pieces;
        pieces.iter_mut().for_each(Piece::clear);
        pieces
    }

    fn give(&self, held: Held) {
        let most = (IDLE_MEMORY / self.shared.set.object.layout.stripe_memory()).max(1);
        let mut idle = lock(&self.shared.idle);
        idle.push(held);
        if idle.len() > most {
            idle.remove(0);
        }
    }
}

/// The [`Error`] is inside the `io::Error`. The bytes before a lost one are served first.
impl Read for Reader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.read_until_loss(self.position, into).map_err(io::Error::other)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = sought(to, self.position, self.len())?;
        Ok(self.position)
    }
}

/// Where a seek from `position` ends, in an object of `len` bytes.
pub(crate) fn sought(to: SeekFrom, position: u64, len: u64) -> io::Result<u64> {
    let position = match to {
        SeekFrom::Start(offset) => Some(offset),
        SeekFrom::Current(step) => position.checked_add_signed(step),
        SeekFrom::End(step) => len.checked_add_signed(step),
    };
    position.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, "no such position"))
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("object", &self.shared.set.object.id)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}
