//! Encoding, verifying and reconstructing on the caller's buffers.
//!
//! In every routine here, buffer i is shard i.

use std::sync::Arc;

use super::cache::Price;
use super::erasure::{Erasure, Known, Unknown};
use super::{Code, Construction, Definition, NodeSet};
use crate::error::{Error, Result};
use crate::kernel::{FEW_SHARDS, Routine, Row, Rows, Shards, Steps};

/// By the factors of a decoder, what it costs to make.
const MAX_TRIFLE_FACTORS: usize = 128;
const MAX_CHEAP_FACTORS: usize = 1 << 15;

/// A buffer, and which shard of the stripe it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard<B> {
    /// The shard's position in the stripe, from 0.
    pub index: usize,
    /// Its bytes: anything that is `AsRef<[u8]>` to be read, or `AsMut<[u8]>` to be written.
    pub bytes: B,
}

/// The first word of a routine's key in the cache.
#[derive(Clone, Copy)]
enum Job {
    Verify,
    Reconstruct,
    Accumulate,
    Update,
}

impl Code {
    /// Overwrites `parity` with the parity of `data`.
    ///
    /// # Errors
    ///
    /// If there are not `data_shards` and `parity_shards` buffers, all of one valid length.
    pub fn encode(&self, data: &[impl AsRef<[u8]>], parity: &mut [impl AsMut<[u8]>]) -> Result<()> {
        if let Some(outcome) = self.encode_by_shortcut(data, parity) {
            return outcome;
        }
        Error::check_count(self.data_shards(), data.len())?;
        let mut stripe = Stripe::new(self, data[0].as_ref())?;
        stripe.read_all(data)?;
        stripe.write_parity(parity)?;
        let encoder = self.encoder.get().map_or_else(|| self.find_encoder(), Ok)?;
        encoder.run_on(&mut stripe.shards).map(drop)
    }

    #[cold]
    fn find_encoder(&self) -> Result<&Arc<Routine>> {
        let routine = self.cached([], || {
            Ok(Arc::new(self.routine(|code, steps| {
                let data = code.bind(steps, 0..code.data_shards);
                let parity = code.bind(steps, code.data_shards..code.total_shards);
                code.encode(steps, data, parity.iter().map(|shard| shard.rows));
            })))
        })?;
        Ok(self.encoder.get_or_init(|| routine))
    }

    /// Whether `shards`, data then parity, pass every parity check.
    ///
    /// # Errors
    ///
    /// If there are not `total_shards` buffers, all of one valid length.
    pub fn verify(&self, shards: &[impl AsRef<[u8]>]) -> Result<bool> {
        if let Some(outcome) = self.verify_by_shortcut(shards) {
            return outcome;
        }
        Error::check_count(self.total_shards(), shards.len())?;
        let mut stripe = Stripe::new(self, shards[0].as_ref())?;
        stripe.read_all(shards)?;
        stripe.run_cached(Job::Verify, [], || {
            Ok(self.routine(|code, steps| {
                let data = code.bind(steps, 0..code.data_shards);
                code.against_parity(steps, data, |steps, stored, computed| {
                    steps.compare([stored, computed]);
                });
            }))
        })
    }

