//! The stored bytes: as specified, and never changing.

use std::path::Path;

use mscr::stream::Format;
use mscr::{Code, Family};
use reed_solomon_erasure::galois_8::ReedSolomon;

use crate::parity;
use crate::reader::{Shard, read_object, read_shard};
use crate::scene::{Files, Scene, files_in, noise};

/// Each family in each field. If one of these fails, stored shards are at risk: fix the code, and
/// never the fixture.
const FIXTURES: [(&str, &str); 10] = [
    ("rs-8", "--code rs --row-bytes 200"),
    ("rs-16", "--code rs --field 16"),
    ("diagonal-8", "--code diagonal --digits 3 -d 4"),
    ("diagonal-16", "--code diagonal --digits 2 --field 16"),
    ("paired-8", "--code paired --row-bytes 24"),
    ("paired-16", "--code paired -d 4 --field 16"),
    ("coupled-8", "--code coupled -d 4 --digits 2 --row-bytes 20"),
    ("coupled-16", "--code coupled -d 3 --digits 2 --field 16"),
    ("paper-8", "--set 0,1:3 --set 4:4"),
    ("paper-16", "--set 1,3:3 --field 16"),
];

fn read_all(files: &Files) -> Vec<Shard<'_>> {
    let shards: Vec<Shard> = files.values().map(|file| read_shard(file)).collect();
    assert!(shards.iter().map(|shard| shard.index).eq(0..shards.len()), "names sort by index");
    shards
}

#[test]
fn frozen_shards_are_written_read_and_repaired_as_ever() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/storage/fixtures");
    let object = std::fs::read(fixtures.join("f")).unwrap();
    for (name, flags) in FIXTURES {
        let scene = Scene::encoded(object.clone(), &format!("-k 2 -m 3 {flags}"));
        let frozen = files_in(&fixtures.join(name));
        assert!(scene.shards == frozen, "{name}");
        let mut shards = read_all(&frozen);
        assert_eq!(read_object(&shards), object);
        assert!(parity::holds(&shards), "{name}");
        shards[4].pieces[0] = shards[3].pieces[0];
        assert!(!parity::holds(&shards), "{name}");
        for lost in [&[0][..], &[0, 1], &[1, 3], &[0, 1, 4]] {
            scene.lose(lost);
            scene.assert_decodes("s");
            scene.assert_repairs("");
        }
    }
}

#[test]
fn a_second_reader_understands_every_byte() {
    for (len, flags) in [
        (0, ""),
        (1, ""),
        (700_001, ""),
        (200_001, "-k 3 -m 2 --code diagonal --digits 3 --row-bytes 2500"),
        (400_001, "-k 3 -m 2 --code coupled --digits 1 --row-bytes 20000"),
        (5000, "-k 5 -m 4 --set 0,1:7 --any 1:6 --field 16"),
        (70_000, "-k 600 -m 3 --code rs --row-bytes 50"),
    ] {
        let scene = Scene::encoded(noise(len, 2), flags);
        assert!(read_object(&read_all(&scene.shards)) == scene.object, "{len} {flags}");
    }
}

#[test]
fn each_stripe_of_rs_is_a_codeword_of_reed_solomon_erasure() {
    let scene = Scene::encoded(noise(100_001, 3), "-k 5 -m 3 --code rs --row-bytes 8000");
    let shards = read_all(&scene.shards);
    for stripe in 0..3 {
        let pieces: Vec<&[u8]> = shards.iter().map(|shard| shard.pieces[stripe]).collect();
        assert!(ReedSolomon::new(5, 3).unwrap().verify(&pieces).unwrap());
    }
}

#[test]
fn padding_and_metadata_of_coupled_cost_little() {
    let format = Format::new(Code::builder(10, 4).family(Family::Coupled));
    let overhead = |len: u64| format.geometry(len).unwrap().file_bytes as f64 * 10.0 / len as f64;
    assert!(overhead(100_000) <= 1.07);
    // The page alignment begins at 5 MiB.
    for len in (1 << 20..11 << 20).step_by(4099).chain([5 << 20, (5 << 20) + 1]) {
        assert!(overhead(len) <= 1.02, "{len}");
    }
    for len in [100_000, 5 << 20] {
        let scene = Scene::encoded(vec![1; len as usize], "--code coupled");
        let expected = format.geometry(len).unwrap().file_bytes;
        assert!(scene.shards.values().all(|shard| shard.len() as u64 == expected));
    }
}
