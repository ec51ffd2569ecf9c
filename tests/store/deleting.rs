//! Listing, deleting, and deletes that fail.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use mscr::Code;
use mscr::stream::{Error, Format, Ignored, Options, Reason};

use crate::faulty::{Fault, Op};
use crate::rig::{NAME, Rig, get, put};

fn outdated(ignored: &[Ignored]) -> usize {
    ignored.iter().filter(|key| matches!(key.reason, Reason::Outdated(_))).count()
}

fn small() -> Rig {
    Rig::with(3, Format::new(Code::builder(2, 1)))
}

#[tokio::test]
async fn what_could_not_be_deleted_is_reported_until_it_is_gone() {
    let (rig, options) = (Rig::new(4, 2), Options::new());
    rig.put(b"old").await.unwrap();
    rig.fail(2, Op::Delete, Fault::Refuse);
    let ignored = rig.put(b"new").await.unwrap().ignored;
    assert!(outdated(&ignored) == 4 && ignored[0].to_string().contains("refused"));
    assert_eq!(outdated(&rig.store.verify(NAME, &options).await.unwrap().findings.ignored), 4);
    assert_eq!(outdated(&rig.store.repair(NAME, &options).await.unwrap().findings.ignored), 4);
    rig.control.heal();
    assert_eq!(rig.store.repair(NAME, &options).await.unwrap().findings.ignored, []);
    assert_eq!(rig.key_counts().await, [2; 6]);
}

#[tokio::test]
async fn a_name_stands_for_one_object_and_a_prefix_for_many() {
    let rig = small();
    let names = async |prefix: &str| {
        let objects = rig.store.list(prefix).await.unwrap().objects;
        objects.into_iter().map(|object| object.name).collect::<Vec<String>>()
    };
    for name in ["photos", "photos/2031.tar", "photos2"] {
        put(&rig.store, name, name.as_bytes()).await;
    }
    assert_eq!(names("").await, ["photos", "photos/2031.tar", "photos2"]);
    assert_eq!(names("photos").await, ["photos", "photos/2031.tar"]);

    rig.store.delete("photos").await.unwrap();
    assert!(matches!(rig.store.delete("photos").await, Err(Error::NoShards(_))));
    assert_eq!(names("").await, ["photos/2031.tar", "photos2"]);
    assert_eq!(get(&rig.store, "photos/2031.tar").await.unwrap(), b"photos/2031.tar");
    assert_eq!(rig.key_counts().await, [4; 3]);
}

#[tokio::test]
async fn a_listing_shows_losses_leftovers_and_outages() {
    let rig = small();
    rig.fail(3, Op::Mark, Fault::Refuse);
    rig.put(b"never committed").await.unwrap_err();
    rig.fail(1, Op::ListAll, Fault::Refuse);
    let info = put(&rig.store, "good", b"good").await;
    let report = rig.store.list("").await.unwrap();
    let [object] = &report.objects[..] else { panic!("{report:?}") };
    assert_eq!((object.id, object.found_shards), (info.id, 2));
    assert_eq!(object.stored_bytes, 2 * info.file_bytes);
    assert_eq!((report.ignored.len(), outdated(&report.ignored)), (2, 1));
    rig.fail(2, Op::ListAll, Fault::Refuse);
    assert!(matches!(rig.store.list("").await, Err(Error::Io { .. })));
}

#[tokio::test]
async fn a_location_that_missed_a_delete_revives_nothing_and_hides_nothing() {
    for op in [Op::List, Op::Delete] {
        let rig = Rig::with(5, Format::new(Code::builder(1, 4)));
        for _ in 0..3 {
            rig.put(b"old").await.unwrap();
        }
        rig.fail(1, op, Fault::Refuse);
        assert!(rig.store.delete(NAME).await.unwrap_err().to_string().contains("disk0"));
        rig.control.heal();
        assert!(matches!(rig.get().await, Err(Error::NoShards(_))));

        rig.fail(1, op, Fault::Refuse);
        put_narrow(&rig).await;
        rig.control.heal();
        assert_eq!(rig.get().await.unwrap(), b"new");
        rig.store.delete(NAME).await.unwrap();
        assert_eq!(rig.key_counts().await, [0; 5]);
    }
}

/// At 3+2, which can do without one location.
async fn put_narrow(rig: &Rig) {
    let (input, format) = (&mut &b"new"[..], Format::new(Code::builder(3, 2)));
    let input = mscr::store::Input::Reader(input);
    rig.store.encode(input, NAME, &format, &Options::new()).await.unwrap();
}

/// Refusing every request from the n-th on leaves what a kill at that point would.
#[tokio::test]
async fn a_delete_cut_off_at_any_request_never_brings_back_an_older_version() {
    for cut in 0.. {
        let rig = small();
        rig.put(b"old").await.unwrap();
        rig.fail(3, Op::Delete, Fault::Refuse);
        rig.put(b"new").await.unwrap();
        let requests = Arc::new(AtomicUsize::new(0));
        rig.control
            .set(move |_, _| (requests.fetch_add(1, SeqCst) >= cut).then_some(Fault::Refuse));
        let is_deleted = rig.store.delete(NAME).await.is_ok();
        rig.control.heal();
        match rig.get().await {
            Ok(data) => assert!(data == b"new" && !is_deleted, "cut {cut}"),
            Err(error) => assert!(matches!(error, Error::NoShards(_)), "cut {cut}: {error}"),
        }
        if !is_deleted && rig.key_counts().await != [0; 3] {
            rig.store.delete(NAME).await.unwrap();
        }
        assert_eq!(rig.key_counts().await, [0; 3], "cut {cut}");
        if is_deleted {
            return assert_eq!(cut, 18);
        }
    }
}
