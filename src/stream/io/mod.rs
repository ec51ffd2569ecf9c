//! How bytes get in and out safely.

mod access;
pub(crate) mod attempt;
pub(crate) mod buffer;
pub(crate) mod draft;
pub(crate) mod examined;
pub(crate) mod feed;
pub(crate) mod file;
pub(crate) mod folder;
mod handle;
mod mapping;
pub(crate) mod output;
pub(crate) mod path;
pub(crate) mod source;
pub(crate) mod temporary;
pub(crate) mod unfinished;
pub(crate) mod watch;
pub(crate) mod window;
