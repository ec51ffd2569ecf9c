//! Repairing raw shards.

use super::columns::Band;
use super::set::RawSet;
use crate::shard::ObjectId;
use crate::stream::error::Context;
use crate::stream::files::listing::Listing;
use crate::stream::files::spread::{Attempt, Spread};
use crate::stream::io::buffer::Buffer;
use crate::stream::io::output::is_special;
use crate::stream::io::source::Source;
use crate::stream::ops::method::{Planner, Tally};
use crate::stream::shards::piece::Piece;
use crate::stream::{Error, Options, RepairReport, Result, Task, pipeline};
use crate::{Code, Extent};

struct BandRepairWorker {
    pieces: Vec<Piece>,
    wire: Buffer,
    tally: Tally,
}

pub(super) fn repair(listing: &Listing, code: &Code, options: &Options) -> Result<RepairReport> {
    let set = RawSet::open(listing, code, options)?;
    let mut report = RepairReport { shard_bytes: set.columns.shard_len(), ..Default::default() };
    report.scan_bytes = match options.scan.unwrap_or(true) {
        true if set.sound().len() != code.data_shards() => {
            set.scan(Task::Verify, options, |_, _| Ok(()))?
        }
        _ => set.check_sample()?,
    };
    let sound = set.sound();
    set.require(sound.len())?;
    report.findings = set.findings();

    let mut spread = Spread::new(&listing.folders, &set.paths(), &set.shards[&sound[0]].path);
    let (mut lost, mut drafts, mut failures) = (Vec::new(), Vec::new(), Vec::new());
    for index in (0..code.total_shards()).filter(|index| !sound.contains(index)) {
        listing.sweep();
        let draft = match set.shards.get(&index) {
            Some(shard) => spread.replace(&shard.path),
            None => spread.add(index, |folder| folder.join(set.pattern.name(index, set.digits))),
        };
        match draft {
            Ok(draft) => {
                lost.push(index);
                drafts.push(draft);
            }
            Err(error) => failures.push(error),
        }
    }
    if !lost.is_empty() {
        rebuild(&set, &lost, &sound, &drafts, options)?.add_to(&mut report);
    }
    for (index, attempt) in lost.into_iter().zip(drafts) {
        let installed = attempt.into_draft().and_then(|draft| {
            if is_special(&draft.path) {
                return Err(Error::Exists(draft.path.clone()));
            } else if !set.shards.contains_key(&index) {
                draft.check_place(options)?;
            }
            draft.install(options)
        });
        match installed {
            Ok(path) => report.wrote(index, path),
            Err(error) => failures.push(error),
        }
    }
    spread.finish(report, failures, options)
}

fn rebuild(
    set: &RawSet<'_>,
    lost: &[usize],
    sound: &[usize],
    drafts: &[Attempt],
    options: &Options,
) -> Result<Tally> {
    let (code, columns) = (set.code, &set.columns);
    // Raw shards have no identity to put in the frames.
    let planner =
        Planner::new(code, ObjectId([0; 16]), columns.band(0).piece_len(), options.prefer);
    let mut total = Tally::default();
    pipeline::run_range(
        options.workers(code, 2 * columns.memory()),
        0..columns.bands(),
        |number| columns.band(number),
        || BandRepairWorker {
            pieces: Piece::all(code.total_shards()),
            wire: Buffer::default(),
            tally: Tally::default(),
        },
        |band: &Band, BandRepairWorker { pieces, wire, tally }| {
            let method = planner.method(lost, sound)?;
            for Extent { index, range } in method.reads(band.piece_len())? {
                let piece = pieces[index].room(band.piece_len())?;
                let Some(file) = &set.shards[&index].file else { unreachable!("it is sound") };
                tally.read_bytes += range.len() as u64;
                band.read(file, 0, range, piece).on("read", file.name())?;
            }
            method.run(band.number, band.piece_len(), pieces, wire, tally)?;
            lost.iter().zip(drafts).try_for_each(|(&index, draft)| {
                band.write(pieces[index].bytes(), |offset, bytes| {
                    draft.write_at(offset, bytes);
                    Ok(())
                })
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
