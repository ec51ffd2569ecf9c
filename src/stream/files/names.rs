//! The names that shard files are given: `NAME.07.mscr`. A name never decides what a file is.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

use twox_hash::XxHash3_128;

use crate::stream::io::{Examined, in_folder, is_taken, sweep_and_list};
use crate::stream::{Error, ObjectId, Options, Result};

pub(crate) const SHARD: &str = "mscr";
pub(crate) const RAW: &str = "raw";
/// Ends the name of a complete shard that waits to take the place of an older one.
pub(crate) const STAGED: &str = "-staged";
/// Longer names are shortened, to leave room for the longest suffix within the usual 255 bytes.
const MAX_NAME: usize = 230;
/// With the hash, a shortened name is longer than any that is kept, so the two kinds never meet.
const KEPT_OF_NAME: usize = 201;

/// Checks that `name` is a plain file name, and shortens it if the suffixes would not fit.
pub(crate) fn stem(name: &OsStr) -> Result<OsString> {
    if Path::new(name).file_name() != Some(name) {
        return Err(Error::Invalid(format!("{name:?} cannot name shards; give a plain file name")));
    }
    if name.len() <= MAX_NAME {
        return Ok(name.into());
    }
    let (text, hash) = (name.to_string_lossy(), XxHash3_128::oneshot(name.as_encoded_bytes()));
    let fits = |&(at, letter): &(usize, char)| at + letter.len_utf8() <= KEPT_OF_NAME;
    let start: String = text.char_indices().take_while(fits).map(|(_, letter)| letter).collect();
    Ok(format!("{start}~{hash:032x}").into())
}

/// Whether `found` is `name`, as it is or shortened.
pub(crate) fn is_stem_of(found: &OsStr, name: &OsStr) -> bool {
    found == name || name.len() > MAX_NAME && stem(name).is_ok_and(|stem| stem == found)
}

/// The stem of a file that is named like a shard, staged or not.
pub(crate) fn stem_of(path: &Path) -> Option<&OsStr> {
    parse(path, SHARD).map(|name| name.stem)
}

/// Whether a file is named like a shard of `name`.
pub(crate) fn bears(path: &Path, name: &OsStr) -> bool {
    stem_of(path).is_some_and(|found| is_stem_of(found, name))
}

/// The name that most of an object's shards go by, or else the start of its id.
pub(crate) fn usual_stem<'a>(paths: impl Iterator<Item = &'a Path>, id: ObjectId) -> OsString {
    let mut counts: BTreeMap<&OsStr, usize> = BTreeMap::new();
    paths.filter_map(stem_of).for_each(|stem| *counts.entry(stem).or_default() += 1);
    let usual = counts.into_iter().max_by_key(|&(_, count)| count);
    usual.map_or_else(|| id.to_string()[..16].into(), |(stem, _)| stem.into())
}

/// The index, padded so that the names of `total` shards sort in order.
pub(crate) fn number(index: usize, total: usize) -> String {
    let width = (total - 1).to_string().len().max(2);
    format!("{index:0width$}")
}

pub(crate) fn join(folder: &Path, stem: &OsStr, number: &str, extension: &str) -> PathBuf {
    let mut name = stem.to_owned();
    name.push(format!(".{number}.{extension}"));
    folder.join(name)
}

pub(crate) fn is_staged(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(STAGED.as_bytes())
}

pub(crate) fn staged(path: &Path) -> PathBuf {
    suffixed(path, STAGED)
}

pub(crate) fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// The name that a staged file is to get.
pub(crate) fn placed(path: &Path) -> PathBuf {
    let extension = path.extension().and_then(OsStr::to_str).unwrap_or_default();
    path.with_extension(extension.trim_end_matches(STAGED))
}

/// `path`, or else the first of `NAME.07-1.mscr`, `NAME.07-2.mscr`, … that is free or `spent`.
pub(crate) fn vacant<'a>(path: &Path, spent: impl Fn(&Path) -> Option<&'a Examined>) -> Examined {
    let mut candidate = path.to_owned();
    for variant in 1.. {
        if spent(&candidate).is_some() || !is_taken(&candidate) {
            break;
        }
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.extend([format!("-{variant}.").as_ref(), path.extension().unwrap_or_default()]);
        candidate.set_file_name(name);
    }
    spent(&candidate).cloned().unwrap_or(Examined::free(candidate))
}

/// Sweeps `folder`, and returns what is named like a shard of `stem` there, staged or not.
pub(crate) fn namesakes(
    folder: &Path,
    stem: &OsStr,
    extension: &'static str,
    options: &Options,
) -> io::Result<Vec<PathBuf>> {
    let stem = stem.to_owned();
    let is_namesake = move |name: &OsStr| {
        name.as_encoded_bytes().starts_with(stem.as_encoded_bytes())
            && parse(name.as_ref(), extension).is_some_and(|name| name.stem == stem)
    };
    in_folder(options.timeout, folder, |folder| sweep_and_list(folder, is_namesake))
}

/// What a name of the form `NAME.07.EXTENSION` or `NAME.07-1.EXTENSION` says, staged or not.
pub(crate) struct Name<'a> {
    pub stem: &'a OsStr,
    pub index: usize,
}

pub(crate) fn parse<'a>(path: &'a Path, extension: &str) -> Option<Name<'a>> {
    let rest = path.extension()?.to_str()?.strip_prefix(extension)?;
    let numbered = Path::new(path.file_stem().filter(|_| rest.is_empty() || rest == STAGED)?);
    let index = numbered.extension()?.to_str()?.split('-').next()?.parse().ok()?;
    Some(Name { stem: numbered.file_stem()?, index })
}
