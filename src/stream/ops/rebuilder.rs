//! One pass of a repair: writes some shards from start to end, rebuilding only their bad blocks.

use std::path::Path;

use super::method::{Planner, Tally};
use super::writer::{Hashed, ShardWriter, Sink};
use crate::Prefer;
use crate::read::Runs;
use crate::stream::io::buffer::Buffer;
use crate::stream::salvage::Salvage;
use crate::stream::shards::block_plan::{blocks_of, count};
use crate::stream::shards::copy::{Access, Reading, ShardCopy};
use crate::stream::shards::fetch::Fetcher;
use crate::stream::shards::loss::Loss;
use crate::stream::shards::piece::Piece;
use crate::stream::shards::set::{ShardSet, Target};
use crate::stream::{Options, Result, Task, pipeline};

/// How the new file of one shard compares with the old.
#[derive(Clone, Copy, Default)]
pub(super) struct Change {
    /// It has blocks that were missing or bad.
    pub gains: bool,
    /// It has blocks that could not be rebuilt.
    pub has_holes: bool,
    /// The old file of its first target may hold something of those that the new one does not.
    pub drops_evidence: bool,
}

/// What a pass, or one stripe of it, has done.
#[derive(Default)]
pub(super) struct Rebuilt {
    pub tally: Tally,
    pub loss: Loss,
    /// By shard index.
    pub changes: Vec<Change>,
}

impl Rebuilt {
    fn new(shards: usize) -> Self {
        Self { changes: vec![Change::default(); shards], ..Self::default() }
    }

    fn add(&mut self, later: Self) {
        self.tally.add(later.tally);
        self.loss.add(later.loss);
        for (change, later) in self.changes.iter_mut().zip(later.changes) {
            change.gains |= later.gains;
            change.has_holes |= later.has_holes;
        }
    }
}

struct RepairWorker {
    pieces: Vec<Piece>,
    wire: Buffer,
    done: Rebuilt,
}

struct Rebuilder<'a> {
    set: &'a ShardSet,
    salvage: Salvage,
    planner: Planner<'a>,
    /// The files to write, by index.
    targets: &'a [Target],
}

impl Rebuilder<'_> {
    /// The first target of a shard. Its holes keep what that file held.
    fn target(&self, index: usize) -> Option<&Target> {
        let first = self.targets.partition_point(|target| target.index < index);
        self.targets.get(first).filter(|target| target.index == index)
    }

    /// The file that the first target of a shard replaces.
    fn old(&self, index: usize) -> Option<&ShardCopy> {
        self.set.replaced_by(self.target(index)?)
    }

    /// Brings a piece of every target into memory.
    fn stripe(&self, access: Access<'_>, worker: &mut RepairWorker) -> Result<()> {
        let RepairWorker { pieces, wire, done } = worker;
        // What is kept is written later, so it is copied, not mapped.
        let mut fetcher =
            Fetcher::begin(self.set, Access { reading: Reading::Copied, ..access }, pieces);
        let wanted = fetcher.whole(|index| self.target(index).is_some());
        fetcher.fetch(&wanted)?;
        done.tally.scan_bytes += std::mem::take(&mut fetcher.read_bytes);
        let lacking = fetcher.lacking(&wanted);
        fetcher.access = access;

        if count(&lacking) > 0 && !self.rebuild_whole(&mut fetcher, &lacking, wire, done)? {
            let recovery = self.salvage.recover(&mut fetcher, &lacking, false)?;
            if let Some(plan) = &recovery.plan {
                done.tally.add_reading(self.set.object.code(), &plan.read_plan)?;
            }
            if count(&recovery.holes) > 0 {
                self.leave_holes(&mut fetcher, &wanted, done)?;
            }
        }
        let left = fetcher.lacking(&wanted);
        for ((change, before), after) in done.changes.iter_mut().zip(&lacking).zip(&left) {
            change.gains = before != after;
        }
        done.tally.read_bytes += fetcher.read_bytes;
        Ok(())
    }

    /// Rebuilds pieces that are lost whole from helpers with no fault. Returns false if that will
    /// not do, and the stripe needs a plan of its own.
    fn rebuild_whole(
        &self,
        fetcher: &mut Fetcher<'_>,
        lacking: &[Runs],
        wire: &mut Buffer,
        done: &mut Rebuilt,
    ) -> Result<bool> {
        let (code, stripe) = (self.set.object.code(), fetcher.access.stripe);
        let lost: Vec<usize> = (0..lacking.len()).filter(|&i| !lacking[i].is_empty()).collect();
        if count(lacking) < lost.len() * stripe.blocks() {
            return Ok(false);
        }
        loop {
            let sound = fetcher.sound();
            if sound.len() < code.data_shards() {
                return Ok(false);
            }
            let mut method = self.planner.method(&lost, &sound)?;
            method.options = self.set.read_options(stripe);
            let reads = method.reads(stripe.piece_len)?;
            if fetcher.fetch(&blocks_of(stripe, lacking.len(), &reads))? {
                method.run(
                    stripe.number,
                    stripe.piece_len,
                    fetcher.pieces,
                    wire,
                    &mut done.tally,
                )?;
                lost.into_iter().for_each(|index| fetcher.pieces[index].hash(stripe));
                return Ok(true);
            }
            // A plan that reads can do without just the blocks that failed.
            let is_hurt = |&index: &usize| {
                (1..stripe.blocks()).contains(&fetcher.pieces[index].bad.len())
                    && !fetcher.is_down(index)
            };
            if !method.has_rounds() && sound.iter().any(is_hurt) {
                return Ok(false);
            }
        }
    }

    /// Records the loss, and fills what cannot be rebuilt with blocks that pass no checksum.
    fn leave_holes(
        &self,
        fetcher: &mut Fetcher<'_>,
        wanted: &[Runs],
        done: &mut Rebuilt,
    ) -> Result<()> {
        // Salvage has computed all that can be had, of every shard.
        let data_holes = fetcher.lacking(&fetcher.data());
        let holes = fetcher.lacking(wanted);
        done.loss = fetcher.loss(if count(&data_holes) > 0 { &data_holes } else { &holes });
        // An outage will pass, and a shard with holes would then only hide that it is missing.
        if self.set.all_copies().any(ShardCopy::is_down) {
            return Err(self.set.unrecoverable(std::mem::take(&mut done.loss)));
        }
        for (index, holes) in holes.iter().enumerate().filter(|(_, holes)| !holes.is_empty()) {
            let old = self.old(index);
            Salvage::fill_holes(fetcher.access, holes, old, &mut fetcher.pieces[index])?;
            done.changes[index].has_holes = true;
        }
        Ok(())
    }
}

