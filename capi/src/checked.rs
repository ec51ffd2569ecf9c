//! Decoding that holds the sources to each other.

use crate::code::{Code, Shard};
use crate::pointers::{handle, lend, put, put_list, view};
use crate::status::{Result, Status, guard};

/// What the surplus sources of a checked decode say about the bytes that it rebuilt.
#[repr(C)]
pub struct Verdict {
    /// False if there was no surplus, so that the sources were trusted.
    pub checked: bool,
    /// True if they were checked and agree. Otherwise a checked result was corrected.
    pub agreed: bool,
    /// How many sources are named as wrong. A read plan may correct without naming any.
    pub wrong_count: usize,
}

/// Writes `verdict` to `out`, and a flag for each of `total_shards` to `wrong` unless that is null.
pub(crate) unsafe fn put_verdict(
    verdict: &mscr::Verdict,
    total_shards: usize,
    out: *mut Verdict,
    wrong: *mut bool,
) -> Result {
    let named: &[usize] = match verdict {
        mscr::Verdict::Corrected { wrong } => wrong,
        _ => &[],
    };
    let checked = *verdict != mscr::Verdict::Unchecked;
    let agreed = *verdict == mscr::Verdict::Agreed;
    let flags = (0..total_shards).map(|index| named.contains(&index));
    // SAFETY: the header's contract.
    unsafe {
        put("verdict", out, Verdict { checked, agreed, wrong_count: named.len() })?;
        put_list(flags, wrong, if wrong.is_null() { 0 } else { total_shards }, &mut 0)
    }
}

/// As `mscr_reconstruct`, but holds all the shards in `have` to each other. One more than
/// `data_shards` shows whether they agree, and each two more name one that is wrong. If they
/// disagree beyond that, the status is `MSCR_STATUS_INCONSISTENT`.
///
/// `want` may name a shard of `have`, with a buffer of its own, to get it as it should be. `wrong`
/// is null, or gets a flag for each of the code's shards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_reconstruct_checked(
    code: *const Code,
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
        let Code(code) = handle("code", code)?;
        let (have, want) = (view("have", have, have_count)?, view("want", want, want_count)?);
        let found = lend(have, want, shard_len, |have, want| code.reconstruct_checked(have, want))?;
        put_verdict(&found, code.total_shards(), verdict, wrong)
    })
}
