//! Repairing: finds what is missing or damaged, has it rebuilt, and puts it in place.

use std::io::Write;
use std::path::PathBuf;

use super::rebuilder::{Change, rebuild};
use super::scanner;
use super::writer::Sink;
use crate::stream::io::source::Source;
use crate::stream::shards::loss::Loss;
use crate::stream::shards::set::{ShardSet, Target};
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
    let mut repair = Repair::default();
    repair.report.shard_bytes = shard_bytes;
    scanner::check_envelopes(set)?;
    if scan {
        let scan = scanner::scan(set, options)?;
        (repair.report.scan_bytes, repair.loss) = (scan.read_bytes, scan.loss);
    }
    // With the end of every shard gone, a header alone would say how much to write.
    if set.reach() < set.object.layout.stripes() {
        return Err(set.unrecoverable(if scan { repair.loss } else { set.loss_from(set.reach()) }));
    }
    repair.report.findings = set.findings();
    // Shards are written from start to end, so a helper found bad in one pass waits for the next.
    while repair.pass(set, placement, options)? {}
    repair.outcome(set)
}

#[derive(Default)]
struct Repair {
    report: RepairReport,
    loss: Loss,
    failures: Vec<Error>,
    /// The targets for which no more can be done.
    given_up: Vec<Target>,
}

impl Repair {
    /// Returns whether there was anything to do.
    fn pass<P: Placement>(
        &mut self,
        set: &mut ShardSet,
        placement: &mut P,
        options: &Options,
    ) -> Result<bool> {
        let mut targets = set.targets();
        targets.retain(|target| !self.given_up.contains(target) && placement.accepts(set, target));
        let mut drafts: Vec<(Target, PathBuf, P::Draft)> = Vec::new();
        for target in targets {
            match self.check_is_first(&target).and_then(|()| placement.create(&target)) {
                Ok((name, draft)) => drafts.push((target, name, draft)),
                Err(error) => self.fail(target, error),
            }
        }
        if drafts.is_empty() {
            return Ok(false);
        }
        let targets: Vec<Target> = drafts.iter().map(|(target, ..)| target.clone()).collect();
        let sinks = drafts.iter_mut().map(|(target, name, draft)| Sink {
            index: target.index,
            name: name.clone(),
            out: Box::new(draft),
        });
        let pass = rebuild(set, &targets, sinks.collect(), &placement.spool(), options)?;
        pass.tally.add_to(&mut self.report);
        merge(&mut self.report.findings, &set.findings());
        let hole = pass.loss.first.map(|first| Damage::Checksum { stripe: first.stripe });
        if self.loss.first.is_none() {
            self.loss = pass.loss;
        }
        let mut last_index = None;
        for (target, name, draft) in drafts {
            let change = pass.changes[target.index];
            // The holes keep what the first copy held, so another copy needs a pass of its own.
            if last_index.replace(target.index) == Some(target.index) && change.has_holes {
                continue;
            }
            if !is_better(set, &target, change) {
                self.given_up.push(target);
                continue;
            }
            match placement.install(draft) {
                Ok(source) => {
                    let copy = set.replace(&target, source);
                    if let Some(hole) = hole.clone().filter(|_| change.has_holes) {
                        copy.note(hole);
                        let replaces = Some(copy.source.name().into());
                        self.given_up.push(Target { index: target.index, replaces });
                    }
                    self.report.wrote(target.index, name);
                }
                Err(error) => self.fail(target, error),
            }
        }
        Ok(true)
    }

    fn check_is_first(&self, target: &Target) -> Result<()> {
        let is_new = |path: &&PathBuf| self.report.written.iter().any(|shard| shard.path == **path);
        target.replaces.as_ref().filter(is_new).map_or(Ok(()), |path| {
            let source = std::io::Error::other("it was damaged again; replace its disk");
            Err(Error::Io { action: "repair", path: path.clone(), source })
        })
    }

    fn fail(&mut self, target: Target, error: Error) {
        self.given_up.push(target);
        self.failures.push(error);
    }

    fn outcome(self, set: &ShardSet) -> Result<RepairReport> {
        let Self { mut report, loss, failures: mut causes, .. } = self;
        report.findings.lost.clone_from(&loss.bytes);
        let is_untouched = report.written.is_empty();
        if loss.first.is_some() {
            let mut error = set.unrecoverable(loss);
            if causes.is_empty() {
                if let Error::Unrecoverable { repaired, .. } = &mut error {
                    *repaired = (!is_untouched).then(|| Box::new(report));
                }
                return Err(error);
            }
            causes.insert(0, error);
        }
        match causes.len() {
            0 => Ok(report),
            1 if is_untouched => Err(causes.remove(0)),
            _ => Err(Error::Incomplete { report: Box::new(report), causes }),
        }
    }
}

/// A shard with holes still guards all its other stripes, but it must lose nothing that was there.
fn is_better(set: &ShardSet, target: &Target, change: Change) -> bool {
    if target.replaces.is_none() {
        return !change.has_holes || change.gains;
    }
    let is_outer = |damage: &Damage| matches!(damage, Damage::Header | Damage::Trailer);
    let mends = set.replaced_by(target).is_some_and(|old| change.gains || old.has(is_outer));
    !change.has_holes || (mends && !change.drops_evidence)
}
