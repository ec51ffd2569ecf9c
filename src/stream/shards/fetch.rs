//! A worker's view of one stripe: which pieces it holds, and which have turned out bad.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::copy::{Piece, ShardCopy};
use super::set::ShardSet;
use crate::shard::Stripe;
use crate::stream::{Damage, Result, pipeline};

/// Some bytes of one shard's piece.
pub(crate) struct Want {
    pub index: usize,
    pub ranges: Vec<Range<usize>>,
}

impl Want {
    pub fn whole(index: usize, stripe: &Stripe) -> Self {
        Self { index, ranges: std::iter::once(0..stripe.piece_len).collect() }
    }
}

enum State {
    Untried,
    /// These ranges are in memory and have passed their checksums.
    Good(Vec<Range<usize>>),
    Bad,
}

/// The pieces of the stripe that a worker is on, by shard index.
pub(crate) struct Fetcher<'a> {
    set: &'a ShardSet,
    width: usize,
    may_map: bool,
    states: Vec<State>,
    pub pieces: Vec<Piece>,
}

impl<'a> Fetcher<'a> {
    pub fn new(set: &'a ShardSet) -> Self {
        let pieces = (0..set.object.code().total_shards()).map(Piece::new).collect();
        Self { set, width: set.width(), may_map: false, states: Vec::new(), pieces }
    }

    /// Forgets the last stripe.
    pub fn begin(&mut self, stripe: &Stripe) {
        self.may_map = false;
        self.pieces.iter_mut().for_each(Piece::unmap);
        let covers = |copy: &ShardCopy| copy.covers(&self.set.object, stripe);
        let state = |index: usize| match self.set.copies(index).iter().any(covers) {
            true => State::Untried,
            false => State::Bad,
        };
        self.states = (0..self.pieces.len()).map(state).collect();
    }

    /// Lets the rest of this stripe be mapped. The caller then has to ask [`Self::is_intact`].
    pub fn allow_mapping(&mut self, may_map: bool) {
        self.may_map = may_map;
    }

    pub fn is_remote(&self) -> bool {
        self.set.all_copies().any(|copy| copy.source.is_remote())
    }

    pub fn is_bad(&self, index: usize) -> bool {
        matches!(self.states[index], State::Bad)
    }

    /// Whether every mapped piece is still what was checked.
    pub fn is_intact(&self) -> bool {
        self.pieces.iter().all(Piece::is_intact)
    }

    /// At least k shards whose piece is not known to be bad.
    pub fn available(&self, stripe: &Stripe) -> Result<Vec<usize>> {
        let needed = self.set.object.code().data_shards();
        let all: Vec<usize> = (0..self.states.len()).filter(|&index| !self.is_bad(index)).collect();
        if all.len() < needed {
            return Err(self.set.too_few(Some(stripe.number), all.len()));
        }
        // A host that has failed once would likely cost a timeout in every stripe.
        let is_down = |copy: &ShardCopy| {
            copy.source.is_remote() && copy.has(|d| matches!(d, Damage::Unreadable(_)))
        };
        let is_up = |index: &usize| !self.set.copies(*index).iter().all(is_down);
        let up: Vec<usize> = all.iter().copied().filter(is_up).collect();
        Ok(if up.len() >= needed { up } else { all })
    }

    /// Reads and checks what is wanted, from any copy, and adds the payload bytes read to `count`.
    /// Returns whether all of it is good.
    pub fn fetch(&mut self, stripe: &Stripe, wants: &[Want], count: &mut u64) -> Result<bool> {
        let mut wanted: Vec<Option<Vec<Range<usize>>>> = vec![None; self.pieces.len()];
        for want in wants {
            wanted[want.index] = Some(stripe.whole_blocks(&want.ranges));
        }
        let slots = self.pieces.iter_mut().zip(&mut self.states).zip(wanted).enumerate();
        let jobs = slots.filter_map(|(index, ((piece, state), ranges))| {
            let ranges = ranges?;
            let is_settled = match state {
                State::Untried => false,
                State::Good(held) => {
                    *held == ranges || held.first() == Some(&(0..stripe.piece_len))
                }
                State::Bad => true,
            };
            (!is_settled).then_some((index, piece, state, ranges))
        });
        let (set, may_map, bytes) = (self.set, self.may_map, AtomicU64::new(0));
        pipeline::each(self.width, jobs.collect(), |(index, piece, state, ranges)| {
            *state = State::Bad;
            for copy in set.copies(index) {
                let loaded = copy.load(&set.object, stripe, &ranges, may_map, piece)?;
                bytes.fetch_add(loaded.bytes, Ordering::Relaxed);
                if loaded.good {
                    *state = State::Good(ranges);
                    return Ok(());
                }
            }
            piece.unmap();
            Ok(())
        })?;
        *count += bytes.into_inner();
        Ok(wants.iter().all(|want| !self.is_bad(want.index)))
    }
}
