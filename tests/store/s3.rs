//! What repairs and range reads fetch from an S3 server, counted on the wire.

use std::ops::RangeInclusive;

use crate::cloud::{Cloud, is_full};
use crate::command::expect;
use crate::rig::random;

/// Stores an object at 10+4, and repairs each set of losses within the limits.
async fn measure(test: &str, len: usize, flags: &[&str], cases: &[Case]) {
    let cloud = Cloud::new(test, 14);
    cloud.encode(0, &random(len, 1), flags);
    println!("encode of {len} bytes with {flags:?}: {:?}", cloud.proxy.take());
    for Case { lost, requests, shards } in cases {
        let found = cloud.lose_and_repair(lost).await;
        assert!(found.0 <= *requests && shards.contains(&found.1), "{lost:?}: {found:?}");
    }
}

struct Case {
    lost: Vec<usize>,
    requests: u64,
    shards: RangeInclusive<f64>,
}

/// One loss at each index, or in a quick run at those that cost the most.
fn singles(costliest: &[usize], requests: u64, shards: RangeInclusive<f64>) -> Vec<Case> {
    let indices = (0..14).filter(|index| is_full() || costliest.contains(index));
    indices.map(|index| Case { lost: vec![index], requests, shards: shards.clone() }).collect()
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn by_default_one_loss_of_70_mb_takes_250_requests_and_4_1_shards() {
    let mut cases = singles(&[1, 12], 250, 3.25..=4.1);
    cases.push(Case { lost: vec![0, 8], requests: 250, shards: 6.5..=8.8 });
    cases.push(Case { lost: vec![0, 1, 2, 3], requests: 250, shards: 10.0..=10.1 });
    measure("default", 70_000_000, &[], &cases).await;
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn with_narrow_rows_it_takes_400_requests() {
    for family in ["paired", "coupled"] {
        let cases = singles(&[0, 5, 13], 400, 3.25..=10.2);
        measure(&format!("narrow-{family}"), 70_000_000, &["--code", family], &cases).await;
    }
}

#[test]
#[ignore = "needs the servers of .ci/stores"]
fn a_small_object_is_read_with_26_requests() {
    let (mut cloud, data) = (Cloud::new("small", 14), random(4096, 1));
    cloud.encode(0, &data, &["--name=x"]);
    cloud.urls.iter_mut().for_each(|url| *url += "/x");
    // A busy machine can make a location lag, and the others are then asked too.
    let requests = |args: &[&str], cloud: &Cloud| {
        let read = |_| {
            cloud.proxy.take();
            assert!(expect(0, &mut cloud.mscr(args)).stdout == data);
            let count = cloud.proxy.take();
            count.gets + count.other_requests
        };
        (0..5).map(read).min().unwrap()
    };
    assert_eq!(requests(&["decode", "-o-"], &cloud), 24);
    cloud.urls.iter_mut().for_each(|url| url.truncate(url.len() - 2));
    assert_eq!(requests(&["decode", "-o-", "--name=x"], &cloud), 24);
}

#[tokio::test]
#[ignore = "needs the servers of .ci/stores"]
async fn a_hundred_bytes_of_a_lost_shard_cost_little_on_the_wire() {
    let data = random(12 << 20, 2);
    for (family, kibibytes) in [("paired", 220), ("rs", 400), ("diagonal", 400), ("coupled", 500)] {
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