/// Writes `targets`, which are sorted by index, to their `sinks`.
pub(super) fn rebuild(
    set: &ShardSet,
    targets: &[Target],
    sinks: Vec<Sink<'_>>,
    spool: &Path,
    options: &Options,
) -> Result<Rebuilt> {
    let (object, layout, code) = (&set.object, &set.object.layout, set.object.code());
    let first_piece_len = layout.first_stripe().map_or(0, |stripe| stripe.piece_len);
    // The holders of remote shards cannot compute: every byte that is read is moved.
    let prefer = if set.is_remote() { Prefer::Reads } else { options.prefer };
    let planner = Planner::new(code, object.id, first_piece_len, prefer);
    let reading = match options.mmap {
        _ if planner.spares_reads() => Reading::Sparing,
        true => Reading::Mapped,
        false => Reading::Copied,
    };
    let rebuilder = Rebuilder { set, salvage: Salvage::new(set), planner, targets };
    let (shards, stripes) = (code.total_shards(), 0..layout.stripes());
    let (mut writer, mut pass) = (ShardWriter::begin(object, sinks, spool)?, Rebuilt::new(shards));
    pipeline::run_range(
        // Buffers, mappings and frames may each come to a stripe.
        options.workers(code, 3 * layout.stripe_memory()),
        stripes.clone(),
        |number| layout.stripe(number),
        || RepairWorker {
            pieces: Piece::all(shards),
            wire: Buffer::default(),
            done: Rebuilt::default(),
        },
        |stripe, worker| {
            let access = Access { object, stripe, pass: &stripes, reading };
            worker.done = Rebuilt::new(shards);
            rebuilder.stripe(access, worker)?;
            if !worker.pieces.iter().all(Piece::is_intact) {
                rebuilder.stripe(Access { reading: Reading::Copied, ..access }, worker)?;
            }
            Ok(())
        },
        |stripe, RepairWorker { pieces, done, .. }| {
            writer.stripe(|i| Hashed { bytes: pieces[i].bytes(), hashes: &pieces[i].hashes })?;
            pass.add(std::mem::take(done));
            options.report(Task::Repair, stripe.data.end, Some(layout.object_len()));
            Ok(())
        },
    )?;
    for (index, change) in pass.changes.iter_mut().enumerate().filter(|(_, c)| c.has_holes) {
        writer.waive_digest(index);
        change.drops_evidence = match rebuilder.old(index) {
            Some(old) => !rebuilder.salvage.accounts_for(set, old)?,
            None => true,
        };
    }
    writer.finish()?;
    Ok(pass)
}
