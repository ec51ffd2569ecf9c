//! What the locations hold of one object, and which version of it is current.

use std::collections::BTreeSet;
use std::io;

use object_store::ObjectMeta;

use super::failure;
use super::location::Address;
use super::names::{Kind, Name, Version};
use crate::stream::causes::by_cause;
use crate::stream::{Error, Ignored, Reason};

/// A key of ours, as it was listed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    pub name: Name,
    pub len: u64,
    /// In microseconds, by the location's clock.
    pub modified: i64,
}

impl Entry {
    pub fn parse(meta: &ObjectMeta) -> Option<Self> {
        let name = Name::parse(meta.location.filename()?)?;
        Some(Self { name, len: meta.size, modified: meta.last_modified.timestamp_micros() })
    }

    /// For a key that has just been written.
    pub fn written(name: Name, len: u64) -> Self {
        Self { name, len, modified: 0 }
    }
}

/// The object's part of one location.
pub(super) struct Listing {
    pub folder: Address,
    pub entries: Vec<Entry>,
    /// Why the location is of no use, if so.
    pub failure: Option<io::Error>,
}

impl Listing {
    pub fn new(folder: &Address, answer: Result<&[Entry], &io::Error>) -> Self {
        let mut entries = answer.unwrap_or_default().to_vec();
        entries.sort();
        let failure = answer.err().map(failure::copy);
        Self { folder: folder.clone(), entries, failure }
    }

    pub fn works(&self) -> bool {
        self.failure.is_none()
    }

    pub fn is_skipped(&self) -> bool {
        self.failure.as_ref().is_some_and(failure::is_skipped)
    }

    pub fn address(&self, name: Name) -> Address {
        self.folder.join(&name.to_string())
    }

    pub fn names(&self) -> impl Iterator<Item = Name> {
        self.entries.iter().map(|entry| entry.name)
    }

    pub fn entry(&self, name: Name) -> Option<Entry> {
        self.entries.iter().find(|entry| entry.name == name).copied()
    }

    pub fn has(&self, name: Name) -> bool {
        self.entry(name).is_some()
    }

    /// The keys that have been written since `earlier`, if that could look.
    pub fn news(&self, earlier: &Self) -> impl Iterator<Item = Name> {
        let is_new = |entry: &&Entry| earlier.works() && !earlier.entries.contains(entry);
        self.entries.iter().filter(is_new).map(|entry| entry.name)
    }

    /// The indices of the shards of `version` that lie here.
    pub fn shards(&self, version: Version) -> impl Iterator<Item = usize> {
        self.names().filter(move |name| name.version == version).filter_map(Name::index)
    }

    pub fn problem(&self) -> Option<Ignored> {
        let reason = Reason::Unreadable(self.failure.as_ref()?.to_string());
        Some(Ignored { path: self.folder.name(), reason })
    }
}

/// One listing for each location, in their order.
pub(super) struct Catalog {
    pub listings: Vec<Listing>,
}

impl Catalog {
    pub fn new(folders: &[Address], answers: &[io::Result<Vec<Entry>>]) -> Self {
        let answers = folders.iter().zip(answers);
        Self { listings: answers.map(|(at, answer)| Listing::new(at, answer.as_deref())).collect() }
    }

    pub fn names(&self) -> impl Iterator<Item = Name> {
        self.listings.iter().flat_map(Listing::names)
    }

    /// The keys in sight that `is_wanted`.
    pub fn addresses(&self, is_wanted: impl Fn(&Name) -> bool) -> Vec<Address> {
        let is_wanted = &is_wanted;
        let listings = self.listings.iter();
        listings.flat_map(|at| at.names().filter(is_wanted).map(|name| at.address(name))).collect()
    }

    /// Whether it holds for most of the locations. Any two such majorities meet.
    pub fn most(&self, holds: impl Fn(&Listing) -> bool) -> bool {
        2 * self.listings.iter().filter(|listing| holds(listing)).count() > self.listings.len()
    }

    /// Whether this catalog has a key that has been written since `earlier`.
    pub fn has_news(&self, earlier: &Self) -> bool {
        let mut pairs = self.listings.iter().zip(&earlier.listings);
        pairs.any(|(now, then)| now.news(then).next().is_some())
    }

    /// The latest version in sight, committed or not.
    pub fn latest(&self) -> Option<Version> {
        self.names().map(|name| name.version).max()
    }

    /// The shards of `version` that are in sight.
    pub fn shards(&self, version: Version) -> BTreeSet<usize> {
        self.listings.iter().flat_map(|listing| listing.shards(version)).collect()
    }

