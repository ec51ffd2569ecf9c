//! Read plans: which bytes to fetch so as to make others, and the converse for updates.
//!
//! Every column of a stripe is a codeword of its own. So a request is cut into *bands* of columns,
//! within which it is a matter of whole rows, and each band is solved alone.

mod band;
mod choice;
mod extent;
mod patch;
mod placement;
mod plan;
mod runs;
mod search;
mod slabs;
mod solution;
#[cfg(feature = "stream")]
mod trace;
mod update;

pub(crate) use choice::whole_shards;
pub use extent::Extent;
pub(crate) use placement::Placement;
pub use plan::ReadPlan;
#[cfg(feature = "stream")]
pub(crate) use plan::Salvage;
pub(crate) use runs::Runs;
pub(crate) use solution::Solution;
pub use update::UpdatePlan;
