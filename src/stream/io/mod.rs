//! How bytes get in and out safely.

mod access;
mod attempt;
mod buffer;
mod draft;
mod examined;
mod feed;
pub(crate) mod file;
pub(crate) mod folder;
mod handle;
mod mapping;
mod output;
mod path;
pub(crate) mod source;
mod temporary;
pub(crate) mod unfinished;
pub(crate) mod watch;
mod window;

pub(crate) use attempt::Attempt;
pub(crate) use buffer::Buffer;
pub(crate) use draft::Draft;
pub(crate) use examined::{Examined, holds_all_of};
pub(crate) use feed::{Feed, stream_name};
pub(crate) use file::{FileExt, FileSource};
pub(crate) use folder::{Locks, NewFolders, sweep, sweep_and_list, sync_around};
pub(crate) use output::{OutputFile, is_special, repeated};
pub(crate) use path::{FileId, folder_of, is_taken, real, through_link};
pub(crate) use source::{SECTOR, Segment, Source};
pub(crate) use temporary::is_temporary;
pub(crate) use watch::in_folder;
pub(crate) use window::Mapped;
