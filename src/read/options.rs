//! What a read plan knows of the store.

use std::ops::Range;

use super::extent::rounded;
use super::runs::Runs;
use crate::code::Code;
use crate::error::{Error, Result};

/// How a store reads, for [`Code::read_plan_with`]. The default reads single bytes, finds requests
/// free, and has no spares.
///
/// The plan is the cheapest that is found, counting the bytes of whole units and the cost of each
/// request. With `data_shards` intact shards and no spares, it never costs more than reading those
/// whole.
///
/// ```
/// use mscr::{Code, Extent, ReadOptions};
///
/// let code = Code::new(10, 4)?;
/// let len = code.rows() * 4096;
/// let (want, others) = ([Extent { index: 0, range: 0..len }], Vec::from_iter(1..14));
///
/// // From disks, shard 0 takes every other row of 11 shards.
/// let disks = code.read_plan_with(len, &want, &others, &[], ReadOptions::new().unit(4096))?;
/// assert_eq!(disks.reads().len(), 11 * 64);
///
/// // Where a request costs as much as 100 kB, ten large reads are cheaper.
/// let cloud = ReadOptions::new().unit(4096).request_cost(100_000);
/// assert_eq!(code.read_plan_with(len, &want, &others, &[], cloud)?.reads().len(), 10);
/// # Ok::<(), mscr::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct ReadOptions {
    pub(super) unit: usize,
    pub(super) request_cost: usize,
    pub(super) spares: usize,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl ReadOptions {
    /// The default.
    pub const fn new() -> Self {
        Self { unit: 1, request_cost: 0, spares: 0 }
    }

    /// Makes every read whole blocks of so many `bytes`, such as pages or checksum blocks. They are
    /// counted from the start of the shard, and the last may be short. A block with a bad byte in it
    /// is not read. In GF(2^16) it must be 1 or even.
    pub const fn unit(self, bytes: usize) -> Self {
        Self { unit: bytes, ..self }
    }

    /// Counts each read as so many more `bytes`. The plan then reads through gaps up to that long,
    /// and asks fewer helpers for more where that is cheaper.
    pub const fn request_cost(self, bytes: usize) -> Self {
        Self { request_cost: bytes, ..self }
    }

    /// Adds reads, so that any `helpers` of those named may fail to answer. Each spare that does
    /// answer can detect one wrong helper, and two can name and correct it.
    /// [`ReadPlan::spares`](crate::ReadPlan::spares) says how many there were to be had.
    ///
    /// In `paired`, a spare for one lost shard costs one more helper's rows. A `coupled` repair
    /// cannot do without certain helpers, so there `data_shards + helpers` whole shards are read.
    pub const fn spares(self, helpers: usize) -> Self {
        Self { spares: helpers, ..self }
    }

    /// With a unit of whole symbols.
    pub(super) fn checked(self, code: &Code) -> Result<Self> {
        let (unit, symbol) = (self.unit, code.field().symbol_len());
        if unit == 0 || (unit > 1 && !unit.is_multiple_of(symbol)) {
            return Err(Error::parameter(format!(
                "a unit of {unit} bytes is not one or more symbols of {}",
                code.field()
            )));
        }
        Ok(Self { unit: unit.max(symbol), spares: self.spares.min(code.parity_shards()), ..self })
    }

    /// The cheapest reads that hold the ascending `ranges` of a shard and none of its `missing` units.
    pub(super) fn fit(
        self,
        shard_len: usize,
        ranges: impl Iterator<Item = Range<usize>>,
        missing: &Runs,
    ) -> Runs {
        let mut reads: Vec<Range<usize>> = Vec::new();
        for range in ranges.map(|range| rounded(range, self.unit, shard_len)) {
            match reads.last_mut() {
                Some(last)
                    if range.start.saturating_sub(last.end) <= self.request_cost
                        && missing.within(last.end..range.start).next().is_none() =>
                {
                    last.end = range.end;
                }
                _ => reads.push(range),
            }
        }
        reads.into_iter().collect()
    }

    /// What the `reads` of one shard cost, in bytes.
    pub(super) fn price(self, reads: &Runs) -> u128 {
        reads.len() as u128 + reads.count() as u128 * self.request_cost as u128
    }
}
