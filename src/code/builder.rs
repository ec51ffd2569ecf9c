//! Checks a code's parameters.

use super::coupled::Wishes;
use super::diagonal::Diagonal;
use super::matrix::{Generator, Matrix};
use super::paired::{self, Paired};
use super::paper::{Paper, every_set};
use super::row_count::RowCount;
use super::rs::Rs;
use super::{Code, Construction, Definition, Family, NodeSet, choice};
use crate::error::{Error, Result};
use crate::field::Field;
use crate::kernel::Kernel;

/// The choices for a [`Code`]. What is left open is picked as for [`Code::new`].
///
/// ```
/// use mscr::{Code, Family};
///
/// // Less traffic for more rows.
/// assert_eq!(Code::builder(10, 4).max_helpers(12).build()?.rows(), 2187);
/// // Shards that `reed-solomon-erasure` wrote.
/// assert_eq!(Code::builder(10, 4).family(Family::Rs).build()?.rows(), 1);
/// // The paper's C_{2,3} at n = 5.
/// assert_eq!(Code::builder(2, 3).any(2, 3).build()?.rows(), 59_049);
/// # Ok::<(), mscr::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct CodeBuilder {
    pub(crate) data_shards: usize,
    pub(crate) parity_shards: usize,
    family: Option<Family>,
    field: Option<Field>,
    max_helpers: Option<usize>,
    digits: Option<usize>,
    requests: Vec<Request>,
    matrix: Option<Matrix>,
    object_len: Option<u64>,
    kernel: Option<Kernel>,
}

/// Parts asked of a `paper` code.
#[derive(Clone, Debug)]
enum Request {
    Set { lost: Vec<usize>, helpers: usize },
    Any { lost: usize, helpers: usize },
    Universal,
}

impl CodeBuilder {
    pub(super) fn new(data_shards: usize, parity_shards: usize) -> Self {
        Self {
            data_shards,
            parity_shards,
            family: None,
            field: None,
            max_helpers: None,
            digits: None,
            requests: Vec::new(),
            matrix: None,
            object_len: None,
            kernel: None,
        }
    }

    /// Fixes the family. Only [`Family::Rs`] may have no parity shards, for a store that also runs
    /// without redundancy. The `stream` module refuses such a code.
    pub fn family(self, family: Family) -> Self {
        Self { family: Some(family), ..self }
    }

    /// Fixes the field. The default is GF(2^8) wherever it has enough elements.
    pub fn field(self, field: Field) -> Self {
        Self { field: Some(field), ..self }
    }

    /// The most helpers that a repair can use, d. More save traffic and cost rows. The default is
    /// one more than the data shards; `paired` takes up to three more. `coupled` takes any number,
    /// and by default three more, or as many as there are.
    pub fn max_helpers(self, helpers: usize) -> Self {
        Self { max_helpers: Some(helpers), ..self }
    }

    /// Asks for a `diagonal` code with this many digits. Each multiplies the rows by d + 1 − k, and
    /// with one per shard, repair meets the bound. The default keeps to 128 rows.
    ///
    /// With [`Family::Coupled`] it sets that code's digits, which meet the bound at ⌈n / (d + 1 − k)⌉.
    /// The default keeps to 16 rows where it can. Other families take only the number that they have.
    pub fn digits(self, digits: usize) -> Self {
        Self { digits: Some(digits), ..self }
    }

    /// Asks for a `paper` code, and adds a part that repairs exactly the shards `lost` from
    /// `helpers` others: the paper's C^(0). With `helpers` = k no part is needed, and none is added.
    pub fn set(mut self, lost: &[usize], helpers: usize) -> Self {
        self.requests.push(Request::Set { lost: lost.to_vec(), helpers });
        self
    }

    /// As [`set`](Self::set) for every set of `lost` shards: the paper's C_{h,d}.
    pub fn any(mut self, lost: usize, helpers: usize) -> Self {
        self.requests.push(Request::Any { lost, helpers });
        self
    }

