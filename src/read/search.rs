//! Runs the solver on some rows, and on as many more as it takes.

use rustc_hash::FxHashSet;

use super::runs::Runs;
use crate::code::Definition;
use crate::code::checks::{RowOrder, Symbol};
use crate::code::solver::{Solver, Supply};

/// The most memory that a solver may take.
const MAX_BYTES: usize = 512 << 20;

/// How much work on ties a search may take before it gives up.
#[derive(Clone, Copy)]
pub(super) enum Effort {
    /// A better way to deal with many ties is still to come.
    Slight,
    /// There is another way, so this one must also be quick to run.
    Modest,
    /// The bytes are lost otherwise. This takes some seconds.
    Utmost,
}

pub(super) struct Search<'a> {
    code: &'a Definition,
    order: RowOrder,
    effort: Effort,
    /// The work that does not count against `effort`.
    spent: usize,
    added: FxHashSet<usize>,
    pub solver: Solver<'a>,
}

impl<'a> Search<'a> {
    /// `absent` are the shards that are missing altogether.
    pub fn new(
        code: &'a Definition,
        supply: &'a dyn Fn(Symbol) -> Supply,
        absent: &[usize],
        effort: Effort,
    ) -> Self {
        let order = RowOrder::new(code, absent.iter().copied());
        Self {
            code,
            order,
            effort,
            spent: 0,
            added: FxHashSet::default(),
            solver: Solver::new(code, supply),
        }
    }

    /// Adds the checks of `rows`. Returns false if it had to give up.
    pub fn add(&mut self, mut rows: Vec<usize>) -> bool {
        self.order.sort(&mut rows);
        self.add_in_order(rows)
    }

    /// As `add`, for rows that have an order of their own.
    pub fn add_in_order(&mut self, rows: Vec<usize>) -> bool {
        self.solver.reserve(rows.len());
        rows.into_iter().all(|row| {
            if self.added.insert(row) {
                self.solver.add_row(row);
            }
            self.may_go_on()
        })
    }

    /// The rows that have been added.
    pub fn rows(&self) -> Runs {
        self.added.iter().map(|&row| row..row + 1).collect()
    }

    /// Goes on with a new limit, whatever has been spent.
    pub fn renew(&mut self, effort: Effort) {
        (self.effort, self.spent) = (effort, self.solver.tie_work());
    }

    /// Whether it is still within its limits.
    pub fn may_go_on(&self) -> bool {
        let limit = match self.effort {
            Effort::Slight => ((16 + self.added.len()) << 14).min((4096 + self.added.len()) << 8),
            Effort::Modest => (16 + self.added.len()) << 14,
            Effort::Utmost => 1 << 31,
        };
        self.solver.tie_work() - self.spent <= limit && self.solver.bytes() <= MAX_BYTES
    }

    /// Adds rows until all the `wanted` missing symbols are found, or no row could help. Returns
    /// those that are not.
    pub fn complete(&mut self, mut wanted: Vec<Symbol>) -> Vec<Symbol> {
        let mut going = true;
        loop {
            wanted.retain(|&symbol| !self.solver.has_found(symbol));
            if wanted.is_empty() || !going {
                return wanted;
            }
            // The likeliest rows first. The last list has all that bear on any open symbol.
            let awaited = || wanted.iter().flat_map(|&symbol| self.solver.awaited(symbol));
            let naming = |symbol: Symbol| self.code.rows_naming(symbol);
            let rows = self
                .fresh(awaited().map(|symbol| symbol.row))
                .or_else(|| self.fresh(awaited().flat_map(naming)))
                .or_else(|| self.fresh(self.solver.open().flat_map(naming)));
            going = rows.is_some_and(|rows| self.add(rows));
        }
    }

    fn fresh(&self, rows: impl Iterator<Item = usize>) -> Option<Vec<usize>> {
        let rows: FxHashSet<usize> = rows.filter(|row| !self.added.contains(row)).collect();
        (!rows.is_empty()).then(|| rows.into_iter().collect())
    }
}
