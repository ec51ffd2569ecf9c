//! The bytes that a caller has fetched, in whatever pieces they came.

use std::ops::Range;

use super::extent::Extent;
use crate::code::Code;
use crate::error::{Error, Result};

/// Adjacent bytes of one shard, and where they lie in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fetched<B> {
    /// The shard's position in the stripe, from 0.
    pub index: usize,
    /// The place of the first byte, counted from the start of the shard.
    pub offset: usize,
    /// The bytes: anything that is `AsRef<[u8]>`.
    pub bytes: B,
}

impl<B: AsRef<[u8]>> Fetched<B> {
    #[inline]
    fn borrowed(&self) -> Fetched<&[u8]> {
        Fetched { index: self.index, offset: self.offset, bytes: self.bytes.as_ref() }
    }
}

impl Fetched<&[u8]> {
    #[inline]
    pub(super) fn end(&self) -> usize {
        self.offset + self.bytes.len()
    }
}

/// Pieces that do not overlap and are not empty, by shard and then by offset.
pub(crate) trait Pieces {
    fn count(&self) -> usize;

    fn get(&self, at: usize) -> Fetched<&[u8]>;

    /// Moves `cursor` on to the first piece that ends after a byte, and gives that if it is of the
    /// same shard.
    #[inline]
    fn seek(&self, cursor: &mut usize, index: usize, offset: usize) -> Option<Fetched<&[u8]>> {
        let is_before = |piece: &Fetched<&[u8]>| (piece.index, piece.end()) <= (index, offset);
        // Most often it is this piece or the next.
        for at in *cursor..self.count().min(*cursor + 2) {
            let piece = self.get(at);
            if !is_before(&piece) {
                *cursor = at;
                return (piece.index == index).then_some(piece);
            }
        }
        let mut end = self.count();
        while *cursor < end {
            let middle = cursor.midpoint(end);
            if is_before(&self.get(middle)) { *cursor = middle + 1 } else { end = middle }
        }
        (*cursor < self.count()).then(|| self.get(*cursor)).filter(|piece| piece.index == index)
    }

    /// The parts of the pieces that lie in `extent`.
    fn within(&self, extent: &Extent) -> impl Iterator<Item = Fetched<&[u8]>> {
        let (index, Range { mut start, end }, mut cursor) = (extent.index, extent.range.clone(), 0);
        std::iter::from_fn(move || {
            let piece = self.seek(&mut cursor, index, start)?;
            let offset = start.max(piece.offset);
            start = piece.end().min(end);
            let bytes = || &piece.bytes[offset - piece.offset..start - piece.offset];
            (offset < start).then(|| Fetched { index, offset, bytes: bytes() })
        })
    }

    /// Whether the pieces hold all of `extents`, which are sorted likewise.
    fn hold(&self, mut extents: &[Extent]) -> bool {
        let mut cursor = 0;
        while let [Extent { index, range }, rest @ ..] = extents {
            let mut held = range.start;
            while held < range.end {
                match self.seek(&mut cursor, *index, held) {
                    Some(piece) if piece.offset <= held => held = piece.end(),
                    _ => return false,
                }
            }
            let is_held = |extent: &Extent| (extent.index, extent.range.end) <= (*index, held);
            let has_more = rest.first().is_some_and(is_held);
            extents = if has_more { &rest[rest.partition_point(is_held)..] } else { rest };
        }
        true
    }
}

/// A buffer for each of a plan's reads.
pub(super) struct Listed<'a, B> {
    pub reads: &'a [Extent],
    pub buffers: &'a [B],
}

impl<B: AsRef<[u8]>> Pieces for Listed<'_, B> {
    #[inline]
    fn count(&self) -> usize {
        self.reads.len()
    }

    #[inline]
    fn get(&self, at: usize) -> Fetched<&[u8]> {
        let Extent { index, range } = &self.reads[at];
        Fetched { index: *index, offset: range.start, bytes: self.buffers[at].as_ref() }
    }
}

