//! The five code families: their rows and coefficients.
//!
//! A family's one duty is to turn an erasure pattern into steps for the kernels.

pub(crate) mod checks;
pub(crate) mod coupled;
pub(crate) mod diagonal;
pub(crate) mod digit;
pub(crate) mod erasure;
pub(crate) mod grs;
pub(crate) mod locate;
pub(crate) mod paired;
pub(crate) mod paper;
pub(crate) mod rs;
pub(crate) mod solver;
pub(crate) mod system;

mod builder;
mod cache;
mod choice;
mod coding;
mod matrix;
mod node_set;
mod object;
mod row_count;
mod rowwise;
mod shortcuts;
mod stored;

use std::fmt;
use std::sync::{Arc, OnceLock};

pub use builder::CodeBuilder;
pub(crate) use cache::Prepared;
pub use cache::set_cache_budget;
pub use coding::Shard;
pub use matrix::Matrix;
pub(crate) use node_set::NodeSet;
pub use paper::Part;

use crate::error::{Error, Result};
use crate::field::Field;
use crate::kernel::{Circuit, Kernel, Routine, Steps};

/// A way to lay out parity. All survive the loss of any `parity_shards` shards, and differ in
/// what a repair costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Family {
    /// Repairs any number of losses at the cut-set bound. The default.
    Paired,
    /// Repairs near the bound with as few rows as you like. For wide stripes and small objects.
    Diagonal,
    /// Reed–Solomon, byte for byte as in `reed-solomon-erasure`, Backblaze and klauspost.
    Rs,
    /// Ye and Barg's own codes, at the bound for the sets of shards that they were built for.
    Paper,
    /// Repairs one loss from the fewest reads, with few rows and helpers that only read.
    Coupled,
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Paired => "paired",
            Self::Diagonal => "diagonal",
            Self::Rs => "rs",
            Self::Paper => "paper",
            Self::Coupled => "coupled",
        })
    }
}

/// A family with its parameters.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Construction {
    Paired(paired::Paired),
    Diagonal(diagonal::Diagonal),
    Rs(rs::Rs),
    Paper(paper::Paper),
    Coupled(coupled::Coupled),
    /// `rs` with another matrix than its own.
    Generator(matrix::Generator),
}

/// Everything that fixes a code's bytes.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Definition {
    pub data_shards: usize,
    pub total_shards: usize,
    pub field: Field,
    pub construction: Construction,
}

impl Construction {
    fn rows(&self) -> usize {
        match self {
            Self::Paired(paired) => paired.rows(),
            Self::Diagonal(diagonal) => diagonal.rows(),
            Self::Rs(_) | Self::Generator(_) => 1,
            Self::Paper(paper) => paper.rows,
            Self::Coupled(coupled) => coupled.rows(),
        }
    }

    /// s: one more than the helpers that a repair can use beyond k.
    pub fn radix(&self) -> usize {
        match self {
            Self::Paired(paired) => paired.radix,
            Self::Diagonal(diagonal) => diagonal.radix,
            Self::Rs(_) | Self::Generator(_) => 1,
            Self::Paper(paper) => paper.radix,
            Self::Coupled(coupled) => coupled.radix,
        }
    }

    fn digits(&self) -> usize {
        match self {
            Self::Paired(paired) => paired.digits(),
            Self::Diagonal(diagonal) => diagonal.digits,
            Self::Coupled(coupled) => coupled.digits,
            Self::Rs(_) | Self::Generator(_) | Self::Paper(_) => 0,
        }
    }
}

impl Definition {
    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &erasure::Erasure) {
        match &self.construction {
            Construction::Paired(paired) => paired.solve(steps, erasure),
            Construction::Diagonal(diagonal) => diagonal.solve(steps, erasure),
            Construction::Rs(rs) => rs.solve(steps, erasure),
            Construction::Paper(paper) => paper.solve(steps, erasure),
            Construction::Coupled(coupled) => coupled.solve(steps, erasure),
            Construction::Generator(generator) => generator.solve(steps, erasure),
        }
    }
}

