//! One shard's part of one stripe, in memory.

use crate::read::Runs;
use crate::shard::Stripe;
use crate::shard::checksum::{self, BlockHash, block_hash};
use crate::stream::Result;
use crate::stream::io::{Buffer, Mapped};

/// One shard's part of one stripe. Any of its blocks may be in memory.
#[derive(Default)]
pub(crate) struct Piece {
    buffer: Buffer,
    pub(super) mapped: Option<Mapped>,
    /// By block, for those that are good or are to be written.
    pub hashes: Vec<BlockHash>,
    /// The blocks in memory that have passed a check, or were computed from such.
    pub good: Runs,
    /// The blocks that no stored copy can supply.
    pub bad: Runs,
}

/// A piece and the hashes of all its blocks.
#[derive(Clone, Copy)]
pub(crate) struct Hashed<'a> {
    pub bytes: &'a [u8],
    pub hashes: &'a [BlockHash],
}

impl Piece {
    /// One for each of `shards` shards.
    pub fn all(shards: usize) -> Vec<Self> {
        (0..shards)
            .map(|slot| Self { buffer: Buffer::staggered(slot), ..Self::default() })
            .collect()
    }

    pub fn bytes(&self) -> &[u8] {
        self.mapped.as_deref().unwrap_or(&self.buffer)
    }

    pub fn hashed(&self) -> Hashed<'_> {
        Hashed { bytes: self.bytes(), hashes: &self.hashes }
    }

    /// Room for the whole piece. It keeps its content while the length stays the same.
    pub fn room(&mut self, len: usize) -> Result<&mut [u8]> {
        self.unmap();
        self.buffer.resize(len)?;
        Ok(&mut self.buffer)
    }

    pub fn fill(&mut self, stripe: &Stripe, blocks: &Runs, byte: u8) -> Result<()> {
        for run in blocks.ranges() {
            self.room(stripe.piece_len)?[stripe.bytes_of(run)].fill(byte);
        }
        Ok(())
    }

    /// One hash for all its block hashes.
    pub fn digest(&self) -> u64 {
        checksum::hash(self.hashes.as_flattened())
    }

    /// Hashes a piece that was computed whole.
    pub fn hash(&mut self, stripe: &Stripe) {
        stripe.hash_blocks(&self.buffer, &mut self.hashes);
        self.good = stripe.all_blocks();
    }

    /// Hashes `blocks`, and takes for good those that `passes`. Returns the others.
    pub fn check(
        &mut self,
        stripe: &Stripe,
        blocks: &Runs,
        passes: impl Fn(usize, BlockHash) -> bool,
    ) -> Runs {
        self.hashes.resize(stripe.blocks(), BlockHash::default());
        let bytes = self.mapped.as_deref().unwrap_or(&self.buffer);
        let failed = select(blocks, |block| {
            self.hashes[block] = block_hash(&bytes[stripe.block(block)]);
            !passes(block, self.hashes[block])
        });
        self.good = self.good.union(&blocks.minus(&failed));
        failed
    }

    /// As [`Self::check`], for blocks that were bad.
    pub fn accept_if(
        &mut self,
        stripe: &Stripe,
        blocks: &Runs,
        passes: impl Fn(usize, BlockHash) -> bool,
    ) -> Runs {
        let failed = self.check(stripe, blocks, passes);
        self.bad = self.bad.minus(&self.good);
        failed
    }

    /// False if it is mapped and the file has changed or failed since it was checked.
    pub fn is_intact(&self) -> bool {
        self.mapped.as_ref().is_none_or(Mapped::is_intact)
    }

    /// Gives up the mapping, if there is one, and with it the blocks that it held.
    pub fn unmap(&mut self) {
        if self.mapped.take().is_some() {
            self.clear();
        }
    }

    pub fn clear(&mut self) {
        (self.mapped, self.good) = (None, Runs::default());
    }
}

/// Those of `blocks` for which `holds`.
pub(crate) fn select(blocks: &Runs, mut holds: impl FnMut(usize) -> bool) -> Runs {
    blocks.members().filter(|&block| holds(block)).map(|block| block..block + 1).collect()
}
