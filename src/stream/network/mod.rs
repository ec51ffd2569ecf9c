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
pub use transport::TrafficReport;
