//! The raw shards of one object, and what is known to be wrong with them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::cells::Cells;
use super::columns::{Band, BandWorker, Columns};
use super::names::Pattern;
use super::zfec;
use crate::stream::files::find;
use crate::stream::io::FileSource;
use crate::stream::shards::Loss;
use crate::stream::{Damage, Error, Findings, Ignored, Options, Result, ShardInfo};
use crate::{Code, Extent};

/// The default is a shard that is empty, and has no file.
#[derive(Default)]
pub(super) struct RawShard {
    pub path: Option<PathBuf>,
    /// `None` if it cannot be opened or has the wrong length.
    pub file: Option<FileSource>,
    pub damage: OnceLock<Damage>,
}

impl RawShard {
    pub fn open(path: PathBuf, options: &Options) -> Result<Self> {
        let (file, damage) = match find::open_file(&path, options)? {
            Ok(file) => (Some(file), OnceLock::new()),
            Err(error) => (None, Damage::Unreadable(error.to_string()).into()),
        };
        Ok(Self { path: Some(path), file, damage })
    }

    pub fn note(&self, damage: Damage) {
        self.damage.get_or_init(|| damage);
    }
}

pub(super) struct RawSet<'a> {
    pub code: &'a Code,
    pub columns: Columns<'a>,
    pub cells: Cells,
    pub shards: BTreeMap<usize, RawShard>,
    pub pattern: Pattern,
    /// The least number of digits in a name.
    pub digits: usize,
    /// With the padding, unless something tells it from the object.
    pub object_len: u64,
    /// Whether the data shards are stored with their padding.
    pub is_padded: bool,
    /// What the headers of `zfec` shares state.
    pub zfec_padding: Option<usize>,
    pub header_len: u64,
    /// A scan has got every byte, however many shards have damage somewhere.
    pub is_scanned: AtomicBool,
    pub ignored: Vec<Ignored>,
}

impl RawSet<'_> {
    pub fn paths(&self) -> Vec<&Path> {
        self.shards.values().filter_map(|shard| shard.path.as_deref()).collect()
    }

    /// What comes before the payload of a shard.
    pub fn header(&self, index: usize) -> Vec<u8> {
        self.zfec_padding.map_or_else(Vec::new, |padding| zfec::header(self.code, padding, index))
    }

    /// The length of a shard's payload.
    pub fn stored_len(&self, index: usize) -> u64 {
        match self.is_padded || index >= self.code.data_shards() {
            true => self.cells.shard_len,
            false => self.cells.share(index, self.object_len),
        }
    }

    /// The shards with no known damage.
    pub fn sound(&self) -> Vec<usize> {
        let sound = self.shards.iter().filter(|(_, shard)| shard.damage.get().is_none());
        sound.map(|(&index, _)| index).collect()
    }

    /// Whether any shard can be held against k others.
    pub fn has_spare(&self) -> bool {
        let usable = self.shards.values().filter(|s| s.file.is_some() || s.path.is_none());
        usable.count() > self.code.data_shards()
    }

    pub fn findings(&self) -> Findings {
        let info = |(&index, shard): (&usize, &RawShard)| {
            let damage = shard.damage.get().into_iter().cloned().collect();
            Some(ShardInfo { index, path: shard.path.clone()?, damage })
        };
        let shards = self.shards.iter().filter_map(info).collect();
        let mut findings = Findings::new(self.code.total_shards(), shards, self.ignored.clone());
        findings.missing.retain(|index| !self.shards.contains_key(index));
        Findings { lost: self.lost(0..self.object_len), ..findings }
    }

    /// The part of `range` that cannot be had: with too few shards, that in the absent data shards.
    pub fn lost(&self, range: Range<u64>) -> Vec<Range<u64>> {
        let sound = self.sound();
        if self.is_scanned.load(Ordering::Relaxed) || self.suffice(&sound) {
            return Vec::new();
        }
        let absent = Vec::from_iter((0..self.code.data_shards()).filter(|i| !sound.contains(i)));
        Loss::new(0, sound.len(), self.cells.of(&absent, &range)).within(&range).bytes
    }

    /// With a caller's own matrix, even k shards may not.
    pub fn suffice(&self, shards: &[usize]) -> bool {
        self.code.sources(shards).is_ok()
    }

    pub fn require(&self, good: usize) -> Result<()> {
        let needed = self.code.data_shards();
        if good >= needed {
            return Ok(());
        }
        let (stripe, stripe_bytes, findings) = (None, None, Box::new(self.findings()));
        Err(Error::Unrecoverable { stripe, stripe_bytes, repaired: None, good, needed, findings })
    }

    /// Reads parts of a band's pieces. Returns whether it could; a failure is noted as damage.
    pub fn fetch(&self, band: &Band, reads: &[Extent], worker: &mut BandWorker) -> Result<bool> {
        for Extent { index, range } in reads.iter().cloned() {
            let (shard, piece) =
                (&self.shards[&index], worker.pieces[index].room(band.piece_len())?);
            let read = |file| {
                band.runs(range.clone()).try_for_each(|r| r.read(file, self.header_len, piece))
            };
            match shard.file.as_ref().map(read) {
                None if shard.path.is_some() => return Ok(false),
                None => piece[range.clone()].fill(0),
                Some(Ok(())) => {}
                Some(Err(error)) => {
                    shard.note(Damage::Unreadable(error.to_string()));
                    return Ok(false);
                }
            }
            worker.tally.read_bytes += range.len() as u64;
        }
        Ok(true)
    }
}
