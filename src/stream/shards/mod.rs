//! Which shards exist, and which of their blocks are good.

pub(crate) mod copy;
pub(crate) mod fetch;
mod identify;
pub(crate) mod inventory;
pub(crate) mod loss;
mod parity;
pub(crate) mod piece;
pub(crate) mod recipe;
mod rescue;
pub(crate) mod set;
mod table;
