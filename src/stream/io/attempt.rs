//! A draft that keeps a failure to itself until the end, so that the other shards of the same pass
//! are still written.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use super::Draft;
use crate::stream::pipeline::lock;
use crate::stream::{Error, Result};

pub(crate) struct Attempt {
    pub path: PathBuf,
    /// Where [`Write`] goes on.
    pub position: u64,
    draft: Option<Draft>,
    failure: Mutex<Option<Error>>,
}

impl Attempt {
    pub fn new(path: PathBuf, draft: Result<Draft>) -> Self {
        let (draft, failure) = draft.map_or_else(|error| (None, Some(error)), |d| (Some(d), None));
        Self { path, position: 0, draft, failure: failure.into() }
    }

    pub fn has_failed(&self) -> bool {
        self.draft.is_none() || lock(&self.failure).is_some()
    }

    pub fn take_failure(&self) -> Option<Error> {
        lock(&self.failure).take()
    }

    /// Does `step`, unless an earlier one has failed.
    pub fn run(&self, step: impl FnOnce(&Draft) -> Result<()>) {
        if let Some(Err(error)) = self.draft.as_ref().filter(|_| !self.has_failed()).map(step) {
            lock(&self.failure).get_or_insert(error);
        }
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) {
        self.run(|draft| draft.write_at(offset, bytes));
    }

    pub fn into_draft(self) -> Result<Draft> {
        let failure = self.take_failure();
        failure.map_or_else(|| self.draft.ok_or(Error::Changed(self.path)), Err)
    }
}

impl Write for Attempt {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_at(self.position, bytes);
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
