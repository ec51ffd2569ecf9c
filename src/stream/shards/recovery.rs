//! Gets the wanted blocks of one stripe: plans, reads, erases what fails, and plans again.

use super::block_plan::{self, BlockPlan, Blocks, CrossCheck};
use super::{Fetcher, Piece, Reading};
use crate::read::Runs;
use crate::stream::{Error, Result};

/// The outcome of [`Fetcher::recover`].
pub(crate) struct Recovery {
    /// The wanted blocks that cannot be had.
    pub holes: Blocks,
    /// How the others were computed, unless they were all read.
    pub plan: Option<BlockPlan>,
}

impl Fetcher<'_> {
    /// Brings into memory all that can be had of `wanted`. What is computed is tested against a
    /// spare shard if it `needs_cross_check` and that costs no further read of payload.
    pub fn recover(&mut self, wanted: &[Runs], needs_cross_check: bool) -> Result<Recovery> {
        if self.access.reading == Reading::Mapped {
            self.access.reading = Reading::Copied;
        }
        self.pieces.iter_mut().for_each(Piece::unmap);
        let stripe = self.access.stripe;
        let (wanted, mut spares_hosts) = (self.lacking(wanted), true);
        let plan = loop {
            let missing = self.missing(spares_hosts);
            if wanted.iter().zip(&missing).all(|(w, m)| w.intersection(m).is_empty()) {
                if self.fetch(&wanted)? {
                    return Ok(Recovery { holes: self.whole(|_| false), plan: None });
                }
                continue;
            }
            let make = if needs_cross_check { BlockPlan::cross_checked } else { BlockPlan::new };
            let plan = make(self.set, stripe, &wanted, &missing)?;
            if Runs::total(&plan.holes) > 0 && std::mem::take(&mut spares_hosts) {
                continue;
            }
            if self.fetch(&plan.reads)? {
                break plan;
            }
        };
        block_plan::rebuild(&plan.read_plan, stripe.piece_len, self.pieces)?;
        for ((piece, wanted), holes) in self.pieces.iter_mut().zip(&wanted).zip(&plan.holes) {
            let computed = wanted.minus(holes).minus(&piece.good);
            if !computed.is_empty() {
                piece.check(stripe, &computed, |_, _| true);
            }
        }
        plan.cross_check.as_ref().map_or(Ok(()), |check| self.cross_check(check))?;
        Ok(Recovery { holes: self.lacking(&wanted), plan: Some(plan) })
    }

    /// The blocks to plan without. To spare hosts is to count out all of a shard whose host failed.
    fn missing(&self, spares_hosts: bool) -> Blocks {
        let missing = |(index, piece): (usize, &Piece)| match spares_hosts && self.is_down(index) {
            true => self.access.stripe.all_blocks(),
            false => piece.bad.clone(),
        };
        self.pieces.iter().enumerate().map(missing).collect()
    }

    /// Compares spare blocks, computed along with the wanted ones, with what their shard stores.
    fn cross_check(&mut self, &CrossCheck { index, ref blocks }: &CrossCheck) -> Result<()> {
        let (access, piece) = (self.access, &mut self.pieces[index]);
        piece.check(access.stripe, blocks, |_, _| true);
        for copy in self.set.copies(index) {
            let entries = copy.entries(access, blocks);
            let Some(block) = blocks.members().find(|&b| entries[b] != Some(piece.hashes[b]))
            else {
                return Ok(());
            };
            // The entry may be what is damaged, so only a stored block that passes it counts.
            let mut stored = Piece::default();
            let blocks: Runs = std::iter::once(block..block + 1).collect();
            self.read_bytes += copy.load(access, &blocks, &mut stored)?;
            if stored.good == blocks && stored.hashes[block] != piece.hashes[block] {
                return Err(Error::Mismatch { index });
            }
        }
        Ok(())
    }
}
