//! Byte ranges of shards, and the buffers that go with a plan's list of them.

use crate::pointers::{List, Region, array, put_list};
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
