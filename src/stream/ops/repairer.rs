//! Repairing: finds what is missing or damaged, has it rebuilt, and puts it in place.

use std::io::Write;
use std::path::PathBuf;

use super::rebuilder::{Change, rebuild};
use super::{Mender, Sink, passes, scanner};
use crate::stream::io::Source;
use crate::stream::salvage::Salvage;
use crate::stream::shards::{Loss, ShardSet, Target};
use crate::stream::{Damage, Error, Findings, Options, RepairReport, Result};

/// Where rebuilt shards are stored. An error costs only the shard that it is about.
pub(crate) trait Placement {
    /// A shard being written, which nobody sees. Dropping it discards it.
    type Draft: Write + Send;

    /// Whether there is a place for this shard. One that has none is left as it is.
    fn accepts(&mut self, _set: &ShardSet, _target: &Target) -> bool {
        true
    }

    /// Picks the name for a shard, and starts it.
    fn create(&mut self, target: &Target) -> Result<(PathBuf, Self::Draft)>;

    /// Puts a complete and checked shard in place, and opens it for reading.
    fn install(&mut self, draft: Self::Draft) -> Result<Box<dyn Source>>;

    /// A local folder for temporary files.
    fn spool(&self) -> PathBuf;
}

/// Adds damage that has come to light since `known` was taken.
fn merge(known: &mut Findings, latest: &Findings) {
    for shard in latest.damaged() {
        if let Some(old) = known.shards.iter_mut().find(|old| old.path == shard.path) {
            old.damage.clone_from(&shard.damage);
        }
    }
}

/// Repairs all that is missing or found damaged, as far as that can be done. With `scan`, every
/// shard is read first.
pub(crate) fn repair(
    set: &mut ShardSet,
    placement: &mut impl Placement,
    scan: bool,
    options: &Options,
) -> Result<RepairReport> {
    set.require_enough()?;
    let shard_bytes = set.object.layout.payload_len();
    let report = RepairReport { shard_bytes, ..RepairReport::default() };
    let (loss, given_up, last) = Default::default();
    scanner::check_envelopes(set)?;
    let is_cut = Salvage::new(set).reach(set) < set.object.layout.stripes();
    let mut repair = Repair { set, placement, options, report, loss, given_up, last };
    if scan || is_cut {
        repair.scan()?;
    }
    // With the end of every shard gone, a header alone would say how much to write.
    if is_cut {
        return Err(repair.set.unrecoverable(repair.loss));
    }
    repair.report.findings = repair.set.findings();
    let mut causes = passes::run(&mut repair)?;
    // Whoever is told of lost bytes must be told of all, and have all else mended.
    if !scan && repair.loss.first.is_some() {
        repair.scan()?;
        causes = passes::run(&mut repair)?;
    }
    repair.outcome(causes)
}

struct Repair<'a, P> {
    set: &'a mut ShardSet,
    placement: &'a mut P,
    options: &'a Options,
    report: RepairReport,
    loss: Loss,
    /// The targets for which no more can be done.
    given_up: Vec<Target>,
    last: LastPass,
}

#[derive(Default)]
struct LastPass {
    /// By shard index.
    changes: Vec<Change>,
    /// What a shard with holes is noted to have.
    hole: Option<Damage>,
    /// The shard whose draft was last installed or dropped.
    index: Option<usize>,
}

impl<P: Placement> Mender for Repair<'_, P> {
    type Draft = (PathBuf, P::Draft);

    fn targets(&mut self) -> Vec<Target> {
        let mut targets = self.set.targets();
        targets.retain(|t| !self.given_up.contains(t) && self.placement.accepts(self.set, t));
        targets
    }

    fn create(&mut self, target: &Target) -> Result<Self::Draft> {
        self.placement.create(target)
    }

    fn rebuild(&mut self, targets: &[Target], drafts: &mut [Self::Draft]) -> Result<()> {
        let sinks = targets.iter().zip(drafts).map(|(target, (name, draft))| Sink {
            index: target.index,
            name: name.clone(),
            out: Box::new(draft),
        });
        let spool = self.placement.spool();
        let pass = rebuild(self.set, targets, sinks.collect(), &spool, self.options)?;
        pass.tally.add_to(&mut self.report);
        merge(&mut self.report.findings, &self.set.findings());
        let hole = pass.loss.first.map(|first| Damage::Checksum { stripe: first.stripe });
        self.last = LastPass { changes: pass.changes, hole, index: None };
        if self.loss.first.is_none() {
            self.loss = pass.loss;
        }
        Ok(())
    }

    fn install(&mut self, target: &Target, (name, draft): Self::Draft) -> Result<Option<PathBuf>> {
        let change = self.last.changes[target.index];
        // The holes keep what the first copy held, so another copy needs a pass of its own.
        if self.last.index.replace(target.index) == Some(target.index) && change.has_holes {
            return Ok(None);
        }
        if !is_better(self.set, target, change) {
            if let Some(path) = target.replaces.clone().filter(|_| change.drops_evidence) {
                self.report.keep(path, "it may still hold bytes that are lost elsewhere");
            }
            self.given_up.push(target.clone());
            return Ok(None);
        }
        let copy = self.set.replace(target, self.placement.install(draft)?);
        if let Some(hole) = self.last.hole.clone().filter(|_| change.has_holes) {
            copy.note(hole);
            let replaces = Some(copy.source.name().into());
            self.given_up.push(Target { index: target.index, replaces });
        }
        Ok(Some(name))
    }

    fn report(&mut self) -> &mut RepairReport {
        &mut self.report
    }
}

impl<P> Repair<'_, P> {
    fn scan(&mut self) -> Result<()> {
        let scan = scanner::scan(self.set, self.options)?;
        self.report.scan_bytes += scan.read_bytes;
        self.loss = scan.loss;
        Ok(())
    }

    fn outcome(self, mut causes: Vec<Error>) -> Result<RepairReport> {
        let Self { set, mut report, loss, .. } = self;
        report.findings.lost.clone_from(&loss.bytes);
        if loss.first.is_some() {
            let mut error = set.unrecoverable(loss);
            if causes.is_empty() {
                if let Error::Unrecoverable { repaired, .. } = &mut error {
                    let is_idle = report.written.is_empty() && report.kept.is_empty();
                    *repaired = (!is_idle).then(|| Box::new(report));
                }
                return Err(error);
            }
            causes.insert(0, error);
        }
        passes::outcome(report, causes)
    }
}

/// Whether a draft may be put in place. One with holes still guards all its other stripes, but it
/// must gain something, and lose nothing that was there.
fn is_better(set: &ShardSet, target: &Target, change: Change) -> bool {
    if target.replaces.is_none() {
        return !change.has_holes || change.gains;
    }
    let is_outer = |damage: &Damage| matches!(damage, Damage::Header | Damage::Trailer);
    let mends = set.replaced_by(target).is_some_and(|old| change.gains || old.has(is_outer));
    !change.has_holes || (mends && !change.drops_evidence)
}
