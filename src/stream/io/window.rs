//! A mapped range of a file, and whether the file held still under it.

use std::fs::{File, Metadata};
use std::ops::Deref;
use std::sync::Arc;
use std::time::SystemTime;

use super::handle::OpenFile;
use super::mapping::Mapping;

/// What changes when a file is written to, except through a mapping that is dirty already.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Stamp {
    pub len: u64,
    modified: Option<SystemTime>,
}

impl From<Metadata> for Stamp {
    fn from(metadata: Metadata) -> Self {
        Self { len: metadata.len(), modified: metadata.modified().ok() }
    }
}

impl Stamp {
    pub fn holds_for(self, file: &File) -> bool {
        file.metadata().is_ok_and(|now| Self::from(now) == self)
    }
}

/// Two looks at the same byte may differ, so read it once, or check the result by other means.
pub(crate) struct Mapped {
    mapping: Mapping,
    file: Arc<OpenFile>,
    stamp: Stamp,
}

impl Mapped {
    pub(super) fn new(file: Arc<OpenFile>, stamp: Stamp, offset: u64, len: usize) -> Option<Self> {
        Some(Self { mapping: Mapping::new(&file, offset, len)?, file, stamp })
    }

    /// Whether the file has shown no change and lost no page. Ask after the last use.
    pub fn is_intact(&self) -> bool {
        self.stamp.holds_for(&self.file) && !self.mapping.has_faulted()
    }
}

impl Deref for Mapped {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.mapping.bytes()
    }
}