/// A systematic erasure code: shards `0..data_shards` are the data as it is, and the rest parity.
///
/// A shard is [`rows`](Self::rows) rows of any one width, end to end, and all shards of a call
/// have the same length. Shards must be decoded and repaired in the lengths in which they were
/// encoded. The codec trusts the bytes that it is given: checksums are the caller's, or the
/// `stream` module's.
///
/// A code is `Send + Sync`, and cheap to build and to clone. The first call of each kind, and with
/// each erasure pattern, prepares tables. Equal codes share those, within
/// [a budget](crate::set_cache_budget). Calls that find theirs kept do not allocate, unless the code is so large
/// (about a million rows) that its steps are generated anew in each call.
///
/// ```
/// use mscr::{Code, Shard};
///
/// let code = Code::new(4, 2)?;
/// let len = code.shard_len(4000);
/// let data: Vec<Vec<u8>> = (0..4).map(|i| vec![i; len]).collect();
/// let mut parity = vec![vec![0; len]; 2];
/// code.encode(&data, &mut parity)?;
///
/// let have = [(5, &parity[1]), (0, &data[0]), (4, &parity[0]), (3, &data[3])];
/// let mut want = [Shard { index: 2, bytes: vec![0; len] }];
/// code.reconstruct(&have.map(|(index, bytes)| Shard { index, bytes }), &mut want)?;
/// assert_eq!(want[0].bytes, data[2]);
/// # Ok::<(), mscr::Error>(())
/// ```
#[derive(Clone)]
pub struct Code {
    definition: Arc<Definition>,
    kernel: Kernel,
    rows: usize,
    fingerprint: u64,
    /// It comes from the cache, and is held so that encoding looks nothing up.
    encoder: Arc<OnceLock<Arc<Routine>>>,
    circuit: Option<Circuit>,
}

impl Code {
    /// The most shards, data and parity together.
    pub const MAX_SHARDS: usize = 4096;
    /// The most rows per shard.
    pub const MAX_ROWS: usize = 1 << 24;

    /// The default code: [`Paired`](Family::Paired) with one helper more than `data_shards`, or
    /// [`Diagonal`](Family::Diagonal) above 24 shards. It is [`Rs`](Family::Rs) where neither
    /// would save traffic, as with one parity shard. `Display` says what was picked, and later
    /// versions will pick the same.
    ///
    /// **This is not `ReedSolomon::new`.** Its parity differs, and it decodes Reed–Solomon shards
    /// to wrong bytes with no error. For those, ask the [`builder`](Self::builder) for
    /// [`Family::Rs`].
    ///
    /// # Errors
    ///
    /// As for [`CodeBuilder::build`].
    pub fn new(data_shards: usize, parity_shards: usize) -> Result<Self> {
        Self::builder(data_shards, parity_shards).build()
    }

    /// Starts a code with more choices than [`new`](Self::new) offers.
    pub fn builder(data_shards: usize, parity_shards: usize) -> CodeBuilder {
        CodeBuilder::new(data_shards, parity_shards)
    }

    /// The number of data shards, k.
    #[must_use]
    #[inline]
    pub fn data_shards(&self) -> usize {
        self.definition.data_shards
    }

    /// The number of parity shards, m: how many shards may be lost.
    #[must_use]
    #[inline]
    pub fn parity_shards(&self) -> usize {
        self.total_shards() - self.data_shards()
    }

    /// The number of data and parity shards, n.
    #[must_use]
    #[inline]
    pub fn total_shards(&self) -> usize {
        self.definition.total_shards
    }

    /// The family.
    #[must_use]
    pub fn family(&self) -> Family {
        match self.construction() {
            Construction::Paired(_) => Family::Paired,
            Construction::Diagonal(_) => Family::Diagonal,
            Construction::Rs(_) | Construction::Generator(_) => Family::Rs,
            Construction::Coupled(_) => Family::Coupled,
            Construction::Paper(_) => Family::Paper,
        }
    }

