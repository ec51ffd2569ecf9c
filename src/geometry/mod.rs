//! How an object is cut into stripes, shards and rows.

mod choice;
mod coding;
mod stored;

use std::ops::Range;

use crate::buffer::CACHE_LINE;
use crate::code::{Code, CodeBuilder};
use crate::error::{Error, Result};
use crate::read::Extent;

const DEFAULT_STRIPE_LEN: usize = 1 << 20;
/// A code whose rows need a stripe more than this many times as long as asked gives way to another.
const MAX_GROWTH: u64 = 8;
/// With stripes that fit in memory, every offset then fits in 64 bits.
const MAX_OBJECT_LEN: u64 = 1 << 62;

/// The code and the sizes of one object, or of one block of a store that cuts its own.
///
/// The object is cut into stripes, of which the last may be short. A stripe's bytes, padded with
/// zeros, are its data shards end to end. Shards decode only in the lengths in which they were
/// encoded, and the calls here refuse any other. Keep [`to_bytes`](Self::to_bytes) with the object.
///
/// ```
/// use mscr::{Code, Family, Geometry, Shard};
///
/// let object = vec![7; 5_000_000];
/// let shape = Code::builder(12, 4).family(Family::Coupled);
/// let geometry = Geometry::new(shape, object.len() as u64, 4096)?;
/// assert_eq!((geometry.stripes(), geometry.row_len()), (4, 8192));
///
/// // The first stripe, in one buffer with room for its parity.
/// let len = geometry.shard_len(0);
/// let mut stripe = object[..geometry.stripe_len()].to_vec();
/// stripe.resize(16 * len, 0);
/// geometry.encode_in_place(0, &mut stripe)?;
///
/// let shards = stripe.chunks(len).enumerate().map(|(index, bytes)| Shard { index, bytes });
/// let have: Vec<_> = shards.skip(4).collect();
/// let mut want = [Shard { index: 0, bytes: vec![0; len] }];
/// geometry.reconstruct(0, &have, &mut want)?;
/// assert_eq!(want[0].bytes, object[..len]);
/// # Ok::<(), mscr::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Geometry {
    code: Code,
    object_len: u64,
    row_len: usize,
    unit: usize,
    /// The rows of a short stripe are a multiple of this.
    short_align: usize,
}

impl Geometry {
    /// Stripes of about 1 MiB for an object of `object_len` bytes. `unit` is the least that the
    /// store reads: a page or a checksum block, or 1 if it has none.
    ///
    /// Every row of a full stripe is whole units, so a repair reads nothing that it does not need.
    /// The rows of a short last stripe are whole cache lines. Up to 1 MiB is always one stripe.
    ///
    /// `shape` is a [`CodeBuilder`] or a `&Code`. If the object cannot fill each of that code's
    /// rows with a unit, and with 1 KiB, it gets a code with fewer rows, down to
    /// [`Rs`](crate::Family::Rs). That is of the same family where there is one, and otherwise
    /// [`Coupled`](crate::Family::Coupled). With fewer than two parity shards it is always `Rs`.
    ///
    /// A full stripe is at least `data_shards` × rows × `unit` bytes. Where that would pass 8 MiB,
    /// a code with fewer rows is taken too; [`with_stripe_len`](Self::with_stripe_len) lifts this.
    /// Later versions may choose otherwise, so store the geometry and not these arguments.
    ///
    /// # Errors
    ///
    /// As for [`CodeBuilder::build`], and [`Error::InvalidParameter`] if `unit` is 0, the object
    /// has more than 2^62 bytes, or a stripe would not fit in memory.
    pub fn new(shape: impl Into<CodeBuilder>, object_len: u64, unit: usize) -> Result<Self> {
        Self::with_stripe_len(shape, object_len, unit, DEFAULT_STRIPE_LEN)
    }

    /// As [`new`](Self::new), with the shortest full stripes that hold `stripe_len` bytes of the
    /// object. Longer stripes mean fewer and longer reads in a repair, and more memory. A code is
    /// kept if its rows need up to eight times `stripe_len`, or 8 MiB.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new).
    pub fn with_stripe_len(
        shape: impl Into<CodeBuilder>,
        object_len: u64,
        unit: usize,
        stripe_len: usize,
    ) -> Result<Self> {
        if unit == 0 {
            return Err(Error::parameter("a unit has at least one byte"));
        }
        let longest = (stripe_len.max(DEFAULT_STRIPE_LEN) as u64).saturating_mul(MAX_GROWTH);
        let code = choice::fitting(shape.into(), object_len.min(longest), unit)?;
        let splits_symbols = unit > 1 && !unit.is_multiple_of(code.field().symbol_len());
        let unit = if splits_symbols { unit.saturating_mul(2) } else { unit };
        let step = if CACHE_LINE.is_multiple_of(unit) { CACHE_LINE } else { unit };
        let least = stripe_len.div_ceil(code.data_shards()).div_ceil(code.rows()).max(1);
        let row_len = least.div_ceil(step).saturating_mul(step);
        Self { code, object_len, row_len, unit, short_align: CACHE_LINE }.checked()
    }

