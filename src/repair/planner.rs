//! Picks the scheme that moves the fewest bytes.

use std::cmp::Ordering;
use std::sync::Arc;

use super::diagonal::DiagonalScheme;
use super::paired::PairedScheme;
use super::paper::PaperScheme;
use super::reading::Reading;
use super::scheme::{Scheme, Slicing};
use super::traces::TraceScheme;
use super::{Plan, Prefer};
use crate::code::{Code, Construction, Family, NodeSet};
use crate::error::{Error, Result};
use crate::read::{self, Runs, Solution};

/// Whether later versions must choose the same.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Choices {
    Frozen,
    Best,
}

impl Code {
    /// Plans the repair of the `lost` shards that moves the fewest bytes, with helpers from among
    /// the `available` ones. The order within the lists does not matter. A shard in neither list
    /// is neither used nor rebuilt.
    ///
    /// Equal arguments give equal plans, in this and in later versions, so each party may make its
    /// own. Plans are cached.
    ///
    /// # Errors
    ///
    /// If nothing is lost, fewer than `data_shards` are available, an index is out of range or
    /// repeated, or a caller's [`Matrix`](crate::Matrix) cannot solve the loss.
    pub fn plan(&self, lost: &[usize], available: &[usize]) -> Result<Plan> {
        self.plan_preferring(lost, available, Prefer::Traffic)
    }

    /// As [`plan`](Self::plan), with a choice of what to save. With [`Prefer::Traces`] it is
    /// [`best_plan`](Self::best_plan), which later versions may improve. To rebuild in one place
    /// from reads alone, [`read_plan`](Self::read_plan) is simpler.
    ///
    /// # Errors
    ///
    /// As for [`plan`](Self::plan).
    pub fn plan_preferring(
        &self,
        lost: &[usize],
        available: &[usize],
        prefer: Prefer,
    ) -> Result<Plan> {
        let choices = if prefer == Prefer::Traces { Choices::Best } else { Choices::Frozen };
        Planning { code: self, prefer, choices }.plan(lost, available)
    }

    /// The cheapest plan that this version can find. It never costs more than that of
    /// [`plan_preferring`](Self::plan_preferring), and may read far less where further shards are
    /// absent. Later versions may choose otherwise, so one party makes it and gives the others its
    /// [bytes](Plan::to_bytes).
    ///
    /// # Errors
    ///
    /// As for [`plan`](Self::plan).
    pub fn best_plan(&self, lost: &[usize], available: &[usize], prefer: Prefer) -> Result<Plan> {
        Planning { code: self, prefer, choices: Choices::Best }.plan(lost, available)
    }
}

#[derive(Clone, Copy)]
struct Planning<'a> {
    code: &'a Code,
    prefer: Prefer,
    choices: Choices,
}

