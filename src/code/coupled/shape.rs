//! Which `coupled` codes exist, and which one a caller gets. Stored shards depend on both.

use super::Coupled;
use crate::code::Code;
use crate::error::{Error, Result};
use crate::field::{Element, Field};

const DEFAULT_RADIX: usize = 4;
/// A default has the most digits within this many rows, if the table allows any.
const FEW_ROWS: usize = 16;
/// Past this many rows, a default moves to GF(2^16) if that has fewer.
const MANY_ROWS: usize = 64;
const MAX_DEFAULT_ROWS: usize = 4096;

/// The most parity shards for each entry of `column_limits`.
const CHECK_LIMITS: [usize; 5] = [3, 4, 6, 8, usize::MAX];

/// β.
pub(super) fn coupling(radix: usize, field: Field) -> Element {
    match (field, radix) {
        (Field::Gf16, _) => 256,
        (_, 2) => 150,
        (_, 3) => 89,
        (_, 4) => 28,
        (_, 5) => 250,
        (_, 6) => 82,
        _ => 2,
    }
}

/// The most columns on one digit at which every local determinant is non-zero.
fn column_limits(radix: usize, field: Field) -> [usize; 5] {
    match (field, radix) {
        (Field::Gf8, 2) => [16, 13, 8, 6, 4],
        (Field::Gf8, 3) => [10, 6, 4, 4, 2],
        (Field::Gf8, 4) => [4, 4, 3, 3, 2],
        (Field::Gf16, 2) => [32, 32, 12, 8, 4],
        (Field::Gf16, 3) => [38, 21, 6, 5, 2],
        (Field::Gf16, 4) => [16, 16, 5, 4, 2],
        (_, 5 | 6) => [2, 2, 2, 2, 1],
        _ => [1; 5],
    }
}

/// What a caller asked of a `coupled` code.
#[derive(Clone, Copy)]
pub(in crate::code) struct Wishes {
    pub data_shards: usize,
    pub parity_shards: usize,
    /// At most `parity_shards`.
    pub radix: Option<usize>,
    pub digits: Option<usize>,
    pub field: Option<Field>,
}

impl Wishes {
    pub fn grant(self) -> Result<Coupled> {
        if self.parity_shards == 1 {
            return Err(Error::parameter(
                "`coupled` needs at least two parity shards; with one, use `rs`",
            ));
        }
        self.pick().ok_or_else(|| Error::parameter(self.refusal()))
    }

    fn radix(self) -> usize {
        self.radix.unwrap_or(self.parity_shards.min(DEFAULT_RADIX))
    }

    /// The codes of one field that the table allows, fewest digits first.
    fn allowed(self, field: Field) -> Vec<Coupled> {
        let (nodes, radix) = (self.data_shards + self.parity_shards, self.radix());
        if radix < 2 || self.field.is_some_and(|fixed| fixed != field) {
            return Vec::new();
        }
        let entry = CHECK_LIMITS.partition_point(|&limit| limit < self.parity_shards);
        let is_sound = |code: &Coupled| {
            let columns = code.columns_per_digit();
            columns <= column_limits(radix, field)[entry]
                && radix * columns * code.digits <= Field::Gf8.period()
        };
        let most = nodes.div_ceil(radix).min(Code::MAX_ROWS.ilog(radix) as usize);
        (1..=most).map(|digits| Coupled { nodes, radix, digits, field }).filter(is_sound).collect()
    }

    fn pick(self) -> Option<Coupled> {
        let [narrow, wide] = [Field::Gf8, Field::Gf16].map(|field| {
            let allowed = self.allowed(field);
            match self.digits {
                Some(digits) => allowed.iter().find(|code| code.digits == digits),
                None => allowed.iter().rfind(|code| code.rows() <= FEW_ROWS).or(allowed.first()),
            }
            .copied()
        });
        if self.digits.is_some() {
            return narrow.or(wide);
        }
        let is_beaten = |code: &Coupled| {
            code.rows() > MANY_ROWS && wide.is_some_and(|w| w.rows() < code.rows())
        };
        let best = narrow.filter(|code| !is_beaten(code)).or(wide);
        best.filter(|code| code.rows() <= MAX_DEFAULT_ROWS)
    }

