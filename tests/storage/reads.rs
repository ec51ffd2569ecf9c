//! Reading only what is needed: ranges of lost shards, scattered damage, and an open object.

use std::fs;
use std::io::{Read, Seek, SeekFrom};

use mscr::stream::{self, Options};
use mscr::{Extent, Prefer};
use serde_json::json;

use crate::scene::{PAYLOAD, STRIPE, Scene, noise};

const KIB: usize = 1024;
/// Of 10+4 at the default row width.
const PIECE: usize = 512 * KIB;

/// All that a command reads, as the kernel counts it: headers, tables and its own libraries too.
#[cfg(target_os = "linux")]
fn bytes_read(scene: &Scene, words: &str) -> usize {
    let text = scene.shell(&format!("\"$0\" {words} --no-mmap && cat /proc/$$/io")).exits(0).text();
    text.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
}

#[cfg(target_os = "linux")]
#[test]
fn a_hundred_bytes_of_a_lost_shard_cost_little() {
    check_short_reads(&[11 << 20], &[3]);
}

/// Narrow last stripes have rows that end anywhere in a block.
#[cfg(target_os = "linux")]
#[test]
#[ignore = "exhaustive"]
fn exhaustive_short_reads_cost_little_at_any_size() {
    check_short_reads(&[100_000, 1_320_000, 2_630_000, 5_242_000, 5 << 20], &[0, 4, 9]);
}

#[cfg(target_os = "linux")]
fn check_short_reads(lengths: &[usize], shards: &[usize]) {
    for (code, limit) in [("paired", 200), ("rs", 400), ("diagonal", 400), ("coupled", 500)] {
        for &len in lengths {
            let scene = Scene::encoded(noise(len, 50), &format!("--code {code}"));
            let info = stream::info(&[scene.path("s")]).unwrap().objects.remove(0);
            let piece = PIECE.min(info.shard_bytes as usize);
            for &lost in shards {
                scene.rename(scene.shard(lost), "away");
                // Within a block, and across the ends of blocks and of rows.
                let rows = [128, 64, 32, 16, 8, 4, 2].map(|part| piece / part);
                for end in [1000, 8 * KIB, 16 * KIB].into_iter().chain(rows) {
                    let start = lost * piece + end.min(piece / 2) - 50;
                    let range = format!("--range {start}-{}", start + 99);
                    let read =
                        bytes_read(&scene, &format!("decode s -o part -f --no-sync {range}"));
                    assert!(read <= limit * KIB, "{code} {len} {range}: {read}");
                    assert_eq!(scene.read("part"), scene.object[start..][..100]);
                }
                scene.rename("away", scene.shard(lost));
            }
        }
    }
}

/// Headers and tables come on top, and nothing else.
#[cfg(target_os = "linux")]
#[test]
fn a_coupled_repair_reads_within_two_percent_of_its_plan() {
    let scene = Scene::encoded(noise(1 << 20, 54).repeat(11), "--code coupled");
    let info = stream::info(&[scene.path("s")]).unwrap().objects.remove(0);
    let (len, start_up) = (info.shard_bytes as usize, bytes_read(&scene, "verify --help"));
    for lost in [&[0][..], &[13], &[2, 12]] {
        let want: Vec<Extent> = lost.iter().map(|&index| Extent { index, range: 0..len }).collect();
        let available: Vec<usize> = (0..14).filter(|index| !lost.contains(index)).collect();
        let plan = info.code.read_plan(len, &want, &available, &[]).unwrap();
        let planned: usize = plan.reads().iter().map(|read| read.range.len()).sum();
        scene.lose(lost);
        let read = bytes_read(&scene, "repair s --no-scan --no-sync") - start_up;
        assert!((planned..planned * 102 / 100).contains(&read), "{lost:?}: {read} of {planned}");
        assert!(scene.files("s") == scene.shards);
    }
}

/// Tables take many allocations to build, and a later object must find them built.
#[test]
fn objects_of_one_shape_share_their_tables() {
    // Shapes that no other test uses, since the tables are the process's.
    for (flags, prefer) in [
        ("-k 13 -m 3 --code paired", Prefer::Traffic),
        ("-k 11 -m 3 --code paired", Prefer::Reads),
        ("-k 13 -m 4 --code coupled --digits 4", Prefer::Reads),
    ] {
        let options = Options::new().threads(1).sync(false).scan(false).prefer(prefer);
        let allocations = |len: usize| {
            let scene = Scene::encoded(noise(len, 55), flags);
            scene.lose(&[1, 2]);
            let repair = || drop(stream::repair(&[scene.path("s")], &options).unwrap());
            let count = allocation_counter::measure(repair).count_total;
            assert!(scene.files("s") == scene.shards);
            count
        };
        // The third has nothing at all to prepare.
        let [first, second, third] = [200_000, 300_000, 300_000].map(allocations);
        let [cold, warm] = [first, second].map(|count| count.saturating_sub(third));
        assert!(3 * warm < cold, "{flags}: {first}, then {second}, then {third}");
    }
}

