//! Asking the locations what they hold of one object.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};

use futures_util::future::try_join_all;
use object_store::{ListResult, ObjectStoreExt};

use super::catalog::{Catalog, Entry, Listing};
use super::failure;
use super::lapse::Request;
use super::location::{Address, Folders};
use super::names::{Name, Version};
use super::session::Session;

/// Which answers an operation waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wait {
    All,
    /// As many as it takes to be sure of the version, and to read it.
    Enough,
}

pub(super) fn catalog(session: &Session, folders: &Folders, wait: Wait) -> Catalog {
    let is_enough = |answers: &[io::Result<Vec<Entry>>]| {
        wait == Wait::Enough && {
            let so_far = Catalog::new(&folders.given, answers);
            so_far.is_settled() || (so_far.latest().is_none() && so_far.most(Listing::works))
        }
    };
    let answers = session.wait_enough(folders.given.iter().map(|at| list(session, at)), is_enough);
    complete(session, folders, Catalog::new(&folders.given, &answers))
}

/// A second look, at all locations but those that have just failed.
pub(super) fn catalog_again(session: &Session, folders: &Folders, earlier: &Catalog) -> Catalog {
    catalog_where(session, folders, earlier, Listing::is_skipped)
}

/// A second look, at the locations that worked and those that `deserves_retry`.
pub(super) fn catalog_where(
    session: &Session,
    folders: &Folders,
    earlier: &Catalog,
    deserves_retry: impl Fn(&Listing) -> bool,
) -> Catalog {
    let ask = async |(at, earlier): (&Address, &Listing)| match &earlier.failure {
        Some(error) if !deserves_retry(earlier) => Err(failure::copy(error)),
        _ => list(session, at).await,
    };
    let answers = session.wait_all(folders.given.iter().zip(&earlier.listings).map(ask));
    complete(session, folders, Catalog::new(&folders.given, &answers))
}

async fn list(session: &Session, at: &Address) -> io::Result<Vec<Entry>> {
    Ok(entries(at, &list_folder(session, at).await?))
}

pub(super) async fn list_folder(session: &Session, at: &Address) -> io::Result<ListResult> {
    session.ask(Request::List, at, at.backend.list_with_delimiter(Some(&at.key))).await
}

/// Our keys in the folder `at`. A provider that changes its name may show another object's.
pub(super) fn entries(at: &Address, listing: &ListResult) -> Vec<Entry> {
    let own =
        listing.objects.iter().filter(|meta| meta.location.parent().unwrap_or_default() == at.key);
    own.filter_map(Entry::parse).collect()
}

/// Looks further in the locations whose listings showed nothing.
pub(super) fn complete(session: &Session, folders: &Folders, mut catalog: Catalog) -> Catalog {
    folders.respelled.iter().for_each(|folders| try_spelling(session, folders, &mut catalog));
    probe_unlistable(session, &mut catalog);
    catalog
}

/// Moves the locations that hold nothing to `folders`, if the object is found there.
fn try_spelling(session: &Session, folders: &[Address], catalog: &mut Catalog) {
    let known = catalog.latest();
    let is_empty = |(listing, at): &(&mut Listing, &Address)| {
        listing.works() && listing.entries.is_empty() && listing.folder.key != at.key
    };
    let empty: Vec<_> = catalog.listings.iter_mut().zip(folders).filter(is_empty).collect();
    let answers = session.wait_all(empty.iter().map(|(_, at)| list(session, at)));
    // Each spelling may hold an object of its own, and the two must not be mixed.
    let is_ours = |entry: &Entry| known.is_none_or(|version| entry.name.version == version);
    if answers.iter().flatten().flatten().any(is_ours) {
        for ((listing, at), answer) in empty.into_iter().zip(answers) {
            *listing = Listing::new(at, answer.as_deref());
        }
    }
}

/// `object_store` fails a whole listing over one foreign name that it cannot hold. Such a location
/// is asked key by key for the versions that the others have shown.
fn probe_unlistable(session: &Session, catalog: &mut Catalog) {
    if !catalog.most(Listing::works) {
        return;
    }
    let versions: BTreeSet<Version> = catalog.names().map(|name| name.version).collect();
    let names_of = |version: Version| {
        let shards = (0..version.total_shards()).map(move |index| version.shard(index));
        shards.chain([version.marker(), version.tombstone()])
    };
    for listing in &mut catalog.listings {
        if listing.failure.as_ref().is_some_and(|error| error.kind() == ErrorKind::InvalidFilename)
        {
            let names = versions.iter().copied().flat_map(names_of);
            let found = session.wait(try_join_all(names.map(|name| probe(session, listing, name))));
            let answer = found.map(|found| Vec::from_iter(found.into_iter().flatten()));
            *listing = Listing::new(&listing.folder, answer.as_deref());
        }
    }
}

async fn probe(session: &Session, listing: &Listing, name: Name) -> io::Result<Option<Entry>> {
    let at = listing.address(name);
    match session.ask(Request::Read, &at, at.backend.head(&at.key)).await {
        Ok(meta) => Ok(Entry::parse(&meta)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}
