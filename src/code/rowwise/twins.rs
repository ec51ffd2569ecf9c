//! Two unknown symbols with one point. Each of their rows yields a sum of them.

use super::parts::Own;
use crate::field::{Element, Field, logs, mul_bytes};
use crate::kernel::{Kind, Rows, Steps};

/// Two such symbols, of which some is wanted: that of the later row, then that of the earlier.
pub(super) struct Pair {
    /// Numbered by the later row.
    pub rows: [Rows; 2],
    pub is_wanted: [bool; 2],
    /// The sum in the row of each has the other times this.
    pub couplings: [Element; 2],
}

/// The step that follows the later row, on what is in the places of two symbols.
pub(super) struct Twins {
    rows: [Rows; 2],
    /// It sets the first so many.
    wanted: usize,
    /// For each place, its factor in each result.
    columns: [[Element; 2]; 2],
}

impl Pair {
    /// Leaves both sums in their places, for a step that solves them.
    pub fn separated(mut self, field: Field) -> Twins {
        if !self.is_wanted[0] {
            self.rows.reverse();
            self.couplings.reverse();
        }
        let scale = field.div(1, 1 ^ field.mul(self.couplings[0], self.couplings[1]));
        let [a, b] = self.couplings.map(|coupling| field.mul(coupling, scale));
        let wanted = 1 + usize::from(self.is_wanted == [true; 2]);
        Twins { rows: self.rows, wanted, columns: [[scale, b], [a, scale]] }
    }

    /// Makes the `later` row yield a wanted symbol in place of its sum. The earlier sum must be final
    /// by then, and the couplings in GF(2^8). Returns the step for the other symbol, if one is needed.
    pub fn fold_into(self, later: &mut Own) -> Option<Twins> {
        let [there, back] = self.couplings.map(|coupling| coupling as u8);
        let determinant = 1 ^ mul_bytes(there, back);
        let (rows, own, other) = match self.is_wanted {
            [true, _] => (self.rows[0], 1, there),
            _ => (self.rows[1], back, 1),
        };
        later.spot.weight = logs::log(logs::divide_bytes(determinant, own));
        (later.rows, later.partner) = (rows, self.rows[1]);
        later.coupling = logs::divide_bytes(other, determinant);
        let (rows, columns) = ([self.rows[1], self.rows[0]], [[1, 0], [back.into(), 0]]);
        (self.is_wanted == [true; 2]).then_some(Twins { rows, wanted: 1, columns })
    }
}

impl Twins {
    #[inline]
    pub fn emit(&self, steps: &mut Steps<'_>, row: usize) {
        let rows = self.rows.map(|rows| rows.at(row));
        for byte in 0..steps.field().symbol_len() {
            let lane = steps.lanes().lane(Kind { is_high: byte == 1, ..Kind::PLAIN });
            for (source, column) in rows.into_iter().zip(self.columns) {
                let tables =
                    steps.tabulate(column.map(|factor| (factor >> (8 * byte)) as u8).into_iter());
                steps.lanes().add(lane, source, tables);
            }
        }
        steps.step(self.wanted, None, |at| rows[at].into());
    }
}
