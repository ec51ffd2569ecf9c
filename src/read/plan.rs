//! Read plans on the caller's buffers.

use std::fmt;
use std::sync::Arc;

use super::extent::{Extent, holding};
use super::fetched::{Fetched, Listed, Pieces, Sorted};
use super::runs::Runs;
use super::stage::{Mode, Stage};
use crate::buffer::padded;
use crate::code::{Code, Prepared};
use crate::error::Result;

/// The bytes to fetch so as to have some wanted bytes, and how to make those from them.
///
/// This is how to serve a read while shards are lost, to repair from helpers that only read, and
/// to get past bad sectors in more shards than the code has parity. A plan serves every stripe of
/// the same length and pattern. It is prepared on its first use, is `Send + Sync`, and is cheap to
/// clone. Later versions may choose other reads, so parties should share the list and not the request.
///
/// | the fetched bytes | call |
/// |---|---|
/// | a buffer for each read | [`rebuild`](Self::rebuild) |
/// | in any pieces, or without some [spares](crate::ReadOptions::spares) | [`rebuild_from`](Self::rebuild_from) |
/// | from helpers that may be wrong | [`rebuild_checked`](Self::rebuild_checked) |
/// | a few at a time, or on several hosts | [`accumulate`](Self::accumulate) |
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
pub struct ReadPlan(pub(super) Arc<Inner>);

pub(super) struct Inner {
    pub code: Code,
    pub shard_len: usize,
    /// Its key in the cache.
    pub key: Vec<u64>,
    pub reads: Arc<[Extent]>,
    /// The reads before they were fitted to the store.
    pub used: Arc<[Extent]>,
    /// Those of `used` that are not spare.
    pub needed: Arc<[Extent]>,
    pub spares: usize,
    /// The rows whose checks the spares serve.
    pub rows: Runs,
    /// Whether its stages compare all that they read.
    pub compares: bool,
    pub wanted: Vec<Extent>,
    /// What is made and then copied from, if wanted extents overlap or split a symbol.
    pub staged: Option<Vec<Extent>>,
    pub stages: Vec<Stage>,
    pub copies: Vec<Transfer>,
    /// Whether one stage is all there is to do, and the reads are its runs.
    pub is_direct: bool,
    /// The memory that all this holds, apart from what the stages keep.
    pub bytes: usize,
}

/// Wanted bytes that are simply read, and the position of the result that they are part of.
pub(super) struct Transfer {
    pub part: Extent,
    pub result: usize,
}

impl Prepared for ReadPlan {
    fn bytes(&self) -> usize {
        self.0.bytes + self.0.stages.iter().map_while(Stage::kept_bytes).sum::<usize>()
    }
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

    /// How many of the shards that it reads may fail, whichever they are. This is less than
    /// [`ReadOptions::spares`](crate::ReadOptions::spares) asked for if too few are available.
    #[must_use]
    pub fn spares(&self) -> usize {
        self.0.spares
    }