    /// Says what was asked, and the nearest choice that works.
    fn refusal(self) -> String {
        let (data, parity) = (self.data_shards, self.parity_shards);
        let helpers = |radix: usize| data + radix - 1;
        let count = |digits: usize| format!("{digits} digit{}", if digits == 1 { "" } else { "s" });
        let digits = self.digits.map_or_else(|| format!("at most {MAX_DEFAULT_ROWS} rows"), count);
        let field = self.field.map_or_else(String::new, |field| format!(" in {field}"));
        let instead = self.nearest().map_or_else(
            || "use the `diagonal` family".into(),
            |code| {
                let (d, g, rows) = (helpers(code.radix), count(code.digits), code.rows());
                format!("the nearest has {d} helpers and {g} in {} ({rows} rows)", code.field)
            },
        );
        let d = helpers(self.radix());
        format!("no `coupled` {data}+{parity} code has {d} helpers and {digits}{field}; {instead}")
    }

    /// Changes the field if that is enough, else the digits, else the helpers.
    fn nearest(self) -> Option<Coupled> {
        let any_field = Self { field: None, ..self };
        let other_digits = || {
            let allowed = [Field::Gf8, Field::Gf16].map(|field| self.allowed(field)).concat();
            allowed.into_iter().min_by_key(|code| code.digits.abs_diff(self.digits.unwrap_or(0)))
        };
        let other_helpers = || {
            let mut radices = (2..self.radix()).rev().chain([2]);
            radices.find_map(|radix| Self { radix: Some(radix), digits: None, ..any_field }.pick())
        };
        let nearer_digits = || other_digits().filter(|_| self.digits.is_some());
        any_field.pick().or_else(nearer_digits).or_else(other_helpers).or_else(other_digits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::coupled::Place;

    /// The first digit's nodes, each as its columns of the first `checks` checks.
    fn nodes(radix: usize, field: Field, columns: usize, checks: usize) -> Vec<Vec<Vec<Element>>> {
        let code = Coupled { nodes: radix * columns, radix, digits: 1, field };
        let node = |at: usize| {
            let place = Place { position: 0, number: at / radix, owned: at % radix };
            let entry = |check: usize, from: usize| {
                let locator = code.locator(place, check % radix, from);
                field.mul(locator.weight, field.pow(locator.point, check / radix))
            };
            (0..radix).map(|from| (0..checks * radix).map(|c| entry(c, from)).collect()).collect()
        };
        (0..code.nodes).map(node).collect()
    }

    /// Whether each set of `nodes`, up to their number of checks, is solvable from its first checks.
    /// Taking a node eliminates one check from the later ones, so sets share their work.
    fn every_set_is_solvable(field: Field, radix: usize, nodes: &[Vec<Vec<Element>>]) -> bool {
        (0..nodes.len()).all(|taken| {
            let is_last = nodes[taken][0].len() == radix;
            let mut columns = nodes[taken..if is_last { taken + 1 } else { nodes.len() }].concat();
            for at in 0..radix {
                let Some(found) = (at..radix).find(|&c| columns[c][at] != 0) else { return false };
                columns.swap(at, found);
                let (pivot, later) = columns[at..].split_first_mut().unwrap();
                for column in later {
                    let factor = field.div(column[at], pivot[at]);
                    column.iter_mut().zip(&*pivot).for_each(|(x, &p)| *x ^= field.mul(factor, p));
                }
            }
            let rest = |node: &[Vec<Element>]| node.iter().map(|c| c[radix..].to_vec()).collect();
            let later: Vec<_> = columns[radix..].chunks(radix).map(rest).collect();
            every_set_is_solvable(field, radix, &later)
        })
    }

    fn holds(radix: usize, field: Field, columns: usize, checks: usize) -> bool {
        let nodes = nodes(radix, field, columns, checks.min(radix * columns));
        every_set_is_solvable(field, radix, &nodes)
    }

    fn check_table(field: Field) {
        for radix in 2..=8 {
            for (columns, checks) in column_limits(radix, field).into_iter().zip(CHECK_LIMITS) {
                let is_used = checks >= radix;
                assert!(
                    !is_used || holds(radix, field, columns, checks),
                    "s = {radix}, r = {checks}"
                );
            }
        }
    }

    #[test]
    fn the_tables_determinants_are_not_zero_in_gf8() {
        check_table(Field::Gf8);
        assert!(!holds(4, Field::Gf8, 5, 4), "the check finds a shape beyond the table singular");
    }

    #[test]
    #[ignore = "exhaustive"]
    fn exhaustive_determinants_are_not_zero_in_gf16() {
        check_table(Field::Gf16);
    }
}
