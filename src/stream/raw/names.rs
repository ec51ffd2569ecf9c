//! The names of raw shards, whoever wrote them: any text around the index.

use std::ffi::OsString;
use std::path::Path;

use crate::stream::files::names::RAW;

/// What the names of one object's raw shards have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pattern {
    prefix: Vec<u8>,
    suffix: Vec<u8>,
}

/// A file name, split at its last number.
pub(super) struct Numbered {
    pub pattern: Pattern,
    pub index: usize,
    pub digits: usize,
}

pub(super) fn parse(path: &Path) -> Option<Numbered> {
    let name = path.file_name()?.as_encoded_bytes();
    let end = name.iter().rposition(u8::is_ascii_digit)? + 1;
    let digits = name[..end].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let index = str::from_utf8(&name[end - digits..end]).ok()?.parse().ok()?;
    let pattern = Pattern { prefix: name[..end - digits].into(), suffix: name[end..].into() };
    Some(Numbered { pattern, index, digits })
}

impl Pattern {
    pub fn name(&self, index: usize, digits: usize) -> OsString {
        os_string([&self.prefix, format!("{index:0digits$}").as_bytes(), &self.suffix].concat())
    }

    /// The object's name: what comes before the number, less a separator.
    pub fn stem(&self) -> OsString {
        os_string(self.prefix[..self.prefix.len() - usize::from(self.separator().is_some())].into())
    }

    fn separator(&self) -> Option<u8> {
        self.prefix.last().copied().filter(|byte| b".-_".contains(byte))
    }

    /// Whether `encode` gives such names.
    pub fn is_ours(&self) -> bool {
        self.separator() == Some(b'.') && self.suffix.strip_prefix(b".") == Some(RAW.as_bytes())
    }

    /// Whether the same program could have given both.
    pub fn is_like(&self, other: &Self) -> bool {
        self.suffix == other.suffix && self.prefix.last() == other.prefix.last()
    }
}

fn os_string(bytes: Vec<u8>) -> OsString {
    #[cfg(unix)]
    return std::os::unix::ffi::OsStringExt::from_vec(bytes);
    #[cfg(not(unix))]
    return String::from_utf8_lossy(&bytes).into_owned().into();
}