    /// As [`any`](Self::any) for every number of losses and of helpers: the paper's C^U.
    pub fn universal(mut self) -> Self {
        self.requests.push(Request::Universal);
        self
    }

    /// Asks for an `rs` code with this matrix.
    pub fn matrix(self, matrix: Matrix) -> Self {
        Self { matrix: Some(matrix), ..self }
    }

    /// The size of the object. If no family is fixed and the object is too small to fill the
    /// default's rows, a code with fewer rows is picked, down to `rs`.
    pub fn object_len(self, len: u64) -> Self {
        Self { object_len: Some(len), ..self }
    }

    /// Fixes the instruction set, which never changes the bytes.
    pub fn kernel(self, kernel: Kernel) -> Self {
        Self { kernel: Some(kernel), ..self }
    }

    /// Makes the code. This is cheap: tables are prepared on first use.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidParameter`] if a choice is out of range or contradicts another,
    /// [`Error::TooManyRows`] if the code is too large to hold, and [`Error::Kernel`] as for
    /// [`Kernel::detect`].
    pub fn build(&self) -> Result<Code> {
        Ok(Code::from_definition(self.definition()?, self.kernel.map_or_else(Kernel::detect, Ok)?))
    }

    fn definition(&self) -> Result<Definition> {
        let (nodes, radix) = (self.nodes()?, self.radix()?);
        let construction = match self.fixed_family()? {
            Some(Family::Paired) => Construction::Paired(self.paired(nodes, radix)?),
            Some(Family::Diagonal) => Construction::Diagonal(self.diagonal(nodes, radix)?),
            Some(Family::Rs) => match self.matrix.clone().unwrap_or_default() {
                Matrix::Backblaze => Construction::Rs(Rs { nodes }),
                other => Construction::Generator(Generator::new(
                    other,
                    self.data_shards,
                    self.parity_shards,
                )?),
            },
            Some(Family::Coupled) => Construction::Coupled(self.coupled(radix).grant()?),
            Some(Family::Paper) => Construction::Paper(self.paper(nodes)?),
            None => {
                let len = self.object_len.unwrap_or(u64::MAX);
                let mut candidates = choice::candidates(self.data_shards, nodes, radix).into_iter();
                let fitting = candidates.find(|candidate| candidate.min_object_len <= len);
                fitting.map_or(Construction::Rs(Rs { nodes }), |candidate| candidate.construction)
            }
        };
        let usable = self.data_shards + construction.radix() - 1;
        if let (Some(asked), Some(family)) = (self.max_helpers, self.fixed_family()?) {
            require(asked == usable, || {
                format!("this `{family}` code uses {usable} helpers, not {asked}")
            })?;
        }
        require(self.digits.is_none_or(|asked| asked == construction.digits()), || {
            "only a `diagonal` or `coupled` code has a choice of digits".into()
        })?;
        let field = self.field_for(&construction, nodes)?;
        Ok(Definition { data_shards: self.data_shards, total_shards: nodes, field, construction })
    }

    /// As `build`, but `rs` in place of a code with rows. Choices that are wrong are still refused,
    /// or a store would learn of them only from its first large object.
    pub(crate) fn build_with_one_row(self) -> Result<Code> {
        let is_rs = self.fixed_family()? == Some(Family::Rs);
        if is_rs || (self.parity_shards > 1 && self.definition()?.rows() == 1) {
            return self.build();
        }
        let plain = Self::new(self.data_shards, self.parity_shards).family(Family::Rs);
        Self { kernel: self.kernel, ..plain }.build()
    }

    /// As `build`, but passes over the default's candidates until one `suits`, down to `rs`.
    #[cfg(feature = "stream")]
    pub(crate) fn build_suiting(&self, suits: impl Fn(&Code) -> bool) -> Result<Code> {
        let mut code = self.build()?;
        if self.fixed_family()?.is_none() {
            let candidates = choice::candidates(self.data_shards, self.nodes()?, self.radix()?);
            let lens = candidates.iter().map(|candidate| candidate.min_object_len);
            for len in lens.filter(|&len| self.object_len.is_none_or(|most| len <= most)) {
                if !suits(&code) {
                    code = self.clone().object_len(len).build()?;
                }
            }
        }
        Ok(code)
    }

