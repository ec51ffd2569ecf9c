//! From the files at some paths to the raw shards of one object.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use super::cells::Cells;
use super::columns::{self, Columns};
use super::group::{self, NumberedFile, Series};
use super::names::{self, Numbered};
use super::set::{RawSet, RawShard};
use super::{lengths, zfec};
use crate::stream::files::Listing;
use crate::stream::io::{Source, holds_all_of};
use crate::stream::shards::identify;
use crate::stream::{Damage, Error, Ignored, Options, Reason, Result};
use crate::{Code, Matrix};

/// Of two copies of a shard, one must hold all of the other, which is then `ignored`.
fn open_files(
    files: Vec<NumberedFile>,
    code: &Code,
    ignored: &mut Vec<Ignored>,
    options: &Options,
) -> Result<BTreeMap<usize, RawShard>> {
    let mut shards: BTreeMap<usize, RawShard> = BTreeMap::new();
    for NumberedFile { name: Numbered { index, .. }, path } in files {
        if index >= code.total_shards() {
            return Err(Error::Invalid(format!(
                "{path:?} is numbered past the shards of {code}, which count from 0; \
                 check the parameters"
            )));
        }
        let mut copies = vec![RawShard::open(path, options)?];
        copies.splice(..0, shards.remove(&index));
        copies.sort_by_key(|copy| std::cmp::Reverse(copy.file.as_ref().map(Source::len)));
        if let [first, second] = &copies[..]
            && let (Some(kept), Some(path)) = (&first.path, &second.path)
        {
            if first.file.iter().zip(&second.file).any(|(file, other)| !holds_all_of(file, other)) {
                let problem =
                    format!("{kept:?} and {path:?} are both shard {index}; give just one");
                return Err(Error::Invalid(problem));
            }
            let reason = Reason::Kept(format!("a second copy of shard {index}"));
            ignored.push(Ignored { path: path.clone(), reason });
        }
        shards.insert(index, copies.remove(0));
    }
    // The first shard of an object that is itself a shard file may have a header; not all can.
    let headed = shards.values().filter(|s| s.file.as_ref().is_some_and(|f| identify(f).is_ok()));
    if headed.count() * 2 > shards.len() && code.data_shards() > 1 {
        return Err(Error::Invalid("these shards have headers; do not treat them as raw".into()));
    }
    Ok(shards)
}

/// The padding that most of the files state in a `zfec` header. Any other file is damaged.
fn strip_zfec_headers(code: &Code, shards: &mut BTreeMap<usize, RawShard>) -> Option<usize> {
    let stated =
        |(&index, shard): (&usize, &RawShard)| zfec::padding(code, index, shard.file.as_ref()?);
    let stated: Vec<Option<usize>> = shards.iter().map(stated).collect();
    let votes = |padding: usize| stated.iter().filter(|&&other| other == Some(padding)).count();
    let usual = stated.iter().flatten().copied().max_by_key(|&padding| votes(padding));
    let usual =
        usual.filter(|&padding| votes(padding) > 1 || 2 * votes(padding) >= stated.len())?;
    for (shard, _) in shards.values_mut().zip(&stated).filter(|(_, stated)| **stated != Some(usual))
    {
        shard.file = None;
        shard.note(Damage::Header);
    }
    Some(usual)
}

impl<'a> RawSet<'a> {
    /// `given` is the object's length, if the caller knows it.
    pub fn open(
        listing: &Listing,
        code: &'a Code,
        given: Option<u64>,
        options: &Options,
    ) -> Result<Self> {
        let Series { pattern, files } = group::choose(listing, code, options)?;
        let digits = files.iter().map(|file| file.name.digits).min().unwrap_or(1);
        if let Some(total) = pattern.zfec_shares()
            && (total != code.total_shards() || code.matrix() != Some(&Matrix::Zfec))
        {
            return Err(Error::Invalid(format!(
                "{:?} is named like one of {total} zfec shares; give the zfec matrix, and data and \
                 parity shards that add up to {total}",
                files[0].path
            )));
        }
        let is_other = |path: &&PathBuf| names::parse(path).is_none_or(|n| n.pattern != pattern);
        let others = listing.files.iter().filter(is_other).filter(|_| options.name.is_none());
        let mut ignored =
            listing.ignored.iter().cloned().chain(others.map(names::ignored)).collect();
        let (data, mut shards) =
            (code.data_shards(), open_files(files, code, &mut ignored, options)?);
        let zfec_padding =
            pattern.zfec_shares().and_then(|_| strip_zfec_headers(code, &mut shards));
        let header_len =
            zfec_padding.map_or(0, |padding| zfec::header(code, padding, 0).len() as u64);
        let len = |(&index, shard): (&usize, &RawShard)| {
            Some((index, shard.file.as_ref()?.len() - header_len))
        };
        let lens: BTreeMap<usize, u64> = shards.iter().filter_map(len).collect();

        let cell = columns::cell(code, options)?;
        let (given, unpadded_cell) =
            (given.or(options.raw_len), cell.filter(|_| zfec_padding.is_none()));
        let cell = cell.or(pattern.zfec_shares().map(|_| zfec::CELL));
        let shard_len = lengths::shard_len(&lens, data, unpadded_cell);
        let (columns, cells) = (Columns::new(code, shard_len), Cells::new(data, shard_len, cell));
        let object_len = cells.capacity().saturating_sub(zfec_padding.unwrap_or(0) as u64);
        let mut set = Self {
            code,
            columns: columns?,
            cells,
            shards,
            pattern,
            digits,
            object_len,
            is_padded: true,
            zfec_padding,
            header_len,
            is_scanned: AtomicBool::new(false),
            ignored,
        };
        if cell.is_none() && !options.force && Columns::unit(code) == 1 {
            set.refuse_unpadded(&lens)?;
        }
        match unpadded_cell {
            Some(cell) => set.find_end(&lens, given.filter(|&len| len <= object_len), cell),
            None => set.require_lens(&lens, |_| shard_len),
        }
        match given {
            Some(len) if len > cells.capacity() && set.suffice(&set.sound()) => Err(
                Error::Invalid(format!("the shards hold {} bytes, not {len}", cells.capacity())),
            ),
            _ => Ok(set),
        }
    }
}
