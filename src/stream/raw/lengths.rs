//! Works out from the files' lengths how long the shards and the object are.

use std::collections::BTreeMap;

use super::cells::Cells;
use super::columns::{BandWorker, Columns};
use super::set::RawSet;
use crate::stream::io::Source;
use crate::stream::{Damage, Error, Result};

/// The length of a whole shard, from those of the files by index.
///
/// Files are cut short far more often than they grow, so it is the longest that has enough shards
/// to decode, and else the commonest.
pub(super) fn shard_len(lens: &BTreeMap<usize, u64>, data_shards: usize, cell: Option<u64>) -> u64 {
    let mut counts: BTreeMap<u64, usize> = BTreeMap::new();
    lens.values().for_each(|&len| *counts.entry(len).or_default() += 1);
    let merit = |&(len, count): &(u64, usize)| {
        let cells = Cells::new(data_shards, len, cell);
        let short = lens.iter().filter(|&(&i, &len)| cell.is_some() && is_unpadded(cells, i, len));
        let fitting = count + short.count();
        (len > 0, if count > 1 && fitting >= data_shards { usize::MAX } else { fitting }, len)
    };
    counts.into_iter().max_by_key(merit).map_or(0, |(len, _)| len)
}

/// Whether a file may be a whole data shard but for its padding.
fn is_unpadded(cells: Cells, index: usize, len: u64) -> bool {
    (1..cells.data_shards).contains(&index) && (cells.last_stripe()..cells.shard_len).contains(&len)
}

impl RawSet<'_> {
    /// Stops using the files that are longer than a shard, or shorter than the `least` for theirs.
    pub fn require_lens(&mut self, lens: &BTreeMap<usize, u64>, least: impl Fn(usize) -> u64) {
        for (&index, &len) in lens {
            let expected = len.clamp(least(index), self.cells.shard_len);
            if let Some(shard) = self.shards.get_mut(&index).filter(|_| len != expected) {
                let found = shard.file.take().map_or(0, |file| file.len());
                shard.note(Damage::Length { expected: found - len + expected, found });
            }
        }
    }

    /// The shards whose files have a wrong length that `counts`, and share it with another file.
    pub fn odd_alike(&self, counts: impl Fn(u64, u64) -> bool) -> Vec<usize> {
        let mut by_len: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
        for (&index, shard) in &self.shards {
            if let Some(&Damage::Length { found, expected }) = shard.damage.get()
                && counts(found, expected)
            {
                by_len.entry(found).or_default().push(index);
            }
        }
        by_len.into_values().filter(|shards| shards.len() > 1).flatten().collect()
    }

    /// Fails if the files look like healthy shards in cells, which a repair would pad.
    pub fn refuse_unpadded(&self, lens: &BTreeMap<usize, u64>) -> Result<()> {
        let (data, whole) = (self.code.data_shards(), lens.values().copied().max().unwrap_or(0));
        let shortest = lens.values().copied().min().unwrap_or(0);
        let is_staircase = lens.range(..data).map(|(_, len)| len).rev().is_sorted()
            && lens.iter().all(|(index, &len)| len == whole || (1..data).contains(index));
        if shortest == whole || !is_staircase || lens.len() <= data {
            return Ok(());
        }
        let mut worker = BandWorker::new(self.code);
        for band in Columns::new(self.code, whole)?.bands_from(shortest) {
            let read = self.read_all(&band, &mut worker)?;
            if read.len() <= data || !self.judge(&read, &worker, 1)?.agrees() {
                return Ok(());
            }
        }
        Err(Error::Invalid(format!(
            "the raw shards agree but differ in length, as when an object is dealt round them in \
             cells and its last stripe is not padded; give the size of a cell (--cell), or pad \
             them with zeros to {whole} bytes"
        )))
    }

    /// Finds the end of an object in cells, unless its length is `given`, and which files are cut.
    pub fn find_end(&mut self, lens: &BTreeMap<usize, u64>, given: Option<u64>, cell: u64) {
        let (cells, data) = (self.cells, self.code.data_shards());
        let end_of = |index: usize, len: u64| cells.in_object(index, len - 1).start + 1;
        let last_cells = cells.last_stripe() + 1..=cells.shard_len;
        let ends = lens.range(..data).filter(|(_, len)| last_cells.contains(len));
        let first = (cells.shard_len > 0).then(|| end_of(0, cells.shard_len));
        let seen = ends.map(|(&index, &len)| end_of(index, len)).chain(first).max().unwrap_or(0);
        let mut end = given.unwrap_or(seen);
        self.require_lens(lens, |index| match index {
            1.. if index < data => cells.share(index, end).max(cells.last_stripe()),
            _ => cells.shard_len,
        });
        // A data shard that the object does not reach needs no file.
        if given.is_some_and(|len| Cells::first_len(data, cell, len) == cells.shard_len) {
            for index in (1..data).filter(|&index| cells.share(index, end) == 0) {
                self.shards.entry(index).or_default();
            }
        }
        // The shard with the last byte may be missing or cut, but that byte is rarely zero.
        let (mut worker, wanted) = (BandWorker::new(self.code), Vec::from_iter(0..data));
        for band in self.columns.bands_from(cells.last_stripe()) {
            if self.recover(&band, &wanted, &mut worker).is_err() {
                end = given.unwrap_or(cells.capacity());
                break;
            }
            for (index, piece) in worker.pieces[..data].iter().enumerate() {
                let last = piece.bytes().iter().rposition(|&byte| byte != 0);
                end = end.max(last.map_or(0, |at| end_of(index, band.start + at as u64 + 1)));
            }
        }
        let is_longer = |&index: &usize| {
            lens.get(&index).is_some_and(|&len| index < data && len > cells.share(index, end))
        };
        // Only a program that pads spreads a last stripe evenly over narrow cells.
        let is_even = !cells.shard_len.is_multiple_of(cell) && Some(end) > first;
        self.is_padded = is_even || self.sound().iter().any(is_longer);
        self.object_len = end;
    }
}
