//! What is done to each stripe, wherever the shards live.

mod central;
pub(crate) mod decoder;
pub(crate) mod encoder;
pub(crate) mod exchange;
pub(crate) mod repairer;
pub(crate) mod scanner;
pub(crate) mod writer;
