//! The operations while the back ends work.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use mscr::store::{Input, Location, Output, Store};
use mscr::stream::{self, Damage, Error, Format, Options};
use mscr::{Code, Family};
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use crate::rig::{NAME, Rig, random};

#[tokio::test]
async fn stored_shards_are_the_bytes_of_shard_files() {
    let stripe = 4 * 8 * 1024;
    // The last takes three parts for each shard.
    for len in [0, 1, 3, stripe - 1, stripe, stripe + 1, 5 * stripe + 77, 41 << 20] {
        let (rig, data) = (Rig::new(4, 2), random(len, 1));
        rig.put(&data).await.unwrap();
        let folder = tempfile::tempdir().unwrap();
        let (input, options) = (stream::Input::Reader(&mut &data[..]), Options::new().sync(false));
        let files = stream::encode(input, folder.path(), "x", &rig.format, &options).unwrap();
        for (file, stored) in files.shards.iter().zip(rig.snapshot().await) {
            let stored: Vec<Vec<u8>> = stored.into_values().collect();
            assert!(stored == [std::fs::read(&file.path).unwrap(), Vec::new()], "length {len}");
        }
        assert!(rig.get().await.unwrap() == data, "length {len}");
        assert_eq!(rig.store.info(NAME).await.unwrap().objects[0].id, files.id);
    }
}

#[tokio::test]
async fn keys_are_as_documented_and_strangers_stay() {
    let rig = Rig::new(4, 2);
    let start = std::time::UNIX_EPOCH.elapsed().unwrap().as_micros();
    let id = rig.put(b"one").await.unwrap().id;
    let keys: Vec<String> = rig.snapshot().await[5].keys().map(ToString::to_string).collect();
    let [generation, nonce] =
        [0, 1].map(|i| keys[0].rsplit('/').next().unwrap().split('-').nth(i).unwrap());
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_micros();
    assert!((start..=now).contains(&generation.parse().unwrap()) && nonce.len() == 16);
    let version = format!("pre/fix/{NAME}/{generation}-{nonce}-4-2-{id}");
    assert_eq!(keys, [format!("{version}.05.mscr"), format!("{version}.commit")]);

    let strangers = [".06.mscr", ".5.mscr", ".commit.bak", "-x.commit", "/inner.commit"];
    for suffix in strangers {
        rig.disks[5].inner.put(&format!("{version}{suffix}").into(), "mine".into()).await.unwrap();
    }
    rig.put(b"two").await.unwrap();
    assert_eq!(rig.get().await.unwrap(), b"two");
    assert_eq!(rig.key_counts().await, [2, 2, 2, 2, 2, 2 + strangers.len()]);
}

#[tokio::test]
async fn ranges_fetch_little_and_survive_losses() {
    let (rig, data) = (Rig::new(4, 2), random(2_000_000, 2));
    rig.put(&data).await.unwrap();
    let options = Options::new();
    let mut rng = fastrand::Rng::with_seed(3);
    for lost in [1, 2, 3] {
        for _ in 0..10 {
            let start = rng.usize(..data.len());
            let end = start + rng.usize(..40_000);
            let (mut part, range) = (Vec::new(), start as u64..end as u64);
            rig.control.fetched.store(0, SeqCst);
            rig.store.decode_range(NAME, range, Output::Writer(&mut part), &options).await.unwrap();
            assert!(part == data[start..end.min(data.len())]);
            assert!(rig.control.fetched.load(SeqCst) < data.len() / 8);
        }
        rig.wipe(lost).await;
    }
    let past =
        rig.store.decode_range(NAME, 2_000_000.., Output::Writer(&mut vec![]), &options).await;
    assert!(matches!(past, Err(Error::Range { .. })));
}

