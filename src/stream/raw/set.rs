//! The raw shards of one object, and the parity checks that stand in for checksums.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::columns::{Band, Columns};
use super::group::{self, NumberedFile, Series};
use super::names::{self, Numbered, Pattern};
use crate::stream::files::find;
use crate::stream::files::listing::Listing;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::file::FileSource;
use crate::stream::io::source::Source;
use crate::stream::pipeline::{self, lock};
use crate::stream::shards::inventory::identify;
use crate::stream::shards::loss::Loss;
use crate::stream::{Damage, Error, Findings, Ignored, Options, Reason, Result, ShardInfo, Task};
use crate::{Code, Matrix, Shard};

/// With this many spare shards, two damaged ones can never pass for another single one.
const SPARE_TO_LOCATE: usize = 3;

pub(super) struct RawShard {
    pub path: PathBuf,
    /// `None` if it cannot be opened or has the wrong length.
    pub file: Option<FileSource>,
    damage: Mutex<Option<Damage>>,
}

impl RawShard {
    pub fn note(&self, damage: Damage) {
        lock(&self.damage).get_or_insert(damage);
    }
}

pub(super) struct RawSet<'a> {
    pub code: &'a Code,
    pub columns: Columns,
    pub shards: BTreeMap<usize, RawShard>,
    pub pattern: Pattern,
    /// The least number of digits in a name.
    pub digits: usize,
    ignored: Vec<Ignored>,
}

struct BandScanWorker {
    pieces: Vec<Buffer>,
    /// What the shards beyond the first k should hold.
    expected: Vec<Buffer>,
    read_bytes: u64,
}

impl BandScanWorker {
    fn new(code: &Code) -> Self {
        let buffers = || (0..code.total_shards()).map(Buffer::staggered).collect();
        Self { pieces: buffers(), expected: buffers(), read_bytes: 0 }
    }
}

impl<'a> RawSet<'a> {
    pub fn open(listing: &Listing, code: &'a Code, options: &Options) -> Result<Self> {
        let Series { pattern, files } = group::choose(listing, code, options)?;
        let digits = files.iter().map(|file| file.name.digits).min().unwrap_or(1);
        let mut shards: BTreeMap<usize, RawShard> = BTreeMap::new();
        let mut lengths: BTreeMap<u64, usize> = BTreeMap::new();
        for NumberedFile { name: Numbered { index, .. }, path } in files {
            if index >= code.total_shards() {
                return Err(Error::Invalid(format!(
                    "{path:?} is numbered past the shards of {code}, which count from 0; \
                     check the parameters"
                )));
            }
            if let Some(RawShard { path: other, .. }) = shards.get(&index) {
                let problem =
                    format!("{other:?} and {path:?} are both shard {index}; give just one");
                return Err(Error::Invalid(problem));
            }
            let opened = find::open_file(&path)?;
            let damage = opened.as_ref().err().map(|error| Damage::Unreadable(error.to_string()));
            if let Ok(file) = &opened {
                *lengths.entry(file.len()).or_default() += 1;
            }
            shards.insert(index, RawShard { path, file: opened.ok(), damage: damage.into() });
        }
        // The first shard of an object that is itself a shard file may have a header; not all can.
        let has_header =
            |shard: &RawShard| shard.file.as_ref().is_some_and(|f| identify(f).is_ok());
        if shards.values().filter(|shard| has_header(shard)).count() * 2 > shards.len()
            && code.data_shards() > 1
        {
            return Err(Error::Invalid(
                "these shards have headers; do not treat them as raw".into(),
            ));
        }

        // Files are cut short far more often than they grow, so a tie goes to the longer.
        let usual = lengths.into_iter().max_by_key(|&(len, count)| (len > 0, count, len));
        let expected = usual.map_or(0, |(len, _)| len);
        for shard in shards.values_mut() {
            if let Some(file) = shard.file.take_if(|file| file.len() != expected) {
                shard.note(Damage::Length { expected, found: file.len() });
            }
        }
        let is_other = |path: &&PathBuf| names::parse(path).is_none_or(|n| n.pattern != pattern);
        let others = listing.files.iter().filter(is_other).filter(|_| options.name.is_none());
        let mut ignored = listing.ignored.clone();
        ignored
            .extend(others.map(|path| Ignored { path: path.clone(), reason: Reason::NotAShard }));
        let columns = Columns::new(code, expected)?;
        Ok(Self { code, columns, shards, pattern, digits, ignored })
    }

    pub fn paths(&self) -> Vec<&Path> {
        self.shards.values().map(|shard| &*shard.path).collect()
    }

    /// The shards with no known damage.
    pub fn sound(&self) -> Vec<usize> {
        let sound = self.shards.iter().filter(|(_, shard)| lock(&shard.damage).is_none());
        sound.map(|(&index, _)| index).collect()
    }

    pub fn findings(&self) -> Findings {
        let info = |(&index, shard): (&usize, &RawShard)| ShardInfo {
            index,
            path: shard.path.clone(),
            damage: lock(&shard.damage).iter().cloned().collect(),
        };
        let shards = self.shards.iter().map(info).collect();
        let findings = Findings::new(self.code.total_shards(), shards, self.ignored.clone());
        Findings { lost: self.lost(0..u64::MAX).bytes, ..findings }
    }

