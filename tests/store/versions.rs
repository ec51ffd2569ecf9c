//! Encodes that fail, race with each other, or overtake a reader.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use mscr::Code;
use mscr::store::{Input, Output};
use mscr::stream::{Error, Format, Options};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{Notify, Semaphore};

use crate::faulty::{Fault, Op};
use crate::rig::{NAME, Rig, force, random, until_idle};

/// Refusing every request from the n-th on leaves what a kill at that point would.
#[tokio::test]
async fn an_encode_cut_off_at_any_request_leaves_the_version_that_it_reports() {
    let shapes = [(10, 4, 14, 20_000), (2, 4, 6, 20_000), (4, 2, 3, 20_000), (1, 2, 3, 6 << 20)];
    for (data, parity, locations, len) in shapes {
        let (old, new) = (random(20_000, 1), random(len, 2));
        let mut outcomes = [0, 0];
        for cut in 0.. {
            let rig = Rig::with(locations, Format::new(Code::builder(data, parity)));
            rig.put(&old).await.unwrap();
            let requests = Arc::new(AtomicUsize::new(0));
            let seen = requests.clone();
            rig.control
                .set(move |_, _| (seen.fetch_add(1, SeqCst) >= cut).then_some(Fault::Refuse));
            let is_stored = rig.put(&new).await.is_ok();
            outcomes[usize::from(is_stored)] += 1;
            let expected = if is_stored { &new } else { &old };

            // Whatever else is down, a reader gets one version whole, and after success the new.
            let down = parity * locations / (data + parity);
            for first in 0..locations {
                let is_down = move |disk: usize| (disk + first) % locations < down;
                rig.control.set(move |disk, _| is_down(disk).then_some(Fault::Refuse));
                let read = rig.get().await.unwrap();
                assert!(read == *expected || read == new, "cut {cut}");
            }
            rig.control.heal();
            assert!(rig.get().await.unwrap() == *expected, "cut {cut}");
            rig.store.repair(NAME, &Options::new()).await.unwrap();
            assert!(rig.is_healthy().await && rig.get().await.unwrap() == *expected, "cut {cut}");

            rig.put(b"next").await.unwrap();
            assert_eq!(rig.get().await.unwrap(), b"next");
            assert_eq!(rig.key_counts().await.iter().sum::<usize>(), data + parity + locations);
            if requests.load(SeqCst) <= cut {
                break;
            }
        }
        assert!(outcomes[0] >= 2 * locations && outcomes[1] >= 2 * locations, "{outcomes:?}");
    }
}

#[tokio::test]
async fn writes_whose_answers_are_lost_count_if_they_have_arrived() {
    for (op, len) in [(Op::Mark, 100), (Op::Put, 100), (Op::Complete, 6 << 20)] {
        let (rig, new) = (Rig::with(2, Format::new(Code::builder(1, 1))), random(len, 1));
        rig.put(b"old").await.unwrap();
        rig.fail(2, op, Fault::LoseAnswer);
        assert_eq!(rig.put(&new).await.unwrap().ignored, [], "{op:?}");
        assert!(rig.key_counts().await == [2; 2] && rig.get().await.unwrap() == new);

        // The damaged shard has the key and the length of its replacement.
        rig.edit(0, |bytes| bytes[90] ^= 1).await;
        if op != Op::Mark {
            rig.fail(2, op, Fault::Refuse);
            rig.store.repair(NAME, &Options::new()).await.unwrap_err();
            rig.fail(2, op, Fault::LoseAnswer);
        }
        assert_eq!(rig.store.repair(NAME, &Options::new()).await.unwrap().rebuilt, [0]);
    }
}

#[tokio::test]
async fn a_first_encode_that_is_not_committed_is_no_object() {
    let rig = Rig::new(4, 2);
    rig.control.set(|_, op| (op == Op::Mark).then_some(Fault::Refuse));
    rig.put(b"new").await.unwrap_err();
    let error = rig.get().await.unwrap_err();
    assert!(matches!(error, Error::NoShards(_)) && error.to_string().contains("never committed"));
}

#[tokio::test]
async fn an_old_version_never_stands_in_for_a_lost_new_one() {
    let rig = Rig::new(4, 2);
    rig.put(&random(50_000, 1)).await.unwrap();
    rig.control.set(|_, op| (op == Op::Delete).then_some(Fault::Refuse));
    let new = rig.put(&random(50_000, 2)).await.unwrap().id.to_string();
    for (disk, keys) in rig.snapshot().await.iter().enumerate().take(3) {
        assert_eq!(keys.len(), 4);
        for key in keys.keys().filter(|key| key.as_ref().contains(&new)) {
            object_store::ObjectStoreExt::delete(&*rig.disks[disk].inner, key).await.unwrap();
        }
    }
    assert!(matches!(rig.get().await, Err(Error::Unrecoverable { .. })));
}

