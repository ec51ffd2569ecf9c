//! The code's calls. Where several arguments are wrong, the order of the checks picks the error.

use std::cmp::Ordering;
use std::fmt;
use std::marker::PhantomData;

use super::{Error, Field, ReconstructShard};
use crate::{Code, CodeBuilder, Family, Kernel, Shard};

type Result<T = ()> = std::result::Result<T, Error>;

/// The errors for a list that is too short, and too long.
type Miscount = [Error; 2];
const ALL: Miscount = [Error::TooFewShards, Error::TooManyShards];
const DATA: Miscount = [Error::TooFewDataShards, Error::TooManyDataShards];
const PARITY: Miscount = [Error::TooFewParityShards, Error::TooManyParityShards];
const BUFFERS: Miscount = [Error::TooFewBufferShards, Error::TooManyBufferShards];

/// Lists of up to this many shards stay on the stack.
const SHORT_LIST: usize = 32;

/// A Reed–Solomon code: a [`Code`] of the family [`Rs`](Family::Rs).
pub struct ReedSolomon<F: Field> {
    code: Code,
    field: PhantomData<fn() -> F>,
}

impl<F: Field> ReedSolomon<F> {
    /// The code with these numbers of shards.
    ///
    /// # Errors
    ///
    /// If either is 0, or together they are more than the field's order or 4,096.
    pub fn new(data_shards: usize, parity_shards: usize) -> Result<Self> {
        let code = match (data_shards, parity_shards) {
            (0, _) => Err(Error::TooFewDataShards),
            (_, 0) => Err(Error::TooFewParityShards),
            _ => {
                built(Code::builder(data_shards, parity_shards).family(Family::Rs).field(F::FIELD))
                    .ok_or(Error::TooManyShards)
            }
        };
        Ok(Self { code: code?, field: PhantomData })
    }

    /// The same code in mscr's own interface, which plans repairs and degraded reads.
    #[must_use]
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The number of data shards.
    #[must_use]
    pub fn data_shard_count(&self) -> usize {
        self.code.data_shards()
    }

    /// The number of parity shards.
    #[must_use]
    pub fn parity_shard_count(&self) -> usize {
        self.code.parity_shards()
    }

    /// The number of data and parity shards.
    #[must_use]
    pub fn total_shard_count(&self) -> usize {
        self.code.total_shards()
    }

    /// Overwrites the parity shards, which follow the data shards.
    ///
    /// # Errors
    ///
    /// If the shards are too few or too many, are empty, or differ in length.
    pub fn encode<T, U>(&self, mut shards: T) -> Result
    where
        T: AsRef<[U]> + AsMut<[U]>,
        U: AsRef<[F::Elem]> + AsMut<[F::Elem]>,
    {
        let shards = shards.as_mut();
        self.check_all(shards)?;
        let (data, parity) = shards.split_at_mut(self.data_shard_count());
        self.write_parity(data, parity)
    }

    /// As [`encode`](Self::encode), with the data shards apart from the parity.
    ///
    /// # Errors
    ///
    /// As for that.
    pub fn encode_sep<T, U>(&self, data: &[T], parity: &mut [U]) -> Result
    where
        T: AsRef<[F::Elem]>,
        U: AsRef<[F::Elem]> + AsMut<[F::Elem]>,
    {
        self.check_apart(data, parity)?;
        self.write_parity(data, parity)
    }

    /// Adds data shard `i_data` to the parity. Shard 0 overwrites it, so that must come first.
    ///
    /// # Errors
    ///
    /// As for [`encode`](Self::encode), or if there is no such data shard.
    pub fn encode_single<T, U>(&self, i_data: usize, mut shards: T) -> Result
    where
        T: AsRef<[U]> + AsMut<[U]>,
        U: AsRef<[F::Elem]> + AsMut<[F::Elem]>,
    {
        let shards = shards.as_mut();
        require(i_data < self.data_shard_count(), Error::InvalidIndex)?;
        self.check_all(shards)?;
        let (data, parity) = shards.split_at_mut(self.data_shard_count());
        self.encode_single_sep(i_data, data[i_data].as_ref(), parity)
    }