    /// Overwrites the shards in `want` with their contents, computed from those in `have`.
    ///
    /// Any `data_shards` shards are enough, in any order. Of more, it reads only those that
    /// [`sources`](Self::sources) names.
    ///
    /// **Give it whole shards, in the length in which they were encoded.** In every family but
    /// `rs`, slices of shards decode to wrong bytes with no error. A [`Geometry`](crate::Geometry)
    /// refuses them, and a [`ReadPlan`](crate::ReadPlan) serves part of a shard.
    ///
    /// # Errors
    ///
    /// If `have` is too short, an index is out of range or repeated, or the buffers are not all of
    /// one valid length.
    pub fn reconstruct(
        &self,
        have: &[Shard<impl AsRef<[u8]>>],
        want: &mut [Shard<impl AsMut<[u8]>>],
    ) -> Result<()> {
        let (mut present, mut wanted, total) =
            (NodeSet::EMPTY, NodeSet::EMPTY, self.total_shards());
        present.insert_checked(have.iter().map(|shard| shard.index), total, &NodeSet::EMPTY)?;
        self.require_enough(have.len())?;
        wanted.insert_checked(want.iter().map(|shard| shard.index), total, &present)?;
        if let Some(outcome) = self.reconstruct_by_shortcut((have, &present), (want, &wanted)) {
            return outcome;
        }
        let mut stripe = Stripe::new(self, have[0].bytes.as_ref())?;
        for shard in have {
            stripe.read(shard.index, shard.index, shard.bytes.as_ref())?;
        }
        for shard in want {
            stripe.write(shard.index, shard.bytes.as_mut())?;
        }
        self.decode_by_steps(&present, &wanted, &mut stripe.shards)
    }

    fn decode_by_steps(
        &self,
        present: &NodeSet,
        wanted: &NodeSet,
        shards: &mut Shards<'_>,
    ) -> Result<()> {
        let [have, want] = [present, wanted].map(|set| set.words(self.total_shards()));
        let key = [Job::Reconstruct as u64].into_iter().chain(have.iter().chain(want).copied());
        let sources = || self.definition.sources(present.below(self.total_shards()), |_| false);
        let make = || {
            let (sources, wanted) = (sources()?, wanted.clone());
            Ok(self.routine(move |code, steps| code.decode(steps, &sources, &wanted)))
        };
        let run = |routine: Option<&Routine>| match routine {
            Some(routine) => routine.run_on(shards),
            None => {
                let sources = sources()?;
                let generate =
                    |steps: &mut Steps<'_>| self.definition.decode(steps, &sources, wanted);
                Routine::run_once(self.kernel, self.field(), generate, shards)
            }
        };
        self.with_cached_if(self.decoder_price(), key, make, run).map(drop)
    }

    fn decoder_price(&self) -> Price {
        let factors = self.rows.saturating_mul(self.data_shards() * self.parity_shards());
        match self.construction() {
            Construction::Rs(_) if factors <= MAX_TRIFLE_FACTORS => Price::Trifle,
            _ if factors <= MAX_CHEAP_FACTORS => Price::Cheap,
            _ => Price::Dear,
        }
    }

    /// The `data_shards` of the `available` shards that are cheapest to reconstruct from, in
    /// ascending order. Every available data shard is among them.
    ///
    /// # Errors
    ///
    /// If too few are available, an index is out of range or repeated, or a caller's
    /// [`Matrix`](crate::Matrix) cannot solve the loss.
    pub fn sources(&self, available: &[usize]) -> Result<Vec<usize>> {
        self.definition.sources(self.enough(available.iter().copied())?.to_vec(), |_| false)
    }

    /// Adds data shard `index` to `parity`. Start from zeros, and add each data shard once, in any
    /// order, to get what [`encode`](Self::encode) gives without holding all the data at once.
    ///
    /// # Errors
    ///
    /// If `index` is not a data shard's, or there are not `parity_shards` buffers of the one valid
    /// length of `data`.
    pub fn accumulate(
        &self,
        index: usize,
        data: &[u8],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let mut stripe = self.data_stripe(index, data)?;
        stripe.write_parity(parity)?;
        stripe
            .run_cached(Job::Accumulate, [index as u64], || {
                Ok(self.routine(move |code, steps| {
                    let data = code.bind(steps, [index]);
                    code.add_to_parity(steps, data);
                }))
            })
            .map(drop)
    }

