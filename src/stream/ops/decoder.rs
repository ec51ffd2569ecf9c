//! Decoding: gets the blocks that hold a range of the object, and writes them out.

use std::io::{self, Read, Write};
use std::ops::{Bound, Range, RangeBounds};
use std::path::Path;
use std::sync::Mutex;

use crate::geometry::extents;
use crate::read::Runs;
use crate::shard::Stripe;
use crate::shard::checksum::Digest;
use crate::stream::error::Context;
use crate::stream::salvage::Salvage;
use crate::stream::shards::{Blocks, Loss, Piece, ShardSet};
use crate::stream::{DecodeReport, Error, Findings, Options, Result, Task, pipeline};

/// Writes bytes at an offset of the output, from any thread.
pub(crate) type WriteAt<'a> = dyn Fn(u64, &[u8]) -> Result<()> + Sync + 'a;

/// Where decoded bytes go.
pub(crate) enum Destination<'a> {
    /// Output that nobody sees until it is complete. The caller makes zeros of what is not written.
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

/// The part of a range of the object that lies in one stripe.
pub(super) struct Portion<'a> {
    pub stripe: &'a Stripe,
    pub range: &'a Range<u64>,
}

impl Portion<'_> {
    /// Each data shard that holds any of it, with the bytes of its piece.
    fn spans(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        extents(self.stripe.data.clone(), self.stripe.piece_len, self.range.clone())
            .map(|extent| (extent.index, extent.range))
    }

    pub fn blocks(&self, shards: usize) -> Blocks {
        Runs::by_shard(shards, self.spans().map(|(i, bytes)| (i, self.stripe.blocks_of(bytes))))
    }

    /// Gives `write` the bytes that are in memory, in order, each with its offset in the range.
    pub fn emit(
        &self,
        pieces: &[Piece],
        mut write: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        for (index, span) in self.spans() {
            for run in pieces[index].good.within(self.stripe.blocks_of(span.clone())) {
                let good = self.stripe.bytes_of(run);
                let bytes = good.start.max(span.start)..good.end.min(span.end);
                let offset = self.stripe.in_object(index, bytes.clone()).start - self.range.start;
                write(offset, &pieces[index].bytes()[bytes])?;
            }
        }
        Ok(())
    }
}

/// A stream that gets zeros for the bytes that are skipped.
struct Gapless<'a> {
    name: &'a Path,
    out: &'a mut (dyn Write + Send),
    written: u64,
}

impl Gapless<'_> {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        if offset > self.written {
            io::copy(&mut io::repeat(0).take(offset - self.written), self.out)
                .on("write", self.name)?;
        }
        self.written = offset + bytes.len() as u64;
        self.out.write_all(bytes).on("write", self.name)
    }
}

/// Decodes `range`, which comes from [`clip`].
pub(crate) fn decode(
    set: &ShardSet,
    range: Range<u64>,
    destination: Destination<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let (object, layout, code) = (&set.object, &set.object.layout, set.object.code());
    let (write_at, mut stream) = match destination {
        Destination::Positional(write_at) => (Some(write_at), None),
        Destination::Sequential { name, out } => (None, Some(Gapless { name, out, written: 0 })),
    };
    let is_whole = range == (0..layout.object_len());
    if is_whole && !options.salvage {
        set.require_enough()?;
    }
    // The digests come too late for a stream, and a range or a shard with a hole has none.
    let needs_cross_check = !is_whole || write_at.is_none() || options.salvage;
    let mut digests = vec![Some(Digest::default()); if is_whole { code.data_shards() } else { 0 }];
    let total = range.end - range.start;
    let wanted = if total == 0 { 0..0 } else { layout.stripes_of(&range) };
    let salvage = Salvage::new(set);
    let pass = wanted.start..salvage.reach(set).clamp(wanted.start, wanted.end);
    let mut loss = Loss::default();
    // A file takes one writer at a time. Taking turns by the stripe lets the others compute.
    let writing = Mutex::new(());
    let check = |loss: Loss| match loss.first {
        Some(_) if !options.salvage => Err(set.unrecoverable(loss.within(&range))),
        _ => Ok(loss.within(&range)),
    };

    let read_bytes = set.each_stripe(
        &pass,
        options.workers(code, layout.stripe_memory()),
        |fetcher, _| {
            let portion = Portion { stripe: fetcher.access.stripe, range: &range };
            let blocks =
                if is_whole { fetcher.data() } else { portion.blocks(code.total_shards()) };
            let holes = salvage.recover(fetcher, &blocks, needs_cross_check)?.holes;
            let lost = check(fetcher.loss(&holes))?;
            if let Some(write_at) = write_at {
                let _turn = pipeline::lock(&writing);
                portion.emit(fetcher.pieces, write_at)?;
            }
            Ok(lost)
        },
        |stripe, pieces, lost| {
            for (digest, piece) in digests.iter_mut().zip(pieces) {
                digest.take_if(|_| piece.good.len() < stripe.blocks());
                digest.iter_mut().for_each(|digest| digest.push(&piece.hashes));
            }
            if let Some(stream) = &mut stream {
                let portion = Portion { stripe, range: &range };
                portion.emit(pieces, |offset, bytes| stream.write_at(offset, bytes))?;
            }
            loss.add(lost);
            options.report(Task::Decode, stripe.data.end.min(range.end) - range.start, Some(total));
            Ok(())
        },
    )?;
    if pass.end < wanted.end {
        loss.add(check(set.loss_from(pass.end))?);
        digests.clear();
    }
    let is_wrong = |&index: &usize| {
        digests[index].as_ref().is_some_and(|digest| digest.value() != object.digests[index])
    };
    if let Some(index) = (0..digests.len()).find(is_wrong) {
        return Err(Error::Mismatch { index });
    }
    if let Some(mut stream) = stream {
        stream.write_at(total, &[])?;
        stream.out.flush().on("write", stream.name)?;
    }
    let findings = Findings { lost: loss.bytes, ..set.findings() };
    Ok(DecodeReport { written_bytes: total, read_bytes, findings })
}
