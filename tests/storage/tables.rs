//! A payload outlives its checksum table: shards that are cut, padded, zeroed or shifted.

use std::ops::Range;

use mscr::stream::{self, Options, Output};

use crate::scene::{PAYLOAD, PIECE, SMALL, STRIPE, Scene, noise};

/// Of eight full stripes.
const TABLE: usize = PAYLOAD + 8 * PIECE;
const CODES: [&str; 3] =
    [SMALL, "-k 4 -m 3 --code rs --row-bytes 1024", "-k 4 -m 3 --digits 4 --row-bytes 64"];

type Change = fn(&mut Vec<u8>);

fn insert(file: &mut Vec<u8>, at: usize, len: usize) {
    file.splice(at..at, noise(len, 40));
}

/// Each leaves the payload whole.
const HARMLESS: [(&str, Change); 14] = [
    ("cut in the table", |file| file.truncate(TABLE + 20)),
    ("cut after the payload", |file| file.truncate(TABLE)),
    ("zeroed at the tail", |file| file[TABLE + 3..].fill(0)),
    ("noise for a tail", |file| file[TABLE..].iter_mut().for_each(|byte| *byte ^= 0x55)),
    ("ones for a tail", |file| file[TABLE + 3..].fill(0xFF)),
    ("noise among the entries", |file| file[TABLE + 8..][..40].copy_from_slice(&noise(40, 39))),
    ("a flipped entry", |file| file[TABLE + 9] ^= 1),
    ("padded", |file| file.extend([0; 5000])),
    ("prefixed", |file| insert(file, 0, 512)),
    ("a long prefix", |file| insert(file, 0, 30_000)),
    ("prefixed and padded", |file| *file = [&[1; 512], &file[..], &[0; 9000]].concat()),
    ("prefixed and cut", |file| *file = [&[1; 77], &file[..TABLE]].concat()),
    ("without its start", |file| drop(file.drain(..1000))),
    ("a byte less in the table", |file| _ = file.remove(TABLE + 30)),
];

/// Salvages the object, and checks every byte that is not reported lost.
#[track_caller]
fn lost(scene: &Scene) -> Vec<Range<u64>> {
    let (mut bytes, options) = (Vec::new(), Options::new().salvage(true));
    let report = stream::decode(&[scene.path("s")], Output::Writer(&mut bytes), &options).unwrap();
    let mut expected = scene.object.clone();
    for range in &report.findings.lost {
        expected[range.start as usize..range.end as usize].fill(0);
    }
    assert!(bytes == expected, "wrong bytes outside {:?}", report.findings.lost);
    let verified = stream::verify(&[scene.path("s")], &options).unwrap();
    assert_eq!(verified.findings.lost, report.findings.lost);
    report.findings.lost
}

fn from_stripe(stripe: usize) -> Vec<Range<u64>> {
    std::iter::once((stripe * STRIPE) as u64..8 * STRIPE as u64).collect()
}

#[test]
fn a_whole_payload_serves_with_no_shard_to_spare() {
    for code in CODES {
        let scene = Scene::encoded(noise(8 * STRIPE, 41), code);
        for (kind, change) in HARMLESS {
            scene.lose(&[2, 4, 6]);
            [0, 5].into_iter().for_each(|index| scene.edit(index, change));
            assert_eq!(lost(&scene), [], "{code}: {kind}");
            scene.assert_repairs("");
        }
    }
}

#[test]
fn a_block_that_nothing_can_check_is_not_returned() {
    let scene = Scene::encoded(noise(8 * STRIPE, 42), SMALL);
    scene.lose(&[4, 5, 6]);
    scene.flip(0, PAYLOAD + 7 * PIECE);
    scene.edit(0, |file| file.truncate(TABLE + 6 * 16 * 8));
    let piece = |stripe: usize| (stripe * STRIPE) as u64..(stripe * STRIPE + PIECE) as u64;
    assert_eq!(lost(&scene), [piece(6), piece(7)]);
}

#[test]
fn shards_cut_in_their_payload_keep_their_start() {
    for code in CODES {
        for count in [4, 7] {
            let scene = Scene::encoded(noise(8 * STRIPE, 43), code);
            (0..count).for_each(|index| scene.edit(index, |f| f.truncate(PAYLOAD + 6 * PIECE)));
            assert_eq!(lost(&scene), from_stripe(6), "{code}, {count} cut");
            let start = scene.ok(&format!("decode s -o - --range 0-{}", 6 * STRIPE - 1));
            assert!(start.0.stdout == scene.object[..6 * STRIPE]);

            // Among shards with no checksums, one that is wrong is found out.
            scene.flip(1, PAYLOAD + 2 * PIECE + 100);
            assert_eq!(lost(&scene), from_stripe(6), "{code}, {count} cut and one flipped");
        }
    }
}

