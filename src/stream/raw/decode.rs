//! Getting an object, or a range of it, back from raw shards.

use std::io::{self, Seek};
use std::ops::{Range, RangeBounds};
use std::path::Path;

use super::columns::{Band, Run};
use super::set::RawSet;
use crate::stream::error::Context;
use crate::stream::files::deliver::deliver;
use crate::stream::files::listing::Listing;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::file::FileExt;
use crate::stream::ops::decoder::{Destination, WriteAt, clip};
use crate::stream::{DecodeReport, Error, Findings, Options, Output, Result, Task, pipeline};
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
            runs(&set, band, &range).try_for_each(|(index, run)| {
                let mut cells = set.cells.split(index, run);
                cells.try_for_each(|cell| write_at(cell.offset, &pieces[index][cell.bytes]))
            })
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
        let mut read_bytes = if is_degraded { set.check_sample()? } else { 0 };
        pipeline::run_range(
            options.workers(set.code, 2 * set.columns.memory()),
            0..set.columns.bands(),
            |number| set.columns.band(number),
            || RangeReader { salvage: options.salvage, ..RangeReader::default() },
            |band, reader| reader.read(set, band, &range, write_at),
            |band, reader| {
                read_bytes += std::mem::take(&mut reader.read_bytes);
                set.columns.report(options, Task::Decode, band);
                Ok(())
            },
        )?;
        Ok(read_bytes)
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

#[derive(Default)]
struct RangeReader {
    salvage: bool,
    fetched: Vec<Buffer>,
    results: Vec<Vec<u8>>,
    read_bytes: u64,
}

impl RangeReader {
    /// Writes the part of `range` that lies in `band`.
    fn read(
        &mut self,
        set: &RawSet<'_>,
        band: &Band,
        range: &Range<u64>,
        write_at: &WriteAt<'_>,
    ) -> Result<()> {
        self.fetched.resize_with(set.code.total_shards(), Buffer::default);
        let (plan, wanted) = 'plan: loop {
            let sound = set.sound();
            let skips = self.salvage && !set.suffice(&sound);
            let mut wanted = Vec::from_iter(runs(set, band, range));
            wanted.retain(|(index, _)| !skips || sound.contains(index));
            if wanted.is_empty() {
                return Ok(());
            }
            let extent =
                |(index, run): &(usize, Run)| Extent { index: *index, range: run.bytes.clone() };
            let want = Vec::from_iter(wanted.iter().map(extent));
            let plan = set.code.read_plan(band.piece_len(), &want, &sound, &[]);
            let plan = plan.or_else(|error| set.require(sound.len()).and(Err(error.into())))?;
            for Extent { index, range } in plan.reads() {
                self.fetched[*index].resize(band.piece_len())?;
                if !set.read(*index, band, range.clone(), &mut self.fetched[*index]) {
                    continue 'plan;
                }
                self.read_bytes += range.len() as u64;
            }
            break (plan, wanted);
        };
        let bytes = |read: &Extent| &self.fetched[read.index][read.range.clone()];
        let fetched: Vec<&[u8]> = plan.reads().iter().map(bytes).collect();
        self.results.resize_with(wanted.len(), Vec::new);
        self.results.iter_mut().zip(&wanted).for_each(|(r, (_, run))| r.resize(run.bytes.len(), 0));
        plan.rebuild(&fetched, &mut self.results)?;
        wanted.into_iter().zip(&self.results).try_for_each(|((index, run), bytes)| {
            let mut cells = set.cells.split(index, Run { bytes: 0..bytes.len(), ..run });
            cells.try_for_each(|cell| write_at(cell.offset - range.start, &bytes[cell.bytes]))
        })
    }
}
