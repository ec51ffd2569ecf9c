//! Which files are meant, and where do new ones go?

pub(crate) mod deliver;
pub(crate) mod find;
pub(crate) mod listing;
pub(crate) mod names;
pub(crate) mod objects;
pub(crate) mod places;
pub(crate) mod spread;
pub(crate) mod versions;
