//! Verifying: reads every byte of every copy.

use crate::shard::Stripe;
use crate::shard::checksum::{BlockHash, Digest};
use crate::stream::shards::copy::{Piece, ShardCopy};
use crate::stream::shards::set::ShardSet;
use crate::stream::{Damage, Options, Result, Task, VerifyReport, pipeline};

/// The outcome of [`scan`]. The damage itself is recorded in the set.
pub(crate) struct Scan {
    pub read_bytes: u64,
    /// The first stripe with fewer than k good pieces.
    pub shortfall: Option<Shortfall>,
}

pub(crate) struct Shortfall {
    pub stripe: u64,
    pub good: usize,
}

/// What became of one copy's piece.
#[derive(Clone, Default)]
struct Checked {
    /// Its block hashes, if it is good.
    hashes: Option<Vec<BlockHash>>,
    bytes: u64,
}

struct ScanWorker {
    /// One for each copy that is read at the same time.
    pieces: Vec<Piece>,
    checked: Vec<Checked>,
}

/// Checks the headers and the padding of every copy.
pub(crate) fn check_envelopes(set: &ShardSet) -> Result<()> {
    pipeline::each(set.width(), set.all_copies().collect(), |copy| {
        copy.check_envelope(&set.object);
        Ok(())
    })
}

/// Checks the payload and the table of every copy.
pub(crate) fn scan(set: &ShardSet, options: &Options) -> Result<Scan> {
    let (object, layout, width) = (&set.object, &set.object.layout, set.width());
    let all_copies: Vec<&ShardCopy> = set.all_copies().collect();
    let mut digests = vec![Some(Digest::default()); all_copies.len()];
    let mut scan = Scan { read_bytes: 0, shortfall: None };

    // The files, not the header's word, bound the work.
    let is_covered =
        |&number: &u64| all_copies.iter().any(|m| m.covers(object, &layout.stripe(number)));
    let stripes = (0..layout.stripes()).take_while(is_covered).count() as u64;
    pipeline::run_range(
        options.workers(layout.stripe_memory()),
        0..stripes,
        |number| layout.stripe(number),
        || ScanWorker {
            pieces: (0..width).map(Piece::new).collect(),
            checked: vec![Checked::default(); all_copies.len()],
        },
        |stripe: &Stripe, ScanWorker { pieces, checked }| {
            let whole = 0..stripe.piece_len;
            for (all_copies, checked) in all_copies.chunks(width).zip(checked.chunks_mut(width)) {
                let jobs = all_copies.iter().zip(checked).zip(pieces.iter_mut()).collect();
                pipeline::each(width, jobs, |((copy, checked), piece)| {
                    let ranges = std::slice::from_ref(&whole);
                    let loaded = copy.load(object, stripe, ranges, options.mmap, piece)?;
                    let hashes = loaded.good.then(|| piece.hashes.clone());
                    *checked = Checked { hashes, bytes: loaded.bytes };
                    Ok(())
                })?;
            }
            Ok(())
        },
        |stripe, worker| {
            let mut good = Vec::new();
            for ((copy, checked), digest) in
                all_copies.iter().zip(&worker.checked).zip(&mut digests)
            {
                scan.read_bytes += checked.bytes;
                good.extend(checked.hashes.is_some().then_some(copy.index));
                match (&checked.hashes, digest.as_mut()) {
                    (Some(hashes), Some(digest)) => digest.push(hashes),
                    _ => *digest = None,
                }
            }
            good.dedup();
            if good.len() < object.code().data_shards() {
                scan.shortfall.get_or_insert(Shortfall { stripe: stripe.number, good: good.len() });
            }
            options.report(Task::Verify, stripe.data.end, Some(layout.object_len()));
            Ok(())
        },
    )?;
    if stripes < layout.stripes() {
        scan.shortfall.get_or_insert(Shortfall { stripe: stripes, good: 0 });
        return Ok(scan);
    }

    let mut discredited = false;
    for (copy, digest) in all_copies.iter().zip(digests) {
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
    let recoverable = scan(set, options)?.shortfall.is_none() && set.require_enough().is_ok();
    Ok(VerifyReport { findings: set.findings(), recoverable })
}
