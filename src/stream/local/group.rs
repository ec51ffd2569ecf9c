//! Sorts the files of folders into objects.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::Kernel;
use crate::shard::{Header, ObjectId};
use crate::stream::files::{Group, Listing, SHARD, names};
use crate::stream::files::{find, versions};
use crate::stream::io::folder_of;
use crate::stream::shards::identify;
use crate::stream::{Error, Ignored, Options, Reason, Result};

/// The files whose headers name one object.
#[derive(Default)]
struct Found {
    files: Vec<PathBuf>,
    indices: BTreeSet<usize>,
    data_shards: usize,
}

impl Found {
    fn is_decodable(&self) -> bool {
        self.indices.len() >= self.data_shards
    }
}

struct Catalog {
    by_id: BTreeMap<ObjectId, Found>,
    by_stem: BTreeMap<OsString, BTreeSet<ObjectId>>,
}

impl Catalog {
    /// Only the objects that `options` pick can own files.
    fn new(by_id: BTreeMap<ObjectId, Found>, options: &Options) -> Self {
        let mut by_stem: BTreeMap<OsString, BTreeSet<ObjectId>> = BTreeMap::new();
        for (&id, found) in by_id.iter().filter(|&(&id, _)| options.picks(id)) {
            for stem in found.files.iter().filter_map(|path| names::stem_of(path)) {
                by_stem.entry(stem.into()).or_default().insert(id);
            }
        }
        Self { by_id, by_stem }
    }

    /// The object in whose way a file lies: one of its name, in its folder or without its shard.
    fn owner(&self, path: &Path, is_eligible: impl Fn(&Found) -> bool) -> Option<ObjectId> {
        let namesakes = self.by_stem.get(names::stem_of(path)?)?.iter().copied();
        let mut namesakes = namesakes.filter(|id| is_eligible(&self.by_id[id]));
        let is_beside = |id: &ObjectId| {
            self.by_id[id].files.iter().any(|file| folder_of(file) == folder_of(path))
        };
        let index = names::parse(path, SHARD).map(|name| name.index);
        let lacks = |id: &ObjectId| index.is_some_and(|i| !self.by_id[id].indices.contains(&i));
        namesakes.clone().find(is_beside).or_else(|| namesakes.find(lacks))
    }
}

/// The objects among the files of `listing`. Files that belong with none are added to its ignored
/// ones.
pub(super) fn by_object(listing: &mut Listing, options: &Options) -> Result<Vec<Group>> {
    // Otherwise a kernel that cannot run would make every header look invalid.
    Kernel::detect()?;
    listing.narrow(options);
    let losers = versions::passed_over(&listing.files, options);
    let (mut by_id, mut others) = (BTreeMap::<ObjectId, Found>::new(), Vec::new());
    for path in listing.files.iter().filter(|&path| !losers.contains_key(path)) {
        let file = find::open_file(path, options)?;
        let file = file.map_err(|error| Reason::Unreadable(error.to_string()));
        match file.and_then(|file| Ok(identify(&file)?.header)) {
            Ok(Header { object, index }) => {
                let found = by_id.entry(object.id).or_default();
                found.data_shards = object.code().data_shards();
                found.files.push(path.clone());
                found.indices.insert(index);
            }
            Err(reason) => others.push(Ignored { path: path.clone(), reason }),
        }
    }
    let objects = Catalog::new(by_id, options);

    // A few shards under the name of a whole object are left over from another version of it.
    let (mut groups, mut strays) = (BTreeMap::new(), Vec::new());
    for (&id, found) in &objects.by_id {
        let owner =
            |path: &PathBuf| Some((objects.owner(path, Found::is_decodable)?, path.clone()));
        if !options.picks(id) {
            strays.extend(found.files.iter().filter_map(owner));
            continue;
        }
        match found.files.iter().map(owner).collect::<Option<Vec<_>>>() {
            Some(owned) if !found.is_decodable() => strays.extend(owned),
            _ => {
                let name = names::usual_stem(found.files.iter().map(PathBuf::as_path), id);
                let files = found.files.clone();
                groups.insert(id, Group { name, id: Some(id), files, twin: Vec::new() });
            }
        }
    }
    let owner = |path: &Path| {
        objects.owner(path, Found::is_decodable).or_else(|| objects.owner(path, |_| true))
    };
    strays.extend(losers.into_iter().map(|(path, loser)| (loser.winner, path)));
    others
        .retain(|file| owner(&file.path).map(|id| strays.push((id, file.path.clone()))).is_none());
    for (id, path) in strays {
        groups.entry(id).and_modify(|group| group.files.push(path));
    }

    if groups.is_empty() {
        return Err(match (&options.name, &options.id) {
            (_, Some(id)) => find::no_such("id", id.as_ref()),
            (Some(name), _) if !others.iter().any(|file| names::bears(&file.path, name)) => {
                find::no_such("name", name)
            }
            _ => Error::NoShards([listing.ignored.clone(), others].concat()),
        });
    }
    let mut groups: Vec<Group> = groups.into_values().flat_map(by_name).collect();
    if options.id.is_none() {
        groups.extend(unreadable(&mut others));
    }
    listing.ignored.extend(others);
    if let Some(name) = &options.name {
        groups.retain(|group| group.files.iter().any(|path| names::bears(path, name)));
        groups.first().ok_or_else(|| find::no_such("name", name))?;
    }
    Ok(groups)
}

