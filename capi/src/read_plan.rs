//! Read plans: which bytes to fetch so as to make others.

use crate::code::Code;
use crate::extent::{Extent, buffers_of, extents, put_extents};
use crate::pointers::{Buffers, List, array, borrow, free, handle, put_new};
use crate::status::{Status, guard};
use crate::uniform::{self, Padded};

/// The bytes to fetch so as to have some wanted bytes, and how to make those from them. It serves
/// every stripe of the same length and pattern. Later versions may choose other reads.
pub struct ReadPlan(Padded);

/// Plans the fewest reads that give the extents in `want`, whether those are lost or not. It reads
/// only from the shards in `available`, and none of the extents in `bad`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_new(
    code: *const Code,
    shard_len: usize,
    want: *const Extent,
    want_count: usize,
    available: *const usize,
    available_count: usize,
    bad: *const Extent,
    bad_count: usize,
    out: *mut *mut ReadPlan,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let Code(code) = handle("code", code)?;
            let (want, bad) = (extents("want", want, want_count)?, extents("bad", bad, bad_count)?);
            let available = array("available", available, available_count)?;
            Ok(ReadPlan(Padded::exact(code.read_plan(shard_len, &want, &available, &bad)?)))
        })
    })
}

/// Plans reads that give the whole shards in `want`, for a store that can only ask all its helpers
/// for the same rows, and that plans again with those that answered, as Ceph does.
///
/// - The rows depend on nothing but the code and `want`. Where they would save nothing, or the
///   helpers do not suffice for them, it reads at most `data_shards` shards whole.
/// - With just the helpers that it named available, it names the same reads again.
/// - For rows it names `spare` more helpers than it needs, if there are so many. One lost shard of
///   a `paired` code then needs no further reads if any `spare` of them fail.
/// - It may name further ones, so that if fewer than `data_shards` of them answer, a plan without
///   those that failed reads whole shards. A store that adds whole shards to the answers therefore
///   never takes them for rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_uniform(
    code: *const Code,
    shard_len: usize,
    want: *const usize,
    want_count: usize,
    available: *const usize,
    available_count: usize,
    spare: usize,
    out: *mut *mut ReadPlan,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || {
            let Code(code) = handle("code", code)?;
            let want = array("want", want, want_count)?;
            let available = array("available", available, available_count)?;
            Ok(ReadPlan(uniform::plan(code, shard_len, &want, &available, spare)?))
        })
    })
}

/// Frees a read plan. Null is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_free(plan: *mut ReadPlan) {
    // SAFETY: the header's contract.
    unsafe { free(plan) }
}

/// Lists the bytes to fetch, by shard and then by offset, with adjacent ones merged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_reads(
    plan: *const ReadPlan,
    out: *mut Extent,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe { put_extents(&handle("plan", plan)?.0.reads, out, capacity, count) })
}

/// Overwrites `want`, a buffer for each extent or shard that was wanted, in that order, from
/// `fetched`, a buffer for each extent of `mscr_read_plan_reads`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_rebuild(
    plan: *const ReadPlan,
    fetched: *const *const u8,
    fetched_count: usize,
    want: *const *mut u8,
    want_count: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let ReadPlan(padded) = handle("plan", plan)?;
        let Buffers { inputs, mut outputs } = borrow(
            buffers_of(&padded.reads, "fetched", fetched, fetched_count)?,
            buffers_of(padded.plan.wanted(), "want", want.cast(), want_count)?,
        )?;
        let needed: List<&[u8]> = padded.needed(&inputs).collect();
        Ok(padded.plan.rebuild(&needed, &mut outputs)?)
    })
}
