//! Where a path leads.

use std::fs::Metadata;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// More links in a row than this are a loop.
const MAX_LINKS: usize = 40;

/// Tells files apart, where the system can.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FileId {
    pub device: u64,
    inode: u64,
}

impl FileId {
    #[cfg(unix)]
    pub fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino() }
    }

    #[cfg(not(unix))]
    pub fn of(_: &Metadata) -> Self {
        Self::default()
    }
}

/// The folder that holds `path`.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether anything has this name, even a dangling link.
pub(crate) fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// One name for all the ways to write `path`, as far as it exists.
pub(crate) fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match path.file_name() {
        Some(name) => real(folder_of(path)).join(name),
        None => path.into(),
    })
}

/// `path`, and then whatever each link names.
fn hops(path: &Path) -> impl Iterator<Item = PathBuf> {
    let next = |link: &PathBuf| Some(folder_of(link).join(link.read_link().ok()?));
    std::iter::successors(Some(path.into()), next).take(MAX_LINKS)
}

/// The file that rewriting `path` should replace: a link into another disk stays a link, even if
/// the file there is gone.
pub(crate) fn through_link(path: &Path) -> PathBuf {
    let hops: Vec<PathBuf> = hops(path).collect();
    match &hops[..] {
        [links @ .., end] if !links.is_empty() && !end.is_symlink() => {
            let end = real(end);
            if links.iter().all(|link| may_follow(link, &end)) { end } else { path.into() }
        }
        _ => path.into(),
    }
}

/// A user's link must not lead the superuser to write in a folder of someone else.
#[cfg(unix)]
fn may_follow(link: &Path, end: &Path) -> bool {
    let folder = || end.ancestors().skip(1).find_map(|folder| folder.metadata().ok());
    let is_trusted = |link: Metadata| {
        link.uid() == 0 || folder().is_some_and(|folder| folder.uid() == link.uid())
    };
    !rustix::process::geteuid().is_root() || link.symlink_metadata().is_ok_and(is_trusted)
}

#[cfg(not(unix))]
fn may_follow(_: &Path, _: &Path) -> bool {
    true
}

/// The descriptor of this process that a path such as `/dev/stdout` or `/dev/fd/3` stands for.
pub(crate) fn descriptor(path: &Path) -> Option<u32> {
    hops(path).find_map(|hop| {
        let number = hop.file_name()?.to_str()?.parse().ok()?;
        let folder = folder_of(&hop).canonicalize().ok()?;
        let is_own = |own: &&str| Path::new(own).canonicalize().is_ok_and(|own| own == folder);
        ["/dev/fd", "/proc/self/fd"].iter().any(is_own).then_some(number)
    })
}