#[test]
fn zeros_in_every_shard_do_not_vouch_for_each_other() {
    for code in CODES {
        // Downloads into files of the full length, which stopped at different places.
        let scene = Scene::encoded(noise(8 * STRIPE, 44), code);
        let end = |index: usize| PAYLOAD + [3, 4, 6, 6, 6, 7, 7][index] * PIECE;
        (0..7).for_each(|index| scene.edit(index, |file| file[end(index)..].fill(0)));
        assert_eq!(lost(&scene), from_stripe(6), "{code}");

        // The same gap in all of them is a valid codeword.
        let scene = Scene::encoded(noise(8 * STRIPE, 44), code);
        for index in 0..7 {
            scene.edit(index, |file| {
                file[PAYLOAD + 7 * PIECE..][..512].fill(0);
                file.truncate(TABLE);
            });
        }
        assert_eq!(lost(&scene)[0].start, 7 * STRIPE as u64, "{code}");
    }
}

#[test]
fn real_zeros_in_other_rows_do_not_vouch_for_a_wipe() {
    for (family, row) in [("coupled", 12), ("paired", 12), ("coupled", 100), ("paired", 100)] {
        for zeros in 1..16 {
            let mut object = noise(16 * row, 65);
            let rows = object.chunks_mut(row).take(4).enumerate();
            rows.filter(|(number, _)| zeros >> number & 1 == 1).for_each(|(_, row)| row.fill(0));
            let scene =
                Scene::encoded(object, &format!("-k 2 -m 2 --code {family} --row-bytes {row}"));
            scene.lose(&[3]);
            [1, 2].into_iter().for_each(|index| scene.edit(index, |file| file[PAYLOAD..].fill(0)));
            assert_eq!(lost(&scene)[0], 4 * row as u64..8 * row as u64, "{family}, {zeros:04b}");
        }
    }
}

#[test]
fn inserted_and_dropped_bytes_cost_only_their_blocks() {
    for code in CODES {
        let scene = Scene::encoded(noise(8 * STRIPE, 45), code);
        for edits in [1, 2, 3] {
            for index in 0..7 {
                scene.edit(index, |file| {
                    for stripe in [index + 6, index + 3, index].into_iter().take(edits) {
                        let at = PAYLOAD + stripe % 8 * PIECE + 500;
                        match (index + stripe) % 3 {
                            0 => insert(file, at, 1 + index),
                            _ => drop(file.drain(at..=at + index / 2)),
                        }
                    }
                });
            }
            assert_eq!(lost(&scene), [], "{code}, {edits} edits");
            scene.assert_repairs("");
        }
    }
}

#[test]
fn bytes_that_moved_in_files_of_the_right_length_are_found() {
    for code in CODES {
        // From the padding after the header, and then from a block of each shard's own.
        for (first, step) in [(PAYLOAD - 100, 0), (PAYLOAD + 500, PIECE)] {
            let scene = Scene::encoded(noise(8 * STRIPE, 49), code);
            for index in 0..7 {
                scene.edit(index, |file| {
                    let (len, at) = (file.len(), first + index * step);
                    file.drain(at..at + 19);
                    file.resize(len, 0);
                });
            }
            assert_eq!(lost(&scene), [], "{code}, from byte {first}");
            scene.assert_repairs("");
        }
    }
}

#[test]
fn a_moved_table_is_found_without_its_first_entries_or_the_header_after_it() {
    let scene = Scene::encoded(noise(8 * STRIPE, 66), SMALL);
    scene.lose(&[4, 5, 6]);
    scene.edit(0, |file| {
        file.drain(TABLE - PIECE..TABLE + 16 * 8);
        *file.last_mut().unwrap() ^= 1;
    });
    let piece = |stripe: usize| (stripe * STRIPE) as u64..(stripe * STRIPE + PIECE) as u64;
    assert_eq!(lost(&scene), [piece(0), piece(7)]);
}

