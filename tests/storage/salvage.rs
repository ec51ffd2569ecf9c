//! What is still done when some of an object is lost.

use std::io::Read;
use std::ops::{Range, RangeBounds};

use mscr::stream::{self, Error, Options, Output};

use crate::scene::{PAYLOAD, PIECE, SMALL, STRIPE, Scene, noise};

/// In stripe 2, four pieces are zeroed. That loses those of data shards 1 and 2.
fn with_lost_stripe() -> Scene {
    let scene = Scene::small();
    for index in [1, 2, 4, 5] {
        scene.edit(index, |file| file[PAYLOAD + 2 * PIECE..][..PIECE].fill(0));
    }
    scene
}

const LOST: Range<usize> = 2 * STRIPE + PIECE..2 * STRIPE + 3 * PIECE;
const LOST_TEXT: &str = "lost: bytes 9216-11263";

fn salvaged(scene: &Scene) -> Vec<u8> {
    let mut expected = scene.object.clone();
    expected[LOST].fill(0);
    expected
}

fn text(ranges: &[Range<u64>]) -> String {
    ranges.iter().map(|range| format!("{range:?}")).collect::<Vec<_>>().join(" ")
}

/// The bytes and the holes, which are the same in a file and in a stream.
fn salvage(scene: &Scene, range: impl RangeBounds<u64> + Clone) -> (Vec<u8>, String) {
    let (options, mut bytes) = (Options::new().salvage(true).sync(false).force(true), Vec::new());
    let [lost, also_lost] = [Output::Writer(&mut bytes), Output::File(&scene.path("out"))]
        .map(|output| stream::decode_range(&[scene.path("s")], range.clone(), output, &options))
        .map(|report| report.unwrap().findings.lost);
    assert!(bytes == scene.read("out") && lost == also_lost);
    (bytes, text(&lost))
}

#[test]
fn lost_data_is_reported_as_byte_ranges() {
    let scene = with_lost_stripe();
    scene.assert_hopeless("", LOST_TEXT);
    scene.run("decode s -o out").says("stripe 2 holds bytes 8192-12287");
    let report = stream::verify(&[scene.path("s")], &Options::new()).unwrap();
    assert_eq!(text(&report.findings.lost), "9216..11264");
}

#[test]
fn salvage_writes_the_rest_and_lists_the_holes() {
    let scene = with_lost_stripe();
    assert!(salvage(&scene, ..) == (salvaged(&scene), "9216..11264".into()));
    let part = salvaged(&scene)[9000..10_000].to_vec();
    assert!(salvage(&scene, 9000..10_000) == (part, "9216..10000".into()));
    assert!(salvage(&scene, ..9216) == (scene.object[..9216].to_vec(), String::new()));
}

#[test]
fn fewer_than_k_shards_still_give_their_own_data() {
    let scene = Scene::small();
    scene.lose(&[1, 3, 4, 5]);
    let (bytes, lost) = salvage(&scene, ..);
    assert!(lost.starts_with("1024..2048 3072..4096 5120..6144"), "{lost}");
    let mut expected = scene.object.clone();
    for stripe in expected.chunks_mut(STRIPE) {
        let piece = if stripe.len() == STRIPE { PIECE } else { 256 };
        stripe.chunks_mut(piece).skip(1).step_by(2).for_each(|lost| lost.fill(0));
    }
    assert!(bytes == expected);
}

#[test]
fn a_lost_stripe_does_not_stop_other_repairs() {
    for flags in ["", "--no-scan"] {
        let scene = with_lost_stripe();
        let with_holes = scene.files("s");
        scene.flip(0, 20);
        scene.flip(0, PAYLOAD + 5 * PIECE);
        scene.flip(1, 20);
        scene.flip(1, PAYLOAD + 6 * PIECE);
        let run = scene.run(&format!("repair s {flags}")).exits(3).says(LOST_TEXT);
        run.says("f.00.mscr");
        assert!(scene.files("s") == with_holes, "{flags}");
    }
}