#[tokio::test]
async fn an_old_shard_under_a_new_name_is_not_mixed_in() {
    let (rig, new) = (Rig::new(4, 2), random(50_000, 2));
    rig.put(&random(50_000, 1)).await.unwrap();
    let old = rig.snapshot().await[0].values().next().unwrap().clone();
    rig.put(&new).await.unwrap();
    rig.edit(0, |bytes| *bytes = old).await;
    assert!(rig.get().await.unwrap() == new);
    assert_eq!(rig.store.repair(NAME, &Options::new()).await.unwrap().rebuilt, [0]);
}

#[tokio::test]
async fn one_marker_is_enough_to_find_an_only_version() {
    let rig = Rig::new(4, 2);
    rig.put(b"only").await.unwrap();
    for disk in 1..6 {
        rig.delete(disk, "commit").await;
    }
    assert_eq!(rig.get().await.unwrap(), b"only");
    rig.store.repair(NAME, &Options::new()).await.unwrap();
    assert_eq!(rig.key_counts().await, [2; 6]);
}

#[tokio::test(flavor = "multi_thread")]
async fn racing_encodes_and_repairs_leave_one_whole_version() {
    let rig = Rig::new(4, 2);
    let versions: Vec<Vec<u8>> = (0..3).map(|seed| random(60_000, seed)).collect();
    rig.put(&versions[0]).await.unwrap();
    let options = Options::new();
    for _ in 0..30 {
        let puts = futures_util::future::join_all(versions.iter().map(|data| rig.put(data)));
        let (puts, read, _) = tokio::join!(puts, rig.get(), rig.store.repair(NAME, &options));
        assert!(puts.iter().all(Result::is_ok));
        match read {
            Ok(read) => assert!(versions.contains(&read)),
            Err(error) => assert!(error.to_string().contains("new version"), "{error}"),
        }
        assert!(rig.is_healthy().await && versions.contains(&rig.get().await.unwrap()));
    }
}

#[tokio::test]
async fn an_overtaken_decode_starts_again_unless_it_has_written_to_a_stream() {
    let (old, new) = (random(500_000, 1), random(400_000, 2));
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("out");
    for is_file in [true, false] {
        let rig = Rig::new(4, 2);
        rig.put(&old).await.unwrap();
        let (gate, reached) = (Arc::new(Semaphore::new(0)), Arc::new(Notify::new()));
        let (waiting, signal, gets) = (gate.clone(), reached.clone(), AtomicUsize::new(0));
        rig.control.set(move |_, op| {
            (op == Op::Get && gets.fetch_add(1, SeqCst) >= 40).then(|| {
                signal.notify_one();
                Fault::Wait(waiting.clone())
            })
        });
        let (mut stream, options) = (Vec::new(), Options::new());
        let output = if is_file { Output::File(&file) } else { Output::Writer(&mut stream) };
        let (outcome, ()) = tokio::join!(rig.store.decode(NAME, output, &options), async {
            reached.notified().await;
            rig.put(&new).await.unwrap();
            gate.close();
        });
        if is_file {
            outcome.unwrap();
            assert!(std::fs::read(&file).unwrap() == new);
        } else {
            assert!(outcome.unwrap_err().to_string().contains("new version"));
            assert!(old.starts_with(&stream));
        }
    }
}

#[tokio::test]
async fn a_failed_or_dropped_input_is_not_taken_for_a_short_object() {
    struct Broken;
    impl tokio::io::AsyncRead for Broken {
        fn poll_read(
            self: std::pin::Pin<&mut Self>,
            _: &mut std::task::Context<'_>,
            _: &mut tokio::io::ReadBuf<'_>,
        ) -> std::task::Poll<std::io::Result<()>> {
            std::task::Poll::Ready(Err(std::io::Error::other("cable cut")))
        }
    }
    let (rig, options) = (Rig::new(4, 2), force());
    rig.put(b"old").await.unwrap();
    let before = rig.snapshot().await;
    let input = Input::Reader(&mut (&b"start"[..]).chain(Broken));
    let error = rig.store.encode(input, NAME, &rig.format, &options).await.unwrap_err();
    assert!(error.to_string().contains("cable cut"), "{error}");

    let (mut writer, mut reader) = tokio::io::duplex(64);
    tokio::select! {
        _ = rig.store.encode(Input::Reader(&mut reader), NAME, &rig.format, &options) => panic!(),
        written = writer.write_all(&[0; 100_000]) => written.unwrap(),
    }
    until_idle(&rig).await;
    assert!(rig.snapshot().await == before);
}

#[tokio::test]
async fn a_dropped_encode_stops_and_frees_its_parts() {
    let rig = Rig::with(3, Format::new(Code::builder(1, 2)));
    rig.put(b"old").await.unwrap();
    let before = rig.snapshot().await;
    let reached = Arc::new(Notify::new());
    let signal = reached.clone();
    rig.control
        .set(move |_, op| (op == Op::Part).then(|| signal.notify_one()).and(Some(Fault::Hang)));
    let data = random(6 << 20, 1);
    tokio::select! {
        _ = rig.put(&data) => panic!(),
        () = reached.notified() => {}
    }
    until_idle(&rig).await;
    assert_eq!(rig.control.open_uploads.load(SeqCst), 0);
    assert!(rig.snapshot().await == before);
}
