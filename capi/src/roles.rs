//! The roles of a repair.

use crate::code::{Shard, indexed, shard_regions};
use crate::plan::Plan;
use crate::pointers::{Buffers, List, Region, array, borrow, handle};
use crate::status::{Status, guard};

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
        let Plan(plan) = handle("plan", plan)?;
        let inbox = array("inbox", inbox, inbox_count)?;
        let outbox = array("outbox", outbox, outbox_count)?;
        let shard = Region { start: shard, len: shard_len };
        let Buffers { inputs, mut outputs } =
            borrow(regions(&inbox), [shard].into_iter().chain(regions(&outbox)))?;
        let shard = outputs.remove(0);
        let inbox = addressed(&inbox, inputs);
        Ok(plan.solve(node, &inbox, shard, &mut addressed(&outbox, outputs))?)
    })
}

/// Round two: completes `shard`, as `mscr_solve` left it, from the other new nodes' messages.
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
        let Plan(plan) = handle("plan", plan)?;
        let inbox = array("inbox", inbox, inbox_count)?;
        let shard = Region { start: shard, len: shard_len };
        let Buffers { inputs, mut outputs } = borrow(regions(&inbox), [shard])?;
        Ok(plan.finish(node, &addressed(&inbox, inputs), outputs[0])?)
    })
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
