//! Races that the model in `model` would take long to meet, each at its worst moment.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use mscr::Code;
use mscr::store::{Input, Store};
use mscr::stream::{Error, Format, Options};
use object_store::ObjectStoreExt;
use tokio::sync::{Notify, Semaphore};

use crate::faulty::{Control, Fault, Faulty, Op};
use crate::rig::{NAME, Rig, contents, random};

/// Runs `slow` on some of the locations, up to its request of kind `op` that has `skip` before it.
/// Then runs `quick` to its end, and lets `slow` go on.
async fn overtake<T>(
    rig: &Rig,
    locations: usize,
    (op, skip): (Op, usize),
    slow: impl AsyncFnOnce(Store) -> T,
    quick: impl AsyncFnOnce(&Control),
) -> T {
    let (gate, reached) = (Arc::new(Semaphore::new(0)), Arc::new(Notify::new()));
    let (control, seen) = (Arc::new(Control::default()), AtomicUsize::new(0));
    let (waiting, signal) = (gate.clone(), reached.clone());
    control.set(move |_, kind| {
        let is_due = kind == op && seen.fetch_add(1, SeqCst) >= skip;
        is_due.then(|| signal.notify_one()).map(|()| Fault::Wait(waiting.clone()))
    });
    let own =
        |disk: &Arc<Faulty>| Arc::new(Faulty { control: control.clone(), ..(**disk).clone() });
    let store = Rig::store_on(&Vec::from_iter(rig.disks[..locations].iter().map(own)));
    let quick = async {
        reached.notified().await;
        quick(&control).await;
        gate.close();
    };
    tokio::join!(slow(store.timeout(std::time::Duration::MAX)), quick).0
}

