//! The operations over files and folders.

mod decode;
pub(crate) mod encode;
mod group;
mod repair;

use std::path::Path;

pub use decode::{decode, decode_range};
pub use encode::{encode, encode_across};

use super::files::{Listing, Operations, find};
use super::ops::scanner;
use super::{InfoReport, Objects, Options, Reader, RepairReport, Result, VerifyReport};

/// Shards with headers.
struct Headed;

impl Operations for Headed {
    fn verify(&self, mut listing: Listing, options: &Options) -> Result<VerifyReport> {
        scanner::verify(&find::open_whole(&mut listing, options)?, options)
    }

    fn repair(&self, listing: Listing, options: &Options) -> Result<RepairReport> {
        repair::repair(listing, options)
    }
}

/// Checks every byte of every shard of one object at `paths`, each a shard or a folder of shards.
/// For all the objects there, use [`objects`].
///
/// Damage is not an error: the report names it, and says whether the object can be recovered.
///
/// # Errors
///
/// If there are no shards, or shards of several objects and neither [`Options::name`] nor being the
/// only decodable one tells which is meant.
pub fn verify(paths: &[impl AsRef<Path>], options: &Options) -> Result<VerifyReport> {
    Headed.verify(Listing::new(paths, options), options)
}

/// Rebuilds the missing and damaged shards of one object at `paths`, byte for byte. For all the
/// objects there, use [`objects`].
///
/// A damaged file is replaced where it lies, through any link, and keeps its owner and mode. A
/// missing shard goes to the folder that holds the fewest, which is created if it is gone. It gets
/// its usual name, or a variant of it if that name is another file's. With [`Options::force`], a
/// shard of another object gives way. Nothing is written if the object is replaced meanwhile.
///
/// # Errors
///
/// If it is unclear which object is meant, too much is lost, or writing fails. What can be repaired
/// is repaired all the same.
pub fn repair(paths: &[impl AsRef<Path>], options: &Options) -> Result<RepairReport> {
    Headed.repair(Listing::new(paths, options), options)
}

/// Finds every object that has a shard at `paths`, or those that [`Options::name`] picks, so that
/// each can be verified or repaired. It keeps no file open.
///
/// # Errors
///
/// If there are no shards.
pub fn objects(paths: &[impl AsRef<Path>], options: &Options) -> Result<Objects> {
    let mut listing = Listing::new(paths, options);
    let groups = group::by_object(&mut listing, options)?;
    Ok(Objects::new(&listing, groups, std::sync::Arc::new(Headed)))
}

/// Opens the object whose shards lie at `paths`, to serve many reads from them.
///
/// ```
/// use std::io::{Read, Seek, SeekFrom};
///
/// use mscr::Code;
/// use mscr::stream::{self, Format, Input, Options};
///
/// let (folder, options) = (tempfile::tempdir()?, Options::new());
/// let input = Input::Reader(&mut &b"the quick brown fox"[..]);
/// let format = Format::new(Code::builder(4, 2));
/// let encoded = stream::encode(input, folder.path(), "note", &format, &options)?;
/// std::fs::remove_file(&encoded.shards[0].path)?;
///
/// let (mut reader, mut word) = (stream::open(&[&folder], &options)?, [0; 5]);
/// reader.seek(SeekFrom::Start(4))?;
/// reader.read_exact(&mut word)?;
/// assert_eq!(&word, b"quick");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If there are no shards, or it is unclear which object is meant. With too few shards it opens all
/// the same, and serves the bytes that they hold.
pub fn open(paths: &[impl AsRef<Path>], options: &Options) -> Result<Reader> {
    Ok(Reader::new(find::open(paths, options)?))
}

/// Describes every object that has a shard at `paths`. It reads only headers.
///
/// # Errors
///
/// If there are no shards.
pub fn info(paths: &[impl AsRef<Path>]) -> Result<InfoReport> {
    info_with(paths, &Options::new())
}

/// Like [`info`], and goes round a folder that stalls for longer than [`Options::timeout`].
///
/// # Errors
///
/// If there are no shards.
pub fn info_with(paths: &[impl AsRef<Path>], options: &Options) -> Result<InfoReport> {
    find::inventory(&Listing::new(paths, options), options)?.info()
}
