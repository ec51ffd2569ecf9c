//! Which shards exist, and which of their blocks are good.

pub(crate) mod block_plan;
pub(crate) mod copy;
mod fallback;
pub(crate) mod fetch;
mod identify;
pub(crate) mod inventory;
pub(crate) mod loss;
mod parity;
pub(crate) mod piece;
mod recovery;
pub(crate) mod set;
mod table;
