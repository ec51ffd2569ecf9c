//! One stripe, and the checksum blocks of its pieces.

use std::ops::Range;

use super::checksum::{BlockHash, block_hash};
use crate::read::Runs;

/// One stripe, and the place of its piece in every shard file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Stripe {
    pub number: u64,
    /// The bytes of the object that it holds.
    pub data: Range<u64>,
    /// Where the piece starts in a shard file.
    pub offset: u64,
    pub piece_len: usize,
    /// The number of the piece's first block within the shard.
    pub first_block: u64,
    pub(super) cut: Cut,
}

/// A piece is cut into equal spans, and each span into blocks, of which the last may be shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cut {
    pub span_len: usize,
    pub block_len: usize,
}

impl Cut {
    fn per_span(self) -> usize {
        self.span_len.div_ceil(self.block_len)
    }

    /// The number of blocks that start before `offset`.
    pub fn blocks_before(self, offset: usize) -> usize {
        offset / self.span_len * self.per_span() + (offset % self.span_len).div_ceil(self.block_len)
    }

    fn start_of(self, block: usize) -> usize {
        block / self.per_span() * self.span_len + block % self.per_span() * self.block_len
    }
}

/// Blocks are numbered from 0 within a piece.
impl Stripe {
    pub fn blocks(&self) -> usize {
        self.cut.blocks_before(self.piece_len)
    }

    /// The length of a block, if all but the last have the same, and otherwise 1.
    pub fn unit(&self) -> usize {
        let Cut { span_len, block_len } = self.cut;
        match span_len <= block_len {
            true => span_len,
            false if span_len == self.piece_len || span_len % block_len == 0 => block_len,
            false => 1,
        }
    }

    pub fn all_blocks(&self) -> Runs {
        std::iter::once(0..self.blocks()).collect()
    }

    /// The bytes of one block.
    pub fn block(&self, block: usize) -> Range<usize> {
        self.bytes_of(block..block + 1)
    }

    pub fn bytes_of(&self, blocks: Range<usize>) -> Range<usize> {
        self.cut.start_of(blocks.start)..self.cut.start_of(blocks.end)
    }

    pub fn len_of(&self, blocks: &Runs) -> u64 {
        blocks.ranges().map(|run| self.bytes_of(run).len() as u64).sum()
    }

    /// The blocks that hold any of `bytes`, which are not empty.
    pub fn blocks_of(&self, bytes: Range<usize>) -> Range<usize> {
        self.cut.blocks_before(bytes.start + 1) - 1..self.cut.blocks_before(bytes.end)
    }

    /// Where `bytes` of a data shard's piece lie in the object. Padding is left out.
    pub fn in_object(&self, index: usize, bytes: Range<usize>) -> Range<u64> {
        let base = self.data.start + (index * self.piece_len) as u64;
        let place = |offset: usize| (base + offset as u64).min(self.data.end);
        place(bytes.start)..place(bytes.end)
    }

    /// Replaces `hashes` by those of all the blocks of `piece`.
    pub fn hash_blocks(&self, piece: &[u8], hashes: &mut Vec<BlockHash>) {
        let blocks = piece.chunks(self.cut.span_len).flat_map(|s| s.chunks(self.cut.block_len));
        hashes.clear();
        hashes.extend(blocks.map(block_hash));
    }
}