/// As if a machine with a fast clock had stored the object.
async fn move_into_the_future(rig: &Rig) {
    for disk in &rig.disks {
        for key in contents(&*disk.inner).await.into_keys() {
            let later = format!("pre/fix/{NAME}/9{}", key.filename().unwrap());
            disk.inner.rename(&key, &later.into()).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_repair_neither_revives_a_deleted_object_nor_hides_its_successor() {
    // While it rebuilds, and between its look and its markers, with or without a kill after them.
    for (moment, is_killed) in
        [((Op::List, 3), false), ((Op::Mark, 0), false), ((Op::Mark, 0), true)]
    {
        for has_successor in [false, true] {
            let rig = Rig::with(3, Format::new(Code::builder(1, 2)));
            rig.put(b"old").await.unwrap();
            if !is_killed {
                move_into_the_future(&rig).await;
            }
            rig.wipe(0).await;
            let repair = async |store: Store| store.repair(NAME, &Options::new()).await;
            let meanwhile = async |slow: &Control| {
                rig.store.delete(NAME).await.unwrap();
                if has_successor {
                    rig.put(b"new").await.unwrap();
                }
                slow.set(move |_, _| is_killed.then_some(Fault::Refuse));
            };
            let _ = overtake(&rig, 3, moment, repair, meanwhile).await;
            assert_eq!(rig.get().await.ok().as_deref(), has_successor.then_some(&b"new"[..]));
            assert!(is_killed || rig.key_counts().await == [2 * usize::from(has_successor); 3]);
        }
    }
}

#[tokio::test]
async fn a_shard_with_holes_does_not_replace_one_that_another_repair_has_made_whole() {
    let rig = Rig::new(2, 2);
    rig.put(&random(100_000, 1)).await.unwrap();
    let before = rig.snapshot().await;
    // The first three locations alone cannot mend the block that shards 0 and 1 have both lost.
    rig.edit(0, |bytes| [5000, 30_000].into_iter().for_each(|at| bytes[at] ^= 1)).await;
    rig.edit(1, |bytes| bytes[5000] ^= 1).await;
    let options = Options::new().scan(true);
    let repair = async |store: Store| store.repair(NAME, &options).await.map(drop);
    let whole = async |_: &Control| repair(rig.store.clone()).await.unwrap();
    let _ = overtake(&rig, 3, (Op::List, 3), repair, whole).await;
    for (now, before) in rig.snapshot().await.iter().zip(before) {
        assert!(before.iter().all(|(key, bytes)| now[key] == *bytes));
    }
}

#[tokio::test]
async fn without_force_an_encode_spares_what_was_stored_during_its_upload() {
    let (rig, options) = (Rig::new(2, 2), Options::new());
    let encode = async |store: Store| {
        store.encode(Input::Reader(&mut &b"slow"[..]), NAME, &rig.format, &options).await
    };
    // The other encode begins first, or last.
    for moment in [(Op::Put, 0), (Op::Mark, 0)] {
        let quick = async |_: &Control| drop(rig.put(b"quick").await.unwrap());
        let outcome = overtake(&rig, 4, moment, encode, quick).await;
        assert!(matches!(outcome, Err(Error::Exists(_))), "{outcome:?}");
        assert!(rig.get().await.unwrap() == b"quick" && rig.key_counts().await == [2; 4]);
        rig.store.delete(NAME).await.unwrap();
    }
}

#[tokio::test]
async fn content_that_nobody_meant_to_replace_stays_until_a_repair_is_forced() {
    let (rig, options) = (Rig::new(2, 2), Options::new());
    rig.put(b"first").await.unwrap();
    let first = rig.snapshot().await;
    rig.store.delete(NAME).await.unwrap();
    let encode = async |store: Store| {
        store.encode(Input::Reader(&mut &b"second"[..]), NAME, &rig.format, &options).await
    };
    // As if the first had begun earlier, and were acknowledged only now.
    let arrive = async |_: &Control| {
        for (disk, keys) in rig.disks.iter().zip(first) {
            for (key, bytes) in keys {
                disk.inner.put(&key, bytes.into()).await.unwrap();
            }
        }
    };
    let error = overtake(&rig, 4, (Op::Mark, 0), encode, arrive).await.unwrap_err();
    assert!(error.to_string().contains("at the same time"), "{error}");
    assert_eq!(rig.store.repair(NAME, &options).await.unwrap().findings.ignored.len(), 8);
    assert_eq!(rig.key_counts().await, [4; 4]);
    rig.store.repair(NAME, &Options::new().force(true)).await.unwrap();
    assert!(rig.get().await.unwrap() == b"second" && rig.key_counts().await == [2; 4]);
}

#[tokio::test]
async fn an_encode_whose_shards_a_delete_has_taken_does_not_succeed() {
    let (rig, options) = (Rig::new(4, 2), Options::new());
    let encode = async |store: Store| {
        store.encode(Input::Reader(&mut &b"new"[..]), NAME, &rig.format, &options).await
    };
    let delete = async |_: &Control| rig.store.delete(NAME).await.unwrap();
    let error = overtake(&rig, 6, (Op::Mark, 0), encode, delete).await.unwrap_err();
    assert!(error.to_string().contains("deleted"), "{error}");
    assert_eq!(rig.key_counts().await, [0; 6]);
}

#[tokio::test]
async fn an_encode_that_hears_nothing_of_its_markers_does_not_undo_what_a_repair_relies_on() {
    let rig = Rig::new(4, 2);
    rig.put(b"old").await.unwrap();
    let lists = AtomicUsize::new(0);
    rig.control.set(move |_, op| match op {
        Op::Mark => Some(Fault::LoseAnswer),
        Op::List => (lists.fetch_add(1, SeqCst) >= 6).then_some(Fault::Refuse),
        _ => None,
    });
    rig.put(b"new").await.unwrap_err();
    rig.control.heal();
    // A repair could have seen these markers at any time, and have deleted the old version.
    assert_eq!(rig.key_counts().await, [4; 6]);
    rig.store.repair(NAME, &Options::new()).await.unwrap();
    assert!(rig.get().await.unwrap() == b"new" && rig.key_counts().await == [2; 6]);
}
