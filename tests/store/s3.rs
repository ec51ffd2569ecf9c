//! What repairs and range reads fetch from an S3 server, counted on the wire.

use std::ops::RangeInclusive;

use crate::cloud::{Cloud, is_full};
use crate::rig::random;

/// Stores an object at 10+4, and repairs each set of losses within the limits.
async fn measure(test: &str, len: usize, flags: &[&str], cases: &[Case]) {
    let cloud = Cloud::new(test, 14);
    cloud.encode(0, &random(len, 1), flags);
    println!("encode of {len} bytes with {flags:?}: {:?}", cloud.proxy.take());
    for Case { lost, gets, shards } in cases {
        let found = cloud.lose_and_repair(lost).await;
        assert!(found.0 <= *gets && shards.contains(&found.1), "{lost:?}: {found:?}");
    }
}

struct Case {
    lost: Vec<usize>,
    gets: u64,
    shards: RangeInclusive<f64>,
}

/// One loss at each index, or in a quick run at those that cost the most.
fn singles(costliest: &[usize], gets: u64, shards: RangeInclusive<f64>) -> Vec<Case> {
    let indices = (0..14).filter(|index| is_full() || costliest.contains(index));
    indices.map(|index| Case { lost: vec![index], gets, shards: shards.clone() }).collect()
}

#[tokio::test]
#[ignore = "needs the S3 server of .ci/s3"]
async fn paired_fetches_5_5_shards_for_one_loss_and_8_for_two() {
    let mut cases = singles(&[0, 13], 1000, 5.5..=5.7);
    cases.push(Case { lost: vec![0, 1], gets: 1000, shards: 8.0..=8.2 });
    cases.push(Case { lost: vec![5, 6], gets: 1000, shards: 8.0..=8.2 });
    cases.push(Case { lost: vec![0, 7], gets: 100, shards: 10.0..=10.1 });
    let len = if is_full() { 256 << 20 } else { 40 << 20 };
    measure("paired", len, &["--code=paired", "--row-bytes=256KiB"], &cases).await;
    if is_full() {
        let narrow = Case { lost: vec![0], gets: 6000, shards: 5.5..=6.4 };
        measure("narrow", 40 << 20, &[], &[narrow]).await;
    }
}

#[tokio::test]
#[ignore = "needs the S3 server of .ci/s3"]
async fn coupled_repairs_256_mib_with_400_gets_and_4_1_shards() {
    let mut cases = singles(&[1, 12], 400, 3.25..=4.1);
    if is_full() {
        cases.push(Case { lost: vec![0, 8], gets: 400, shards: 6.5..=8.8 });
    }
    measure("coupled", 256 << 20, &["--code=coupled", "--row-bytes=512KiB"], &cases).await;
}

#[tokio::test]
#[ignore = "needs the S3 server of .ci/s3"]
async fn a_hundred_bytes_of_a_lost_shard_cost_little_on_the_wire() {
    let data = random(12 << 20, 2);
    for (family, kibibytes) in [("paired", 200), ("rs", 400), ("diagonal", 400), ("coupled", 500)] {
        let cloud = Cloud::new(&format!("range-{family}"), 14);
        cloud.encode(0, &data, &["--code", family]);
        cloud.wipe(0).await;
        // All but the first cross the end of a row, or of a checksum block.
        for start in [70_000, (4 << 10) - 50, (64 << 10) - 50, (256 << 10) - 50] {
            let (part, count) = cloud.decode_range(start, 100);
            println!("100 bytes of {family} at {start}: {count:?}");
            assert!(part == data[start..][..100] && count.bytes_down <= kibibytes << 10);
        }
    }
}
