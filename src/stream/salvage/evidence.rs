//! What the files of one shard hold in the place of its bad blocks.
//!
//! Where a repair leaves a hole it keeps exactly this, so the evidence is the same before and after.

use std::ops::Range;

use super::disk::{Disk, Table};
use crate::read::Runs;
use crate::shard::Stripe;
use crate::shard::checksum::{self, BlockHash};
use crate::stream::Result;
use crate::stream::io::Buffer;
use crate::stream::shards::{Piece, select};

/// A run of this many blank bytes is taken for a wipe, and proves nothing.
const BLANK_RUN: usize = 64;
/// Fewer bytes would agree by chance more often than with a checksum.
pub(super) const MIN_BLOCK: usize = 8;

/// Which stored blocks are believed. Each grade includes the one before.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Grade {
    /// As `Filled`, less those with a blank byte at either end, where a wipe may begin or stop.
    Clean,
    /// As `Unchecked`, less those that look wiped, since a wipe hits many shards in one place.
    Filled,
    /// Those that lie in a sure place, and that no entry of their own file contradicts.
    Unchecked,
    Stored,
}

/// The bad blocks of one copy.
#[derive(Default)]
pub(super) struct Exhibit {
    bytes: Buffer,
    /// By grade.
    blocks: [Runs; 4],
    tables: Vec<Table>,
    /// The blocks whose entries are passed over, because the end of the file was overwritten.
    pub excused: Runs,
}

/// By copy.
pub(super) struct Evidence(pub Vec<Exhibit>);

impl Evidence {
    /// Reads the bad blocks of `piece` from every copy, and takes for good those that pass an entry.
    pub fn gather(disks: &[Disk<'_>], stripe: &Stripe, piece: &mut Piece) -> Result<Self> {
        let exhibit =
            |disk: &Disk<'_>| Exhibit { tables: disk.tables(stripe), ..Exhibit::default() };
        let mut evidence = Self(disks.iter().map(exhibit).collect());
        for (nth, disk) in disks.iter().enumerate() {
            let read = disk.load(stripe, piece, |block, hash| evidence.passes(block, hash))?;
            evidence.0[nth].keep(disk, stripe, &read, piece)?;
        }
        // Zeros, or a single byte, would often come out right by luck, so entries are asked outright.
        let known = select(&piece.bad, |block| evidence.has_entry(block));
        for byte in 0..=u8::MAX {
            let blocks = select(&known.intersection(&piece.bad), |b| {
                byte == 0 || stripe.block(b).len() == 1
            });
            if blocks.is_empty() {
                break;
            }
            piece.fill(stripe, &blocks, byte)?;
            piece.accept_if(stripe, &blocks, |block, hash| evidence.passes(block, hash));
        }
        Ok(evidence)
    }

    fn entries(&self, block: usize) -> impl Iterator<Item = BlockHash> {
        self.0.iter().flat_map(|exhibit| &exhibit.tables).filter_map(move |table| table[block])
    }

    pub fn has_entry(&self, block: usize) -> bool {
        self.entries(block).next().is_some()
    }

    /// One wrong byte in an entry is forgiven. The other seven still leave a chance of 2^-53.
    pub fn passes(&self, block: usize, hash: BlockHash) -> bool {
        self.entries(block)
            .any(|entry| entry.iter().zip(hash).filter(|(a, b)| *a != b).count() <= 1)
    }

    /// Those of the `bad` blocks that each copy holds in this grade.
    pub fn blocks(&self, grade: Grade, bad: &Runs) -> impl Iterator<Item = Runs> {
        self.0.iter().map(move |exhibit| exhibit.blocks[grade as usize].intersection(bad))
    }

    /// Puts what is stored into the bad blocks of `piece`, from copy `nth` where that has them.
    /// Returns the blocks that it has filled.
    pub fn lay(
        &self,
        nth: usize,
        grade: Grade,
        stripe: &Stripe,
        piece: &mut Piece,
    ) -> Result<Runs> {
        let mut laid = Runs::default();
        for exhibit in self.0.get(nth).into_iter().chain(&self.0) {
            let blocks = exhibit.blocks[grade as usize].intersection(&piece.bad).minus(&laid);
            for bytes in blocks.ranges().map(|run| stripe.bytes_of(run)) {
                piece.room(stripe.piece_len)?[bytes.clone()].copy_from_slice(&exhibit.bytes[bytes]);
            }
            laid = laid.union(&blocks);
        }
        Ok(laid)
    }
}

impl Exhibit {
    /// Copies and grades the blocks that were just `read` into `piece`.
    fn keep(&mut self, disk: &Disk<'_>, stripe: &Stripe, read: &Runs, piece: &Piece) -> Result<()> {
        let mut strike = |block: usize, is_struck: &dyn Fn(BlockHash) -> bool| {
            let struck = |table: &mut Table| table[block].take_if(|entry| is_struck(*entry));
            self.tables.iter_mut().filter_map(struck).count() > 0
        };
        let number = |block: usize| stripe.first_block + block as u64;
        // A void block only fills the place of a lost one.
        let stored =
            select(read, |b| !strike(b, &|entry| entry == checksum::void(piece.hashes[b])));
        let is_excused = |block: usize| number(block) >= disk.survey.entries;
        self.excused = select(&stripe.all_blocks(), |b| is_excused(b) && strike(b, &|_| true));
        let unchecked = select(&stored, |block| {
            self.tables.iter().all(|table| table[block].is_none())
                && disk.survey.is_sure_of(number(block))
        });
        let without_blanks = |len: usize| {
            select(&unchecked, |block| !has_blanks(&piece.bytes()[stripe.block(block)], len))
        };
        for bytes in stored.ranges().map(|run| stripe.bytes_of(run)) {
            self.bytes.resize(stripe.piece_len)?;
            self.bytes[bytes.clone()].copy_from_slice(&piece.bytes()[bytes]);
        }
        self.blocks = [without_blanks(1), without_blanks(MIN_BLOCK), unchecked, stored];
        Ok(())
    }
}

/// Whether a block has a long run of zeros or of ones, or one of `len` bytes at either end.
pub(super) fn has_blanks(block: &[u8], len: usize) -> bool {
    blank_runs(block, &[0, 0xFF]).any(|run| run.len() >= len)
}

/// The runs of one of the `blanks` that are long, or that may go on beyond `bytes`.
pub(super) fn blank_runs(bytes: &[u8], blanks: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    bytes.chunk_by(u8::eq).filter_map(move |run| {
        end += run.len();
        let is_outer = end == bytes.len() || end == run.len();
        (blanks.contains(&run[0]) && (run.len() >= BLANK_RUN || is_outer))
            .then_some(end - run.len()..end)
    })
}
