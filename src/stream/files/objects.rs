//! The objects that share some folders, each to be verified or repaired on its own.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Listing;
use crate::stream::io::folder_of;
use crate::stream::{Ignored, ObjectId, Options, RepairReport, Result, VerifyReport};

/// What is done to the one object among some files.
pub(crate) trait Operations: Send + Sync {
    fn verify(&self, listing: Listing, options: &Options) -> Result<VerifyReport>;
    fn repair(&self, listing: Listing, options: &Options) -> Result<RepairReport>;
}

/// The shards of one object, and the files that lie in their way.
#[derive(Default)]
pub(crate) struct Group {
    pub name: OsString,
    pub id: Option<ObjectId>,
    pub files: Vec<PathBuf>,
    /// The files of another group with the same id.
    pub twin: Vec<PathBuf>,
}

/// All the objects at some paths.
///
/// ```no_run
/// use mscr::stream::{self, Options};
///
/// let options = Options::new();
/// for object in stream::objects(&["/mnt/a/shards", "/mnt/b/shards"], &options)?.found {
///     let name = object.name().to_owned();
///     if let Err(error) = object.repair(&options) {
///         eprintln!("{name:?}: {error}");
///     }
/// }
/// # Ok::<(), stream::Error>(())
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct Objects {
    /// At least one, in order of name. One that has too few shards is among them, unless those are
    /// only left over under the name of a whole one. Equal content that was encoded under several
    /// names counts once for each.
    pub found: Vec<StoredObject>,
    /// The files that belong with none of them. With just one object, its reports name these.
    pub ignored: Vec<Ignored>,
}

/// One of several [`Objects`].
pub struct StoredObject {
    name: OsString,
    id: Option<ObjectId>,
    listing: Listing,
    operations: Arc<dyn Operations>,
}

impl Objects {
    pub(crate) fn new(
        listing: &Listing,
        mut groups: Vec<Group>,
        operations: Arc<dyn Operations>,
    ) -> Self {
        groups.sort_by(|one, other| one.name.cmp(&other.name));
        let homes = homes(&listing.folders, &groups);
        let object = |(Group { name, id, files, twin }, folders): (Group, Vec<PathBuf>)| {
            let mut listing = listing.part(files, folders);
            listing.twin = twin;
            StoredObject { name, id, listing, operations: operations.clone() }
        };
        let mut found: Vec<StoredObject> = groups.into_iter().zip(homes).map(object).collect();
        let mut ignored = listing.ignored.clone();
        if let [only] = &mut found[..] {
            only.listing.ignored = std::mem::take(&mut ignored);
        }
        Self { found, ignored }
    }
}

/// For each group, the folders that may take its missing shards: those that objects link to its
/// own, and those with no shards. Any other belongs to an unrelated set of disks.
fn homes(folders: &[PathBuf], groups: &[Group]) -> Vec<Vec<PathBuf>> {
    let places: HashMap<&Path, usize> = folders.iter().map(PathBuf::as_path).zip(0..).collect();
    let places_of = |group: &Group| -> Vec<usize> {
        group.files.iter().filter_map(|path| places.get(folder_of(path)).copied()).collect()
    };
    // Linked folders have the same label.
    let mut labels: Vec<Option<usize>> = vec![None; folders.len()];
    for (label, own) in groups.iter().map(places_of).enumerate() {
        let mut linked: Vec<usize> = own.iter().filter_map(|&place| labels[place]).collect();
        linked.dedup();
        let is_linked = |old: &&mut Option<usize>| old.is_some_and(|old| linked.contains(&old));
        labels.iter_mut().filter(is_linked).for_each(|old| *old = Some(label));
        own.into_iter().for_each(|place| labels[place] = Some(label));
    }
    let home = |group: &Group| {
        let own = places_of(group).first().and_then(|&place| labels[place]);
        let usable = folders.iter().zip(&labels);
        let usable = usable.filter(|(_, label)| own.is_none() || label.is_none() || **label == own);
        usable.map(|(folder, _)| folder.clone()).collect()
    };
    groups.iter().map(home).collect()
}

impl StoredObject {
    /// The name that most of its shards go by, or else the start of its id.
    #[must_use]
    pub fn name(&self) -> &OsStr {
        &self.name
    }

    /// Its identity, unless its shards are raw or none has a usable header.
    #[must_use]
    pub fn id(&self) -> Option<ObjectId> {
        self.id
    }

    /// As [`verify`](crate::stream::verify) does for a lone object.
    ///
    /// # Errors
    ///
    /// If none of its shards can be used.
    pub fn verify(self, options: &Options) -> Result<VerifyReport> {
        self.operations.verify(self.listing, options)
    }

    /// As [`repair`](crate::stream::repair) does for a lone object.
    ///
    /// # Errors
    ///
    /// If too much is lost, or writing fails.
    pub fn repair(self, options: &Options) -> Result<RepairReport> {
        self.operations.repair(self.listing, options)
    }
}

impl fmt::Debug for StoredObject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoredObject")
            .field("name", &self.name)
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}
