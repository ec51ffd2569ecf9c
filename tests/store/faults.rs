//! Back ends that fail, lie or fall silent.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use mscr::Code;
use mscr::store::Output;
use mscr::stream::{Error, Format, Options};

use crate::faulty::{Fault, Op};
use crate::rig::{NAME, Rig, random};

#[tokio::test]
async fn m_failing_back_ends_are_erasures_and_one_more_is_an_error() {
    let (rig, data) = (Rig::new(4, 2), random(300_000, 1));
    rig.put(&data).await.unwrap();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("out");
    // A shard's first GET is for its header, so one that fails later does so in mid-read.
    for (op, fault, after) in [
        (Op::List, Fault::Refuse, 0),
        (Op::Get, Fault::Refuse, 0),
        (Op::Get, Fault::Refuse, 4),
        (Op::Get, Fault::Short, 4),
    ] {
        let fail = |count: usize| {
            let (fault, seen) = (fault.clone(), [0; 6].map(AtomicUsize::new));
            rig.control.set(move |disk, kind| {
                (disk < count && kind == op && seen[disk].fetch_add(1, SeqCst) >= after)
                    .then(|| fault.clone())
            });
        };
        fail(2);
        assert!(rig.get().await.unwrap() == data);
        fail(2);
        let report = rig.store.verify(NAME, &Options::new()).await.unwrap();
        assert!(report.recoverable && !report.findings.is_healthy());
        fail(3);
        let error = rig.store.decode(NAME, Output::File(&file), &Options::new()).await.unwrap_err();
        assert!(matches!(error, Error::Unrecoverable { .. }), "{error}");
        assert!(error.to_string().contains("disk2"), "{error}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}

#[tokio::test]
async fn a_silent_back_end_is_waited_for_once_not_in_every_stripe() {
    let (mut rig, data) = (Rig::new(4, 2), random(1_000_000, 2));
    rig.put(&data).await.unwrap();
    rig.store = rig.store.timeout(Duration::from_millis(500));
    let gets = Arc::new(AtomicUsize::new(0));
    let seen = gets.clone();
    rig.control.set(move |disk, op| match (disk, op) {
        (0, _) => Some(Fault::Hang),
        (1, Op::Get) => (seen.fetch_add(1, SeqCst) >= 4).then_some(Fault::Hang),
        _ => None,
    });
    let report = rig.store.verify(NAME, &Options::new().threads(1)).await.unwrap();
    assert!(report.recoverable);
    assert!(report.findings.ignored[0].to_string().contains("no answer"));
    assert_eq!(gets.swap(0, SeqCst), 5);
    assert!(rig.get().await.unwrap() == data);
}

#[tokio::test]
async fn an_encode_outlives_failures_down_to_its_quorum() {
    for (op, len) in [
        (Op::List, 1000),
        (Op::Put, 1000),
        (Op::Begin, 11 << 20),
        (Op::Part, 11 << 20),
        (Op::Complete, 11 << 20),
    ] {
        let (mut rig, data) = (Rig::with(4, Format::new(Code::builder(2, 2))), random(len, 3));
        rig.put(b"old").await.unwrap();
        let before = rig.snapshot().await;
        let fail =
            |count| rig.control.set(move |d, o| (d < count && o == op).then_some(Fault::Refuse));
        fail(2);
        let error = rig.put(&data).await.unwrap_err().to_string();
        assert!(error.contains("only 2 of 4") && error.contains("disk1"), "{error}");
        assert!(rig.snapshot().await == before, "{op:?}");

        fail(1);
        let lenient = rig.store.clone();
        rig.store = rig.store.spare_shards(2);
        rig.put(&data).await.unwrap_err();
        rig.store = lenient;
        assert_eq!(rig.put(&data).await.unwrap().shards.len(), 3);
        assert_eq!(rig.control.open_uploads.load(SeqCst), 0, "{op:?}");

        rig.control.heal();
        assert_eq!(rig.store.repair(NAME, &Options::new()).await.unwrap().rebuilt, [0]);
        assert_eq!(rig.key_counts().await, [2; 4]);
        assert!(rig.is_healthy().await && rig.get().await.unwrap() == data);
    }
}

#[tokio::test]
async fn a_location_that_is_down_keeps_no_other_from_its_repair() {
    for op in [Op::List, Op::Put, Op::Mark] {
        let rig = Rig::new(4, 3);
        rig.put(&random(200_000, 4)).await.unwrap();
        let before = rig.snapshot().await;
        rig.wipe(1).await;
        rig.wipe(5).await;
        rig.control.set(move |disk, kind| (disk == 1 && kind == op).then_some(Fault::Refuse));
        let error = rig.store.repair(NAME, &Options::new()).await.unwrap_err();
        assert_eq!(error.repaired().unwrap().rebuilt, [5]);
        let error = error.to_string();
        assert!(error.contains("shards [1]") && error.contains("disk1"), "{error}");
        assert!(rig.snapshot().await[2..] == before[2..]);
        rig.control.heal();
        rig.store.repair(NAME, &Options::new()).await.unwrap();
        assert!(rig.snapshot().await == before);
    }
}

#[tokio::test]
async fn a_helper_that_fails_in_mid_repair_is_planned_around() {
    let rig = Rig::new(4, 3);
    rig.put(&random(500_000, 5)).await.unwrap();
    let before = rig.snapshot().await;
    rig.wipe(0).await;
    let gets = AtomicUsize::new(0);
    rig.control.set(move |disk, op| {
        (disk == 1 && op == Op::Get && gets.fetch_add(1, SeqCst) >= 3).then_some(Fault::Refuse)
    });
    let error = rig.store.repair(NAME, &Options::new()).await.unwrap_err();
    let report = error.repaired().unwrap();
    assert!(report.rebuilt == [0] && report.findings.unreachable[0].index == 1, "{report:?}");
    assert!(rig.snapshot().await == before);
}

#[tokio::test]
async fn a_closed_output_ends_a_decode() {
    let rig = Rig::new(4, 2);
    rig.put(&random(3 << 20, 6)).await.unwrap();
    let (mut writer, reader) = tokio::io::duplex(64);
    drop(reader);
    let outcome = rig.store.decode(NAME, Output::Writer(&mut writer), &Options::new()).await;
    assert!(matches!(outcome, Err(Error::Io { action: "write", .. })));
}
