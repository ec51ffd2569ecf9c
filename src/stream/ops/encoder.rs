//! Encoding: cuts the input into stripes, adds parity and hashes every block.

use super::writer::Hashed;
use crate::Code;
use crate::shard::checksum::BlockHash;
use crate::shard::{Layout, Stripe};
use crate::stream::error::Context;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::feed::Feed;
use crate::stream::io::file::{FileSource, Window};
use crate::stream::io::source::Source;
use crate::stream::{Error, Options, Result, Task, pipeline};

struct EncodeWorker {
    /// The k data pieces in a row, unless they are mapped.
    data: Buffer,
    window: Option<Window>,
    parity: Vec<Buffer>,
    hashes: Vec<Vec<BlockHash>>,
}

impl EncodeWorker {
    fn new(code: &Code) -> Self {
        Self {
            data: Buffer::default(),
            window: None,
            parity: (0..code.parity_shards()).map(Buffer::staggered).collect(),
            hashes: vec![Vec::new(); code.total_shards()],
        }
    }

    fn load(&mut self, file: &FileSource, code: &Code, stripe: &Stripe, map: bool) -> Result<()> {
        let len = (stripe.data.end - stripe.data.start) as usize;
        let padded = code.data_shards() * stripe.piece_len;
        self.window = None;
        if map && len == padded {
            self.window = file.map(stripe.data.start, len);
        }
        if self.window.is_none() {
            self.data.resize(padded)?;
            self.data[len..].fill(0);
            file.read_at(stripe.data.start, &mut self.data[..len]).on("read", file.name())?;
        }
        Ok(())
    }

    fn encode(&mut self, code: &Code, stripe: &Stripe) -> Result<()> {
        let data = self.window.as_deref().unwrap_or(&self.data);
        let data: Vec<&[u8]> = data.chunks(stripe.piece_len).collect();
        self.parity.iter_mut().try_for_each(|parity| parity.resize(stripe.piece_len))?;
        code.encode(&data, &mut self.parity)?;
        let pieces = data.into_iter().chain(self.parity.iter().map(|parity| &**parity));
        for (piece, hashes) in pieces.zip(&mut self.hashes) {
            stripe.hash_blocks(piece, hashes);
        }
        Ok(())
    }

    fn pieces(&self, stripe: &Stripe) -> Vec<Hashed<'_>> {
        let data = self.window.as_deref().unwrap_or(&self.data).chunks(stripe.piece_len);
        let pieces = data.chain(self.parity.iter().map(|parity| &**parity));
        pieces.zip(&self.hashes).map(|(bytes, hashes)| Hashed { bytes, hashes }).collect()
    }

    /// Turns the outcome of a step into an error if the input did not hold still for it.
    fn checked(&self, file: Option<&FileSource>, outcome: Result<()>) -> Result<()> {
        match file {
            Some(file) if !file.is_unchanged() => Err(Error::InputChanged(file.name().into())),
            Some(file) if self.window.as_ref().is_some_and(|window| !window.is_intact()) => {
                Err(std::io::Error::other("a mapped page was lost")).on("read", file.name())
            }
            _ => outcome,
        }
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
        // A worker may come to hold both a mapping and a buffer for the data.
        jobs.min(options.workers(2 * widest.stripe_memory()) as u64) as usize,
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
            let outcome = (file.iter())
                .try_for_each(|file| worker.load(file, code, stripe, options.mmap))
                .and_then(|()| worker.encode(code, stripe))
                .and_then(|()| at_once(stripe, &worker.pieces(stripe)));
            worker.checked(file.as_ref(), outcome)
        },
        |stripe, worker| {
            worker.checked(file.as_ref(), in_order(&worker.pieces(stripe)))?;
            done = stripe.data.end;
            options.report(Task::Encode, done, total);
            Ok(())
        },
    )?;
    Ok(layout.with_object_len(done)?)
}