    /// From this object length on, `object_len` no longer changes the choice.
    #[cfg(feature = "stream")]
    pub(crate) fn settled_len(&self) -> u64 {
        match (self.nodes(), self.radix(), self.fixed_family()) {
            (Ok(nodes), Ok(radix), Ok(None)) => {
                choice::candidates(self.data_shards, nodes, radix)[0].min_object_len
            }
            _ => 0,
        }
    }

    fn nodes(&self) -> Result<usize> {
        let (data, parity, limit) = (self.data_shards, self.parity_shards, Code::MAX_SHARDS);
        let is_rs = self.fixed_family() == Ok(Some(Family::Rs));
        require(data > 0 && (parity > 0 || is_rs), || {
            format!("a code needs at least one data and one parity shard, not {data}+{parity}")
        })?;
        require(data.saturating_add(parity) <= limit, || {
            format!("a code has at most {limit} shards, not {data}+{parity}")
        })?;
        Ok(data + parity)
    }

    /// s = d + 1 − k.
    fn radix(&self) -> Result<usize> {
        let (data, others) = (self.data_shards, (self.nodes()? - 1).max(self.data_shards));
        let helpers = self.max_helpers.unwrap_or(others.min(data + 1));
        require((data..=others).contains(&helpers), || {
            format!("the number of helpers must be from {data} to {others}, not {helpers}")
        })?;
        Ok(helpers + 1 - data)
    }

    fn fixed_family(&self) -> Result<Option<Family>> {
        let by_digits = self.digits.map(|_| Family::Diagonal);
        let by_parts = self.requests.first().map(|_| Family::Paper);
        let by_matrix = self.matrix.as_ref().map(|_| Family::Rs);
        let family = self.family.or(by_digits).or(by_parts).or(by_matrix);
        require(by_matrix.is_none() || by_matrix == family, || {
            "only an `rs` code takes a matrix".into()
        })?;
        require(by_parts.is_none() || by_parts == family, || {
            "only a `paper` code takes parts (set, any, universal)".into()
        })?;
        Ok(family)
    }

    fn paired(&self, nodes: usize, radix: usize) -> Result<Paired> {
        let data = self.data_shards;
        require(self.parity_shards > 1, || {
            "`paired` needs at least two parity shards; with one, use `rs`".into()
        })?;
        require((2..=paired::MAX_RADIX).contains(&radix), || {
            let (least, most) = (data + 1, (data + paired::MAX_RADIX).min(nodes) - 1);
            format!("`paired` takes from {least} to {most} helpers; `diagonal` takes any number")
        })?;
        let mut rows = RowCount::default();
        rows.multiply(radix, nodes.div_ceil(2) as f64);
        rows.check("the `diagonal` family")?;
        Ok(Paired { nodes, radix })
    }

    fn coupled(&self, radix: usize) -> Wishes {
        let Self { data_shards, parity_shards, digits, field, .. } = *self;
        Wishes { data_shards, parity_shards, radix: self.max_helpers.map(|_| radix), digits, field }
    }

    fn diagonal(&self, nodes: usize, radix: usize) -> Result<Diagonal> {
        let digits = self.digits.unwrap_or_else(|| choice::default_digits(nodes, radix));
        require((1..=nodes).contains(&digits), || {
            format!("the number of digits must be from 1 to {nodes}, not {digits}")
        })?;
        let mut rows = RowCount::default();
        rows.multiply(radix, digits as f64);
        rows.check("`diagonal` with fewer digits, or `paired`")?;
        Ok(Diagonal { nodes, radix, digits })
    }

