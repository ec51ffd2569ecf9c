//! The names of raw shards, whoever wrote them: any text around the index.

use std::ffi::OsString;
use std::path::Path;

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
        let name = [&self.prefix, format!("{index:0digits$}").as_bytes(), &self.suffix].concat();
        #[cfg(unix)]
        return std::os::unix::ffi::OsStringExt::from_vec(name);
        #[cfg(not(unix))]
        return String::from_utf8_lossy(&name).into_owned().into();
    }
}
