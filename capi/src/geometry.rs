//! How an object is cut into stripes, and the calls that hold buffers to that.

use crate::builder::Builder;
use crate::checked::{Verdict, put_verdict};
use crate::code::{Code, Shard, parity_of};
use crate::extent::{Extent, extents, put_extents};
use crate::pointers::{free, handle, lend, put, put_list, put_new, view};
use crate::read_plan::{ReadOptions, ReadPlan};
use crate::status::{Status, guard};

/// The code and the sizes of one object, or of one block of a store that cuts its own. A stripe's
/// bytes, padded with zeros, are its data shards end to end. Only the last stripe may be short.
pub struct Geometry {
    geometry: mscr::Geometry,
    /// Its code, as a handle to lend.
    code: Code,
}

impl From<mscr::Geometry> for Geometry {
    fn from(geometry: mscr::Geometry) -> Self {
        Self { code: Code(geometry.code().clone()), geometry }
    }
}

/// The sizes of a geometry, in bytes.
#[repr(C)]
pub struct Sizes {
    /// Of the object.
    pub object_len: u64,
    /// The number of stripes.
    pub stripes: u64,
    /// What each of the n places stores: its shards of all stripes.
    pub stored_len: u64,
    /// The zeros that follow the object in the data shards.
    pub padding: u64,
    /// Of the object in a full stripe.
    pub stripe_len: usize,
    /// Of a row in a full stripe.
    pub row_len: usize,
    /// Full stripes, and then any multiple of this, need no padding.
    pub granularity: usize,
    /// The least that the store reads.
    pub unit: usize,
}

/// Cuts an object into the shortest stripes that hold `stripe_len` bytes, or 1 MiB if that is 0.
/// `unit` is the least that the store reads: a page or a checksum block, or 1 if it has none.
///
/// Every row of a full stripe is whole units, and of a short last one whole cache lines. An object
/// that cannot fill the rows of the builder's code gets one with fewer, down to `rs`. Later
/// versions may choose otherwise, so store the geometry and not these arguments.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_new(
    builder: *const Builder,
    object_len: u64,
    unit: usize,
    stripe_len: usize,
    out: *mut *mut Geometry,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let shape = handle("builder", builder)?.0.clone();
            let geometry = match stripe_len {
                0 => mscr::Geometry::new(shape, object_len, unit),
                _ => mscr::Geometry::with_stripe_len(shape, object_len, unit, stripe_len),
            };
            Ok(geometry?.into())
        })
    })
}

/// Makes the geometry of exactly this code, with rows of `row_len` bytes and the least padding.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_packed(
    code: *const Code,
    object_len: u64,
    row_len: usize,
    out: *mut *mut Geometry,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let Code(code) = handle("code", code)?;
            Ok(mscr::Geometry::packed(code.clone(), object_len, row_len)?.into())
        })
    })
}

/// Frees a geometry. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_free(geometry: *mut Geometry) {
    // SAFETY: the header's contract.
    unsafe { free(geometry) }
}

/// Lists the bytes that describe the geometry and its code. Every later version reads them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_to_bytes(
    geometry: *const Geometry,
    out: *mut u8,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Geometry { geometry, .. } = handle("geometry", geometry)?;
        put_list(geometry.to_bytes().into_iter(), out, capacity, count)
    })
}

/// Makes the geometry that `mscr_geometry_to_bytes` described.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_from_bytes(
    bytes: *const u8,
    len: usize,
    out: *mut *mut Geometry,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || Ok(mscr::Geometry::from_bytes(view("bytes", bytes, len)?)?.into()))
    })
}

/// The code that was picked; null for a null geometry. It lives as long as the geometry, and is
/// not to be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_code(geometry: *const Geometry) -> *const Code {
    // SAFETY: the header's contract.
    unsafe { handle("geometry", geometry) }.map_or(std::ptr::null(), |geometry| &geometry.code)
}

/// Gives the sizes that hold for the whole object.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_sizes(geometry: *const Geometry, out: *mut Sizes) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Geometry { geometry, .. } = handle("geometry", geometry)?;
        let sizes = Sizes {
            object_len: geometry.object_len(),
            stripes: geometry.stripes(),
            stored_len: geometry.stored_len(),
            padding: geometry.padding(),
            stripe_len: geometry.stripe_len(),
            row_len: geometry.row_len(),
            granularity: geometry.granularity(),
            unit: geometry.unit(),
        };
        put("out", out, sizes)
    })
}

