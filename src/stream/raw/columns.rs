//! Cuts one wide stripe into bands of columns. Each byte column is a codeword of its own, so a band
//! is coded like a narrow stripe.

use std::io;
use std::ops::Range;

use crate::Code;
use crate::shard::Layout;
use crate::stream::io::{Buffer, Source};
use crate::stream::ops::Tally;
use crate::stream::shards::Piece;
use crate::stream::{Error, Options, Result, Task, pipeline};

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

pub(super) struct Columns<'a> {
    code: &'a Code,
    /// Bytes in a whole row.
    width: u64,
    band_width: usize,
}

/// Room for the pieces of a band, and what it has cost.
pub(super) struct BandWorker {
    pub pieces: Vec<Piece>,
    pub wire: Buffer,
    pub tally: Tally,
}

impl BandWorker {
    pub fn new(code: &Code) -> Self {
        let pieces = Piece::all(code.total_shards());
        Self { pieces, wire: Buffer::default(), tally: Tally::default() }
    }

    pub fn rooms(&mut self, band: &Band) -> Result<Vec<&mut [u8]>> {
        self.pieces.iter_mut().map(|piece| piece.room(band.piece_len())).collect()
    }
}

/// Some columns of every row. In memory its rows lie end to end.
pub(super) struct Band {
    pub number: u64,
    rows: usize,
    stride: u64,
    pub start: u64,
    width: usize,
}

impl<'a> Columns<'a> {
    pub fn unit(code: &Code) -> u64 {
        (code.rows() * code.field().symbol_len()) as u64
    }

    pub fn new(code: &'a Code, shard_len: u64) -> Result<Self> {
        if !shard_len.is_multiple_of(Self::unit(code)) {
            return Err(Error::Invalid(format!(
                "shards of {shard_len} bytes do not divide into the rows of {code}; \
                 give the parameters that they were encoded with"
            )));
        }
        let roomy = (BAND_MEMORY / (code.rows() * code.total_shards())).min(PAGE) & !1;
        let band_width = Layout::default_row_bytes(code).max(roomy);
        Layout::check_rows(code, band_width)?;
        Ok(Self { code, width: shard_len / code.rows() as u64, band_width })
    }

    pub fn bands(&self) -> u64 {
        self.width.div_ceil(self.band_width as u64)
    }

    pub fn band(&self, number: u64) -> Band {
        let start = number * self.band_width as u64;
        let width = (self.width - start).min(self.band_width as u64) as usize;
        Band { number, rows: self.code.rows(), stride: self.width, start, width }
    }

    /// The bands that hold the columns from `start` on.
    pub fn bands_from(&self, start: u64) -> impl Iterator<Item = Band> {
        (start / self.band_width as u64..self.bands()).map(|number| self.band(number))
    }

    /// A band that costs little to read, and that a wrong code is unlikely to fit by chance.
    pub fn sample(&self) -> Band {
        let first = self.band(0);
        let enough = (SAMPLE_LEN / first.rows).max(MIN_SAMPLE_WIDTH) & !1;
        Band { width: first.width.min(enough), ..first }
    }

    /// Does `work` on every band, on several threads. Returns what it has cost.
    pub fn each_band(
        &self,
        task: Task,
        options: &Options,
        work: impl Fn(&Band, &mut BandWorker) -> Result<()> + Sync,
    ) -> Result<Tally> {
        let (code, mut total) = (self.code, Tally::default());
        let column = (code.data_shards() * code.rows()) as u64;
        // Judging and repairing take as much memory again.
        let pieces = code.total_shards() * if task == Task::Encode { 1 } else { 2 };
        pipeline::run_range(
            options.workers(code, pieces * self.band(0).piece_len()),
            0..self.bands(),
            |number| self.band(number),
            || BandWorker::new(code),
            work,
            |band, worker, ()| {
                total.add(std::mem::take(&mut worker.tally));
                let done = column.saturating_mul(band.start + band.width as u64);
                options.report(task, done, Some(column.saturating_mul(self.width)));
                Ok(())
            },
        )?;
        Ok(total)
    }
}

/// Bytes of a piece that are adjacent in a shard too, or in the object.
pub(super) struct Run {
    pub offset: u64,
    pub bytes: Range<usize>,
}

impl Run {
    /// Reads it from a file whose bytes start at `base`. Past the end, zeros are read.
    pub fn read(self, source: &impl Source, base: u64, piece: &mut [u8]) -> io::Result<()> {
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
