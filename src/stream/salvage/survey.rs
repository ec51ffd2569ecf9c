//! Where the bytes of a file lie: one piecewise map of offsets.
//!
//! The survey walks through the file, and follows the blocks that pass their checksums. Where it
//! loses them, it slides a window on, byte by byte, until that holds one of the blocks to come.
//!
//! So it finds any number of gaps and insertions of up to [`MAX_EDIT`] bytes each. Beyond an
//! unexplained stretch of that length it only probes, at distances that double, and it stops
//! searching once it has hashed [`BUDGET`] bytes in vain. Both are noted as damage.

use std::ops::Range;
use std::sync::atomic::AtomicU64;

use rustc_hash::FxHashMap;

use super::disk::{BadSectors, Disk};
use crate::shard::checksum::{self, BlockHash, ENTRY_LEN, block_hash};
use crate::shard::header::MAGIC;
use crate::shard::{Object, Stripe};
use crate::stream::Damage;
use crate::stream::shards::{ShardCopy, TRUST};

const MAX_EDIT: i64 = 64 << 10;
const BUDGET: u64 = 8 << 30;
/// A window is compared with at least this many blocks, so that gaps may follow each other closely.
const MIN_SOUGHT: u64 = 256;
const MAX_TABLE_SHIFTS: usize = 8;
/// The walk reads the file in chunks, and holds a few for the payload and for the table.
const CHUNK: i64 = 256 << 10;
const CHUNKS: usize = 16;

#[derive(Default)]
pub(super) struct Survey {
    /// Ascending, from the first block to the last. Those between two runs lie by either.
    runs: Vec<Run>,
    /// By how much the table, or some part of it, has moved.
    pub table_shifts: Vec<i64>,
    /// How many entries it has. The rest were overwritten along with the end of the file.
    pub entries: u64,
    pub bad_sectors: BadSectors,
}

/// Blocks, numbered through the shard, that have all moved by the same number of bytes.
struct Run {
    blocks: Range<u64>,
    shift: i64,
}

impl Survey {
    pub fn new(copy: &ShardCopy, object: &Object, read_bytes: &AtomicU64) -> Self {
        let (layout, len, blank) = (&object.layout, copy.source.len(), Self::default());
        let disk = Disk { copy, object, survey: &blank, read_bytes };
        let (chunks, runs, table_shifts) = Default::default();
        let mut walk = Walk { disk, chunks, runs, table_shifts, back: None, wasted: 0 };
        copy.check_line_ends(object);

        // The outermost headers only: the object may itself be a shard, whose own lie further in.
        let (header, end) = (object.header(copy.index), len as i64);
        let span = MAX_EDIT + header.len() as i64;
        let front = walk.find(&header, 0..span).into_iter().find(|&at| at < end / 2);
        let back = walk.find(&header, end - span..end).pop().filter(|&at| Some(at) != front);
        let back = back.filter(|_| layout.file_len() / TRUST <= len);
        walk.back = back.map(|at| at - layout.trailer_offset() as i64);
        let start = front.or(walk.back).unwrap_or(0);
        walk.table_shifts
            .extend(walk.back.filter(|&back| back != start).into_iter().chain([start]));
        walk.runs.push(Run { blocks: 0..0, shift: start });
        if copy.reach(object, start.min(0)) > 0 {
            walk.follow();
        }

        let mut entries = layout.blocks();
        let trailer = walk.bytes(layout.trailer_offset() as i64 + start, MAGIC.len());
        let is_overwritten = trailer.iter().zip(MAGIC).filter(|(a, b)| *a != b).count() > 4;
        if back.is_none() && is_overwritten && end - start == layout.file_len() as i64 {
            entries = walk.next();
        }
        let last = walk.back.unwrap_or(walk.shift());
        walk.record(layout.blocks()..layout.blocks(), last);
        let Walk { runs, table_shifts, .. } = walk;
        Self { runs, table_shifts, entries, ..blank }
    }

    /// Whether nothing in the file has moved.
    pub fn is_in_place(&self) -> bool {
        self.runs.iter().all(|run| run.shift == 0) && self.table_shifts.iter().all(|&by| by == 0)
    }

    pub fn least_shift(&self) -> i64 {
        self.runs.iter().map(|run| run.shift).min().unwrap_or(0)
    }

    /// Each shift at which blocks of a piece may lie, with those blocks, in order.
    pub fn places(&self, stripe: &Stripe) -> Vec<(Range<usize>, i64)> {
        let (first, runs) = (stripe.first_block, &self.runs);
        let within = |block: u64| block.saturating_sub(first).min(stripe.blocks() as u64) as usize;
        let from = runs.partition_point(|run| run.blocks.start <= first).saturating_sub(1);
        let place = |at: usize| {
            let start = at.checked_sub(1).map_or(0, |before| runs[before].blocks.end);
            let end = runs.get(at + 1).map_or(u64::MAX, |after| after.blocks.start);
            (within(start)..within(end), runs[at].shift)
        };
        (from..runs.len()).map(place).take_while(|place| place.0.start < stripe.blocks()).collect()
    }

