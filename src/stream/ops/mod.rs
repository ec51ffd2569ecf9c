//! What is done to each stripe, wherever the shards live.

pub(crate) mod decoder;
pub(crate) mod encoder;
mod exchange;
mod method;
pub(crate) mod passes;
pub(crate) mod reader;
mod rebuilder;
pub(crate) mod repairer;
pub(crate) mod scanner;
mod writer;

pub(crate) use decoder::{Destination, WriteAt, clip};
pub(crate) use method::{Planner, Tally};
pub(crate) use passes::Mender;
pub(crate) use repairer::Placement;
pub(crate) use writer::{PendingTables, ShardWriter, Sink};
