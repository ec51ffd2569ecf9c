//! Erasure coding with the least possible repair traffic.

mod code;
mod error;
mod field;
mod kernel;
#[cfg(test)]
mod reference;
mod repair;
mod self_test;
#[cfg(feature = "stream")]
mod shard;
#[cfg(feature = "store")]
pub mod store;
#[cfg(feature = "stream")]
pub mod stream;

pub use code::{Code, CodeBuilder, Family, Part, Shard};
pub use error::{Error, Result};
pub use field::Field;
pub use kernel::Kernel;
pub use repair::{Link, Message, Plan, centralized_bound, cooperative_bound};
pub use self_test::self_test;
