//! Raw shards: one stripe, with no header and no checksums, as other coders write them.
//!
//! The data shards are the object's bytes in order, padded with zeros, or with
//! [`Options::raw_cell`] the object is dealt round them. The caller has to know the code, and a
//! shard's index is the last number in its file name. With [`Family::Rs`] these are the shards of
//! `reed-solomon-erasure`, so existing ones can be repaired as they are. So can the shares of the
//! `zfec` command, with their names and headers.
//!
//! Only parity can show damage. With exactly k shards nothing is checked; with more, damage is
//! noticed; with k + 3 or more, one wrong byte in each column is also told from the others, unless
//! the matrix is the caller's own.
//!
//! [`Family::Rs`]: crate::Family::Rs

mod cells;
mod check;
mod columns;
mod decode;
mod encode;
mod group;
mod lengths;
mod names;
mod open;
mod repair;
mod set;
mod zfec;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use decode::{decode, decode_range};
pub use encode::{encode, encode_across};
use set::RawSet;

use super::files::{Group, Listing, Operations};
use super::{Error, Objects, Options, RepairReport, Result, Task, VerifyReport};
use crate::Code;

/// Raw shards of one code.
struct Raw(Code);

impl Operations for Raw {
    fn verify(&self, listing: Listing, options: &Options) -> Result<VerifyReport> {
        let set = RawSet::open(&listing, &self.0, None, options)?;
        let recoverable = match set.scan(Task::Verify, &[], options, |_, _| Ok(())) {
            Ok(_) => true,
            Err(Error::Unrecoverable { .. }) => false,
            Err(error) => return Err(error),
        };
        Ok(VerifyReport { findings: set.findings(), recoverable })
    }

    fn repair(&self, listing: Listing, options: &Options) -> Result<RepairReport> {
        repair::repair(listing, &self.0, options)
    }
}

/// Checks the raw shards of one object at `paths` against each other.
///
/// # Errors
///
/// If there are no shards, or they disagree and it cannot be told which is wrong.
pub fn verify(paths: &[impl AsRef<Path>], code: &Code, options: &Options) -> Result<VerifyReport> {
    Raw(code.clone()).verify(Listing::new(paths, options), options)
}

/// Rebuilds the missing and damaged raw shards of one object at `paths`, under names like those of
/// the others.
///
/// The shards' parity is checked first. With [`Options::scan`] off that is done for a sample only,
/// which is enough to expose a wrong `code`. Without [`Options::force`], a file that may hold bytes
/// that are nowhere else is not overwritten, and is listed in [`RepairReport::kept`].
///
/// # Errors
///
/// If too few shards are usable, they fail their parity checks, a file that was not given has the
/// name of a missing shard, or I/O fails.
pub fn repair(paths: &[impl AsRef<Path>], code: &Code, options: &Options) -> Result<RepairReport> {
    Raw(code.clone()).repair(Listing::new(paths, options), options)
}

/// Finds the objects whose raw shards lie at `paths`. All must have the same `code`.
///
/// # Errors
///
/// If there are no shards.
pub fn objects(paths: &[impl AsRef<Path>], code: &Code, options: &Options) -> Result<Objects> {
    let mut listing = Listing::new(paths, options);
    let group = |series: group::Series| Group {
        name: series.pattern.stem(),
        files: series.files.into_iter().map(|file| file.path).collect(),
        ..Group::default()
    };
    let groups: Vec<Group> =
        group::objects(&listing, code, options)?.into_iter().map(group).collect();
    if options.name.is_none() {
        let taken: HashSet<&PathBuf> = groups.iter().flat_map(|group| &group.files).collect();
        let others = listing.files.iter().filter(|path| !taken.contains(path));
        listing.ignored.extend(others.map(names::ignored));
    }
    Ok(Objects::new(&listing, groups, Arc::new(Raw(code.clone()))))
}
