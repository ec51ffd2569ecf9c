//! Decoding: reads the data pieces that a range needs, and reconstructs those that are bad.

use std::io::Write;
use std::ops::{Bound, Range, RangeBounds};
use std::path::Path;
use std::sync::Mutex;

use crate::Shard;
use crate::shard::Stripe;
use crate::shard::checksum::Digest;
use crate::stream::error::Context;
use crate::stream::shards::fetch::{Fetcher, Want};
use crate::stream::shards::set::ShardSet;
use crate::stream::{DecodeReport, Error, Options, Result, Task, pipeline};

/// Writes bytes at an offset of the output, from any thread.
pub(crate) type WriteAt<'a> = dyn Fn(u64, &[u8]) -> Result<()> + Sync + 'a;

/// Where decoded bytes go.
pub(crate) enum Destination<'a> {
    /// Output that nobody sees until it is complete, so a part may be written again.
    Positional(&'a WriteAt<'a>),
    /// Output that cannot be taken back.
    Sequential { name: &'a Path, out: &'a mut (dyn Write + Send) },
}

/// Clips a range to an object as HTTP does: its end may lie beyond, its start may not.
pub(crate) fn clip(range: impl RangeBounds<u64>, len: u64) -> Result<Range<u64>> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    if start >= len && range.start_bound() != Bound::Unbounded {
        return Err(Error::Range { start, len });
    }
    if end < start {
        return Err(Error::Invalid(format!("the range ends before its start, byte {start}")));
    }
    Ok(start..end.min(len))
}

/// The bytes of one data piece that lie in the range.
struct Span {
    index: usize,
    bytes: Range<usize>,
    /// Where they go in the output.
    offset: u64,
}

struct Job<'a> {
    set: &'a ShardSet,
    range: Range<u64>,
    /// All data pieces are read in full, so their digests can be checked.
    is_whole: bool,
    /// The digests come too late, or not at all, so each stripe needs a check of its own.
    needs_witness: bool,
}

struct DecodeWorker<'a> {
    fetcher: Fetcher<'a>,
    read_bytes: u64,
}

impl Job<'_> {
    fn spans(&self, stripe: &Stripe) -> impl Iterator<Item = Span> {
        (0..self.set.object.code().data_shards()).filter_map(move |index| {
            let base = stripe.data.start + (index * stripe.piece_len) as u64;
            let start = self.range.start.max(base);
            let end = self.range.end.min(base + stripe.piece_len as u64);
            (start < end).then(|| Span {
                index,
                bytes: (start - base) as usize..(end - base) as usize,
                offset: start - self.range.start,
            })
        })
    }

    /// Brings the stripe's part of the range into the worker's pieces.
    fn recover(&self, stripe: &Stripe, may_map: bool, worker: &mut DecodeWorker<'_>) -> Result<()> {
        let DecodeWorker { fetcher, read_bytes } = worker;
        let code = self.set.object.code();
        let wants: Vec<Want> = if self.is_whole {
            (0..code.data_shards()).map(|index| Want::whole(index, stripe)).collect()
        } else {
            self.spans(stripe).map(|s| Want { index: s.index, ranges: vec![s.bytes] }).collect()
        };
        fetcher.begin(stripe);
        fetcher.allow_mapping(may_map);
        // A range needs no k pieces as long as its own are good.
        let usable = fetcher.available(stripe).ok();
        let is_usable = |want: &Want| match &usable {
            Some(usable) => usable.contains(&want.index),
            None => !fetcher.is_bad(want.index),
        };
        if wants.iter().all(is_usable) && fetcher.fetch(stripe, &wants, read_bytes)? {
            return Ok(());
        }

        let (sources, spare) = loop {
            let available = fetcher.available(stripe)?;
            let sources = code.sources(&available)?;
            let wants: Vec<Want> = sources.iter().map(|&i| Want::whole(i, stripe)).collect();
            if fetcher.fetch(stripe, &wants, read_bytes)? {
                let spare = available.into_iter().rfind(|index| !sources.contains(index));
                break (sources, spare);
            }
        };
        let witness = spare.filter(|_| self.needs_witness);
        let (mut have, mut lacking) = (Vec::new(), Vec::new());
        for (index, piece) in fetcher.pieces.iter_mut().enumerate() {
            if sources.contains(&index) {
                have.push(Shard { index, bytes: piece.bytes() });
            } else if witness == Some(index) || wants.iter().any(|want| want.index == index) {
                lacking.push(Shard { index, bytes: piece.room(stripe.piece_len)? });
            }
        }
        code.reconstruct(&have, &mut lacking)?;
        let computed: Vec<usize> = lacking.iter().map(|shard| shard.index).collect();
        computed.into_iter().for_each(|index| fetcher.pieces[index].hash(stripe));
        witness.map_or(Ok(()), |index| self.hear_witness(stripe, index, worker))
    }

    /// Compares a spare piece, reconstructed along with the wanted ones, with its stored checksums.
    fn hear_witness(
        &self,
        stripe: &Stripe,
        index: usize,
        worker: &mut DecodeWorker<'_>,
    ) -> Result<()> {
        let DecodeWorker { fetcher, read_bytes } = worker;
        let object = &self.set.object;
        let computed = fetcher.pieces[index].hashes.clone();
        let agrees = (self.set.copies(index).iter())
            .filter(|copy| copy.covers(object, stripe))
            .any(|copy| copy.recorded_hashes(object, stripe).is_ok_and(|h| h == computed));
        // If it does not, the witness may itself be the damaged one.
        if !agrees
            && fetcher.fetch(stripe, &[Want::whole(index, stripe)], read_bytes)?
            && fetcher.pieces[index].hashes != computed
        {
            return Err(Error::Mismatch { index });
        }
        Ok(())
    }

    fn emit(
        &self,
        stripe: &Stripe,
        worker: &DecodeWorker<'_>,
        mut write: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let pieces = &worker.fetcher.pieces;
        self.spans(stripe).try_for_each(|s| write(s.offset, &pieces[s.index].bytes()[s.bytes]))
    }
}

