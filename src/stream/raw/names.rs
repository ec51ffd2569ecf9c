//! The names of raw shards, whoever wrote them: any text around the index.

use std::ffi::OsString;
use std::path::Path;

use crate::stream::files::{RAW, STAGED};
use crate::stream::{Ignored, Reason};

/// Ends the name of a file that a repair has set aside, as often as it takes to be free.
pub(super) const KEPT: &str = "-kept";

/// What the names of one object's raw shards have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pattern {
    prefix: Vec<u8>,
    suffix: Vec<u8>,
}

/// A file name, split at its last number but for the count in `NAME.03_10.fec`.
pub(super) struct Numbered {
    pub pattern: Pattern,
    pub index: usize,
    pub digits: usize,
}

pub(super) fn parse(path: &Path) -> Option<Numbered> {
    let name = path.file_name()?.as_encoded_bytes();
    let count = zfec_count(name).map_or(name.len(), |(start, _)| start);
    let end = name[..count].iter().rposition(u8::is_ascii_digit)? + 1;
    let digits = name[..end].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let index = str::from_utf8(&name[end - digits..end]).ok()?.parse().ok()?;
    let pattern = Pattern { prefix: name[..end - digits].into(), suffix: name[end..].into() };
    Some(Numbered { pattern, index, digits })
}

/// Where the `_10.fec` of a `zfec` share's name starts, and that number.
fn zfec_count(name: &[u8]) -> Option<(usize, usize)> {
    let shorter = std::iter::successors(Some(name), |name| name.strip_suffix(KEPT.as_bytes()));
    let name = shorter.last()?.strip_suffix(b".fec")?;
    let start = name.iter().rposition(|&byte| byte == b'_')?;
    let count = str::from_utf8(&name[start + 1..]).ok()?.parse().ok()?;
    name[..start].last().is_none_or(u8::is_ascii_digit).then_some((start, count))
}

/// A file that is no shard of the object at hand.
pub(super) fn ignored(path: impl AsRef<Path>) -> Ignored {
    let reason = match path.as_ref().as_os_str().as_encoded_bytes() {
        name if name.ends_with(STAGED.as_bytes()) => {
            Reason::Kept("an unfinished encode left it".into())
        }
        name if name.ends_with(KEPT.as_bytes()) => Reason::Kept("a repair set it aside".into()),
        _ => Reason::NotAShard,
    };
    Ignored { path: path.as_ref().into(), reason }
}

impl Pattern {
    /// How many shares there are, if the `zfec` command gave these names.
    pub fn zfec_shares(&self) -> Option<usize> {
        zfec_count(&self.suffix).map(|(_, count)| count)
    }

    pub fn is_kept(&self) -> bool {
        self.suffix.ends_with(KEPT.as_bytes())
    }

    /// The names that these shards are to get, if they are staged.
    pub fn placed(&self) -> Option<Self> {
        let suffix = self.suffix.strip_suffix(STAGED.as_bytes())?.into();
        Some(Self { suffix, ..self.clone() })
    }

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
