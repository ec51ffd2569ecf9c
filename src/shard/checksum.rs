//! Block hashes, the masks that tie them to a place, and shard digests.

use std::hash::Hasher;

use twox_hash::XxHash3_64;

use super::ObjectId;

/// Bytes in one entry of a checksum table.
pub(crate) const ENTRY_LEN: usize = 8;

/// The hash of one block, as it is stored.
pub(crate) type BlockHash = [u8; ENTRY_LEN];

pub(crate) fn hash(bytes: &[u8]) -> u64 {
    XxHash3_64::oneshot(bytes)
}

pub(crate) fn block_hash(block: &[u8]) -> BlockHash {
    hash(block).to_le_bytes()
}

/// Turns the hashes of consecutive blocks into table entries, or entries back into hashes.
pub(crate) fn mask(id: ObjectId, index: usize, first_block: u64, hashes: &mut [BlockHash]) {
    let mut place = [0; 26];
    place[..16].copy_from_slice(&id.0);
    place[16..18].copy_from_slice(&(index as u16).to_le_bytes());
    for (block, entry) in (first_block..).zip(hashes) {
        place[18..].copy_from_slice(&block.to_le_bytes());
        *entry = (u64::from_le_bytes(*entry) ^ hash(&place)).to_le_bytes();
    }
}

/// The hash that a block's table entry gives. One of zeros or of ones has been wiped, and gives none.
pub(crate) fn hash_in(
    id: ObjectId,
    index: usize,
    block: u64,
    entry: BlockHash,
) -> Option<BlockHash> {
    let mut hash = [entry];
    mask(id, index, block, &mut hash);
    (entry != [0; ENTRY_LEN] && entry != [0xFF; ENTRY_LEN]).then_some(hash[0])
}

/// What is recorded for a block with this hash that only fills the place of a lost one.
pub(crate) fn void(hash: BlockHash) -> BlockHash {
    hash.map(|byte| !byte)
}

/// The running digest of one shard: a hash of its block hashes, in order.
#[derive(Clone, Default)]
pub(crate) struct Digest(XxHash3_64);

impl Digest {
    pub fn push(&mut self, hashes: &[BlockHash]) {
        self.0.write(hashes.as_flattened());
    }

    pub fn value(&self) -> u64 {
        self.0.finish()
    }
}
