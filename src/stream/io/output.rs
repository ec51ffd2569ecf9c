//! Output to a path: through a draft if it is a plain file, and directly if it is a pipe or device.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use super::path::{descriptor, folder_of, is_taken, through_link};
use super::{Draft, Examined, sweep};
use crate::shard::frame::HEAD_LEN;
use crate::stream::error::Context;
use crate::stream::{Error, Options, Result};

pub(crate) enum OutputFile {
    Draft(Box<Draft>),
    Direct(File),
}

/// Whether opening or writing `path` may block, and renaming over it would be wrong.
pub(crate) fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|there| !there.is_file()) || descriptor(path).is_some()
}

/// A file behind a descriptor is the shell's, which may have written to it or asked to append.
fn open_special(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    use std::os::fd::AsFd;
    match descriptor(path) {
        #[cfg(unix)]
        Some(1) => io::stdout().as_fd().try_clone_to_owned().map(File::from),
        #[cfg(unix)]
        Some(2) => io::stderr().as_fd().try_clone_to_owned().map(File::from),
        other => File::options().write(true).append(other.is_some() && path.is_file()).open(path),
    }
}

/// The first path that has come before, and is not the place for output that nobody wants.
pub(crate) fn repeated<'a>(paths: impl Iterator<Item = &'a Path>) -> Option<&'a Path> {
    let mut seen = HashSet::new();
    let mut paths = paths.filter(|&path| path != Path::new("/dev/null"));
    paths.find(|&path| !seen.insert(std::path::absolute(path).unwrap_or_else(|_| path.into())))
}

impl OutputFile {
    /// Starts the output. It may replace a file that is empty, or that `is_stale` knows
    /// by its start as the leftover of an earlier attempt.
    pub fn open(path: &Path, is_stale: impl Fn(&[u8]) -> bool, options: &Options) -> Result<Self> {
        let is_spent = || {
            let mut start = Vec::new();
            let read =
                File::open(path).and_then(|f| f.take(HEAD_LEN as u64).read_to_end(&mut start));
            read.is_ok() && (start.is_empty() || is_stale(&start))
        };
        let there = Examined::now(path);
        let mut output = Self::start(path, None, is_spent, options)?;
        if let Self::Draft(draft) = &mut output {
            draft.place = there;
        }
        Ok(output)
    }

    /// Starts output of `len` bytes, with no wider permissions than the file `source`. It may
    /// replace a file with the same bytes.
    pub fn with_len(
        path: &Path,
        len: u64,
        source: Option<&Path>,
        options: &Options,
    ) -> Result<Self> {
        Self::start(path, source, || path.metadata().is_ok_and(|there| there.len() == len), options)
    }

    /// Fails at once if a file is there, unless that `may_go` or is forced to.
    fn start(
        path: &Path,
        source: Option<&Path>,
        may_go: impl FnOnce() -> bool,
        options: &Options,
    ) -> Result<Self> {
        if is_special(path) {
            return open_special(path).map(Self::Direct).on("write", path);
        } else if is_taken(path) && !options.force && !may_go() {
            return Err(Error::Exists(path.into()));
        }
        let path = through_link(path);
        sweep(folder_of(&path));
        Ok(Self::Draft(Box::new(Draft::new(path, source)?)))
    }

    /// Puts complete files in place, once it is known that none of them is refused.
    pub fn install(files: Vec<Self>, options: &Options) -> Result<()> {
        let mut drafts = Vec::new();
        for file in files {
            if let Self::Draft(mut draft) = file {
                draft.complete(options)?;
                if draft.place.is_free() || !draft.place.is_unchanged() {
                    draft.claim_place(options.force)?;
                }
                drafts.push(*draft);
            }
        }
        Draft::rename_all(drafts, options).map(drop)
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Draft(draft) => draft.write(bytes),
            Self::Direct(file) => file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
