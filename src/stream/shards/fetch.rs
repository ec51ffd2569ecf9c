//! Gets the wanted blocks of one stripe: plans, reads, erases what fails, and plans again.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::copy::{Access, ShardCopy};
use super::loss::Loss;
use super::piece::Piece;
use super::recipe::{self, Blocks, Recipe, Request, Witness, count};
use super::rescue::Remedy;
use super::set::ShardSet;
use crate::read::Runs;
use crate::stream::{Error, Result, pipeline};

/// The pieces of one stripe, by shard index, and the way to more of their blocks.
pub(crate) struct Fetcher<'a> {
    pub set: &'a ShardSet,
    pub access: Access<'a>,
    pub pieces: &'a mut [Piece],
    /// Payload read so far, good or not.
    pub read_bytes: u64,
}

/// The outcome of [`Fetcher::recover`].
pub(crate) struct Recovery {
    /// The wanted blocks that cannot be had.
    pub holes: Blocks,
    /// How the others were computed, unless they were all read.
    pub recipe: Option<Arc<Recipe>>,
}

impl<'a> Fetcher<'a> {
    /// Starts on a stripe, with `pieces` as room.
    pub fn begin(set: &'a ShardSet, access: Access<'a>, pieces: &'a mut [Piece]) -> Self {
        pieces.iter_mut().for_each(Piece::clear);
        Self::resume(set, access, pieces)
    }

    /// Goes on with the stripe that `pieces` hold. What has failed before is tried again.
    pub fn resume(set: &'a ShardSet, access: Access<'a>, pieces: &'a mut [Piece]) -> Self {
        let reaches = |copy: &ShardCopy| access.stripe.number < copy.reach(access.object);
        for (index, piece) in pieces.iter_mut().enumerate() {
            let is_there = set.copies(index).iter().any(reaches);
            piece.bad = if is_there { Runs::default() } else { access.stripe.all_blocks() };
        }
        Self { set, access, pieces, read_bytes: 0 }
    }

    /// All blocks of the shards for which `is_wanted`.
    pub fn whole(&self, is_wanted: impl Fn(usize) -> bool) -> Blocks {
        let blocks = |index: usize| is_wanted(index).then(|| self.access.stripe.all_blocks());
        (0..self.pieces.len()).map(|index| blocks(index).unwrap_or_default()).collect()
    }

    /// All blocks of the data shards.
    pub fn data(&self) -> Blocks {
        self.whole(|index| index < self.set.object.code().data_shards())
    }

    /// The shards with no known fault in this stripe.
    pub fn sound(&self) -> Vec<usize> {
        let is_sound = |&index: &usize| self.pieces[index].bad.is_empty() && !self.is_down(index);
        (0..self.pieces.len()).filter(is_sound).collect()
    }

    fn is_down(&self, index: usize) -> bool {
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
        Ok(count(&self.lacking(blocks)) == 0)
    }

    /// Those of `blocks` that are not in memory.
    pub fn lacking(&self, blocks: &[Runs]) -> Blocks {
        blocks.iter().zip(&*self.pieces).map(|(blocks, piece)| blocks.minus(&piece.good)).collect()
    }

    /// Brings into memory all that can be had of `wanted`. What is computed is tested against a
    /// spare shard if it `needs_witness` and that costs no further read of payload.
    pub fn recover(&mut self, wanted: &[Runs], needs_witness: bool) -> Result<Recovery> {
        self.access.may_map = false;
        self.pieces.iter_mut().for_each(Piece::unmap);
        let (code, stripe) = (self.set.object.code(), self.access.stripe);
        let (wanted, mut remedies) = (self.lacking(wanted), Remedy::ALL.iter());
        let mut spares_hosts = true;
        let recipe = loop {
            let missing = self.missing(spares_hosts);
            if wanted.iter().zip(&missing).all(|(w, m)| w.intersection(m).is_empty()) {
                if self.fetch(&wanted)? {
                    return Ok(Recovery { holes: self.whole(|_| false), recipe: None });
                }
                continue;
            }
            let piece_len = stripe.piece_len;
            let request = Request { piece_len, wanted: wanted.clone(), missing, needs_witness };
            let plan = |request: &Request| Recipe::new(code, stripe, request).map(Arc::new);
            let recipe = self.set.recipes.get(request, plan)?;
            if count(&recipe.holes) > 0 {
                if std::mem::take(&mut spares_hosts) {
                    continue;
                }
                if let Some(remedy) = remedies.next() {
                    remedy.apply(self)?;
                    continue;
                }
            }
            if self.fetch(&recipe.reads)? {
                break recipe;
            }
        };
        recipe::rebuild(code, &recipe.plan, stripe.piece_len, self.pieces)?;
        for ((piece, wanted), holes) in self.pieces.iter_mut().zip(&wanted).zip(&recipe.holes) {
            let computed = wanted.minus(holes).minus(&piece.good);
            if !computed.is_empty() {
                piece.check(stripe, &computed, |_, _| true);
            }
        }
        recipe.witness.as_ref().map_or(Ok(()), |witness| self.hear(witness))?;
        Ok(Recovery { holes: self.lacking(&wanted), recipe: Some(recipe) })
    }

    fn missing(&self, spares_hosts: bool) -> Blocks {
        let missing = |(index, piece): (usize, &Piece)| match spares_hosts && self.is_down(index) {
            true => self.access.stripe.all_blocks(),
            false => piece.bad.clone(),
        };
        self.pieces.iter().enumerate().map(missing).collect()
    }

    /// Compares the witness, computed along with the wanted blocks, with what its shard stores.
    fn hear(&mut self, &Witness { index, ref blocks }: &Witness) -> Result<()> {
        let (access, piece) = (self.access, &mut self.pieces[index]);
        piece.check(access.stripe, blocks, |_, _| true);
        for copy in self.set.copies(index) {
            let entries = copy.entries(access, blocks);
            let Some(block) = blocks.members().find(|&b| !entries.matches(b, piece.hashes[b]))
            else {
                return Ok(());
            };
            // The entry may be what is damaged. A stored block that passes it shows otherwise.
            let mut stored = Piece::default();
            let block: Runs = std::iter::once(block..block + 1).collect();
            self.read_bytes += copy.load(access, &block, &mut stored)?;
            if stored.good == block {
                return Err(Error::Mismatch { index });
            }
        }
        Ok(())
    }

    /// What `holes` mean for the object.
    pub fn loss(&self, holes: &[Runs]) -> Loss {
        let stripe = self.access.stripe;
        let mut loss = Loss::default();
        if count(holes) > 0 {
            let good = self.pieces.iter().filter(|piece| piece.bad.is_empty()).count();
            let data = holes.iter().take(self.set.object.code().data_shards()).enumerate();
            let runs = data.flat_map(|(index, holes)| holes.ranges().map(move |run| (index, run)));
            let bytes = runs.map(|(index, run)| stripe.in_object(index, stripe.bytes_of(run)));
            loss = Loss::new(stripe.number, good, bytes);
        }
        loss
    }
}
