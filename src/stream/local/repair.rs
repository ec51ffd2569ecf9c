//! Repairing in place.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use crate::shard::ObjectId;
use crate::stream::error::Context;
use crate::stream::files::{Listing, Namesakes, SHARD, Spread, find, names, versions};
use crate::stream::io::{Attempt, Examined, FileSource, Source, folder, folder_of};
use crate::stream::ops::{Placement, repairer};
use crate::stream::shards::Target;
use crate::stream::{Error, Ignored, Options, Reason, RepairReport, Result};

pub(super) fn repair(mut listing: Listing, options: &Options) -> Result<RepairReport> {
    listing.examine();
    let mut set = find::open_whole(&mut listing, options)?;
    set.require_enough()?;
    let (findings, stem, code) = (set.findings(), find::usual_stem(&set), set.object.code());
    let staged = findings.shards.iter().filter(|shard| names::is_staged(&shard.path)).count();
    // These folders cannot tell whether the others hold the version that counts.
    if staged == findings.shards.len() && !findings.missing.is_empty() && !options.force {
        return Err(Error::Unfinished(findings.shards[0].path.clone()));
    }
    listing.sweep();
    let mut folders = Folders {
        spread: Spread::new(&listing, &findings, code.data_shards(), options),
        listing: &listing,
        stem: &stem,
        id: set.object.id,
        total: code.total_shards(),
        others: findings.ignored,
        spool: PathBuf::new(),
        options,
    };
    // The version before goes only for one that is known to be whole.
    let scan = options.scan.unwrap_or(true) || staged > 0;
    let mut report = repairer::repair(&mut set, &mut folders, scan, options)?;
    let has_leftovers = folders.others.iter().any(|file| file.reason == Reason::Staged);
    if (staged > 0 || has_leftovers && options.force) && set.targets().is_empty() {
        folders.settle(&mut report)?;
    }
    folders.spread.finish(report)
}

struct Folders<'a> {
    spread: Spread<'a>,
    listing: &'a Listing,
    stem: &'a OsStr,
    id: ObjectId,
    total: usize,
    others: Vec<Ignored>,
    /// The folder last written to.
    spool: PathBuf,
    options: &'a Options,
}

impl Folders<'_> {
    /// Finishes the replacement that brought this version, or with force removes what another left.
    fn settle(&self, report: &mut RepairReport) -> Result<()> {
        let (folders, options) = (&self.listing.folders, self.options);
        let _locks = folder::lock(folders, options);
        let listed =
            folders.iter().map(|folder| names::namesakes(folder, self.stem, SHARD, options));
        let found = Namesakes::examine(listed.flatten().flatten(), options);
        let mut whole = found.versions.iter().filter(|version| version.missing() == 0);
        let Some(own) = whole.find(|version| version.object.id == self.id) else { return Ok(()) };
        let moves = found.settle(own, options)?;
        for shard in &mut report.written {
            moves.get(&shard.path).into_iter().for_each(|path| shard.path.clone_from(path));
        }
        let leftovers = self.others.iter().filter(|f| f.reason == Reason::Staged && options.force);
        leftovers.into_iter().try_for_each(|file| self.listing.examined(&file.path).remove())?;
        let is_gone = |file: &Ignored| match file.reason {
            Reason::Staged | Reason::Superseded => {
                !self.listing.examined(&file.path).is_unchanged()
            }
            _ => false,
        };
        report.findings.ignored.retain(|file| !is_gone(file));
        Ok(())
    }
}

impl Placement for Folders<'_> {
    type Draft = Attempt;

    fn create(&mut self, target: &Target) -> Result<(PathBuf, Attempt)> {
        let reason = |path: &Path| self.others.iter().find(|f| f.path == path).map(|f| &f.reason);
        let place = |folder: &Path| {
            let number = names::number(target.index, self.total);
            let usual = names::join(folder, self.stem, &number, SHARD);
            match reason(&usual) {
                Some(Reason::OtherObject(_)) if self.options.force => self.listing.examined(&usual),
                // It takes that place when the replacement is finished.
                Some(Reason::Superseded) => names::vacant(&names::staged(&usual), |_| None),
                _ => names::vacant(&usual, |_| None),
            }
        };
        let draft = match &target.replaces {
            Some(path) => self.spread.start(self.listing.examined(path)),
            None => self.spread.add(target.index, place),
        }?;
        self.spool = folder_of(&draft.path).into();
        Ok((draft.path.clone(), draft))
    }

    fn install(&mut self, draft: Attempt) -> Result<Box<dyn Source>> {
        let mut draft = draft.into_draft()?;
        // Damage may also come while a file is read, and makes it no more precious.
        let now = Examined::now(&draft.place.path);
        let is_still_ours = || versions::id_of(&now.path, self.options) == Some(self.id);
        if now != draft.place && now.is_same_file(&draft.place) && is_still_ours() {
            draft.place = now;
        }
        let path = self.spread.install(draft, None)?;
        Ok(Box::new(FileSource::open_within(&path, self.options.timeout).on("open", &path)?))
    }

    fn spool(&self) -> PathBuf {
        self.spool.clone()
    }
}