    /// Overwrites `want`, a buffer for each of [`wanted`](Self::wanted), from `fetched`, a buffer
    /// for each of [`reads`](Self::reads). It trusts those bytes. After the first call it does not
    /// allocate, unless wanted ranges overlap or split a symbol, or there are dozens of ranges.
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
        self.check_wanted(want)?;
        if self.0.is_direct {
            return self.0.stages[0].run_listed(&self.0.code, fetched, want);
        }
        self.run(Mode::Rebuild, &Listed { reads: self.reads(), buffers: fetched }, want).map(drop)
    }

    /// As [`rebuild`](Self::rebuild), from pieces in any order that hold the reads: whole shards,
    /// say, or the blocks between a file's checksums. They are used where they lie, and bytes beyond
    /// the reads are ignored. It is fastest if no piece ends within a row.
    ///
    /// The reads of up to [`spares`](Self::spares) shards may be left out, wholly or in part.
    ///
    /// ```
    /// use mscr::{Code, Extent, Fetched, ReadOptions};
    ///
    /// let code = Code::new(10, 4)?;
    /// let shards = code.encode_object(&vec![7; 100_000])?;
    /// let len = shards[0].len();
    /// let (want, others) = ([Extent { index: 0, range: 0..len }], Vec::from_iter(1..14));
    /// let plan = code.read_plan_with(len, &want, &others, &[], ReadOptions::new().spares(1))?;
    ///
    /// // Shard 5 does not answer.
    /// let answers = plan.reads().iter().filter(|read| read.index != 5).map(|read| {
    ///     let bytes = &shards[read.index][read.range.clone()];
    ///     Fetched { index: read.index, offset: read.range.start, bytes }
    /// });
    /// let mut found = [vec![0; len]];
    /// plan.rebuild_from(&Vec::from_iter(answers), &mut found)?;
    /// assert_eq!(found[0], shards[0]);
    /// # Ok::<(), mscr::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Unrecoverable`](crate::Error::Unrecoverable) if too much is left out. Others if the
    /// pieces overlap or are not whole symbols of a shard, or `want` does not match the plan.
    pub fn rebuild_from(
        &self,
        fetched: &[Fetched<impl AsRef<[u8]>>],
        want: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let pieces = self.sorted(fetched, want)?;
        if pieces.hold(&self.0.needed) {
            return self.run(Mode::Rebuild, &pieces, want).map(drop);
        }
        self.making_do(&self.shortages(&pieces), false)?.run(Mode::Rebuild, &pieces, want).map(drop)
    }

    /// Adds to `sums`, a buffer for each of [`wanted`](Self::wanted), what some `fetched` bytes
    /// contribute. Start from zeros and add each byte of the reads once, in any order and any
    /// pieces, to get what [`rebuild`](Self::rebuild) gives.
    ///
    /// Adding is XOR, so sums that were made apart are merged by XOR. A node can thus decode as
    /// shards arrive, helpers can pass one sum along a chain, and a rack can send one sum for all
    /// its helpers. Every party needs the same plan, and so the same version of this library. A byte
    /// that is left out or added twice goes unnoticed, and spare reads contribute nothing.
    ///
    /// ```
    /// use mscr::{Code, Extent, Fetched};
    ///
    /// let code = Code::new(4, 2)?;
    /// let shards = code.encode_object(b"any bytes")?;
    /// let len = shards[0].len();
    /// let plan = code.read_plan(len, &[Extent { index: 0, range: 0..len }], &[1, 2, 3, 4, 5], &[])?;
    ///
    /// let mut sum = [vec![0; len]];
    /// for index in [4, 1, 5, 3, 2] {
    ///     plan.accumulate(&[Fetched { index, offset: 0, bytes: &shards[index] }], &mut sum)?;
    /// }
    /// assert_eq!(sum[0], shards[0]);
    /// # Ok::<(), mscr::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the pieces overlap or are not whole symbols of a shard, or `sums` does not match the plan.
    pub fn accumulate(
        &self,
        fetched: &[Fetched<impl AsRef<[u8]>>],
        sums: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let pieces = self.sorted(fetched, sums)?;
        let mut nodes: Vec<usize> = (0..pieces.count()).map(|at| pieces.get(at).index).collect();
        nodes.dedup();
        self.run(Mode::Accumulate(&nodes), &pieces, sums).map(drop)
    }

    fn check_wanted(&self, want: &mut [impl AsMut<[u8]>]) -> Result<()> {
        Extent::check_buffers(self.wanted(), want.iter_mut().map(|bytes| bytes.as_mut().len()))
    }

    /// Checks the arguments of a call.
    pub(super) fn sorted<'a, B: AsRef<[u8]>>(
        &self,
        fetched: &'a [Fetched<B>],
        want: &mut [impl AsMut<[u8]>],
    ) -> Result<Sorted<'a, B>> {
        self.check_wanted(want)?;
        Sorted::new(&self.0.code, self.0.shard_len, fetched)
    }

    /// Returns whether every comparison held.
    pub(super) fn run(
        &self,
        mode: Mode<'_>,
        pieces: &impl Pieces,
        want: &mut [impl AsMut<[u8]>],
    ) -> Result<bool> {
        let Some(staged) = &self.0.staged else { return self.fill(mode, pieces, want) };
        let results = staged.iter().map(|extent| padded(&[], extent.range.len()));
        let mut results: Vec<Vec<u8>> = results.collect::<Result<_>>()?;
        let is_equal = self.fill(mode, pieces, &mut results)?;
        for (extent, bytes) in self.wanted().iter().zip(want).filter(|(e, _)| !e.range.is_empty()) {
            let at = holding(staged, extent);
            put(mode, bytes.as_mut(), &results[at][staged[at].locate(&extent.range)]);
        }
        Ok(is_equal)
    }

    fn fill(
        &self,
        mode: Mode<'_>,
        pieces: &impl Pieces,
        results: &mut [impl AsMut<[u8]>],
    ) -> Result<bool> {
        let Inner { code, wanted, staged, stages, copies, .. } = &*self.0;
        for stage in stages {
            if !stage.run(code, mode, pieces, results)? {
                return Ok(false);
            }
        }
        let extents = staged.as_ref().unwrap_or(wanted);
        for Transfer { part, result } in copies {
            for piece in pieces.within(part) {
                let place = extents[*result].locate(&(piece.offset..piece.end()));
                put(mode, &mut results[*result].as_mut()[place], piece.bytes);
            }
        }
        Ok(true)
    }
}

fn put(mode: Mode<'_>, target: &mut [u8], source: &[u8]) {
    match mode {
        Mode::Rebuild => target.copy_from_slice(source),
        Mode::Accumulate(_) => target.iter_mut().zip(source).for_each(|(sum, byte)| *sum ^= byte),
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
