//! Deleting an object, and the versions that a later one has replaced.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};

use object_store::ObjectStoreExt;

use super::catalog::{Catalog, Listing};
use super::lapse::Request;
use super::location::{Address, Folders};
use super::lookup::{self, Wait};
use super::names::{Kind, Name, Version};
use super::session::Session;
use super::upload::Uploader;
use crate::stream::causes::by_cause;
use crate::stream::error::Context;
use crate::stream::{Ignored, Reason, Result};

/// How often a delete goes after keys that others keep writing.
const ROUNDS: usize = 4;

/// Deletes keys, and returns those that stay.
pub(super) fn discard(session: &Session, addresses: &[Address]) -> Vec<Ignored> {
    let delete =
        async |at: &Address| session.ask(Request::Write, at, at.backend.delete(&at.key)).await;
    let outcomes = addresses.iter().zip(session.wait_all(addresses.iter().map(delete)));
    let leftover = |(at, outcome): (&Address, io::Result<()>)| {
        let error = outcome.err().filter(|error| error.kind() != ErrorKind::NotFound)?;
        let reason = Reason::Outdated(format!("could not be deleted: {error}"));
        Some(Ignored { path: at.name(), reason })
    };
    outcomes.filter_map(leftover).collect()
}

/// Deletes all that came before `version`, in the locations that work. Without `force` it spares
/// other content that nobody meant to replace. Returns what stays.
pub(super) fn discard_before(
    session: &Session,
    catalog: &Catalog,
    version: Version,
    force: bool,
) -> Vec<Ignored> {
    let spared = if force { BTreeSet::new() } else { catalog.displaced_by(version) };
    let is_due = |name: &Name| name.version < version && !spared.contains(&name.version);
    let working = catalog.listings.iter().filter(|listing| listing.works());
    let outdated = working.flat_map(|at| at.names().filter(is_due).map(|name| at.address(name)));
    let kept = |at: Address| Ignored {
        path: at.name(),
        reason: Reason::Outdated(
            "other content that was stored at the same time; only a forced repair deletes it"
                .into(),
        ),
    };
    let mut left = discard(session, &Vec::from_iter(outdated));
    left.extend(catalog.addresses(|name| spared.contains(&name.version)).into_iter().map(kept));
    left
}

/// It ends only when a listing shows nothing left. A repair lists after it has marked, so one of
/// the two always sees what the other has done.
pub(super) fn delete(session: &Session, folders: &Folders) -> Result<()> {
    let mut catalog = lookup::catalog(session, folders, Wait::All);
    catalog.require_most("delete")?;
    let Some(latest) = catalog.latest() else { return Err(catalog.absence()) };
    let is_due = |name: &Name| name.version <= latest && name.kind != Kind::Tombstone;
    let mut left = Vec::new();
    for _ in 0..ROUNDS {
        left = remove(session, &catalog, latest)?;
        if !left.is_empty() {
            break;
        }
        catalog = lookup::catalog_again(session, folders, &catalog);
        let again = catalog.addresses(is_due).into_iter().map(|at| Ignored {
            path: at.name(),
            reason: Reason::Outdated("written during the delete".into()),
        });
        left = catalog.problems().chain(again).collect();
        if left.is_empty() {
            left = discard(session, &catalog.addresses(|name| name.version <= latest));
            break;
        }
    }
    if left.is_empty() {
        return Ok(());
    }
    let causes = by_cause(left.into_iter().map(|key| (key.path, key.reason.to_string())));
    let text = format!(
        "the object is gone for readers, but keys of it may remain; \
         delete it again when this is mended:\n  {}",
        causes.join("\n  ")
    );
    Err(io::Error::other(text)).on("finish deleting", &folders.name())
}

/// Removes the markers and shards up to `latest`, and returns what may stay. Markers go first, and
/// the oldest first, so that no earlier version comes to light wherever this is cut off.
fn remove(session: &Session, catalog: &Catalog, latest: Version) -> Result<Vec<Ignored>> {
    let remove = |is_due: &dyn Fn(&Name) -> bool| {
        discard(session, &catalog.addresses(|name| name.version <= latest && is_due(name)))
    };
    let versions: BTreeSet<Version> = catalog.names().map(|name| name.version).collect();
    let is_unmarked = catalog.listings.iter().all(Listing::works)
        && versions.iter().all(|version| remove(&|name| *name == version.marker()).is_empty());
    let mut left: Vec<Ignored> = catalog.problems().collect();
    if !is_unmarked {
        bury(session, catalog, latest)?;
        left.extend(remove(&|name| name.kind == Kind::Marker));
    }
    left.extend(remove(&|name| name.index().is_some()));
    Ok(left)
}

/// Writes tombstones. Without them a marker that stays behind would revive its version.
fn bury(session: &Session, catalog: &Catalog, latest: Version) -> Result<()> {
    let working = catalog.listings.iter().filter(|listing| listing.works());
    let tombstones: Vec<Address> = working.map(|at| at.address(latest.tombstone())).collect();
    let uploader = Uploader::new(session, 0, None);
    let outcomes = session.wait_all(tombstones.iter().map(|at| uploader.mark(at.clone())));
    let written = outcomes.iter().flatten().count();
    match tombstones.iter().zip(outcomes).find(|(_, outcome)| outcome.is_err()) {
        Some((at, Err(error))) if 2 * written <= catalog.listings.len() => {
            let text = format!("its markers can be neither removed nor cancelled: {error}");
            Err(io::Error::other(text)).on("delete", &at.name())
        }
        _ => Ok(()),
    }
}