#[test]
fn a_shard_is_rebuilt_around_a_lost_stripe_and_completed_later() {
    let scene = with_lost_stripe();
    let backup = scene.shards.values().nth(1).unwrap();
    scene.lose(&[6]);
    let error = stream::repair(&[scene.path("s")], &Options::new().sync(false)).unwrap_err();
    assert!(matches!(error, Error::Unrecoverable { stripe: Some(2), .. }), "{error}");
    assert_eq!(error.repaired().unwrap().rebuilt, [6]);

    // The new shard guards the other stripes, and its hole is never taken for data.
    let spare: Vec<_> = [1, 2, 4].map(|index| scene.read(scene.shard(index))).into();
    scene.lose(&[1, 2, 4]);
    assert!(salvage(&scene, ..) == (salvaged(&scene), "9216..11264".into()));

    scene.write(scene.shard(1), backup);
    scene.write(scene.shard(2), scene.shards.values().nth(2).unwrap());
    scene.write(scene.shard(4), &spare[2]);
    scene.assert_repairs("");
}

#[test]
fn a_file_that_cannot_be_kept_is_not_replaced_by_one_with_holes() {
    let scene = with_lost_stripe();
    scene.edit(6, |file| *file = [&file[..5], b"\r", &file[5..file.len() - 1]].concat());
    scene.assert_hopeless("", "text mode");
}

#[test]
fn a_reader_serves_up_to_a_hole_and_after_it() {
    let scene = with_lost_stripe();
    let mut reader = stream::open(&[scene.path("s")], &Options::new()).unwrap();
    let mut bytes = Vec::new();
    let error = reader.read_to_end(&mut bytes).unwrap_err();
    assert!(bytes == scene.object[..LOST.start]);
    assert!(matches!(error.downcast(), Ok(Error::Unrecoverable { stripe: Some(2), .. })));
    let count = reader.read_at(LOST.end as u64, &mut bytes).unwrap();
    assert!(bytes == scene.object[LOST.end..][..count]);
}

#[test]
fn an_object_that_has_lost_only_padding_decodes_and_repairs() {
    // Eight rows of 12 bytes, of which the last two of shard 3 lie beyond the object.
    let scene = Scene::encoded(noise(353, 1), "-k 4 -m 2 --code paired");
    let payload = 56 + 8 * 6 + 12;
    scene.lose(&[4, 5]);
    scene.edit(3, |file| file[payload + 72..][..24].fill(0xFF));
    scene.assert_decodes("s");
    scene.run("verify s").exits(1);
    scene.assert_repairs("");
    scene.lose(&[4, 5]);
    scene.flip(3, payload + 60);
    scene.run("decode s -o lost").exits(3).says("bytes 348-352");
}

#[test]
fn padding_stands_in_for_a_shard_whatever_range_is_asked_for() {
    // Five bytes fill three pieces of two, and only three shards are left.
    let scene = Scene::encoded(noise(5, 3), "-k 4 -m 2 --code rs");
    scene.lose(&[0, 3, 5]);
    assert_eq!(salvage(&scene, ..2), (scene.object[..2].to_vec(), String::new()));
}

#[test]
fn a_half_overwritten_piece_helps_whether_or_not_a_lost_shard_has_a_file() {
    let (scene, piece) = (Scene::small(), PAYLOAD + 2 * PIECE);
    scene.flip(0, piece + 600);
    scene.edit(1, |file| fastrand::Rng::with_seed(1).fill(&mut file[piece + 545..]));
    scene.edit(6, |file| file[piece..][..900].fill(0));
    scene.edit(3, |file| file[piece..][..PIECE].fill(0));
    scene.assert_decodes("s");
    scene.lose(&[3]);
    assert!(salvage(&scene, ..) == (scene.object.clone(), String::new()));
}

#[test]
fn an_entry_tells_which_of_the_shards_without_a_table_is_wrong() {
    for wrong in 1..4 {
        let scene = Scene::encoded(noise(6000, 2), "-k 3 -m 2 --code rs --row-bytes 1000");
        scene.edit(0, |file| file[PAYLOAD..][..1000].fill(0));
        scene.edit(wrong, |file| file[PAYLOAD..][..1000].fill(7));
        (1..4).for_each(|index| scene.edit(index, |file| file.truncate(PAYLOAD + 1000)));
        // The second stripe is lost, so no digest can help with the first.
        assert!(salvage(&scene, ..1000) == (scene.object[..1000].to_vec(), String::new()));
    }
}

/// Of two stripes, of which the second is gone, so that no digest can help with the first.
fn without_tables(flags: &str) -> Scene {
    let scene = Scene::encoded(noise(6000, 4), &format!("-k 3 {flags} --code rs --row-bytes 1000"));
    (1..scene.shards.len()).for_each(|i| scene.edit(i, |file| file.truncate(PAYLOAD + 1000)));
    scene
}

