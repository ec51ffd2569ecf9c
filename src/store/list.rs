//! Which objects a store holds, from their keys alone.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use futures_util::TryStreamExt;
use object_store::ListResult;
use object_store::path::Path as Key;

use super::catalog::{Catalog, Entry, Listing};
use super::lapse::Request;
use super::location::{Address, Folders};
use super::session::Session;
use super::{failure, lookup};
use crate::stream::{Error, Ignored, ObjectId, Reason, Result};

/// The current version of an object, as its keys describe it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListedObject {
    /// Its name, as the other operations take it.
    pub name: String,
    /// Its identity.
    pub id: ObjectId,
    /// How many shards it takes to decode.
    pub data_shards: usize,
    /// How many more it was stored with.
    pub parity_shards: usize,
    /// How many different shards were listed. Only verifying looks into them.
    pub found_shards: usize,
    /// The bytes of all keys of this name, with those of other versions.
    pub stored_bytes: u64,
}

/// The outcome of listing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListReport {
    /// The objects, by name.
    pub objects: Vec<ListedObject>,
    /// The locations that failed, and the names that have keys but no current version.
    pub ignored: Vec<Ignored>,
}

/// Our keys in one location, by the name of their object below the listed folder.
type Tree = BTreeMap<Key, Vec<Entry>>;

async fn tree(session: &Session, at: &Address) -> io::Result<Tree> {
    let (mut keys, mut tree) = (at.backend.list(Some(&at.key)), Tree::new());
    while let Some(meta) = session.answer(Request::List, at, keys.try_next()).await? {
        if let (Some(entry), Some(folder)) = (Entry::parse(&meta), meta.location.parent())
            && let Some(name) = folder.prefix_match(&at.key)
        {
            tree.entry(name.collect()).or_default().push(entry);
        }
    }
    Ok(tree)
}

/// A catalog without entries, which tells what became of each location's request.
fn attendance<T>(folders: &[Address], answers: &[io::Result<T>]) -> Catalog {
    let listing = |(at, answer): (&Address, &io::Result<T>)| {
        Listing::new(at, answer.as_ref().map(|_| &[][..]))
    };
    Catalog { listings: folders.iter().zip(answers).map(listing).collect() }
}

/// The objects at and under `prefix`, which is what `folders` stand for.
pub(super) fn list(session: &Session, folders: &Folders, prefix: &Key) -> Result<ListReport> {
    let trees = |folders: &[Address]| {
        session.wait_all(folders.iter().map(|at| session.admit(tree(session, at))))
    };
    let given = trees(&folders.given);
    let attendance = attendance(&folders.given, &given);
    attendance.require_most("list")?;
    let mut all: Vec<Tree> = given.into_iter().map(io::Result::unwrap_or_default).collect();
    for folders in &folders.respelled {
        for (known, other) in all.iter_mut().zip(trees(folders)) {
            for (name, entries) in other.unwrap_or_default() {
                known.entry(name).or_insert(entries);
            }
        }
    }

    let mut report = ListReport { objects: Vec::new(), ignored: attendance.problems().collect() };
    for name in all.iter().flat_map(Tree::keys).collect::<BTreeSet<&Key>>() {
        let listing = |(at, tree): (&Address, &Tree)| {
            Listing::new(at, Ok(tree.get(name).map_or(&[], Vec::as_slice)))
        };
        let catalog = Catalog { listings: folders.given.iter().zip(&all).map(listing).collect() };
        let lengths = catalog.listings.iter().flat_map(|at| &at.entries).map(|entry| entry.len);
        let stored_bytes = lengths.fold(0, u64::saturating_add);
        let name: String = prefix.parts().chain(name.parts()).collect::<Key>().into();
        match catalog.current() {
            Some(version) => report.objects.push(ListedObject {
                name,
                id: version.id,
                data_shards: version.data_shards,
                parity_shards: version.parity_shards,
                found_shards: catalog.shards(version).len(),
                stored_bytes,
            }),
            None => report.ignored.push(Ignored {
                path: name.into(),
                reason: Reason::Outdated(format!(
                    "{stored_bytes} bytes of an encode or a delete that has not finished"
                )),
            }),
        }
    }
    Ok(report)
}

/// The one object at a URL that may end in its name, or above it.
pub(super) enum Only {
    /// It lies directly in the folders, which have been listed.
    Here(Catalog),
    Named(String),
}

/// The object directly in `folders`, or else the only one under them.
pub(super) fn only(session: &Session, folders: &Folders) -> Result<Only> {
    let children = |folders: &[Address]| {
        let ask = async |at: &Address| lookup::list_folder(session, at).await;
        // Every object has keys in most of the locations.
        session.wait_enough(folders.iter().map(ask), |answers| {
            2 * answers.iter().flatten().filter(|answer| !names(answer).is_empty()).count()
                > folders.len()
        })
    };
    let answers = children(&folders.given);
    let mut found: BTreeSet<String> = answers.iter().flatten().flat_map(names).collect();
    if found.is_empty() {
        attendance(&folders.given, &answers).require_most("read")?;
        let others = folders.respelled.iter().flat_map(|folders| children(folders));
        found = others.flatten().flat_map(|answer| names(&answer)).collect();
    }
    if found.len() > 1 && !found.contains("") {
        let some: Vec<&String> = found.iter().take(8).collect();
        return Err(Error::Invalid(format!(
            "found {} names, such as {some:?}; end each URL's path in the one that is meant",
            found.len()
        )));
    }
    let entries = |(at, answer): (&Address, &io::Result<ListResult>)| {
        answer.as_ref().map(|listing| lookup::entries(at, listing)).map_err(failure::copy)
    };
    let entries: Vec<_> = folders.given.iter().zip(&answers).map(entries).collect();
    let here = Catalog::new(&folders.given, &entries);
    Ok(match here.is_settled() {
        true => Only::Here(lookup::complete(session, folders, here)),
        false => Only::Named(found.pop_first().unwrap_or_default()),
    })
}

fn names(listing: &ListResult) -> Vec<String> {
    let own = listing.objects.iter().find_map(Entry::parse).map(|_| "");
    let children = listing.common_prefixes.iter().filter_map(Key::filename);
    own.into_iter().chain(children).map(str::to_owned).collect()
}
