//! Back ends that are slow or out of reach, and hold good data all the same.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use mscr::store::Output;
use mscr::stream::{Error, Findings, Format, Options};
use mscr::{Code, Family};

use crate::faulty::{Fault, Op};
use crate::rig::{NAME, Rig, force, put, random};

const TICK: Duration = Duration::from_millis(20);

fn unreachable(findings: &Findings) -> Vec<usize> {
    assert!(findings.missing.is_empty() && findings.damaged().next().is_none(), "{findings:?}");
    findings.unreachable.iter().map(|shard| shard.index).collect()
}

#[tokio::test]
async fn a_shard_that_cannot_be_fetched_is_unreachable_and_is_not_rewritten() {
    let rig = Rig::new(4, 2);
    rig.put(&random(100_000, 1)).await.unwrap();
    let reversed = Rig::store_on(rig.disks.iter().rev());
    for (store, op) in [(&rig.store, Op::List), (&reversed, Op::List), (&rig.store, Op::Get)] {
        rig.control.set(move |disk, kind| {
            assert_ne!(kind, Op::Put);
            (disk == 1 && kind == op).then_some(Fault::Refuse)
        });
        let findings = store.verify(NAME, &Options::new()).await.unwrap().findings;
        assert!(unreachable(&findings) == [1] && !findings.is_healthy());
        assert!(findings.unreachable[0].to_string().contains("refused"));
        let error = store.repair(NAME, &Options::new()).await.unwrap_err().to_string();
        assert!(error.contains("disk1") && error.contains("refused"), "{error}");
    }
    rig.control.set(|disk, op| (disk == 1 && op == Op::Get).then_some(Fault::Refuse));
    assert_eq!(rig.store.repair(NAME, &force().scan(false)).await.unwrap().rebuilt, [1]);
}

#[tokio::test]
async fn a_damaged_shard_is_rewritten_even_if_a_request_for_it_has_failed() {
    let rig = Rig::new(4, 2);
    rig.put(&random(500_000, 1)).await.unwrap();
    let before = rig.snapshot().await;
    rig.edit(1, |bytes| bytes[5000] ^= 1).await;
    let gets = AtomicUsize::new(0);
    rig.control.set(move |disk, op| {
        (disk == 1 && op == Op::Get && gets.fetch_add(1, SeqCst) == 10).then_some(Fault::Refuse)
    });
    assert_eq!(rig.store.repair(NAME, &Options::new().threads(1)).await.unwrap().rebuilt, [1]);
    assert!(rig.snapshot().await == before);
}

#[tokio::test]
async fn a_range_that_keeps_failing_is_damage_and_costs_only_its_blocks() {
    for fault in [Fault::CutAt, Fault::RefuseAt] {
        let format = Format::new(Code::builder(4, 2).family(Family::Coupled)).row_bytes(32 << 10);
        let (rig, data) = (Rig::with(6, format), random(1 << 20, 1));
        rig.put(&data).await.unwrap();
        let before = rig.snapshot().await;
        // In every shard, all within one stripe, and one of them in a header.
        let is_rotten = Arc::new([true; 6].map(AtomicBool::new));
        rig.control.set(move |disk, op| {
            is_rotten[disk].fetch_and(op != Op::Put, SeqCst);
            let start = disk as u64 * 40_000;
            (op == Op::Get && is_rotten[disk].load(SeqCst)).then(|| fault(start..start + 9000))
        });
        assert!(rig.get().await.unwrap() == data);
        let report = rig.store.verify(NAME, &Options::new()).await.unwrap();
        assert!(report.recoverable && report.findings.unreachable.is_empty(), "{report:?}");
        assert_eq!(report.findings.damaged().count(), 6);
        let report = rig.store.repair(NAME, &Options::new().scan(true)).await.unwrap();
        assert!(report.rebuilt.len() == 6 && rig.is_healthy().await);
        assert!(rig.snapshot().await == before);
    }
}

#[tokio::test]
async fn replies_that_all_break_off_are_an_outage() {
    let rig = Rig::with(2, Format::new(Code::builder(1, 1)));
    rig.put(&random(2 << 20, 1)).await.unwrap();
    rig.fail(1, Op::Get, Fault::CutAt(0..u64::MAX));
    assert_eq!(unreachable(&rig.store.verify(NAME, &Options::new()).await.unwrap().findings), [0]);
}

#[tokio::test]
async fn a_store_that_remembers_silence_waits_once_and_notices_the_return() {
    for op in [Op::List, Op::Get] {
        let mut rig = Rig::with(3, Format::new(Code::builder(2, 1)));
        let names: Vec<String> = (0..20).map(|number| number.to_string()).collect();
        for name in names.iter().map(String::as_str).chain([NAME]) {
            put(&rig.store, name, b"one of many").await;
        }
        rig.store = rig.store.timeout(25 * TICK).remember_silence();
        let silences = Arc::new(AtomicUsize::new(0));
        let count = silences.clone();
        rig.control.set(move |disk, kind| {
            (disk == 0 && kind == op).then(|| count.fetch_add(1, SeqCst)).map(|_| Fault::Hang)
        });
        let start = std::time::Instant::now();
        for name in &names {
            let findings = rig.store.verify(name, &Options::new()).await.unwrap().findings;
            assert_eq!(unreachable(&findings), [0]);
        }
        let timeouts = start.elapsed().div_duration_f64(25 * TICK) as usize;
        assert!(silences.load(SeqCst) <= (timeouts + 2).min(15), "{silences:?}");
        rig.control.heal();
        tokio::time::sleep(25 * TICK).await;
        assert!(rig.is_healthy().await);
    }
}

