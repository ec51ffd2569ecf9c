//! Opening the current version of an object, and again if an encode gets in the way.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::catalog::{Catalog, Entry, Listing};
use super::download::Download;
use super::failure;
use super::location::Folders;
use super::lookup::{self, Wait};
use super::names::{Name, Version};
use super::session::Session;
use crate::Kernel;
use crate::shard::Header;
use crate::stream::error::Context;
use crate::stream::io::{Source, source};
use crate::stream::shards::inventory::{Identity, identify};
use crate::stream::shards::{ShardCopy, ShardSet};
use crate::stream::{Damage, Error, Findings, Ignored, Reason, Result, ShardInfo, pipeline};

/// How often an operation starts again because an encode has overtaken it.
const RESTARTS: usize = 3;
/// A header takes 8 bytes for each shard, and all but rare ones less than this besides.
const HEADER_BASE: u64 = 256;
/// A header is padded to this length, which only an operation that checks all shards needs.
const PADDED_HEADER: u64 = 4096;
/// A shard of up to this length is fetched whole along with its header.
const SMALL_SHARD: u64 = 16 << 10;

/// A shard's key, and the way to its bytes.
struct Listed {
    index: usize,
    source: Arc<Download>,
    /// It was not asked for, because k others came whole. Its checksums will show if it is foreign.
    is_spare: bool,
}

impl Listed {
    /// The header, if what has been fetched starts with one.
    fn header(&self) -> Option<Header> {
        let head = self.source.head();
        Header::parse(head.get(..Header::len_from_start(head)?)?).ok()
    }

    fn is_named_by(&self, version: Version, header: &Header) -> bool {
        version.describes(&header.object) && header.index == self.index
    }

    fn identify(&self) -> std::result::Result<Identity, Reason> {
        match self.header() {
            Some(header) => Ok(Identity { header, damage: None }),
            None => identify(&self.source),
        }
    }
}

/// Fetches k shards whole if they are small. Returns whether that made the others spare.
fn fetch_small(session: &Session, shards: &mut [Listed], version: Version) -> bool {
    // With one alone, no other would show how long to wait for it.
    let Some((first, spare)) = shards.split_at_mut_checked(version.data_shards.max(2)) else {
        return false;
    };
    if first.iter().any(|shard| shard.source.len() > SMALL_SHARD) {
        return false;
    }
    let fetches = first.iter().map(|shard| shard.source.fetch_head(SMALL_SHARD));
    let outcomes = session.wait_enough(fetches, |so_far| so_far.iter().any(io::Result::is_ok));
    let is_sound = |shard: &Listed| shard.header().is_some_and(|h| shard.is_named_by(version, &h));
    let is_enough = outcomes.iter().all(io::Result::is_ok) && first.iter().all(is_sound);
    spare.iter_mut().for_each(|shard| shard.is_spare = is_enough);
    is_enough
}

fn fetch_headers(session: &Session, shards: &[Listed], version: Version, wait: Wait) {
    let header_len = HEADER_BASE + 8 * version.total_shards() as u64;
    let len = if wait == Wait::All { header_len.max(PADDED_HEADER) } else { header_len };
    let fetch = async |Listed { source, .. }: &Listed| match source.head() {
        [] => source.fetch_head(if source.len() <= SMALL_SHARD { SMALL_SHARD } else { len }).await,
        _ => Ok(()),
    };
    let heads = session.wait_enough(shards.iter().map(fetch), |heads| {
        wait == Wait::Enough && heads.iter().flatten().count() >= version.data_shards
    });
    for (shard, head) in shards.iter().zip(heads) {
        // To ask again for the header would only repeat these.
        if let Some(error) = head.err().filter(|e| failure::is_skipped(e) || failure::is_lasting(e))
        {
            shard.source.give_up(error);
        }
    }
}

/// The current version, as one catalog shows it.
pub(super) struct Current {
    pub catalog: Arc<Catalog>,
    pub version: Version,
    shards: Vec<Listed>,
}