impl Planning<'_> {
    fn plan(self, lost: &[usize], available: &[usize]) -> Result<Plan> {
        let (code, total) = (self.code, self.code.total_shards());
        let available = code.enough(available.iter().copied())?;
        if lost.is_empty() {
            return Err(Error::parameter("a repair needs at least one lost shard"));
        }
        let lost = NodeSet::checked(lost.iter().copied(), total, &available)?;
        let shards = lost.words(total).iter().chain(available.words(total)).copied();
        code.cached([self.prefer as u64, self.choices as u64].into_iter().chain(shards), || {
            let others: Vec<usize> = (0..total).filter(|&node| !lost.contains(node)).collect();
            let (lost, available) = (lost.to_vec(), available.to_vec());
            let scheme = match self.choices {
                Choices::Frozen => self.frozen(&lost, &available),
                Choices::Best => self.best(&lost, &available),
            }?;
            let degraded = others != available
                && compare(&lost, &*scheme, &*self.plan(&lost, &others)?.0.scheme).is_gt();
            Ok(Plan::new(code, lost, scheme, degraded))
        })
    }

    fn only_reads(self) -> bool {
        self.prefer == Prefer::Reads || self.code.family() == Family::Coupled
    }

    /// Leaves the frozen choice only for one that is cheaper, so that older parties can take part.
    fn best(self, lost: &[usize], available: &[usize]) -> Result<Arc<dyn Scheme>> {
        let code = self.code;
        let usual = if self.only_reads() { Prefer::Reads } else { Prefer::Traffic };
        let frozen = Arc::clone(&code.plan_preferring(lost, available, usual)?.0.scheme);
        let other: Option<Arc<dyn Scheme>> = match (self.prefer, lost) {
            _ if self.only_reads() => {
                let as_scheme = |solution: Solution| Reading::new(code, lost, solution);
                let least = read::least_reads(code, lost, available).map(as_scheme);
                // Solved again as a receiver would, so that no plan is made which that would refuse.
                let cheaper = least.filter(|least| compare(lost, least, &*frozen).is_lt());
                let given = cheaper.and_then(|least| {
                    Solution::from_given(code.definition(), lost, least.into_reads())
                });
                given.map(|solution| Arc::new(as_scheme(solution)) as _)
            }
            (Prefer::Traces, &[lost]) => {
                TraceScheme::find(code, lost, available)?.map(|scheme| Arc::new(scheme) as _)
            }
            _ => None,
        };
        Ok(other.filter(|other| compare(lost, &**other, &*frozen).is_lt()).unwrap_or(frozen))
    }

    /// Parties of different versions make this choice apart, so it must never change. Among equals
    /// it takes the most helpers, whose links are the lightest.
    fn frozen(self, lost: &[usize], available: &[usize]) -> Result<Arc<dyn Scheme>> {
        let (code, data, definition) = (self.code, self.code.data_shards(), self.code.definition());
        let sources = definition.sources(available.to_vec(), |_| false)?;
        let reading = |solution: Solution| Arc::new(Reading::new(code, lost, solution));
        if self.only_reads() {
            let solution = read::whole_shards(code, lost, available);
            return Ok(reading(solution.expect("the sources give every shard")));
        }
        let wanted = Runs::all_rows(definition, lost.iter().copied());
        let mut best: Arc<dyn Scheme> = reading(Solution::decode(definition, &sources, &wanted));
        for helpers in data + 1..=code.max_helpers().min(available.len()) {
            let scheme: Option<Arc<dyn Scheme>> = match code.construction() {
                Construction::Paired(paired) => {
                    let scheme = PairedScheme::new(code, *paired, lost, available, helpers);
                    scheme.map(|scheme| Arc::new(scheme) as _)
                }
                Construction::Diagonal(diagonal) => {
                    let slicing = Slicing { lost: lost.to_vec(), sigma: helpers + 1 - data };
                    let scheme =
                        DiagonalScheme::new(*diagonal, code.parity_shards(), slicing, available);
                    scheme.map(|scheme| Arc::new(scheme) as _)
                }
                Construction::Paper(paper) => {
                    let scheme = PaperScheme::new(paper, lost, &available[..helpers]);
                    scheme.map(|scheme| Arc::new(scheme) as _)
                }
                Construction::Rs(_) | Construction::Generator(_) | Construction::Coupled(_) => None,
            };
            if let Some(scheme) = scheme.filter(|scheme| compare(lost, &**scheme, &*best).is_le()) {
                best = scheme;
            }
        }
        Ok(best)
    }
}

/// Orders schemes by traffic: the rows of all their messages, over their slices.
fn compare(lost: &[usize], a: &dyn Scheme, b: &dyn Scheme) -> Ordering {
    let rows = |scheme: &dyn Scheme| -> u128 {
        let inbox = |&node: &usize| -> u128 {
            let helpers = scheme.helpers(node).iter();
            let first: u128 = helpers.map(|&from| scheme.helper_rows(from, node) as u128).sum();
            first + (lost.len() as u128 - 1) * scheme.link_rows() as u128
        };
        lost.iter().map(inbox).sum()
    };
    (rows(a) * b.slices() as u128).cmp(&(rows(b) * a.slices() as u128))
}
