//! A code, and what it does to whole shards.

use crate::constants::{FAMILIES, MATRICES};
use crate::pointers::{List, Named, Region, free, handle, lend, put, put_new, view};
use crate::status::{Failure, Result, Status, guard};

/// An erasure code.
pub struct Code(pub(crate) mscr::Code);

/// A shard and its place in the stripe: the data shards come first.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Shard {
    /// Counts from 0.
    pub index: usize,
    /// Only read, where the shard is an input.
    pub bytes: *mut u8,
}

pub(crate) fn shard_regions(shards: &[Shard], len: usize) -> impl Iterator<Item = Region> {
    shards.iter().map(move |shard| Region { start: shard.bytes, len })
}

/// Gives borrowed buffers the indices of the shards that they came from.
pub(crate) fn indexed<B>(shards: &[Shard], buffers: List<B>) -> List<mscr::Shard<B>> {
    let shards = shards.iter().zip(buffers);
    shards.map(|(shard, bytes)| mscr::Shard { index: shard.index, bytes }).collect()
}

impl Named for Shard {
    type With<B> = mscr::Shard<B>;

    fn start(self) -> *const u8 {
        self.bytes
    }

    fn with<B>(self, bytes: B) -> mscr::Shard<B> {
        mscr::Shard { index: self.index, bytes }
    }
}

pub(crate) unsafe fn parity_of<'a>(
    code: &mscr::Code,
    parity: *const *mut u8,
) -> Result<&'a [*const u8]> {
    // SAFETY: the header's contract.
    unsafe { view("parity", parity.cast(), code.parity_shards()) }
}

unsafe fn property<T: Default>(code: *const Code, get: fn(&mscr::Code) -> T) -> T {
    // SAFETY: the header's contract.
    unsafe { handle("code", code) }.map_or(T::default(), |code| get(&code.0))
}

/// Makes the default code for these numbers of shards. `mscr_builder_new` offers the options.
/// Its parity is not Reed-Solomon's: for shards that another library wrote, use `MSCR_FAMILY_RS`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_new(
    data_shards: usize,
    parity_shards: usize,
    out: *mut *mut Code,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe { put_new(out, || Ok(Code(mscr::Code::new(data_shards, parity_shards)?))) })
}

/// Sets how many bytes the whole process may keep of prepared tables and plans.
#[unsafe(no_mangle)]
pub extern "C" fn mscr_set_cache_budget(bytes: usize) {
    mscr::set_cache_budget(bytes);
}

/// Frees a code. Its plans stay usable. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_free(code: *mut Code) {
    // SAFETY: the header's contract.
    unsafe { free(code) }
}

/// The number of data shards; 0 for a null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_data_shards(code: *const Code) -> usize {
    // SAFETY: the header's contract.
    unsafe { property(code, mscr::Code::data_shards) }
}

/// The number of parity shards; 0 for a null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_parity_shards(code: *const Code) -> usize {
    // SAFETY: the header's contract.
    unsafe { property(code, mscr::Code::parity_shards) }
}

/// The `MSCR_FAMILY_` constant of the code; 0 for a null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_family(code: *const Code) -> u32 {
    // SAFETY: the header's contract.
    unsafe { property(code, |code| FAMILIES.number(&code.family())) }
}

/// The `MSCR_MATRIX_` constant of an `rs` code; 0 for your own matrix, and any other or null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_matrix(code: *const Code) -> u32 {
    // SAFETY: the header's contract.
    unsafe { property(code, |code| code.matrix().map_or(0, |matrix| MATRICES.number(matrix))) }
}

/// The bits of a symbol, 8 or 16; 0 for a null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_field(code: *const Code) -> u32 {
    // SAFETY: the header's contract.
    unsafe { property(code, |code| 8 * code.field().symbol_len() as u32) }
}

/// The most helpers that a repair can use; 0 for a null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_max_helpers(code: *const Code) -> usize {
    // SAFETY: the header's contract.
    unsafe { property(code, mscr::Code::max_helpers) }
}

/// The number of digits in a row number; 0 for a null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_digits(code: *const Code) -> usize {
    // SAFETY: the header's contract.
    unsafe { property(code, mscr::Code::digits) }
}

/// The number of rows of a shard; 0 for a null code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_rows(code: *const Code) -> usize {
    // SAFETY: the header's contract.
    unsafe { property(code, mscr::Code::rows) }
}

/// Gives the least valid shard length with which the data shards hold `object_len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_shard_len(
    code: *const Code,
    object_len: usize,
    shard_len: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Code(code) = handle("code", code)?;
        if isize::try_from(object_len).is_err() {
            let message = format!("no object in memory has {object_len} bytes");
            return Err(Failure::new(Status::BadLength, message));
        }
        put("shard_len", shard_len, code.shard_len(object_len))
    })
}

/// Overwrites all parity shards with the parity of all data shards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_encode(
    code: *const Code,
    data: *const *const u8,
    parity: *const *mut u8,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Code(code) = handle("code", code)?;
        let data = view("data", data, code.data_shards())?;
        lend(data, parity_of(code, parity)?, shard_len, |data, parity| code.encode(data, parity))
    })
}

/// Sets `intact` to whether all shards, data then parity, pass the parity checks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_verify(
    code: *const Code,
    shards: *const *const u8,
    shard_len: usize,
    intact: *mut bool,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Code(code) = handle("code", code)?;
        let shards = view("shards", shards, code.total_shards())?;
        put("intact", intact, lend(shards, &[], shard_len, |shards, _| code.verify(shards))?)
    })
}

/// Overwrites the shards in `want`, from `data_shards` or more others in any order. It trusts
/// their bytes. In every family but `rs`, slices of shards give wrong bytes and no error;
/// `mscr_geometry_reconstruct` refuses them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_reconstruct(
    code: *const Code,
    have: *const Shard,
    have_count: usize,
    want: *const Shard,
    want_count: usize,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Code(code) = handle("code", code)?;
        let (have, want) = (view("have", have, have_count)?, view("want", want, want_count)?);
        lend(have, want, shard_len, |have, want| code.reconstruct(have, want))
    })
}

/// Brings all parity shards up to date after data shard `index` changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_update(
    code: *const Code,
    index: usize,
    old_data: *const u8,
    new_data: *const u8,
    parity: *const *mut u8,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Code(code) = handle("code", code)?;
        lend(&[old_data, new_data], parity_of(code, parity)?, shard_len, |data, parity| {
            code.update(index, data[0], data[1], parity)
        })
    })
}

/// Adds data shard `index` to all parity shards. They begin as zeros, and are complete when every
/// data shard has been added once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_accumulate(
    code: *const Code,
    index: usize,
    data: *const u8,
    parity: *const *mut u8,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Code(code) = handle("code", code)?;
        lend(&[data], parity_of(code, parity)?, shard_len, |data, parity| {
            code.accumulate(index, data[0], parity)
        })
    })
}
