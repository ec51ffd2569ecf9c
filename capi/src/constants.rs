//! The numbers by which C names a choice. They are not enums, since C may pass any value.

use mscr::{Family, Matrix, Prefer};

use crate::status::{Failure, Result, Status};

/// The family that repairs at the cut-set bound with few rows.
pub const MSCR_FAMILY_PAIRED: u32 = 1;
/// The family for wide stripes.
pub const MSCR_FAMILY_DIAGONAL: u32 = 2;
/// Reed-Solomon, by default with the matrix of reed-solomon-erasure.
pub const MSCR_FAMILY_RS: u32 = 3;
/// The codes of Ye and Barg's paper.
pub const MSCR_FAMILY_PAPER: u32 = 4;
/// The family with the fewest rows and reads, for helpers that only read.
pub const MSCR_FAMILY_COUPLED: u32 = 5;

/// The matrix of Backblaze, klauspost and reed-solomon-erasure. The default.
pub const MSCR_MATRIX_BACKBLAZE: u32 = 1;
/// The matrix of ISA-L's `gf_gen_cauchy1_matrix`.
pub const MSCR_MATRIX_ISAL_CAUCHY: u32 = 2;
/// The matrix of ISA-L's `gf_gen_rs_matrix`, at the shapes where it survives every loss.
pub const MSCR_MATRIX_ISAL_VANDERMONDE: u32 = 3;
/// Jerasure's `reed_sol_van` with w = 8.
pub const MSCR_MATRIX_JERASURE: u32 = 4;
/// The matrix of zfec.
pub const MSCR_MATRIX_ZFEC: u32 = 5;

/// A repair moves the fewest bytes over the network. The default.
pub const MSCR_PREFER_TRAFFIC: u32 = 1;
/// A repair reads the fewest bytes from the helpers' disks.
pub const MSCR_PREFER_READS: u32 = 2;
/// As `MSCR_PREFER_TRAFFIC`, and one lost Reed-Solomon shard is repaired from a few bits of each
/// byte of the others, which read their whole shards. Share such a plan by `mscr_plan_to_bytes`.
pub const MSCR_PREFER_TRACES: u32 = 3;

/// The constants whose names share a prefix.
pub(crate) struct Constants<T: 'static> {
    prefix: &'static str,
    values: &'static [(u32, T)],
}

pub(crate) static FAMILIES: Constants<Family> = Constants {
    prefix: "FAMILY",
    values: &[
        (MSCR_FAMILY_PAIRED, Family::Paired),
        (MSCR_FAMILY_DIAGONAL, Family::Diagonal),
        (MSCR_FAMILY_RS, Family::Rs),
        (MSCR_FAMILY_PAPER, Family::Paper),
        (MSCR_FAMILY_COUPLED, Family::Coupled),
    ],
};

pub(crate) static MATRICES: Constants<Matrix> = Constants {
    prefix: "MATRIX",
    values: &[
        (MSCR_MATRIX_BACKBLAZE, Matrix::Backblaze),
        (MSCR_MATRIX_ISAL_CAUCHY, Matrix::IsalCauchy),
        (MSCR_MATRIX_ISAL_VANDERMONDE, Matrix::IsalVandermonde),
        (MSCR_MATRIX_JERASURE, Matrix::Jerasure),
        (MSCR_MATRIX_ZFEC, Matrix::Zfec),
    ],
};

pub(crate) static PREFERENCES: Constants<Prefer> = Constants {
    prefix: "PREFER",
    values: &[
        (MSCR_PREFER_TRAFFIC, Prefer::Traffic),
        (MSCR_PREFER_READS, Prefer::Reads),
        (MSCR_PREFER_TRACES, Prefer::Traces),
    ],
};

impl<T: Clone + PartialEq> Constants<T> {
    pub(crate) fn value(&self, number: u32) -> Result<T> {
        let known = self.values.iter().find(|(known, _)| *known == number);
        known.map(|(_, value)| value.clone()).ok_or_else(|| {
            let message = format!("{number} is not an MSCR_{}_ constant", self.prefix);
            Failure::new(Status::InvalidParameter, message)
        })
    }

    /// 0 if `value` has no constant.
    pub(crate) fn number(&self, value: &T) -> u32 {
        self.values.iter().find(|(_, known)| known == value).map_or(0, |&(number, _)| number)
    }
}
