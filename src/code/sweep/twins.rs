//! Two unknown symbols with one point. Their rows yield two sums of them, in their places.

use crate::field::{Element, Field};
use crate::kernel::{Kind, Rows, Steps};

pub(super) struct Twins {
    /// Numbered by the later row.
    rows: [Rows; 2],
    /// The first so many are wanted.
    wanted: usize,
    /// For each sum, its factor in each symbol.
    columns: [[Element; 2]; 2],
}

impl Twins {
    /// The sum in the place of each symbol has the other one times its coupling. `None` if neither is
    /// wanted.
    pub fn new(
        field: Field,
        mut rows: [Rows; 2],
        is_wanted: [bool; 2],
        mut couplings: [Element; 2],
    ) -> Option<Self> {
        let wanted = is_wanted.iter().filter(|&&is_wanted| is_wanted).count();
        if wanted == 0 {
            return None;
        } else if !is_wanted[0] {
            rows.reverse();
            couplings.reverse();
        }
        let scale = field.div(1, 1 ^ field.mul(couplings[0], couplings[1]));
        let [a, b] = couplings.map(|coupling| field.mul(coupling, scale));
        Some(Self { rows, wanted, columns: [[scale, b], [a, scale]] })
    }

    /// Puts the symbols in the place of the sums.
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
