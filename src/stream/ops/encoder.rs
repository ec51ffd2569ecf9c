//! Encoding: cuts the input into stripes, adds parity and hashes every block.

use crate::Code;
use crate::shard::checksum::BlockHash;
use crate::shard::{Layout, Stripe};
use crate::stream::error::Context;
use crate::stream::io::{Buffer, Feed, FileSource, Source};
use crate::stream::shards::Hashed;
use crate::stream::{Error, Options, Result, Task, pipeline};

struct EncodeWorker {
    /// The k data pieces in a row. Parity, checksums and written bytes all come from this one
    /// copy, so the shards agree with each other even if the input changes unnoticed.
    data: Buffer,
    parity: Vec<Buffer>,
    hashes: Vec<Vec<BlockHash>>,
}

impl EncodeWorker {
    fn new(code: &Code) -> Self {
        Self {
            data: Buffer::default(),
            parity: (0..code.parity_shards()).map(Buffer::staggered).collect(),
            hashes: vec![Vec::new(); code.total_shards()],
        }
    }

    fn load(&mut self, file: &FileSource, code: &Code, stripe: &Stripe) -> Result<()> {
        let len = (stripe.data.end - stripe.data.start) as usize;
        self.data.resize(code.data_shards() * stripe.piece_len)?;
        let (data, padding) = self.data.split_at_mut(len);
        padding.fill(0);
        // Reading makes that copy sooner than a mapping does.
        let outcome = file.read_at(stripe.data.start, data).on("read", file.name());
        if file.is_unchanged() { outcome } else { Err(Error::InputChanged(file.name().into())) }
    }

    fn encode(&mut self, code: &Code, stripe: &Stripe) -> Result<()> {
        let data: Vec<&[u8]> = self.data.chunks(stripe.piece_len).collect();
        self.parity.iter_mut().try_for_each(|parity| parity.resize(stripe.piece_len))?;
        code.encode(&data, &mut self.parity)?;
        let pieces = data.into_iter().chain(self.parity.iter().map(|parity| &**parity));
        for (piece, hashes) in pieces.zip(&mut self.hashes) {
            stripe.hash_blocks(piece, hashes);
        }
        Ok(())
    }

    fn pieces(&self, stripe: &Stripe) -> Vec<Hashed<'_>> {
        let data = self.data.chunks(stripe.piece_len);
        let pieces = data.chain(self.parity.iter().map(|parity| &**parity));
        pieces.zip(&self.hashes).map(|(bytes, hashes)| Hashed { bytes, hashes }).collect()
    }
}

/// Encodes all of `feed`, whose `layout` comes from [`Feed::layout`], and returns the final layout.
///
/// Each stripe's n pieces go to `at_once` on any thread, and then to `in_order`. To write to
/// sequential sinks, run twice: first into digests alone, which give the headers.
pub(crate) fn encode(
    feed: &mut Feed<'_>,
    layout: &Layout,
    options: &Options,
    at_once: impl Fn(&Stripe, &[Hashed<'_>]) -> Result<()> + Sync,
    mut in_order: impl FnMut(&[Hashed<'_>]) -> Result<()> + Send,
) -> Result<Layout> {
    let (code, total) = (layout.code(), feed.len());
    let full = layout.stripe_data_len() as u64;
    let widest = layout.with_object_len(total.unwrap_or(full))?;
    let jobs = total.map_or(u64::MAX, |_| widest.stripes());
    let file = match feed {
        Feed::File(file) => Some(file.clone()),
        Feed::Stream(_) => None,
    };
    let mut done = 0;
    pipeline::run(
        // A sink may buffer as much again as a worker holds.
        jobs.min(options.workers(code, 2 * widest.stripe_memory()) as u64) as usize,
        || EncodeWorker::new(code),
        |number, worker| match feed {
            _ if number >= jobs => Ok(None),
            Feed::File(_) => Ok(Some(layout.stripe(number))),
            Feed::Stream(stream) => {
                worker.data.resize(code.data_shards() * widest.stripe(0).piece_len)?;
                let count = stream.fill(&mut worker.data)?;
                if count == 0 {
                    return Ok(None);
                }
                // A stripe's place depends on nothing that comes after it.
                let stripe = layout.with_object_len(number * full + count as u64)?.stripe(number);
                worker.data.resize(code.data_shards() * stripe.piece_len)?;
                worker.data[count..].fill(0);
                Ok(Some(stripe))
            }
        },
        |stripe, worker| {
            file.iter().try_for_each(|file| worker.load(file, code, stripe))?;
            worker.encode(code, stripe)?;
            at_once(stripe, &worker.pieces(stripe))
        },
        |stripe, worker, ()| {
            in_order(&worker.pieces(stripe))?;
            done = stripe.data.end;
            options.report(Task::Encode, done, total);
            Ok(())
        },
    )?;
    match file {
        Some(file) if !file.is_unchanged() => Err(Error::InputChanged(file.name().into())),
        _ => Ok(layout.with_object_len(done)?),
    }
}
