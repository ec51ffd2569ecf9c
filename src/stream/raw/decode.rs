//! Getting an object, or a range of it, back from raw shards.

use std::io::{self, Seek};
use std::ops::{Range, RangeBounds};
use std::path::Path;

use super::columns::{Band, Run};
use super::set::RawSet;
use crate::stream::error::Context;
use crate::stream::files::{Listing, deliver};
use crate::stream::io::FileExt;
use crate::stream::ops::{Destination, WriteAt, clip};
use crate::stream::shards::{Piece, block_plan};
use crate::stream::{DecodeReport, Error, Findings, Options, Output, Result, Task};
use crate::{Code, Extent};

/// Decodes the raw shards at `paths`. The output has `object_len` bytes, or else all that the data
/// shards hold, with any padding. A stream gets its bytes through a temporary file.
///
/// # Errors
///
/// If too few shards are usable, they fail their parity checks, the output is in the way, or
/// writing fails.
pub fn decode(
    paths: &[impl AsRef<Path>],
    code: &Code,
    object_len: Option<u64>,
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let set = RawSet::open(&Listing::new(paths, options), code, object_len, options)?;
    let range = 0..length(&set, object_len, options)?;
    if options.salvage && !set.suffice(&set.sound()) {
        return read_range(&set, range, output, options);
    }
    let data = Vec::from_iter(0..code.data_shards());
    write(&set, range.clone(), output, options, |write_at| {
        set.scan(Task::Decode, &data, options, |band, pieces| {
            emit(&set, runs(&set, band, &range), pieces, 0, write_at)
        })
    })
}

/// Like [`decode`], for a range of the object's bytes. It reads just those bytes, or what a
/// [`ReadPlan`](crate::ReadPlan) needs for them, so it checks no more than a sample of the shards' parity.
///
/// # Errors
///
/// Those of [`decode`], and [`Error::Range`] if the range starts at or past the end of the object.
pub fn decode_range(
    paths: &[impl AsRef<Path>],
    code: &Code,
    object_len: Option<u64>,
    range: impl RangeBounds<u64>,
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let set = RawSet::open(&Listing::new(paths, options), code, object_len, options)?;
    read_range(&set, clip(range, length(&set, object_len, options)?)?, output, options)
}

fn read_range(
    set: &RawSet<'_>,
    range: Range<u64>,
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    write(set, range.clone(), output, options, |write_at| {
        // Bytes that are simply read do not depend on the code.
        let sound = set.sound();
        let mut absent = (0..set.code.data_shards()).filter(|index| !sound.contains(index));
        let is_degraded = absent.any(|index| !set.cells.in_shard(index, &range).is_empty());
        let sampled = if is_degraded { set.check_sample()? } else { 0 };
        let tally = set.columns.each_band(Task::Decode, options, |band, worker| {
            loop {
                let (sound, len) = (set.sound(), band.piece_len());
                let skips = options.salvage && !set.suffice(&sound);
                let wanted =
                    || runs(set, band, &range).filter(|(i, _)| !skips || sound.contains(i));
                let want =
                    Vec::from_iter(wanted().map(|(index, run)| Extent { index, range: run.bytes }));
                let plan = set.code.read_plan_in_place(len, &want, &sound);
                let plan = plan.or_else(|error| set.require(sound.len()).and(Err(error.into())))?;
                if set.fetch(band, plan.reads(), worker)? {
                    block_plan::rebuild(&plan, len, &mut worker.pieces)?;
                    return emit(set, wanted(), &worker.pieces, range.start, write_at);
                }
            }
        })?;
        Ok(sampled + tally.read_bytes)
    })
}

fn length(set: &RawSet<'_>, given: Option<u64>, options: &Options) -> Result<u64> {
    match given.or(options.raw_len) {
        Some(len) => Ok(len.min(set.cells.capacity())),
        None if set.odd_alike(|found, expected| found > expected).is_empty() => Ok(set.object_len),
        None => Err(Error::Invalid(
            "some raw shards are longer than the rest, which may all be cut; give the object's length".into(),
        )),
    }
}

/// Lets `fill` write the bytes of `range` in any order. It returns how many it has read.
fn write(
    set: &RawSet<'_>,
    range: Range<u64>,
    output: Output<'_>,
    options: &Options,
    fill: impl FnOnce(&WriteAt<'_>) -> Result<u64>,
) -> Result<DecodeReport> {
    let len = range.end - range.start;
    let read_bytes = deliver(output, len, &set.paths(), options, |to| match to {
        Destination::Positional(write_at) => fill(write_at),
        Destination::Sequential { name, out } => {
            let (action, folder) = ("write a temporary file in", std::env::temp_dir());
            let mut spool = tempfile::tempfile_in(&folder).on(action, &folder)?;
            let read = fill(&|at, bytes| spool.write_all_at(bytes, at).on(action, &folder))?;
            spool.set_len(len).and_then(|()| spool.rewind()).on(action, &folder)?;
            io::copy(&mut spool, out).and_then(|_| out.flush()).on("write", name)?;
            Ok(read)
        }
    })?;
    let lost = if options.salvage { set.lost(range) } else { Vec::new() };
    let findings = Findings { lost, ..set.findings() };
    Ok(DecodeReport { written_bytes: len, read_bytes, findings })
}

/// The bytes of a band that hold a range of the object, by data shard.
fn runs<'a>(
    set: &'a RawSet<'_>,
    band: &'a Band,
    range: &'a Range<u64>,
) -> impl Iterator<Item = (usize, Run)> + 'a {
    (0..set.code.data_shards()).flat_map(move |index| {
        let bytes = Some(set.cells.in_shard(index, range)).filter(|bytes| !bytes.is_empty());
        bytes.into_iter().flat_map(|bytes| band.runs_within(bytes)).map(move |run| (index, run))
    })
}

/// Writes runs of the data `pieces` to their places in an output that starts at byte `start`.
fn emit(
    set: &RawSet<'_>,
    mut runs: impl Iterator<Item = (usize, Run)>,
    pieces: &[Piece],
    start: u64,
    write_at: &WriteAt<'_>,
) -> Result<()> {
    runs.try_for_each(|(index, run)| {
        let mut cells = set.cells.split(index, run);
        cells.try_for_each(|cell| write_at(cell.offset - start, &pieces[index].bytes()[cell.bytes]))
    })
}