#[test]
fn blocks_between_two_dropped_buffers_are_found() {
    let scene = Scene::encoded(noise(1 << 20, 48), "-k 2 -m 1 --code rs");
    scene.lose(&[2]);
    let block = |number: u64| number << 14..(number + 1) << 14;
    for at in [24, 6].map(|number| PAYLOAD + block(number).start as usize + 1000) {
        scene.edit(0, |file| drop(file.drain(at..at + 8192)));
    }
    assert_eq!(lost(&scene), [block(6), block(24)]);
}

#[test]
fn the_same_bytes_dropped_from_every_shard_are_lost() {
    let scene = Scene::encoded(noise(8 * STRIPE, 46), CODES[1]);
    (0..7).for_each(|index| scene.edit(index, |file| _ = file.remove(PAYLOAD + 7 * PIECE + 9)));
    assert_eq!(lost(&scene), from_stripe(7));
}

#[test]
fn one_checked_shard_outweighs_any_number_that_were_harmed_alike() {
    let coupled = ("-k 4 -m 3 --code coupled --row-bytes 64", 9 * 64);
    let mut rng = fastrand::Rng::with_seed(50);
    for (code, piece) in CODES.map(|code| (code, PIECE)).into_iter().chain([coupled]) {
        let other = Scene::encoded(noise(16 * piece, 49), code);
        for case in 0..28 {
            let scene = Scene::encoded(noise(16 * piece, 50), code);
            let (intact, at) = (case % 7, PAYLOAD + piece + rng.usize(..piece));
            for index in (0..7).filter(|&index| index != intact) {
                let foreign = other.read(other.shard(index));
                scene.edit(index, |file| {
                    file.truncate(PAYLOAD + 4 * piece);
                    match case / 7 {
                        0 => drop(file.drain(at..at + piece)),
                        1 => _ = file.remove(at),
                        2 => file[at..][..piece].copy_from_slice(&foreign[at..][..piece]),
                        _ => file[at..][..4].copy_from_slice(&foreign[at..][..4]),
                    }
                });
            }
            let before = lost(&scene);
            let start = before.first().map(|lost| lost.start);
            // Where rows are tied, the others may settle a few wrong bytes in one.
            assert!(start.map_or(case >= 21, |start| start >= 4 * piece as u64), "{code}, {case}");
            scene.run("repair s --no-sync").exits(if start.is_some() { 3 } else { 0 });
            assert_eq!(lost(&scene), before, "{code}, case {case}");
        }
    }
}

#[test]
fn gaps_in_several_shards_do_not_discredit_the_others() {
    for code in CODES {
        // Downloads in segments, of which the last ones never came.
        let scene = Scene::encoded(noise(8 * STRIPE, 51), code);
        for index in 0..7 {
            scene.edit(index, |file| file[PAYLOAD + 7 * PIECE..].fill(0));
        }
        for index in [0, 1] {
            scene.edit(index, |file| file[PAYLOAD + 2 * PIECE..][..PIECE].fill(0));
        }
        assert_eq!(lost(&scene), from_stripe(7), "{code}");
    }
}

#[test]
fn a_repair_keeps_the_blocks_that_it_has_confirmed_in_a_shard_with_two_copies() {
    let scene = Scene::encoded(noise(8 * STRIPE, 52), SMALL);
    (0..7).for_each(|index| scene.edit(index, |file| file[PAYLOAD + 6 * PIECE..].fill(0)));
    let copy = scene.read(scene.shard(2));
    scene.write("s/g.mscr", &copy);
    scene.run("repair s --no-sync").exits(3);
    assert!(scene.read("s/g.mscr")[..TABLE] == copy[..TABLE]);
    scene.lose(&[4, 5, 6]);
    assert_eq!(lost(&scene), from_stripe(6));
}

#[test]
fn a_repair_does_not_pass_off_a_zeroed_tail_as_payload() {
    let scene = Scene::encoded(noise(8 * STRIPE, 53), CODES[1]);
    (0..7).for_each(|index| scene.edit(index, |file| file[PAYLOAD + 7 * PIECE..].fill(0)));
    scene.run("repair s --no-sync").exits(3).says("f.00.mscr");
    assert_eq!(lost(&scene), from_stripe(7));
}

/// What is lost with two copies of shard 0, changed in these ways, in either order.
fn lost_with_copies(scene: &Scene, changes: [Change; 2]) -> [Vec<Range<u64>>; 2] {
    let original = scene.read(scene.shard(0));
    let copies = changes.map(|change| {
        let mut copy = original.clone();
        change(&mut copy);
        copy
    });
    [0, 1].map(|first| {
        scene.write("s/g.mscr", &copies[first]);
        scene.edit(0, |file| file.clone_from(&copies[1 - first]));
        lost(scene)
    })
}