    /// As [`encode_single`](Self::encode_single), from that data shard alone.
    ///
    /// # Errors
    ///
    /// As for that.
    pub fn encode_single_sep<U>(
        &self,
        i_data: usize,
        single_data: &[F::Elem],
        parity: &mut [U],
    ) -> Result
    where
        U: AsRef<[F::Elem]> + AsMut<[F::Elem]>,
    {
        require(i_data < self.data_shard_count(), Error::InvalidIndex)?;
        check_count(parity.len(), self.parity_shard_count(), PARITY)?;
        require(shared_len(parity)? == single_data.len(), Error::IncorrectShardSize)?;
        Self::writing(parity, |parity| {
            if i_data == 0 {
                parity.iter_mut().for_each(|shard| shard.fill(0));
            }
            self.code.accumulate(i_data, F::as_bytes(single_data), parity)
        })
        .map_err(Error::from_codec)
    }

    /// Whether the parity shards are those of the data shards.
    ///
    /// # Errors
    ///
    /// As for [`encode`](Self::encode).
    pub fn verify<T: AsRef<[F::Elem]>>(&self, slices: &[T]) -> Result<bool> {
        self.check_all(slices)?;
        Self::reading(slices, |shards| self.code.verify(shards)).map_err(Error::from_codec)
    }

    /// As [`verify`](Self::verify), and leaves the right parity in `buffer`.
    ///
    /// # Errors
    ///
    /// As for that, or if `buffer` is not shaped like the parity.
    pub fn verify_with_buffer<T, U>(&self, slices: &[T], buffer: &mut [U]) -> Result<bool>
    where
        T: AsRef<[F::Elem]>,
        U: AsRef<[F::Elem]> + AsMut<[F::Elem]>,
    {
        check_count(slices.len(), self.total_shard_count(), ALL)?;
        check_count(buffer.len(), self.parity_shard_count(), BUFFERS)?;
        require(shared_len(slices)? == shared_len(buffer)?, Error::IncorrectShardSize)?;
        let (data, parity) = slices.split_at(self.data_shard_count());
        self.write_parity(data, buffer)?;
        let mut pairs = parity.iter().zip(&*buffer);
        Ok(pairs.all(|(given, right)| F::as_bytes(given.as_ref()) == F::as_bytes(right.as_ref())))
    }

    /// Rebuilds every missing shard from the first that are present, which it trusts.
    ///
    /// # Errors
    ///
    /// As for [`encode`](Self::encode), or if too few are present.
    pub fn reconstruct<T: ReconstructShard<F>>(&self, slices: &mut [T]) -> Result {
        self.fill_in(slices, self.total_shard_count())
    }

    /// As [`reconstruct`](Self::reconstruct), but leaves missing parity as it is.
    ///
    /// # Errors
    ///
    /// As for that.
    pub fn reconstruct_data<T: ReconstructShard<F>>(&self, slices: &mut [T]) -> Result {
        self.fill_in(slices, self.data_shard_count())
    }

    /// Rebuilds the missing shards among the `first` few.
    fn fill_in(&self, places: &mut [impl ReconstructShard<F>], first: usize) -> Result {
        check_count(places.len(), self.total_shard_count(), ALL)?;
        let (mut present, mut len) = (0, 0);
        for own_len in places.iter().filter_map(ReconstructShard::len) {
            require(own_len > 0, Error::EmptyShard)?;
            require(present == 0 || own_len == len, Error::IncorrectShardSize)?;
            (present, len) = (present + 1, own_len);
        }
        let needed = self.data_shard_count();
        require(present >= needed, Error::TooFewShardsPresent)?;
        if present == places.len() {
            return Ok(());
        }
        let blank = || Shard { index: 0, bytes: Default::default() };
        with_list(places.len(), blank, |list: &mut [Shard<&mut [u8]>]| {
            // The shards to read fill the list from its start, and those to write from its end.
            let (mut read, mut written) = (0, list.len());
            for (index, place) in places.iter_mut().enumerate() {
                let found = if index < first {
                    Some(place.get_or_initialize(len))
                } else {
                    place.get().map(Ok)
                };
                match found {
                    Some(Ok(shard)) if read < needed => {
                        list[read] = Shard { index, bytes: F::as_bytes_mut(shard) };
                        read += 1;
                    }
                    Some(Err(room)) => {
                        written -= 1;
                        list[written] = Shard { index, bytes: F::as_bytes_mut(room?) };
                    }
                    _ => {}
                }
            }
            match list.split_at_mut(written) {
                (_, []) => Ok(()),
                (have, want) => {
                    self.code.reconstruct(&have[..read], want).map_err(Error::from_codec)
                }
            }
        })
    }

