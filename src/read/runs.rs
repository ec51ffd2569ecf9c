//! Sets of rows or of bytes.

use std::ops::Range;

use crate::code::Definition;
use crate::code::checks::Symbol;

/// A set of numbers, as ascending ranges that neither touch nor are empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Runs(Vec<Range<usize>>);

impl Runs {
    /// The runs of each of `shards` shards, from ranges in any order.
    pub fn by_shard(
        shards: usize,
        ranges: impl IntoIterator<Item = (usize, Range<usize>)>,
    ) -> Vec<Self> {
        let mut lists: Vec<Vec<Range<usize>>> = vec![Vec::new(); shards];
        for (shard, range) in ranges {
            match lists[shard].last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => lists[shard].push(range),
            }
        }
        lists.into_iter().map(Self::merged).collect()
    }

    /// For each shard, all its rows if it is among `nodes`.
    pub fn all_rows(code: &Definition, nodes: impl IntoIterator<Item = usize>) -> Vec<Self> {
        Self::by_shard(code.total_shards, nodes.into_iter().map(|node| (node, 0..code.rows())))
    }

    pub fn of_symbols(shards: usize, symbols: impl IntoIterator<Item = Symbol>) -> Vec<Self> {
        Self::by_shard(shards, symbols.into_iter().map(|Symbol { node, row }| (node, row..row + 1)))
    }

    /// The converse of `of_symbols`.
    pub fn symbols(shards: &[Self]) -> impl Iterator<Item = Symbol> {
        let shards = shards.iter().enumerate();
        shards.flat_map(|(node, rows)| rows.members().map(move |row| Symbol { node, row }))
    }

    /// The members of all `shards` together.
    pub fn total(shards: &[Self]) -> usize {
        shards.iter().map(Self::len).sum()
    }

    /// About the memory that `shards` hold.
    pub fn bytes(shards: &[Self]) -> usize {
        shards.iter().map(|runs| size_of::<Self>() + size_of_val(&runs.0[..])).sum()
    }

    /// `combine` of each shard's two sets.
    pub fn pairwise(left: &[Self], right: &[Self], combine: fn(&Self, &Self) -> Self) -> Vec<Self> {
        left.iter().zip(right).map(|(left, right)| combine(left, right)).collect()
    }

    /// The numbers below `end` that each of `shards` lacks.
    pub fn complements(shards: &[Self], end: usize) -> Vec<Self> {
        shards.iter().map(|runs| Self(runs.gaps(0..end).collect())).collect()
    }

    fn merged(mut ranges: Vec<Range<usize>>) -> Self {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, run| {
            let touches = next.start <= run.end;
            if touches {
                run.end = run.end.max(next.end);
            }
            touches
        });
        ranges.shrink_to_fit();
        Self(ranges)
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.0.iter().cloned()
    }

    pub fn members(&self) -> impl Iterator<Item = usize> + Clone {
        self.ranges().flatten()
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }

    /// How many ranges it has.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// From its first member to its last.
    pub fn hull(&self) -> Option<Range<usize>> {
        Some(self.0.first()?.start..self.0.last()?.end)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, member: usize) -> bool {
        self.within(member..member + 1).next().is_some()
    }

    /// The parts of `range` that are in the set.
    pub fn within(&self, range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let later = &self.0[self.0.partition_point(|run| run.end <= range.start)..];
        let parts = later.iter().map(move |run| run.start.max(range.start)..run.end.min(range.end));
        parts.take_while(|part| !part.is_empty())
    }

    /// The parts of `range` that are not in the set.
    pub fn gaps(&self, range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let (mut start, end) = (range.start, range.end);
        let parts = self.within(range).chain(std::iter::once(end..end));
        parts
            .map(move |part| std::mem::replace(&mut start, part.end)..part.start)
            .filter(|gap| !gap.is_empty())
    }

    pub fn minus(&self, other: &Self) -> Self {
        Self(self.ranges().flat_map(|range| other.gaps(range)).collect())
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self(self.ranges().flat_map(|range| other.within(range)).collect())
    }

    pub fn union(&self, other: &Self) -> Self {
        self.ranges().chain(other.ranges()).collect()
    }
}

impl FromIterator<Range<usize>> for Runs {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(ranges: I) -> Self {
        Self::merged(ranges.into_iter().collect())
    }
}
