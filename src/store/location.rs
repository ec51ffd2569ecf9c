//! A place for shards.

use std::path::{self, Component, Path, PathBuf};
use std::sync::{Arc, LazyLock};

use object_store::ObjectStore;
use object_store::path::{Path as Key, PathPart};

use super::disk::Disk;
use super::lapse::Lapses;
use crate::stream::error::Context;
use crate::stream::{Error, Result};

/// A place for shards: a back end, and a prefix of keys in it.
#[derive(Clone, Debug)]
pub struct Location {
    backend: Arc<dyn ObjectStore>,
    prefix: Key,
    label: Option<String>,
    is_local: bool,
    lapses: Arc<Lapses>,
}

impl Location {
    /// The keys under `prefix`, which may be empty. Several locations may share a back end.
    ///
    /// `object_store` percent-encodes a string such as `"a~b"`, and keeps one from `Path::parse`
    /// as it is. An object that is not under the prefix is looked for under its other spelling.
    pub fn new(backend: Arc<dyn ObjectStore>, prefix: impl Into<Key>) -> Self {
        Self {
            backend,
            prefix: prefix.into(),
            label: None,
            is_local: false,
            lapses: Arc::default(),
        }
    }

    /// A local folder, which is created when it is first written to.
    ///
    /// Unlike `LocalFileSystem` it always syncs, and gives shards no wider permissions than the
    /// file that they come from.
    ///
    /// # Errors
    ///
    /// If the path is not UTF-8 or has control characters.
    pub fn folder(path: impl AsRef<Path>) -> Result<Self> {
        static DISK: LazyLock<Arc<Disk>> = LazyLock::new(Arc::default);
        let path = path.as_ref();
        let goes_up = path.components().any(|part| part == Component::ParentDir);
        let whole = if goes_up { path.canonicalize() } else { path::absolute(path) };
        let prefix = Key::from_absolute_path(whole.on("find", path)?).map_err(|_| {
            Error::Invalid(format!("give {path:?} a path in UTF-8, without control characters"))
        })?;
        Ok(Self { is_local: true, ..Self::new(DISK.clone(), prefix).label("file://") })
    }

    /// Sets what reports and errors call the back end, such as `s3://bucket`; the key follows it.
    /// The default is the back end's own description and its position in the store.
    #[must_use]
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.backend, &other.backend) && self.prefix == other.prefix
    }

    /// The prefix itself, for the location at `position` in its store.
    pub(super) fn root(&self, position: usize) -> Address {
        let Self { backend, prefix, label, is_local, lapses } = self.clone();
        let label = label.unwrap_or_else(|| format!("{backend}#{position}")).into();
        Address { backend, key: prefix, label, is_local, lapses }
    }
}

/// One key in one location.
#[derive(Clone)]
pub(super) struct Address {
    pub backend: Arc<dyn ObjectStore>,
    pub key: Key,
    label: Arc<str>,
    pub is_local: bool,
    pub lapses: Arc<Lapses>,
}

impl Address {
    pub fn join(&self, name: &str) -> Self {
        Self { key: self.key.clone().join(name), ..self.clone() }
    }

    pub fn under(&self, name: &Key) -> Self {
        Self { key: self.key.parts().chain(name.parts()).collect(), ..self.clone() }
    }

    /// For reports and errors.
    pub fn name(&self) -> PathBuf {
        format!("{}/{}", self.label, self.key).into()
    }

    /// The same key with all parts but the last `literal` ones in another spelling.
    fn respelled(&self, literal: usize, respell: fn(&str) -> Option<Key>) -> Self {
        let count = self.key.parts_count().saturating_sub(literal);
        let head: Key = self.key.parts().take(count).collect();
        let head = respell(head.as_ref()).unwrap_or(head);
        Self { key: head.parts().chain(self.key.parts().skip(count)).collect(), ..self.clone() }
    }
}

fn encoded(text: &str) -> Option<Key> {
    Some(text.split('/').map(PathPart::from).collect())
}

fn decoded(text: &str) -> Option<Key> {
    Key::from_url_path(text).ok().filter(|key| Key::from(key.as_ref()).as_ref() == text)
}

/// Where the keys under one name lie: an address for each location, in their order.
pub(super) struct Folders {
    pub object: Key,
    /// With the prefixes as they were given.
    pub given: Vec<Address>,
    /// With the prefixes percent-encoded, or decoded. For most prefixes there is none.
    pub respelled: Vec<Vec<Address>>,
}

impl Folders {
    pub fn new(locations: &[Location], name: &Key) -> Self {
        let roots: Vec<Address> = locations.iter().zip(0..).map(|(l, at)| l.root(at)).collect();
        let given: Vec<Address> = roots.iter().map(|root| root.under(name)).collect();
        let mut respelled: Vec<Vec<Address>> = Vec::new();
        // A URL may end in an object's name, which is never encoded.
        let depth = roots.iter().map(|root| root.key.parts_count()).max().unwrap_or(0);
        for literal in 0..depth {
            for respell in [encoded, decoded] {
                let folder = |root: &Address| root.respelled(literal, respell).under(name);
                let folders: Vec<Address> = roots.iter().map(folder).collect();
                let is_same =
                    |known: &Vec<Address>| known.iter().zip(&folders).all(|(a, b)| a.key == b.key);
                if !is_same(&given) && !respelled.iter().any(is_same) {
                    respelled.push(folders);
                }
            }
        }
        Self { object: name.clone(), given, respelled }
    }

    /// Stands for them all in an error.
    pub fn name(&self) -> PathBuf {
        self.given[0].name()
    }
}
