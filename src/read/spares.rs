//! Further reads for one band, so that any few of its helpers may drop out.

use std::sync::Arc;

use super::choice::{Chooser, Outcome, Pattern, Trial, choose};
use super::runs::Runs;
use super::search::Effort;
use super::solution::Solution;
use super::task::{Approach, Task, Way};
use crate::code::paper::every_set;
use crate::code::{Code, Matrix, Prepared};
use crate::error::Result;

/// The most symbols that are solved in trying sets of helpers. Beyond it, whole shards are read.
const MAX_TRIED_SYMBOLS: usize = 1 << 24;
/// The most sets of shards that are tried with a caller's own matrix.
const MAX_TRIED_SETS: usize = 4096;

/// All that a band reads, spares included.
pub(super) struct Cover {
    pub reads: Vec<Runs>,
    /// The rows whose checks give what is wanted without any `spares` helpers.
    pub rows: Runs,
    pub spares: usize,
    /// If the reads are whole shards, the way to use them.
    pub decode: Option<Arc<Approach>>,
}

impl Prepared for Cover {
    fn bytes(&self) -> usize {
        Runs::bytes(&self.reads)
    }
}

impl Task {
    /// The cheapest among the covers with the most spares, up to `spares`. It holds the reads of the
    /// task's `solution`, unless it says to decode.
    pub fn cover(&self, code: &Code, solution: &Solution, spares: usize) -> Result<Arc<Cover>> {
        code.cached(self.words().chain([spares as u64]), || {
            if let Way::Decode(shards) = &self.approach.way {
                return Ok(Arc::new(Cover::whole(code, shards.clone())));
            }
            let pattern = self.pattern(code);
            let reads = solution.reads_for(&pattern.wanted);
            let mut best = Cover { reads, rows: solution.rows.clone(), spares: 0, decode: None };
            let whole = with_spares(code, &pattern, spares).map(|list| Cover::whole(code, list));
            let whole = whole.filter(|whole| whole.spares > 0);
            let present = pattern.missing.iter().filter(|rows| rows.len() < code.rows()).count();
            let most = spares.min(present.saturating_sub(code.data_shards()));
            let grown = |spares: usize| {
                let rival = whole.as_ref().filter(|whole| whole.spares == spares);
                best.grown(code, &pattern, spares, rival.map(|whole| Runs::total(&whole.reads)))
            };
            let counts = whole.as_ref().map_or(1, |whole| whole.spares)..=most;
            let is_small = solution.rows.len() <= MAX_TRIED_SYMBOLS / code.total_shards().pow(2);
            let has_rows = code.rows() > 1 && !solution.is_whole() && is_small;
            if let Some(cover) = counts.rev().filter(|_| has_rows).find_map(grown).or(whole) {
                best = cover;
            }
            Ok(Arc::new(best))
        })
    }
}

/// The k intact shards to decode from, followed by up to `spares` that can stand in for any others.
pub(super) fn with_spares(code: &Code, pattern: &Pattern, spares: usize) -> Option<Vec<usize>> {
    let (mut shards, mut others) = (pattern.sources(code.definition())?, pattern.intact());
    others.retain(|node| shards.binary_search(node).is_err());
    others.sort_by_key(|&node| pattern.wanted[node].is_empty());
    for spare in others.into_iter().take(spares) {
        shards.push(spare);
        if matches!(code.matrix(), Some(Matrix::Custom(_))) && !any_suffice(code, &shards) {
            shards.pop();
            break;
        }
    }
    Some(shards)
}

/// Whether every k of `shards` are known to determine the rest.
fn any_suffice(code: &Code, shards: &[usize]) -> bool {
    let mut sets = every_set(shards.len(), shards.len() - code.data_shards()).enumerate();
    sets.all(|(number, left_out)| {
        let kept = (0..shards.len()).filter(|at| !left_out.contains(at)).map(|at| shards[at]);
        number < MAX_TRIED_SETS && code.sources(&kept.collect::<Vec<usize>>()).is_ok()
    })
}

impl Cover {
    fn whole(code: &Code, shards: Vec<usize>) -> Self {
        Self {
            reads: Runs::all_rows(code.definition(), shards.iter().copied()),
            rows: Runs::default(),
            spares: shards.len() - code.data_shards(),
            decode: Some(Approach::new(Way::Decode(shards))),
        }
    }

    /// Drops each set of `spares` helpers in turn, and adds the reads that this calls for. `None` if
    /// some set cannot be spared, or it comes to `limit` symbols.
    fn grown(
        &self,
        code: &Code,
        pattern: &Pattern,
        spares: usize,
        limit: Option<usize>,
    ) -> Option<Self> {
        let (reads, rows) = (self.reads.clone(), self.rows.clone());
        let mut cover = Self { reads, rows, spares, decode: None };
        let (mut helpers, mut work) = (Vec::<usize>::new(), 0);
        // Each helper is tried along with those before it, so new ones get their turn as well.
        while let Some(next) = (0..code.total_shards())
            .find(|node| !cover.reads[*node].is_empty() && !helpers.contains(node))
        {
            for earlier in every_set(helpers.len(), helpers.len().min(spares - 1)) {
                let mut without = pattern.clone();
                for node in earlier.into_iter().map(|at| helpers[at]).chain([next]) {
                    without.missing[node] = std::iter::once(0..code.rows()).collect();
                }
                cover = cover.serving(code, &without)?;
                work += (cover.rows.len() + 16) * code.total_shards();
                let is_dear = limit.is_some_and(|limit| Runs::total(&cover.reads) >= limit);
                if is_dear || work > MAX_TRIED_SYMBOLS {
                    return None;
                }
            }
            helpers.push(next);
        }
        Some(cover)
    }

    /// With the fewest further reads that solve `pattern` too.
    fn serving(&self, code: &Code, pattern: &Pattern) -> Option<Self> {
        let from = |rows: &Runs, trial: Trial<'_>| {
            let mut chooser = Chooser::new(code.definition(), pattern);
            let (rows, held) = (rows.members().collect(), Some(&self.reads[..]));
            chooser.attempt(&Trial { rows, held, ..trial }, Effort::Modest);
            let solution = chooser.best?;
            let reads = solution.reads_for(&pattern.wanted);
            let reads = Runs::pairwise(&self.reads, &reads, Runs::union);
            Some(Self { reads, rows: solution.rows, spares: self.spares, decode: None })
        };
        // The same rows from one more helper serve whichever drops out next.
        let is_new =
            |&node: &usize| self.reads[node].is_empty() && pattern.missing[node].is_empty();
        let with_more = |helpers: usize| {
            let silent = (0..code.total_shards()).filter(is_new).skip(helpers).collect();
            from(&self.rows, Trial { silent, is_closed: true, ..Trial::default() })
        };
        if let Some(cover) = (0..=1).find_map(with_more) {
            return Some(cover);
        }
        let near = from(&self.rows, Trial::default());
        let afresh = match choose(code, pattern) {
            Outcome::Solved(solution) => from(&self.rows.union(&solution.rows), Trial::default()),
            Outcome::Holes(_) => None,
        };
        near.into_iter().chain(afresh).min_by_key(|cover| Runs::total(&cover.reads))
    }
}
