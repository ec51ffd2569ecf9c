//! Updates of the parity after a change to part of one data shard.

use std::fmt;
use std::slice;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashSet;

use super::band::{self, Band, Window};
use super::extent::{Extent, listed};
use super::placement::Placement;
use super::runs::Runs;
use super::search::{Effort, Search};
use super::solution::Solution;
use crate::buffer::padded;
use crate::code::checks::Symbol;
use crate::code::solver::Supply;
use crate::code::{Code, Definition};
use crate::error::{Error, Result};
use crate::kernel::{Buffers, Routine};

/// A change to more rows than this reaches most of the parity, so a few that cancel do not matter.
const MAX_TRACED_ROWS: usize = 16;

/// The bytes of the parity that a change to part of one data shard reaches, and their update.
///
/// A plan serves every stripe of the same length. It is `Send + Sync`, and cheap to clone.
///
/// ```
/// use mscr::{Code, Extent};
///
/// let code = Code::new(4, 2)?;
/// let mut shards = code.encode_object(&[7; 100_000])?;
/// let plan = code.update_plan(shards[0].len(), Extent { index: 1, range: 10..15 })?;
///
/// // Read those bytes of the parity, update them, and write them back with the new data.
/// let read = |extent: &Extent| shards[extent.index][extent.range.clone()].to_vec();
/// let mut parity: Vec<Vec<u8>> = plan.parity().iter().map(read).collect();
/// plan.apply(&shards[1][10..15], b"hello", &mut parity)?;
/// for (extent, bytes) in plan.parity().iter().zip(&parity) {
///     shards[extent.index][extent.range.clone()].copy_from_slice(bytes);
/// }
/// shards[1][10..15].copy_from_slice(b"hello");
/// assert!(code.verify(&shards)?);
/// # Ok::<(), mscr::Error>(())
/// ```
#[derive(Clone)]
pub struct UpdatePlan(Arc<Inner>);

struct Inner {
    code: Code,
    change: Extent,
    /// The change in whole symbols.
    widened: Extent,
    parity: Vec<Extent>,
    stages: Vec<Stage>,
}

/// The work on one band. Buffers 0 and 1 are the old and the new data, and the rest parity.
struct Stage {
    band: Band,
    /// From the change of the data to that of the parity.
    solution: Arc<Solution>,
    data: Vec<Window>,
    parity: Vec<Window>,
    routine: OnceLock<Routine>,
}

impl Code {
    /// Plans the update of the parity, in shards of `shard_len` bytes, after a `change` to a data
    /// shard. In `paired` and `coupled`, a change to one row reaches several rows of the parity.
    ///
    /// # Errors
    ///
    /// If the code has no shards of that length, or `change` does not lie in a data shard.
    pub fn update_plan(&self, shard_len: usize, change: Extent) -> Result<UpdatePlan> {
        let (row_len, shards) = (self.row_len(shard_len)?, self.total_shards());
        if change.index >= self.data_shards() {
            return Err(Error::ShardIndex { index: change.index, limit: self.data_shards() });
        }
        let widened = change.in_units(self, shard_len, self.field().symbol_len())?;
        let changed = slice::from_ref(&widened);
        let bands = Band::all(row_len, changed.iter()).into_iter();
        let solve = |band: Band| {
            let solution = propagate(self.definition(), band.rows_by_shard(shards, changed));
            (band, solution)
        };
        let solved: Vec<(Band, Solution)> =
            bands.filter(|band| !band.rows(&widened.range).is_empty()).map(solve).collect();
        let reached = solved.iter().flat_map(|(band, solution)| band.bytes(&solution.makes));
        let parity = listed(&Runs::by_shard(shards, reached));
        let stage = |(band, solution): (Band, Solution)| Stage {
            data: band.windows(changed, &solution.reads),
            parity: band.windows(&parity, &solution.makes),
            band,
            solution: Arc::new(solution),
            routine: OnceLock::new(),
        };
        let stages = solved.into_iter().map(stage).collect();
        Ok(UpdatePlan(Arc::new(Inner { code: self.clone(), change, widened, parity, stages })))
    }
}

