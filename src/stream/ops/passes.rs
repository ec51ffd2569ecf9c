//! The order of a repair's work, whatever the format of the shards.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use crate::stream::shards::Target;
use crate::stream::{Error, RepairReport, Result};

/// The steps of a repair that depend on the format and the place of the shards.
pub(crate) trait Mender {
    /// A shard being written, which nobody sees. Dropping it discards it.
    type Draft;

    /// What is left to write, by index.
    fn targets(&mut self) -> Vec<Target>;

    fn create(&mut self, target: &Target) -> Result<Self::Draft>;

    /// Fills the draft of each target, all in one pass over the object.
    fn rebuild(&mut self, targets: &[Target], drafts: &mut [Self::Draft]) -> Result<()>;

    /// Puts a draft in place and returns that place, unless the old file has to stay.
    fn install(&mut self, target: &Target, draft: Self::Draft) -> Result<Option<PathBuf>>;

    fn report(&mut self) -> &mut RepairReport;
}

/// The targets that could not be written, each of which costs only its own shard.
#[derive(Default)]
struct Failures {
    targets: Vec<Target>,
    causes: Vec<Error>,
    /// A disk had no room for several drafts at once.
    is_tight: bool,
}

impl Failures {
    fn add(&mut self, target: Target, error: Error, had_company: bool) {
        let kinds = [ErrorKind::StorageFull, ErrorKind::QuotaExceeded];
        if had_company
            && matches!(&error, Error::Io { source, .. } if kinds.contains(&source.kind()))
        {
            self.is_tight = true;
        } else {
            self.targets.push(target);
            self.causes.push(error);
        }
    }
}

/// Runs passes until no target is left, since a helper found bad in one pass waits for the next.
/// Returns why some shards could not be written.
pub(crate) fn run(mender: &mut impl Mender) -> Result<Vec<Error>> {
    let mut failures = Failures::default();
    loop {
        let mut batch = mender.targets();
        batch.retain(|target| !failures.targets.contains(target));
        if failures.is_tight {
            // Replacing a file gives its room back and adding one does not, so here and below
            // that comes last.
            batch.sort_by_key(|target| target.replaces.is_none());
            batch.truncate(1);
        }
        if batch.is_empty() {
            return Ok(failures.causes);
        }
        let (has_company, mut targets, mut drafts) = (batch.len() > 1, Vec::new(), Vec::new());
        for target in batch {
            match check_is_first(mender.report(), &target).and_then(|()| mender.create(&target)) {
                Ok(draft) => {
                    targets.push(target);
                    drafts.push(draft);
                }
                Err(error) => failures.add(target, error, has_company),
            }
        }
        if !drafts.is_empty() {
            mender.rebuild(&targets, &mut drafts)?;
        }
        let mut done = Vec::from_iter(targets.into_iter().zip(drafts));
        done.sort_by_key(|(target, _)| target.replaces.is_none());
        for (target, draft) in done {
            if failures.is_tight && has_company && target.replaces.is_none() {
                continue;
            }
            match mender.install(&target, draft) {
                Ok(Some(path)) => mender.report().wrote(target.index, path),
                Ok(None) => {}
                Err(error) => failures.add(target, error, has_company),
            }
        }
    }
}

fn check_is_first(report: &RepairReport, target: &Target) -> Result<()> {
    let is_new = |path: &&PathBuf| report.written.iter().any(|shard| shard.path == **path);
    target.replaces.as_ref().filter(is_new).map_or(Ok(()), |path| {
        let source = io::Error::other("it was damaged again; replace its disk");
        Err(Error::Io { action: "repair", path: path.clone(), source })
    })
}

/// The end of a repair that could not do everything if there are `causes`.
pub(crate) fn outcome(report: RepairReport, mut causes: Vec<Error>) -> Result<RepairReport> {
    match causes.len() {
        0 => Ok(report),
        1 if report.written.is_empty() => Err(causes.remove(0)),
        _ => Err(Error::Incomplete { report: Box::new(report), causes }),
    }
}