#[tokio::test]
async fn one_silent_key_does_not_cost_its_location() {
    let mut rig = Rig::with(3, Format::new(Code::builder(2, 1)));
    put(&rig.store, "bad", b"bad").await;
    put(&rig.store, NAME, b"good").await;
    rig.store = rig.store.timeout(100 * TICK).remember_silence();
    rig.fail(1, Op::Get, Fault::Hang);
    for _ in 0..2 {
        assert_eq!(
            unreachable(&rig.store.verify("bad", &Options::new()).await.unwrap().findings),
            [0]
        );
    }
    rig.control.heal();
    assert!(rig.is_healthy().await);
}

#[tokio::test]
async fn a_small_read_asks_k_shards_and_more_if_those_fail() {
    let (mut rig, data) = (Rig::with(6, Format::new(Code::builder(4, 2))), random(4096, 1));
    rig.put(&data).await.unwrap();
    rig.store = rig.store.timeout(Duration::MAX);
    for fault in [Fault::Refuse, Fault::Hang] {
        rig.fail(2, Op::Get, fault);
        assert!(rig.get().await.unwrap() == data);
    }
    rig.control.heal();
    rig.edit(0, |bytes| bytes[500] ^= 1).await;
    // A spare shard is taken on the word of its key, but its bytes are not.
    let foreign = rig.snapshot().await[5].values().next().unwrap().clone();
    rig.edit(4, |bytes| *bytes = foreign).await;
    assert!(rig.get().await.unwrap() == data);
}

#[tokio::test]
async fn info_does_not_miss_the_shard_of_a_slow_location() {
    let rig = Rig::new(4, 2);
    rig.put(b"all there").await.unwrap();
    rig.fail(1, Op::List, Fault::Dawdle(30 * TICK, 1));
    assert_eq!(rig.store.info(NAME).await.unwrap().objects[0].shards.len(), 6);
}

#[tokio::test]
async fn an_outage_is_not_a_missing_object() {
    let rig = Rig::new(4, 2);
    rig.fail(2, Op::List, Fault::Refuse);
    assert!(matches!(rig.get().await, Err(Error::NoShards(_))));
    rig.control.heal();
    rig.put(b"there").await.unwrap();
    for op in [Op::List, Op::Get] {
        rig.fail(6, op, Fault::Refuse);
        let error = rig.get().await.unwrap_err();
        assert!(matches!(error, Error::Io { .. }) && error.to_string().contains("refused"));
        rig.fail(3, op, Fault::Refuse);
        let Err(Error::Unrecoverable { findings, .. }) = rig.get().await else { panic!() };
        assert_eq!(unreachable(&findings), [0, 1, 2]);
    }
}

#[tokio::test]
async fn a_read_does_not_wait_for_silent_locations() {
    let (mut rig, data) = (Rig::new(4, 2), random(100_000, 2));
    rig.put(&data).await.unwrap();
    rig.store = rig.store.timeout(Duration::MAX);
    for op in [Op::List, Op::Get] {
        rig.fail(2, op, Fault::Hang);
        let (mut copy, options) = (Vec::new(), Options::new());
        let decode = rig.store.decode(NAME, Output::Writer(&mut copy), &options);
        let report = tokio::time::timeout(Duration::from_secs(60), decode).await.unwrap().unwrap();
        assert!(copy == data && unreachable(&report.findings) == [0, 1]);
    }
}

#[tokio::test]
async fn a_read_goes_back_for_slow_locations_when_it_meets_damage() {
    let (rig, data) = (Rig::new(4, 2), random(400_000, 3));
    rig.put(&data).await.unwrap();
    // Late enough for a part of the object to have gone to the stream.
    rig.edit(2, |bytes| bytes[80_000] ^= 1).await;
    rig.fail(2, Op::List, Fault::Dawdle(30 * TICK, 1));
    assert!(rig.get().await.unwrap() == data);
}

#[tokio::test]
async fn quick_locations_with_an_old_version_do_not_win() {
    let rig = Rig::new(2, 4);
    rig.put(b"old").await.unwrap();
    // Every location keeps the old version, and the first has no other.
    rig.control.set(|disk, op| (disk == 0 || op == Op::Delete).then_some(Fault::Refuse));
    rig.put(b"new").await.unwrap();
    rig.control.set(|disk, op| (disk > 0 && op == Op::List).then_some(Fault::Dawdle(30 * TICK, 1)));
    assert_eq!(rig.get().await.unwrap(), b"new");
}

#[tokio::test]
async fn an_upload_may_take_any_time_but_not_in_silence() {
    let mut rig = Rig::with(2, Format::new(Code::builder(1, 1)));
    rig.store = rig.store.timeout(2 * TICK);
    rig.fail(2, Op::Put, Fault::Dawdle(TICK, 40));
    rig.put(b"slow").await.unwrap();
    rig.fail(2, Op::Put, Fault::Hang);
    assert!(rig.put(b"silent").await.unwrap_err().to_string().contains("no answer in 240ms"));
    // A client that retries for ever is not silent, and is cut off all the same.
    rig.fail(2, Op::List, Fault::Dawdle(TICK / 4, usize::MAX));
    assert!(rig.get().await.unwrap_err().to_string().contains("no answer"));
}

#[tokio::test]
async fn slow_uploads_do_not_share_their_link_with_many_others() {
    let (mut rig, data) = (Rig::with(1, Format::new(Code::builder(1, 7))), random(4 << 20, 4));
    rig.fail(1, Op::Put, Fault::Dawdle(TICK, 3));
    for (timeout, most) in [(2 * TICK, 2..=2), (Duration::MAX, 4..=8)] {
        rig.store = rig.store.timeout(timeout);
        rig.wipe(0).await;
        rig.put(&data).await.unwrap();
        assert!(most.contains(&rig.control.most_at_once.swap(0, SeqCst)));
    }
}
