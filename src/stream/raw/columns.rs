//! Cuts one wide stripe into bands of columns. Each byte column is a codeword of its own, so a band
//! is coded like a narrow stripe.

use std::io;
use std::ops::Range;

use crate::Code;
use crate::shard::Layout;
use crate::stream::io::source::Source;
use crate::stream::{Error, Options, Result, Task};

/// A band takes one read for each row, so it is made as wide as this much memory allows.
const BAND_MEMORY: usize = 32 << 20;
const PAGE: usize = 4096;
/// The bytes of each shard in a sample, unless its rows would then be narrower than the minimum.
const SAMPLE_LEN: usize = 512;
const MIN_SAMPLE_WIDTH: usize = 4;

pub(super) struct Columns {
    rows: usize,
    /// Bytes in a whole row.
    width: u64,
    band_width: usize,
    data_shards: usize,
    total_shards: usize,
}

/// Some columns of every row. In memory its rows lie end to end.
pub(super) struct Band {
    pub number: u64,
    rows: usize,
    stride: u64,
    start: u64,
    width: usize,
}

impl Columns {
    fn unit(code: &Code) -> u64 {
        (code.rows() * code.field().symbol_len()) as u64
    }

    pub fn for_object(code: &Code, len: u64) -> Result<Self> {
        Self::new(code, len.div_ceil(code.data_shards() as u64).next_multiple_of(Self::unit(code)))
    }

    pub fn new(code: &Code, shard_len: u64) -> Result<Self> {
        if !shard_len.is_multiple_of(Self::unit(code)) {
            return Err(Error::Invalid(format!(
                "shards of {shard_len} bytes do not divide into the rows of {code}; \
                 give the parameters that they were encoded with"
            )));
        }
        let (rows, total_shards) = (code.rows(), code.total_shards());
        let roomy = (BAND_MEMORY / (rows * total_shards)).min(PAGE) & !1;
        let band_width = Layout::default_row_bytes(code).max(roomy);
        Layout::check_rows(code, band_width)?;
        let width = shard_len / rows as u64;
        Ok(Self { rows, width, band_width, data_shards: code.data_shards(), total_shards })
    }

    pub fn shard_len(&self) -> u64 {
        self.rows as u64 * self.width
    }

    pub fn bands(&self) -> u64 {
        self.width.div_ceil(self.band_width as u64)
    }

    pub fn band(&self, number: u64) -> Band {
        let start = number * self.band_width as u64;
        let width = (self.width - start).min(self.band_width as u64) as usize;
        Band { number, rows: self.rows, stride: self.width, start, width }
    }

    /// A band that costs little to read, and that a wrong code is unlikely to fit by chance.
    pub fn sample(&self) -> Band {
        let first = self.band(0);
        let enough = (SAMPLE_LEN / self.rows).max(MIN_SAMPLE_WIDTH) & !1;
        Band { width: first.width.min(enough), ..first }
    }

    /// Bytes in the n pieces of the widest band.
    pub fn memory(&self) -> usize {
        self.total_shards * self.band(0).piece_len()
    }

    pub fn report(&self, options: &Options, task: Task, band: &Band) {
        let column = (self.data_shards * self.rows) as u64;
        let done = column.saturating_mul(band.start + band.width as u64);
        options.report(task, done, Some(column.saturating_mul(self.width)));
    }
}

/// Bytes of a piece that are adjacent in the shard too.
pub(super) struct Run {
    pub offset: u64,
    pub bytes: Range<usize>,
}

impl Band {
    pub fn piece_len(&self) -> usize {
        self.rows * self.width
    }

    fn runs(&self, range: Range<usize>) -> impl Iterator<Item = Run> {
        let run_len = if self.width as u64 == self.stride { self.piece_len() } else { self.width };
        (range.start / run_len..range.end.div_ceil(run_len)).map(move |row| {
            let bytes = range.start.max(row * run_len)..range.end.min((row + 1) * run_len);
            let within = (bytes.start - row * run_len) as u64;
            Run { offset: row as u64 * self.stride + self.start + within, bytes }
        })
    }

    /// The bytes of its piece that lie in `range` of the shard.
    pub fn runs_within(&self, range: Range<u64>) -> impl Iterator<Item = Run> {
        self.runs(0..self.piece_len()).filter_map(move |Run { offset, bytes }| {
            let (start, end) =
                (offset.max(range.start), range.end.min(offset + bytes.len() as u64));
            let place = |at: u64| bytes.start + (at - offset) as usize;
            (start < end).then(|| Run { offset: start, bytes: place(start)..place(end) })
        })
    }

    /// Reads `range` of the piece of a shard that starts at `base`. Past the end, zeros are read.
    pub fn read(
        &self,
        source: &dyn Source,
        base: u64,
        range: Range<usize>,
        piece: &mut [u8],
    ) -> io::Result<()> {
        self.runs(range).try_for_each(|Run { offset, bytes }| {
            let stored = source.len().saturating_sub(base + offset).min(bytes.len() as u64);
            let (data, padding) = piece[bytes].split_at_mut(stored as usize);
            padding.fill(0);
            source.read_at(base + offset, data)
        })
    }

    pub fn write(&self, piece: &[u8], write_at: impl Fn(u64, &[u8]) -> Result<()>) -> Result<()> {
        self.runs(0..piece.len()).try_for_each(|run| write_at(run.offset, &piece[run.bytes]))
    }
}
