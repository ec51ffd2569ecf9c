//! Repairing in a store: where rebuilt shards go, and the markers and leftovers around them.

use std::env;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::catalog::{Catalog, Listing};
use super::current::{Current, with_current};
use super::delete::{discard, discard_before};
use super::download::Download;
use super::location::{Address, Folders};
use super::lookup::{self, Wait};
use super::names::Version;
use super::session::Session;
use super::upload::{Upload, Uploader};
use crate::stream::causes::by_cause;
use crate::stream::error::Context;
use crate::stream::files::spread::crowded;
use crate::stream::io::Source;
use crate::stream::ops::{Placement, repairer};
use crate::stream::shards::{ShardSet, Target};
use crate::stream::{Error, Options, RepairReport, Result};

pub(super) fn repair(
    session: &Session,
    folders: &Folders,
    options: &Options,
) -> Result<RepairReport> {
    let work = |current: &Arc<Current>, set: ShardSet| {
        repair_current(session, folders, current, set, options)
    };
    with_current(session, folders, Wait::All, |_| false, work)
}

fn repair_current(
    session: &Session,
    folders: &Folders,
    current: &Current,
    mut set: ShardSet,
    options: &Options,
) -> Result<RepairReport> {
    let (catalog, version) = (&current.catalog, current.version);
    let file_len = set.object.layout.file_len();
    let homes = catalog.listings.iter().map(|listing| Home::new(listing, version)).collect();
    let uploader = Uploader::new(session, file_len, current.files().first().copied());
    let mut placement = Homes {
        session,
        folders,
        current,
        uploader,
        version,
        file_len,
        force: options.force,
        homes,
        standing: Standing::Unknown,
    };

    // Reading everything would cost more than the repair saves.
    let mut scan = options.scan.unwrap_or_else(|| set.targets().is_empty());
    let unscanned = !scan;
    let outcome = loop {
        let failures = placement.failed().count();
        match repairer::repair(&mut set, &mut placement, scan, options) {
            // A location that refuses its shard must not keep the others from getting theirs.
            Err(error) if error.repaired().is_none() && placement.failed().count() > failures => {
                scan = false;
            }
            outcome => break outcome,
        }
    };
    placement.require_standing()?;
    let stored = catalog.addresses(|name| name.version == version && name.index().is_some());
    let stored: Vec<PathBuf> = stored.iter().map(Address::name).collect();
    let found: Vec<&Path> = stored.iter().map(PathBuf::as_path).collect();
    let revised = |mut report: RepairReport| {
        current.tell_apart(&mut report.findings);
        let written = report.written.iter().map(|shard| &*shard.path);
        let added: Vec<&Path> = written.filter(|name| !found.contains(name)).collect();
        report.crowded = crowded(&found, &added, |name| name.parent().map(Path::to_owned));
        // What is read from a store is what is moved.
        RepairReport { traffic_bytes: report.read_bytes, unscanned, ..report }
    };
    let (mut report, mut causes) = match outcome {
        Ok(report) => (revised(report), Vec::new()),
        Err(Error::Incomplete { report, causes }) => (revised(*report), causes),
        Err(mut error) => {
            if let Error::Unrecoverable { repaired, .. } = &mut error {
                *repaired = repaired.take().map(|report| Box::new(revised(*report)));
            }
            return Err(error);
        }
    };
    let finished = placement.finish(&set);
    placement.require_standing()?;
    match finished {
        Err(error) if report.written.is_empty() && causes.is_empty() => return Err(error),
        outcome => causes.extend(outcome.err()),
    }
    if !causes.is_empty() {
        return Err(Error::Incomplete { report: Box::new(report), causes });
    }
    // These may not be all the locations, so the markers that the repair has added prove nothing.
    if catalog.is_committed(version) {
        report.findings.ignored.extend(discard_before(session, catalog, version, options.force));
    }
    Ok(report)
}

/// A location, as the repair has changed it.
struct Home<'a> {
    listing: &'a Listing,
    /// The shards that lie here, or are on their way.
    shards: Vec<usize>,
    /// Those that this repair has written, or tried to.
    written: Vec<usize>,
    is_marked: bool,
    failure: Arc<OnceLock<String>>,
}

impl<'a> Home<'a> {
    fn new(listing: &'a Listing, version: Version) -> Self {
        let cause = listing.failure.as_ref().map(ToString::to_string);
        Self {
            listing,
            shards: listing.shards(version).collect(),
            written: Vec::new(),
            is_marked: listing.has(version.marker()),
            failure: Arc::new(cause.map_or_else(OnceLock::new, OnceLock::from)),
        }
    }