    /// Exactly this code, with rows of `row_len` bytes and a last stripe that is padded as little
    /// as possible. It describes the files of `stream`, and most existing Reed–Solomon blocks.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidParameter`] if a row is not whole symbols, the object has more than 2^62
    /// bytes, or a stripe would not fit in memory.
    pub fn packed(code: Code, object_len: u64, row_len: usize) -> Result<Self> {
        let short_align = code.field().symbol_len();
        Self { code, object_len, row_len, unit: 1, short_align }.checked()
    }

    fn checked(self) -> Result<Self> {
        let Self { ref code, object_len, row_len, unit, short_align } = self;
        let symbol_len = code.field().symbol_len();
        let is_whole = |len: usize, part: usize| len > 0 && len.is_multiple_of(part);
        let memory = code.total_shards() as u128 * code.rows() as u128 * row_len as u128;
        let fault = if memory > isize::MAX as u128 {
            format!("a stripe of {memory} bytes does not fit in memory")
        } else if !is_whole(row_len, symbol_len) || !is_whole(short_align, symbol_len) {
            format!("rows must be a positive multiple of the {symbol_len}-byte symbol")
        } else if !is_whole(row_len, unit) {
            format!("a row of {row_len} bytes is not whole units of {unit}")
        } else if object_len > MAX_OBJECT_LEN {
            format!("an object of {object_len} bytes is over the limit of 2^62")
        } else {
            return Ok(self);
        };
        Err(Error::parameter(fault))
    }

    /// The code that was picked.
    #[must_use]
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The object's length, without padding.
    #[must_use]
    pub fn object_len(&self) -> u64 {
        self.object_len
    }

    /// The least that the store reads. In GF(2^16) an odd one is doubled, to hold whole symbols.
    #[must_use]
    pub fn unit(&self) -> usize {
        self.unit
    }

    /// Bytes in a row of a full stripe.
    #[must_use]
    pub fn row_len(&self) -> usize {
        self.row_len
    }

    /// Bytes of the object in a full stripe.
    #[must_use]
    pub fn stripe_len(&self) -> usize {
        self.data_rows() * self.row_len
    }

    /// The number of stripes. An empty object has none.
    #[must_use]
    pub fn stripes(&self) -> u64 {
        self.object_len.div_ceil(self.stripe_len() as u64)
    }

    /// Which lengths need no padding with this code: any number of full stripes, and then any
    /// multiple of this.
    #[must_use]
    pub fn granularity(&self) -> usize {
        self.data_rows() * self.short_align.min(self.row_len)
    }

    /// The zeros that follow the object in the data shards, fewer than
    /// [`granularity`](Self::granularity). They are stored, and have parity, as the object is.
    #[must_use]
    pub fn padding(&self) -> u64 {
        self.stored_len() * self.code.data_shards() as u64 - self.object_len
    }

    /// The bytes that each of the n places stores: its shards of all stripes.
    #[must_use]
    pub fn stored_len(&self) -> u64 {
        self.stripes().checked_sub(1).map_or(0, |last| self.stored_range(last).end)
    }

    /// The length of each shard of a stripe, and 0 past the last.
    #[must_use]
    pub fn shard_len(&self, stripe: u64) -> usize {
        let Range { start, end } = self.object_range(stripe);
        let least = ((end - start) as usize).div_ceil(self.data_rows());
        self.code.rows() * least.next_multiple_of(self.short_align).min(self.row_len)
    }

    /// The bytes of the object that a stripe holds, and none past the last.
    #[must_use]
    pub fn object_range(&self, stripe: u64) -> Range<u64> {
        let start = stripe.saturating_mul(self.stripe_len() as u64).min(self.object_len);
        start..self.object_len.min(start + self.stripe_len() as u64)
    }

    /// Where a stripe's shard lies, if a place keeps its shards of all stripes end to end. It
    /// starts on a unit.
    #[must_use]
    pub fn stored_range(&self, stripe: u64) -> Range<u64> {
        let start = stripe.min(self.stripes()) * (self.code.rows() * self.row_len) as u64;
        start..start + self.shard_len(stripe) as u64
    }

    /// The stripes that hold any of a range of the object.
    #[must_use]
    pub fn stripes_of(&self, range: Range<u64>) -> Range<u64> {
        let (end, len) = (range.end.min(self.object_len), self.stripe_len() as u64);
        if range.start < end { range.start / len..end.div_ceil(len) } else { 0..0 }
    }

    /// Where a stripe holds its part of a range of the object, in the object's order. These are
    /// what to want of [`read_plan`](Self::read_plan).
    #[must_use]
    pub fn extents(&self, stripe: u64, range: Range<u64>) -> Vec<Extent> {
        extents(self.object_range(stripe), self.shard_len(stripe), range).collect()
    }

    fn data_rows(&self) -> usize {
        self.code.data_shards() * self.code.rows()
    }
}

/// [`Geometry::extents`] for a stripe that has the bytes `held` in shards of `len` bytes.
pub(crate) fn extents(
    held: Range<u64>,
    len: usize,
    range: Range<u64>,
) -> impl Iterator<Item = Extent> {
    let [start, end] = [range.start, range.end]
        .map(|offset| (offset.clamp(held.start, held.end) - held.start) as usize);
    let shards = if start < end { start / len..end.div_ceil(len) } else { 0..0 };
    shards.map(move |index| {
        let base = index * len;
        Extent { index, range: start.saturating_sub(base)..(end - base).min(len) }
    })
}
