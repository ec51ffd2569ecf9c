//! Where objects lie: prefixes in either spelling, foreign names, and what a release stored.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use mscr::store::{Input, Location, Store};
use mscr::stream::{Error, Options};
use object_store::ObjectStoreExt;
use object_store::local::LocalFileSystem;
use object_store::memory::InMemory;
use object_store::path::Path as Key;
use walkdir::WalkDir;

use crate::rig::{Rig, contents, get, put};

const PLACES: [&str; 3] = ["a", "b", "c"];

fn folders(root: &Path) -> Store {
    Store::new(PLACES.map(|place| Location::folder(root.join(place)).unwrap())).unwrap()
}

fn files(root: &Path) -> Vec<(std::path::PathBuf, Vec<u8>)> {
    let entries = WalkDir::new(root).sort_by_file_name().into_iter().map(Result::unwrap);
    let files = entries.filter(|entry| entry.file_type().is_file());
    files
        .map(|f| (f.path().strip_prefix(root).unwrap().into(), fs::read(f.path()).unwrap()))
        .collect()
}

/// The fixtures are what the command of release 0.1.0 stored at 3+2. They must never change.
#[tokio::test]
async fn what_the_first_release_stored_is_listed_read_and_repaired_to_the_same_keys() {
    let data: Vec<u8> = (0..1000).map(|i| ((i * i / 7 + i) % 251) as u8).collect();
    let stored = files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/store/fixtures"));
    let root = tempfile::tempdir().unwrap();
    for (path, bytes) in stored.iter().filter(|(path, _)| !path.starts_with("a")) {
        fs::create_dir_all(root.path().join(path.parent().unwrap())).unwrap();
        fs::write(root.path().join(path), bytes).unwrap();
    }
    let store = folders(root.path());
    let objects = store.list("old").await.unwrap().objects;
    assert_eq!(objects.len(), 2);
    for object in objects {
        assert!(get(&store, &object.name).await.unwrap() == data);
        assert_eq!(store.repair(&object.name, &Options::new()).await.unwrap().rebuilt, [0, 3]);
    }
    assert!(files(root.path()) == stored);
}

#[tokio::test]
async fn a_name_that_a_provider_would_change_is_refused_but_stays_readable() {
    let rig = Rig::new(2, 2);
    let long = |len: usize| ("x".repeat(199) + "/").repeat(9)[..len].to_owned();
    let (part, deep) = ("é".repeat(128), ["x"; 252].join("/"));
    let odd = ["a\\b", "a./b", "a/ .. /b", "a\u{85}", "a\u{ffff}", "a__XLDIR__", "a/xl.meta"];
    rig.control.set(|_, op| panic!("{op:?}"));
    for name in odd.into_iter().chain([&*part, &deep, &long(938)]) {
        let input = Input::Reader(&mut &b"x"[..]);
        let outcome = rig.store.encode(input, name, &rig.format, &Options::new()).await;
        assert!(matches!(outcome, Err(Error::Invalid(_))), "{name}");
    }
    rig.control.heal();

    let store = Rig::store_on(&rig.disks[..3]);
    put(&store, &long(937), b"kept").await;
    for disk in &rig.disks[..3] {
        for key in contents(&*disk.inner).await.into_keys() {
            assert!((1023..=1024).contains(&key.as_ref().len()), "{}", key.as_ref().len());
            let odd = Key::parse(format!("pre/fix/a\\b./{}", key.filename().unwrap())).unwrap();
            disk.inner.rename(&key, &odd).await.unwrap();
        }
    }
    rig.wipe(0).await;
    assert_eq!(store.repair("a\\b.", &Options::new()).await.unwrap().rebuilt, [0]);
    assert_eq!(get(&store, "a\\b.").await.unwrap(), b"kept");
    store.delete("a\\b.").await.unwrap();
}

#[tokio::test]
async fn an_object_is_found_under_either_spelling_of_its_prefix() {
    type Spelling = fn(&str) -> Key;
    let (encoded, literal): (Spelling, Spelling) = (|p| p.into(), |p| Key::parse(p).unwrap());
    for (writer, reader) in [(encoded, literal), (literal, encoded)] {
        for prefixes in [["a~/1", "a~/2", "a~/3"], ["50%", "plain", "é"]] {
            let backend = Arc::new(InMemory::new());
            let store = |spell: Spelling| {
                Store::new(prefixes.map(|p| Location::new(backend.clone(), spell(p)))).unwrap()
            };
            let (writer, reader) = (store(writer), store(reader));
            put(&writer, "x#1", b"one").await;
            assert_eq!(get(&reader, "x#1").await.unwrap(), b"one");
            assert_eq!(reader.list("").await.unwrap().objects[0].found_shards, 3);

            // A new version takes the place of the old one, where both still find it.
            put(&reader, "x#1", b"two").await;
            assert_eq!(get(&writer, "x#1").await.unwrap(), b"two");
            assert_eq!(contents(&*backend).await.len(), 6);
            reader.delete("x#1").await.unwrap();
            assert!(contents(&*backend).await.is_empty());
        }
    }
}

#[tokio::test]
async fn each_spelling_keeps_an_object_of_its_own() {
    let backend = Arc::new(InMemory::new());
    let store = |prefix: &str| {
        let key = |place: &str| Key::parse(format!("{prefix}/{place}")).unwrap();
        Store::new(PLACES.map(|place| Location::new(backend.clone(), key(place)))).unwrap()
    };
    put(&store("~"), "x", b"literal").await;
    put(&store("other"), "x", b"encoded").await;
    put(&store("other"), "x", b"encoded").await;
    for key in contents(&*backend).await.into_keys() {
        match key.as_ref() {
            text if text.starts_with("~/a") => backend.delete(&key).await.unwrap(),
            text if text.starts_with("other") => {
                let to = Key::parse(text.replacen("other", "%7E", 1)).unwrap();
                backend.rename(&key, &to).await.unwrap();
            }
            _ => {}
        }
    }
    store("~").repair("x", &Options::new()).await.unwrap();
    assert_eq!(get(&store("~"), "x").await.unwrap(), b"literal");
    assert_eq!(get(&store("%7E"), "x").await.unwrap(), b"encoded");
    assert_eq!(contents(&*backend).await.len(), 12);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn foreign_names_disable_no_location() {
    use std::os::unix::ffi::OsStrExt;
    let root = tempfile::tempdir().unwrap();
    let litter = |place: &str| {
        for name in [&b"x/Icon\r"[..], b"x/caf\xe9", b"Icon\r"] {
            fs::write(root.path().join(place).join(std::ffi::OsStr::from_bytes(name)), "").unwrap();
        }
    };
    let is_usable = async |store: &Store| {
        assert!(store.verify("x", &Options::new()).await.unwrap().findings.is_healthy());
        assert_eq!(put(store, "x", b"again").await.ignored, []);
    };
    let plain = Arc::new(LocalFileSystem::new_with_prefix(&root).unwrap());
    let plain = Store::new(PLACES.map(|place| Location::new(plain.clone(), place))).unwrap();
    put(&plain, "x", b"mine").await;
    litter("a");
    is_usable(&plain).await;

    PLACES.into_iter().for_each(litter);
    let store = folders(root.path());
    is_usable(&store).await;
    assert_eq!(store.list("").await.unwrap().objects[0].found_shards, 3);
    store.delete("x").await.unwrap();
    assert_eq!(files(root.path()).len(), 9);
}
