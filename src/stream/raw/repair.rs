//! Repairing raw shards.

use std::path::Path;

use super::columns::Band;
use super::set::RawSet;
use crate::Code;
use crate::shard::ObjectId;
use crate::stream::error::Context;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::draft::{Draft, is_taken, sweep};
use crate::stream::io::path::through_link;
use crate::stream::io::source::Source;
use crate::stream::local::find;
use crate::stream::local::repair::Spread;
use crate::stream::ops::exchange::{Planner, Tally, exchange};
use crate::stream::shards::copy::Piece;
use crate::stream::{Error, Options, RepairReport, Result, Task, pipeline};

struct BandRepairWorker {
    pieces: Vec<Piece>,
    wire: Buffer,
    tally: Tally,
}

/// Rebuilds the missing and damaged raw shards at `paths`, under names like those of the others.
///
/// Unless [`Options::scan`] is off, the shards' parity is checked first.
///
/// # Errors
///
/// If too few shards are usable, they fail their parity checks, a file that was not given has the
/// name of a missing shard, or I/O fails.
pub fn repair(paths: &[impl AsRef<Path>], code: &Code, options: &Options) -> Result<RepairReport> {
    let listing = find::list(paths);
    let set = RawSet::open(&listing, code)?;
    let mut report = RepairReport { shard_bytes: set.columns.shard_len(), ..Default::default() };
    if options.scan.unwrap_or(true) && set.sound().len() != code.data_shards() {
        report.scan_bytes = set.scan(Task::Verify, options, |_, _| Ok(()))?;
    }
    let sound = set.sound();
    set.require(sound.len())?;
    report.findings = set.findings();
    let lost: Vec<usize> = (0..code.total_shards()).filter(|i| !sound.contains(i)).collect();
    if lost.is_empty() {
        return Ok(report);
    }

    listing.folders.iter().for_each(|folder| sweep(folder));
    let mut spread = Spread::new(&listing, &set.paths());
    let draft = |index: &usize| {
        let path = match set.shards.get(index) {
            Some(shard) => through_link(&shard.path),
            None => spread.next_folder().join(set.pattern.name(*index, set.digits)),
        };
        Draft::new(path, Some(&set.shards[&sound[0]].path))
    };
    let drafts: Vec<Draft> = lost.iter().map(draft).collect::<Result<_>>()?;
    rebuild(&set, &lost, &sound, &drafts, options)?.add_to(&mut report);
    for (index, draft) in lost.iter().zip(&drafts) {
        let is_special = is_taken(&draft.path) && draft.path.metadata().is_ok_and(|m| !m.is_file());
        if is_special {
            return Err(Error::Exists(draft.path.clone()));
        } else if !set.shards.contains_key(index) {
            draft.check_place(options)?;
        }
    }
    for (index, draft) in lost.into_iter().zip(drafts) {
        report.wrote(index, draft.install(options)?);
    }
    Ok(report)
}

fn rebuild(
    set: &RawSet<'_>,
    lost: &[usize],
    sound: &[usize],
    drafts: &[Draft],
    options: &Options,
) -> Result<Tally> {
    let (code, columns) = (set.code, &set.columns);
    // Raw shards have no identity to put in the frames.
    let planner = Planner::new(code, ObjectId([0; 16]), columns.band(0).piece_len());
    let mut total = Tally::default();
    pipeline::run_range(
        options.workers(2 * columns.memory()),
        0..columns.bands(),
        |number| columns.band(number),
        || BandRepairWorker {
            pieces: (0..code.total_shards()).map(Piece::new).collect(),
            wire: Buffer::default(),
            tally: Tally::default(),
        },
        |band: &Band, BandRepairWorker { pieces, wire, tally }| {
            let (named, len) = (planner.plan(lost, sound)?, band.piece_len());
            for &helper in named.plan.helpers() {
                let piece = pieces[helper].room(len)?;
                let Some(file) = &set.shards[&helper].file else { unreachable!("it is sound") };
                for range in named.plan.read_ranges(helper, len)? {
                    tally.read_bytes += range.len() as u64;
                    band.read(file, 0, range, piece).on("read", file.name())?;
                }
            }
            exchange(&named, band.number, len, pieces, wire, tally)?;
            lost.iter().zip(drafts).try_for_each(|(&index, draft)| {
                band.write(pieces[index].bytes(), |offset, bytes| draft.write_at(offset, bytes))
            })
        },
        |band, worker| {
            total.add(std::mem::take(&mut worker.tally));
            columns.report(options, Task::Repair, band);
            Ok(())
        },
    )?;
    Ok(total)
}