    /// Brings `parity` up to date after data shard `index` changed from `old` to `new`. It needs
    /// no other data shard.
    ///
    /// # Errors
    ///
    /// As for [`accumulate`](Self::accumulate).
    pub fn update(
        &self,
        index: usize,
        old: &[u8],
        new: &[u8],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let mut stripe = self.data_stripe(index, old)?;
        stripe.read(self.total_shards(), index, new)?;
        stripe.write_parity(parity)?;
        stripe
            .run_cached(Job::Update, [index as u64], || {
                Ok(self.routine(move |code, steps| {
                    let rows = code.construction.rows();
                    let versions =
                        [index, code.total_shards].map(|buffer| steps.shard(buffer, rows));
                    let change = steps.scratch(rows);
                    for row in 0..rows {
                        steps.sum(change.at(row), versions.map(|version| version.at(row)));
                    }
                    code.add_to_parity(steps, vec![Known { node: index, rows: change }]);
                }))
            })
            .map(drop)
    }

    fn data_stripe<'a>(&'a self, index: usize, data: &'a [u8]) -> Result<Stripe<'a>> {
        if index >= self.data_shards() {
            return Err(Error::ShardIndex { index, limit: self.data_shards() });
        }
        let mut stripe = Stripe::new(self, data)?;
        stripe.read(index, index, data)?;
        Ok(stripe)
    }

    /// Checks a caller's list of available shards.
    pub(crate) fn enough(&self, indices: impl ExactSizeIterator<Item = usize>) -> Result<NodeSet> {
        let available = indices.len();
        let set = NodeSet::checked(indices, self.total_shards(), &NodeSet::EMPTY)?;
        self.require_enough(available).map(|()| set)
    }

    #[inline]
    fn require_enough(&self, available: usize) -> Result<()> {
        let needed = self.data_shards();
        if available < needed { Err(Error::TooFewShards { needed, available }) } else { Ok(()) }
    }
}

impl Definition {
    /// The k of the ascending `nodes` to decode from: those that are `preferred`, then data shards,
    /// then the cheapest to solve with. In ascending order.
    pub fn sources(
        &self,
        mut nodes: Vec<usize>,
        preferred: impl Fn(usize) -> bool,
    ) -> Result<Vec<usize>> {
        let needed = self.data_shards;
        if nodes.len() < needed {
            return Err(Error::TooFewShards { needed, available: nodes.len() });
        }
        nodes.sort_by_key(|&node| !preferred(node));
        match &self.construction {
            Construction::Paired(paired) => {
                let fixed = nodes.partition_point(|&node| preferred(node) || node < needed);
                paired.thin_out(&mut nodes, fixed, needed);
            }
            Construction::Generator(generator) => nodes = generator.sources(&nodes)?,
            _ => {}
        }
        nodes.truncate(needed);
        nodes.sort_unstable();
        Ok(nodes)
    }

    fn bind(&self, steps: &mut Steps<'_>, nodes: impl IntoIterator<Item = usize>) -> Vec<Known> {
        let rows = self.construction.rows();
        nodes.into_iter().map(|node| Known { node, rows: steps.shard(node, rows) }).collect()
    }

    /// The nodes that are not among the sorted `sources`, and where each is wanted.
    pub fn others(
        &self,
        sources: &[usize],
        mut wanted: impl FnMut(usize) -> Option<Rows>,
    ) -> Vec<Unknown> {
        let (mut others, mut node) = (Vec::with_capacity(self.total_shards - sources.len()), 0);
        for &source in sources.iter().chain([&self.total_shards]) {
            others.extend((node..source).map(|node| Unknown { node, rows: wanted(node) }));
            node = source + 1;
        }
        others
    }

    fn decode(&self, steps: &mut Steps<'_>, sources: &[usize], wanted: &NodeSet) {
        let rows = self.construction.rows();
        // Naming the first shards together is quicker than in the runs of a random pattern.
        steps.shard(self.total_shards.min(FEW_SHARDS) - 1, rows);
        let known = self.bind(steps, sources.iter().copied());
        let unknown =
            self.others(sources, |node| wanted.contains(node).then(|| steps.shard(node, rows)));
        self.solve(steps, &Erasure { known, unknown });
    }

