//! The stored and the sent formats, as `docs/format.md` specifies them. Nothing here does I/O.

pub(crate) mod checksum;
pub(crate) mod frame;
pub(crate) mod header;
mod id;
mod layout;
mod stripe;
pub(crate) mod ticket;
mod wire;

pub(crate) use header::{Header, HeaderError, Object};
pub use id::ObjectId;
pub(crate) use layout::{Layout, LayoutError};
pub(crate) use stripe::Stripe;
