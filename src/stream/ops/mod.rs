//! What is done to each stripe, wherever the shards live.

pub(crate) mod decoder;
pub(crate) mod encoder;
mod exchange;
pub(crate) mod method;
pub(crate) mod passes;
pub(crate) mod reader;
mod rebuilder;
pub(crate) mod repairer;
pub(crate) mod scanner;
pub(crate) mod writer;
