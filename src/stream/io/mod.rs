//! How bytes get in and out safely.

pub(crate) mod buffer;
pub(crate) mod draft;
pub(crate) mod feed;
pub(crate) mod file;
mod mapping;
pub(crate) mod output;
pub(crate) mod path;
pub(crate) mod source;
