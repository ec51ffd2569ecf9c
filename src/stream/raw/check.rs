//! The parity checks that stand in for checksums.

use std::sync::atomic::Ordering;

use super::columns::{Band, BandWorker};
use super::set::RawSet;
use crate::code::locate::{Judgement, Trust};
use crate::stream::shards::Piece;
use crate::stream::{Damage, Error, Options, Result, Task};
use crate::{Extent, Matrix, Shard};

impl RawSet<'_> {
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
            let mut bytes = worker.pieces[..data.len()].iter().flat_map(Piece::bytes);
            if bytes.next().is_some_and(|first| bytes.any(|byte| byte != first)) {
                break;
            }
        }
        Ok(worker.tally.read_bytes)
    }

    /// Reads and checks every band, and hands it to `then` with the `wanted` pieces complete.
    /// Returns the bytes read.
    pub fn scan(
        &self,
        task: Task,
        wanted: &[usize],
        options: &Options,
        then: impl Fn(&Band, &[Piece]) -> Result<()> + Sync,
    ) -> Result<u64> {
        if self.columns.bands() == 0 {
            self.require(self.sound().len())?;
        } else if self.has_spare() {
            // Under a wrong code every column is searched for errors, so a few go first.
            self.recover(&self.columns.sample(), &[], &mut BandWorker::new(self.code))?;
        }
        let tally = self.columns.each_band(task, options, |band, worker| {
            self.recover(band, wanted, worker).and_then(|()| then(band, &worker.pieces))
        })?;
        self.is_scanned.store(true, Ordering::Relaxed);
        Ok(tally.read_bytes)
    }

    /// Returns the shards whose pieces could be read.
    pub fn read_all(&self, band: &Band, worker: &mut BandWorker) -> Result<Vec<usize>> {
        let mut read = Vec::new();
        for &index in self.shards.keys() {
            let whole = Extent { index, range: 0..band.piece_len() };
            read.extend(self.fetch(band, &[whole], worker)?.then_some(index));
        }
        Ok(read)
    }

    pub fn judge(&self, read: &[usize], worker: &BandWorker, margin: usize) -> Result<Judgement> {
        let have = Vec::from_iter(
            read.iter().map(|&index| Shard { index, bytes: worker.pieces[index].bytes() }),
        );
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
                verdict.mend(index, worker.pieces[index].room(band.piece_len())?);
            }
        }
        let (mut have, mut want) = (Vec::new(), Vec::new());
        for (index, bytes) in worker.rooms(band)?.into_iter().enumerate() {
            if sources.contains(&index) {
                have.push(Shard { index, bytes: &*bytes });
            } else if wanted.contains(&index) && read.binary_search(&index).is_err() {
                want.push(Shard { index, bytes });
            }
        }
        if want.is_empty() { Ok(()) } else { Ok(self.code.reconstruct(&have, &mut want)?) }
    }
}
