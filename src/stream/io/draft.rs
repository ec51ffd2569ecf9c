//! Output under a temporary name, which is renamed into place only when it is complete.

use std::fs::{File, Metadata};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::handle::OpenFile;
use super::temporary::Temporary;
use super::unfinished::uninterrupted;
use super::watch::within;
use super::{
    Examined, FileExt, FileSource, access, file, folder, folder_of, holds_all_of, through_link,
};
use crate::stream::error::Context;
use crate::stream::pipeline::lock;
use crate::stream::{Error, Options, Result};

/// An aligned block of this many zeros is left as a hole.
const HOLE: usize = 4096;
/// A sync gets this much longer than the timeout: a second for so many bytes.
const SLOWEST_SYNC: u64 = 1 << 20;

/// A file that is being written. Dropping it removes it.
pub(crate) struct Draft {
    file: Temporary,
    /// Where it is to go. Errors name this, not the temporary name.
    pub path: PathBuf,
    /// What it may replace: at first, nothing.
    pub place: Examined,
    timeout: Option<Duration>,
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
        Self::within(path, source, None)
    }

    /// Creating it, and each write, fails after `timeout`.
    pub fn within(path: PathBuf, source: Option<&Path>, timeout: Option<Duration>) -> Result<Self> {
        let permissions = access::within(source.and_then(|path| path.metadata().ok()).as_ref());
        let create = |path: &Path| Temporary::new(folder_of(path), permissions);
        let (file, place) = (within(timeout, &path, create), Examined::free(path.clone()));
        let (file, end) = (file.on("create", &path)?, Mutex::new(0));
        Ok(Self { file, path, place, timeout, end, position: 0, peer: None })
    }

    /// A draft for `place`, through any link, that gets the owner and the mode of the file `peer`.
    pub fn like(place: Examined, peer: &Path, timeout: Option<Duration>) -> Result<Self> {
        let draft = Self::within(through_link(&place.path), Some(peer), timeout)?;
        Ok(Self { place, peer: peer.metadata().ok(), ..draft })
    }

    /// Has it go to a free name in the same folder.
    pub fn redirect(&mut self, path: PathBuf) {
        (self.place, self.path) = (Examined::free(path.clone()), path);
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
                self.put(&file, &bytes[done..at], offset + done as u64)?;
                done = at + HOLE;
            }
        }
        self.put(&file, &bytes[done..], offset + done as u64)
    }

    fn put(&self, file: &Arc<OpenFile>, bytes: &[u8], offset: u64) -> io::Result<()> {
        if self.timeout.is_none() || bytes.is_empty() {
            return file.write_all_at(bytes, offset);
        }
        let (file, bytes) = (file.clone(), bytes.to_vec());
        within(self.timeout, &self.path, move |_| file.write_all_at(&bytes, offset))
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

    /// Ends the writing, and syncs it.
    pub fn complete(&self, options: &Options) -> Result<()> {
        let file = self.file.handle.open().on("write", &self.path)?;
        self.peer.iter().for_each(|peer| access::inherit(&file, peer));
        let grace = Duration::from_secs(*lock(&self.end) / SLOWEST_SYNC);
        let timeout = self.timeout.map(|timeout| timeout.saturating_add(grace));
        let sync = || within(timeout, &self.path, move |_| file::sync(&file));
        if options.syncs() { sync().on("sync", &self.path) } else { Ok(()) }
    }

    /// Lets it replace what is there now, if that holds the very same bytes or may be overwritten.
    pub fn claim_place(&mut self, force: bool) -> Result<()> {
        let there = Examined::now(&self.path);
        if !(force || there.is_free() || self.is_already_there()) {
            return Err(Error::Exists(self.path.clone()));
        }
        self.place = there;
        Ok(())
    }

    /// Whether its place is a link to the very same bytes, which renaming would take off their disk.
    pub fn is_already_linked(&self) -> bool {
        self.path.is_symlink() && self.is_already_there()
    }

    fn is_already_there(&self) -> bool {
        self.path.metadata().is_ok_and(|f| f.len() == *lock(&self.end)) && self.extends_its_place()
    }

    /// Whether it starts with every byte of the file in its place.
    pub fn extends_its_place(&self) -> bool {
        let new =
            self.file.handle.open().and_then(|file| FileSource::new(&self.path, file.try_clone()?));
        new.is_ok_and(|new| FileSource::open(&self.path).is_ok_and(|old| holds_all_of(&new, &old)))
    }

    /// Renames complete drafts to their places, with no interrupt in between, and syncs their
    /// folders. Returns the new files.
    pub fn rename_all(drafts: Vec<Self>, options: &Options) -> Result<Vec<Examined>> {
        let Some(first) = drafts.first().map(|draft| draft.path.clone()) else { return Ok(vec![]) };
        let rename = |Self { file, path, place, .. }: Self| {
            let is_free = place.is_free();
            place.replace("write", || file.rename(&path, is_free)).map(|()| Examined::now(&path))
        };
        let files = uninterrupted(|| drafts.into_iter().map(rename).collect::<Result<Vec<_>>>());
        let files = files.on("write", &first)??;
        folder::sync_around(files.iter().map(|file| &file.path), options).map(|()| files)
    }

    /// Completes it, and renames it over whatever is there, as a put to an object store does.
    #[cfg(any(test, feature = "store"))]
    pub fn install(mut self, options: &Options) -> Result<PathBuf> {
        self.complete(options)?;
        self.claim_place(true)?;
        Ok(Self::rename_all(vec![self], options)?.remove(0).path)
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