#[test]
fn the_order_of_two_copies_does_not_change_what_a_search_finds() {
    const AT: usize = PAYLOAD + 2 * PIECE;
    let scene = Scene::encoded(noise(8 * STRIPE, 54), SMALL);
    scene.lose(&[4, 5, 6]);
    let all_but_block_1: Change = |file| {
        file[AT + 64..AT + 128].fill(1);
        file.copy_within(AT..AT + 15 * 64, AT + 1);
    };
    let from_block_3: Change = |file| {
        file[AT..AT + 3 * 64].fill(1);
        file.copy_within(AT + 1..AT + PIECE, AT);
    };
    let block_1 = 2 * STRIPE as u64 + 64..2 * STRIPE as u64 + 128;
    for lost in lost_with_copies(&scene, [all_but_block_1, from_block_3]) {
        assert_eq!(lost, std::slice::from_ref(&block_1));
    }
}

#[test]
fn each_copy_of_a_shard_is_tested_against_the_parity() {
    let scene = Scene::encoded(noise(8 * STRIPE, 55), CODES[1]);
    scene.lose(&[5, 6]);
    // Shard 1 fails its digest, and so does each copy of shard 0, in another stripe.
    scene.edit(1, |file| file.truncate(TABLE - 1));
    let in_stripe_2: Change = |file| {
        file.truncate(TABLE - 1);
        file[PAYLOAD + 2 * PIECE] ^= 1;
    };
    let in_stripe_4: Change = |file| {
        file.truncate(TABLE - 1);
        file[PAYLOAD + 4 * PIECE] ^= 1;
    };
    let cut = (7 * STRIPE) as u64..(7 * STRIPE + 2 * PIECE) as u64;
    for lost in lost_with_copies(&scene, [in_stripe_2, in_stripe_4]) {
        assert_eq!(lost, std::slice::from_ref(&cut));
    }
}

#[test]
fn every_block_of_a_piece_may_have_a_shift_of_its_own() {
    let piece = 81 * 16;
    let scene =
        Scene::encoded(noise(16 * piece, 56), "-k 4 -m 3 --code paired -d 6 --row-bytes 16");
    scene.lose(&[4, 5, 6]);
    let starts = (PAYLOAD + 2 * piece..PAYLOAD + 3 * piece).step_by(16);
    scene.edit(0, |file| starts.rev().for_each(|at| insert(file, at, 1)));
    scene.assert_repairs("");
}

/// One shard of 1 MiB in blocks of 256 bytes, and nothing else to fall back on.
fn lone_shard(seed: u64) -> Scene {
    let scene = Scene::encoded(noise(2 << 20, seed), "-k 2 -m 2 --code paired --row-bytes 256");
    scene.lose(&[2, 3]);
    scene
}

