//! Sorts files into the raw shards of objects, by their names alone.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::names::{self, Numbered, Pattern};
use crate::Code;
use crate::stream::files::{Listing, is_stem_of, no_such};
use crate::stream::{Error, Options, Result};

/// The files whose names differ only in their number.
pub(super) struct Series {
    pub pattern: Pattern,
    pub files: Vec<NumberedFile>,
}

pub(super) struct NumberedFile {
    pub name: Numbered,
    pub path: PathBuf,
}

/// Whether the `staged` shards count in place of those with final names. Shard 0 is staged last,
/// and only then does the old version go.
pub(super) fn staged_counts(staged: BTreeSet<usize>, placed: BTreeSet<usize>) -> bool {
    staged.contains(&0) || staged.len() > placed.len()
}

/// Every series that [`Options::name`] allows. There is at least one.
fn all(listing: &Listing, options: &Options) -> Result<Vec<Series>> {
    let mut series: BTreeMap<Pattern, Vec<NumberedFile>> = BTreeMap::new();
    for path in &listing.files {
        if let Some(name) = names::parse(path) {
            let file = NumberedFile { name, path: path.clone() };
            series.entry(file.name.pattern.clone()).or_default().push(file);
        }
    }
    let staged = Vec::from_iter(series.keys().filter_map(|s| Some((s.clone(), s.placed()?))));
    for (staged, placed) in staged {
        let indices = |pattern| series.get(pattern).into_iter().flatten().map(|f| f.name.index);
        let counts = staged_counts(indices(&staged).collect(), indices(&placed).collect());
        series.remove(if counts { &placed } else { &staged });
    }
    // What a repair set aside is read when it is given alone, or is all that is left.
    let live = BTreeSet::from_iter(series.keys().filter(|p| !p.is_kept()).map(Pattern::stem));
    series.retain(|pattern, _| !pattern.is_kept() || !live.contains(&pattern.stem()));
    if series.is_empty() {
        return Err(Error::NoShards(listing.ignored.clone()));
    }
    if let Some(name) = &options.name {
        series.retain(|pattern, _| is_stem_of(&pattern.stem(), name));
        series.first_key_value().ok_or_else(|| no_such("name", name))?;
    }
    Ok(series.into_iter().map(|(pattern, files)| Series { pattern, files }).collect())
}

/// Splits off the series with enough files to decode, or else the longest.
fn split(series: Vec<Series>, code: &Code) -> (Vec<Series>, Vec<Series>) {
    let longest = series.iter().map(|series| series.files.len()).max().unwrap_or(0);
    series.into_iter().partition(|series| series.files.len() >= longest.min(code.data_shards()))
}

/// The one series that can be meant.
pub(super) fn choose(listing: &Listing, code: &Code, options: &Options) -> Result<Series> {
    let (mut meant, _) = split(all(listing, options)?, code);
    match &meant[..] {
        [one, other, ..] => Err(Error::Invalid(format!(
            "{:?} and {:?} look like raw shards of different objects; \
             name one, or give the files of just one",
            one.files[0].path, other.files[0].path
        ))),
        _ => Ok(meant.remove(0)),
    }
}

/// The series that are objects. One that is too short to decode counts if it is named in the manner
/// of one that is not, and is more than a stray file.
pub(super) fn objects(listing: &Listing, code: &Code, options: &Options) -> Result<Vec<Series>> {
    let (mut objects, mut short) = split(all(listing, options)?, code);
    short.retain(|Series { pattern, files }| {
        let is_alike = || objects.iter().any(|object| object.pattern.is_like(pattern));
        pattern.is_ours() || files.len() > 1 && is_alike()
    });
    objects.extend(short);
    Ok(objects)
}