    fn write_parity(
        &self,
        data: &[impl AsRef<[F::Elem]>],
        parity: &mut [impl AsMut<[F::Elem]>],
    ) -> Result {
        Self::reading(data, |data| Self::writing(parity, |parity| self.code.encode(data, parity)))
            .map_err(Error::from_codec)
    }

    fn check_all(&self, shards: &[impl AsRef<[F::Elem]>]) -> Result {
        check_count(shards.len(), self.total_shard_count(), ALL)?;
        shared_len(shards).map(drop)
    }

    pub(super) fn check_apart(
        &self,
        data: &[impl AsRef<[F::Elem]>],
        parity: &[impl AsRef<[F::Elem]>],
    ) -> Result {
        check_count(data.len(), self.data_shard_count(), DATA)?;
        check_count(parity.len(), self.parity_shard_count(), PARITY)?;
        require(shared_len(data)? == shared_len(parity)?, Error::IncorrectShardSize)
    }

    fn reading<R>(shards: &[impl AsRef<[F::Elem]>], call: impl FnOnce(&mut [&[u8]]) -> R) -> R {
        listed(shards.iter().map(|shard| F::as_bytes(shard.as_ref())), call)
    }

    fn writing<R>(
        shards: &mut [impl AsMut<[F::Elem]>],
        call: impl FnOnce(&mut [&mut [u8]]) -> R,
    ) -> R {
        listed(shards.iter_mut().map(|shard| F::as_bytes_mut(shard.as_mut())), call)
    }
}

/// No error here could say that `MSCR_KERNEL` is wrong, so such a setting is passed over.
pub(super) fn built(builder: CodeBuilder) -> Option<Code> {
    let kernel = Kernel::detect().ok().or_else(|| Kernel::available().pop())?;
    builder.kernel(kernel).build().ok()
}

fn listed<T: Default, R>(
    items: impl ExactSizeIterator<Item = T>,
    call: impl FnOnce(&mut [T]) -> R,
) -> R {
    with_list(items.len(), T::default, |list| {
        list.iter_mut().zip(items).for_each(|(place, item)| *place = item);
        call(list)
    })
}

fn with_list<T, R>(len: usize, blank: impl Fn() -> T, call: impl FnOnce(&mut [T]) -> R) -> R {
    let (mut short, mut long): ([T; SHORT_LIST], Vec<T>);
    call(if len <= SHORT_LIST {
        short = std::array::from_fn(|_| blank());
        &mut short[..len]
    } else {
        long = std::iter::repeat_with(blank).take(len).collect();
        &mut long
    })
}

#[inline]
fn require(holds: bool, otherwise: Error) -> Result {
    if holds { Ok(()) } else { Err(otherwise) }
}

#[inline]
fn check_count(actual: usize, expected: usize, [too_few, too_many]: Miscount) -> Result {
    match actual.cmp(&expected) {
        Ordering::Less => Err(too_few),
        Ordering::Equal => Ok(()),
        Ordering::Greater => Err(too_many),
    }
}

/// The length of the first shard, which must be that of all.
fn shared_len<E>(shards: &[impl AsRef<[E]>]) -> Result<usize> {
    let mut lens = shards.iter().map(|shard| shard.as_ref().len());
    let len = lens.next().filter(|&len| len > 0).ok_or(Error::EmptyShard)?;
    require(lens.all(|other| other == len), Error::IncorrectShardSize).map(|()| len)
}

impl<F: Field> Clone for ReedSolomon<F> {
    fn clone(&self) -> Self {
        Self { code: self.code.clone(), field: PhantomData }
    }
}

impl<F: Field> PartialEq for ReedSolomon<F> {
    fn eq(&self, other: &Self) -> bool {
        self.code == other.code
    }
}

impl<F: Field> fmt::Debug for ReedSolomon<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ReedSolomon({})", self.code)
    }
}
