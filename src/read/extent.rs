//! Byte ranges of shards.

use std::ops::Range;

use super::runs::Runs;
use crate::code::Code;
use crate::error::{Error, Result};

/// A range of the bytes of one shard.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Extent {
    /// The shard's position in the stripe, from 0.
    pub index: usize,
    /// The bytes, counted from the start of the shard.
    pub range: Range<usize>,
}

impl Extent {
    /// Checks a caller's extent, and widens it to whole units. A shard's last may be short.
    pub(super) fn in_units(&self, code: &Code, shard_len: usize, unit: usize) -> Result<Self> {
        let (index, Range { start, end }) = (self.index, self.range.clone());
        if index >= code.total_shards() {
            return Err(Error::ShardIndex { index, limit: code.total_shards() });
        }
        if start > end || end > shard_len {
            return Err(Error::parameter(format!(
                "bytes {start}..{end} of shard {index} are not a range within its {shard_len} bytes"
            )));
        }
        let range = if start == end { start..end } else { rounded(start..end, unit, shard_len) };
        Ok(Self { index, range })
    }

    /// Where `range` lies in this extent's buffer.
    pub(super) fn locate(&self, range: &Range<usize>) -> Range<usize> {
        range.start - self.range.start..range.end - self.range.start
    }

    /// Checks that `lengths` are those of a buffer for each of `extents`.
    pub(super) fn check_buffers(
        extents: &[Self],
        lengths: impl ExactSizeIterator<Item = usize>,
    ) -> Result<()> {
        if lengths.len() != extents.len() {
            let (expected, actual) = (extents.len(), lengths.len());
            let reason = format!("expected a buffer for each of {expected} ranges, got {actual}");
            return Err(Error::parameter(reason));
        }
        match extents.iter().zip(lengths).find(|(extent, len)| extent.range.len() != *len) {
            Some((Self { index, range }, len)) => Err(Error::parameter(format!(
                "the buffer for bytes {range:?} of shard {index} has {len} bytes, not {}",
                range.len()
            ))),
            None => Ok(()),
        }
    }
}

/// The whole units that hold `range`, in a shard of `shard_len` bytes.
pub(super) fn rounded(range: Range<usize>, unit: usize, shard_len: usize) -> Range<usize> {
    range.start / unit * unit..range.end.div_ceil(unit).saturating_mul(unit).min(shard_len)
}

/// The bytes of each of `shards` shards that `extents` cover.
pub(super) fn by_shard(shards: usize, extents: &[Extent]) -> Vec<Runs> {
    Runs::by_shard(shards, extents.iter().map(|extent| (extent.index, extent.range.clone())))
}

/// The converse of `by_shard`.
pub(super) fn listed(shards: &[Runs]) -> Vec<Extent> {
    let shards = shards.iter().enumerate();
    shards
        .flat_map(|(index, runs)| runs.ranges().map(move |range| Extent { index, range }))
        .collect()
}

/// The position, in a list that `listed` gave, of the extent that holds `part`.
pub(super) fn holding(extents: &[Extent], part: &Extent) -> usize {
    extents.partition_point(|e| (e.index, e.range.start) <= (part.index, part.range.start)) - 1
}