#[test]
fn an_entry_finds_the_right_shards_among_as_many_wrong_ones() {
    for wrong in [[1, 2, 3], [2, 4, 6], [4, 5, 6]] {
        let scene = without_tables("-m 4");
        for index in [0].into_iter().chain(wrong) {
            scene.edit(index, |f| f[PAYLOAD..][..1000].copy_from_slice(&noise(1000, index as u64)));
        }
        assert!(salvage(&scene, ..1000) == (scene.object[..1000].to_vec(), String::new()));
    }
}

#[test]
fn a_wipe_that_begins_in_the_last_bytes_of_a_block_is_an_erasure() {
    for wiped in [1, 4, 9, 100] {
        let scene = without_tables("-m 2");
        scene.edit(2, |file| file[PAYLOAD + 1000 - wiped..].fill(0));
        assert!(salvage(&scene, ..3000) == (scene.object[..3000].to_vec(), String::new()));
    }
}

#[test]
fn the_right_copies_of_several_shards_are_found_in_any_order() {
    for order in 0..4 {
        let scene = without_tables("-m 1");
        for (index, is_first) in [(1, order & 1 == 0), (2, order & 2 == 0)] {
            let name = format!("s/{}{index}.mscr", if is_first { "a" } else { "z" });
            scene.write(&name, &scene.read(scene.shard(index)));
            scene.flip(index, PAYLOAD + 10 * index);
        }
        assert!(salvage(&scene, ..3000) == (scene.object[..3000].to_vec(), String::new()));
    }
}

#[test]
fn a_mirror_is_tried_as_a_whole_even_if_its_blocks_look_wiped() {
    let mut object = noise(16_000, 5);
    object[100..300].fill(0);
    let scene = Scene::encoded(object, "-k 8 -m 1 --code rs --row-bytes 1000");
    for index in 0..9 {
        scene.edit(index, |file| file.truncate(PAYLOAD + 1000));
        scene.write(format!("s/z{index}.mscr"), &scene.read(scene.shard(index)));
        scene.edit(index, |file| file[PAYLOAD..].copy_from_slice(&noise(1000, index as u64)));
    }
    assert!(salvage(&scene, ..8000) == (scene.object[..8000].to_vec(), String::new()));
}

#[test]
fn an_entry_alone_gives_back_zeros_that_were_overwritten_or_cut_off() {
    for zeros in [0, 600] {
        let mut object = noise(2000, 7);
        object[zeros..1000].fill(0);
        let scene = Scene::encoded(object, "-k 2 -m 1 --code rs --row-bytes 1000");
        scene.lose(&[2]);
        scene.write("s/g.mscr", &scene.read(scene.shard(0))[..PAYLOAD + zeros]);
        scene.edit(0, |file| file[PAYLOAD..][..1000].fill(7));
        scene.assert_decodes("s");
    }
}

#[test]
fn the_shortest_blocks_are_mended_too() {
    for len in [1, 3] {
        let scene = Scene::encoded(noise(2 * len, 6), "-k 2 -m 2 --code rs");
        let payload = 56 + 8 * 4 + 12;
        (0..3).for_each(|index| scene.flip(index, payload + index % len));
        scene.assert_repairs("");
    }
}

#[test]
fn a_file_with_a_gap_is_not_replaced_by_one_with_holes() {
    let scene = Scene::encoded(noise(4 * STRIPE + 777, 2), SMALL);
    scene.edit(2, |file| drop(file.drain(6173..8734)));
    scene.edit(3, |file| file[8080..].fill(0));
    scene.lose(&[4, 6]);
    let (with_gap, before) = (scene.read(scene.shard(2)), salvage(&scene, ..));
    scene.run("repair s --no-sync").exits(3);
    assert!(scene.read(scene.shard(2)) == with_gap && salvage(&scene, ..) == before);
}

/// Harms a file in one of the ways in which disks and transfers do.
fn harm(file: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    let first = if rng.u8(..8) == 0 { 0 } else { PAYLOAD.min(file.len()) };
    let at = rng.usize(first..=file.len());
    let most = rng.choice([1, 60, 700, 3000]).unwrap();
    let span = at..file.len().min(at + rng.usize(1..=most));
    match rng.u8(..11) {
        0..3 => file[span].iter_mut().take(1).for_each(|byte| *byte ^= rng.u8(1..)),
        3 => file[span].fill(0),
        4 => rng.fill(&mut file[span]),
        5 => file[at..].fill(rng.choice([0, 0xFF]).unwrap()),
        6 => rng.fill(&mut file[at..]),
        7 | 8 => file.truncate(at),
        9 => drop(file.drain(span)),
        _ => drop(file.splice(at..at, noise(most, rng.u64(..)))),
    }
}