fn total(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

#[test]
fn any_number_of_gaps_and_insertions_is_found_with_either_header_bad() {
    let headers: [Change; 4] = [
        |_| (),
        |file| file[20] ^= 1,
        |file| *file.last_mut().unwrap() ^= 1,
        |file| file.truncate(file.len() - 30),
    ];
    let sizes = [65536, 1, 3000, 50_001, 512, 65535, 7, 4096, 20_000, 65536];
    let scene = lone_shard(57);
    for (case, spoil) in headers.into_iter().enumerate() {
        let (mut file, mut gone) = (scene.shards.values().next().unwrap().clone(), 0);
        for (nth, len) in sizes.into_iter().enumerate().rev() {
            let (at, is_gap) = (PAYLOAD + 1000 + nth * 100_000, (nth + case) % 3 > 0);
            let end = if is_gap { at + len } else { at };
            file.splice(at..end, noise(if is_gap { 0 } else { len }, 58));
            gone += (end.div_ceil(256) - at / 256) as u64 * 256;
        }
        spoil(&mut file);
        scene.write(scene.shard(0), &file);
        assert_eq!(total(&lost(&scene)), gone, "case {case}");
    }
}

#[test]
fn a_search_says_where_it_stopped_and_a_repair_then_keeps_the_file() {
    let scene = lone_shard(59);
    // Between two insertions that are too long lies an island that no probe meets.
    scene.edit(0, |file| {
        [501_000, 500_000].into_iter().for_each(|at| insert(file, at, 100_000));
        file[PAYLOAD - 1] ^= 1;
    });
    let before = scene.read(scene.shard(0));
    assert!((512..1500).contains(&total(&lost(&scene))));
    scene.run("verify s --json").exits(3).says("search_limit");
    scene.run("repair s --no-sync").exits(3).says("stopped at its limit");
    assert!(scene.read(scene.shard(0)) == before);
}

#[test]
fn errors_in_different_places_of_shards_without_tables_do_not_add_up() {
    let tails: [Change; 3] = [
        |file| file.truncate(PAYLOAD + 7 * PIECE),
        |file| file[PAYLOAD + 7 * PIECE..].fill(0xFF),
        |file| {
            file[PAYLOAD + 7 * PIECE..].iter_mut().zip(noise(9000, 60)).for_each(|(a, b)| *a = b)
        },
    ];
    for code in CODES {
        for (case, tail) in tails.into_iter().enumerate() {
            let scene = Scene::encoded(noise(8 * STRIPE, 61), code);
            for index in 0..7 {
                scene.edit(index, tail);
                scene.flip(index, PAYLOAD + 2 * PIECE + 131 * index);
            }
            assert_eq!(lost(&scene), from_stripe(7), "{code}, case {case}");
        }
    }
}

#[test]
fn flips_in_one_block_of_every_shard_are_mended_unless_they_share_a_column() {
    for code in CODES.into_iter().chain(["-k 4 -m 4 --code rs --row-bytes 1024"]) {
        let scene = Scene::encoded(noise(8 * STRIPE, 62), code);
        (0..scene.shards.len()).for_each(|index| scene.flip(index, PAYLOAD + index));
        scene.assert_repairs("");
        // In `rs` these make another codeword, which only the checksums give away.
        (0..scene.shards.len()).for_each(|index| scene.flip(index, PAYLOAD));
        assert_eq!(lost(&scene)[0].start, 0, "{code}");
    }
}

#[test]
fn a_digest_proves_a_shard_that_other_stripes_have_mended() {
    for code in CODES {
        // Only shard 0 can fill in for the flip, and only the others for its lost end.
        let scene = Scene::encoded(noise(8 * STRIPE, 63), code);
        scene.lose(&[5, 6]);
        scene.edit(0, |file| file.truncate(TABLE - 100));
        scene.edit(1, |file| file[PAYLOAD..][..PIECE].fill(0));
        assert_eq!(lost(&scene), [], "{code}");
        scene.assert_repairs("");
    }
}

#[test]
fn an_entry_proves_what_is_computed_from_unchecked_blocks() {
    for code in CODES {
        let scene = Scene::encoded(noise(8 * STRIPE, 64), code);
        scene.lose(&[5, 6]);
        scene.edit(0, |file| file.truncate(PAYLOAD + 7 * PIECE));
        for at in [0, 7] {
            scene.edit(1, |file| file[PAYLOAD + at * PIECE..][..PIECE].fill(0));
        }
        let pieces = (7 * STRIPE) as u64..(7 * STRIPE + 2 * PIECE) as u64;
        assert_eq!(lost(&scene), [pieces], "{code}");
    }
}

#[test]
fn a_transfer_in_text_mode_is_named() {
    fn convert(file: &[u8], line_end: fn(bool) -> &'static [u8]) -> Vec<u8> {
        let lines = file.split_inclusive(|&byte| byte == b'\n');
        let line = |line: &[u8]| match line {
            [text @ .., b'\r', b'\n'] => [text, line_end(true)].concat(),
            [text @ .., b'\n'] => [text, line_end(false)].concat(),
            text => text.to_vec(),
        };
        lines.flat_map(line).collect()
    }
    let line_ends: [fn(bool) -> &'static [u8]; 3] =
        [|is_dos| if is_dos { b"\r\r\n" } else { b"\r\n" }, |_| b"\r\n", |_| b"\n"];
    // At k = 10 every header holds a line feed.
    for flags in ["", SMALL] {
        let scene = Scene::encoded(noise(1_000_000, 47), flags);
        for line_end in line_ends {
            scene.edit(1, |file| *file = convert(file, line_end));
            scene.run("verify s").exits(1).says("text mode");
            scene.assert_repairs("");
        }
        (0..scene.shards.len()).for_each(|i| scene.edit(i, |f| *f = convert(f, line_ends[0])));
        scene.assert_hopeless("", "text mode");
    }
}
