//! Repairing raw shards.

use std::path::PathBuf;

use super::columns::{Band, BandWorker};
use super::names::KEPT;
use super::set::{RawSet, RawShard};
use crate::Code;
use crate::shard::ObjectId;
use crate::stream::files::{Listing, Spread, suffixed};
use crate::stream::io::{Attempt, Examined, is_special, is_taken};
use crate::stream::ops::{Mender, Planner, passes};
use crate::stream::shards::{Piece, Target};
use crate::stream::{Damage, Error, Options, RepairReport, Result, Task};

pub(super) fn repair(mut listing: Listing, code: &Code, options: &Options) -> Result<RepairReport> {
    listing.examine();
    let set = RawSet::open(&listing, code, None, options)?;
    let mut report = RepairReport { shard_bytes: set.cells.shard_len, ..Default::default() };
    if options.scan == Some(false) {
        report.scan_bytes = set.check_sample()?;
    }
    let has_rot = set.shards.values().any(|shard| shard.damage.get() == Some(&Damage::Parity));
    let is_checked = set.has_spare() && (options.scan != Some(false) || has_rot);
    match is_checked {
        true => report.scan_bytes += set.scan(Task::Verify, &[], options, |_, _| Ok(()))?,
        false => set.require(set.sound().len())?,
    }
    report.findings = set.findings();
    for shard in report.findings.clone().damaged().filter(|_| !options.force) {
        let whole = set.header_len + set.stored_len(shard.index);
        if shard.path.metadata().is_ok_and(|file| file.is_file() && file.len() > whole) {
            let why = "it is longer than the others, which may be cut; a forced repair replaces it";
            report.keep(shard.path.clone(), why);
        }
    }
    listing.sweep();
    let spread = Spread::new(&listing, &report.findings, code.data_shards(), options);
    let alike = set.odd_alike(|found, expected| 0 < found && found < expected);
    let mut repair =
        RawRepair { set, listing: &listing, spread, is_checked, alike, report, options };
    let causes = passes::run(&mut repair)?;
    passes::outcome(repair.spread.finish(repair.report)?, causes)
}

struct RawRepair<'a> {
    set: RawSet<'a>,
    listing: &'a Listing,
    spread: Spread<'a>,
    /// Whether a spare shard has confirmed the bytes that go into the new files.
    is_checked: bool,
    /// The shards whose files share a wrong length.
    alike: Vec<usize>,
    report: RepairReport,
    options: &'a Options,
}

impl Mender for RawRepair<'_> {
    type Draft = Attempt;

    fn targets(&mut self) -> Vec<Target> {
        let sound = self.set.sound();
        let replaces = |index: usize| self.set.shards.get(&index)?.path.clone();
        let unsound = (0..self.set.code.total_shards()).filter(|index| !sound.contains(index));
        let is_kept = |path: &PathBuf| self.report.kept.iter().any(|file| file.path == *path);
        let targets = unsound.map(|index| Target { index, replaces: replaces(index) });
        targets.filter(|target| !target.replaces.as_ref().is_some_and(is_kept)).collect()
    }

    fn create(&mut self, &Target { index, ref replaces }: &Target) -> Result<Attempt> {
        let name = self.set.pattern.name(index, self.set.digits);
        let attempt = match replaces {
            Some(path) => self.spread.start(self.listing.examined(path)),
            None => self.spread.add(index, |folder| Examined::free(folder.join(&name))),
        }?;
        attempt.write_at(0, &self.set.header(index));
        Ok(attempt)
    }

    fn rebuild(&mut self, targets: &[Target], drafts: &mut [Attempt]) -> Result<()> {
        let (set, options) = (&self.set, self.options);
        let lost: Vec<usize> = targets.iter().map(|target| target.index).collect();
        let write = |band: &Band, pieces: &[Piece]| {
            for (&index, draft) in lost.iter().zip(&*drafts) {
                for run in band.runs_within(0..set.stored_len(index)) {
                    draft.write_at(set.header_len + run.offset, &pieces[index].bytes()[run.bytes]);
                }
            }
            Ok(())
        };
        if self.is_checked && !set.suffice(&set.sound()) {
            // The damage is scattered over too many shards to do without them.
            self.report.scan_bytes += set.scan(Task::Repair, &lost, options, write)?;
            return Ok(());
        }
        // Raw shards have no identity to put in the frames.
        let first_len = set.columns.band(0).piece_len();
        let planner = Planner::new(set.code, ObjectId([0; 16]), first_len, options.prefer);
        let tally = set.columns.each_band(Task::Repair, options, |band, worker| {
            loop {
                let sound = set.sound();
                set.require(sound.len())?;
                let method = planner.method(&lost, &sound)?;
                if set.fetch(band, &method.reads(band.piece_len())?, worker)? {
                    let BandWorker { pieces, wire, tally } = worker;
                    method.run(band.number, band.piece_len(), pieces, wire, tally)?;
                    return write(band, pieces);
                }
            }
        })?;
        tally.add_to(&mut self.report);
        Ok(())
    }

    fn install(&mut self, target: &Target, attempt: Attempt) -> Result<Option<PathBuf>> {
        let mut draft = attempt.into_draft()?;
        if is_special(&draft.path) {
            return Err(Error::Exists(draft.path));
        } else if target.replaces.is_none() {
            draft.claim_place(self.options.force)?;
        }
        // A file that differs from the new one may be the right one if nothing has confirmed that,
        // or of another version if others have its length.
        let is_spent = self.is_checked && !self.alike.contains(&target.index)
            || self.options.force
            || !draft.path.is_file()
            || draft.extends_its_place();
        let names = std::iter::successors(Some(draft.path.clone()), |p| Some(suffixed(p, KEPT)));
        let aside = names.take_while(|_| !is_spent).find(|path| !is_taken(path));
        let path = self.spread.install(draft, aside.as_deref())?;
        if let Some(aside) = aside {
            let why = "it differs from the new shard, and may be the only copy of its bytes";
            self.report.keep(aside, why);
        }
        self.set.shards.insert(target.index, RawShard::open(path.clone(), self.options)?);
        Ok(Some(path))
    }

    fn report(&mut self) -> &mut RepairReport {
        &mut self.report
    }
}