impl Current {
    /// Fetches the headers.
    pub fn new(session: &Session, catalog: Arc<Catalog>, version: Version, wait: Wait) -> Self {
        let mut shards = Vec::new();
        for listing in &catalog.listings {
            for &Entry { name, len, .. } in &listing.entries {
                if let Some(index) = name.index().filter(|_| name.version == version) {
                    let source = Download::new(session, listing.address(name), len);
                    shards.push(Listed { index, source, is_spare: false });
                }
            }
        }
        shards.sort_by_key(|shard| shard.index);
        if wait == Wait::All || !fetch_small(session, &mut shards, version) {
            fetch_headers(session, &shards, version, wait);
        }
        Self { catalog, version, shards }
    }

    /// The shards. A key counts only if its content is what its name says.
    pub fn open(&self) -> Result<ShardSet> {
        // Otherwise a kernel that cannot run would make every header look invalid.
        Kernel::detect()?;
        let (spare, asked): (Vec<&Listed>, Vec<&Listed>) =
            self.shards.iter().partition(|shard| shard.is_spare);
        let mut headers: Vec<_> = asked.iter().map(|_| Err(Reason::NotAShard)).collect();
        let width = source::width(asked.iter().map(|shard| &shard.source as &dyn Source));
        pipeline::each(width, asked.iter().zip(&mut headers).collect(), |(shard, header)| {
            *header = shard.identify();
            Ok(())
        })?;

        let (mut set, mut ignored) = (None, Vec::from_iter(self.catalog.problems()));
        for (shard @ Listed { source, .. }, header) in asked.into_iter().zip(headers) {
            match header {
                Ok(Identity { header, damage }) if shard.is_named_by(self.version, &header) => {
                    let Header { object, index } = header;
                    let copy = ShardCopy::new(&object, index, Box::new(source.clone()));
                    // A request that failed at first says nothing against the shard.
                    if let Some(damage) = damage.filter(|_| source.outage().is_none()) {
                        copy.note(damage);
                    }
                    set.get_or_insert_with(|| ShardSet::new(object)).add(copy);
                }
                other => {
                    let reason = other.err().unwrap_or(Reason::NotAShard);
                    ignored.push(Ignored { path: source.name().into(), reason });
                }
            }
        }
        let Some(mut set) = set else { return Err(Error::NoShards(ignored)) };
        for Listed { index, source, .. } in spare {
            set.add(ShardCopy::new(&set.object, *index, Box::new(source.clone())));
        }
        set.ignored = ignored;
        set.claim(|path: &Path| Name::parse(path.file_name()?.to_str()?)?.index());
        Ok(set)
    }

    /// The shards that are local files.
    pub fn files(&self) -> Vec<&Path> {
        self.shards.iter().filter_map(|shard| shard.source.file()).collect()
    }

    /// The shard called `name`, if its last failure was one of its server.
    pub fn out_of_reach(&self, name: &Path) -> Option<&Arc<Download>> {
        let mut sources = self.shards.iter().map(|shard| &shard.source);
        sources.find(|source| source.name() == name && source.outage().is_some())
    }

    fn has_skipped(&self) -> bool {
        let mut outages = self.shards.iter().filter_map(|shard| shard.source.outage());
        self.catalog.listings.iter().any(Listing::is_skipped)
            || outages.any(|error| failure::is_skipped(&error))
    }

    /// The location that is down, if it is where the missing shard `index` should lie.
    fn likely_place(&self, index: usize, missing: usize) -> Option<&Listing> {
        let listings = &self.catalog.listings;
        if self.catalog.is_in_order(self.version) {
            return Some(&listings[index % listings.len()]).filter(|listing| !listing.works());
        }
        let mut down = listings.iter().filter(|listing| !listing.works());
        let share = self.version.total_shards().div_ceil(listings.len());
        (missing <= down.clone().count() * share).then(|| down.next()).flatten()
    }

