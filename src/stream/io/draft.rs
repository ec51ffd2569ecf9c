//! Output under a temporary name, which is renamed into place only when it is complete.

use std::fs::{File, Metadata};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::file::FileExt;
use super::path::{folder_of, is_taken};
use super::temporary::Temporary;
use super::unfinished::uninterrupted;
use super::{access, folder};
use crate::stream::error::Context;
use crate::stream::pipeline::lock;
use crate::stream::{Error, Options, Result};

/// An aligned block of this many zeros is left as a hole.
const HOLE: usize = 4096;
const CHUNK: usize = 256 << 10;

/// A file that is being written. Dropping it removes it.
pub(crate) struct Draft {
    file: Temporary,
    /// Where it is to go. Errors name this, not the temporary name.
    pub path: PathBuf,
    /// The end of the furthest write that has begun.
    end: Mutex<u64>,
    /// Where [`Write`] goes on.
    position: u64,
    /// The file whose owner and mode it gets once it is complete.
    peer: Option<Metadata>,
}

impl Draft {
    /// `source` is a file whose permissions the output should not exceed.
    pub fn new(path: PathBuf, source: Option<&Path>) -> Result<Self> {
        let permissions = access::within(source.and_then(|path| path.metadata().ok()).as_ref());
        let file = Temporary::new(folder_of(&path), permissions).on("create", &path)?;
        Ok(Self { file, path, end: Mutex::new(0), position: 0, peer: None })
    }

    /// A draft that gets the owner and the mode of the file `peer`.
    pub fn like(path: PathBuf, peer: &Path) -> Result<Self> {
        Ok(Self { peer: peer.metadata().ok(), ..Self::new(path, Some(peer))? })
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write_sparsely(offset, bytes).on("write", &self.path)
    }

    fn write_sparsely(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (file, end) = (self.file.handle.open()?, offset + bytes.len() as u64);
        let is_hole = |at: usize| bytes.get(at..at + HOLE).is_some_and(|block| block == [0; HOLE]);
        let first = offset.wrapping_neg() as usize % HOLE;
        let ends_in_hole = end.is_multiple_of(HOLE as u64) && bytes.ends_with(&[0; HOLE]);
        let written = self.extend(&file, end, ends_in_hole)?;
        let (mut done, mut old) = (0, [0; HOLE]);
        for at in (first..bytes.len()).step_by(HOLE).filter(|&at| is_hole(at)) {
            // A place may be written twice, and then its old bytes have to go.
            let place = offset + at as u64;
            if place >= written || file.read_exact_at(&mut old, place).is_ok() && old == [0; HOLE] {
                file.write_all_at(&bytes[done..at], offset + done as u64)?;
                done = at + HOLE;
            }
        }
        file.write_all_at(&bytes[done..], offset + done as u64)
    }

    /// Notes a write up to `end`, and returns the end before it.
    fn extend(&self, file: &File, end: u64, set_len: bool) -> io::Result<u64> {
        let mut known = lock(&self.end);
        let before = *known;
        if end > before && set_len {
            file.set_len(end)?;
        }
        *known = before.max(end);
        Ok(before)
    }

    /// Makes it at least `len` bytes long, with zeros.
    pub fn pad(&self, len: u64) -> Result<()> {
        let padded = self.file.handle.open().and_then(|file| self.extend(&file, len, true));
        padded.map(drop).on("write", &self.path)
    }

    /// Sets where [`Write`] goes on.
    pub fn seek(&mut self, offset: u64) {
        self.position = offset;
    }

    /// Ends the writing, and syncs it.
    pub fn complete(&self, options: &Options) -> Result<()> {
        let file = self.file.handle.open().on("write", &self.path)?;
        self.peer.iter().for_each(|peer| access::inherit(&file, peer));
        if options.sync { file.sync_all().on("sync", &self.path) } else { Ok(()) }
    }

    /// Fails unless the place is free, holds the very same bytes, or may be overwritten.
    pub fn check_place(&self, options: &Options) -> Result<()> {
        if options.force || !is_taken(&self.path) || self.is_already_there().unwrap_or(false) {
            Ok(())
        } else {
            Err(Error::Exists(self.path.clone()))
        }
    }

    /// Whether its place is a link to the very same bytes, which renaming would take off their disk.
    pub fn is_already_linked(&self) -> bool {
        self.path.is_symlink() && self.is_already_there().unwrap_or(false)
    }

    fn is_already_there(&self) -> io::Result<bool> {
        let (new, there) = (self.file.handle.open()?, self.path.metadata()?);
        if !there.is_file() || there.len() != new.metadata()?.len() {
            return Ok(false);
        }
        let old = File::open(&self.path)?;
        let (mut ours, mut theirs) = (vec![0; CHUNK], vec![0; CHUNK]);
        for offset in (0..there.len()).step_by(CHUNK) {
            let len = (there.len() - offset).min(CHUNK as u64) as usize;
            new.read_exact_at(&mut ours[..len], offset)?;
            old.read_exact_at(&mut theirs[..len], offset)?;
            if ours[..len] != theirs[..len] {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Renames complete drafts over whatever is there, with no interrupt in between, and syncs
    /// their folders.
    pub fn rename_all(drafts: Vec<Self>, options: &Options) -> Result<Vec<PathBuf>> {
        let paths: Vec<PathBuf> = drafts.iter().map(|draft| draft.path.clone()).collect();
        let Some(first) = paths.first() else { return Ok(paths) };
        let rename = |Self { file, path, .. }: Self| file.rename(&path).on("write", &path);
        uninterrupted(|| drafts.into_iter().try_for_each(rename)).on("write", first)??;
        folder::sync_around(&paths, options).map(|()| paths)
    }

    /// Completes it, and renames it over whatever is there.
    pub fn install(self, options: &Options) -> Result<PathBuf> {
        self.complete(options)?;
        Ok(Self::rename_all(vec![self], options)?.remove(0))
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_sparsely(self.position, bytes)?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holes_never_change_the_bytes() {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        for _ in 0..100 {
            let (draft, mut model) = (Draft::new(folder.path().join("f"), None).unwrap(), vec![]);
            for _ in 0..6 {
                let mut place = || rng.usize(..6) * HOLE + rng.usize(..3) / 2 * rng.usize(..HOLE);
                let (offset, mut bytes) = (place(), vec![0; place().max(1)]);
                (0..rng.usize(..3)).for_each(|_| {
                    let at = rng.usize(..bytes.len());
                    bytes[at] = 7;
                });
                draft.write_at(offset as u64, &bytes).unwrap();
                model.resize(model.len().max(offset + bytes.len()), 0);
                model[offset..][..bytes.len()].copy_from_slice(&bytes);
            }
            let path = draft.install(&Options::new().sync(false)).unwrap();
            assert!(std::fs::read(path).unwrap() == model);
        }
    }
}