    /// The part of `range` that cannot be had: with too few shards, that in the absent data shards.
    pub fn lost(&self, range: Range<u64>) -> Loss {
        let (sound, data, len) = (self.sound(), self.code.data_shards(), self.columns.shard_len());
        let is_short = !self.suffice(&sound);
        let absent = (0..data).filter(|index| is_short && !sound.contains(index));
        let bytes = |index: usize| index as u64 * len..(index as u64 + 1) * len;
        let mut loss = Loss::new(0, sound.len(), absent.map(bytes));
        loss.clip(&range);
        loss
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
        Err(Error::Unrecoverable {
            stripe: None,
            stripe_bytes: None,
            repaired: None,
            good,
            needed,
            findings: Box::new(self.findings()),
        })
    }

    /// Reads `range` of a shard's piece. Returns whether it could; a failure is noted as damage.
    pub fn read(&self, index: usize, band: &Band, range: Range<usize>, piece: &mut [u8]) -> bool {
        let shard = &self.shards[&index];
        let note = |error: std::io::Error| shard.note(Damage::Unreadable(error.to_string()));
        shard
            .file
            .as_ref()
            .is_some_and(|file| band.read(file, 0, range, piece).map_err(note).is_ok())
    }

    /// Checks a little of the shards against each other, if one is spare, so that a wrong code
    /// shows. Returns the bytes read.
    pub fn check_sample(&self) -> Result<u64> {
        let (columns, mut worker) = (&self.columns, BandScanWorker::new(self.code));
        if self.sound().len() <= self.code.data_shards() || columns.bands() == 0 {
            return Ok(0);
        }
        for band in
            [columns.sample()].into_iter().chain((0..columns.bands()).map(|n| columns.band(n)))
        {
            self.recover(&band, &mut worker)?;
            // Zeros fit every code, and equal bytes fit many.
            let data = &worker.pieces[..self.code.data_shards()];
            if data.iter().any(|piece| piece.iter().any(|&byte| byte != data[0][0])) {
                break;
            }
        }
        Ok(worker.read_bytes)
    }

    /// Reads and checks every band, and hands it to `then` with its data pieces complete.
    /// Returns the bytes read.
    pub fn scan(
        &self,
        task: Task,
        options: &Options,
        then: impl Fn(&Band, &[Buffer]) -> Result<()> + Sync,
    ) -> Result<u64> {
        self.require(self.sound().len())?;
        let mut read_bytes = 0;
        pipeline::run_range(
            options.workers(self.code, 2 * self.columns.memory()),
            0..self.columns.bands(),
            |number| self.columns.band(number),
            || BandScanWorker::new(self.code),
            |band, worker| self.recover(band, worker).and_then(|()| then(band, &worker.pieces)),
            |band, worker| {
                read_bytes += std::mem::take(&mut worker.read_bytes);
                self.columns.report(options, task, band);
                Ok(())
            },
        )?;
        Ok(read_bytes)
    }

    fn recover(&self, band: &Band, worker: &mut BandScanWorker) -> Result<()> {
        let mut good = Vec::new();
        for &index in self.shards.keys() {
            let piece = &mut worker.pieces[index];
            piece.resize(band.piece_len())?;
            good.extend(self.read(index, band, 0..piece.len(), piece).then_some(index));
        }
        worker.read_bytes += (good.len() * band.piece_len()) as u64;
        self.require(good.len())?;

        if !self.agree(&good, band, worker)? {
            let spare = good.len() - self.code.data_shards();
            let mut suspect = None;
            for &index in good.iter().filter(|_| spare > 1) {
                let others: Vec<usize> = good.iter().copied().filter(|&i| i != index).collect();
                if self.agree(&others, band, worker)? {
                    suspect = Some(index);
                    break;
                }
            }
            // A slip in one row of a caller's matrix looks just like one damaged shard.
            let is_sure =
                spare >= SPARE_TO_LOCATE && !matches!(self.code.matrix(), Some(Matrix::Custom(_)));
            match suspect {
                Some(index) if is_sure => self.shards[&index].note(Damage::Parity),
                _ => {
                    let suspect = suspect.map(|index| self.shards[&index].path.clone());
                    return Err(Error::Inconsistent { suspect });
                }
            }
            good.retain(|&index| Some(index) != suspect);
        }
        for index in (0..self.code.data_shards()).filter(|index| !good.contains(index)) {
            std::mem::swap(&mut worker.pieces[index], &mut worker.expected[index]);
        }
        Ok(())
    }

    /// Whether the pieces of `shards` fit one codeword. Any data piece that is not among them is
    /// left in `expected`.
    fn agree(&self, shards: &[usize], band: &Band, worker: &mut BandScanWorker) -> Result<bool> {
        let BandScanWorker { pieces, expected, .. } = worker;
        let sources = self.code.sources(shards)?;
        let have: Vec<_> =
            sources.iter().map(|&index| Shard { index, bytes: &pieces[index] }).collect();
        let mut want = Vec::new();
        for (index, bytes) in expected.iter_mut().enumerate() {
            let matters = index < self.code.data_shards() || shards.contains(&index);
            if matters && !sources.contains(&index) {
                bytes.resize(band.piece_len())?;
                want.push(Shard { index, bytes });
            }
        }
        if !want.is_empty() {
            self.code.reconstruct(&have, &mut want)?;
        }
        Ok(want.iter().all(|s| !shards.contains(&s.index) || s.bytes[..] == pieces[s.index][..]))
    }
}