/// Equal content gives equal shards, but each name that it was encoded under needs all of its own,
/// since the others may be deleted. Such a name repeats shards, which renaming does not.
fn by_name(mut usual: Group) -> Vec<Group> {
    let mut indices: BTreeMap<OsString, BTreeSet<usize>> = BTreeMap::new();
    for name in usual.files.iter().filter_map(|path| names::parse(path, SHARD)) {
        indices.entry(name.stem.into()).or_default().insert(name.index);
    }
    let own = indices.remove(&usual.name).unwrap_or_default();
    indices.retain(|_, indices| indices.intersection(&own).count() > 1);
    let mut twins: BTreeMap<OsString, Vec<PathBuf>> = BTreeMap::new();
    usual.files.retain(|path| {
        let stem = names::stem_of(path).filter(|&stem| indices.contains_key(stem));
        stem.map(|stem| twins.entry(stem.into()).or_default().push(path.clone())).is_none()
    });
    // Each borrows from just one, so that a thousand equal objects cost no more than others.
    usual.twin = twins.values().max_by_key(|files| files.len()).cloned().unwrap_or_default();
    let group = |(name, files)| Group { name, id: usual.id, files, twin: usual.files.clone() };
    let mut groups: Vec<Group> = twins.into_iter().map(group).collect();
    groups.push(usual);
    groups
}

/// Takes out the objects that have no usable header: several files that are named like shards of
/// one name, or any that a later version wrote.
fn unreadable(others: &mut Vec<Ignored>) -> Vec<Group> {
    let mut by_stem: BTreeMap<&OsStr, Vec<&Ignored>> = BTreeMap::new();
    for file in others.iter() {
        if let Some(name) = names::parse(&file.path, SHARD) {
            by_stem.entry(name.stem).or_default().push(file);
        }
    }
    by_stem.retain(|_, files| files.len() > 1 || matches!(files[0].reason, Reason::Unsupported(_)));
    let group = |(name, files): (&OsStr, Vec<&Ignored>)| Group {
        name: name.into(),
        files: files.iter().map(|file| file.path.clone()).collect(),
        ..Group::default()
    };
    let groups: Vec<Group> = by_stem.into_iter().map(group).collect();
    let taken: BTreeSet<&PathBuf> = groups.iter().flat_map(|group| &group.files).collect();
    others.retain(|file| !taken.contains(&file.path));
    groups
}
