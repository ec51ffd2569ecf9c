//! Repairing in a store: where rebuilt shards go, and the markers and leftovers around them.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::{env, iter};

use super::catalog::Shelf;
use super::download::Download;
use super::location::Address;
use super::names::Version;
use super::read::{Current, with_current};
use super::session::Session;
use super::upload::{Upload, Uploader};
use crate::stream::error::Context;
use crate::stream::io::source::Source;
use crate::stream::ops::repairer::{self, Placement};
use crate::stream::shards::set::Target;
use crate::stream::{Options, RepairReport, Result};

pub(super) fn repair(
    session: &Session,
    folders: &[Address],
    options: &Options,
) -> Result<RepairReport> {
    with_current(session, folders, |_| false, |current| repair_current(session, current, options))
}

fn repair_current(
    session: &Session,
    Current { catalog, version, mut set }: Current<'_>,
    options: &Options,
) -> Result<RepairReport> {
    let file_len = set.object.layout.file_len();
    let homes = catalog.shelves.iter().map(|shelf| Home::new(shelf, version)).collect();
    let uploader = Uploader::new(session, file_len);
    let mut placement = Homes { session, uploader, version, file_len, homes };

    // Reading everything would cost more than the repair saves.
    let mut scan = options.scan.unwrap_or_else(|| set.targets().is_empty());
    let report = loop {
        let failures = placement.failed().count();
        match repairer::repair(&mut set, &mut placement, scan, options) {
            // A location that refuses its shard must not keep the others from getting theirs.
            Err(_) if placement.failed().count() > failures => scan = false,
            outcome => break outcome?,
        }
    };
    let has_all_markers = placement.mark_all();
    if let Some(home) =
        placement.failed().next().filter(|_| !has_all_markers || !set.targets().is_empty())
    {
        let left: Vec<usize> = set.targets().iter().map(|target| target.index).collect();
        let mut text = match &left[..] {
            [] => "a commit marker is still missing".into(),
            left => format!("shards {left:?} are still missing or damaged"),
        };
        text += "; bring back these locations, or give others in their place:";
        text.extend(placement.failed().filter_map(Home::problem));
        return Err(io::Error::other(text)).on("repair", &home.shelf.folder.name());
    }
    // Only what was committed before we came is sure to have no encode taking its markers back.
    if catalog.is_committed(version) {
        session.discard(catalog.shelves.iter().flat_map(|shelf| shelf.outdated(version)));
    }
    // What is read from a store is what is moved.
    Ok(RepairReport { traffic_bytes: report.read_bytes, ..report })
}

/// A location, as the repair has changed it.
struct Home<'a> {
    shelf: &'a Shelf,
    /// The shards that lie here, or are on their way.
    shards: Vec<usize>,
    is_marked: bool,
    failure: Arc<OnceLock<String>>,
}

impl<'a> Home<'a> {
    fn new(shelf: &'a Shelf, version: Version) -> Self {
        Self {
            shelf,
            shards: shelf.shards(version).collect(),
            is_marked: shelf.has(version.marker()),
            failure: Arc::new(shelf.failure.clone().map_or_else(OnceLock::new, OnceLock::from)),
        }
    }

    fn works(&self) -> bool {
        self.failure.get().is_none()
    }

    fn problem(&self) -> Option<String> {
        Some(format!("\n  {:?}: {}", self.shelf.folder.name(), self.failure.get()?))
    }
}

struct Homes<'a> {
    session: &'a Session,
    uploader: Uploader,
    version: Version,
    file_len: u64,
    homes: Vec<Home<'a>>,
}

impl<'a> Homes<'a> {
    fn failed(&self) -> impl Iterator<Item = &Home<'a>> {
        self.homes.iter().filter(|home| !home.works())
    }

    fn holder(&self, index: usize, name: &Path) -> Option<usize> {
        let shard = self.version.shard(index);
        self.homes.iter().position(|home| home.shelf.address(shard).name() == name)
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
        let as_encoded = || Some(usual).filter(|_| self.is_in_order());
        known.or_else(as_encoded).or_else(by_room).filter(|&place| self.homes[place].works())
    }

    /// Whether the locations are given as they were to the encode, for all that can be seen.
    fn is_in_order(&self) -> bool {
        let count = self.homes.len();
        iter::zip(0.., &self.homes).all(|(at, home)| home.shards.iter().all(|i| i % count == at))
    }

    /// Puts a marker beside every shard that lacks one. Returns whether that worked.
    fn mark_all(&mut self) -> bool {
        let lacks = |home: &&Home<'_>| home.works() && !home.is_marked && !home.shards.is_empty();
        let mark = async |home: &Home<'_>| {
            let outcome = self.session.mark(home.shelf.address(self.version.marker())).await;
            note(&home.failure, outcome)
        };
        let outcomes = self.session.wait_all(self.homes.iter().filter(lacks).map(mark));
        outcomes.iter().all(io::Result::is_ok)
    }
}

fn note<T>(failure: &OnceLock<String>, outcome: io::Result<T>) -> io::Result<T> {
    outcome.inspect_err(|error| drop(failure.set(error.to_string())))
}

/// A rebuilt shard, whose failure counts against its location.
struct Draft {
    upload: Upload,
    at: Address,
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

    fn accepts(&mut self, target: &Target) -> bool {
        let Some(place) = self.place(target) else { return false };
        let shards = &mut self.homes[place].shards;
        if !shards.contains(&target.index) {
            shards.push(target.index);
        }
        true
    }

    fn create(&mut self, target: &Target) -> Result<(PathBuf, Draft)> {
        let place = self.place(target).expect("the target was accepted");
        let Home { shelf, failure, .. } = &self.homes[place];
        let at = shelf.address(self.version.shard(target.index));
        let upload = self.uploader.start(at.clone());
        Ok((at.name(), Draft { upload, at, place, failure: failure.clone() }))
    }

    fn install(&mut self, mut draft: Draft) -> Result<Box<dyn Source>> {
        let (session, home) = (self.session, &mut self.homes[draft.place]);
        let outcome = session.wait(async {
            // The marker goes first: unmarked shards are evidence against their version.
            if !home.is_marked {
                session.mark(home.shelf.address(self.version.marker())).await?;
                home.is_marked = true;
            }
            draft.upload.finish().await
        });
        note(&draft.failure, outcome).on("write", &draft.at.name())?;
        Ok(Box::new(Download::new(session, draft.at, self.file_len)))
    }

    fn spool(&self) -> PathBuf {
        env::temp_dir()
    }
}
