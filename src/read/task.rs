//! What is asked of one band. It knows nothing of widths, so plans of all lengths share its answer.

use std::sync::Arc;

use super::choice::{Chooser, Outcome, Pattern, Trial, choose};
use super::runs::Runs;
use super::search::Effort;
use super::slabs::Union;
use super::solution::Solution;
use super::sweep::Edges;
use crate::code::{Code, Prepared};
use crate::error::Result;

/// How to go about a task. Where a way fails, the one with the fewest reads takes over.
pub(super) enum Way {
    Fewest,
    /// Decodes from the first k of these intact shards. The others are spares.
    Decode(Vec<usize>),
    /// Solves some slabs of the `lost` shards' digits, from as few helpers as will do.
    Slabs {
        lost: Vec<usize>,
        union: Union,
    },
    /// Makes do with what has been fetched for the checks of `rows`, and perhaps compares it all.
    Fetched {
        rows: Runs,
        compares: bool,
    },
}

/// A way, and the numbers that stand for it in the cache.
pub(super) struct Approach {
    pub way: Way,
    words: Vec<u64>,
}

impl Approach {
    pub fn new(way: Way) -> Arc<Self> {
        let listed = |list: &[usize]| [&[list.len()], list].concat();
        let numbers: Vec<usize> = match &way {
            Way::Fewest => vec![0],
            Way::Decode(shards) => [&[1], &shards[..]].concat(),
            Way::Slabs { lost, union } => {
                let values = union.0.iter().map(|slabs| &slabs.values);
                let lists = [lost].into_iter().chain(values).flat_map(|list| listed(list));
                [2].into_iter().chain(lists).collect()
            }
            Way::Fetched { rows, compares } => {
                let ends = rows.ranges().flat_map(|run| [run.start, run.end]);
                [3, usize::from(*compares)].into_iter().chain(ends).collect()
            }
        };
        Arc::new(Self { way, words: numbers.into_iter().map(|number| number as u64).collect() })
    }
}

pub(super) struct Task {
    pub wanted: Edges,
    pub missing: Edges,
    pub approach: Arc<Approach>,
}

#[derive(Clone)]
pub(super) enum Answer {
    Solved(Arc<Solution>),
    /// The wanted rows of each shard that cannot be had.
    Holes(Arc<[Runs]>),
}

impl Prepared for Answer {
    fn bytes(&self) -> usize {
        match self {
            Self::Solved(solution) => solution.bytes(),
            Self::Holes(rows) => Runs::bytes(rows),
        }
    }
}

impl Task {
    /// Its key in the cache. None is the start of another.
    pub fn words(&self) -> impl Iterator<Item = u64> + Clone {
        let parts = [self.wanted.words(), self.missing.words(), &self.approach.words];
        parts
            .into_iter()
            .flat_map(|part| [part.len() as u64].into_iter().chain(part.iter().copied()))
    }

    pub fn pattern(&self, code: &Code) -> Pattern {
        let rows = |edges: &Edges| Runs::by_shard(code.total_shards(), edges.runs());
        Pattern { wanted: rows(&self.wanted), missing: rows(&self.missing) }
    }

    /// It is the same each time, so a plan need not hold on to it.
    pub fn answer(&self, code: &Code) -> Result<Answer> {
        code.cached(self.words(), || {
            let pattern = self.pattern(code);
            let outcome = self.follow(code, &pattern).map(Outcome::Solved);
            Ok(match outcome.unwrap_or_else(|| choose(code, &pattern)) {
                Outcome::Solved(solution) => Answer::Solved(Arc::new(solution)),
                Outcome::Holes(rows) => Answer::Holes(rows.into()),
            })
        })
    }

    fn follow(&self, codec: &Code, pattern: &Pattern) -> Option<Solution> {
        let code = codec.definition();
        match &self.approach.way {
            Way::Fewest => None,
            Way::Decode(shards) => {
                let solution = Solution::decode(code, &shards[..code.data_shards], &pattern.wanted);
                let is_idle = solution.makes.iter().all(Runs::is_empty);
                Some(if is_idle { Solution::idle(code) } else { solution })
            }
            Way::Slabs { lost, union } => {
                let mut chooser = Chooser::new(code, pattern);
                if union.solves(code, lost, &chooser.absent) {
                    chooser.try_few_helpers(lost, union);
                }
                chooser.best
            }
            &Way::Fetched { ref rows, compares } => {
                let held = Runs::complements(&pattern.missing, code.rows());
                if let Some(sources) = pattern.sources(code) {
                    return Some(match compares {
                        true => Solution::comparing(code, &sources, held, &pattern.wanted),
                        false => Solution::decode(code, &sources, &pattern.wanted),
                    });
                }
                let (rows, held) = (rows.members().collect(), Some(&held[..]));
                let trial = Trial { rows, held, compares, is_closed: true, ..Trial::default() };
                let mut chooser = Chooser::new(code, pattern);
                chooser.attempt(&trial, Effort::Utmost);
                chooser.best
            }
        }
    }
}
