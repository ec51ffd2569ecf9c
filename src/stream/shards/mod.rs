//! Which shards exist, and which of their blocks are good. This is the plain path: it reads, checks,
//! erases what fails and plans again.

pub(crate) mod block_plan;
pub(crate) mod copy;
pub(crate) mod fetch;
mod identify;
pub(crate) mod inventory;
pub(crate) mod loss;
pub(crate) mod piece;
pub(crate) mod recovery;
pub(crate) mod set;
mod table;
