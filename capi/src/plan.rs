//! A repair plan: who helps, what each link carries and what each helper reads.

use crate::code::Code;
use crate::constants::{MSCR_PREFER_TRAFFIC, PREFERENCES};
use crate::pointers::{array, free, handle, put_list, put_new};
use crate::status::{Status, guard};

/// How to repair some lost shards. Each node makes the same one, or reads it from bytes.
pub struct Plan(pub(crate) mscr::Plan);

/// One message of a repair. It belongs to round two if `from` is a lost shard.
#[repr(C)]
pub struct Link {
    /// The shard of the sender.
    pub from: usize,
    /// The lost shard whose new node receives it.
    pub to: usize,
    /// Its length in bytes.
    pub len: usize,
}

/// Adjacent bytes of a shard.
#[repr(C)]
pub struct Range {
    /// The first of them.
    pub offset: usize,
    /// How many.
    pub len: usize,
}

/// Plans the repair of the shards `lost`, with helpers taken from `available`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_new(
    code: *const Code,
    lost: *const usize,
    lost_count: usize,
    available: *const usize,
    available_count: usize,
    out: *mut *mut Plan,
) -> Status {
    let prefer = MSCR_PREFER_TRAFFIC;
    // SAFETY: the header's contract.
    unsafe { mscr_plan_preferring(code, lost, lost_count, available, available_count, prefer, out) }
}

/// As `mscr_plan_new`, with one of the `MSCR_PREFER_` constants for what to save first. With
/// `MSCR_PREFER_TRACES` it is `mscr_plan_best`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_preferring(
    code: *const Code,
    lost: *const usize,
    lost_count: usize,
    available: *const usize,
    available_count: usize,
    prefer: u32,
    out: *mut *mut Plan,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let Code(code) = handle("code", code)?;
            let lost = array("lost", lost, lost_count)?;
            let available = array("available", available, available_count)?;
            Ok(Plan(code.plan_preferring(&lost, &available, PREFERENCES.value(prefer)?)?))
        })
    })
}

/// As `mscr_plan_preferring`, with the cheapest choices that this version can find. Later ones may
/// choose otherwise, so one node makes the plan and sends the others `mscr_plan_to_bytes`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_best(
    code: *const Code,
    lost: *const usize,
    lost_count: usize,
    available: *const usize,
    available_count: usize,
    prefer: u32,
    out: *mut *mut Plan,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let lost = array("lost", lost, lost_count)?;
            let available = array("available", available, available_count)?;
            let prefer = PREFERENCES.value(prefer)?;
            Ok(Plan(handle("code", code)?.0.best_plan(&lost, &available, prefer)?))
        })
    })
}

/// Lists bytes that hold the code, the shards and the planner's choices, with a checksum. Every
/// later version reads them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_to_bytes(
    plan: *const Plan,
    out: *mut u8,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_list(handle("plan", plan)?.0.to_bytes().into_iter(), out, capacity, count)
    })
}

/// Makes the plan that `mscr_plan_to_bytes` described. It refuses one that is damaged, is for
/// another code than `code`, or would not rebuild its lost shards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_from_bytes(
    code: *const Code,
    bytes: *const u8,
    len: usize,
    out: *mut *mut Plan,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            Ok(Plan(handle("code", code)?.0.plan_from_bytes(&array("bytes", bytes, len)?)?))
        })
    })
}

/// Frees a plan. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_free(plan: *mut Plan) {
    // SAFETY: the header's contract.
    unsafe { free(plan) }
}

/// A number for the parties of a repair to compare before they start. It is the same in later
/// versions; 0 for a null plan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_id(plan: *const Plan) -> u64 {
    // SAFETY: the header's contract.
    unsafe { handle("plan", plan).map_or(0, |plan| plan.0.id()) }
}

/// Whether there were too few helpers for the code's best scheme; false for a null plan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_is_degraded(plan: *const Plan) -> bool {
    // SAFETY: the header's contract.
    unsafe { handle("plan", plan).is_ok_and(|plan| plan.0.is_degraded()) }
}

/// Whether a helper's message is just its read ranges, one after the other; false for a null plan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_is_verbatim(plan: *const Plan) -> bool {
    // SAFETY: the header's contract.
    unsafe { handle("plan", plan).is_ok_and(|plan| plan.0.is_verbatim()) }
}

/// Lists the shards that it rebuilds, in ascending order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_lost(
    plan: *const Plan,
    out: *mut usize,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_list(handle("plan", plan)?.0.lost().iter().copied(), out, capacity, count)
    })
}

/// Lists the helpers in ascending order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_helpers(
    plan: *const Plan,
    out: *mut usize,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Plan(plan) = handle("plan", plan)?;
        put_list(plan.helpers().iter().copied(), out, capacity, count)
    })
}

/// Lists the messages of both rounds, ordered by sender, then receiver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_links(
    plan: *const Plan,
    shard_len: usize,
    out: *mut Link,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Plan(plan) = handle("plan", plan)?;
        let links = plan.links(shard_len)?.into_iter();
        let links = links.map(|link| Link { from: link.from, to: link.to, len: link.len });
        put_list(links, out, capacity, count)
    })
}

/// Lists the only bytes of a helper's shard that `mscr_send` looks at.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_plan_read_ranges(
    plan: *const Plan,
    helper: usize,
    shard_len: usize,
    out: *mut Range,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Plan(plan) = handle("plan", plan)?;
        let ranges = plan.read_ranges(helper, shard_len)?.into_iter();
        let ranges = ranges.map(|range| Range { offset: range.start, len: range.len() });
        put_list(ranges, out, capacity, count)
    })
}
