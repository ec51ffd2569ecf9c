//! The roles of a repair.

use crate::code::{Shard, indexed, shard_regions};
use crate::extent::{Fetched, Pieces, pieces};
use crate::plan::Plan;
use crate::pointers::{Buffers, List, Region, array, borrow, free, handle, put_new};
use crate::status::{Result, Status, guard};

/// A link of the plan, with a buffer of the link's length.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Message {
    /// The shard of the sender.
    pub from: usize,
    /// The lost shard whose new node receives it.
    pub to: usize,
    /// Only read in an inbox, and overwritten in an outbox.
    pub bytes: *mut u8,
    /// The length of the buffer.
    pub len: usize,
}

fn regions(messages: &[Message]) -> impl Iterator<Item = Region> {
    messages.iter().map(|message| Region { start: message.bytes, len: message.len })
}

/// Gives borrowed buffers the addresses of the messages that they came from.
fn addressed<B>(messages: &[Message], buffers: List<B>) -> List<mscr::Message<B>> {
    let messages = messages.iter().zip(buffers);
    messages.map(|(&Message { from, to, .. }, bytes)| mscr::Message { from, to, bytes }).collect()
}

/// A helper fills some or all of its messages from its shard.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_send(
    plan: *const Plan,
    shard: *const u8,
    shard_len: usize,
    outbox: *const Message,
    outbox_count: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Plan(plan) = handle("plan", plan)?;
        let outbox = array("outbox", outbox, outbox_count)?;
        let shard = Region { start: shard, len: shard_len };
        let Buffers { inputs, outputs } = borrow([shard], regions(&outbox))?;
        Ok(plan.send(inputs[0], &mut addressed(&outbox, outputs))?)
    })
}

/// As `mscr_send`, from `fetched` pieces that cover the helper's `mscr_plan_read_ranges`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_send_from(
    plan: *const Plan,
    shard_len: usize,
    fetched: *const Fetched,
    fetched_count: usize,
    outbox: *const Message,
    outbox_count: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Plan(plan) = handle("plan", plan)?;
        let outbox = array("outbox", outbox, outbox_count)?;
        let Pieces { fetched, outputs } = pieces(fetched, fetched_count, regions(&outbox))?;
        Ok(plan.send_from(shard_len, &fetched, &mut addressed(&outbox, outputs))?)
    })
}

/// Round one of the new node for shard `node`: from the helpers' messages it starts `shard`, and
/// fills its messages to the other new nodes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_solve(
    plan: *const Plan,
    node: usize,
    inbox: *const Message,
    inbox_count: usize,
    shard: *mut u8,
    shard_len: usize,
    outbox: *const Message,
    outbox_count: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let (plan, shard) = (handle("plan", plan)?, Region { start: shard, len: shard_len });
        let inbox = array("inbox", inbox, inbox_count)?;
        solve(plan, node, &inbox, shard, &array("outbox", outbox, outbox_count)?)
    })
}

/// Round two: completes `shard`, as `mscr_solve` left it, from the other new nodes' messages. Any
/// other buffer gets wrong bytes, and no error; `mscr_begin` rules that out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_finish(
    plan: *const Plan,
    node: usize,
    inbox: *const Message,
    inbox_count: usize,
    shard: *mut u8,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let (plan, shard) = (handle("plan", plan)?, Region { start: shard, len: shard_len });
        finish(plan, node, &array("inbox", inbox, inbox_count)?, shard)
    })
}

/// A shard between the two rounds. Its buffer must stay where it is, and as it is.
pub struct HalfRepaired {
    plan: Plan,
    node: usize,
    shard: Region,
}

/// As `mscr_solve`, and gives the handle that `mscr_half_repaired_finish` needs, so that round two
/// cannot run without round one, or on another buffer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_begin(
    plan: *const Plan,
    node: usize,
    inbox: *const Message,
    inbox_count: usize,
    shard: *mut u8,
    shard_len: usize,
    outbox: *const Message,
    outbox_count: usize,
    out: *mut *mut HalfRepaired,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let (plan, shard) = (handle("plan", plan)?, Region { start: shard, len: shard_len });
            let inbox = array("inbox", inbox, inbox_count)?;
            solve(plan, node, &inbox, shard, &array("outbox", outbox, outbox_count)?)?;
            Ok(HalfRepaired { plan: Plan(plan.0.clone()), node, shard })
        })
    })
}

/// Round two: completes the shard of `mscr_begin` from the other new nodes' messages. After an
/// error it may be called again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_half_repaired_finish(
    half: *const HalfRepaired,
    inbox: *const Message,
    inbox_count: usize,
) -> Status {
    // SAFETY: the header's contract, which keeps the shard's buffer valid.
    guard(|| unsafe {
        let HalfRepaired { plan, node, shard } = handle("half", half)?;
        finish(plan, *node, &array("inbox", inbox, inbox_count)?, *shard)
    })
}

/// Frees the handle, and not the shard. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_half_repaired_free(half: *mut HalfRepaired) {
    // SAFETY: the header's contract.
    unsafe { free(half) }
}

/// # Safety
///
/// The buffers must be valid, as the header asks.
unsafe fn solve(
    plan: &Plan,
    node: usize,
    inbox: &[Message],
    shard: Region,
    outbox: &[Message],
) -> Result {
    // SAFETY: the caller says so.
    let Buffers { inputs, mut outputs } =
        unsafe { borrow(regions(inbox), [shard].into_iter().chain(regions(outbox)))? };
    let shard = outputs.remove(0);
    Ok(plan.0.solve(node, &addressed(inbox, inputs), shard, &mut addressed(outbox, outputs))?)
}

/// # Safety
///
/// As for `solve`.
unsafe fn finish(plan: &Plan, node: usize, inbox: &[Message], shard: Region) -> Result {
    // SAFETY: the caller says so.
    let Buffers { inputs, mut outputs } = unsafe { borrow(regions(inbox), [shard])? };
    Ok(plan.0.finish(node, &addressed(inbox, inputs), outputs[0])?)
}

/// Repairs in one place: overwrites the lost shards in `want`, from all helpers' messages.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_repair(
    plan: *const Plan,
    inbox: *const Message,
    inbox_count: usize,
    want: *const Shard,
    want_count: usize,
    shard_len: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let Plan(plan) = handle("plan", plan)?;
        let inbox = array("inbox", inbox, inbox_count)?;
        let want = array("want", want, want_count)?;
        let Buffers { inputs, outputs } = borrow(regions(&inbox), shard_regions(&want, shard_len))?;
        Ok(plan.repair(&addressed(&inbox, inputs), &mut indexed(&want, outputs))?)
    })
}
