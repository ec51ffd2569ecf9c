//! A place for shards.

use std::path::PathBuf;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::path::Path as Key;

/// A place for shards: a back end, and a prefix of keys in it.
#[derive(Clone, Debug)]
pub struct Location {
    pub(super) backend: Arc<dyn ObjectStore>,
    pub(super) prefix: Key,
    pub(super) label: Option<String>,
}

impl Location {
    /// The keys under `prefix`, which may be empty. Several locations may share a back end.
    pub fn new(backend: Arc<dyn ObjectStore>, prefix: impl Into<Key>) -> Self {
        Self { backend, prefix: prefix.into(), label: None }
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
}

/// One key in one location.
#[derive(Clone)]
pub(super) struct Address {
    pub backend: Arc<dyn ObjectStore>,
    pub key: Key,
    label: Arc<str>,
}

impl Address {
    /// Where the keys of the object `name` start in the location at `position`.
    pub fn new(location: &Location, position: usize, name: &Key) -> Self {
        let Location { backend, prefix, label } = location.clone();
        let label = label.unwrap_or_else(|| format!("{backend}#{position}")).into();
        Self { backend, key: prefix.parts().chain(name.parts()).collect(), label }
    }

    pub fn join(&self, name: &str) -> Self {
        Self { key: self.key.clone().join(name), ..self.clone() }
    }

    /// For reports and errors.
    pub fn name(&self) -> PathBuf {
        format!("{}/{}", self.label, self.key).into()
    }
}
