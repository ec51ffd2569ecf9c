//! Updates of the parity after a change to part of one data shard.

use crate::code::Code;
use crate::extent::{Extent, buffers_of, put_extents};
use crate::pointers::{Buffers, Region, borrow, free, handle, put_new};
use crate::status::{Status, guard};

/// The bytes of the parity that a change to some bytes of a data shard reaches, and their update.
pub struct UpdatePlan {
    plan: mscr::UpdatePlan,
    change_len: usize,
}

/// Plans the update after a change to `len` bytes at `offset` of data shard `index`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_update_plan_new(
    code: *const Code,
    shard_len: usize,
    index: usize,
    offset: usize,
    len: usize,
    out: *mut *mut UpdatePlan,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let Code(code) = handle("code", code)?;
            let plan = code.update_plan(shard_len, Extent { index, offset, len }.into())?;
            Ok(UpdatePlan { plan, change_len: len })
        })
    })
}

/// Frees an update plan. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_update_plan_free(plan: *mut UpdatePlan) {
    // SAFETY: the header's contract.
    unsafe { free(plan) }
}

/// Lists the bytes of the parity that change, by shard and then by offset.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_update_plan_parity(
    plan: *const UpdatePlan,
    out: *mut Extent,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe { put_extents(handle("plan", plan)?.plan.parity(), out, capacity, count) })
}

/// Brings `parity`, a buffer for each extent of `mscr_update_plan_parity`, up to date. `old_data`
/// and `new_data` hold just the bytes of the change.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_update_plan_apply(
    plan: *const UpdatePlan,
    old_data: *const u8,
    new_data: *const u8,
    parity: *const *mut u8,
    parity_count: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let UpdatePlan { plan, change_len } = handle("plan", plan)?;
        let data = [old_data, new_data].map(|start| Region { start, len: *change_len });
        let parity = buffers_of(plan.parity(), "parity", parity.cast(), parity_count)?;
        let Buffers { inputs, mut outputs } = borrow(data, parity)?;
        Ok(plan.apply(inputs[0], inputs[1], &mut outputs)?)
    })
}
