//! The files and folders at the paths that a caller gives.

use std::collections::HashSet;
use std::fs::{self, DirEntry};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::names::{RAW, SHARD};
use crate::stream::io::folder::sweep;
use crate::stream::io::path::{folder_of, real};
use crate::stream::io::temporary::is_temporary;
use crate::stream::pipeline::lock;
use crate::stream::{Ignored, Reason};

/// The files at some paths, each once.
#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<PathBuf>,
    /// The folders that were given, even if they are gone, and those of the files that were given.
    pub folders: Vec<PathBuf>,
    /// What is known to be of no use, such as folders that could not be listed.
    pub ignored: Vec<Ignored>,
    /// The shards of the same object under another name.
    pub twin: Vec<PathBuf>,
    /// Shared with its parts, so that a folder of many objects is swept once.
    unswept: Arc<Mutex<Vec<PathBuf>>>,
}

impl Listing {
    /// Sub-folders are not entered. A path that fails is an erasure, not an error.
    pub fn new(paths: &[impl AsRef<Path>]) -> Self {
        let (mut listing, mut seen) = (Self::default(), HashSet::new());
        let has_files = paths.iter().any(|path| path.as_ref().is_file());
        for path in paths.iter().map(AsRef::as_ref) {
            let mut folder = path;
            let files = if path.is_dir() {
                files_in(path)
            } else if !path.exists() && !has_files && may_be_folder(path) {
                path.metadata().map(|_| Vec::new())
            } else {
                folder = folder_of(path);
                Ok(vec![Entry { path: path.into(), real: real(path) }])
            };
            let is_usable = match &files {
                Ok(_) => path.exists(),
                Err(error) => error.kind() == io::ErrorKind::NotFound,
            };
            if is_usable && seen.insert(real(folder)) {
                listing.folders.push(folder.into());
            }
            match files {
                Ok(files) => listing.files.extend(files.into_iter().filter_map(|file| {
                    let is_listed = !file.path.file_name().is_some_and(is_temporary);
                    (is_listed && seen.insert(file.real)).then_some(file.path)
                })),
                Err(error) => {
                    let reason = Reason::Unreadable(error.to_string());
                    listing.ignored.push(Ignored { path: path.into(), reason });
                }
            }
        }
        listing.unswept = Arc::new(listing.folders.clone().into());
        listing
    }

    /// Some of its files and folders.
    pub fn part(&self, files: Vec<PathBuf>, folders: Vec<PathBuf>) -> Self {
        Self { files, folders, unswept: self.unswept.clone(), ..Self::default() }
    }

    /// Adds the files that are not yet listed under any name. Returns whether there were any.
    pub fn extend(&mut self, files: Vec<PathBuf>) -> bool {
        if files.is_empty() {
            return false;
        }
        let mut seen: HashSet<PathBuf> = self.files.iter().map(|path| real(path)).collect();
        let before = self.files.len();
        self.files.extend(files.into_iter().filter(|path| seen.insert(real(path))));
        self.files.len() > before
    }

    /// Removes the temporary files that killed processes left.
    pub fn sweep(&self) {
        lock(&self.unswept).drain(..).for_each(|folder| sweep(&folder));
    }
}

/// A shard's name is no folder's, and neither is a pattern that the shell could not expand.
fn may_be_folder(path: &Path) -> bool {
    let is_pattern = path.as_os_str().as_encoded_bytes().iter().any(|byte| b"*?[".contains(byte));
    !is_pattern && path.extension().is_none_or(|end| end != SHARD && end != RAW)
}

struct Entry {
    path: PathBuf,
    real: PathBuf,
}

/// In order of name. Only links cost a call of their own.
fn files_in(folder: &Path) -> io::Result<Vec<Entry>> {
    let mut entries: Vec<DirEntry> = fs::read_dir(folder)?.collect::<io::Result<_>>()?;
    entries.sort_by_cached_key(DirEntry::file_name);
    let home = real(folder);
    let file = |entry: DirEntry| match entry.file_type() {
        Ok(kind) if kind.is_dir() => None,
        Ok(kind) if !kind.is_symlink() => {
            Some(Entry { path: entry.path(), real: home.join(entry.file_name()) })
        }
        _ => Some(entry.path())
            .filter(|path| !path.is_dir())
            .map(|path| Entry { real: real(&path), path }),
    };
    Ok(entries.into_iter().filter_map(file).collect())
}
