//! Output to a path: through a draft if it is a plain file, and directly if it is a pipe or device.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use super::draft::{Draft, is_taken, sweep};
use super::path::{folder_of, through_link};
use crate::shard::frame::HEAD_LEN;
use crate::stream::error::Context;
use crate::stream::{Error, Options, Result};

pub(crate) enum OutputFile {
    Draft { draft: Draft, may_replace: bool },
    Direct(File),
}

/// Whether opening or writing `path` may block, and renaming over it would be wrong.
pub(crate) fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|there| !there.is_file())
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
        if is_special(path) {
            return Ok(Self::Direct(File::options().write(true).open(path).on("write", path)?));
        }
        let mut start = Vec::new();
        let read =
            File::open(path).and_then(|old| old.take(HEAD_LEN as u64).read_to_end(&mut start));
        let may_replace = read.is_ok() && (start.is_empty() || is_stale(&start));
        if is_taken(path) && !(options.force || may_replace) {
            return Err(Error::Exists(path.into()));
        }
        let path = through_link(path);
        sweep(folder_of(&path));
        Ok(Self::Draft { draft: Draft::new(path, None)?, may_replace })
    }

    /// Puts complete files in place, once it is known that none of them is refused.
    pub fn install(files: Vec<Self>, options: &Options) -> Result<()> {
        let mut drafts = Vec::new();
        for file in files {
            if let Self::Draft { draft, may_replace } = file {
                if !may_replace {
                    draft.check_place(options)?;
                }
                drafts.push(draft);
            }
        }
        drafts.into_iter().try_for_each(|draft| draft.install(options).map(drop))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Draft { draft, .. } => draft.write(bytes),
            Self::Direct(file) => file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
