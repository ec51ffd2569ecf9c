//! The `rs` family with another library's matrix, or with the caller's.

use std::fmt;
use std::str::FromStr;

use super::erasure::Erasure;
use crate::error::{Error, Result};
use crate::field::{self, Element, Field};
use crate::kernel::{Row, Steps};

const FIELD: Field = Field::Gf8;
const MAX_SHARDS: usize = 256;

/// The coding matrix of an [`Rs`](crate::Family::Rs) code, for shards that another library wrote.
///
/// Its text form is the name given with each, or a caller's own entries in hexadecimal.
///
/// ```
/// use mscr::{Code, Matrix};
///
/// let ceph = Code::builder(8, 3).matrix("jerasure".parse()?).build()?;
/// assert_eq!(ceph.matrix(), Some(&Matrix::Jerasure));
/// # Ok::<(), mscr::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Matrix {
    /// `backblaze`: that of Backblaze, klauspost and `reed-solomon-erasure`. It is the default,
    /// and the only one that GF(2^16) has.
    #[default]
    Backblaze,
    /// `isal-cauchy`: ISA-L's `gf_gen_cauchy1_matrix`.
    IsalCauchy,
    /// `isal-vandermonde`: ISA-L's `gf_gen_rs_matrix`. Shapes at which some loss of
    /// `parity_shards` shards would be fatal are refused.
    IsalVandermonde,
    /// `jerasure`: Jerasure's `reed_sol_van` with w = 8.
    Jerasure,
    /// `zfec`: that of zfec, and of Rizzo's `fec`.
    Zfec,
    /// The factors of the data shards in each parity shard, one parity shard after another.
    ///
    /// To make any shard, those available must determine the whole stripe. If they do not, the error
    /// is [`Error::SingularMatrix`], or [`Error::Unrecoverable`] from a read plan.
    Custom(Vec<u8>),
}

/// The position in this list is a matrix's number in a stored code.
pub(super) const NAMED: [(&str, Matrix); 5] = [
    ("backblaze", Matrix::Backblaze),
    ("isal-cauchy", Matrix::IsalCauchy),
    ("isal-vandermonde", Matrix::IsalVandermonde),
    ("jerasure", Matrix::Jerasure),
    ("zfec", Matrix::Zfec),
];

impl fmt::Display for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Custom(entries) = self {
            return entries.iter().try_for_each(|entry| write!(f, "{entry:02x}"));
        }
        NAMED.iter().filter(|(_, named)| named == self).try_for_each(|(name, _)| f.pad(name))
    }
}

impl FromStr for Matrix {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let named = NAMED.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
        let custom = || match text.as_bytes().as_chunks() {
            (pairs @ [_, ..], []) => {
                pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect()
            }
            _ => None,
        };
        named.map(|(_, matrix)| matrix).or_else(|| custom().map(Self::Custom)).ok_or_else(|| {
            let names = NAMED.map(|(name, _)| name).join(", ");
            Error::parameter(format!(
                "{text:?} is not a matrix: choose from {names}, or give two hexadecimal digits \
                 for each entry"
            ))
        })
    }
}

/// A systematic code of one row, given by the factors of its parity.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Generator {
    pub matrix: Matrix,
    /// A row for each parity shard.
    parity: field::Matrix,
}

impl Generator {
    pub fn new(matrix: Matrix, data: usize, checks: usize) -> Result<Self> {
        let refuse = |reason: String| Err(Error::parameter(reason));
        if data + checks > MAX_SHARDS {
            return refuse(format!("this matrix allows {MAX_SHARDS} shards, not {data}+{checks}"));
        }
        let from_fn = |entry: &dyn Fn(usize, usize) -> Element| {
            field::Matrix::from_fn(FIELD, checks, data, entry)
        };
        let parity = match &matrix {
            Matrix::Backblaze => interpolation(data, checks, |node| Some(node as Element)),
            Matrix::IsalCauchy => from_fn(&|i, j| FIELD.div(1, ((data + i) ^ j) as Element)),
            Matrix::IsalVandermonde if !powers_are_mds(data, checks) => {
                return refuse(format!(
                    "the `isal-vandermonde` matrix cannot survive every loss at {data}+{checks}; \
                     use `isal-cauchy`, or give existing shards' matrix as your own"
                ));
            }
            Matrix::IsalVandermonde => from_fn(&|i, j| FIELD.alpha(i * j)),
            Matrix::Jerasure => {
                // The last point is at infinity, and the first row and column are scaled to ones.
                let point = |node: usize| (node + 1 < data + checks).then_some(node as Element);
                let raw = interpolation(data, checks, point);
                from_fn(&|i, j| {
                    FIELD.div(FIELD.mul(raw[i][j], raw[0][0]), FIELD.mul(raw[0][j], raw[i][0]))
                })
            }
            Matrix::Zfec => interpolation(data, checks, |node| {
                Some(node.checked_sub(1).map_or(0, |e| FIELD.alpha(e)))
            }),
            Matrix::Custom(entries) if entries.len() != data * checks => {
                let (needed, given) = (data * checks, entries.len());
                return refuse(format!(
                    "a matrix for {data}+{checks} has {needed} entries, not {given}"
                ));
            }
            Matrix::Custom(entries) => from_fn(&|i, j| entries[i * data + j].into()),
        };
        Ok(Self { matrix, parity })
    }

