//! Which shards exist, and which of their blocks are good. This is the plain path: it reads, checks,
//! erases what fails and plans again.

pub(crate) mod block_plan;
mod copy;
mod fetch;
mod identify;
pub(crate) mod inventory;
mod loss;
mod piece;
mod recovery;
pub(crate) mod set;
mod table;

pub(crate) use block_plan::{BlockPlan, Blocks, blocks_of};
pub(crate) use copy::{Access, Reading, ShardCopy, TRUST};
pub(crate) use fetch::Fetcher;
pub(crate) use inventory::{Inventory, identify};
pub(crate) use loss::Loss;
pub(crate) use piece::{Hashed, Piece, select};
pub(crate) use recovery::Recovery;
pub(crate) use set::{ShardSet, Target};
