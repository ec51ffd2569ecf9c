//! One pass of a repair: writes some shards from start to end, rebuilding only their bad blocks.

use std::path::Path;

use super::{Planner, ShardWriter, Sink, Tally};
use crate::Prefer;
use crate::read::Runs;
use crate::stream::io::Buffer;
use crate::stream::salvage::Salvage;
use crate::stream::shards::{
    Fetcher, Loss, Piece, Reading, ShardCopy, ShardSet, Target, blocks_of,
};
use crate::stream::{Options, Result, Task};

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
    fn stripe(
        &self,
        fetcher: &mut Fetcher<'_>,
        reading: Reading,
        wire: &mut Buffer,
    ) -> Result<Rebuilt> {
        let wanted = fetcher.whole(|index| self.target(index).is_some());
        let (mut done, before) = (Rebuilt::new(wanted.len()), fetcher.read_bytes);
        // What is kept is written later, so it is copied, not mapped.
        fetcher.access.reading = Reading::Copied;
        fetcher.fetch(&wanted)?;
        done.tally.scan_bytes = std::mem::replace(&mut fetcher.read_bytes, before) - before;
        let lacking = fetcher.lacking(&wanted);
        fetcher.access.reading = reading;

        if Runs::total(&lacking) > 0
            && !self.rebuild_whole(fetcher, &lacking, wire, &mut done.tally)?
        {
            let recovery = self.salvage.recover(fetcher, &lacking, false)?;
            if let Some(plan) = &recovery.plan {
                done.tally.add_reading(self.set.object.code(), &plan.read_plan)?;
            }
            if Runs::total(&recovery.holes) > 0 {
                self.leave_holes(fetcher, &wanted, &mut done)?;
            }
        }
        let left = fetcher.lacking(&wanted);
        for ((change, before), after) in done.changes.iter_mut().zip(&lacking).zip(&left) {
            change.gains = before != after;
        }
        Ok(done)
    }

    /// Rebuilds pieces that are lost whole from helpers with no fault. Returns false if that will
    /// not do, and the stripe needs a plan of its own.
    fn rebuild_whole(
        &self,
        fetcher: &mut Fetcher<'_>,
        lacking: &[Runs],
        wire: &mut Buffer,
        tally: &mut Tally,
    ) -> Result<bool> {
        let (code, stripe) = (self.set.object.code(), fetcher.access.stripe);
        let lost: Vec<usize> = (0..lacking.len()).filter(|&i| !lacking[i].is_empty()).collect();
        if Runs::total(lacking) < lost.len() * stripe.blocks() {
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
                method.run(stripe.number, stripe.piece_len, fetcher.pieces, wire, tally)?;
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
        done.loss = fetcher.loss(if Runs::total(&data_holes) > 0 { &data_holes } else { &holes });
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
    let mut writer = ShardWriter::begin(object, sinks, spool)?;
    let mut pass = Rebuilt::new(code.total_shards());
    pass.tally.read_bytes = set.each_stripe(
        &(0..layout.stripes()),
        // Buffers, mappings and frames may each come to a stripe.
        options.workers(code, 3 * layout.stripe_memory()),
        |fetcher, wire| match rebuilder.stripe(fetcher, reading, wire)? {
            done if fetcher.pieces.iter().all(Piece::is_intact) => Ok(done),
            Rebuilt { tally, .. } => {
                fetcher.restart();
                let mut again = rebuilder.stripe(fetcher, Reading::Copied, wire)?;
                again.tally.add(tally);
                Ok(again)
            }
        },
        |stripe, pieces, done| {
            writer.stripe(|index| pieces[index].hashed())?;
            pass.add(done);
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
