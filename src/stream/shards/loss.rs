//! The bytes of an object that cannot be had.

use std::ops::Range;

/// The first stripe that is short of good blocks.
#[derive(Clone, Copy)]
pub(crate) struct Shortfall {
    pub stripe: u64,
    /// How many of its pieces have no known fault.
    pub good: usize,
}

/// What some stripes have lost. The default is nothing.
#[derive(Default)]
pub(crate) struct Loss {
    pub first: Option<Shortfall>,
    /// Ascending, and none touches the next.
    pub bytes: Vec<Range<u64>>,
}

impl Loss {
    /// `bytes` ascend.
    pub fn new(stripe: u64, good: usize, bytes: impl IntoIterator<Item = Range<u64>>) -> Self {
        let mut loss = Self { first: Some(Shortfall { stripe, good }), bytes: Vec::new() };
        loss.extend(bytes);
        loss
    }

    /// Adds the loss of later stripes.
    pub fn add(&mut self, later: Self) {
        self.first = self.first.or(later.first);
        self.extend(later.bytes);
    }

    fn extend(&mut self, bytes: impl IntoIterator<Item = Range<u64>>) {
        for range in bytes.into_iter().filter(|range| !range.is_empty()) {
            match self.bytes.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => self.bytes.push(range),
            }
        }
    }

    /// Keeps the bytes within `range`.
    pub fn within(mut self, range: &Range<u64>) -> Self {
        self.bytes.retain_mut(|lost| {
            *lost = lost.start.max(range.start)..lost.end.min(range.end);
            !lost.is_empty()
        });
        self
    }
}
