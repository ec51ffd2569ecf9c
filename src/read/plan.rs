//! Read plans on the caller's buffers.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::band::{self, Band, Window};
use super::choice::{Outcome, Pattern, choose};
use super::extent::{Extent, by_shard, holding, listed};
use super::runs::Runs;
use super::solution::Solution;
use crate::buffer::padded;
use crate::code::{Code, NodeSet};
use crate::error::{Error, Result};
use crate::kernel::{Buffers, Routine};

/// The bytes to fetch so as to have some wanted bytes, and how to make those from them.
///
/// This is how to serve a read while shards are lost, to repair from helpers that only read, and
/// to get past bad sectors in more shards than the code has parity. A plan serves every stripe of
/// the same length and pattern. It is prepared on its first use, is `Send + Sync`, and is cheap to
/// clone. Later versions may choose other reads, so parties should share the list and not the request.
///
/// ```
/// use mscr::{Code, Extent};
///
/// let code = Code::new(10, 4)?;
/// let shards = code.encode_object(&vec![7; 5_000_000])?;
///
/// // Shard 3 is lost, and 100 of its bytes are wanted.
/// let want = [Extent { index: 3, range: 5000..5100 }];
/// let available = [0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13];
/// let plan = code.read_plan(shards[0].len(), &want, &available, &[])?;
///
/// let fetch = |read: &Extent| &shards[read.index][read.range.clone()];
/// let fetched: Vec<&[u8]> = plan.reads().iter().map(fetch).collect();
/// let mut found = [0; 100];
/// plan.rebuild(&fetched, &mut [&mut found])?;
///
/// assert_eq!(found, shards[3][5000..5100]);
/// assert!(fetched.concat().len() <= 1700);
/// # Ok::<(), mscr::Error>(())
/// ```
#[derive(Clone)]
pub struct ReadPlan(Arc<Inner>);

struct Inner {
    code: Code,
    reads: Vec<Extent>,
    wanted: Vec<Extent>,
    /// What is made and then copied from, if wanted extents overlap or split a symbol.
    staged: Option<Vec<Extent>>,
    stages: Vec<Stage>,
    copies: Vec<Transfer>,
}

/// The work on one band.
struct Stage {
    band: Band,
    solution: Arc<Solution>,
    inputs: Vec<Window>,
    outputs: Vec<Window>,
    /// It serves rows of any width.
    routine: Arc<OnceLock<Routine>>,
}

/// Wanted bytes that are simply read: their place among the reads, and among the results.
struct Transfer {
    read: usize,
    from: Range<usize>,
    result: usize,
    to: Range<usize>,
}

/// A plan for all that can be had of what is wanted, and the rest.
#[cfg(feature = "stream")]
pub(crate) struct Salvage {
    pub plan: ReadPlan,
    pub holes: Vec<Extent>,
}

enum Planned {
    Whole(ReadPlan),
    /// The bytes of each shard that cannot be had, in whole symbols.
    Holes(Vec<Runs>),
}

impl Code {
    /// Plans the fewest reads that it can find to give the `want`ed bytes of a stripe with shards of
    /// `shard_len` bytes. It reads only from the `available` shards, and none of their `bad` bytes.
    ///
    /// Wanted bytes may be lost or not. It never reads more than `data_shards` shards' worth, nor
    /// more for part of a lost shard than for all of it. In GF(2^16), ranges are widened to whole
    /// symbols.
    ///
    /// # Errors
    ///
    /// [`Error::Unrecoverable`] if some wanted bytes cannot be had. Others if the code has no shards
    /// of that length, an index is out of range, one is repeated in `available`, or a range does not
    /// lie in a shard.
    pub fn read_plan(
        &self,
        shard_len: usize,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
    ) -> Result<ReadPlan> {
        match self.plan_reads(shard_len, want, available, bad, false)? {
            Planned::Whole(plan) => Ok(plan),
            Planned::Holes(holes) => {
                let Extent { index, range } = among(want, &holes).swap_remove(0);
                Err(Error::Unrecoverable { index, range })
            }
        }
    }

    /// As `read_plan`, but leaves out what cannot be had, and copies nothing: wanted bytes that are
    /// read are among the plan's reads alone. The extents must be whole symbols.
    #[cfg(feature = "stream")]
    pub(crate) fn salvage_plan(
        &self,
        shard_len: usize,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
    ) -> Result<Salvage> {
        let (mut want, mut lost) = (want.to_vec(), Vec::new());
        loop {
            match self.plan_reads(shard_len, &want, available, bad, true)? {
                Planned::Whole(plan) => {
                    return Ok(Salvage {
                        plan,
                        holes: listed(&by_shard(self.total_shards(), &lost)),
                    });
                }
                Planned::Holes(holes) => {
                    lost.extend(among(&want, &holes));
                    let rest = |Extent { index, range }: Extent| {
                        holes[index].gaps(range).map(move |range| Extent { index, range })
                    };
                    want = want.into_iter().flat_map(rest).collect();
                }
            }
        }
    }

