//! Repairing in place.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::stream::error::Context;
use crate::stream::files::listing::Listing;
use crate::stream::files::names::{self, SHARD, STAGED};
use crate::stream::files::spread::{Attempt, Spread};
use crate::stream::files::{find, versions};
use crate::stream::io::file::FileSource;
use crate::stream::io::folder;
use crate::stream::io::path::{folder_of, is_taken};
use crate::stream::io::source::Source;
use crate::stream::ops::repairer::{self, Placement};
use crate::stream::shards::set::{ShardSet, Target};
use crate::stream::{Options, Reason, RepairReport, Result};

pub(super) fn repair(mut listing: Listing, options: &Options) -> Result<RepairReport> {
    settle(&mut listing, options)?;
    let mut set = find::open_whole(&mut listing, options)?;
    set.require_enough()?;
    listing.sweep();
    let mut folders = Folders::new(&listing, &set, options);
    let report = repairer::repair(&mut set, &mut folders, options.scan.unwrap_or(true), options)?;
    folders.spread.finish(report, Vec::new(), options)
}

/// Finishes the replacements that were cut off, and lists their files anew.
fn settle(listing: &mut Listing, options: &Options) -> Result<()> {
    let staged = listing.files.iter().filter_map(|path| names::parse(path, STAGED));
    let mut stems: Vec<OsString> = staged.map(|name| name.stem.into()).collect();
    stems.sort();
    stems.dedup();
    let folders: Vec<PathBuf> = listing.folders.iter().filter(|f| f.is_dir()).cloned().collect();
    for stem in stems {
        let _locks = folder::lock(&folders, options);
        let renamed = versions::settle(&versions::namesakes(&folders, &stem)?, options)?;
        listing.files.retain(|path| names::stem_of(path) != Some(&stem) || is_taken(path));
        listing.extend(renamed);
    }
    Ok(())
}

struct Folders<'a> {
    spread: Spread,
    stem: OsString,
    total: usize,
    /// Shards of other objects that may be overwritten.
    expendable: Vec<PathBuf>,
    /// The folder last written to.
    spool: PathBuf,
    options: &'a Options,
}

impl<'a> Folders<'a> {
    /// `set` has at least one shard.
    fn new(listing: &Listing, set: &ShardSet, options: &'a Options) -> Self {
        let findings = set.findings();
        let shards: Vec<&Path> = findings.shards.iter().map(|shard| &*shard.path).collect();
        let peer = findings.shards.iter().find(|shard| shard.damage.is_empty());
        let expendable = (set.ignored.iter())
            .filter(|file| options.force && matches!(file.reason, Reason::OtherObject(_)))
            .map(|file| file.path.clone());
        Self {
            spread: Spread::new(&listing.folders, &shards, peer.map_or(shards[0], |s| &s.path)),
            stem: find::usual_stem(set),
            total: set.object.code().total_shards(),
            expendable: expendable.collect(),
            spool: PathBuf::new(),
            options,
        }
    }
}

impl Placement for Folders<'_> {
    type Draft = Attempt;

    fn create(&mut self, target: &Target) -> Result<(PathBuf, Attempt)> {
        let number = names::number(target.index, self.total);
        let free_name = |folder: &Path| {
            let mut path = names::join(folder, &self.stem, &number, SHARD);
            let mut variant = 0;
            while is_taken(&path) && !self.expendable.contains(&path) {
                variant += 1;
                path = names::join(folder, &self.stem, &format!("{number}-{variant}"), SHARD);
            }
            path
        };
        let draft = match &target.replaces {
            Some(path) => self.spread.replace(path),
            None => self.spread.add(target.index, free_name),
        }?;
        self.spool = folder_of(draft.path()).into();
        Ok((draft.path().into(), draft))
    }

    fn install(&mut self, draft: Attempt) -> Result<Box<dyn Source>> {
        let path = draft.into_draft()?.install(self.options)?;
        Ok(Box::new(FileSource::open(&path).on("open", &path)?))
    }

    fn spool(&self) -> PathBuf {
        self.spool.clone()
    }
}
