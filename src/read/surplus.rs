//! What spare reads are for: doing without some helpers, and finding those that are wrong.

use super::extent::{Extent, by_shard};
use super::fetched::{Fetched, Pieces};
use super::options::ReadOptions;
use super::plan::{Inner, ReadPlan};
use super::planner::Job;
use super::runs::Runs;
use super::stage::Mode;
use super::task::{Approach, Way};
use crate::code::Prepared;
use crate::code::paper::every_set;
use crate::error::{Error, Result};
use crate::verdict::Verdict;

/// The most sets of helpers of one size that are suspected.
const MAX_SUSPECTS: usize = 2048;

/// A helper that has not given all that a plan uses of it.
#[derive(Clone)]
pub(super) struct Shortage {
    index: usize,
    given: Runs,
}

/// Keeps the keys of the plans that make do apart from those of requests.
#[derive(Clone)]
struct Makeshift(ReadPlan);

impl Prepared for Makeshift {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

impl ReadPlan {
    /// As [`rebuild_from`](Self::rebuild_from), and tests the helpers against each other.
    ///
    /// Each helper that is left out uses up one of the [`spares`](Self::spares). With none left the
    /// verdict is [`Verdict::Unchecked`], and one notices a wrong helper. Each two name one and do
    /// without it, as long as there are at most 2,048 sets of helpers to suspect. Beyond that reach,
    /// garbage is refused, but a few wrong bytes may pass for an error in another helper: parity
    /// does not replace checksums.
    ///
    /// Only bytes that bear on the wanted ones are sure to be tested, and a helper is named only if
    /// no other explains the disagreement as well.
    ///
    /// ```
    /// use mscr::{Code, Extent, Fetched, ReadOptions, Verdict};
    ///
    /// let code = Code::new(10, 4)?;
    /// let mut shards = code.encode_object(&vec![7; 100_000])?;
    /// let len = shards[0].len();
    /// let (want, others) = ([Extent { index: 0, range: 0..len }], Vec::from_iter(1..14));
    /// let plan = code.read_plan_with(len, &want, &others, &[], ReadOptions::new().spares(2))?;
    ///
    /// shards[5][0] ^= 1;
    /// let whole = |&index: &usize| Fetched { index, offset: 0, bytes: &shards[index] };
    /// let mut found = [vec![0; len]];
    /// let verdict = plan.rebuild_checked(&Vec::from_iter(others.iter().map(whole)), &mut found)?;
    /// assert!(matches!(verdict, Verdict::Corrected { wrong, .. } if wrong == [5]));
    /// assert_eq!(found[0], shards[0]);
    /// # Ok::<(), mscr::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Inconsistent`] if the helpers disagree and the spares cannot say which are right;
    /// `want` then holds arbitrary bytes. Otherwise as for `rebuild_from`.
    pub fn rebuild_checked(
        &self,
        fetched: &[Fetched<impl AsRef<[u8]>>],
        want: &mut [impl AsMut<[u8]>],
    ) -> Result<Verdict> {
        if self.spares() == 0 {
            return self.rebuild_from(fetched, want).map(|()| Verdict::Unchecked);
        }
        let pieces = self.sorted(fetched, want)?;
        let shortages = self.shortages(&pieces);
        let (plan, spares) = (self.making_do(&shortages, true)?, self.spares());
        let spares = if plan.0.compares { spares.saturating_sub(shortages.len()) } else { 0 };
        if plan.run(Mode::Rebuild, &pieces, want)? {
            return Ok(if spares > 0 { Verdict::Agreed } else { Verdict::Unchecked });
        }

        let mut helpers: Vec<usize> = plan.reads().iter().map(|read| read.index).collect();
        helpers.dedup();
        let mut agree_without = |suspects: &[usize]| -> Result<bool> {
            let mut shortages = shortages.clone();
            shortages.retain(|shortage| !suspects.contains(&shortage.index));
            shortages
                .extend(suspects.iter().map(|&index| Shortage { index, given: Runs::default() }));
            let plan = self.making_do(&shortages, true)?;
            Ok(plan.0.compares && plan.run(Mode::Rebuild, &pieces, want)?)
        };
        for count in 1..=(spares / 2).min(helpers.len()) {
            if every_set(helpers.len(), count).nth(MAX_SUSPECTS).is_some() {
                break;
            }
            let mut explanations: Vec<Vec<usize>> = Vec::new();
            for set in every_set(helpers.len(), count) {
                let suspects: Vec<usize> = set.into_iter().map(|at| helpers[at]).collect();
                if agree_without(&suspects)? {
                    explanations.push(suspects);
                }
            }
            // All of them give the same bytes, since the spares would cover any two together.
            if let Some(mut wrong) = explanations.pop() {
                agree_without(&wrong)?;
                wrong.retain(|index| explanations.iter().all(|other| other.contains(index)));
                return Ok(Verdict::Corrected { wrong });
            }
        }
        Err(Error::Inconsistent {})
    }

    pub(super) fn shortages(&self, pieces: &impl Pieces) -> Vec<Shortage> {
        let shards = self.0.used.chunk_by(|a, b| a.index == b.index);
        let shortage = |extents: &[Extent]| {
            let shard = Extent { index: extents[0].index, range: 0..self.0.shard_len };
            let given = pieces.within(&shard).map(|piece| piece.offset..piece.end()).collect();
            Shortage { index: shard.index, given }
        };
        shards.filter(|extents| !pieces.hold(extents)).map(shortage).collect()
    }

    /// A plan for the same results from this one's reads, less the `shortages`.
    pub(super) fn making_do(&self, shortages: &[Shortage], compares: bool) -> Result<Self> {
        let Inner { code, shard_len, key, used, rows, wanted, .. } = &*self.0;
        let numbers = shortages.iter().flat_map(|Shortage { index, given }| {
            [*index, given.count()].into_iter().chain(given.ranges().flat_map(|r| [r.start, r.end]))
        });
        let numbers = numbers.chain([usize::from(compares)]).map(|number| number as u64);
        let make = || {
            let mut held = by_shard(code.total_shards(), used);
            for Shortage { index, given } in shortages {
                held[*index] = held[*index].intersection(given);
            }
            let missing = Runs::complements(&held, *shard_len);
            let job =
                Job::new(code, *shard_len, wanted, missing, ReadOptions::new().checked(code)?)?;
            let draft = job.draft(&Approach::new(Way::Fetched { rows: rows.clone(), compares }))?;
            job.refuse(&draft.holes)?;
            Ok(Makeshift(job.plan(draft, Vec::new(), false)))
        };
        code.cached(key.iter().copied().chain(numbers), make).map(|Makeshift(plan)| plan)
    }
}