    fn paper(&self, nodes: usize) -> Result<Paper> {
        let data = self.data_shards;
        let mut groups: Vec<PartGroup<'_>> = Vec::new();
        for request in &self.requests {
            match *request {
                Request::Set { ref lost, helpers } => {
                    NodeSet::checked(lost.iter().copied(), nodes, &NodeSet::EMPTY)?;
                    groups.push(PartGroup { only: Some(lost), lost: lost.len(), helpers });
                }
                Request::Any { lost, helpers } => {
                    groups.push(PartGroup { only: None, lost, helpers })
                }
                Request::Universal => groups.extend(
                    (1..self.parity_shards)
                        .flat_map(|lost| {
                            (data + 1..=nodes - lost).map(move |helpers| PartGroup {
                                only: None,
                                lost,
                                helpers,
                            })
                        })
                        .take(MAX_COUNTED_GROUPS),
                ),
            }
        }
        let mut rows = RowCount::default();
        for group in &groups {
            group.count_rows(data, nodes, &mut rows)?;
        }
        let few = nodes <= 24;
        rows.check(if few { "the `paired` family" } else { "the `diagonal` family" })?;
        let mut paper = Paper::new(nodes, data);
        for PartGroup { only, lost, helpers } in groups.into_iter().filter(|g| g.helpers > data) {
            if let Some(set) = only {
                let mut set = set.to_vec();
                set.sort_unstable();
                paper.concatenate(set, helpers);
            } else {
                every_set(nodes, lost).for_each(|set| paper.concatenate(set, helpers));
            }
        }
        Ok(paper)
    }

    fn field_for(&self, construction: &Construction, nodes: usize) -> Result<Field> {
        // `rs` may use zero as a point. The others need s non-zero points per node.
        let points = match construction {
            Construction::Rs(_) => nodes - 1,
            Construction::Coupled(coupled) => return Ok(coupled.field),
            Construction::Generator(_) => {
                let is_narrow = self.field.is_none_or(|field| field == Field::Gf8);
                require(is_narrow, || "only the default matrix exists in GF(2^16)".into())?;
                return Ok(Field::Gf8);
            }
            _ => construction.radix() * nodes,
        };
        let roomy = if points <= Field::Gf8.period() { Field::Gf8 } else { Field::Gf16 };
        let field = self.field.unwrap_or(roomy);
        require(points <= field.period(), || {
            let advice = if field == roomy { "fewer shards or helpers" } else { "GF(2^16)" };
            format!("this code needs {points} non-zero points, more than {field} has; use {advice}")
        })?;
        Ok(field)
    }
}

fn require(holds: bool, reason: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::parameter(reason())) }
}

/// A universal code with this many (h, d) is far too large already.
const MAX_COUNTED_GROUPS: usize = 1000;

/// The parts for one number of losses and of helpers: `only` one set, or else every set.
struct PartGroup<'a> {
    only: Option<&'a [usize]>,
    lost: usize,
    helpers: usize,
}

impl PartGroup<'_> {
    /// A part has (h + s − 1)(s − 1)^(h − 1) rows.
    fn count_rows(&self, data: usize, nodes: usize, rows: &mut RowCount) -> Result<()> {
        let Self { only, lost, helpers } = *self;
        require((1..=nodes - data).contains(&lost), || {
            format!("a part repairs from 1 to {} shards, not {lost}", nodes - data)
        })?;
        require((data..=nodes - lost).contains(&helpers), || {
            let most = nodes - lost;
            format!("a part for {lost} lost takes from {data} to {most} helpers, not {helpers}")
        })?;
        let binomial = || (0..lost).fold(1.0, |sets, i| sets * (nodes - i) as f64 / (i + 1) as f64);
        let sets = if only.is_some() { 1.0 } else { binomial() };
        if helpers > data {
            rows.multiply(lost + helpers - data, sets);
            rows.multiply(helpers - data, sets * (lost - 1) as f64);
        }
        Ok(())
    }
}
