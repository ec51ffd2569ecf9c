//! The forms of a shard that may be missing.

use super::{Error, Field};

/// A place for a shard in [`reconstruct`](super::ReedSolomon::reconstruct): an `Option`, or a
/// buffer with a flag that says whether it holds the shard.
#[expect(clippy::len_without_is_empty, reason = "other programs implement exactly these methods")]
pub trait ReconstructShard<F: Field> {
    /// The shard's length, unless it is missing.
    fn len(&self) -> Option<usize>;

    /// The shard, unless it is missing.
    fn get(&mut self) -> Option<&mut [F::Elem]>;

    /// `Ok` with the shard, or if it is missing, `Err(Ok(_))` with room for `len` symbols.
    ///
    /// # Errors
    ///
    /// `Err(Err(_))` if there is no such room.
    #[expect(clippy::type_complexity, reason = "other programs implement exactly this")]
    fn get_or_initialize(
        &mut self,
        len: usize,
    ) -> Result<&mut [F::Elem], Result<&mut [F::Elem], Error>>;
}

impl<F: Field, T> ReconstructShard<F> for Option<T>
where
    T: AsRef<[F::Elem]> + AsMut<[F::Elem]> + FromIterator<F::Elem>,
{
    fn len(&self) -> Option<usize> {
        Some(self.as_ref()?.as_ref().len())
    }

    fn get(&mut self) -> Option<&mut [F::Elem]> {
        Some(self.as_mut()?.as_mut())
    }

    fn get_or_initialize(
        &mut self,
        len: usize,
    ) -> Result<&mut [F::Elem], Result<&mut [F::Elem], Error>> {
        match self {
            Some(shard) => Ok(shard.as_mut()),
            None => Err(Ok(self.insert(std::iter::repeat_n(F::zero(), len).collect()).as_mut())),
        }
    }
}

impl<F: Field, T: AsRef<[F::Elem]> + AsMut<[F::Elem]>> ReconstructShard<F> for (T, bool) {
    fn len(&self) -> Option<usize> {
        let (buffer, is_present) = self;
        is_present.then(|| buffer.as_ref().len())
    }

    fn get(&mut self) -> Option<&mut [F::Elem]> {
        let (buffer, is_present) = self;
        is_present.then(|| buffer.as_mut())
    }

    fn get_or_initialize(
        &mut self,
        len: usize,
    ) -> Result<&mut [F::Elem], Result<&mut [F::Elem], Error>> {
        match (self.0.as_mut(), self.1) {
            (buffer, _) if buffer.len() != len => Err(Err(Error::IncorrectShardSize)),
            (shard, true) => Ok(shard),
            (room, false) => Err(Ok(room)),
        }
    }
}
