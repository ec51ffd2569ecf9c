//! The shares of the `zfec` command: `NAME.03_10.fec`, with a header of two to four bytes.

use crate::Code;
use crate::stream::io::{FileSource, Source};

pub(super) const CELL: u64 = 4096;

/// The header of a share: n - 1 in a byte, and then k - 1, the object's `padding` and the index,
/// each in the fewest bits that it can need.
pub(super) fn header(code: &Code, padding: usize, index: usize) -> Vec<u8> {
    let (data, total) = (code.data_shards(), code.total_shards());
    let (mut bits, mut count) = (0, 0);
    for (value, values) in [(total - 1, 256), (data - 1, total), (padding, data), (index, total)] {
        let width = usize::next_power_of_two(values).ilog2();
        (bits, count) = (bits << width | value as u64, count + width);
    }
    (bits << (64 - count)).to_be_bytes()[..count.div_ceil(8).max(2) as usize].into()
}

/// The padding that a file's header states, if it has the header of this share.
pub(super) fn padding(code: &Code, index: usize, file: &FileSource) -> Option<usize> {
    let start = file.read_vec(0, file.len().min(4) as usize).ok()?;
    (0..code.data_shards()).find(|&padding| start.starts_with(&header(code, padding, index)))
}
