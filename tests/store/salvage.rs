//! Damage inside a stripe, and what is left when it is too much.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use mscr::store::Output;
use mscr::stream::{DecodeReport, Error, Format, Options};
use mscr::{Code, Family};
use tokio::io::AsyncReadExt;
use tokio::sync::{Notify, Semaphore};

use crate::faulty::{Fault, Op};
use crate::rig::{NAME, Rig, random};

const PAYLOAD: usize = 4096;
/// Stripe 2 of [`with_a_hole`], as far as its first three shards hold it.
const HOLE: Range<usize> = 8 * 8192..11 * 8192;

/// At 4+2, with pieces of 8 KiB.
async fn with_a_hole(data: &[u8]) -> Rig {
    let rig = Rig::new(4, 2);
    rig.put(data).await.unwrap();
    for disk in 0..3 {
        rig.edit(disk, |bytes| bytes[PAYLOAD + 2 * 8192..][..8192].fill(1)).await;
    }
    rig
}

fn is_the_hole(lost: &[Range<u64>]) -> bool {
    matches!(lost, [only] if *only == (HOLE.start as u64..HOLE.end as u64))
}

async fn salvage(rig: &Rig) -> (Vec<u8>, DecodeReport) {
    let (mut copy, options) = (Vec::new(), Options::new().salvage(true));
    let report = rig.store.decode(NAME, Output::Writer(&mut copy), &options).await.unwrap();
    (copy, report)
}

#[tokio::test]
async fn a_bad_sector_in_every_shard_of_a_stripe_loses_nothing() {
    let data = random(6 << 20, 1);
    for family in [Family::Paired, Family::Coupled, Family::Diagonal, Family::Rs] {
        let rig = Rig::with(14, Format::new(Code::builder(10, 4).family(family)));
        rig.put(&data).await.unwrap();
        let before = rig.snapshot().await;
        for disk in 0..14 {
            rig.edit(disk, |bytes| bytes[PAYLOAD + disk * (36 << 10)..][..512].fill(0)).await;
        }
        assert!(rig.get().await.unwrap() == data, "{family}");
        assert_eq!(rig.store.repair(NAME, &Options::new()).await.unwrap().rebuilt.len(), 14);
        assert!(rig.snapshot().await == before, "{family}");
    }
}

#[tokio::test]
async fn shards_that_are_cut_or_shifted_still_serve() {
    let (rig, data) = (Rig::new(4, 2), random(400_000, 2));
    rig.put(&data).await.unwrap();
    let before = rig.snapshot().await;
    rig.edit(0, |bytes| bytes.truncate(bytes.len() - 700)).await;
    rig.edit(1, |bytes| bytes.insert(0, 7)).await;
    rig.edit(2, |bytes| bytes.extend([0; 999])).await;
    rig.edit(3, |bytes| drop(bytes.drain(50_000..50_010))).await;
    rig.wipe(5).await;
    assert!(rig.get().await.unwrap() == data);
    rig.store.repair(NAME, &Options::new()).await.unwrap();
    assert!(rig.snapshot().await == before);
}

#[tokio::test]
async fn lost_bytes_are_named_and_all_others_are_served() {
    let mut data = random(400_000, 3);
    let rig = with_a_hole(&data).await;
    let report = rig.store.verify(NAME, &Options::new()).await.unwrap();
    assert!(!report.recoverable && is_the_hole(&report.findings.lost));
    let Err(Error::Unrecoverable { findings, .. }) = rig.get().await else { panic!() };
    assert!(is_the_hole(&findings.lost));

    let (mut reader, mut start) = (rig.store.open(NAME).await.unwrap(), Vec::new());
    let error = reader.read_to_end(&mut start).await.unwrap_err();
    assert!(matches!(error.downcast(), Ok(Error::Unrecoverable { .. })));
    assert!(start == data[..HOLE.start]);

    data[HOLE].fill(0);
    // What only a slow location holds is not lost.
    rig.edit(3, |bytes| bytes[PAYLOAD..][..8192].fill(1)).await;
    rig.fail(2, Op::List, Fault::Dawdle(Duration::from_millis(600), 1));
    let (copy, report) = salvage(&rig).await;
    assert!(copy == data && is_the_hole(&report.findings.lost));
}

#[tokio::test]
async fn a_lost_stripe_does_not_stop_the_repair_of_the_others() {
    let data = random(400_000, 4);
    let rig = with_a_hole(&data).await;
    rig.wipe(5).await;
    let error = rig.store.repair(NAME, &Options::new()).await.unwrap_err();
    assert!(error.repaired().unwrap().rebuilt.contains(&5), "{error}");
    assert!(error.to_string().contains(&format!("lost: bytes {}-", HOLE.start)), "{error}");

    // The rebuilt shard now guards the other stripes.
    rig.wipe(0).await;
    rig.wipe(1).await;
    let (copy, report) = salvage(&rig).await;
    assert!(is_the_hole(&report.findings.lost) && copy[HOLE.end..] == data[HOLE.end..]);
}

#[tokio::test]
async fn a_salvage_that_an_encode_overtakes_gets_the_new_version_whole() {
    let (rig, new) = (Rig::new(4, 2), random(400_000, 6));
    rig.put(&random(500_000, 5)).await.unwrap();
    let (gate, reached) = (Arc::new(Semaphore::new(0)), Arc::new(Notify::new()));
    let (waiting, signal, gets) = (gate.clone(), reached.clone(), AtomicUsize::new(0));
    rig.control.set(move |_, op| {
        let is_due = op == Op::Get && gets.fetch_add(1, SeqCst) >= 30;
        is_due.then(|| signal.notify_one()).map(|()| Fault::Wait(waiting.clone()))
    });
    let (folder, options) = (tempfile::tempdir().unwrap(), Options::new().salvage(true));
    let file = folder.path().join("out");
    let (report, ()) = tokio::join!(rig.store.decode(NAME, Output::File(&file), &options), async {
        reached.notified().await;
        rig.put(&new).await.unwrap();
        gate.close();
    });
    assert!(report.unwrap().findings.lost.is_empty() && std::fs::read(file).unwrap() == new);
}
