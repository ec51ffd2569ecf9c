//! Proves blocks of one stripe from the evidence, until no rule proves another.
//!
//! A rule looks only at the good blocks and at the evidence for the others, and after each gain the
//! rules start over. So the last round, which gains nothing, is the very round that follows a repair.

use std::collections::BTreeMap;

use super::evidence::{Evidence, Grade};
use super::{Salvage, parity};
use crate::read::Runs;
use crate::stream::Result;
use crate::stream::shards::{BlockPlan, Blocks, Fetcher, TRUST, block_plan, select};

/// The most panels that one rule hears.
const MAX_PANELS: usize = 64;
/// So much memory is spent on padding however short the files are.
const MIN_TRUSTED: u64 = 16 << 20;

/// For some shards, by index, the hash of each piece's block hashes.
pub(super) type PieceDigests = BTreeMap<usize, Vec<u64>>;

/// What is believed of one shard. A *panel* has a seat for each.
#[derive(Clone, Default, PartialEq)]
struct Seat {
    copy: usize,
    left_out: Runs,
}

impl Seat {
    /// A seat for each copy that has any `blocks`, if there is a choice.
    fn other_copies(&self, blocks: impl Iterator<Item = Runs>) -> Vec<Self> {
        let copies = (0..).zip(blocks).filter(|(_, own)| !own.is_empty());
        let seats = Vec::from_iter(copies.map(|(copy, _)| Self { copy, ..self.clone() }));
        if seats.len() > 1 { seats } else { Vec::new() }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Rule {
    /// Good blocks give others.
    Compute,
    /// Parity proves or mends stored blocks. One that contradicts its entry must pass it in the end,
    /// because shards that were harmed alike can agree with each other.
    Parity(Grade),
    /// Unchecked blocks give others, which their entries prove. That does not prove the unchecked
    /// ones: among many panels, errors in two of them could cancel.
    Entries(Grade),
}

const RULES: [Rule; 7] = [
    Rule::Compute,
    Rule::Parity(Grade::Filled),
    Rule::Parity(Grade::Unchecked),
    Rule::Parity(Grade::Clean),
    Rule::Parity(Grade::Stored),
    Rule::Entries(Grade::Clean),
    Rule::Entries(Grade::Unchecked),
];

pub(super) struct Judge<'a, 'f> {
    pub fetcher: &'a mut Fetcher<'f>,
    /// By shard index.
    pub evidence: Vec<Evidence>,
    wanted: &'a [Runs],
}

impl<'a, 'f> Judge<'a, 'f> {
    /// Reads all that the files hold of the stripe, and goes on until it has the `wanted` blocks or
    /// k whole pieces, or can prove no more.
    pub fn hear(
        salvage: &Salvage,
        fetcher: &'a mut Fetcher<'f>,
        wanted: &'a [Runs],
    ) -> Result<Self> {
        let (set, stripe) = (fetcher.set, fetcher.access.stripe);
        fetcher.fetch(&fetcher.whole(|_| true))?;
        let mut judge = Self { fetcher, evidence: Vec::new(), wanted };
        judge.count_bad();
        judge.fill_padding()?;
        for index in 0..wanted.len() {
            let is_needed = !judge.fetcher.pieces[index].bad.is_empty() && !judge.is_done();
            let copies = 0..if is_needed { set.copies(index).len() } else { 0 };
            let disks = Vec::from_iter(copies.map(|nth| salvage.disk(set, index, nth)));
            judge.evidence.push(Evidence::gather(
                &disks,
                stripe,
                &mut judge.fetcher.pieces[index],
            )?);
        }
        judge.apply_rules().map(|()| judge)
    }

    /// Whether wanted blocks are lacking while stored ones are neither proven nor used up.
    pub fn is_in_doubt(&self) -> bool {
        !self.is_done() && self.stored(Grade::Stored).any(|blocks| !blocks.is_empty())
    }

    /// Goes on with the pieces whose stored bytes have the digests that are `proven`.
    pub fn appeal(&mut self, proven: &PieceDigests) -> Result<()> {
        let stripe = self.fetcher.access.stripe;
        loop {
            let before = self.count_bad();
            for (&index, digests) in proven {
                for nth in 0..self.evidence[index].0.len() {
                    if self.fill_with_stored(index, nth)?
                        && self.fetcher.pieces[index].digest() == digests[stripe.number as usize]
                    {
                        let piece = &mut self.fetcher.pieces[index];
                        piece.accept_if(stripe, &piece.bad.clone(), |_, _| true);
                    }
                }
            }
            if self.count_bad() == before {
                return Ok(());
            }
            self.apply_rules()?;
        }
    }

    /// Fills the bad blocks of a piece as they are stored, and hashes them. Returns whether all are.
    pub fn fill_with_stored(&mut self, index: usize, nth: usize) -> Result<bool> {
        let (stripe, piece) = (self.fetcher.access.stripe, &mut self.fetcher.pieces[index]);
        let laid = self.evidence[index].lay(nth, Grade::Stored, stripe, piece)?;
        Ok(piece.check(stripe, &laid, |_, _| false) == piece.bad)
    }

    /// Here a block is bad only until it is good, even if no copy has it.
    pub fn count_bad(&mut self) -> usize {
        self.fetcher.pieces.iter_mut().for_each(|piece| piece.bad = piece.bad.minus(&piece.good));
        self.fetcher.pieces.iter().map(|piece| piece.bad.len()).sum()
    }

    fn is_done(&self) -> bool {
        self.fetcher.has_enough() || Runs::total(&self.fetcher.lacking(self.wanted)) == 0
    }

    /// The bad blocks that each copy of each shard holds in this grade.
    fn stored(&self, grade: Grade) -> impl Iterator<Item = Runs> {
        let shards = self.evidence.iter().zip(&*self.fetcher.pieces);
        shards.flat_map(move |(evidence, piece)| evidence.blocks(grade, &piece.bad))
    }

    /// Takes the blocks beyond the end of the object for the zeros that they are.
    fn fill_padding(&mut self) -> Result<()> {
        let (set, stripe) = (self.fetcher.set, self.fetcher.access.stripe);
        // A header alone must not say how much memory to fill.
        let stored = set.all_copies().map(|copy| copy.source.len()).fold(0, u64::saturating_add);
        let data_shards = self.fetcher.data_shards();
        if (data_shards * stripe.piece_len) as u64 > stored.saturating_mul(TRUST).max(MIN_TRUSTED) {
            return Ok(());
        }
        for (index, piece) in self.fetcher.pieces[..data_shards].iter_mut().enumerate() {
            let padding =
                select(&piece.bad, |b| stripe.in_object(index, stripe.block(b)).is_empty());
            piece.fill(stripe, &padding, 0)?;
            piece.accept_if(stripe, &padding, |_, _| true);
        }
        Ok(())
    }

    fn apply_rules(&mut self) -> Result<()> {
        let mut next = 0;
        while next < RULES.len() && !self.is_done() {
            let (rule, before) = (RULES[next], self.count_bad());
            // `Stored` has a margin of its own, so it repeats no other grade.
            let is_same = |&earlier: &Rule| match (earlier, rule) {
                (Rule::Parity(a), Rule::Parity(b)) | (Rule::Entries(a), Rule::Entries(b)) => {
                    b != Grade::Stored && self.stored(a).eq(self.stored(b))
                }
                _ => false,
            };
            match rule {
                _ if RULES[..next].iter().any(is_same) => {}
                Rule::Compute => _ = self.fetcher.recover(&self.fetcher.whole(|_| true), false)?,
                Rule::Parity(grade) | Rule::Entries(grade) => self.hear_panels(rule, grade)?,
            }
            next = if self.count_bad() < before { 0 } else { next + 1 };
        }
        Ok(())
    }

    /// Applies a rule to all the first copies, all the second, and so on. If that leaves anything,
    /// some block that it relied on is wrong. So for each shard in turn it tries another copy, and
    /// with entries also does without those blocks. Parity must not, or it would just find the
    /// agreement that it was looking for.
    fn hear_panels(&mut self, rule: Rule, grade: Grade) -> Result<()> {
        let stripe = self.fetcher.access.stripe;
        let copies = self.evidence.iter().map(|evidence| evidence.0.len()).max().unwrap_or(0);
        let panel = |copy: usize| vec![Seat { copy, ..Seat::default() }; self.evidence.len()];
        let mut panels = Vec::from_iter((0..copies).map(panel));
        for next in 0..MAX_PANELS {
            let Some(panel) = panels.get(next).filter(|_| !self.is_done()).cloned() else { break };
            let mut believed = Vec::new();
            for (index, Seat { copy, left_out }) in panel.iter().enumerate() {
                let piece = &mut self.fetcher.pieces[index];
                believed
                    .push(self.evidence[index].lay(*copy, grade, stripe, piece)?.minus(left_out));
            }
            let relied = match rule {
                _ if Runs::total(&believed) == 0 => continue,
                Rule::Entries(_) => self.by_entries(&believed)?,
                _ => self.by_parity(&believed, grade).map(|()| believed)?,
            };
            for (index, (seat, relied)) in panel.iter().zip(&relied).enumerate() {
                let mut seats = seat.other_copies(self.evidence[index].blocks(grade, relied));
                if rule == Rule::Entries(grade) && !relied.is_empty() {
                    seats.push(Seat { left_out: seat.left_out.union(relied), ..*seat });
                }
                for seat in seats {
                    let other = [&panel[..index], &[seat], &panel[index + 1..]].concat();
                    if panels.len() < MAX_PANELS && !panels.contains(&other) {
                        panels.push(other);
                    }
                }
            }
        }
        Ok(())
    }

    fn by_parity(&mut self, believed: &[Runs], grade: Grade) -> Result<()> {
        // Where an entry has the last word, the parity needs no margin.
        let is_enough = grade != Grade::Stored;
        let proven = parity::mend(self.fetcher, believed, is_enough.into())?;
        self.accept(believed, |index, block| is_enough && proven[index].contains(block));
        Ok(())
    }

    /// Computes what has an entry, and returns the blocks that it has relied on.
    fn by_entries(&mut self, believed: &[Runs]) -> Result<Blocks> {
        let (set, stripe) = (self.fetcher.set, self.fetcher.access.stripe);
        let shards = self.fetcher.pieces.iter().zip(believed);
        let missing: Blocks = shards.map(|(piece, believed)| piece.bad.minus(believed)).collect();
        let shards = missing.iter().zip(&self.evidence);
        let provable: Blocks = shards.map(|(bad, e)| select(bad, |b| e.has_entry(b))).collect();
        let plan = BlockPlan::new(set, stripe, &provable, &missing)?;
        let computed = Runs::pairwise(&provable, &plan.holes, Runs::minus);
        block_plan::rebuild(&plan.read_plan, stripe.piece_len, self.fetcher.pieces)?;
        self.accept(&computed, |_, _| false);
        Ok(Runs::pairwise(believed, &plan.reads, Runs::intersection))
    }

    /// Takes for good those of `blocks` that pass an entry, or for which `is_proven`.
    fn accept(&mut self, blocks: &[Runs], is_proven: impl Fn(usize, usize) -> bool) {
        let stripe = self.fetcher.access.stripe;
        for (index, piece) in self.fetcher.pieces.iter_mut().enumerate() {
            piece.accept_if(stripe, &blocks[index], |block, hash| {
                is_proven(index, block) || self.evidence[index].passes(block, hash)
            });
        }
    }
}