/// A caller's pieces.
pub(crate) struct Sorted<'a, B> {
    pieces: &'a [Fetched<B>],
    /// Their positions, unless they came in order.
    order: Option<Vec<usize>>,
}

impl<'a, B: AsRef<[u8]>> Sorted<'a, B> {
    pub fn new(code: &Code, shard_len: usize, pieces: &'a [Fetched<B>]) -> Result<Self> {
        let (mut is_sorted, mut last) = (true, (0, 0));
        let (shards, odd) = (code.total_shards(), code.field().symbol_len() - 1);
        for Fetched { index, offset, bytes } in pieces.iter().map(Fetched::borrowed) {
            if index >= shards {
                return Err(Error::ShardIndex { index, limit: shards });
            }
            let end = offset.checked_add(bytes.len()).filter(|&end| end <= shard_len);
            let Some(end) = end.filter(|end| (offset | end) & odd == 0) else {
                return Err(Error::parameter(format!(
                    "{} bytes at offset {offset} of shard {index} are not whole symbols within its \
                     {shard_len} bytes",
                    bytes.len()
                )));
            };
            is_sorted &= last <= (index, offset) && offset < end;
            last = (index, end);
        }
        if is_sorted {
            return Ok(Self { pieces, order: None });
        }
        let mut order: Vec<usize> = (0..pieces.len()).collect();
        order.retain(|&at| !pieces[at].bytes.as_ref().is_empty());
        order.sort_unstable_by_key(|&at| (pieces[at].index, pieces[at].offset));
        for pair in order.windows(2) {
            let [piece, next] = [pair[0], pair[1]].map(|at| pieces[at].borrowed());
            if piece.index == next.index && piece.end() > next.offset {
                return Err(Error::parameter(format!(
                    "byte {} of shard {} is in two of the fetched pieces",
                    next.offset, next.index
                )));
            }
        }
        Ok(Self { pieces, order: Some(order) })
    }
}

impl<B: AsRef<[u8]>> Pieces for Sorted<'_, B> {
    #[inline]
    fn count(&self) -> usize {
        self.order.as_ref().map_or(self.pieces.len(), Vec::len)
    }

    #[inline]
    fn get(&self, at: usize) -> Fetched<&[u8]> {
        self.pieces[self.order.as_ref().map_or(at, |order| order[at])].borrowed()
    }
}

/// A caller's pieces, as one shard that is read from start to end.
pub(crate) struct FetchedShard<'a, B> {
    pieces: Sorted<'a, B>,
    index: usize,
}

impl Code {
    /// Pieces of other shards than `index` are checked, and then ignored.
    pub(crate) fn fetched_shard<'a, B: AsRef<[u8]>>(
        &self,
        index: usize,
        shard_len: usize,
        pieces: &'a [Fetched<B>],
    ) -> Result<FetchedShard<'a, B>> {
        Ok(FetchedShard { pieces: Sorted::new(self, shard_len, pieces)?, index })
    }
}

impl<B: AsRef<[u8]>> FetchedShard<'_, B> {
    pub fn require(&self, range: Range<usize>) -> Result<()> {
        let index = self.index;
        match self.pieces.hold(&[Extent { index, range: range.clone() }]) {
            true => Ok(()),
            false => Err(Error::parameter(format!(
                "bytes {range:?} of shard {index} are needed, and the fetched pieces lack some"
            ))),
        }
    }

    /// The first piece.
    pub fn first(&self) -> &[u8] {
        self.pieces.seek(&mut 0, self.index, 0).map_or(&[], |piece| piece.bytes)
    }

    /// Copies bytes that have been required, from ascending offsets.
    pub fn reader(&self) -> impl FnMut(usize, &mut [u8]) {
        let mut cursor = 0;
        move |mut at, mut into| {
            while !into.is_empty() {
                let piece = self.pieces.seek(&mut cursor, self.index, at).expect("it is held");
                let bytes = &piece.bytes[at - piece.offset..];
                let (part, rest) = into.split_at_mut(bytes.len().min(into.len()));
                part.copy_from_slice(&bytes[..part.len()]);
                (at, into) = (at + part.len(), rest);
            }
        }
    }
}
