//! Which files are meant, and where do new ones go?

pub(crate) mod deliver;
pub(crate) mod find;
mod listing;
pub(crate) mod names;
pub(crate) mod objects;
mod places;
pub(crate) mod spread;
pub(crate) mod versions;

pub(crate) use deliver::deliver;
pub(crate) use find::no_such;
pub(crate) use listing::Listing;
pub(crate) use names::{RAW, SHARD, STAGED, is_stem_of, suffixed};
pub(crate) use objects::{Group, Operations};
pub(crate) use places::Places;
pub(crate) use spread::Spread;
pub(crate) use versions::{Namesakes, Version};
