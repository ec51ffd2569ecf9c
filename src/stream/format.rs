//! The choice of a code and a row width for an object, before any byte is written.

use super::Result;
use crate::shard::Layout;
use crate::{Code, CodeBuilder, Family};

/// Every row of a `diagonal` code has k · m factors of its own. This many can be kept prepared.
const MAX_KEPT_FACTORS: usize = 1 << 19;
/// More are prepared anew for each stripe, which only rows of this width repay.
const MIN_REPAYING_ROW: usize = 512;
/// Of rows · m². A `paired` code solves for all m absent shards, even if one is wanted, and with
/// thousands of rows its stripes fit no cache.
const MAX_PAIRED_WORK: usize = 1 << 17;

/// In an object store, a row is worth a request of its own at this width.
const STORE_ROW: usize = 512 << 10;
/// Rows are no narrower than a checksum block, and a stripe with its parity is no larger than this.
const MIN_STORE_ROW: usize = 8 << 10;
const MAX_STORE_STRIPE: usize = 128 << 20;

/// All that decides the bytes of new shards, apart from the object itself.
#[derive(Clone, Debug)]
pub struct Format {
    pub(crate) code: CodeBuilder,
    row_bytes: Option<usize>,
    /// Whether an open choice passes over codes that would be many times slower than `rs`.
    avoids_slow_codes: bool,
    is_for_stores: bool,
}

/// The code and the sizes that a [`Format`] gives an object of some length: a summary of its
/// [`Geometry::packed`](crate::Geometry::packed), with the size of a shard file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Geometry {
    /// The code that is picked.
    pub code: Code,
    /// The width of a row in a full stripe.
    pub row_bytes: usize,
    /// Bytes of the object in a full stripe.
    pub stripe_bytes: usize,
    /// The payload of one shard.
    pub shard_bytes: u64,
    /// The length of one shard file, with headers and checksums.
    pub file_bytes: u64,
}

impl Format {
    /// Shards of the given code. What the builder leaves open is chosen from the object's length.
    /// Where the code of [`Code::new`] would be many times slower than `rs`, as at 4+20 or
    /// 1000+400, one with fewer rows is chosen.
    pub fn new(code: CodeBuilder) -> Self {
        Self { code, row_bytes: None, avoids_slow_codes: true, is_for_stores: false }
    }

    /// Sets the width of a row, and so the size of a stripe. Wider rows mean fewer and larger
    /// reads in a repair, and more memory.
    #[must_use]
    pub fn row_bytes(mut self, bytes: usize) -> Self {
        self.row_bytes = Some(bytes);
        self
    }

    /// Fills in an open family to suit object stores, whose helpers only read and whose requests
    /// are dear: `coupled` with rows of up to 512 KiB, or `rs` for an object too small for that.
    /// A stripe then takes up to 128 MiB of memory.
    #[must_use]
    pub fn for_object_stores(mut self) -> Self {
        self.is_for_stores = true;
        self
    }

    /// What [`encode`](super::encode) would do with an object of `object_len` bytes.
    ///
    /// # Errors
    ///
    /// If the format is invalid, or the object too large.
    pub fn geometry(&self, object_len: u64) -> Result<Geometry> {
        let layout = self.layout(object_len)?;
        Ok(Geometry {
            code: layout.code().clone(),
            row_bytes: layout.row_bytes(),
            stripe_bytes: layout.stripe_data_len(),
            shard_bytes: layout.payload_len(),
            file_bytes: layout.file_len(),
        })
    }

    /// The layout that an object of this length gets.
    pub(crate) fn layout(&self, object_len: u64) -> Result<Layout> {
        if let Some(layout) = self.store_layout(object_len) {
            return Ok(layout);
        }
        let row_bytes =
            |code: &Code| self.row_bytes.unwrap_or_else(|| Layout::default_row_bytes(code));
        let open = self.code.clone().object_len(object_len);
        let code =
            open.build_suiting(|code| !(self.avoids_slow_codes && is_slow(code, row_bytes(code))))?;
        Ok(Layout::new(code.clone(), row_bytes(&code), object_len)?)
    }

    /// `None` leaves the choice, or the error, to the usual rules.
    fn store_layout(&self, object_len: u64) -> Option<Layout> {
        // Only an open family depends on the length.
        if !self.is_for_stores || self.code.settled_len() == 0 {
            return None;
        }
        let plain = self.code.clone().object_len(0).build().ok()?;
        let piece = MAX_STORE_STRIPE / plain.total_shards();
        let stripe_len = object_len.min((piece * plain.data_shards()) as u64);
        let shape = self.code.clone().family(Family::Coupled);
        let geometry =
            crate::Geometry::with_stripe_len(shape, stripe_len, MIN_STORE_ROW, stripe_len as usize)
                .ok()?;
        let code = if geometry.code().family() == Family::Rs { &plain } else { geometry.code() };
        let widest = 1 << STORE_ROW.min(piece / code.rows()).ilog2();
        Layout::new(code.clone(), self.row_bytes.unwrap_or(widest), object_len).ok()
    }

    /// What earlier releases would have made of the same choices in an object store, where that
    /// differs.
    #[cfg(feature = "store")]
    pub(crate) fn formers(&self, object_len: u64) -> impl Iterator<Item = Self> + use<> {
        let plain = Self { is_for_stores: false, ..self.clone() };
        let differs = plain.layout(object_len).ok().is_some_and(|layout| {
            self.store_layout(object_len).is_some_and(|suited| suited != layout)
        });
        let first = plain.former(object_len);
        differs.then_some(plain).into_iter().chain(first)
    }

    /// The format of the first release, which took slow codes too, if that gives an object of this
    /// length another layout. Encoding over such shards has to give the same shards again.
    pub(crate) fn former(&self, object_len: u64) -> Option<Self> {
        let former = Self { avoids_slow_codes: false, ..self.clone() };
        (former.layout(object_len).ok()? != self.layout(object_len).ok()?).then_some(former)
    }
}

/// Shards of exactly this code, whatever the object's length.
impl From<&Code> for Format {
    fn from(code: &Code) -> Self {
        Self::new(code.into())
    }
}

/// Whether coding would take about five times as long as with `rs`, or more.
fn is_slow(code: &Code, row_bytes: usize) -> bool {
    let (rows, data, parity) = (code.rows(), code.data_shards(), code.parity_shards());
    match code.family() {
        Family::Diagonal => rows * data * parity > MAX_KEPT_FACTORS && row_bytes < MIN_REPAYING_ROW,
        // A caller who asks for more helpers expects their cost.
        Family::Paired => {
            code.max_helpers() == data + 1 && rows * parity * parity > MAX_PAIRED_WORK
        }
        _ => false,
    }
}
