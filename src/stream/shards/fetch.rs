//! Reads blocks of one stripe from any copy, and keeps track of which are good and which bad.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Access, Blocks, Loss, Piece, Reading, ShardCopy, ShardSet};
use crate::read::Runs;
use crate::shard::Stripe;
use crate::stream::io::Buffer;
use crate::stream::{Result, pipeline};

/// The pieces of one stripe, by shard index, and the way to more of their blocks.
pub(crate) struct Fetcher<'a> {
    pub set: &'a ShardSet,
    pub access: Access<'a>,
    pub pieces: &'a mut [Piece],
    /// Payload read so far, good or not.
    pub read_bytes: u64,
}

impl ShardSet {
    /// Lets `work` fetch each stripe of `pass` on one of the `workers`, with a buffer to spare, and
    /// hands its result to `commit` in order. Returns the bytes that the fetchers have read.
    pub fn each_stripe<R>(
        &self,
        pass: &Range<u64>,
        workers: usize,
        work: impl Fn(&mut Fetcher<'_>, &mut Buffer) -> Result<R> + Sync,
        mut commit: impl FnMut(&Stripe, &[Piece], R) -> Result<()> + Send,
    ) -> Result<u64> {
        let read_bytes = AtomicU64::new(0);
        pipeline::run_range(
            workers,
            pass.clone(),
            |number| self.object.layout.stripe(number),
            || (Piece::all(self.object.code().total_shards()), Buffer::default()),
            |stripe, (pieces, spare)| {
                let mut fetcher = Fetcher::begin(self, stripe, pass, pieces);
                let result = work(&mut fetcher, spare);
                read_bytes.fetch_add(fetcher.read_bytes, Ordering::Relaxed);
                result
            },
            |stripe, (pieces, _), result| commit(stripe, pieces, result),
        )?;
        Ok(read_bytes.into_inner())
    }
}

impl<'a> Fetcher<'a> {
    /// Starts on one of the stripes of `pass`, with `pieces` as room.
    pub fn begin(
        set: &'a ShardSet,
        stripe: &'a Stripe,
        pass: &'a Range<u64>,
        pieces: &'a mut [Piece],
    ) -> Self {
        pieces.iter_mut().for_each(Piece::clear);
        Self::resume(
            set,
            Access { object: &set.object, stripe, pass, reading: Reading::Copied },
            pieces,
        )
    }

    /// Goes on with the stripe that `pieces` hold. What has failed before is tried again.
    pub fn resume(set: &'a ShardSet, access: Access<'a>, pieces: &'a mut [Piece]) -> Self {
        let mut fetcher = Self { set, access, pieces, read_bytes: 0 };
        fetcher.forget_failures();
        fetcher
    }

    /// Starts on the same stripe again.
    pub fn restart(&mut self) {
        self.pieces.iter_mut().for_each(Piece::clear);
        self.forget_failures();
    }

    fn forget_failures(&mut self) {
        let Access { object, stripe, .. } = self.access;
        for (index, piece) in self.pieces.iter_mut().enumerate() {
            let is_there =
                self.set.copies(index).iter().any(|c| stripe.number < c.reach(object, 0));
            piece.bad = if is_there { Runs::default() } else { stripe.all_blocks() };
        }
    }

    /// All blocks of the shards for which `is_wanted`.
    pub fn whole(&self, is_wanted: impl Fn(usize) -> bool) -> Blocks {
        let blocks = |index: usize| is_wanted(index).then(|| self.access.stripe.all_blocks());
        (0..self.pieces.len()).map(|index| blocks(index).unwrap_or_default()).collect()
    }

    /// All blocks of the data shards.
    pub fn data(&self) -> Blocks {
        self.whole(|index| index < self.data_shards())
    }

    pub fn data_shards(&self) -> usize {
        self.set.object.code().data_shards()
    }

    /// The shards with no known fault in this stripe.
    pub fn sound(&self) -> Vec<usize> {
        let is_sound = |&index: &usize| self.pieces[index].bad.is_empty() && !self.is_down(index);
        (0..self.pieces.len()).filter(is_sound).collect()
    }

    /// How many pieces have no bad block, whether or not their hosts answer.
    fn faultless(&self) -> usize {
        self.pieces.iter().filter(|piece| piece.bad.is_empty()).count()
    }

    /// Whether k pieces have no bad block.
    pub fn has_enough(&self) -> bool {
        self.faultless() >= self.data_shards()
    }

    /// Whether no copy of a shard can be reached.
    pub fn is_down(&self, index: usize) -> bool {
        self.set.copies(index).iter().all(ShardCopy::is_down)
    }

    /// Reads and checks `blocks`, from any copy. Returns whether all of them are good.
    pub fn fetch(&mut self, blocks: &[Runs]) -> Result<bool> {
        let (set, access, bytes) = (self.set, self.access, AtomicU64::new(0));
        let jobs = self.pieces.iter_mut().zip(blocks).enumerate();
        let jobs = jobs.filter_map(|(index, (piece, blocks))| {
            let untried = blocks.minus(&piece.good).minus(&piece.bad);
            (!untried.is_empty()).then_some((index, piece, untried))
        });
        pipeline::each(set.width(), jobs.collect(), |(index, piece, blocks)| {
            for copy in set.copies(index) {
                bytes.fetch_add(copy.load(access, &blocks, piece)?, Ordering::Relaxed);
            }
            piece.bad = piece.bad.union(&blocks.minus(&piece.good));
            Ok(())
        })?;
        self.read_bytes += bytes.into_inner();
        Ok(Runs::total(&self.lacking(blocks)) == 0)
    }

    /// Those of `blocks` that are not in memory.
    pub fn lacking(&self, blocks: &[Runs]) -> Blocks {
        blocks.iter().zip(&*self.pieces).map(|(blocks, piece)| blocks.minus(&piece.good)).collect()
    }

    /// What `holes` mean for the object.
    pub fn loss(&self, holes: &[Runs]) -> Loss {
        let stripe = self.access.stripe;
        if Runs::total(holes) == 0 {
            return Loss::default();
        }
        let data = holes.iter().take(self.data_shards()).enumerate();
        let runs = data.flat_map(|(index, holes)| holes.ranges().map(move |run| (index, run)));
        let bytes = runs.map(|(index, run)| stripe.in_object(index, stripe.bytes_of(run)));
        Loss::new(stripe.number, self.faultless(), bytes)
    }
}
