//! What the locations hold of one object, and which version of it is current.

use std::collections::BTreeSet;
use std::io;

use object_store::ListResult;

use super::location::Address;
use super::names::{Name, Version};
use super::session::Session;
use crate::stream::{Ignored, Reason};

/// A key of ours, as it was listed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    pub name: Name,
    pub len: u64,
}

/// The object's part of one location.
pub(super) struct Shelf {
    pub folder: Address,
    pub entries: Vec<Entry>,
    /// Why the location is of no use, if so.
    pub failure: Option<String>,
}

impl Shelf {
    fn new(folder: &Address, listing: io::Result<ListResult>) -> Self {
        let objects = listing.iter().flat_map(|listing| &listing.objects);
        let mut entries: Vec<Entry> = objects
            .filter_map(|meta| {
                Some(Entry { name: Name::parse(meta.location.filename()?)?, len: meta.size })
            })
            .collect();
        entries.sort();
        Self { folder: folder.clone(), entries, failure: listing.err().map(|e| e.to_string()) }
    }

    pub fn address(&self, name: Name) -> Address {
        self.folder.join(&name.to_string())
    }

    pub fn has(&self, name: Name) -> bool {
        self.entries.iter().any(|entry| entry.name == name)
    }

    /// The indices of the shards of `version` that lie here.
    pub fn shards(&self, version: Version) -> impl Iterator<Item = usize> {
        let names = self.entries.iter().map(|entry| entry.name);
        names.filter(move |name| name.version == version).filter_map(|name| name.index)
    }

    /// The keys of all versions before `version`.
    pub fn outdated(&self, version: Version) -> impl Iterator<Item = Address> {
        let names = self.entries.iter().map(|entry| entry.name);
        names.filter(move |name| name.version < version).map(|name| self.address(name))
    }

    pub fn problem(&self) -> Option<Ignored> {
        Some(Ignored {
            path: self.folder.name(),
            reason: Reason::Unreadable(self.failure.clone()?),
        })
    }
}

/// One shelf for each location, in their order.
pub(super) struct Catalog {
    pub shelves: Vec<Shelf>,
}

impl Catalog {
    pub fn list(session: &Session, folders: &[Address]) -> Self {
        let list =
            async |at: &Address| session.ask(at.backend.list_with_delimiter(Some(&at.key))).await;
        let listings = session.wait_all(folders.iter().map(list));
        Self { shelves: folders.iter().zip(listings).map(|(at, l)| Shelf::new(at, l)).collect() }
    }

    /// Whether this listing has a key that `earlier` lacks, where both could look.
    pub fn has_news(&self, earlier: &Self) -> bool {
        self.shelves.iter().zip(&earlier.shelves).any(|(now, then)| {
            then.failure.is_none() && now.entries.iter().any(|entry| !then.has(entry.name))
        })
    }

    fn names(&self) -> impl Iterator<Item = Name> {
        self.shelves.iter().flat_map(|shelf| &shelf.entries).map(|entry| entry.name)
    }

    /// Above every generation in sight, committed or not.
    pub fn next_generation(&self) -> Option<u64> {
        self.names().map(|name| name.version.generation).max().unwrap_or(0).checked_add(1)
    }

    /// The shards of `version` that have its marker beside them.
    fn marked(&self, version: Version) -> BTreeSet<usize> {
        let shelves = self.shelves.iter().filter(|shelf| shelf.has(version.marker()));
        shelves.flat_map(|shelf| shelf.shards(version)).collect()
    }

    /// Whether more than m shards are marked, so that no loss which the code survives can hide
    /// the version. An encode succeeds if and only if it gets this far.
    pub fn is_committed(&self, version: Version) -> bool {
        self.marked(version).len() > version.parity_shards
    }

    /// Whether k shards are in sight without a marker, which proves that at most m have one.
    fn is_abandoned(&self, version: Version) -> bool {
        let all: BTreeSet<usize> = self.shelves.iter().flat_map(|s| s.shards(version)).collect();
        all.len() - self.marked(version).len() >= version.data_shards
    }

    /// The latest version that may have been committed. If that one cannot be read, no earlier
    /// one stands in for it: stale bytes are wrong bytes.
    pub fn current(&self) -> Option<Version> {
        let markers = self.names().filter(|name| name.index.is_none());
        let versions: BTreeSet<Version> = markers.map(|name| name.version).collect();
        // With nothing else to read, a version that has lost most of its markers will do.
        versions.iter().rfind(|&&version| !self.is_abandoned(version)).or(versions.last()).copied()
    }

    /// The locations that failed.
    pub fn problems(&self) -> impl Iterator<Item = Ignored> {
        self.shelves.iter().filter_map(Shelf::problem)
    }

    /// The shards in sight, for when none of them has a marker.
    pub fn uncommitted(&self) -> impl Iterator<Item = Ignored> {
        let cause = "a shard of an encode that was never committed";
        self.shelves.iter().flat_map(move |shelf| {
            shelf.entries.iter().map(move |entry| Ignored {
                path: shelf.address(entry.name).name(),
                reason: Reason::Unsupported(cause.into()),
            })
        })
    }
}
