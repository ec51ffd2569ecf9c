//! Whole objects and whole stripes in one call.
//!
//! The data shards, end to end, are the object, then zeros, then its length in 8 little-endian
//! bytes. That layout is frozen.

use super::{Code, Shard};
use crate::buffer::{padded, reserved};
use crate::error::{Error, Result};

const TRAILER: usize = size_of::<u64>();

impl Code {
    /// Splits `object` into data shards, and adds the parity shards. The last data bytes record its
    /// length, so [`decode_object`](Self::decode_object) needs nothing but the code and the shards.
    ///
    /// ```
    /// let code = mscr::Code::new(10, 4)?;
    /// let shards = code.encode_object(b"any bytes")?;
    ///
    /// let mut found: Vec<Option<Vec<u8>>> = shards.into_iter().map(Some).collect();
    /// found[..4].fill(None);
    /// assert_eq!(code.decode_object(&found)?, b"any bytes");
    /// # Ok::<(), mscr::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`].
    pub fn encode_object(&self, object: &[u8]) -> Result<Vec<Vec<u8>>> {
        let len = self.shard_len(object.len() + TRAILER);
        let mut pieces = object.chunks(len);
        let shards = (0..self.total_shards()).map(|_| padded(pieces.next().unwrap_or(&[]), len));
        let mut shards: Vec<Vec<u8>> = shards.collect::<Result<_>>()?;
        let (data, parity) = shards.split_at_mut(self.data_shards());
        let last_bytes = data.iter_mut().flatten().rev();
        last_bytes.zip((object.len() as u64).to_be_bytes()).for_each(|(to, byte)| *to = byte);
        self.encode(data, parity)?;
        Ok(shards)
    }

    /// The object that [`encode_object`](Self::encode_object) made these shards of. Each shard is
    /// at its own index, and any `data_shards` of them are enough. Shards carry no checksum, so
    /// leave out any that fail yours.
    ///
    /// # Errors
    ///
    /// If there are not `total_shards` places, too few shards, or shards of different or invalid
    /// lengths, and [`Error::InvalidParameter`] if their padding shows that they are not such shards.
    pub fn decode_object(&self, shards: &[Option<impl AsRef<[u8]>>]) -> Result<Vec<u8>> {
        let have = self.present(shards)?;
        let len = have[0].bytes.len();
        let mut object = reserved(len.saturating_mul(self.data_shards()))?;
        for shard in &shards[..self.data_shards()] {
            match shard {
                Some(bytes) => object.extend_from_slice(bytes.as_ref()),
                None => object.resize(object.len() + len, 0),
            }
        }
        let pieces = object.chunks_mut(len.max(1)).enumerate();
        let missing = pieces.filter(|&(index, _)| shards[index].is_none());
        let mut want: Vec<_> = missing.map(|(index, bytes)| Shard { index, bytes }).collect();
        if !want.is_empty() {
            self.reconstruct(&have, &mut want)?;
        }
        let recorded = object.split_last_chunk().and_then(|(rest, &trailer)| {
            let recorded = usize::try_from(u64::from_le_bytes(trailer)).ok()?;
            let is_padded = rest.get(recorded..)?.iter().all(|&byte| byte == 0);
            (is_padded && self.shard_len(recorded + TRAILER) == len).then_some(recorded)
        });
        object.truncate(recorded.ok_or_else(|| {
            Error::parameter(
                "these shards do not end in an object's length: they are damaged, out of order, \
                 or not from `encode_object` with this code",
            )
        })?);
        Ok(object)
    }

    /// Puts the right shard in the place of each `None`, from any `data_shards` others. It trusts
    /// them: [`reconstruct_checked`](Self::reconstruct_checked) holds them to the surplus.
    ///
    /// # Errors
    ///
    /// If there are not `total_shards` places, too few shards, or shards of different or invalid
    /// lengths. Then nothing is changed.
    pub fn reconstruct_missing(&self, shards: &mut [Option<Vec<u8>>]) -> Result<()> {
        self.fill_in(shards, self.total_shards())
    }

    /// As [`reconstruct_missing`](Self::reconstruct_missing), but leaves missing parity as `None`.
    ///
    /// # Errors
    ///
    /// As for that.
    pub fn reconstruct_missing_data(&self, shards: &mut [Option<Vec<u8>>]) -> Result<()> {
        self.fill_in(shards, self.data_shards())
    }

    /// As [`encode`](Self::encode), for one slice of all the shards: data, then parity.
    ///
    /// # Errors
    ///
    /// If there are not `total_shards` buffers, all of one valid length.
    pub fn encode_in_place(&self, shards: &mut [impl AsRef<[u8]> + AsMut<[u8]>]) -> Result<()> {
        Error::check_count(self.total_shards(), shards.len())?;
        let (data, parity) = shards.split_at_mut(self.data_shards());
        self.encode(data, parity)
    }

    /// Rebuilds the missing shards among the `first` few.
    fn fill_in(&self, shards: &mut [Option<Vec<u8>>], first: usize) -> Result<()> {
        let have = self.present(shards)?;
        let missing = (0..first).filter(|&index| shards[index].is_none());
        let blank = |index: usize| Ok(Shard { index, bytes: padded(&[], have[0].bytes.len())? });
        let mut want: Vec<Shard<Vec<u8>>> = missing.map(blank).collect::<Result<_>>()?;
        self.reconstruct(&have, &mut want)?;
        want.into_iter().for_each(|Shard { index, bytes }| shards[index] = Some(bytes));
        Ok(())
    }

    /// The shards that are there: enough, and of one valid length.
    fn present<'a>(&self, shards: &'a [Option<impl AsRef<[u8]>>]) -> Result<Vec<Shard<&'a [u8]>>> {
        Error::check_count(self.total_shards(), shards.len())?;
        let present = shards.iter().enumerate();
        let have: Vec<Shard<&[u8]>> = present
            .filter_map(|(index, shard)| Some(Shard { index, bytes: shard.as_ref()?.as_ref() }))
            .collect();
        self.enough(have.iter().map(|shard| shard.index))?;
        self.check_lengths(have.iter().copied())?;
        Ok(have)
    }

    /// Checks that the first shard has a valid length, and the others the same.
    pub(crate) fn check_lengths<'a>(
        &self,
        mut shards: impl Iterator<Item = Shard<&'a [u8]>>,
    ) -> Result<()> {
        let expected = shards.next().map_or(0, |first| first.bytes.len());
        self.row_len(expected)?;
        shards.find(|shard| shard.bytes.len() != expected).map_or(Ok(()), |shard| {
            Err(Error::BufferLength { index: shard.index, expected, actual: shard.bytes.len() })
        })
    }
}
