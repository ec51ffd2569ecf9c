//! Read plans: which bytes to fetch so as to make others.

use crate::checked::{Verdict, put_verdict};
use crate::code::Code;
use crate::extent::{Extent, Fetched, Pieces, buffers_of, extents, pieces, put_extents};
use crate::pointers::{Buffers, List, array, borrow, free, handle, put_new};
use crate::status::{Result, Status, guard};
use crate::uniform;

/// The bytes to fetch so as to have some wanted bytes, and how to make those from them. It serves
/// every stripe of the same length and pattern. Later versions may choose other reads.
pub struct ReadPlan {
    pub(crate) plan: mscr::ReadPlan,
    /// The reads of a uniform plan, which hold those of `plan`.
    pub(crate) uniform: Option<Vec<mscr::Extent>>,
    pub(crate) total_shards: usize,
}

/// How a store reads. All zeros means single bytes, free requests and no spares.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct ReadOptions {
    /// Every read is whole blocks of so many bytes, counted from the start of the shard. The last
    /// may be short. A block with a bad byte in it is not read.
    pub unit: usize,
    /// Each read counts as so many more bytes. The plan then reads through gaps up to that long, and
    /// asks fewer helpers for more where that is cheaper.
    pub request_cost: usize,
    /// Adds reads, so that any so many helpers may fail to answer, or be checked.
    pub spares: usize,
}

impl From<ReadOptions> for mscr::ReadOptions {
    fn from(ReadOptions { unit, request_cost, spares }: ReadOptions) -> Self {
        Self::new().unit(unit.max(1)).request_cost(request_cost).spares(spares)
    }
}

impl ReadPlan {
    pub(crate) fn new(code: &mscr::Code, plan: mscr::ReadPlan) -> Self {
        Self { plan, uniform: None, total_shards: code.total_shards() }
    }

    fn reads(&self) -> &[mscr::Extent] {
        self.uniform.as_deref().unwrap_or(self.plan.reads())
    }

    unsafe fn pieces<'a>(
        &self,
        fetched: *const Fetched,
        fetched_count: usize,
        want: *const *mut u8,
        want_count: usize,
    ) -> Result<Pieces<'a>> {
        // SAFETY: the header's contract.
        unsafe {
            let outputs = buffers_of(self.plan.wanted(), "want", want.cast(), want_count)?;
            pieces(fetched, fetched_count, outputs)
        }
    }
}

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
    let options = ReadOptions::default();
    // SAFETY: the header's contract.
    unsafe {
        mscr_read_plan_with(
            code,
            shard_len,
            want,
            want_count,
            available,
            available_count,
            bad,
            bad_count,
            &options,
            out,
        )
    }
}

/// As `mscr_read_plan_new`, and the cheapest plan for a store that reads as `options` say.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_with(
    code: *const Code,
    shard_len: usize,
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
            let (Code(code), &options) = (handle("code", code)?, handle("options", options)?);
            let (want, bad) = (extents("want", want, want_count)?, extents("bad", bad, bad_count)?);
            let available = array("available", available, available_count)?;
            let plan = code.read_plan_with(shard_len, &want, &available, &bad, options.into())?;
            Ok(ReadPlan::new(code, plan))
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
            Ok(uniform::plan(code, shard_len, &want, &available, spare)?)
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
    guard(|| unsafe { put_extents(handle("plan", plan)?.reads(), out, capacity, count) })
}

/// How many of the shards that the plan reads may fail, whichever they are. This is less than was
/// asked for if too few are available, and 0 for a null plan.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_spares(plan: *const ReadPlan) -> usize {
    // SAFETY: the header's contract.
    unsafe { handle("plan", plan) }.map_or(0, |plan| plan.plan.spares())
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
        let plan = handle("plan", plan)?;
        let Buffers { inputs, mut outputs } = borrow(
            buffers_of(plan.reads(), "fetched", fetched, fetched_count)?,
            buffers_of(plan.plan.wanted(), "want", want.cast(), want_count)?,
        )?;
        let Some(reads) = &plan.uniform else {
            return Ok(plan.plan.rebuild(&inputs, &mut outputs)?);
        };
        let pieces = reads.iter().zip(inputs).map(|(read, bytes)| mscr::Fetched {
            index: read.index,
            offset: read.range.start,
            bytes,
        });
        Ok(plan.plan.rebuild_from(&pieces.collect::<List<mscr::Fetched<&[u8]>>>(), &mut outputs)?)
    })
}

/// As `mscr_read_plan_rebuild`, from pieces in any order that hold the reads: whole shards, say, or
/// the blocks between a file's checksums. They are used where they lie, and bytes beyond the reads
/// are ignored. The reads of up to `mscr_read_plan_spares` shards may be left out.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_rebuild_from(
    plan: *const ReadPlan,
    fetched: *const Fetched,
    fetched_count: usize,
    want: *const *mut u8,
    want_count: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let plan = handle("plan", plan)?;
        let Pieces { fetched, mut outputs } =
            plan.pieces(fetched, fetched_count, want, want_count)?;
        Ok(plan.plan.rebuild_from(&fetched, &mut outputs)?)
    })
}

/// As `mscr_read_plan_rebuild_from`, and tests the helpers against each other. Each that is left
/// out uses up a spare. One spare that is left notices a wrong helper, and the status is then
/// `MSCR_STATUS_INCONSISTENT`. Each two name one and do without it. `wrong` is null, or gets a flag
/// for each of the code's shards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_rebuild_checked(
    plan: *const ReadPlan,
    fetched: *const Fetched,
    fetched_count: usize,
    want: *const *mut u8,
    want_count: usize,
    verdict: *mut Verdict,
    wrong: *mut bool,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let plan = handle("plan", plan)?;
        let Pieces { fetched, mut outputs } =
            plan.pieces(fetched, fetched_count, want, want_count)?;
        let found = plan.plan.rebuild_checked(&fetched, &mut outputs)?;
        put_verdict(&found, plan.total_shards, verdict, wrong)
    })
}

/// Adds to `want`, a buffer for each extent or shard that was wanted, what some `fetched` bytes
/// contribute. Start from zeros and add each byte of the reads once, in any order and any pieces, to
/// get what `mscr_read_plan_rebuild` gives. Sums that were made apart, with the same plan and so the
/// same version of this library, are merged by XOR.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_read_plan_accumulate(
    plan: *const ReadPlan,
    fetched: *const Fetched,
    fetched_count: usize,
    want: *const *mut u8,
    want_count: usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let plan = handle("plan", plan)?;
        let Pieces { fetched, mut outputs } =
            plan.pieces(fetched, fetched_count, want, want_count)?;
        Ok(plan.plan.accumulate(&fetched, &mut outputs)?)
    })
}