    fn works(&self) -> bool {
        self.failure.get().is_none()
    }

    fn lacks_marker(&self) -> bool {
        self.works() && !self.is_marked && !self.shards.is_empty()
    }

    fn problem(&self) -> Option<(PathBuf, String)> {
        Some((self.listing.folder.name(), self.failure.get()?.clone()))
    }
}

/// Whether the version is still as the repair found it.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    /// Shards have been rebuilt since the last look, which takes any time.
    Unknown,
    Confirmed,
    /// It has been deleted or replaced, or somebody else has written shards of it.
    Overtaken,
}

struct Homes<'a> {
    session: &'a Session,
    folders: &'a Folders,
    current: &'a Current,
    uploader: Uploader,
    version: Version,
    file_len: u64,
    /// Whether a shard that cannot be fetched is written anew.
    force: bool,
    homes: Vec<Home<'a>>,
    standing: Standing,
}

impl<'a> Homes<'a> {
    fn failed(&self) -> impl Iterator<Item = &Home<'a>> {
        self.homes.iter().filter(|home| !home.works())
    }

    fn holder(&self, index: usize, name: &Path) -> Option<usize> {
        let shard = self.version.shard(index);
        // Locations with the same label give the same names.
        (self.homes.iter()).position(|home| {
            home.shards.contains(&index) && home.listing.address(shard).name() == name
        })
    }

    /// Where a shard belongs: where it lies, or else in the location with the most room.
    ///
    /// While a location is down, no other gets more than its share: the outage may pass, but two
    /// shards that one failure takes would stay.
    fn place(&self, target: &Target) -> Option<usize> {
        let (count, index) = (self.homes.len(), target.index);
        let known = match &target.replaces {
            Some(name) => self.holder(index, name),
            None => self.homes.iter().position(|home| home.shards.contains(&index)),
        };
        let usual = index % count;
        let share = self.version.total_shards().div_ceil(count);
        let has_room = |&place: &usize| {
            self.homes[place].shards.len() < share || self.failed().next().is_none()
        };
        let by_room = || {
            let working = (0..count).filter(|&place| self.homes[place].works());
            working.filter(has_room).min_by_key(|&place| self.homes[place].shards.len())
        };
        let as_encoded = || Some(usual).filter(|_| self.current.catalog.is_in_order(self.version));
        known.or_else(as_encoded).or_else(by_room).filter(|&place| self.homes[place].works())
    }

    /// The shard's old copy, if nothing is known against it but that it could not be fetched.
    fn merely_unreachable(&self, set: &ShardSet, target: &Target) -> Option<&Arc<Download>> {
        let name = target.replaces.as_ref().filter(|_| !self.force)?;
        let (shard, mut findings) = (self.current.out_of_reach(name)?, set.findings());
        self.current.tell_apart(&mut findings);
        findings.damaged().all(|damaged| damaged.path != *name).then_some(shard)
    }

    /// Restores the markers, and fails if any shard is left undone.
    fn finish(&mut self, set: &ShardSet) -> Result<()> {
        if self.homes.iter().any(Home::lacks_marker) {
            self.confirm_and_mark()?;
        }
        let has_all_markers = self
            .failed()
            .all(|home| home.is_marked || home.shards.is_empty() || !home.listing.works());
        let mut problems: Vec<(PathBuf, String)> =
            self.failed().filter_map(Home::problem).collect();
        let mut left = Vec::new();
        for target in set.targets() {
            if let Some(shard) = self.merely_unreachable(set, &target) {
                // It may have failed only for a moment.
                let Err(cause) = self.session.wait(shard.fetch_head(1)) else { continue };
                problems.push((shard.name().into(), cause.to_string()));
            }
            left.push(target.index);
        }
        let mut text = match &left[..] {
            [] if has_all_markers => return Ok(()),
            [] => "a commit marker is still missing".into(),
            left => format!("shards {left:?} are still missing, damaged or unreachable"),
        };
        text += "; bring back these locations, or give others in their place:";
        text.extend(by_cause(problems).iter().map(|line| format!("\n  {line}")));
        let home = self.failed().next().unwrap_or(&self.homes[0]);
        Err(io::Error::other(text)).on("repair", &home.listing.folder.name())
    }

    /// If the repair was overtaken, the error makes it start again from a new listing.
    fn require_standing(&self) -> Result<()> {
        match self.standing {
            Standing::Overtaken => Err(Error::NoShards(Vec::new())),
            Standing::Unknown | Standing::Confirmed => Ok(()),
        }
    }

    /// Makes sure that the version still stands, and marks it wherever a shard lies or is to come.
    ///
    /// Markers go before shards, since unmarked shards are evidence against their version. A delete
    /// may end between the look and the markers, so they take a second look before any shard follows.
    fn confirm_and_mark(&mut self) -> Result<()> {
        let now = self.look()?;
        let is_foreign = |(home, now): (&Home<'_>, &Listing)| {
            let news = now.news(home.listing).filter(|name| name.version == self.version);
            news.filter_map(|name| name.index()).any(|index| !home.written.contains(&index))
        };
        if self.homes.iter().zip(&now.listings).any(is_foreign) {
            self.standing = Standing::Overtaken;
        }
        self.require_standing()?;

        let (uploader, marker) = (&self.uploader, self.version.marker());
        let lacking = self.homes.iter_mut().filter(|home| home.lacks_marker());
        let marks = self.session.wait_all(lacking.map(async |home| {
            let outcome = uploader.mark(home.listing.address(marker)).await;
            home.is_marked = outcome.is_ok();
            note(&home.failure, outcome)
        }));
        if !marks.is_empty() {
            let now = self.look()?;
            if self.standing == Standing::Overtaken {
                // Those beside shards are left to whoever removes the shards.
                let is_stray =
                    |at: &&Listing| at.has(marker) && at.shards(self.version).next().is_none();
                let strays = now.listings.iter().filter(is_stray).map(|at| at.address(marker));
                discard(self.session, &Vec::from_iter(strays));
            }
        }
        self.require_standing()?;
        self.standing = Standing::Confirmed;
        Ok(())
    }

    /// Lists again, and notes if the version has been deleted or replaced.
    fn look(&mut self) -> Result<Catalog> {
        let (then, marker) = (&self.current.catalog, self.version.marker());
        let now = lookup::catalog_again(self.session, self.folders, then);
        // The markers that this repair has written are no sign of life.
        let pairs = then.listings.iter().zip(&now.listings);
        let mut witnesses = pairs.filter(|(then, _)| then.has(marker)).map(|(_, now)| now);
        if !witnesses.clone().any(Listing::works) {
            return Err(now.outage("repair", "it cannot be told whether the object still exists"));
        }
        if !witnesses.any(|now| now.has(marker))
            || now.deleted() >= Some(self.version)
            || now.current() > Some(self.version)
        {
            self.standing = Standing::Overtaken;
        }
        Ok(now)
    }
}

