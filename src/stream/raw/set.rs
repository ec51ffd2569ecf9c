//! The raw shards of one object, and the parity checks that stand in for checksums.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::cells::Cells;
use super::columns::{self, Band, Columns};
use super::group::{self, NumberedFile, Series};
use super::names::{self, Numbered, Pattern};
use super::{lengths, zfec};
use crate::code::locate::{Judgement, Trust};
use crate::stream::files::find;
use crate::stream::files::listing::Listing;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::file::FileSource;
use crate::stream::io::source::Source;
use crate::stream::shards::inventory::identify;
use crate::stream::shards::loss::Loss;
use crate::stream::{Damage, Error, Findings, Ignored, Options, Result, ShardInfo, Task, pipeline};
use crate::{Code, Matrix, Shard};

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
    pub columns: Columns,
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
    zfec_padding: Option<usize>,
    header_len: u64,
    /// A scan has got every byte, however many shards have damage somewhere.
    is_scanned: AtomicBool,
    ignored: Vec<Ignored>,
}

pub(super) struct BandWorker {
    pub pieces: Vec<Buffer>,
    pub read_bytes: u64,
}

impl BandWorker {
    pub fn new(code: &Code) -> Self {
        Self { pieces: (0..code.total_shards()).map(Buffer::staggered).collect(), read_bytes: 0 }
    }
}

