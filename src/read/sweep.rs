//! From ranges of bytes to the rows of each band, and back.
//!
//! Neighbouring bands differ in few symbols. Both ways follow only those changes, so that the work
//! does not grow with the bands times the ranges.

use std::ops::Range;

use super::band::Band;
use super::extent::Extent;
use super::runs::Runs;

/// Some rows of each shard, as the ascending places at which a run starts or ends. A place has the
/// shard in its high half and the row in its low one.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Edges(Vec<u64>);

fn place(node: usize, row: usize) -> u64 {
    (node as u64) << 32 | row as u64
}

impl Edges {
    pub fn of(shards: &[Runs]) -> Self {
        let mut edges = Vec::with_capacity(shards.iter().map(|rows| 2 * rows.count()).sum());
        for (node, rows) in shards.iter().enumerate() {
            rows.ranges()
                .for_each(|run| edges.extend([run.start, run.end].map(|r| place(node, r))));
        }
        Self(edges)
    }

    pub fn words(&self) -> &[u64] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each run, with its shard.
    pub fn runs(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let run = |&[start, end]: &[u64; 2]| {
            ((start >> 32) as usize, start as u32 as usize..end as u32 as usize)
        };
        self.0.as_chunks().0.iter().map(run)
    }

    /// The symbols that are in just one of the two.
    fn difference(&self, other: &Self) -> Self {
        let (mut left, mut right, mut edges) = (&self.0[..], &other.0[..], Vec::new());
        while let ([a, after_a @ ..], [b, after_b @ ..]) = (left, right) {
            if a != b {
                edges.push(*a.min(b));
            }
            (left, right) =
                (if a <= b { after_a } else { left }, if b <= a { after_b } else { right });
        }
        edges.extend(left.iter().chain(right));
        Self(edges)
    }
}

/// The rows that some extents have in one band after another.
pub(super) struct Sweep {
    pub rows: Edges,
    /// The column at which a symbol comes or goes, and its place. The next is last.
    changes: Vec<(usize, u64)>,
}

impl Sweep {
    /// `bytes` are those of each shard.
    pub fn new(row_len: usize, bytes: &[Runs]) -> Self {
        let first = Band { row_len, columns: 0..1 };
        let ranges =
            bytes.iter().enumerate().flat_map(|(i, runs)| runs.ranges().map(move |r| (i, r)));
        let rows = ranges.clone().map(|(node, range)| (node, first.rows(&range)));
        let rows = Edges::of(&Runs::by_shard(bytes.len(), rows));
        let ends = ranges.flat_map(|(node, range)| [(node, range.start), (node, range.end)]);
        let changes = ends.map(|(node, at)| (at % row_len, place(node, at / row_len)));
        let mut changes: Vec<(usize, u64)> = changes.filter(|&(column, _)| column > 0).collect();
        changes.sort_unstable_by(|a, b| b.cmp(a));
        Self { rows, changes }
    }

    pub fn advance(&mut self, column: usize) {
        let mut changed: Vec<u64> = Vec::new();
        while let Some((_, symbol)) = self.changes.pop_if(|(at, _)| *at <= column) {
            if changed.pop_if(|end| *end == symbol).is_none() {
                changed.push(symbol);
            }
            changed.push(symbol + 1);
        }
        if !changed.is_empty() {
            self.rows = self.rows.difference(&Edges(changed));
        }
    }
}

/// The bytes of the rows that it is given for one band after another.
pub(super) struct Tally {
    row_len: usize,
    /// Those of the band at column 0, and of the latest.
    first: Edges,
    last: Edges,
    /// The bytes of each shard at which a range starts or ends.
    ends: Vec<Vec<usize>>,
}

impl Tally {
    pub fn new(row_len: usize, shards: usize) -> Self {
        let (first, last) = Default::default();
        Self { row_len, first, last, ends: vec![Vec::new(); shards] }
    }

    /// Sets the rows from `column` on.
    pub fn set(&mut self, column: usize, shards: &[Runs]) {
        let rows = Edges::of(shards);
        if column == 0 {
            self.first = rows.clone();
        } else {
            self.mark(column, &self.last.difference(&rows));
        }
        self.last = rows;
    }

    fn mark(&mut self, column: usize, changed: &Edges) {
        for (node, rows) in changed.runs() {
            self.ends[node].extend(rows.map(|row| row * self.row_len + column));
        }
    }

    pub fn finish(mut self) -> Vec<Runs> {
        // Each row goes on where the one before it ends.
        self.last.0.iter_mut().for_each(|place| *place += 1);
        self.mark(0, &self.last.difference(&self.first));
        let ranges = |mut ends: Vec<usize>| {
            ends.sort_unstable();
            ends.as_chunks().0.iter().map(|&[start, end]| start..end).collect()
        };
        self.ends.into_iter().map(ranges).collect()
    }
}

/// The positions of disjoint extents in their list, by shard and offset.
pub(super) struct Directory<'a> {
    pub extents: &'a [Extent],
    order: Vec<usize>,
}

impl<'a> Directory<'a> {
    pub fn new(extents: &'a [Extent]) -> Self {
        let mut order: Vec<usize> = (0..extents.len()).collect();
        order.retain(|&at| !extents[at].range.is_empty());
        order.sort_unstable_by_key(|&at| (extents[at].index, extents[at].range.start));
        Self { extents, order }
    }

    /// The position of the one that holds a byte.
    pub fn holding(&self, index: usize, offset: usize) -> usize {
        let start = |at: usize| (self.extents[at].index, self.extents[at].range.start);
        self.order[self.order.partition_point(|&at| start(at) <= (index, offset)) - 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_has_each_bands_rows_and_a_tally_gives_the_bytes_back() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (row_len, count) = (rng.usize(1..7), rng.usize(..12));
            let mut random = |_| {
                let start = rng.usize(..5 * row_len);
                Extent { index: rng.usize(..3), range: start..rng.usize(start..=5 * row_len) }
            };
            let extents: Vec<Extent> = (0..count).map(&mut random).collect();
            let bytes = super::super::extent::by_shard(3, &extents);
            let (mut sweep, mut tally) = (Sweep::new(row_len, &bytes), Tally::new(row_len, 3));
            for band in Band::all(row_len, extents.iter()) {
                sweep.advance(band.columns.start);
                let rows = band.rows_by_shard(3, &extents);
                assert!(sweep.rows == Edges::of(&rows));
                tally.set(band.columns.start, &rows);
            }
            assert_eq!(tally.finish(), bytes);
        }
    }
}