/// Encodes a stripe whose data is zeros but for the `changed` rows.
fn propagate(code: &Definition, changed: Vec<Runs>) -> Solution {
    let parity: Vec<usize> = (code.data_shards..code.total_shards).collect();
    let by_rows = || {
        let data = Runs::symbols(&changed);
        let mut waiting: Vec<usize> = data.flat_map(|symbol| code.rows_naming(symbol)).collect();
        let (mut reached, mut wanted) = (FxHashSet::default(), Vec::new());
        while let Some(row) = waiting.pop() {
            if reached.insert(row) {
                let symbols = parity.iter().map(|&node| Symbol { node, row });
                waiting.extend(symbols.clone().flat_map(|symbol| code.rows_naming(symbol)));
                wanted.extend(symbols);
            }
        }
        let supply = |Symbol { node, row }: Symbol| match node < code.data_shards {
            true if changed[node].contains(row) => Supply::Given,
            false if reached.contains(&row) => Supply::Missing,
            _ => Supply::Zero,
        };
        let mut search = Search::new(code, &supply, &parity, Effort::Modest);
        let is_solved =
            search.add(reached.iter().copied().collect()) && search.solver.open().next().is_none();
        let recipe = is_solved.then(|| search.solver.finish(wanted))?;
        let is_small = recipe.reads().count() <= MAX_TRACED_ROWS;
        Some(Solution::by_recipe(
            code,
            if is_small { recipe.without_zeros(code.field) } else { recipe },
        ))
    };
    let is_partial = changed.iter().all(|rows| rows.len() < code.rows());
    is_partial.then(by_rows).flatten().unwrap_or_else(|| Solution::encode(code, changed))
}

impl UpdatePlan {
    /// The bytes of the parity that may change, by shard and then by offset, with adjacent ranges merged.
    #[must_use]
    pub fn parity(&self) -> &[Extent] {
        &self.0.parity
    }

    /// Brings `parity`, a buffer for each of [`parity`](Self::parity), up to date after the changed
    /// bytes went from `old` to `new`.
    ///
    /// # Errors
    ///
    /// If the buffers differ from the plan's ranges in number or in length.
    pub fn apply(&self, old: &[u8], new: &[u8], parity: &mut [impl AsMut<[u8]>]) -> Result<()> {
        let Inner { change, widened, .. } = &*self.0;
        for version in [old, new] {
            Extent::check_buffers(slice::from_ref(change), [version.len()].into_iter())?;
        }
        Extent::check_buffers(self.parity(), parity.iter_mut().map(|bytes| bytes.as_mut().len()))?;
        if change == widened {
            return self.run([old], [new], parity);
        }
        // Only the difference counts, so the rest of a split symbol may be anything.
        let widen = |version: &[u8]| -> Result<Vec<u8>> {
            let mut bytes = padded(&[], widened.range.len())?;
            bytes[widened.locate(&change.range)].copy_from_slice(version);
            Ok(bytes)
        };
        self.run([&widen(old)?], [&widen(new)?], parity)
    }

    fn run(&self, old: [&[u8]; 1], new: [&[u8]; 1], parity: &mut [impl AsMut<[u8]>]) -> Result<()> {
        for stage in &self.0.stages {
            let routine = stage.prepared(&self.0.code);
            let (band, mut buffers) = (&stage.band, Buffers::new(2 + stage.parity.len()));
            band.read(&mut buffers, 0, &stage.data, &old);
            band.read(&mut buffers, 1, &stage.data, &new);
            band.write(&mut buffers, 2, &stage.parity, 0, parity);
            routine.run(&mut buffers, band.columns.len())?;
        }
        Ok(())
    }
}

impl Stage {
    fn prepared(&self, code: &Code) -> &Routine {
        self.routine.get_or_init(|| {
            let solution = Arc::clone(&self.solution);
            let (data, parity) = (self.data.clone(), self.parity.clone());
            code.routine(move |code, steps| {
                let versions = [0, 1].map(|buffer| band::place(steps, buffer, &data));
                let parity = band::place(steps, 2, &parity);
                let inputs = Placement::scratch(steps, &solution.reads);
                for symbol in Runs::symbols(&solution.reads) {
                    steps.sum(
                        inputs.row(symbol),
                        versions.iter().map(|version| version.row(symbol)),
                    );
                }
                solution.emit_adding(code, steps, &inputs, &parity);
            })
        })
    }
}

impl fmt::Debug for UpdatePlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UpdatePlan")
            .field("code", &self.0.code)
            .field("change", &self.0.change)
            .field("parity", &self.parity())
            .finish_non_exhaustive()
    }
}
