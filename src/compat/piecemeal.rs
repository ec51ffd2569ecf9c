//! Encoding one data shard at a time.

use super::{Error, Field, ReedSolomon, SBSError};

/// Adds the data shards to the parity in their order, and keeps count.
#[derive(Debug, PartialEq)]
pub struct ShardByShard<'a, F: Field> {
    codec: &'a ReedSolomon<F>,
    added: usize,
}

impl<'a, F: Field> ShardByShard<'a, F> {
    /// Starts at the first data shard.
    #[must_use]
    pub fn new(codec: &'a ReedSolomon<F>) -> Self {
        Self { codec, added: 0 }
    }

    /// Whether every data shard has been added.
    #[must_use]
    pub fn parity_ready(&self) -> bool {
        self.added == self.codec.data_shard_count()
    }

    /// The data shard that the next call adds.
    #[must_use]
    pub fn cur_input_index(&self) -> usize {
        self.added
    }

    /// Starts the next stripe.
    ///
    /// # Errors
    ///
    /// If this one is begun and not finished.
    pub fn reset(&mut self) -> Result<(), SBSError> {
        let is_between = self.added == 0 || self.parity_ready();
        is_between.then(|| self.reset_force()).ok_or(SBSError::LeftoverShards)
    }

    /// Starts the next stripe, and abandons this one if need be.
    pub fn reset_force(&mut self) {
        self.added = 0;
    }

    /// [`ReedSolomon::encode_single`] for the next data shard.
    ///
    /// # Errors
    ///
    /// As for that, or if there is no next.
    pub fn encode<T, U>(&mut self, shards: T) -> Result<(), SBSError>
    where
        T: AsRef<[U]> + AsMut<[U]>,
        U: AsRef<[F::Elem]> + AsMut<[F::Elem]>,
    {
        self.advance(|codec, index| codec.encode_single(index, shards))
    }

    /// As [`encode`](Self::encode), with the data shards apart from the parity.
    ///
    /// # Errors
    ///
    /// As for [`ReedSolomon::encode_sep`], or if there is no next data shard.
    pub fn encode_sep<T, U>(&mut self, data: &[T], parity: &mut [U]) -> Result<(), SBSError>
    where
        T: AsRef<[F::Elem]>,
        U: AsRef<[F::Elem]> + AsMut<[F::Elem]>,
    {
        self.advance(|codec, index| {
            codec.check_apart(data, parity)?;
            codec.encode_single_sep(index, data[index].as_ref(), parity)
        })
    }

    fn advance(
        &mut self,
        add: impl FnOnce(&ReedSolomon<F>, usize) -> Result<(), Error>,
    ) -> Result<(), SBSError> {
        if self.parity_ready() {
            return Err(SBSError::TooManyCalls);
        }
        add(self.codec, self.added).map_err(SBSError::RSError)?;
        self.added += 1;
        Ok(())
    }
}