/// Under any harm, every operation finds the same bytes lost, and a repair changes nothing in that.
fn check_agreement(seeds: Range<u64>) {
    let codes = [
        SMALL,
        "-k 3 -m 3 --code rs --row-bytes 1000",
        "-k 4 -m 3 --code diagonal --digits 3 --row-bytes 100",
        "-k 4 -m 3 --code coupled --row-bytes 90",
        "-k 2 -m 2 --code coupled --row-bytes 200",
        // The last stripe has blocks of one byte, and a piece of padding.
        "-k 4 -m 5 --code rs --row-bytes 1430",
    ];
    // Real zeros look like a wipe.
    let (dense, mut sparse) = (noise(4 * STRIPE + 777, 2), noise(4 * STRIPE + 777, 2));
    sparse.chunks_mut(333).filter(|chunk| chunk[0] < 160).for_each(|chunk| chunk.fill(0));
    let scenes =
        [dense, sparse].map(|object| codes.map(|code| Scene::encoded(object.clone(), code)));
    let scenes = scenes.as_flattened();
    let (options, mut with_loss) = (Options::new().sync(false).threads(1), 0);
    for seed in seeds.clone() {
        let (scene, mut rng) =
            (&scenes[seed as usize % scenes.len()], fastrand::Rng::with_seed(seed));
        std::fs::remove_dir_all(scene.path("s")).unwrap();
        let heaviness = rng.usize(1..5);
        for (index, mut file) in scene.shards.values().cloned().enumerate() {
            (0..rng.usize(..=heaviness)).for_each(|_| harm(&mut file, &mut rng));
            if index < 4 || rng.u8(..5) > 0 {
                scene.write(scene.shard(index), &file);
            }
        }
        let (mut copies, paths) = (Vec::new(), [scene.path("s")]);
        for _ in 0..rng.usize(..6).saturating_sub(3) {
            let mut file = rng.choice(scene.shards.values()).unwrap().clone();
            (0..heaviness).for_each(|_| harm(&mut file, &mut rng));
            copies.push(format!("s/copy{}.mscr", copies.len()));
            scene.write(&copies[copies.len() - 1], &file);
        }
        let decoded = || {
            let (mut bytes, mut expected) = (Vec::new(), scene.object.clone());
            let options = options.clone().salvage(true);
            let report = stream::decode(&paths, Output::Writer(&mut bytes), &options);
            let lost = report.unwrap_or_else(|error| panic!("seed {seed}: {error}")).findings.lost;
            lost.iter()
                .for_each(|range| expected[range.start as usize..range.end as usize].fill(0));
            assert!(bytes == expected, "seed {seed}: wrong bytes outside {lost:?}");
            lost
        };
        let lost = decoded();
        assert_eq!(stream::verify(&paths, &options).unwrap().findings.lost, lost, "seed {seed}");
        with_loss += usize::from(!lost.is_empty());
        for scan in [rng.bool(), true] {
            match stream::repair(&paths, &options.clone().scan(scan)) {
                Ok(_) if !scan => {}
                Ok(_) if copies.is_empty() => assert!(scene.files("s") == scene.shards, "{seed}"),
                Ok(_) => assert!(stream::verify(&paths, &options).unwrap().findings.is_healthy()),
                Err(Error::Unrecoverable { stripe: None, .. }) => {}
                Err(Error::Unrecoverable { findings, .. }) => {
                    assert_eq!(findings.lost, lost, "seed {seed}");
                }
                Err(error) => panic!("seed {seed}: {error}"),
            }
            assert_eq!(decoded(), lost, "seed {seed}, after a repair");
        }
    }
    assert!((seeds.clone().count() / 10..seeds.count() * 9 / 10).contains(&with_loss));
}

#[test]
fn verify_decode_and_repair_agree_on_what_is_lost() {
    check_agreement(0..60);
}

#[test]
#[ignore = "exhaustive"]
fn exhaustive_verify_decode_and_repair_agree_on_what_is_lost() {
    let last = std::env::var("MSCR_SALVAGE_SEEDS").map_or(800, |seeds| seeds.parse().unwrap());
    check_agreement(60..last);
}
