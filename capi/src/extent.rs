//! Byte ranges of shards, and the buffers that go with a plan's list of them.

use crate::pointers::{Buffers, List, Region, array, borrow, put_list};
use crate::status::{Failure, Result, Status};

/// Adjacent bytes of one shard.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Extent {
    /// The shard, counted from 0.
    pub index: usize,
    /// The first of them.
    pub offset: usize,
    /// How many.
    pub len: usize,
}

/// Adjacent bytes of one shard that have been fetched, and where they lie in it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Fetched {
    /// The shard, counted from 0.
    pub index: usize,
    /// The place of the first byte, counted from the start of the shard.
    pub offset: usize,
    /// The bytes.
    pub bytes: *const u8,
    /// How many.
    pub len: usize,
}

/// The buffers of a call that takes fetched pieces.
pub(crate) struct Pieces<'a> {
    pub fetched: List<mscr::Fetched<&'a [u8]>>,
    pub outputs: List<&'a mut [u8]>,
}

/// Borrows the caller's `count` pieces together with the call's `outputs`.
pub(crate) unsafe fn pieces<'a>(
    fetched: *const Fetched,
    count: usize,
    outputs: impl IntoIterator<Item = Region>,
) -> Result<Pieces<'a>> {
    // SAFETY: the header's contract.
    let pieces = unsafe { array("fetched", fetched, count)? };
    let regions = pieces.iter().map(|piece| Region { start: piece.bytes, len: piece.len });
    // SAFETY: the header's contract.
    let Buffers { inputs, outputs } = unsafe { borrow(regions, outputs)? };
    let placed = |(&Fetched { index, offset, .. }, bytes): (&Fetched, &'a [u8])| mscr::Fetched {
        index,
        offset,
        bytes,
    };
    Ok(Pieces { fetched: pieces.iter().zip(inputs).map(placed).collect(), outputs })
}

impl From<Extent> for mscr::Extent {
    /// An end that overflows lies in no shard, so the codec refuses it.
    fn from(Extent { index, offset, len }: Extent) -> Self {
        Self { index, range: offset..offset.saturating_add(len) }
    }
}

pub(crate) unsafe fn extents(
    name: &str,
    items: *const Extent,
    count: usize,
) -> Result<Vec<mscr::Extent>> {
    // SAFETY: the header's contract.
    Ok(unsafe { array(name, items, count)? }.into_iter().map(Into::into).collect())
}

pub(crate) unsafe fn put_extents(
    extents: &[mscr::Extent],
    out: *mut Extent,
    capacity: usize,
    count: *mut usize,
) -> Result {
    let for_c = |&mscr::Extent { index, ref range }| Extent {
        index,
        offset: range.start,
        len: range.len(),
    };
    // SAFETY: the header's contract.
    unsafe { put_list(extents.iter().map(for_c), out, capacity, count) }
}

/// The caller's `count` buffers, which must be one for each of `extents`.
pub(crate) unsafe fn buffers_of(
    extents: &[mscr::Extent],
    name: &str,
    starts: *const *const u8,
    count: usize,
) -> Result<List<Region>> {
    if count != extents.len() {
        let message = format!("{name} has {count} buffers, and the plan {} extents", extents.len());
        return Err(Failure::new(Status::BadLength, message));
    }
    // SAFETY: the header's contract.
    let starts = unsafe { array(name, starts, count)? };
    let regions = starts.into_iter().zip(extents);
    Ok(regions.map(|(start, extent)| Region { start, len: extent.range.len() }).collect())
}
