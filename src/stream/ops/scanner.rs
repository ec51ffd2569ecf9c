//! Verifying: reads every byte of every copy.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::shard::checksum::{BlockHash, Digest};
use crate::stream::salvage::Salvage;
use crate::stream::shards::{Fetcher, Loss, Reading, ShardCopy, ShardSet};
use crate::stream::{Damage, Findings, Options, Result, Task, VerifyReport, pipeline};

/// The outcome of [`scan`]. The damage itself is recorded in the set.
#[derive(Default)]
pub(crate) struct Scan {
    pub read_bytes: u64,
    pub loss: Loss,
}

/// What became of one stripe.
struct Checked {
    /// For each copy, its block hashes if all are good.
    hashes: Vec<Option<Vec<BlockHash>>>,
    loss: Loss,
}

fn check(fetcher: &mut Fetcher<'_>, salvage: &Salvage, copies: &[&ShardCopy]) -> Result<Checked> {
    let (access, width) = (fetcher.access, fetcher.set.width().min(fetcher.pieces.len()));
    let (all, bytes) = (access.stripe.all_blocks(), AtomicU64::new(0));
    let mut checked = Checked { hashes: vec![None; copies.len()], loss: Loss::default() };
    // Only as many pieces are used as copies are read at the same time.
    for (copies, hashes) in copies.chunks(width).zip(checked.hashes.chunks_mut(width)) {
        let jobs = copies.iter().zip(hashes).zip(&mut *fetcher.pieces).collect();
        pipeline::each(width, jobs, |((copy, hashes), piece)| {
            piece.clear();
            bytes.fetch_add(copy.load(access, &all, piece)?, Ordering::Relaxed);
            *hashes = (piece.good == all).then(|| piece.hashes.clone());
            Ok(())
        })?;
    }
    fetcher.read_bytes += bytes.into_inner();
    let good = copies.iter().zip(&checked.hashes).filter(|(_, hashes)| hashes.is_some());
    if BTreeSet::from_iter(good.map(|(copy, _)| copy.index)).len() < fetcher.data_shards() {
        // Only the decoder knows what the scattered rest is worth.
        fetcher.restart();
        let holes = salvage.recover(fetcher, &fetcher.data(), false)?.holes;
        checked.loss = fetcher.loss(&holes);
    }
    Ok(checked)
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
    scan.read_bytes = set.each_stripe(
        &pass,
        options.workers(object.code(), layout.stripe_memory()),
        |fetcher, _| {
            fetcher.access.reading = if options.mmap { Reading::Mapped } else { Reading::Copied };
            check(fetcher, &salvage, &copies)
        },
        |stripe, _, Checked { hashes, loss }| {
            for (hashes, digest) in hashes.iter().zip(&mut digests) {
                digest.take_if(|_| hashes.is_none());
                digest.iter_mut().zip(hashes).for_each(|(digest, hashes)| digest.push(hashes));
            }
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
