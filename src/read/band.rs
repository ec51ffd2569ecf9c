//! Bands: the columns of a stripe in which the same rows are wanted, and the same missing.

use std::ops::Range;

use super::extent::Extent;
use super::placement::Placement;
use super::runs::Runs;
use crate::kernel::{Buffers, Steps};

/// Some columns of every row. No extent of its plan starts or ends inside them.
#[derive(Clone)]
pub(super) struct Band {
    pub row_len: usize,
    pub columns: Range<usize>,
}

/// The rows of a band that lie in one extent's buffer.
#[derive(Clone)]
pub(super) struct Window {
    /// The extent's position in its list.
    pub extent: usize,
    pub node: usize,
    pub rows: Range<usize>,
    /// Within the buffer.
    pub bytes: Range<usize>,
}

impl Band {
    /// Cuts the rows wherever one of `extents` starts or ends.
    pub fn all<'a>(row_len: usize, extents: impl Iterator<Item = &'a Extent>) -> Vec<Self> {
        let ends =
            extents.filter(|e| !e.range.is_empty()).flat_map(|e| [e.range.start, e.range.end]);
        let mut cuts: Vec<usize> = ends.map(|end| end % row_len).chain([0, row_len]).collect();
        cuts.sort_unstable();
        cuts.dedup();
        cuts.windows(2).map(|pair| Self { row_len, columns: pair[0]..pair[1] }).collect()
    }

    /// The rows whose columns are among `bytes`.
    pub fn rows(&self, bytes: &Range<usize>) -> Range<usize> {
        let row = |at: usize| at.saturating_sub(self.columns.start).div_ceil(self.row_len);
        row(bytes.start)..row(bytes.end)
    }

    pub fn rows_by_shard(&self, shards: usize, extents: &[Extent]) -> Vec<Runs> {
        Runs::by_shard(
            shards,
            extents.iter().map(|extent| (extent.index, self.rows(&extent.range))),
        )
    }

    /// From the first byte of `rows` to their last.
    pub fn span(&self, rows: &Range<usize>) -> Range<usize> {
        rows.start * self.row_len + self.columns.start
            ..(rows.end - 1) * self.row_len + self.columns.end
    }

    /// The bytes of some rows of each shard.
    pub fn bytes(&self, shards: &[Runs]) -> impl Iterator<Item = (usize, Range<usize>)> {
        let is_whole = self.columns.len() == self.row_len;
        shards.iter().enumerate().flat_map(move |(index, rows)| {
            rows.ranges().flat_map(move |run| {
                let step = if is_whole { run.len() } else { 1 };
                run.step_by(step).map(move |row| (index, self.span(&(row..row + step))))
            })
        })
    }

    /// A window on each of `extents` that holds any of the `used` rows of its shard.
    pub fn windows(&self, extents: &[Extent], used: &[Runs]) -> Vec<Window> {
        let window = |(number, extent): (usize, &Extent)| {
            let rows = self.rows(&extent.range);
            used[extent.index].within(rows.clone()).next()?;
            let bytes = extent.locate(&self.span(&rows));
            Some(Window { extent: number, node: extent.index, rows, bytes })
        };
        extents.iter().enumerate().filter_map(window).collect()
    }

    /// Binds windows to read, as the buffers from number `first` on.
    pub fn read<'a>(
        &self,
        buffers: &mut Buffers<'a>,
        first: usize,
        windows: &[Window],
        extents: &'a [impl AsRef<[u8]>],
    ) {
        for (number, window) in (first..).zip(windows) {
            let bytes = &extents[window.extent].as_ref()[window.bytes.clone()];
            buffers.read(number, bytes, self.row_len);
        }
    }

    /// As `read`, for windows to write, less their first `skipped` columns.
    pub fn write<'a>(
        &self,
        buffers: &mut Buffers<'a>,
        first: usize,
        windows: &[Window],
        skipped: usize,
        extents: &'a mut [impl AsMut<[u8]>],
    ) {
        let (mut extents, mut passed) = (extents.iter_mut(), 0);
        for (number, window) in (first..).zip(windows) {
            let extent = extents.nth(window.extent - passed).expect("windows are in order");
            let bytes = &mut extent.as_mut()[window.bytes.start + skipped..window.bytes.end];
            buffers.write(number, bytes, self.row_len);
            passed = window.extent + 1;
        }
    }
}

/// The rows of `windows`, which are the buffers from number `first` on.
pub(super) fn place(steps: &mut Steps<'_>, first: usize, windows: &[Window]) -> Placement {
    let mut placement = Placement::default();
    for (number, Window { node, rows, .. }) in (first..).zip(windows) {
        placement.add(*node, rows.clone(), steps.buffer(number, rows.len()), 0);
    }
    placement
}