    /// The column of `node` in the parity checks.
    fn check(&self, row: usize, node: usize) -> Element {
        match node.checked_sub(self.parity.columns()) {
            None => self.parity[row][node],
            Some(parity) => Element::from(parity == row),
        }
    }

    fn checks_of(&self, nodes: &[usize]) -> field::Matrix {
        let entry = |row: usize, at: usize| self.check(row, nodes[at]);
        field::Matrix::from_fn(FIELD, self.parity.rows(), nodes.len(), entry)
    }

    /// The first of `nodes` that determine all the others.
    pub fn sources(&self, nodes: &[usize]) -> Result<Vec<usize>> {
        let total = self.parity.rows() + self.parity.columns();
        let absent: Vec<usize> = (0..total).filter(|node| !nodes.contains(node)).collect();
        let order: Vec<usize> = absent.iter().chain(nodes.iter().rev()).copied().collect();
        let independent = self.checks_of(&order).independent_columns();
        let unknown: Vec<usize> = independent.into_iter().map(|at| order[at]).collect();
        let sources = nodes.iter().copied().filter(|node| !unknown.contains(node));
        if unknown.starts_with(&absent) {
            Ok(sources.collect())
        } else {
            Err(Error::SingularMatrix { missing: absent })
        }
    }

    /// The known shards must be some that `sources` gave, or data shards.
    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        let known: Vec<usize> = erasure.known.iter().map(|known| known.node).collect();
        let unknown: Vec<usize> = erasure.unknown.iter().map(|unknown| unknown.node).collect();
        let inverse = self.checks_of(&unknown).inverse().expect("the sources determine the rest");
        let factors = inverse.times(&self.checks_of(&known));
        let wanted = erasure.unknown.iter().enumerate();
        let (wanted, targets): (Vec<usize>, Vec<Row>) =
            wanted.filter_map(|(at, unknown)| Some((at, unknown.rows?.at(0)))).unzip();
        let sources: Vec<Row> = erasure.known.iter().map(|known| known.rows.at(0)).collect();
        steps.dot_dense(&targets, &sources, |target, source| factors[wanted[target]][source]);
    }
}

/// The factors that give a polynomial's values at the parity's points from those at the data's.
/// `None` is the point at infinity, where the value is the leading coefficient.
fn interpolation(
    data: usize,
    checks: usize,
    point: impl Fn(usize) -> Option<Element>,
) -> field::Matrix {
    let vanishing = |at: usize, without: usize| {
        let others = (0..data).filter(|&other| other != without).filter_map(&point);
        point(at).map_or(1, |at| FIELD.product(others.map(|other| other ^ at)))
    };
    let entry = |i: usize, j: usize| FIELD.div(vanishing(data + i, j), vanishing(j, j));
    field::Matrix::from_fn(FIELD, checks, data, entry)
}

/// Whether every square part of the matrix α^(i·j) is invertible.
fn powers_are_mds(data: usize, checks: usize) -> bool {
    matches!((data.min(checks), data.max(checks)), (..=3, _) | (4, ..=21) | (5, 5))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::paper::every_set;

    #[test]
    fn isal_vandermonde_is_refused_exactly_where_a_minor_is_zero() {
        // A shape contains every smaller one, so these pin the whole boundary.
        for (data, checks) in [(40, 3), (21, 4), (22, 4), (5, 5), (6, 5)] {
            let matrix = field::Matrix::from_fn(FIELD, checks, data, |i, j| FIELD.alpha(i * j));
            let is_mds = (1..=checks).all(|size| {
                every_set(checks, size).all(|rows| {
                    every_set(data, size)
                        .all(|columns| matrix.select(&rows, &columns).inverse().is_some())
                })
            });
            assert_eq!([powers_are_mds(data, checks), powers_are_mds(checks, data)], [is_mds; 2]);
        }
    }
}
