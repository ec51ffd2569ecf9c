//! The interface of `reed-solomon-erasure` 6, on mscr's kernels.
//!
//! A program that was written for that crate gets the same bytes and the same errors. Add this
//! one line to each module that names it:
//!
//! ```
//! use mscr::compat as reed_solomon_erasure;
//!
//! use reed_solomon_erasure::{galois_8::ReedSolomon, shards};
//!
//! let codec = ReedSolomon::new(2, 1)?;
//! let mut stripe = shards!([1, 2], [3, 4], [0, 0]);
//! codec.encode(&mut stripe)?;
//!
//! let mut found = vec![None, Some(stripe[1].clone()), Some(stripe[2].clone())];
//! codec.reconstruct(&mut found)?;
//! assert_eq!(found[0], Some(vec![1, 2]));
//! # Ok::<(), reed_solomon_erasure::Error>(())
//! ```
//!
//! [`ReedSolomon::code`] leads on to the cheaper repairs of the same shards.
//!
//! # What is left out
//!
//! - Fields of your own: only [`galois_8`] and [`galois_16`] implement [`Field`].
//! - Stripes of more than [`Code::MAX_SHARDS`](crate::Code::MAX_SHARDS), 4,096, in `galois_16`.
//!   They get [`Error::TooManyShards`].
//! - `no_std`, the macro `convert_2D_slices!`, and the tables in `galois_8` such as `MUL_TABLE`.
//! - `#[macro_use] extern crate`: import [`shards!`] with `use`.
//! - The wording of the errors' `Display`. Their variants and `Debug` are the same.

mod codec;
mod error;
mod field;
mod piecemeal;
mod shard;

pub use codec::ReedSolomon;
pub use error::{Error, SBSError};
pub use field::{Field, galois_8, galois_16};
pub use piecemeal::ShardByShard;
pub use shard::ReconstructShard;

/// Makes a `Vec` of shards, each a `Vec`, from lists of their symbols.
#[doc(inline)]
pub use crate::__compat_shards as shards;

#[doc(hidden)]
#[macro_export]
macro_rules! __compat_shards {
    ($([$($symbol:expr),* $(,)?]),* $(,)?) => {
        ::std::vec![$(::std::vec![$($symbol),*]),*]
    };
}