#[test]
fn a_bad_sector_in_every_shard_of_a_stripe_decodes_and_repairs() {
    for code in ["paired", "rs", "diagonal", "coupled"] {
        let scene = Scene::encoded(noise(10 * PIECE, 51), &format!("--code {code}"));
        for index in 0..14 {
            let sector = PAYLOAD + (index * 5 % 16) * 32 * KIB + index % 8 * 4 * KIB;
            scene.edit(index, |file| file[sector..][..512].fill(0));
        }
        scene.run("verify s").exits(1);
        scene.assert_decodes("s");
        let report = scene.assert_repairs("");
        assert_eq!(report["rebuilt"].as_array().unwrap().len(), 14);
        let [moved, bound] = ["traffic_bytes", "bound_bytes"].map(|f| report[f].as_u64().unwrap());
        assert!(0 < bound && bound <= moved && moved < 5 * PIECE as u64, "{code}: {report}");
    }
}

#[test]
fn a_repair_by_reading_takes_what_its_plan_says() {
    let paired: &[(&[usize], f64)] = &[(&[4], 5.5), (&[2, 12], 8.0), (&[2, 9], 10.0)];
    let coupled: &[(&[usize], f64)] = &[(&[0], 4.0), (&[13], 4.0), (&[2, 12], 8.75)];
    for (code, prefer, cases) in
        [("paired", Prefer::Reads, paired), ("coupled", Prefer::Traffic, coupled)]
    {
        let scene = Scene::encoded(noise(11 * PIECE + 5, 52), &format!("--code {code}"));
        let options = Options::new().scan(false).sync(false).prefer(prefer);
        for &(lost, most) in cases {
            scene.lose(lost);
            let report = stream::repair(&[scene.path("s")], &options).unwrap();
            assert!(scene.files("s") == scene.shards && !report.degraded);
            let shards = report.read_bytes as f64 / report.shard_bytes as f64;
            assert!(shards <= most, "{lost:?}: {report:?}");
            assert_eq!(report.traffic_bytes, report.read_bytes, "no block is read in part");
        }
    }
}

#[test]
fn many_lost_shards_are_rebuilt_from_one_reading_of_k() {
    let scene = Scene::encoded(noise(300_000, 53), "-k 20 -m 8 --digits 5");
    scene.lose(&[0, 1, 2, 3, 4, 5, 6, 27]);
    let report = scene.assert_repairs("--no-scan");
    let twenty = json!(20 * report["shard_bytes"].as_u64().unwrap());
    assert!(["read_bytes", "traffic_bytes", "bound_bytes"].iter().all(|f| report[f] == twenty));
}

#[test]
fn an_open_object_serves_many_reads_without_its_folder() {
    let scene = Scene::small();
    scene.lose(&[1, 6]);
    scene.flip(2, PAYLOAD + 3000);
    let mut reader = stream::open(&[scene.path("s")], &Options::new()).unwrap();
    fs::remove_dir_all(scene.path("s")).unwrap();
    let (object, len) = (&scene.object, scene.object.len());

    std::thread::scope(|scope| {
        for seed in 0..3 {
            let (reader, mut rng) = (&reader, fastrand::Rng::with_seed(seed));
            scope.spawn(move || {
                for _ in 0..100 {
                    let (start, mut bytes) = (rng.usize(..len), vec![0; rng.usize(..2 * STRIPE)]);
                    let count = reader.read_at(start as u64, &mut bytes).unwrap();
                    assert!(bytes[..count] == object[start..len.min(start + bytes.len())]);
                }
            });
        }
    });
    let mut end = Vec::new();
    reader.seek(SeekFrom::End(-5000)).unwrap();
    reader.clone().read_to_end(&mut end).unwrap();
    assert!(end == object[len - 5000..]);
    assert_eq!(reader.stream_position().unwrap(), len as u64 - 5000);
    assert!(reader.seek(SeekFrom::Current(-(len as i64))).is_err());
    assert_eq!(reader.read_at(u64::MAX, &mut end).unwrap(), 0);

    let findings = reader.report().findings;
    assert_eq!(findings.missing, [1, 6]);
    assert!(findings.damaged().map(|shard| shard.index).eq([2]));
}

#[test]
fn small_reads_in_a_row_fetch_each_block_once() {
    let scene = Scene::small();
    let mut reader = stream::open(&[scene.path("s")], &Options::new()).unwrap();
    for expected in scene.object[..8 * STRIPE].chunks(10) {
        let mut bytes = vec![0; expected.len()];
        reader.read_exact(&mut bytes).unwrap();
        assert_eq!(bytes, expected);
    }
    assert_eq!(reader.report().read_bytes, 8 * STRIPE as u64);
}
