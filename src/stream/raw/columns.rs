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

/// The size of a cell, if the object is dealt out in such.
pub(super) fn cell(code: &Code, options: &Options) -> Result<Option<u64>> {
    match options.raw_cell {
        Some(cell) if cell == 0 || Columns::unit(code) > 1 => Err(Error::Invalid(format!(
            "cells need at least one byte and an `rs` code in GF(2^8), not {cell} bytes and {code}"
        ))),
        cell => Ok(cell),
    }
}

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
    pub start: u64,
    width: usize,
}

impl Columns {
    pub fn unit(code: &Code) -> u64 {
        (code.rows() * code.field().symbol_len()) as u64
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

    pub fn bands(&self) -> u64 {
        self.width.div_ceil(self.band_width as u64)
    }

    pub fn band(&self, number: u64) -> Band {
        let start = number * self.band_width as u64;
        let width = (self.width - start).min(self.band_width as u64) as usize;
        Band { number, rows: self.rows, stride: self.width, start, width }
    }

    /// The bands that hold the columns from `start` on.
    pub fn bands_from(&self, start: u64) -> impl Iterator<Item = Band> {
        (start / self.band_width as u64..self.bands()).map(|number| self.band(number))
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

/// Bytes of a piece that are adjacent in a shard too, or in the object.
pub(super) struct Run {
    pub offset: u64,
    pub bytes: Range<usize>,
}

impl Run {
    /// Reads it from a file whose bytes start at `base`. Past the end, zeros are read.
    pub fn read(self, source: &dyn Source, base: u64, piece: &mut [u8]) -> io::Result<()> {
        let stored = source.len().saturating_sub(base + self.offset).min(self.bytes.len() as u64);
        let (data, padding) = piece[self.bytes].split_at_mut(stored as usize);
        padding.fill(0);
        source.read_at(base + self.offset, data)
    }
}

impl Band {
    pub fn piece_len(&self) -> usize {
        self.rows * self.width
    }

    pub fn runs(&self, range: Range<usize>) -> impl Iterator<Item = Run> {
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
}