    /// Whether the map leaves just one place for a block.
    pub fn is_sure_of(&self, block: u64) -> bool {
        let after = self.runs.partition_point(|run| run.blocks.end <= block);
        self.runs.get(after).is_some_and(|run| run.blocks.contains(&block))
    }
}

struct Walk<'a> {
    disk: Disk<'a>,
    /// By number, the latest last.
    chunks: Vec<(i64, Vec<u8>)>,
    runs: Vec<Run>,
    table_shifts: Vec<i64>,
    /// The shift of the last header.
    back: Option<i64>,
    wasted: u64,
}

impl Walk<'_> {
    /// The block after the last one found, and the shift of that.
    fn next(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.blocks.end)
    }

    fn shift(&self) -> i64 {
        self.runs.last().map_or(0, |run| run.shift)
    }

    fn record(&mut self, blocks: Range<u64>, shift: i64) {
        match self.runs.last_mut() {
            Some(run) if run.shift == shift => run.blocks.end = blocks.end,
            _ => self.runs.push(Run { blocks, shift }),
        }
    }

    /// Goes through all blocks.
    fn follow(&mut self) {
        let (blocks, len) = (self.disk.object.layout.blocks(), self.disk.copy.source.len() as i64);
        let (mut block, mut misses, mut due) = (0, 0, 0);
        while block < blocks && self.place(block, self.shift()).start < len + MAX_EDIT {
            let mut found = self.first_passing(block..block + 1);
            if found.is_none() && block >= due && self.wasted < BUDGET {
                found = self.search(block);
                let span = (MAX_EDIT as u64 >> self.len_of(block).ilog2()) + 2;
                (due, misses) = (block + (span << misses), (misses + 1).min(40));
            }
            block += 1;
            if let Some((passing, shift)) = found {
                self.record(passing..passing + 1, shift);
                (block, misses, due) = (passing + 1, 0, 0);
            }
        }
    }

    /// The next block that can be found, with its shift, now that `block` is not where it was expected.
    fn search(&mut self, block: u64) -> Option<(u64, i64)> {
        let (blocks, len) = (self.disk.object.layout.blocks(), self.len_of(block) as i64);
        let span = (MAX_EDIT / len) as u64 + 2;
        let (next, ahead) = (self.next(), block..blocks.min(block + span));
        let mut known = self.first_passing(ahead.clone());
        if known.is_none() && self.find_entries(ahead.clone()) {
            known = self.first_passing(ahead);
        }
        // Even where the walk goes on nearby, other blocks may lie at other shifts before that.
        let here =
            self.place(block, if block == 0 { self.shift().max(0) } else { self.shift() }).start;
        let start = if block == 0 { 0 } else { here };
        let (starts, sought) = match known {
            Some((end, shift)) => (start..self.place(end, shift).start - len, block..end),
            None => {
                let most = span.max(MIN_SOUGHT);
                let sought = next.max(block.saturating_sub(most))..blocks.min(block + most);
                let distance = if block == next { MAX_EDIT + 2 * len } else { 0 };
                (start - len..here + distance, sought)
            }
        };
        if starts.is_empty() || len < ENTRY_LEN as i64 {
            return known;
        }
        let (wasted, limit) = (self.wasted, here + MAX_EDIT + 2 * len);
        let last = known.map_or(self.place(blocks - 1, self.shift()).start, |_| starts.end);
        let is_short = last > starts.end.min(limit);
        let found = self.slide(starts.start..starts.end.min(limit), sought, span);
        if found.is_some() {
            self.wasted = wasted;
        } else if self.wasted >= BUDGET || (self.wasted > wasted && is_short) {
            self.disk.copy.note(Damage::SearchLimit);
        }
        found.or(known)
    }

    /// Looks for any of the `sought` blocks at each of `starts`. Of equal blocks it takes the nearest.
    fn slide(&mut self, starts: Range<i64>, sought: Range<u64>, span: u64) -> Option<(u64, i64)> {
        let mut blocks: FxHashMap<BlockHash, Vec<u64>> = FxHashMap::default();
        for block in sought.clone() {
            self.hashes(block)
                .into_iter()
                .for_each(|hash| blocks.entry(hash).or_default().push(block));
        }
        let mut lens: Vec<usize> =
            sought.take(span as usize).map(|block| self.len_of(block)).collect();
        lens.sort_unstable();
        lens.dedup();
        let longest = *lens.last().filter(|_| !blocks.is_empty())?;
        let starts = starts.start.max(0)..starts.end.min(self.disk.copy.source.len() as i64);
        let count = (starts.end - starts.start + 1).max(0) as usize;
        let (bytes, mut blank_end) = (self.bytes(starts.start, count + longest), 0);
        for (at, start) in (0..count).zip(starts.start..) {
            if blank_end <= at {
                blank_end = at + bytes[at..].iter().take_while(|&&byte| byte == bytes[at]).count();
            }
            // One byte repeated says nothing about a place.
            for &len in lens.iter().filter(|&&len| at + len > blank_end) {
                self.wasted += len.max(256) as u64;
                let equal = blocks.get(&block_hash(&bytes[at..at + len])).into_iter().flatten();
                let found = equal.map(|&block| (block, start - self.place(block, 0).start));
                if let Some(found) = found.min_by_key(|(_, shift)| shift.abs_diff(self.shift())) {
                    return Some(found);
                }
            }
            if self.wasted >= BUDGET {
                break;
            }
        }
        None
    }

    /// Looks for the entries of blocks that may be in place, and returns whether the table has
    /// thereby been found in a new place.
    fn find_entries(&mut self, blocks: Range<u64>) -> bool {
        let Disk { object, copy, .. } = self.disk;
        let home = |block: u64| object.layout.entry_offset(block) as i64;
        let mut homes: FxHashMap<BlockHash, i64> = FxHashMap::default();
        for block in blocks.clone() {
            let start = self.place(block, self.shift()).start;
            let mut entry = [block_hash(&self.bytes(start, self.len_of(block)))];
            checksum::mask(object.id, copy.index, block, &mut entry);
            homes.insert(entry[0], home(block));
        }
        let by_the_end = copy.source.len() as i64 - object.layout.file_len() as i64;
        let mut centres = vec![self.table_shifts[self.table_shifts.len() - 1], by_the_end];
        centres.dedup();
        let found = centres.into_iter().find_map(|centre| {
            let start = (home(blocks.start) + centre - MAX_EDIT).max(0);
            let end = (home(blocks.end) + centre + MAX_EDIT).min(copy.source.len() as i64);
            let bytes = self.bytes(start, (end - start).max(0) as usize);
            (start..)
                .zip(bytes.windows(ENTRY_LEN))
                .find_map(|(at, entry)| Some(at - homes.get(entry)?))
        });
        let found = found.filter(|_| self.table_shifts.len() < MAX_TABLE_SHIFTS);
        self.table_shifts.extend(found);
        found.is_some()
    }

    /// The first of `blocks` that lies as the last one found does, or as the last header does.
    fn first_passing(&mut self, blocks: Range<u64>) -> Option<(u64, i64)> {
        let shifts = [Some(self.shift()), self.back.filter(|&back| back != self.shift())];
        blocks.into_iter().find_map(|block| {
            let hashes = Some(self.hashes(block)).filter(|hashes| !hashes.is_empty())?;
            let shift = shifts.into_iter().flatten().find(|&shift| {
                let start = self.place(block, shift).start;
                hashes.contains(&block_hash(&self.bytes(start, self.len_of(block))))
            });
            shift.map(|shift| (block, shift))
        })
    }

    /// What the table may say about a block.
    fn hashes(&mut self, block: u64) -> Vec<BlockHash> {
        let Disk { object, copy, .. } = self.disk;
        let shifts = self.table_shifts.clone();
        let hash = |shift: i64| {
            let offset = object.layout.entry_offset(block) as i64 + shift;
            let entry = self.bytes(offset, ENTRY_LEN).try_into().ok()?;
            checksum::hash_in(object.id, copy.index, block, entry)
        };
        shifts.into_iter().filter_map(hash).collect()
    }

    fn place(&self, block: u64, shift: i64) -> Range<i64> {
        let home = self.disk.object.layout.block(block);
        home.start as i64 + shift..home.end as i64 + shift
    }

    fn len_of(&self, block: u64) -> usize {
        let place = self.place(block, 0);
        (place.end - place.start) as usize
    }

    /// Where `pattern` starts among some bytes, in order.
    fn find(&mut self, pattern: &[u8], range: Range<i64>) -> Vec<i64> {
        let range = range.start.max(0)..range.end.min(self.disk.copy.source.len() as i64);
        let bytes = self.bytes(range.start, (range.end - range.start).max(0) as usize);
        let is_match = |(_, there): &(i64, &[u8])| there[0] == pattern[0] && *there == pattern;
        (range.start..)
            .zip(bytes.windows(pattern.len()))
            .filter(is_match)
            .map(|(at, _)| at)
            .collect()
    }

    fn bytes(&mut self, start: i64, len: usize) -> Vec<u8> {
        let (mut bytes, end) = (Vec::with_capacity(len), self.disk.copy.source.len() as i64);
        bytes.resize((-start).clamp(0, len as i64) as usize, 0);
        while bytes.len() < len && start + (bytes.len() as i64) < end {
            let (at, number) = (start + bytes.len() as i64, (start + bytes.len() as i64) / CHUNK);
            let held = self.chunks.iter().rposition(|chunk| chunk.0 == number);
            let chunk = held.map(|held| self.chunks.remove(held).1).unwrap_or_else(|| {
                let mut chunk = vec![0; CHUNK.min(end - number * CHUNK) as usize];
                self.disk.read(number * CHUNK, &mut chunk);
                chunk
            });
            let part = &chunk[(at % CHUNK) as usize..];
            bytes.extend_from_slice(&part[..part.len().min(len - bytes.len())]);
            self.chunks.drain(..self.chunks.len().saturating_sub(CHUNKS));
            self.chunks.push((number, chunk));
        }
        bytes.resize(len, 0);
        bytes
    }
}
