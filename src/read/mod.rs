//! Read plans: which bytes to fetch so as to make others, and the converse for updates.
//!
//! Every column of a stripe is a codeword of its own. So a request is cut into *bands* of columns,
//! within which it is a matter of whole rows, and each band is solved alone.
//!
//! `planner` turns a request into a `task` for each band, `choice` finds a task's `solution`, and a
//! `stage` of the `plan` runs that on the caller's bytes.

mod band;
mod choice;
mod extent;
mod fetched;
mod options;
mod patch;
mod placement;
mod plan;
mod planner;
mod runs;
mod search;
mod slabs;
mod solution;
mod spares;
mod stage;
mod surplus;
mod sweep;
mod tangle;
mod task;
mod update;
mod whole;

pub use extent::Extent;
pub use fetched::Fetched;
pub use options::ReadOptions;
pub(crate) use placement::Placement;
pub use plan::ReadPlan;
#[cfg(feature = "stream")]
pub(crate) use planner::Salvage;
pub(crate) use runs::Runs;
pub(crate) use solution::Solution;
pub use update::UpdatePlan;
pub(crate) use whole::{least_reads, whole_shards};
