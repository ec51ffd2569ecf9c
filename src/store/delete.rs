//! Deleting an object, and the versions that a later one has replaced.

use std::io::{self, ErrorKind};

use object_store::ObjectStoreExt;

use super::catalog::{Catalog, Listing};
use super::location::{Address, Folders};
use super::lookup::{self, Wait};
use super::names::{Kind, Name, Version};
use super::session::Session;
use super::upload::Uploader;
use crate::stream::error::Context;
use crate::stream::{Ignored, Reason, Result};

/// Deletes keys, and returns those that stay.
pub(super) fn discard(session: &Session, addresses: &[Address]) -> Vec<Ignored> {
    let delete = async |at: &Address| session.ask(at.backend.delete(&at.key)).await;
    let outcomes = addresses.iter().zip(session.wait_all(addresses.iter().map(delete)));
    let leftover = |(at, outcome): (&Address, io::Result<()>)| {
        let error = outcome.err().filter(|error| error.kind() != ErrorKind::NotFound)?;
        let reason = Reason::Outdated(format!("could not be deleted: {error}"));
        Some(Ignored { path: at.name(), reason })
    };
    outcomes.filter_map(leftover).collect()
}

/// Deletes all that came before `version`, in the locations that work. Returns what stays.
pub(super) fn discard_before(
    session: &Session,
    catalog: &Catalog,
    version: Version,
) -> Vec<Ignored> {
    let working = catalog.listings.iter().filter(|listing| listing.works());
    let outdated = working.flat_map(|listing| {
        listing.names().filter(|name| name.version < version).map(|name| listing.address(name))
    });
    discard(session, &Vec::from_iter(outdated))
}

/// Markers go before shards, and the current version's last, so that a reader gets that version
/// or none wherever this is cut off.
pub(super) fn delete(session: &Session, folders: &Folders) -> Result<()> {
    let catalog = lookup::catalog(session, folders, Wait::All);
    catalog.require_most("delete")?;
    let Some(latest) = catalog.latest() else { return Err(catalog.absence()) };
    let remove = |is_due: &dyn Fn(&Name) -> bool| discard(session, &catalog.addresses(is_due));

    let current = catalog.current();
    let is_marker = |name: &Name| name.kind == Kind::Marker;
    let is_unmarked = catalog.listings.iter().all(Listing::works)
        && remove(&|name| is_marker(name) && Some(name.version) != current).is_empty()
        && remove(&|name| is_marker(name) && Some(name.version) == current).is_empty();
    let mut left: Vec<Ignored> = catalog.problems().collect();
    let mut tombstones = catalog.addresses(|name| name.kind == Kind::Tombstone);
    if !is_unmarked {
        tombstones.extend(bury(session, &catalog, latest)?);
        left.extend(remove(&is_marker));
    }
    left.extend(remove(&|name| name.index().is_some()));
    if left.is_empty() {
        left = discard(session, &tombstones);
    }
    if left.is_empty() {
        return Ok(());
    }
    let mut text = "the object is gone for readers, but keys of it may remain; \
                    delete it again when this is mended:"
        .to_owned();
    text.extend(left.iter().map(|key| format!("\n  {key}")));
    Err(io::Error::other(text)).on("finish deleting", &folders.name())
}

/// Writes tombstones. Without them a marker that stays behind would revive its version, or outrank
/// the next object of this name, whose generation would start again at 1.
fn bury(session: &Session, catalog: &Catalog, latest: Version) -> Result<Vec<Address>> {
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
        _ => Ok(tombstones),
    }
}
