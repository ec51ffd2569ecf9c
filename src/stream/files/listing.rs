//! The files and folders at the paths that a caller gives.

use std::collections::{HashMap, HashSet};
use std::fs::{self, DirEntry};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::{RAW, SHARD, names};
use crate::stream::io::{Examined, folder_of, in_folder, is_temporary, real, sweep};
use crate::stream::pipeline::lock;
use crate::stream::{Ignored, Options, Reason};

/// How many entries of a folder's sub-folders are looked at, in search of shards to mention.
const GLANCE: usize = 512;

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
    /// The files as they were before a repair read them.
    examined: HashMap<PathBuf, Examined>,
    /// Shared with its parts, so that a folder of many objects is swept once.
    unswept: Arc<Mutex<Vec<PathBuf>>>,
}

impl Listing {
    /// Sub-folders are not entered. A path that fails is an erasure, not an error.
    pub fn new(paths: &[impl AsRef<Path>], options: &Options) -> Self {
        let (mut listing, mut seen, mut nested) = (Self::default(), HashSet::new(), Vec::new());
        let is_file = |path: &Path| in_folder(options.timeout, path, |path| Ok(path.is_file()));
        let has_files = paths.iter().any(|path| is_file(path.as_ref()).unwrap_or(false));
        for path in paths.iter().map(AsRef::as_ref) {
            let content =
                in_folder(options.timeout, path, move |path| Content::at(path, has_files));
            let content = content.unwrap_or_else(|error| Content::failed(None, error));
            let mut new = |name: Named| seen.insert(name.real).then_some(name.path);
            listing.folders.extend(content.folder.and_then(&mut new));
            listing.files.extend(content.files.into_iter().filter_map(new));
            listing
                .ignored
                .extend(content.problem.map(|reason| Ignored { path: path.into(), reason }));
            nested.extend(content.nested);
        }
        let nested = nested.into_iter().filter(|folder| seen.insert(folder.real.clone()));
        listing.ignored.extend(nested.map(|f| Ignored { path: f.path, reason: Reason::SubFolder }));
        listing.unswept = Arc::new(listing.folders.clone().into());
        listing
    }

    /// Some of its files and folders.
    pub fn part(&self, files: Vec<PathBuf>, folders: Vec<PathBuf>) -> Self {
        Self { files, folders, unswept: self.unswept.clone(), ..Self::default() }
    }

    /// Leaves out the files that are named like shards of something else than `options` name.
    pub fn narrow(&mut self, options: &Options) {
        if let Some(name) = &options.name {
            self.files.retain(|path| names::stem_of(path).is_none() || names::bears(path, name));
        }
    }

    /// Notes what each file that a repair may replace is, before it is read.
    pub fn examine(&mut self) {
        self.examined = self.files.iter().map(|file| (file.clone(), Examined::now(file))).collect();
    }

    /// A file that was not examined is never replaced.
    pub fn examined(&self, path: &Path) -> Examined {
        self.examined.get(path).cloned().unwrap_or_else(|| Examined::free(path.into()))
    }

    /// Adds the files that are not yet listed under any name. Returns whether there were any.
    pub fn extend(&mut self, files: Vec<PathBuf>) -> bool {
        if files.is_empty() {
            return false;
        }
        let mut seen: HashSet<PathBuf> = self.files.iter().map(|path| real(path)).collect();
        let before = self.files.len();
        self.files.extend(files.into_iter().filter(|path| seen.insert(real(path))));
        self.examined.extend(self.files[before..].iter().map(|f| (f.clone(), Examined::now(f))));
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

/// A path as it was given, and as it is whichever way it is written.
struct Named {
    path: PathBuf,
    real: PathBuf,
}

impl Named {
    fn new(path: &Path) -> Self {
        Self { path: path.into(), real: real(path) }
    }
}

/// What lies at one path.
#[derive(Default)]
struct Content {
    /// The folder that may take new shards.
    folder: Option<Named>,
    files: Vec<Named>,
    /// The sub-folders that hold shards.
    nested: Vec<Named>,
    problem: Option<Reason>,
}

impl Content {
    fn failed(folder: Option<Named>, error: io::Error) -> Self {
        Self { folder, problem: Some(Reason::Unreadable(error.to_string())), ..Self::default() }
    }

    fn at(path: &Path, has_files: bool) -> io::Result<Self> {
        match path.metadata() {
            Ok(there) if there.is_dir() => Self::of_folder(path),
            Err(error) if !has_files && may_be_folder(path) => {
                let is_gone = error.kind() == io::ErrorKind::NotFound;
                Ok(Self::failed(is_gone.then(|| Named::new(path)), error))
            }
            there => {
                let folder = there.is_ok().then(|| Named::new(folder_of(path)));
                let is_listed = !path.file_name().is_some_and(is_temporary);
                let files = Vec::from_iter(is_listed.then(|| Named::new(path)));
                Ok(Self { folder, files, ..Self::default() })
            }
        }
    }

    /// In order of name. Only links and folders cost calls of their own.
    fn of_folder(folder: &Path) -> io::Result<Self> {
        let mut entries: Vec<DirEntry> = fs::read_dir(folder)?.collect::<io::Result<_>>()?;
        entries.sort_by_cached_key(DirEntry::file_name);
        let (home, mut content, mut budget) = (Named::new(folder), Self::default(), GLANCE);
        for entry in entries.iter().filter(|entry| !is_temporary(&entry.file_name())) {
            let path = entry.path();
            if entry.file_type().is_ok_and(|kind| !kind.is_symlink() && !kind.is_dir()) {
                content.files.push(Named { path, real: home.real.join(entry.file_name()) });
            } else if !path.is_dir() {
                content.files.push(Named::new(&path));
            } else if holds_shards(&path, &mut budget) {
                content.nested.push(Named::new(&path));
            }
        }
        Ok(Self { folder: Some(home), ..content })
    }
}

/// Whether a shard shows among the first entries of `folder` or below, of which `budget` are left.
fn holds_shards(folder: &Path, budget: &mut usize) -> bool {
    let entries = (*budget > 0).then(|| fs::read_dir(folder).ok()).flatten();
    entries.into_iter().flatten().flatten().take(GLANCE / 16).any(|entry| {
        *budget = budget.saturating_sub(1);
        let path = entry.path();
        [SHARD, RAW].iter().any(|kind| names::parse(&path, kind).is_some())
            || entry.file_type().is_ok_and(|kind| kind.is_dir()) && holds_shards(&path, budget)
    })
}
