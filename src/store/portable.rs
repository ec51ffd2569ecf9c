//! Which names every provider stores as they are.
//!
//! One that a provider changes cannot be read back, and may take the place of another object.

use object_store::path::Path as Key;

use super::location::Address;
use crate::stream::{Error, Result};

/// S3 and GCS take no longer key.
const MAX_KEY: usize = 1024;
/// File systems, and the servers that keep keys in them, take no longer part.
const MAX_PART: usize = 255;
/// Azure takes no more parts.
const MAX_PARTS: usize = 254;

/// Refuses `name` unless it can be stored in `folders`, with a last part of `suffix_len` bytes.
pub(super) fn require(name: &Key, folders: &[Address], suffix_len: usize) -> Result<()> {
    // The path of a local folder is whatever its file system has made of it.
    let keys = folders.iter().filter(|at| !at.is_local).map(|at| &at.key);
    match std::iter::once(name).chain(keys).find_map(|key| Some((key, flaw(key, suffix_len)?))) {
        Some((key, flaw)) => Err(Error::Invalid(format!(
            "cannot store under {:?}: {flaw}; choose another name",
            key.as_ref()
        ))),
        None => Ok(()),
    }
}

fn flaw(key: &Key, suffix_len: usize) -> Option<String> {
    let most = MAX_KEY - 1 - suffix_len;
    if key.as_ref().len() > most {
        return Some(format!("prefix and name together may have at most {most} bytes"));
    }
    if key.parts_count() >= MAX_PARTS {
        return Some(format!("prefix and name together must have fewer than {MAX_PARTS} parts"));
    }
    key.as_ref().split('/').find_map(flaw_of_part).map(str::to_owned)
}

fn flaw_of_part(part: &str) -> Option<&'static str> {
    let is_unlistable = |letter: char| letter.is_control() || "\u{fffe}\u{ffff}".contains(letter);
    if part.contains('\\') {
        Some("some providers take a backslash for a slash")
    } else if part.contains(is_unlistable) {
        Some("listings cannot show control characters")
    } else if part.len() > MAX_PART {
        Some("a part between slashes may have at most 255 bytes")
    } else if part.ends_with('.') || matches!(part.trim(), "." | "..") {
        Some("some providers drop a dot at the end of a part")
    } else if part == "xl.meta" || part.ends_with("__XLDIR__") {
        Some("MinIO keeps that name for itself")
    } else {
        None
    }
}
