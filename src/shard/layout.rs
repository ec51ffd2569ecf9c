//! Where each byte of an object lies in its shard files.

use std::fmt;
use std::ops::Range;

use super::checksum::ENTRY_LEN;
use super::stripe::{Cut, Stripe};
use crate::{Code, Family, Geometry, Matrix};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const PAGE: u64 = 4 * KIB;
/// The start of a header: magic, version, index, header length and object id.
pub(super) const LEAD_LEN: usize = 32;
/// Its description of the object, without parts and digests.
const FIXED_LEN: usize = 24;
/// Its end: the header length again, and the checksum.
pub(super) const TAIL_LEN: usize = 12;
/// Checksum block of the families whose helpers read whole pieces.
const PLAIN_BLOCK: usize = 16 << 10;
/// Checksum block of `coupled`. A short read across the end of one takes about 44 of them.
const COUPLED_BLOCK: usize = 8 << 10;
/// The most that the n pieces of a stripe may hold, and likewise their checksums.
const MAX_STRIPE: u64 = 1024 * MIB;
/// With at most 4,096 shards and 9 stored bytes per payload byte, offsets stay within 63 bits.
const MAX_OBJECT: u64 = 1 << 59;

/// Why a code, a row width and a length make no layout.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum LayoutError {
    RowBytes { row_bytes: usize, symbol_len: usize },
    Stripe { bytes: u128 },
    Object { len: u64 },
    Matrix,
    NoParity,
}

impl fmt::Display for LayoutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RowBytes { row_bytes, symbol_len } => write!(
                f,
                "a row of {row_bytes} bytes is not a positive multiple of the {symbol_len}-byte symbol"
            ),
            Self::Stripe { bytes } => write!(
                f,
                "one stripe would take {bytes} bytes and the limit is 1 GiB; \
                 use narrower rows or a code with fewer rows"
            ),
            Self::Object { len } => write!(f, "an object of {len} bytes is over the limit of 2^59"),
            Self::Matrix => f.write_str(
                "a shard's header cannot record another matrix than the default; \
                 such a matrix is for raw shards only",
            ),
            Self::NoParity => {
                f.write_str("shard files need at least one data and one parity shard")
            }
        }
    }
}

/// An object's geometry, with the headers and checksums that its shard files put round it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    geometry: Geometry,
    header_len: usize,
}

fn header_len(code: &Code) -> usize {
    let parts: usize = code.parts().iter().map(|part| 4 + 2 * part.lost().len()).sum();
    LEAD_LEN + FIXED_LEN + parts + 8 * code.total_shards() + TAIL_LEN
}

/// Whether helpers read single rows, so that no checksum block may cross the end of one.
fn has_row_blocks(code: &Code) -> bool {
    matches!(code.family(), Family::Paired | Family::Coupled)
}

impl Layout {
    pub fn new(code: Code, row_bytes: usize, object_len: u64) -> Result<Self, LayoutError> {
        Self::check_rows(&code, row_bytes)?;
        if code.matrix().is_some_and(|matrix| *matrix != Matrix::default()) {
            return Err(LayoutError::Matrix);
        }
        if object_len > MAX_OBJECT {
            return Err(LayoutError::Object { len: object_len });
        }
        let header_len = header_len(&code);
        let geometry = Geometry::packed(code, object_len, row_bytes);
        Ok(Self { geometry: geometry.expect("a shard file has narrower limits"), header_len })
    }

    /// Checks that the code has parity, and that its stripe may be held in memory at this row width.
    pub fn check_rows(code: &Code, row_bytes: usize) -> Result<(), LayoutError> {
        if code.parity_shards() == 0 {
            return Err(LayoutError::NoParity);
        }
        let symbol_len = code.field().symbol_len();
        if row_bytes == 0 || !row_bytes.is_multiple_of(symbol_len) {
            return Err(LayoutError::RowBytes { row_bytes, symbol_len });
        }
        let per_row = if has_row_blocks(code) { row_bytes.max(ENTRY_LEN) } else { row_bytes };
        let bytes = code.total_shards() as u128 * code.rows() as u128 * per_row as u128;
        if bytes > MAX_STRIPE.into() { Err(LayoutError::Stripe { bytes }) } else { Ok(()) }
    }

