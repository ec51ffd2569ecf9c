//! Reads the checksum table of one stored copy.

use std::ops::Range;
use std::sync::Mutex;

use super::{Access, ShardCopy};
use crate::read::Runs;
use crate::shard::checksum::{self, BlockHash, ENTRY_LEN};
use crate::stream::io::Segment;
use crate::stream::pipeline::lock;

/// Reading this many entries costs less than a request of its own.
const MAX_GAP: usize = 128;

/// The last two stretches of a remote table that were fetched, since workers may straddle the end
/// of one. Workers take turns, or each would fetch the stretch that they all need.
#[derive(Default)]
pub(super) struct ReadAhead(Mutex<[Stretch; 2]>);

#[derive(Default)]
struct Stretch {
    place: Range<u64>,
    /// `None` if they could not be read.
    bytes: Option<Vec<u8>>,
}

impl ShardCopy {
    /// The hashes that the table gives for `blocks`, by block of the piece. An entry that is cut
    /// off, blank or unreadable gives none.
    pub(super) fn entries(&self, access: Access<'_>, blocks: &Runs) -> Vec<Option<BlockHash>> {
        let Access { object, stripe, .. } = access;
        let mut hashes = vec![None; blocks.ranges().last().map_or(0, |run| run.end)];
        let widened: Runs = blocks.ranges().map(|run| run.start..run.end + MAX_GAP).collect();
        for run in widened.ranges().map(|run| run.start..run.end - MAX_GAP) {
            let first = stripe.first_block + run.start as u64;
            let offset = object.layout.entry_offset(first);
            let present = self.source.len().saturating_sub(offset) / ENTRY_LEN as u64;
            let mut stored = vec![BlockHash::default(); present.min(run.len() as u64) as usize];
            let into = stored.as_flattened_mut();
            // A fault elsewhere in a stretch must not cost these entries, hence the second try.
            if !into.is_empty()
                && (self.read_ahead(access, offset, into).is_some()
                    || self.read(&mut [Segment { offset, into }]))
            {
                for ((hash, entry), block) in hashes[run].iter_mut().zip(stored).zip(first..) {
                    *hash = checksum::hash_in(object.id, self.index, block, entry);
                }
            }
        }
        hashes
    }

    /// Serves entries from a longer stretch. That saves requests in a long pass over a remote
    /// shard, and reads no entry outside that pass.
    fn read_ahead(&self, access: Access<'_>, offset: u64, into: &mut [u8]) -> Option<()> {
        let (Access { object, stripe, pass, .. }, layout) = (access, &access.object.layout);
        if !self.source.is_remote() || pass.end - pass.start <= 2 {
            return None;
        }
        let most = (64 << 10).min((4 << 20) / object.code().total_shards());
        let stripes = (most / (layout.stripe(0).blocks() * ENTRY_LEN)).max(1) as u64;
        let first = stripe.number - (stripe.number - pass.start) % stripes;
        let last = layout.stripe(pass.end.min(first + stripes) - 1);
        let start = layout.entry_offset(layout.stripe(first).first_block);
        let end =
            layout.entry_offset(last.first_block + last.blocks() as u64).min(self.source.len());
        let mut held = lock(&self.ahead.0);
        let held = &mut held[(first / stripes % 2) as usize];
        if held.place != (start..end) {
            let bytes = self.source.read_vec(start, (end - start) as usize).ok();
            *held = Stretch { place: start..end, bytes };
        }
        into.copy_from_slice(&held.bytes.as_ref()?[(offset - start) as usize..][..into.len()]);
        Some(())
    }
}
