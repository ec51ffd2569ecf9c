//! A store on faulty back ends, and direct access to what they hold.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::TryStreamExt;
use mscr::store::{Input, Location, Output, Store};
use mscr::stream::{Format, ObjectInfo, Options, Result};
use mscr::{Code, Family};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

use crate::faulty::{Control, Fault, Faulty, Op};

pub const NAME: &str = "photos/a b.tar";

pub fn random(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn force() -> Options {
    Options::new().force(true)
}

/// Every key of a back end, with its content.
pub async fn contents(backend: &dyn ObjectStore) -> BTreeMap<Path, Vec<u8>> {
    let mut all = BTreeMap::new();
    for meta in backend.list(None).try_collect::<Vec<_>>().await.unwrap() {
        let bytes = backend.get(&meta.location).await.unwrap().bytes().await.unwrap();
        all.insert(meta.location, bytes.to_vec());
    }
    all
}

pub async fn get(store: &Store, name: &str) -> Result<Vec<u8>> {
    let mut data = Vec::new();
    store.decode(name, Output::Writer(&mut data), &Options::new()).await.map(|_| data)
}

/// Stores at 2+1.
pub async fn put(store: &Store, name: &str, mut data: &[u8]) -> ObjectInfo {
    let format = Format::new(Code::builder(2, 1));
    store.encode(Input::Reader(&mut data), name, &format, &force()).await.unwrap()
}

pub struct Rig {
    pub disks: Vec<Arc<Faulty>>,
    pub control: Arc<Control>,
    pub store: Store,
    pub format: Format,
}

impl Rig {
    /// One location for each shard of a `paired` code with narrow rows.
    pub fn new(data: usize, parity: usize) -> Self {
        let format = Format::new(Code::builder(data, parity).family(Family::Paired));
        Self::with(data + parity, format.row_bytes(1024))
    }

    pub fn with(locations: usize, format: Format) -> Self {
        let control = Arc::new(Control::default());
        let disk = |position| Faulty { inner: Arc::default(), position, control: control.clone() };
        let disks: Vec<_> = (0..locations).map(disk).map(Arc::new).collect();
        Self { store: Self::store_on(&disks), disks, control, format }
    }

    pub fn store_on<'a>(disks: impl IntoIterator<Item = &'a Arc<Faulty>>) -> Store {
        Store::new(disks.into_iter().map(|disk| Location::new(disk.clone(), "pre/fix"))).unwrap()
    }

    pub async fn put(&self, mut data: &[u8]) -> Result<ObjectInfo> {
        self.store.encode(Input::Reader(&mut data), NAME, &self.format, &force()).await
    }

    pub async fn get(&self) -> Result<Vec<u8>> {
        get(&self.store, NAME).await
    }

    /// Makes the first `count` locations fail in one kind of request.
    pub fn fail(&self, count: usize, op: Op, fault: Fault) {
        self.control.set(move |disk, kind| (disk < count && kind == op).then(|| fault.clone()));
    }

    pub async fn is_healthy(&self) -> bool {
        self.store.verify(NAME, &Options::new()).await.unwrap().findings.is_healthy()
    }

    pub async fn snapshot(&self) -> Vec<BTreeMap<Path, Vec<u8>>> {
        futures_util::future::join_all(self.disks.iter().map(|disk| contents(&*disk.inner))).await
    }

    pub async fn key_counts(&self) -> Vec<usize> {
        self.snapshot().await.iter().map(BTreeMap::len).collect()
    }

    pub async fn wipe(&self, disk: usize) {
        for extension in ["mscr", "commit"] {
            self.delete(disk, extension).await;
        }
    }

    pub async fn delete(&self, disk: usize, extension: &str) {
        let inner = &*self.disks[disk].inner;
        for key in contents(inner).await.keys().filter(|key| key.extension() == Some(extension)) {
            inner.delete(key).await.unwrap();
        }
    }

    /// Changes the shard on a disk.
    pub async fn edit(&self, disk: usize, change: impl FnOnce(&mut Vec<u8>)) {
        let inner = &*self.disks[disk].inner;
        let mut all = contents(inner).await.into_iter();
        let (key, mut bytes) = all.find(|(key, _)| key.extension() == Some("mscr")).unwrap();
        change(&mut bytes);
        inner.put(&key, bytes.into()).await.unwrap();
    }
}

/// Waits until no thread or task holds a back end any more.
pub async fn until_idle(rig: &Rig) {
    let idle = async {
        while rig.disks.iter().any(|disk| Arc::strong_count(disk) > 2)
            || rig.control.open_uploads.load(SeqCst) > 0
        {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), idle).await.unwrap();
}
