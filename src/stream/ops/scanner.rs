//! Verifying: reads every byte of every copy.

use crate::shard::Stripe;
use crate::shard::checksum::{BlockHash, Digest};
use crate::stream::salvage::Salvage;
use crate::stream::shards::copy::{Access, Reading, ShardCopy};
use crate::stream::shards::fetch::Fetcher;
use crate::stream::shards::loss::Loss;
use crate::stream::shards::piece::Piece;
use crate::stream::shards::set::ShardSet;
use crate::stream::{Damage, Findings, Options, Result, Task, VerifyReport, pipeline};

/// The outcome of [`scan`]. The damage itself is recorded in the set.
#[derive(Default)]
pub(crate) struct Scan {
    pub read_bytes: u64,
    pub loss: Loss,
}

/// What became of one copy's piece.
#[derive(Clone, Default)]
struct Checked {
    /// Its block hashes, if all are good.
    hashes: Option<Vec<BlockHash>>,
    bytes: u64,
}

struct ScanWorker {
    /// As many are used as copies are read at the same time, unless the stripe is in doubt.
    pieces: Vec<Piece>,
    checked: Vec<Checked>,
    scan: Scan,
}

impl ScanWorker {
    fn check(
        &mut self,
        set: &ShardSet,
        salvage: &Salvage,
        copies: &[&ShardCopy],
        access: Access<'_>,
    ) -> Result<()> {
        let (width, all) = (set.width().min(self.pieces.len()), access.stripe.all_blocks());
        for (copies, checked) in copies.chunks(width).zip(self.checked.chunks_mut(width)) {
            let jobs = copies.iter().zip(checked).zip(&mut self.pieces).collect();
            pipeline::each(width, jobs, |((copy, checked), piece)| {
                piece.clear();
                let bytes = copy.load(access, &all, piece)?;
                let hashes = (piece.good == all).then(|| piece.hashes.clone());
                *checked = Checked { hashes, bytes };
                Ok(())
            })?;
        }
        self.scan.read_bytes = self.checked.iter().map(|checked| checked.bytes).sum();
        let good = copies.iter().zip(&self.checked).filter(|(_, c)| c.hashes.is_some());
        let mut good: Vec<usize> = good.map(|(copy, _)| copy.index).collect();
        good.dedup();
        if good.len() < set.object.code().data_shards() {
            // Only the decoder knows what the scattered rest is worth.
            let mut fetcher = Fetcher::begin(set, access, &mut self.pieces);
            let data = fetcher.data();
            let holes = salvage.recover(&mut fetcher, &data, false)?.holes;
            self.scan.read_bytes += fetcher.read_bytes;
            self.scan.loss = fetcher.loss(&holes);
        }
        Ok(())
    }
}

/// Checks the headers and the padding of every copy.
pub(crate) fn check_envelopes(set: &ShardSet) -> Result<()> {
    pipeline::each(set.width(), set.own_copies().collect(), |copy| {
        copy.check_envelope(&set.object);
        Ok(())
    })
}

/// Checks the payload and the table of every copy.
pub(crate) fn scan(set: &ShardSet, options: &Options) -> Result<Scan> {
    let (object, layout) = (&set.object, &set.object.layout);
    let copies: Vec<&ShardCopy> = set.own_copies().collect();
    let mut digests = vec![Some(Digest::default()); copies.len()];
    let (mut scan, salvage) = (Scan::default(), Salvage::new(set));
    let pass = 0..salvage.reach(set);
    let reading = if options.mmap { Reading::Mapped } else { Reading::Copied };
    pipeline::run_range(
        options.workers(object.code(), layout.stripe_memory()),
        pass.clone(),
        |number| layout.stripe(number),
        || ScanWorker {
            pieces: Piece::all(object.code().total_shards()),
            checked: vec![Checked::default(); copies.len()],
            scan: Scan::default(),
        },
        |stripe: &Stripe, worker| {
            worker.check(set, &salvage, &copies, Access { object, stripe, pass: &pass, reading })
        },
        |stripe, worker| {
            for (checked, digest) in worker.checked.iter().zip(&mut digests) {
                match (&checked.hashes, digest.as_mut()) {
                    (Some(hashes), Some(digest)) => digest.push(hashes),
                    _ => *digest = None,
                }
            }
            let Scan { read_bytes, loss } = std::mem::take(&mut worker.scan);
            scan.read_bytes += read_bytes;
            scan.loss.add(loss);
            options.report(Task::Verify, stripe.data.end, Some(layout.object_len()));
            Ok(())
        },
    )?;
    if pass.end < layout.stripes() {
        scan.loss.add(set.loss_from(pass.end));
        return Ok(scan);
    }

    let mut discredited = false;
    for (copy, digest) in copies.iter().zip(digests) {
        let is_wrong = digest.is_some_and(|digest| digest.value() != object.digests[copy.index]);
        if is_wrong && !copy.has(|damage| *damage == Damage::Digest) {
            copy.note(Damage::Digest);
            discredited = true;
        }
    }
    if discredited {
        // Pieces that were counted as good no longer are. Such a copy is not read again.
        let again = self::scan(set, options)?;
        return Ok(Scan { read_bytes: scan.read_bytes + again.read_bytes, ..again });
    }
    Ok(scan)
}

pub(crate) fn verify(set: &ShardSet, options: &Options) -> Result<VerifyReport> {
    check_envelopes(set)?;
    let Loss { first, bytes } = scan(set, options)?.loss;
    let recoverable = first.is_none() && set.require_enough().is_ok();
    Ok(VerifyReport { findings: Findings { lost: bytes, ..set.findings() }, recoverable })
}