    fn encode(&self, steps: &mut Steps<'_>, known: Vec<Known>, parity: impl Iterator<Item = Rows>) {
        let parity = (self.data_shards..).zip(parity);
        let unknown = parity.map(|(node, rows)| Unknown { node, rows: Some(rows) }).collect();
        self.solve(steps, &Erasure { known, unknown });
    }

    /// Encodes `data` aside, then calls `combine` with each stored and computed parity row.
    fn against_parity(
        &self,
        steps: &mut Steps<'_>,
        data: Vec<Known>,
        combine: impl Fn(&mut Steps<'_>, Row, Row),
    ) {
        let rows = self.construction.rows();
        let stored = self.bind(steps, self.data_shards..self.total_shards);
        let computed: Vec<Rows> = stored.iter().map(|_| steps.scratch(rows)).collect();
        self.encode(steps, data, computed.iter().copied());
        for (stored, computed) in stored.iter().zip(computed) {
            (0..rows).for_each(|row| combine(steps, stored.rows.at(row), computed.at(row)));
        }
    }

    fn add_to_parity(&self, steps: &mut Steps<'_>, data: Vec<Known>) {
        // Where rows are independent, no parity is computed from other parity.
        if self.ownership(0).is_none() {
            let parity = self.bind(steps, self.data_shards..self.total_shards);
            return steps.adding(|steps| self.encode(steps, data, parity.iter().map(|p| p.rows)));
        }
        self.against_parity(steps, data, |steps, stored, computed| {
            steps.sum(stored, [stored, computed]);
        });
    }
}

/// The shards of one call, checked to have one valid length.
struct Stripe<'a> {
    code: &'a Code,
    shards: Shards<'a>,
}

impl<'a> Stripe<'a> {
    /// For shards as long as `first`.
    #[inline(always)]
    fn new(code: &'a Code, first: &[u8]) -> Result<Self> {
        // One more than the shards, for `update`'s second version.
        let shards = Shards::new(code.total_shards() + 1, code.rows, code.row_len(first.len())?);
        Ok(Self { code, shards })
    }

    #[inline(always)]
    fn check(&self, index: usize, actual: usize) -> Result<()> {
        let expected = self.shards.len();
        if actual == expected {
            Ok(())
        } else {
            Err(Error::BufferLength { index, expected, actual })
        }
    }

    #[inline(always)]
    fn read(&mut self, buffer: usize, index: usize, bytes: &'a [u8]) -> Result<()> {
        self.check(index, bytes.len()).map(|()| self.shards.read(buffer, bytes))
    }

    #[inline(always)]
    fn write(&mut self, index: usize, bytes: &'a mut [u8]) -> Result<()> {
        self.check(index, bytes.len()).map(|()| self.shards.write(index, bytes))
    }

    #[inline(always)]
    fn read_all(&mut self, shards: &'a [impl AsRef<[u8]>]) -> Result<()> {
        for (index, shard) in shards.iter().enumerate() {
            self.read(index, index, shard.as_ref())?;
        }
        Ok(())
    }

    #[inline(always)]
    fn write_parity(&mut self, parity: &'a mut [impl AsMut<[u8]>]) -> Result<()> {
        Error::check_count(self.code.parity_shards(), parity.len())?;
        for (index, shard) in (self.code.data_shards()..).zip(parity) {
            self.write(index, shard.as_mut())?;
        }
        Ok(())
    }

    fn run_cached(
        &mut self,
        job: Job,
        key: impl IntoIterator<Item = u64, IntoIter: Clone>,
        prepare: impl FnOnce() -> Result<Routine>,
    ) -> Result<bool> {
        let key = std::iter::once(job as u64).chain(key);
        self.code.with_cached(key, prepare, |routine: &Routine| routine.run_on(&mut self.shards))
    }
}