    fn plan_reads(
        &self,
        shard_len: usize,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
        in_place: bool,
    ) -> Result<Planned> {
        let (row_len, shards) = (self.row_len(shard_len)?, self.total_shards());
        let present = NodeSet::checked(available.iter().copied(), shards, &NodeSet::EMPTY)?;
        let widen = |extents: &[Extent]| -> Result<Vec<Extent>> {
            extents.iter().map(|extent| extent.in_symbols(self, shard_len)).collect()
        };
        let (widened, mut missing) = (widen(want)?, widen(bad)?);
        missing.retain(|extent| present.contains(extent.index));
        let absent = (0..shards).filter(|&index| !present.contains(index));
        missing.extend(absent.map(|index| Extent { index, range: 0..shard_len }));
        let merged = listed(&by_shard(shards, &widened));
        let total =
            |extents: &[Extent]| extents.iter().map(|e| e.range.len() as u128).sum::<u128>();
        let staged = (widened != want || total(&merged) != total(want)).then_some(merged);
        let results = staged.as_deref().unwrap_or(want);

        let mut known: FxHashMap<Pattern, Arc<Solution>> = FxHashMap::default();
        let (mut reads, mut made, mut holes) = (Vec::new(), Vec::new(), Vec::new());
        let mut solved: Vec<(Band, Arc<Solution>)> = Vec::new();
        for band in Band::all(row_len, results.iter().chain(&missing)) {
            if results.iter().all(|extent| band.rows(&extent.range).is_empty()) {
                continue;
            }
            let [wanted, missing] =
                [results, &missing].map(|extents| band.rows_by_shard(shards, extents));
            let pattern = Pattern { wanted, missing };
            let solution = match known.get(&pattern) {
                Some(solution) => Arc::clone(solution),
                None => match choose(self, &pattern) {
                    Outcome::Solved(solution) => Arc::new(solution),
                    Outcome::Holes(rows) => {
                        holes.extend(band.bytes(&rows));
                        continue;
                    }
                },
            };
            reads.extend(band.bytes(&solution.reads));
            made.extend(band.bytes(&solution.makes));
            known.insert(pattern, Arc::clone(&solution));
            solved.push((band, solution));
        }
        if !holes.is_empty() {
            return Ok(Planned::Holes(Runs::by_shard(shards, holes)));
        }

        let made = Runs::by_shard(shards, made);
        let copied =
            results.iter().enumerate().flat_map(|(result, &Extent { index, ref range })| {
                made[index].gaps(range.clone()).map(move |range| (result, Extent { index, range }))
            });
        let mut copied: Vec<(usize, Extent)> = copied.collect();
        reads.extend(copied.iter().map(|(_, part)| (part.index, part.range.clone())));
        let reads = listed(&Runs::by_shard(shards, reads));
        let wanted = if in_place { listed(&made) } else { want.to_vec() };
        let staged = staged.filter(|_| !in_place);
        let results = staged.as_deref().unwrap_or(&wanted);
        copied.retain(|_| !in_place);
        let transfer = |(result, part): (usize, Extent)| {
            let read = holding(&reads, &part);
            let (from, to) = (reads[read].locate(&part.range), results[result].locate(&part.range));
            Transfer { read, from, result, to }
        };
        let stage = |(band, solution): (Band, Arc<Solution>)| {
            let inputs = band.windows(&reads, &solution.reads);
            let outputs = band.windows(results, &solution.makes);
            Stage { band, solution, inputs, outputs, routine: Arc::default() }
        };
        let copies = copied.into_iter().map(transfer).collect();
        let stages =
            solved.into_iter().map(stage).filter(|stage| !stage.outputs.is_empty()).collect();
        let code = self.clone();
        Ok(Planned::Whole(ReadPlan(Arc::new(Inner {
            code,
            reads,
            wanted,
            staged,
            stages,
            copies,
        }))))
    }
}

/// The parts of `extents` that are among some `bytes` of each shard.
fn among(extents: &[Extent], bytes: &[Runs]) -> Vec<Extent> {
    let parts = extents.iter().flat_map(|&Extent { index, ref range }| {
        bytes[index].within(range.clone()).map(move |range| Extent { index, range })
    });
    parts.collect()
}

