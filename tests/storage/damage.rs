//! Shards whose bytes have changed.

use serde_json::{Value, json};

use crate::reader::{number, table_entry};
use crate::scene::{PAYLOAD, PIECE, SMALL, STRIPE, Scene, noise};

/// Of [`Scene::small`]: eight pieces, and one of 16 rows of 16 bytes.
const TABLE: usize = PAYLOAD + 8 * PIECE + 256;

type Change = fn(&mut Vec<u8>);

const DAMAGE: [(&str, Change); 12] = [
    ("header", |file| file[0] ^= 1),
    ("header", |file| file[10] ^= 1),
    ("header", |file| file[PAYLOAD - 1] ^= 1),
    ("checksum", |file| file[PAYLOAD + 3 * PIECE] ^= 0x80),
    ("checksum", |file| file[TABLE - 1] ^= 1),
    ("checksum", |file| file[TABLE] ^= 1),
    ("trailer", |file| *file.last_mut().unwrap() ^= 1),
    ("length", |file| file.truncate(file.len() - 1)),
    ("length", |file| file.truncate(PAYLOAD + PIECE)),
    ("length", |file| file.push(0)),
    ("unrecognised", |file| file.fill(0)),
    ("unrecognised", |file| file.clear()),
];

/// The shards that `verify` names, each with its first kind of damage.
fn named(scene: &Scene) -> Value {
    let report = scene.run("verify s --json").exits(1).json();
    let entry = |shard: &Value| json!([shard["path"], shard["damage"][0]["kind"]]);
    report["damaged"].as_array().unwrap().iter().map(entry).collect()
}

fn entry(index: usize, kind: &str) -> Value {
    json!([format!("s/f.{index:02}.mscr"), kind])
}

#[test]
fn each_kind_is_named_survived_and_repaired() {
    let scene = Scene::small();
    for (kind, change) in DAMAGE {
        for index in [1, 6] {
            scene.edit(index, change);
            assert_eq!(named(&scene), json!([entry(index, kind)]));
            scene.run("verify s").exits(1).says(&format!("f.{index:02}.mscr"));
            scene.assert_decodes("s");
            assert_eq!(scene.assert_repairs("")["rebuilt"], json!([index]));
        }
    }
    scene.ok("verify s");
}

#[test]
fn several_kinds_at_once() {
    let (scene, mut rng) = (Scene::small(), fastrand::Rng::with_seed(4));
    for _ in 0..12 {
        let mut indices = rng.choose_multiple(0..7, 3);
        indices.sort();
        let damage = |&index: &usize| {
            let (kind, change) = rng.choice(DAMAGE).unwrap();
            scene.edit(index, change);
            entry(index, kind)
        };
        let expected: Value = indices.iter().map(damage).collect();
        assert_eq!(named(&scene), expected);
        scene.assert_decodes("s");
        scene.assert_repairs("");
    }
}

#[test]
fn no_byte_of_a_shard_goes_unchecked() {
    let scene = Scene::encoded(noise(300, 5), SMALL);
    for offset in 0..scene.read(scene.shard(2)).len() {
        scene.flip(2, offset);
        let report = mscr::stream::verify(&[scene.path("s")], &Default::default()).unwrap();
        assert!(report.findings.damaged().map(|shard| shard.index).eq([2]), "byte {offset}");
        scene.flip(2, offset);
    }
}

#[test]
fn damage_in_all_shards_is_survived_while_each_stripe_has_k_pieces() {
    for code in
        [SMALL, "-k 4 -m 3 --code rs --row-bytes 1024", "-k 4 -m 3 --digits 4 --row-bytes 64"]
    {
        let scene = Scene::encoded(noise(8 * STRIPE, 6), code);
        for flags in ["", "--no-scan"] {
            for hit in 0..8 * 3 {
                scene.flip(hit % 7, PAYLOAD + hit / 3 * PIECE + 41 * hit);
            }
            (0..7).for_each(|index| scene.flip(index, 20));
            scene.assert_decodes("s");
            assert_eq!(scene.assert_repairs(flags)["rebuilt"], json!([0, 1, 2, 3, 4, 5, 6]));
        }
    }
}