/// The length of each shard of a stripe; 0 past the last, and for a null geometry.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_shard_len(geometry: *const Geometry, stripe: u64) -> usize {
    // SAFETY: the header's contract.
    unsafe { handle("geometry", geometry) }.map_or(0, |handle| handle.geometry.shard_len(stripe))
}

/// Lists where a stripe holds its part of `len` bytes of the object, from `offset`, in the
/// object's order. These are what to want of a read plan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_extents(
    geometry: *const Geometry,
    stripe: u64,
    offset: u64,
    len: u64,
    out: *mut Extent,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Geometry { geometry, .. } = handle("geometry", geometry)?;
        let extents = geometry.extents(stripe, offset..offset.saturating_add(len));
        put_extents(&extents, out, capacity, count)
    })
}

/// Encodes a stripe in one buffer with room for all its shards, which starts with the stripe's
/// bytes of the object. The rest is overwritten with padding and parity.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_encode_in_place(
    geometry: *const Geometry,
    stripe: u64,
    buffer: *mut u8,
    len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Geometry { geometry, .. } = handle("geometry", geometry)?;
        lend(&[], &[buffer.cast_const()], len, |_, all| geometry.encode_in_place(stripe, all[0]))
    })
}

/// As `mscr_encode`, but refuses any other length than the stripe's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_encode(
    geometry: *const Geometry,
    stripe: u64,
    data: *const *const u8,
    parity: *const *mut u8,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Geometry { geometry, code: Code(code) } = handle("geometry", geometry)?;
        let (data, parity) = (view("data", data, code.data_shards())?, parity_of(code, parity)?);
        lend(data, parity, shard_len, |data, parity| geometry.encode(stripe, data, parity))
    })
}

/// As `mscr_reconstruct`, but refuses any other length than the stripe's. Given all shards but
/// one, it takes the family's cheap repair.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_reconstruct(
    geometry: *const Geometry,
    stripe: u64,
    have: *const Shard,
    have_count: usize,
    want: *const Shard,
    want_count: usize,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Geometry { geometry, .. } = handle("geometry", geometry)?;
        let (have, want) = (view("have", have, have_count)?, view("want", want, want_count)?);
        lend(have, want, shard_len, |have, want| geometry.reconstruct(stripe, have, want))
    })
}

/// As `mscr_reconstruct_checked`, but refuses any other length than the stripe's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_reconstruct_checked(
    geometry: *const Geometry,
    stripe: u64,
    have: *const Shard,
    have_count: usize,
    want: *const Shard,
    want_count: usize,
    shard_len: usize,
    verdict: *mut Verdict,
    wrong: *mut bool,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Geometry { geometry, .. } = handle("geometry", geometry)?;
        let (have, want) = (view("have", have, have_count)?, view("want", want, want_count)?);
        let found = lend(have, want, shard_len, |have, want| {
            geometry.reconstruct_checked(stripe, have, want)
        })?;
        put_verdict(&found, geometry.code().total_shards(), verdict, wrong)
    })
}

/// As `mscr_read_plan_with`, for a stripe. Every read is whole units of the geometry, unless
/// `options` have a unit of their own. They may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_geometry_read_plan(
    geometry: *const Geometry,
    stripe: u64,
    want: *const Extent,
    want_count: usize,
    available: *const usize,
    available_count: usize,
    bad: *const Extent,
    bad_count: usize,
    options: *const ReadOptions,
    out: *mut *mut ReadPlan,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let Geometry { geometry, .. } = handle("geometry", geometry)?;
            let options = if options.is_null() {
                ReadOptions::default()
            } else {
                *handle("options", options)?
            };
            let (want, bad) = (extents("want", want, want_count)?, extents("bad", bad, bad_count)?);
            let available = view("available", available, available_count)?;
            let plan = geometry.read_plan(stripe, &want, available, &bad, options.into())?;
            Ok(ReadPlan::new(geometry.code(), plan))
        })
    })
}