#[tokio::test]
async fn a_hundred_bytes_of_a_lost_shard_cost_little_at_any_size() {
    let (data, options) = (random(24_000_000, 9), Options::new());
    let limits = [(Family::Paired, 200), (Family::Rs, 400), (Family::Diagonal, 400)];
    for (family, kibibytes) in limits.into_iter().chain([(Family::Coupled, 500)]) {
        for len in [2000, 100_000, 1_000_000, 2_600_000, 5_300_000, data.len()] {
            let rig = Rig::with(14, Format::new(Code::builder(10, 4).family(family)));
            let object = rig.put(&data[..len]).await.unwrap();
            rig.wipe(0).await;
            let row = object.row_bytes.min(object.shard_bytes as usize / object.code.rows());
            // The dearest ranges cross the end of a row, a block, a piece or a stripe.
            let ends = (0..8).flat_map(|power| [row << power, 4096 << power]);
            let mut most = 0;
            for end in ends.chain([10 * row * object.code.rows()]).filter(|end| end + 100 < len) {
                let (start, mut part) = (end.saturating_sub(50), Vec::new());
                let range = start as u64..start as u64 + 100;
                rig.control.fetched.store(0, SeqCst);
                let output = Output::Writer(&mut part);
                rig.store.decode_range(NAME, range, output, &options).await.unwrap();
                assert!(part == data[start..][..100]);
                most = most.max(rig.control.fetched.load(SeqCst));
            }
            println!("100 of {len} bytes of {family}: {most}");
            assert!((1..=kibibytes << 10).contains(&most), "{family}, {len}: {most}");
        }
    }
}

#[tokio::test]
async fn one_loss_takes_half_of_eleven_shards_and_more_take_at_most_ten() {
    let mut rig = Rig::new(10, 4);
    rig.store = rig.store.request_cost(0);
    let shard = rig.put(&random(8 << 20, 4)).await.unwrap().shard_bytes;
    let before = rig.snapshot().await;
    let singles = (0..14).map(|index| vec![index]);
    for lost in singles.chain([vec![0, 7], vec![2, 3, 13], vec![0, 1, 11, 12]]) {
        for &disk in &lost {
            rig.wipe(disk).await;
        }
        rig.control.fetched.store(0, SeqCst);
        let report = rig.store.repair(NAME, &Options::new().threads(8)).await.unwrap();
        let expected = [5.5, 10.0, 9.125, 10.0][lost.len() - 1];
        let fetched = rig.control.fetched.load(SeqCst) as f64 / shard as f64;
        assert!((expected..expected + 0.2).contains(&fetched), "{lost:?}: {fetched}");
        assert_eq!(report.traffic_bytes as f64, expected * shard as f64);
        assert!(report.bound_bytes <= report.traffic_bytes && report.scan_bytes == 0);
        assert_eq!(report.rebuilt, lost);
        assert!(rig.snapshot().await == before, "{lost:?}");
    }
}

#[tokio::test]
async fn other_families_and_wide_codes_read_k_shards() {
    for (family, data, parity) in
        [(Family::Rs, 4, 2), (Family::Diagonal, 6, 3), (Family::Rs, 66, 4)]
    {
        let rig = Rig::with(data + parity, Format::new(Code::builder(data, parity).family(family)));
        let shard = rig.put(&random(300_000, 5)).await.unwrap().shard_bytes;
        let before = rig.snapshot().await;
        rig.wipe(1).await;
        let report = rig.store.repair(NAME, &Options::new()).await.unwrap();
        assert!(report.read_bytes <= data as u64 * shard, "{family}");
        assert!(rig.snapshot().await == before, "{family}");
    }
}

#[tokio::test]
async fn damage_is_named_and_repaired_in_place() {
    let (rig, data) = (Rig::new(6, 4), random(400_000, 6));
    rig.put(&data).await.unwrap();
    let before = rig.snapshot().await;
    let shard_of_nine = before[9].values().next().unwrap().clone();
    rig.edit(0, |bytes| bytes[5000] ^= 1).await;
    rig.edit(1, |bytes| bytes.truncate(bytes.len() - 1)).await;
    rig.edit(2, Vec::clear).await;
    rig.edit(3, |bytes| *bytes = shard_of_nine).await;
    rig.edit(4, |bytes| bytes[20] ^= 1).await;
    rig.delete(5, "commit").await;

    let report = rig.store.verify(NAME, &Options::new()).await.unwrap();
    assert!(report.recoverable);
    let damage: Vec<&Damage> = report.findings.damaged().map(|shard| &shard.damage[0]).collect();
    use Damage::{Checksum, Header, Length, Unmarked, Unrecognised};
    assert!(
        matches!(
            damage[..],
            [Checksum { .. }, Length { .. }, Unrecognised, Unrecognised, Header, Unmarked]
        ),
        "{damage:?}"
    );
    assert!(rig.get().await.unwrap() == data);
    rig.store.repair(NAME, &Options::new().scan(true)).await.unwrap();
    assert!(rig.snapshot().await == before);
}

