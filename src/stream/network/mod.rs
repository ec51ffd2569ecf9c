//! The roles of a repair over streams, for parties that share nothing but a [`Ticket`].

mod fifo;
mod peers;
mod pump;
mod rebuild;
mod route;
mod send;
mod ticket;
mod transport;

pub use peers::Peers;
pub use rebuild::{rebuild, solve};
pub use send::send;
pub use ticket::{Ticket, ticket};

/// What one party to a repair moved, counted as it went.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TrafficReport {
    /// Bytes written to peers, with their frames.
    pub sent_bytes: u64,
    /// Bytes read from peers, with their frames.
    pub received_bytes: u64,
    /// Payload that a helper read from its shard.
    pub read_bytes: u64,
}