fn note<T>(failure: &OnceLock<String>, outcome: io::Result<T>) -> io::Result<T> {
    outcome.inspect_err(|error| drop(failure.set(error.to_string())))
}

/// A rebuilt shard, whose failure counts against its location.
struct Draft {
    upload: Upload,
    at: Address,
    index: usize,
    place: usize,
    failure: Arc<OnceLock<String>>,
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        note(&self.failure, self.upload.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Placement for Homes<'_> {
    type Draft = Draft;

    fn accepts(&mut self, set: &ShardSet, target: &Target) -> bool {
        let place = self.place(target).filter(|_| {
            self.standing != Standing::Overtaken && self.merely_unreachable(set, target).is_none()
        });
        let Some(place) = place else { return false };
        let shards = &mut self.homes[place].shards;
        if !shards.contains(&target.index) {
            shards.push(target.index);
        }
        true
    }

    fn create(&mut self, target: &Target) -> Result<(PathBuf, Draft)> {
        let place = self.place(target).expect("the target was accepted");
        let Home { listing, failure, .. } = &self.homes[place];
        let name = self.version.shard(target.index);
        let (at, index, failure) = (listing.address(name), target.index, failure.clone());
        let upload = self.uploader.start(at.clone(), listing.entry(name));
        self.standing = Standing::Unknown;
        Ok((at.name(), Draft { upload, at, index, place, failure }))
    }

    fn install(&mut self, mut draft: Draft) -> Result<Box<dyn Source>> {
        if self.standing == Standing::Unknown {
            self.confirm_and_mark()?;
        }
        self.require_standing()?;
        let home = &mut self.homes[draft.place];
        home.written.push(draft.index);
        let outcome = match home.failure.get().filter(|_| !home.is_marked) {
            Some(cause) => Err(io::Error::other(cause.clone())),
            None => self.session.wait(draft.upload.finish()),
        };
        note(&draft.failure, outcome).on("write", &draft.at.name())?;
        Ok(Box::new(Download::new(self.session, draft.at, self.file_len)))
    }

    fn spool(&self) -> PathBuf {
        env::temp_dir()
    }
}