#[tokio::test]
async fn repair_scans_only_if_nothing_is_missing() {
    let rig = Rig::new(4, 4);
    rig.put(&random(400_000, 7)).await.unwrap();
    let before = rig.snapshot().await;
    // Shard 7 is no helper, so only a scan finds its damage.
    rig.edit(7, |bytes| bytes[9000] ^= 1).await;
    rig.wipe(0).await;
    let report = rig.store.repair(NAME, &Options::new()).await.unwrap();
    assert!(report.rebuilt == [0] && report.unscanned);
    assert_eq!(rig.store.repair(NAME, &Options::new().scan(false)).await.unwrap().rebuilt, [0; 0]);
    let report = rig.store.repair(NAME, &Options::new()).await.unwrap();
    assert!(report.rebuilt == [7] && !report.unscanned);
    assert!(rig.snapshot().await == before);
}

#[tokio::test]
async fn locations_may_be_fewer_and_in_another_order() {
    let (rig, data) = (Rig::with(3, Format::new(Code::builder(4, 2))), random(100_000, 8));
    rig.put(&data).await.unwrap();
    let before = rig.snapshot().await;
    assert_eq!(rig.key_counts().await, [3, 3, 3]);
    rig.wipe(0).await;
    let reversed = Rig::store_on(rig.disks.iter().rev());
    let report = reversed.repair(NAME, &Options::new()).await.unwrap();
    assert!(report.rebuilt == [0, 3] && report.crowded.is_empty());
    assert!(rig.snapshot().await == before);

    let report = Rig::store_on(&rig.disks[1..]).repair(NAME, &Options::new()).await.unwrap();
    assert!(report.rebuilt == [0, 3] && report.crowded.len() == 2);
}

#[tokio::test]
async fn locations_with_one_label_each_get_their_own_shard_back() {
    let rig = Rig::new(4, 2);
    rig.put(&random(100_000, 8)).await.unwrap();
    let before = rig.snapshot().await;
    rig.edit(3, |bytes| bytes[5000] ^= 1).await;
    let alike = rig.disks.iter().map(|disk| Location::new(disk.clone(), "pre/fix").label("s3"));
    Store::new(alike).unwrap().repair(NAME, &Options::new()).await.unwrap();
    assert!(rig.snapshot().await == before);
}

#[tokio::test]
async fn bad_arguments_are_refused_and_nothing_is_lost() {
    let rig = Rig::new(4, 2);
    assert!(matches!(rig.get().await, Err(Error::NoShards(_))));
    rig.put(b"first").await.unwrap();
    let put = async |mut data: &[u8], name: &str, format: &Format| {
        rig.store.encode(Input::Reader(&mut data), name, format, &Options::new()).await
    };
    assert!(matches!(put(b"other", NAME, &rig.format).await, Err(Error::Exists(_))));
    put(b"first", NAME, &rig.format).await.unwrap();
    for name in ["a//b", "../a", "a\nb"] {
        assert!(matches!(put(b"x", name, &rig.format).await, Err(Error::Invalid(_))), "{name}");
    }
    let narrow = Format::new(Code::builder(2, 2));
    assert!(matches!(put(b"x", "x", &narrow).await, Err(Error::Invalid(_))));
    assert_eq!(rig.get().await.unwrap(), b"first");
    assert_eq!(rig.key_counts().await, [2; 6]);

    let location = Location::new(Arc::new(InMemory::new()), "");
    assert!(matches!(Store::new([location.clone(), location]), Err(Error::Invalid(_))));
    assert!(matches!(Store::new([]), Err(Error::Invalid(_))));
}

#[tokio::test(flavor = "multi_thread")]
async fn tasks_share_one_bound_on_requests() {
    let rig = Rig::new(4, 2);
    let store = rig.store.clone().concurrency(3);
    let mut tasks = tokio::task::JoinSet::new();
    for seed in 0..8 {
        let (store, format) = (store.clone(), rig.format.clone());
        tasks.spawn(async move {
            let (data, name, options) = (random(200_000, seed), seed.to_string(), Options::new());
            store.encode(Input::Reader(&mut &data[..]), &name, &format, &options).await.unwrap();
            store.repair(&name, &options).await.unwrap();
            assert!(store.verify(&name, &options).await.unwrap().findings.is_healthy());
            let mut copy = Vec::new();
            store.decode(&name, Output::Writer(&mut copy), &options).await.unwrap();
            assert!(copy == data);
        });
    }
    tasks.join_all().await;
    assert!((2..=3).contains(&rig.control.most_at_once.load(SeqCst)));
}
