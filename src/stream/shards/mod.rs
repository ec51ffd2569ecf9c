//! Which shards exist, and which of their blocks are good.

pub(crate) mod copy;
pub(crate) mod fetch;
pub(crate) mod inventory;
pub(crate) mod set;