#[test]
fn one_stripe_short_of_pieces_fails_cleanly() {
    let scene = Scene::small();
    for index in [0, 2, 4, 5] {
        scene.edit(index, |file| file[PAYLOAD + 5 * PIECE..][..PIECE].fill(0));
    }
    scene.assert_hopeless("", "stripe 5 has only 3 good pieces");
    scene.run("decode s -o out").says("f.04.mscr");
    let piped = scene.run("decode s -o -").exits(3).0.stdout;
    assert!(piped == scene.object[..5 * STRIPE], "a stream gets only checked bytes");
    let rest = scene.ok(&format!("decode s -o - --range {}-", 6 * STRIPE)).0.stdout;
    assert!(rest == scene.object[6 * STRIPE..]);
}

#[test]
fn one_loss_too_many_fails_cleanly() {
    let scene = Scene::small();
    scene.lose(&[0, 3, 4, 6]);
    scene.assert_hopeless("", "only 3 shards are usable and 4 are needed");
}

#[test]
fn a_helper_found_bad_in_mid_repair_leads_to_a_new_plan() {
    let scene = Scene::small();
    scene.lose(&[0]);
    let helpers = scene.assert_repairs("--no-scan")["helpers"].clone();
    assert_eq!(helpers.as_array().unwrap().len(), 5);
    for helper in helpers.as_array().unwrap() {
        scene.lose(&[0]);
        let index = helper.as_u64().unwrap() as usize;
        scene.edit(index, |file| file[PAYLOAD + 4 * PIECE..][..PIECE].fill(0));
        let report = scene.assert_repairs("--no-scan");
        assert_eq!(report["rebuilt"], json!([0, index]));
        assert_eq!(report["damaged"][0]["index"], index);
    }
}

/// Takes a stripe's piece together with its checksums.
fn transplant(to: &mut [u8], stripe: usize, from: &[u8], from_stripe: usize) {
    for (base, len) in [(PAYLOAD, PIECE), (TABLE, 16 * 8)] {
        to[base + stripe * len..][..len].copy_from_slice(&from[base + from_stripe * len..][..len]);
    }
}

#[test]
fn a_block_in_the_wrong_place_fails_even_with_its_checksum() {
    let scene = Scene::small();
    let other = Scene::encoded(noise(scene.object.len(), 7), SMALL);
    for (donor, stripe) in [(scene.shard(1), 3), (scene.shard(2), 2), (other.shard(1), 2)] {
        let donor = scene.read(donor);
        scene.edit(1, |file| transplant(file, 2, &donor, stripe));
        assert_eq!(named(&scene), json!([entry(1, "checksum")]));
        scene.assert_decodes("s");
        scene.assert_repairs("");
    }
}

#[test]
fn the_digests_catch_wrong_blocks_with_right_checksums() {
    let scene = Scene::small();
    scene.edit(1, |file| {
        file[PAYLOAD..][..PIECE].fill(7);
        for block in 0..16 {
            let entry = table_entry(&file[..number(file, 12, 4)], block, &[7; 64]);
            file[TABLE + 8 * block..][..8].copy_from_slice(&entry);
        }
    });
    assert_eq!(named(&scene), json!([entry(1, "digest")]));
    scene.lose(&[0]);
    let before = scene.files("s");
    for words in ["repair s --no-scan", "decode s -o out", "decode s -o - --range 0-9"] {
        let run = scene.run(words).exits(3).says("differs from what was encoded");
        assert!(run.0.stdout.is_empty());
    }
    assert!(scene.files("s") == before && !scene.path("out").exists());
    scene.assert_repairs("");
}
