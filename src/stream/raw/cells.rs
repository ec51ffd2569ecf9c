//! Where the object's bytes lie in the data shards.
//!
//! The object is dealt round them in cells, and the cells of the last stripe may be narrower. An
//! object that was simply cut in k has one stripe, whose cells are the whole shards.

use std::ops::Range;

use super::columns::Run;

#[derive(Clone, Copy)]
pub(super) struct Cells {
    pub data_shards: usize,
    /// The length of the first shard and of the parity. The others may lack their padding.
    pub shard_len: u64,
    cell: u64,
}

impl Cells {
    pub fn new(data_shards: usize, shard_len: u64, cell: Option<u64>) -> Self {
        Self { data_shards, shard_len, cell: cell.unwrap_or(shard_len).max(1) }
    }

    /// How long the first shard is if `len` bytes are dealt with no padding.
    pub fn first_len(data_shards: usize, cell: u64, len: u64) -> u64 {
        let stripe = cell.saturating_mul(data_shards as u64);
        len / stripe * cell + (len % stripe).min(cell)
    }

    pub fn capacity(self) -> u64 {
        self.shard_len.saturating_mul(self.data_shards as u64)
    }

    /// Where in a shard the last stripe starts.
    pub fn last_stripe(self) -> u64 {
        self.shard_len.saturating_sub(1) / self.cell * self.cell
    }

    /// The bytes of the object from `offset` of a data shard to the end of that cell.
    pub fn in_object(self, index: usize, offset: u64) -> Range<u64> {
        let start = offset / self.cell * self.cell;
        let width = self.cell.min(self.shard_len - start);
        let cell =
            start.saturating_mul(self.data_shards as u64).saturating_add(index as u64 * width);
        cell.saturating_add(offset - start)..cell.saturating_add(width)
    }

    /// How many bytes of a data shard come before byte `end` of the object.
    pub fn share(self, index: usize, end: u64) -> u64 {
        let start = (end / self.data_shards as u64 / self.cell * self.cell).min(self.last_stripe());
        let cell = self.in_object(index, start);
        start + (end.clamp(cell.start, cell.end) - cell.start)
    }

    pub fn in_shard(self, index: usize, range: &Range<u64>) -> Range<u64> {
        self.share(index, range.start)..self.share(index, range.end)
    }

    /// Cuts a run of a data shard into runs of the object.
    pub fn split(
        self,
        index: usize,
        Run { mut offset, mut bytes }: Run,
    ) -> impl Iterator<Item = Run> {
        std::iter::from_fn(move || {
            let cell = (!bytes.is_empty()).then(|| self.in_object(index, offset))?;
            let len = (cell.end - cell.start).min(bytes.len() as u64);
            let start = bytes.start;
            (offset, bytes.start) = (offset + len, start + len as usize);
            Some(Run { offset: cell.start, bytes: start..bytes.start })
        })
    }

    /// The cells of some data shards that touch `range`, in order. To bound the list, those after
    /// the first million stripes are taken as one.
    pub fn of(self, shards: &[usize], range: &Range<u64>) -> Vec<Range<u64>> {
        let first = range.start / self.data_shards as u64 / self.cell * self.cell;
        let starts = std::iter::successors(Some(first), |start| start.checked_add(self.cell));
        let is_wanted =
            |&start: &u64| start < self.shard_len && self.in_object(0, start).start < range.end;
        let (mut starts, mut cells) = (starts.take_while(is_wanted), Vec::new());
        for start in starts.by_ref().take(1 << 20) {
            cells.extend(shards.iter().map(|&index| self.in_object(index, start)));
        }
        cells.extend(starts.next().map(|start| self.in_object(0, start).start..self.capacity()));
        cells
    }
}
