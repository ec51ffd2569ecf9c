//! The names that shard files are given: `NAME.07.mscr`. A name never decides what a file is.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use crate::stream::{Error, Result};

pub(crate) const SHARD: &str = "mscr";
/// A complete shard that waits to take the place of an older one.
pub(crate) const STAGED: &str = "mscr-staged";
/// Leaves room for the longest suffix within the usual 255 bytes.
const MAX_STEM: usize = 230;

/// Checks that `name` is a plain file name, and shortens it if the suffixes would not fit.
pub(crate) fn stem(name: &OsStr) -> Result<OsString> {
    if Path::new(name).file_name() != Some(name) {
        return Err(Error::Invalid(format!("{name:?} cannot name shards; give a plain file name")));
    }
    if name.len() <= MAX_STEM {
        return Ok(name.into());
    }
    let name = name.to_string_lossy();
    let fits = |&(at, letter): &(usize, char)| at + letter.len_utf8() <= MAX_STEM;
    Ok(name.char_indices().take_while(fits).map(|(_, letter)| letter).collect::<String>().into())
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

/// What a name of the form `NAME.07.EXTENSION` or `NAME.07-1.EXTENSION` says.
pub(crate) struct Name<'a> {
    pub stem: &'a OsStr,
    pub index: usize,
}

pub(crate) fn parse<'a>(path: &'a Path, extension: &str) -> Option<Name<'a>> {
    let numbered =
        Path::new(path.file_stem().filter(|_| path.extension() == Some(extension.as_ref()))?);
    let index = numbered.extension()?.to_str()?.split('-').next()?.parse().ok()?;
    Some(Name { stem: numbered.file_stem()?, index })
}
