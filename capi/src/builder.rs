//! The options of a code. Each is a function, so that a new one changes no existing type.

use mscr::{CodeBuilder, Field, Matrix};

use crate::code::Code;
use crate::constants::{FAMILIES, MATRICES};
use crate::pointers::{array, free, handle, handle_mut, put_new};
use crate::status::{Failure, Result, Status, guard};

/// The options of a code that is not yet built. Those that are left out are picked for you.
pub struct Builder(pub(crate) CodeBuilder);

fn field_of(bits: u32) -> Result<Field> {
    match bits {
        8 => Ok(Field::Gf8),
        16 => Ok(Field::Gf16),
        _ => {
            let message = format!("a field has 8 or 16 bits, not {bits}");
            Err(Failure::new(Status::InvalidParameter, message))
        }
    }
}

unsafe fn change(
    builder: *mut Builder,
    setter: impl FnOnce(CodeBuilder) -> Result<CodeBuilder>,
) -> Status {
    guard(|| {
        // SAFETY: the header's contract.
        let Builder(options) = unsafe { handle_mut("builder", builder)? };
        *options = setter(options.clone())?;
        Ok(())
    })
}

/// Starts the options of a code. Whether they fit together is checked by `mscr_builder_build`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_new(
    data_shards: usize,
    parity_shards: usize,
    out: *mut *mut Builder,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || Ok(Builder(mscr::Code::builder(data_shards, parity_shards))))
    })
}

/// Sets the family to one of the `MSCR_FAMILY_` constants.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_family(builder: *mut Builder, family: u32) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.family(FAMILIES.value(family)?))) }
}

/// Sets the field to GF(2^bits), with 8 or 16 bits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_field(builder: *mut Builder, bits: u32) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.field(field_of(bits)?))) }
}

/// Sets the most helpers that a repair can use, for `paired`, `coupled` and `diagonal`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_max_helpers(builder: *mut Builder, helpers: usize) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.max_helpers(helpers))) }
}

/// Sets the number of digits of a `coupled` or `diagonal` code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_digits(builder: *mut Builder, digits: usize) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.digits(digits))) }
}

/// Asks for an `rs` code with the matrix of one of the `MSCR_MATRIX_` constants.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_matrix(builder: *mut Builder, matrix: u32) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.matrix(MATRICES.value(matrix)?))) }
}

/// Asks for an `rs` code with your own matrix over GF(2^8), modulo 0x11D: for each parity shard in
/// turn, a coefficient for each data shard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_custom_matrix(
    builder: *mut Builder,
    coefficients: *const u8,
    count: usize,
) -> Status {
    // SAFETY: the header's contract.
    unsafe {
        change(builder, |options| {
            let coefficients = array("coefficients", coefficients, count)?;
            Ok(options.matrix(Matrix::Custom(coefficients.into_vec())))
        })
    }
}

/// Adds a part to a `paper` code: optimal repair of the shards `lost` from `helpers` helpers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_set(
    builder: *mut Builder,
    lost: *const usize,
    lost_count: usize,
    helpers: usize,
) -> Status {
    // SAFETY: the header's contract.
    unsafe {
        change(builder, |options| Ok(options.set(&array("lost", lost, lost_count)?, helpers)))
    }
}

/// Adds a part to a `paper` code for every set of `lost_count` shards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_any(
    builder: *mut Builder,
    lost_count: usize,
    helpers: usize,
) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.any(lost_count, helpers))) }
}

/// Adds a part to a `paper` code for every lost set and every number of helpers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_universal(builder: *mut Builder) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.universal())) }
}

/// Gives the object's length, so that a small object gets a code with fewer rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_object_len(builder: *mut Builder, len: u64) -> Status {
    // SAFETY: the header's contract.
    unsafe { change(builder, |options| Ok(options.object_len(len))) }
}

/// Builds a code. The builder stays usable, and the code does not depend on it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_build(
    builder: *const Builder,
    out: *mut *mut Code,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe { put_new(out, || Ok(Code(handle("builder", builder)?.0.build()?))) })
}

/// Frees a builder. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_builder_free(builder: *mut Builder) {
    // SAFETY: the header's contract.
    unsafe { free(builder) }
}