    /// Keeps a stripe near the size of a cache, but rows wide enough for vectors and checksums.
    pub fn default_row_bytes(code: &Code) -> usize {
        let (shards, rows) = (code.total_shards() as u64, code.rows() as u64);
        let piece = (512 * KIB).min(8 * MIB / shards);
        let floor = if has_row_blocks(code) { KIB } else { 64 };
        let ceiling = (256 * MIB / (shards * rows)).max(code.field().symbol_len() as u64);
        1 << (piece / rows).max(floor).min(ceiling).ilog2()
    }

    /// The same geometry for an object of another length.
    pub fn with_object_len(&self, object_len: u64) -> Result<Self, LayoutError> {
        Self::new(self.code().clone(), self.row_bytes(), object_len)
    }

    pub fn code(&self) -> &Code {
        self.geometry.code()
    }

    pub fn row_bytes(&self) -> usize {
        self.geometry.row_len()
    }

    pub fn object_len(&self) -> u64 {
        self.geometry.object_len()
    }

    pub fn header_len(&self) -> usize {
        self.header_len
    }

    /// Bytes of the object in a full stripe.
    pub fn stripe_data_len(&self) -> usize {
        self.geometry.stripe_len()
    }

    /// Bytes in the n pieces of the widest stripe, with their hashes.
    pub fn stripe_memory(&self) -> usize {
        self.first_stripe().map_or(0, |stripe| {
            self.code().total_shards() * (stripe.piece_len + stripe.blocks() * ENTRY_LEN)
        })
    }

    pub fn stripes(&self) -> u64 {
        self.geometry.stripes()
    }

    /// The widest stripe. An empty object has none.
    pub fn first_stripe(&self) -> Option<Stripe> {
        (self.object_len() > 0).then(|| self.stripe(0))
    }

    fn last_stripe(&self) -> Option<Stripe> {
        self.stripes().checked_sub(1).map(|number| self.stripe(number))
    }

    /// The stripes that hold a range of the object.
    pub fn stripes_of(&self, range: &Range<u64>) -> Range<u64> {
        self.geometry.stripes_of(range.clone())
    }

    /// `number` is below [`Self::stripes`].
    pub fn stripe(&self, number: u64) -> Stripe {
        let stored = self.geometry.stored_range(number);
        let piece_len = (stored.end - stored.start) as usize;
        let full = self.code().rows() * self.row_bytes();
        Stripe {
            number,
            data: self.geometry.object_range(number),
            offset: self.payload_offset() + stored.start,
            piece_len,
            first_block: number * self.cut(full).blocks_before(full) as u64,
            cut: self.cut(piece_len),
        }
    }

    fn cut(&self, piece_len: usize) -> Cut {
        let row_len = piece_len / self.code().rows();
        match self.code().family() {
            Family::Paired => Cut { span_len: row_len, block_len: row_len },
            Family::Coupled => Cut { span_len: row_len, block_len: COUPLED_BLOCK },
            _ => Cut { span_len: piece_len, block_len: PLAIN_BLOCK },
        }
    }

    /// Small objects do without the page alignment, which would cost more than it gains.
    pub fn payload_offset(&self) -> u64 {
        let align = if self.object_len() >= self.stripe_data_len() as u64 { PAGE } else { 1 };
        (self.header_len as u64).next_multiple_of(align)
    }

    pub fn payload_len(&self) -> u64 {
        self.geometry.stored_len()
    }

    pub fn table_offset(&self) -> u64 {
        self.payload_offset() + self.payload_len()
    }

    /// The number of checksum blocks in a shard.
    pub fn blocks(&self) -> u64 {
        self.last_stripe().map_or(0, |last| last.first_block + last.blocks() as u64)
    }

    /// Where a block, numbered through the shard, lies in its file.
    pub fn block(&self, number: u64) -> Range<u64> {
        let stripe = self.stripe(number / self.stripe(0).blocks() as u64);
        let bytes = stripe.block((number - stripe.first_block) as usize);
        stripe.offset + bytes.start as u64..stripe.offset + bytes.end as u64
    }

    /// Where the table entry of that block lies.
    pub fn entry_offset(&self, number: u64) -> u64 {
        self.table_offset() + number * ENTRY_LEN as u64
    }

    /// Where the second copy of the header starts.
    pub fn trailer_offset(&self) -> u64 {
        self.entry_offset(self.blocks())
    }

    pub fn file_len(&self) -> u64 {
        self.trailer_offset() + self.header_len as u64
    }
}