fn open_files(
    files: Vec<NumberedFile>,
    code: &Code,
    options: &Options,
) -> Result<BTreeMap<usize, RawShard>> {
    let mut shards: BTreeMap<usize, RawShard> = BTreeMap::new();
    for NumberedFile { name: Numbered { index, pattern, .. }, path } in files {
        let is_zfec = code.matrix() == Some(&Matrix::Zfec);
        let problem = match (
            shards.get(&index).and_then(|old| old.path.as_ref()),
            pattern.zfec_shares(),
        ) {
            (Some(other), _) => {
                format!("{other:?} and {path:?} are both shard {index}; give just one")
            }
            (_, Some(total)) if total != code.total_shards() || !is_zfec => format!(
                "{path:?} is named like one of {total} zfec shares; give the zfec matrix, and data \
                 and parity shards that add up to {total}"
            ),
            _ if index >= code.total_shards() => format!(
                "{path:?} is numbered past the shards of {code}, which count from 0; \
                 check the parameters"
            ),
            _ => {
                shards.insert(index, RawShard::open(path, options)?);
                continue;
            }
        };
        return Err(Error::Invalid(problem));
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
        let (data, mut shards) = (code.data_shards(), open_files(files, code, options)?);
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
        let is_other = |path: &&PathBuf| names::parse(path).is_none_or(|n| n.pattern != pattern);
        let others = listing.files.iter().filter(is_other).filter(|_| options.name.is_none());
        let ignored = listing.ignored.iter().cloned().chain(others.map(names::ignored)).collect();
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
        let mut loss = Loss::new(0, sound.len(), self.cells.of(&absent, &range));
        loss.clip(&range);
        loss.bytes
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

    /// Reads `range` of a shard's piece. Returns whether it could; a failure is noted as damage.
    pub fn read(&self, index: usize, band: &Band, range: Range<usize>, piece: &mut [u8]) -> bool {
        let shard = &self.shards[&index];
        let Some(file) = &shard.file else {
            piece[range].fill(0);
            return shard.path.is_none();
        };
        let outcome = band.runs(range).try_for_each(|run| run.read(file, self.header_len, piece));
        outcome.map_err(|error| shard.note(Damage::Unreadable(error.to_string()))).is_ok()
    }

    /// Checks a little of the shards against each other, if one is spare, so that a wrong code
    /// shows. Returns the bytes read.
    pub fn check_sample(&self) -> Result<u64> {
        let (columns, mut worker) = (&self.columns, BandWorker::new(self.code));
        let data = Vec::from_iter(0..self.code.data_shards());
        if !self.has_spare() || columns.bands() == 0 {
            return Ok(0);
        }
        for band in [columns.sample()].into_iter().chain(columns.bands_from(0)) {
            self.recover(&band, &data, &mut worker)?;
            // Zeros fit every code, and equal bytes fit many.
            let data = &worker.pieces[..data.len()];
            if data.iter().any(|piece| piece.iter().any(|&byte| byte != data[0][0])) {
                break;
            }
        }
        Ok(worker.read_bytes)
    }

    /// Reads and checks every band, and hands it to `then` with the `wanted` pieces complete.
    /// Returns the bytes read.
    pub fn scan(
        &self,
        task: Task,
        wanted: &[usize],
        options: &Options,
        then: impl Fn(&Band, &[Buffer]) -> Result<()> + Sync,
    ) -> Result<u64> {
        let mut read_bytes = 0;
        if self.columns.bands() == 0 {
            self.require(self.sound().len())?;
        } else if self.has_spare() {
            // Under a wrong code every column is searched for errors, so a few go first.
            self.recover(&self.columns.sample(), &[], &mut BandWorker::new(self.code))?;
        }
        pipeline::run_range(
            options.workers(self.code, 2 * self.columns.memory()),
            0..self.columns.bands(),
            |number| self.columns.band(number),
            || BandWorker::new(self.code),
            |band, w| self.recover(band, wanted, w).and_then(|()| then(band, &w.pieces)),
            |band, worker| {
                read_bytes += std::mem::take(&mut worker.read_bytes);
                self.columns.report(options, task, band);
                Ok(())
            },
        )?;
        self.is_scanned.store(true, Ordering::Relaxed);
        Ok(read_bytes)
    }

    /// Returns the shards whose pieces could be read.
    pub fn read_all(&self, band: &Band, worker: &mut BandWorker) -> Result<Vec<usize>> {
        worker.pieces.iter_mut().try_for_each(|piece| piece.resize(band.piece_len()))?;
        let read =
            |&index: &usize| self.read(index, band, 0..band.piece_len(), &mut worker.pieces[index]);
        let read: Vec<usize> = self.shards.keys().copied().filter(read).collect();
        worker.read_bytes += (read.len() * band.piece_len()) as u64;
        Ok(read)
    }

    pub fn judge(&self, read: &[usize], worker: &BandWorker, margin: usize) -> Result<Judgement> {
        let have =
            Vec::from_iter(read.iter().map(|&index| Shard { index, bytes: &worker.pieces[index] }));
        Ok(self.code.locate(&have, |_| Trust::Doubtful, margin)?)
    }

    /// Reads a band, mends what the parity can locate, and computes the absent `wanted` pieces.
    pub fn recover(&self, band: &Band, wanted: &[usize], worker: &mut BandWorker) -> Result<()> {
        let read = self.read_all(band, worker)?;
        self.require(read.len())?;
        let sources = self.code.sources(&read)?;
        if read.len() > sources.len() {
            // With this margin, two wrong bytes in a column never pass for another single one.
            let verdict = self.judge(&read, worker, 1)?;
            // A slip in one row of a caller's matrix looks just like one damaged shard.
            let is_custom = matches!(self.code.matrix(), Some(Matrix::Custom(_)));
            let Some(wrong) = verdict.wrong().filter(|wrong| wrong.is_empty() || !is_custom) else {
                let lone = self.judge(&read, worker, 0)?.wrong().filter(|wrong| wrong.len() == 1);
                let suspect = lone.and_then(|wrong| self.shards[&wrong[0]].path.clone());
                return Err(Error::Inconsistent { suspect });
            };
            for index in wrong {
                self.shards[&index].note(Damage::Parity);
                verdict.mend(index, &mut worker.pieces[index]);
            }
        }
        let (mut have, mut want) = (Vec::new(), Vec::new());
        for (index, bytes) in worker.pieces.iter_mut().enumerate() {
            if sources.contains(&index) {
                have.push(Shard { index, bytes: &*bytes });
            } else if wanted.contains(&index) && read.binary_search(&index).is_err() {
                want.push(Shard { index, bytes });
            }
        }
        if want.is_empty() { Ok(()) } else { Ok(self.code.reconstruct(&have, &mut want)?) }
    }
}