    /// Takes the shards that could not be fetched out of the missing and the damaged.
    pub fn tell_apart(&self, findings: &mut Findings) {
        let Findings { shards, missing, unreachable, .. } = findings;
        let mut note = |index: usize, path: &Path, cause: &io::Error| {
            let damage = vec![Damage::Unreadable(cause.to_string())];
            unreachable.push(ShardInfo { index, path: path.into(), damage });
        };
        shards.retain_mut(|ShardInfo { index, path, damage }| {
            let is_unreadable = |damage: &Damage| matches!(damage, Damage::Unreadable(_));
            let outage = self.out_of_reach(path).and_then(|source| source.outage());
            let Some(cause) = outage.filter(|_| damage.iter().any(is_unreadable)) else {
                return true;
            };
            note(*index, path, &cause);
            damage.retain(|damage| !is_unreadable(damage));
            !damage.is_empty()
        });
        let count = missing.len();
        missing.retain(|&index| match self.likely_place(index, count) {
            Some(Listing { folder, failure: Some(cause), .. }) => {
                note(index, &folder.name(), cause);
                false
            }
            _ => true,
        });
        unreachable.sort_by_key(|shard| shard.index);
    }

    /// Keeps an outage from passing for a loss.
    pub fn explain(&self, mut error: Error) -> Error {
        match &mut error {
            Error::Unrecoverable { findings, .. } => self.tell_apart(findings),
            Error::Incomplete { causes, .. } => {
                *causes = causes.drain(..).map(|cause| self.explain(cause)).collect();
            }
            Error::NoShards(_) => {
                let first = self.shards.iter().find_map(|s| Some((s, s.source.outage()?)));
                if let Some((shard, cause)) = first {
                    let text = format!("no shard of the object is within reach: {cause}");
                    let (path, source) = (shard.source.name().into(), io::Error::other(text));
                    return Error::Io { action: "read", path, source };
                }
            }
            _ => {}
        }
        error
    }
}

/// Runs `work` on the current version, and again if an encode got in its way.
///
/// An encode removes the version before it, and listings are not taken at one instant. Both look
/// like lost shards, as do locations that were not waited for. So such a failure, or an outcome
/// that `is_suspect`, takes a second look.
pub(super) fn with_current<T>(
    session: &Session,
    folders: &Folders,
    wait: Wait,
    is_suspect: impl Fn(&T) -> bool,
    work: impl FnMut(&Arc<Current>, ShardSet) -> Result<T>,
) -> Result<T> {
    with_catalog(session, folders, lookup::catalog(session, folders, wait), wait, is_suspect, work)
}

/// [`with_current`], after the first look.
pub(super) fn with_catalog<T>(
    session: &Session,
    folders: &Folders,
    catalog: Catalog,
    mut wait: Wait,
    is_suspect: impl Fn(&T) -> bool,
    mut work: impl FnMut(&Arc<Current>, ShardSet) -> Result<T>,
) -> Result<T> {
    let mut catalog = Arc::new(catalog);
    for _ in 0..=RESTARTS {
        let Some(version) = catalog.current() else {
            if !catalog.listings.iter().any(Listing::is_skipped) {
                return Err(catalog.absence());
            }
            catalog = Arc::new(lookup::catalog_again(session, folders, &catalog));
            continue;
        };
        let current = Arc::new(Current::new(session, catalog.clone(), version, wait));
        let outcome = current.open().and_then(|set| work(&current, set));
        let has_losses = match &outcome {
            Ok(outcome) => is_suspect(outcome),
            Err(error) => matches!(error, Error::NoShards(_) | Error::Unrecoverable { .. }),
        };
        // The keys that a repair has written itself are no news.
        let has_written = outcome.as_ref().err().and_then(Error::repaired).is_some();
        let has_changed = |latest: &Catalog| {
            latest.current() > Some(version)
                || !has_written && (latest.has_news(&catalog) || current.has_skipped())
        };
        match has_losses.then(|| lookup::catalog_again(session, folders, &catalog)) {
            Some(latest) if has_changed(&latest) => {
                (catalog, wait) = (Arc::new(latest), Wait::All);
            }
            _ => return outcome.map_err(|error| current.explain(error)),
        }
    }
    replaced(folders)
}

pub(super) fn replaced<T>(folders: &Folders) -> Result<T> {
    let cause = "a new version took its place meanwhile; try again";
    Err(io::Error::other(cause)).on("read", &folders.name())
}