    /// The field of its symbols.
    #[must_use]
    #[inline]
    pub fn field(&self) -> Field {
        self.definition.field
    }

    /// The instruction set that it runs on.
    #[must_use]
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// The number of helpers, d, beyond which a repair saves no more traffic.
    #[must_use]
    pub fn max_helpers(&self) -> usize {
        self.data_shards() + self.construction().radix() - 1
    }

    /// The digits of a row number in a `paired`, `coupled` or `diagonal` code, and otherwise 0.
    #[must_use]
    pub fn digits(&self) -> usize {
        self.construction().digits()
    }

    /// The parts of a `paper` code in order, and otherwise none.
    #[must_use]
    pub fn parts(&self) -> &[Part] {
        match self.construction() {
            Construction::Paper(paper) => &paper.parts,
            _ => &[],
        }
    }

    /// The matrix of an `rs` code.
    #[must_use]
    pub fn matrix(&self) -> Option<&Matrix> {
        match self.construction() {
            Construction::Rs(_) => Some(&Matrix::Backblaze),
            Construction::Generator(generator) => Some(&generator.matrix),
            _ => None,
        }
    }

    /// Rows per shard: the sub-packetization.
    #[must_use]
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The shortest valid shard length at which the data shards hold `object_len` bytes. Every
    /// multiple of `shard_len(1)` is valid.
    #[must_use]
    pub fn shard_len(&self, object_len: usize) -> usize {
        let unit = self.rows * self.field().symbol_len();
        object_len.div_ceil(self.data_shards()).div_ceil(unit).saturating_mul(unit)
    }

    fn from_definition(definition: Definition, kernel: Kernel) -> Self {
        let (rows, definition) = (definition.rows(), Arc::new(definition));
        let (encoder, circuit) = (Arc::default(), definition.built_in_circuit());
        let code = Self { definition, kernel, rows, fingerprint: 0, encoder, circuit };
        Self { fingerprint: code.fingerprint(), ..code }
    }

    pub(crate) fn definition(&self) -> &Definition {
        &self.definition
    }

    pub(crate) fn construction(&self) -> &Construction {
        &self.definition.construction
    }

    /// Bytes per row in a shard of `shard_len` bytes.
    #[inline]
    pub(crate) fn row_len(&self, shard_len: usize) -> Result<usize> {
        let symbol_len = self.field().symbol_len();
        // A division takes as long as encoding 100 bytes.
        let row_len = match self.rows.is_power_of_two() {
            true => shard_len >> self.rows.trailing_zeros(),
            false => shard_len / self.rows,
        };
        if row_len * self.rows != shard_len || row_len & (symbol_len - 1) != 0 {
            return Err(Error::ShardLength { actual: shard_len, multiple: self.rows * symbol_len });
        }
        Ok(row_len)
    }

    /// Prepares the steps that `generate` gives. It gets the definition and not the code, so that
    /// the encoder does not keep itself alive.
    pub(crate) fn routine(
        &self,
        generate: impl Fn(&Definition, &mut Steps<'_>) + Send + Sync + 'static,
    ) -> Routine {
        let definition = Arc::clone(&self.definition);
        Routine::new(self.kernel, self.field(), self.rows, move |steps| {
            generate(&definition, steps)
        })
    }
}

/// Codes are equal if they give the same bytes by the same construction, on whichever kernel.
impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        self.definition == other.definition
    }
}

impl Eq for Code {}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (data, parity) = (self.data_shards(), self.parity_shards());
        write!(f, "{} {data}+{parity}, d = {}, ", self.family(), self.max_helpers())?;
        write!(f, "{} row{}, {}", self.rows, if self.rows == 1 { "" } else { "s" }, self.field())?;
        match self.matrix() {
            None | Some(Matrix::Backblaze) => Ok(()),
            Some(Matrix::Custom(_)) => f.write_str(", custom matrix"),
            Some(matrix) => write!(f, ", {matrix} matrix"),
        }
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Code({self}, {})", self.kernel)
    }
}
