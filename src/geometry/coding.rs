//! The codec's calls on one stripe, for buffers of its one length.

use super::Geometry;
use crate::code::Shard;
use crate::error::{Error, Result};
use crate::read::{Extent, ReadOptions, ReadPlan};
use crate::verdict::Verdict;

impl Geometry {
    /// Encodes a stripe in one buffer of `total_shards` × [`shard_len`](Self::shard_len) bytes,
    /// which starts with the stripe's bytes of the object. The rest is overwritten with padding
    /// and parity, so that the buffer holds all the shards end to end.
    ///
    /// # Errors
    ///
    /// If there is no such stripe, or the buffer has another length.
    pub fn encode_in_place(&self, stripe: u64, buffer: &mut [u8]) -> Result<()> {
        let (len, shards) = (self.existing_shard_len(stripe)?, self.code.total_shards());
        if buffer.len() != shards * len {
            return Err(Error::parameter(format!(
                "stripe {stripe} takes a buffer of {shards} shards of {len} bytes, not of {} bytes",
                buffer.len()
            )));
        }
        let held = self.object_range(stripe);
        buffer[(held.end - held.start) as usize..self.code.data_shards() * len].fill(0);
        self.code.encode_in_place(&mut buffer.chunks_mut(len).collect::<Vec<&mut [u8]>>())
    }

    /// [`Code::encode`](crate::Code::encode) for a stripe whose shards lie apart.
    ///
    /// # Errors
    ///
    /// As for that, and [`Error::StripeLength`] if the shards are not of this stripe's length.
    pub fn encode(
        &self,
        stripe: u64,
        data: &[impl AsRef<[u8]>],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        let shards =
            data.iter().enumerate().map(|(index, bytes)| Shard { index, bytes: bytes.as_ref() });
        self.check_lengths(stripe, shards)?;
        self.code.encode(data, parity)
    }

    /// [`Code::reconstruct`](crate::Code::reconstruct) for a stripe. It trusts the shards' bytes,
    /// and may read any of them: given all but one, it takes the family's cheap repair.
    ///
    /// # Errors
    ///
    /// As for that, and [`Error::StripeLength`] if the shards are not of this stripe's length.
    pub fn reconstruct(
        &self,
        stripe: u64,
        have: &[Shard<impl AsRef<[u8]>>],
        want: &mut [Shard<impl AsMut<[u8]>>],
    ) -> Result<()> {
        self.check_lengths(stripe, have.iter().map(Shard::view))?;
        self.code.rebuild_cheaply(have, want)
    }

    /// [`Code::reconstruct_checked`](crate::Code::reconstruct_checked) for a stripe.
    ///
    /// # Errors
    ///
    /// As for that, and [`Error::StripeLength`] if the shards are not of this stripe's length.
    pub fn reconstruct_checked(
        &self,
        stripe: u64,
        have: &[Shard<impl AsRef<[u8]>>],
        want: &mut [Shard<impl AsMut<[u8]>>],
    ) -> Result<Verdict> {
        self.check_lengths(stripe, have.iter().map(Shard::view))?;
        self.code.reconstruct_checked(have, want)
    }

    /// [`Code::read_plan_with`](crate::Code::read_plan_with) for a stripe. Every read is whole
    /// units of this geometry, unless `options` have a unit of their own.
    ///
    /// # Errors
    ///
    /// As for that, or if there is no such stripe.
    pub fn read_plan(
        &self,
        stripe: u64,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
        options: ReadOptions,
    ) -> Result<ReadPlan> {
        let options = if options == options.unit(1) { options.unit(self.unit) } else { options };
        self.code.read_plan_with(self.existing_shard_len(stripe)?, want, available, bad, options)
    }

    fn existing_shard_len(&self, stripe: u64) -> Result<usize> {
        match self.shard_len(stripe) {
            0 => Err(Error::parameter(format!(
                "there is no stripe {stripe}: an object of {} bytes has {}",
                self.object_len,
                self.stripes()
            ))),
            len => Ok(len),
        }
    }

    /// The code holds a call's outputs to the length of its inputs.
    fn check_lengths<'a>(
        &self,
        stripe: u64,
        mut inputs: impl Iterator<Item = Shard<&'a [u8]>>,
    ) -> Result<()> {
        let expected = self.existing_shard_len(stripe)?;
        inputs.find(|shard| shard.bytes.len() != expected).map_or(
            Ok(()),
            |Shard { index, bytes }| {
                Err(Error::StripeLength { stripe, index, expected, actual: bytes.len() })
            },
        )
    }
}