impl ReadPlan {
    /// The bytes to fetch, by shard and then by offset, with adjacent ranges merged.
    #[must_use]
    pub fn reads(&self) -> &[Extent] {
        &self.0.reads
    }

    /// The bytes that it gives, as they were asked for.
    #[must_use]
    pub fn wanted(&self) -> &[Extent] {
        &self.0.wanted
    }

    /// Overwrites `want`, a buffer for each of [`wanted`](Self::wanted), from `fetched`, a buffer
    /// for each of [`reads`](Self::reads). It trusts those bytes. After the first call it does not
    /// allocate, unless wanted ranges overlap or split a symbol.
    ///
    /// # Errors
    ///
    /// If the buffers differ from those lists in number or in length.
    pub fn rebuild(
        &self,
        fetched: &[impl AsRef<[u8]>],
        want: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        Extent::check_buffers(self.reads(), fetched.iter().map(|bytes| bytes.as_ref().len()))?;
        Extent::check_buffers(self.wanted(), want.iter_mut().map(|bytes| bytes.as_mut().len()))?;
        let Some(staged) = &self.0.staged else { return self.run(fetched, want) };
        let results = staged.iter().map(|extent| padded(&[], extent.range.len()));
        let mut results: Vec<Vec<u8>> = results.collect::<Result<_>>()?;
        self.run(fetched, &mut results)?;
        for (extent, bytes) in self.wanted().iter().zip(want).filter(|(e, _)| !e.range.is_empty()) {
            let at = holding(staged, extent);
            bytes.as_mut().copy_from_slice(&results[at][staged[at].locate(&extent.range)]);
        }
        Ok(())
    }

    /// The same plan for rows `factor` times as wide, with the same tables. All that it gives must
    /// be missing, and in whole symbols.
    #[cfg(feature = "stream")]
    pub(crate) fn widened(&self, factor: usize) -> Self {
        let Inner { code, reads, wanted, staged, stages, copies } = &*self.0;
        assert!(staged.is_none() && copies.is_empty());
        let widen = |range: &Range<usize>| range.start * factor..range.end * factor;
        let [reads, wanted] = [reads, wanted].map(|extents| {
            extents.iter().map(|e| Extent { index: e.index, range: widen(&e.range) }).collect()
        });
        let stage = |Stage { band, solution, inputs, outputs, routine }: &Stage| {
            let band = Band { row_len: band.row_len * factor, columns: widen(&band.columns) };
            let [inputs, outputs] = [inputs, outputs].map(|windows| {
                windows.iter().map(|w| Window { bytes: widen(&w.bytes), ..w.clone() }).collect()
            });
            Stage { band, solution: solution.clone(), inputs, outputs, routine: routine.clone() }
        };
        let (code, stages) = (code.clone(), stages.iter().map(stage).collect());
        Self(Arc::new(Inner { code, reads, wanted, staged: None, stages, copies: Vec::new() }))
    }

    fn run(&self, fetched: &[impl AsRef<[u8]>], results: &mut [impl AsMut<[u8]>]) -> Result<()> {
        for stage in &self.0.stages {
            let Stage { band, inputs, outputs, .. } = stage;
            let routine = stage.prepared(&self.0.code);
            let mut buffers = Buffers::new(inputs.len() + outputs.len());
            band.read(&mut buffers, 0, inputs, fetched);
            band.write(&mut buffers, inputs.len(), outputs, results);
            routine.run(&mut buffers, band.columns.len())?;
        }
        for Transfer { read, from, result, to } in &self.0.copies {
            results[*result].as_mut()[to.clone()]
                .copy_from_slice(&fetched[*read].as_ref()[from.clone()]);
        }
        Ok(())
    }
}

impl Stage {
    fn prepared(&self, code: &Code) -> &Routine {
        self.routine.get_or_init(|| {
            let solution = Arc::clone(&self.solution);
            let (inputs, outputs) = (self.inputs.clone(), self.outputs.clone());
            code.routine(move |code, steps| {
                let sources = band::place(steps, 0, &inputs);
                let targets = band::place(steps, inputs.len(), &outputs);
                solution.emit(code, steps, &sources, &targets);
            })
        })
    }
}

impl fmt::Debug for ReadPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadPlan")
            .field("code", &self.0.code)
            .field("wanted", &self.wanted())
            .field("reads", &self.reads())
            .finish_non_exhaustive()
    }
}