    /// How many shards of `version` have its marker beside them.
    fn marked(&self, version: Version) -> usize {
        let listings = self.listings.iter().filter(|listing| listing.has(version.marker()));
        listings.flat_map(|listing| listing.shards(version)).collect::<BTreeSet<usize>>().len()
    }

    /// Whether more than m shards are marked, so that no loss which the code survives can hide
    /// the version. An encode succeeds if and only if it gets this far.
    pub fn is_committed(&self, version: Version) -> bool {
        self.marked(version) > version.parity_shards
    }

    /// Whether k shards are in sight without a marker, which proves that at most m have one.
    fn is_abandoned(&self, version: Version) -> bool {
        self.shards(version).len() - self.marked(version) >= version.data_shards
    }

    /// The earlier versions with other content that may have been acknowledged and can be read,
    /// if nobody meant `version` to replace any.
    pub fn displaced_by(&self, version: Version) -> BTreeSet<Version> {
        let mut versions = self.marked_versions();
        versions.retain(|&other| {
            !version.is_forced()
                && other < version
                && other.id != version.id
                && !self.is_abandoned(other)
                && self.shards(other).len() >= other.data_shards
        });
        versions
    }

    /// The latest version that a tombstone cancels.
    pub fn deleted(&self) -> Option<Version> {
        self.names().filter(|name| name.kind == Kind::Tombstone).map(|name| name.version).max()
    }

    /// The versions that have a marker in sight, and no tombstone.
    pub fn marked_versions(&self) -> BTreeSet<Version> {
        let deleted = self.deleted();
        let is_live = |name: &Name| name.kind == Kind::Marker && Some(name.version) > deleted;
        self.names().filter(is_live).map(|name| name.version).collect()
    }

    /// The latest version that may have been committed. If that one cannot be read, no earlier
    /// one stands in for it: stale bytes are wrong bytes.
    pub fn current(&self) -> Option<Version> {
        let versions = self.marked_versions();
        // With nothing else to read, a version that has lost most of its markers will do.
        versions.iter().rfind(|&&version| !self.is_abandoned(version)).or(versions.last()).copied()
    }

    /// Whether k shards of the current version are in sight, and no other answer could change it.
    ///
    /// A later version would have keys in most of the locations, and so in one that holds this one.
    pub fn is_settled(&self) -> bool {
        self.current().is_some_and(|version| {
            self.latest() == Some(version)
                && self.is_committed(version)
                && self.shards(version).len() >= version.data_shards
                && self.most(|listing| listing.has(version.marker()))
        })
    }

    /// Whether the locations are given as they were to the encode, for all that can be seen.
    pub fn is_in_order(&self, version: Version) -> bool {
        let count = self.listings.len();
        let mut listings = self.listings.iter().enumerate();
        listings.all(|(place, listing)| listing.shards(version).all(|index| index % count == place))
    }

    /// The locations that failed.
    pub fn problems(&self) -> impl Iterator<Item = Ignored> {
        self.listings.iter().filter_map(Listing::problem)
    }

    /// An error that names the locations that failed, and why.
    pub fn outage(&self, action: &'static str, problem: &str) -> Error {
        let mut failures = self.listings.iter().filter_map(|listing| listing.failure.as_ref());
        let advice = match failures.any(failure::is_lasting) {
            true => "these locations refuse or fail",
            false => "try again when these locations work",
        };
        let causes = by_cause(self.listings.iter().filter_map(|listing| {
            Some((listing.folder.name(), listing.failure.as_ref()?.to_string()))
        }));
        let text = format!("{problem}; {advice}:\n  {}", causes.join("\n  "));
        let failed = self.listings.iter().find(|listing| !listing.works());
        let path = failed.unwrap_or(&self.listings[0]).folder.name();
        Error::Io { action, path, source: io::Error::other(text) }
    }

    /// Fails unless most of the locations answered, without which no absence is certain.
    pub fn require_most(&self, action: &'static str) -> Result<(), Error> {
        if self.most(Listing::works) {
            return Ok(());
        }
        Err(self.outage(action, "too few locations can be listed to tell what is stored"))
    }

    /// The error for when there is no current version.
    pub fn absence(&self) -> Error {
        let cause = match self.deleted() {
            Some(_) => "left by a delete that did not finish",
            None => "a shard of an encode that was never committed",
        };
        let remains = (self.addresses(|_| true).into_iter())
            .map(|at| Ignored { path: at.name(), reason: Reason::Unsupported(cause.into()) });
        let ignored = self.problems().chain(remains).collect();
        self.require_most("read").err().unwrap_or(Error::NoShards(ignored))
    }
}
