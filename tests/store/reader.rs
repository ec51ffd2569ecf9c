//! An object that is opened once, and what its reads ask of the back ends.

use std::io::SeekFrom;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::FutureExt;
use mscr::store::Reader;
use mscr::stream::{Error, Format, Options};
use mscr::{Code, Family};
use tokio::io::{AsyncReadExt, AsyncSeekExt};

use crate::faulty::{Fault, Op};
use crate::rig::{NAME, Rig, random, until_idle};

async fn read(reader: &Reader, offset: usize, len: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![0; len];
    let count = reader.read_at(offset as u64, &mut bytes).await?;
    Ok(bytes[..count].to_vec())
}

/// Counts the requests from now on, all of which must be GETs.
fn count_gets(rig: &Rig) -> Arc<AtomicUsize> {
    let gets = Arc::new(AtomicUsize::new(0));
    let seen = gets.clone();
    rig.control.set(move |_, op| {
        assert_eq!(op, Op::Get);
        seen.fetch_add(1, SeqCst);
        None
    });
    rig.control.fetched.store(0, SeqCst);
    gets
}

#[tokio::test(flavor = "multi_thread")]
async fn tasks_read_anywhere_in_a_degraded_object_without_another_listing() {
    let data = Arc::new(random(700_000, 1));
    for family in [Family::Paired, Family::Coupled, Family::Rs] {
        let rig = Rig::with(9, Format::new(Code::builder(6, 3).family(family)).row_bytes(1024));
        rig.put(&data).await.unwrap();
        rig.wipe(0).await;
        rig.wipe(4).await;
        let reader = rig.store.open(NAME).await.unwrap();
        assert_eq!((reader.len(), reader.object().shards.len()), (700_000, 7));
        count_gets(&rig);
        let mut tasks = tokio::task::JoinSet::new();
        for seed in 0..4 {
            let (mut reader, data) = (reader.clone(), data.clone());
            tasks.spawn(async move {
                let mut rng = fastrand::Rng::with_seed(seed);
                for _ in 0..10 {
                    let (start, len) = (rng.usize(..720_000), rng.usize(..60_000));
                    let expected = &data[start.min(data.len())..(start + len).min(data.len())];
                    assert!(read(&reader, start, len).await.unwrap() == expected);
                    let mut bytes = Vec::new();
                    reader.seek(SeekFrom::End(start as i64 - 700_000)).await.unwrap();
                    (&mut reader).take(len as u64).read_to_end(&mut bytes).await.unwrap();
                    assert!(bytes == expected);
                }
            });
        }
        tasks.join_all().await;
        assert_eq!(reader.report().findings.missing, [0, 4]);
    }
}

#[tokio::test]
async fn a_small_read_fetches_its_blocks_and_their_checksums_and_no_header() {
    let (mut rig, data) = (Rig::new(10, 4), random(3 << 20, 2));
    rig.store = rig.store.request_cost(0);
    rig.put(&data).await.unwrap();
    rig.wipe(0).await;
    let reader = rig.store.open(NAME).await.unwrap();
    for (offset, rows) in [(200_000, 1), (5000, 17), (5010, 0)] {
        count_gets(&rig);
        assert!(read(&reader, offset, 100).await.unwrap() == data[offset..][..100]);
        let fetched = rig.control.fetched.load(SeqCst);
        assert!((rows * 1024..=rows * 1250).contains(&fetched), "{offset}: {fetched}");
    }
    assert_eq!(reader.report().read_bytes, 18 * 1024);
}

#[tokio::test]
async fn small_reads_in_a_row_take_few_requests() {
    let (rig, data) = (Rig::with(3, Format::new(Code::builder(2, 1))), random(4 << 20, 3));
    rig.put(&data).await.unwrap();
    let (mut reader, mut copy) = (rig.store.open(NAME).await.unwrap(), Vec::new());
    let gets = count_gets(&rig);
    tokio::io::copy(&mut reader, &mut copy).await.unwrap();
    assert!(copy == data && gets.load(SeqCst) < 50, "{gets:?}");
    assert!(reader.seek(SeekFrom::Current(-5 << 20)).await.is_err());
}

#[tokio::test]
async fn it_outlives_outages_and_repairs_but_never_serves_another_version() {
    let (rig, data) = (Rig::new(4, 2), random(1_000_000, 4));
    rig.put(&data).await.unwrap();
    rig.wipe(0).await;
    rig.fail(2, Op::List, Fault::Hang);
    let reader = rig.store.open(NAME).await.unwrap();

    rig.fail(6, Op::Get, Fault::Refuse);
    assert!(read(&reader, 0, 100_000).await.unwrap_err().to_string().contains("refused"));
    rig.control.heal();
    rig.store.repair(NAME, &Options::new()).await.unwrap();
    rig.wipe(2).await;
    rig.wipe(3).await;
    assert!(read(&reader, 0, 100_000).await.unwrap() == data[..100_000]);

    rig.put(&data).await.unwrap();
    assert!(read(&reader, 200_000, 100_000).await.unwrap() == data[200_000..300_000]);
    assert_eq!(reader.report().written_bytes, 200_000);
    rig.put(&random(1_000_000, 5)).await.unwrap();
    assert!(read(&reader, 500_000, 9).await.unwrap_err().to_string().contains("new version"));
    rig.store.delete(NAME).await.unwrap();
    assert!(matches!(read(&reader, 500_000, 9).await, Err(Error::NoShards(_))));
    assert!(matches!(rig.store.open(NAME).await, Err(Error::NoShards(_))));
}

#[tokio::test]
async fn a_read_that_is_dropped_leaves_no_trace() {
    let (mut rig, data) = (Rig::new(4, 2), random(300_000, 6));
    rig.put(&data).await.unwrap();
    rig.store = rig.store.timeout(std::time::Duration::MAX);
    let (mut reader, mut bytes) = (rig.store.open(NAME).await.unwrap(), [0; 100]);
    rig.fail(1, Op::Get, Fault::Hang);
    assert!(reader.read(&mut bytes).now_or_never().is_none());
    assert!(reader.read_at(100_000, &mut bytes).now_or_never().is_none());
    // These bytes lie in shard 1.
    reader.seek(SeekFrom::Start(9000)).await.unwrap();
    reader.read_exact(&mut bytes).await.unwrap();
    assert!(bytes == data[9000..9100]);
    drop(reader);
    until_idle(&rig).await;
}
