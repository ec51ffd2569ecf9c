//! Getting an object, or a range of it, back from raw shards.

use std::io::{self, Seek};
use std::ops::{Range, RangeBounds};
use std::path::Path;

use super::columns::Band;
use super::set::RawSet;
use crate::stream::error::Context;
use crate::stream::files::deliver::deliver;
use crate::stream::files::listing::Listing;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::file::FileExt;
use crate::stream::ops::decoder::{Destination, WriteAt, clip};
use crate::stream::{DecodeReport, Error, Findings, Options, Output, Result, Task, pipeline};
use crate::{Code, Extent, ReadPlan};

/// Decodes the raw shards at `paths`. The output has `object_len` bytes, or else all k data shards
/// with their padding. A stream gets its bytes through a temporary file.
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
    let set = RawSet::open(&Listing::new(paths), code, options)?;
    let (len, shard_len) = (length(&set, object_len)?, set.columns.shard_len());
    if options.salvage && !set.suffice(&set.sound()) {
        return read_range(&set, 0..len, output, options);
    }
    write(&set, 0..len, output, options, |write_at| {
        set.scan(Task::Decode, options, |band, pieces| {
            pieces[..code.data_shards()].iter().enumerate().try_for_each(|(index, piece)| {
                band.write(piece, |offset, bytes| {
                    let offset = offset + index as u64 * shard_len;
                    let kept = len.saturating_sub(offset).min(bytes.len() as u64);
                    if kept == 0 { Ok(()) } else { write_at(offset, &bytes[..kept as usize]) }
                })
            })
        })
    })
}

/// Like [`decode`], for a range of the object's bytes. It reads just those bytes, or what a
/// [`ReadPlan`] needs for them, so it checks no more than a sample of the shards' parity.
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
    let set = RawSet::open(&Listing::new(paths), code, options)?;
    read_range(&set, clip(range, length(&set, object_len)?)?, output, options)
}

fn read_range(
    set: &RawSet<'_>,
    range: Range<u64>,
    output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    write(set, range.clone(), output, options, |write_at| {
        // Bytes that are simply read do not depend on the code.
        let is_degraded = shards_of(set, &range).any(|index| !set.sound().contains(&index));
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

fn length(set: &RawSet<'_>, object_len: Option<u64>) -> Result<u64> {
    let capacity = set.columns.shard_len().saturating_mul(set.code.data_shards() as u64);
    match object_len.unwrap_or(capacity) {
        len if len <= capacity => Ok(len),
        len => Err(Error::Invalid(format!("the shards hold {capacity} bytes, not {len}"))),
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
    let lost = if options.salvage { set.lost(range).bytes } else { Vec::new() };
    let findings = Findings { lost, ..set.findings() };
    Ok(DecodeReport { written_bytes: len, read_bytes, findings })
}

/// The data shards that hold a range of the object.
fn shards_of(set: &RawSet<'_>, range: &Range<u64>) -> Range<usize> {
    let len = set.columns.shard_len().max(1);
    (range.start / len) as usize..range.end.div_ceil(len) as usize
}

#[derive(Default)]
struct RangeReader {
    salvage: bool,
    /// Most bands want the same as the one before.
    last: Option<LastPlan>,
    fetched: Vec<Buffer>,
    results: Vec<Vec<u8>>,
    read_bytes: u64,
}

struct LastPlan {
    plan: ReadPlan,
    piece_len: usize,
    sound: Vec<usize>,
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
        let (mut want, mut offsets) = (Vec::new(), Vec::new());
        let plan = loop {
            let sound = set.sound();
            let skips = self.salvage && !set.suffice(&sound);
            want.clear();
            offsets.clear();
            for index in shards_of(set, range).filter(|index| !skips || sound.contains(index)) {
                let base = index as u64 * set.columns.shard_len();
                for run in band.runs_within(range.start.saturating_sub(base)..range.end - base) {
                    want.push(Extent { index, range: run.bytes });
                    offsets.push(base + run.offset - range.start);
                }
            }
            if want.is_empty() {
                return Ok(());
            }
            let plan = self.plan(set, band, &want, sound)?;
            if self.fetch(set, band, plan.reads())? {
                break plan;
            }
        };
        let bytes = |read: &Extent| &self.fetched[read.index][read.range.clone()];
        let fetched: Vec<&[u8]> = plan.reads().iter().map(bytes).collect();
        self.results.resize_with(want.len(), Vec::new);
        self.results.iter_mut().zip(&want).for_each(|(bytes, e)| bytes.resize(e.range.len(), 0));
        plan.rebuild(&fetched, &mut self.results)?;
        offsets.into_iter().zip(&self.results).try_for_each(|(at, bytes)| write_at(at, bytes))
    }

    fn plan(
        &mut self,
        set: &RawSet<'_>,
        band: &Band,
        want: &[Extent],
        sound: Vec<usize>,
    ) -> Result<ReadPlan> {
        let piece_len = band.piece_len();
        if let Some(last) = &self.last
            && (last.plan.wanted(), last.piece_len, &last.sound) == (want, piece_len, &sound)
        {
            return Ok(last.plan.clone());
        }
        let plan = set.code.read_plan(piece_len, want, &sound, &[]);
        let plan = plan.or_else(|error| set.require(sound.len()).and(Err(error.into())))?;
        self.last = Some(LastPlan { plan: plan.clone(), piece_len, sound });
        Ok(plan)
    }

    /// Returns whether all could be read.
    fn fetch(&mut self, set: &RawSet<'_>, band: &Band, reads: &[Extent]) -> Result<bool> {
        self.fetched.resize_with(set.code.total_shards(), Buffer::default);
        for Extent { index, range } in reads {
            self.fetched[*index].resize(band.piece_len())?;
            if !set.read(*index, band, range.clone(), &mut self.fetched[*index]) {
                return Ok(false);
            }
            self.read_bytes += range.len() as u64;
        }
        Ok(true)
    }
}