/// Decodes `range`, which comes from [`clip`].
pub(crate) fn decode(
    set: &ShardSet,
    range: Range<u64>,
    destination: Destination<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let (object, layout) = (&set.object, &set.object.layout);
    let (write_at, mut stream) = match destination {
        Destination::Positional(write_at) => (Some(write_at), None),
        Destination::Sequential { name, out } => (None, Some((name, out))),
    };
    let is_whole = range == (0..layout.object_len());
    if is_whole {
        set.require_enough()?;
    }
    let needs_witness = !is_whole || write_at.is_none();
    let job = Job { set, range: range.clone(), is_whole, needs_witness };
    let total = range.end - range.start;
    let mut digests =
        vec![Digest::default(); if is_whole { object.code().data_shards() } else { 0 }];
    let mut read_bytes = 0;
    // A file takes one writer at a time. Taking turns by the stripe lets the others compute.
    let writing = Mutex::new(());

    pipeline::run_range(
        options.workers(2 * layout.stripe_memory()),
        if total == 0 { 0..0 } else { layout.stripes_of(&range) },
        |number| layout.stripe(number),
        || DecodeWorker { fetcher: Fetcher::new(set), read_bytes: 0 },
        |stripe, worker| {
            // A mapping can change after its check, so it is used only where a retry is possible.
            let Some(write_at) = write_at else { return job.recover(stripe, false, worker) };
            let attempt = |may_map: bool, worker: &mut DecodeWorker<'_>| {
                job.recover(stripe, may_map, worker)?;
                let _turn = pipeline::lock(&writing);
                job.emit(stripe, worker, write_at)
            };
            let outcome = attempt(options.mmap, worker);
            if worker.fetcher.is_intact() { outcome } else { attempt(false, worker) }
        },
        |stripe, worker| {
            for (digest, piece) in digests.iter_mut().zip(&worker.fetcher.pieces) {
                digest.push(&piece.hashes);
            }
            if let Some((name, out)) = &mut stream {
                job.emit(stripe, worker, |_, bytes| out.write_all(bytes).on("write", name))?;
            }
            read_bytes += std::mem::take(&mut worker.read_bytes);
            options.report(Task::Decode, stripe.data.end.min(range.end) - range.start, Some(total));
            Ok(())
        },
    )?;
    if let Some(index) = (0..digests.len()).find(|&i| digests[i].value() != object.digests[i]) {
        return Err(Error::Mismatch { index });
    }
    if let Some((name, out)) = stream {
        out.flush().on("write", name)?;
    }
    Ok(DecodeReport { written_bytes: total, read_bytes, findings: set.findings() })
}
