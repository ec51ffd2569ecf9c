//! Counts the rows of a code before it is built.

use std::collections::BTreeMap;

use super::Code;
use crate::error::{Error, Result};

/// A product of powers, since it may overflow any integer.
#[derive(Default)]
pub(super) struct RowCount(BTreeMap<usize, f64>);

impl RowCount {
    pub fn multiply(&mut self, base: usize, exponent: f64) {
        if base > 1 && exponent > 0.0 {
            *self.0.entry(base).or_default() += exponent;
        }
    }

    /// Refuses too many rows, and suggests what to take `instead`.
    pub fn check(&self, instead: &'static str) -> Result<()> {
        let exact = self.0.iter().try_fold(1_u128, |rows, (&base, &exponent)| {
            rows.checked_mul((base as u128).checked_pow(exponent as u32)?)
        });
        if exact.is_some_and(|rows| rows <= Code::MAX_ROWS as u128) {
            return Ok(());
        }
        let powers: Vec<String> =
            self.0.iter().map(|(base, power)| format!("{base}^{power}")).collect();
        let digits: f64 = self.0.iter().map(|(&base, power)| (base as f64).log10() * power).sum();
        let rows = match exact {
            Some(rows) => format!("{} = {rows}", powers.join(" × ")),
            None if digits < 1e9 && powers.len() <= 8 => {
                format!("{} (about 10^{digits:.0})", powers.join(" × "))
            }
            None => format!("more than 10^{:.0}", digits.min(1e9).floor()),
        };
        Err(Error::TooManyRows { rows, instead })
    }
}
