//! Headers and parameters at and past their limits, under a memory cap.

use crate::reader::{number, seal};
use crate::scene::{Run, Scene, noise};

/// Allows 256 MiB of address space and 10 s of processor time.
fn capped(scene: &Scene, words: &str) -> Run {
    scene.shell(&format!("ulimit -v 262144; ulimit -t 10; exec \"$0\" {words} --threads 1"))
}

/// Offsets and sizes. The last two are a part's, which only a `paper` code has.
const FIELDS: [(usize, usize); 14] = [
    (8, 2),
    (10, 2),
    (12, 4),
    (32, 1),
    (33, 1),
    (34, 2),
    (36, 2),
    (38, 2),
    (40, 2),
    (42, 2),
    (44, 4),
    (48, 8),
    (56, 2),
    (58, 2),
];

/// Sets a field in both headers of every shard, with valid checksums.
fn forge(scene: &Scene, offset: usize, value: &[u8]) {
    for (index, original) in scene.shards.values().enumerate() {
        let (mut file, len) = (original.clone(), number(original, 12, 4));
        file[offset..][..value.len()].copy_from_slice(value);
        seal(&mut file[..len]);
        file.copy_within(..len, original.len() - len);
        scene.write(scene.shard(index), &file);
    }
}

#[test]
fn header_fields_at_zero_and_at_their_maximum_are_refused() {
    for code in ["--code paired", "--code coupled", "--digits 2", "--set 0,1:3"] {
        let scene = Scene::encoded(noise(500, 25), &format!("-k 2 -m 3 {code}"));
        for &(offset, size) in &FIELDS[..if code.contains("--set") { 14 } else { 12 }] {
            for value in [vec![0; size], vec![0xff; size]] {
                forge(&scene, offset, &value);
                if scene.files("s") == scene.shards {
                    continue;
                }
                for words in ["decode s -o out", "verify s", "repair s --no-scan"] {
                    let run = capped(&scene, words);
                    assert_eq!(run.0.status.code(), Some(3), "{code} {offset} {value:?} {words}");
                }
            }
        }
    }
}

#[test]
fn a_valid_header_that_promises_too_much_allocates_nothing() {
    let scene = Scene::encoded(noise(500, 26), "-k 2 -m 2 --code rs");
    let widest_and_longest = [&(1_u32 << 28).to_le_bytes()[..], &(1_u64 << 59).to_le_bytes()];
    forge(&scene, 44, &widest_and_longest.concat());
    assert_eq!(scene.ok("info s --json").json()["objects"][0]["object_bytes"], 1_u64 << 59);
    for words in ["decode s -o out", "repair s", "repair s --no-scan"] {
        capped(&scene, words).exits(3).says("stripe 0 has only 0 good pieces");
    }
}

#[test]
fn a_newer_format_is_named_and_not_overwritten() {
    let scene = Scene::small();
    forge(&scene, 8, &[3, 0]);
    scene.assert_hopeless("", "format version 3; use a newer mscr");
}

#[test]
fn parameters_past_their_limits_are_refused() {
    let scene = Scene::with_object(noise(100, 27));
    for (flags, cause) in [
        ("-k 0", "at least one data"),
        ("-m 0", "at least one data and one parity"),
        ("-k 4093", "at most 4096 shards"),
        ("-k 18446744073709551615", "at most 4096 shards"),
        ("-d 9", "from 10 to 13"),
        ("-d 14", "from 10 to 13"),
        ("--digits 15", "from 1 to 14"),
        ("-k 300 --code rs --field 8", "GF(2^16)"),
        ("--any 2:11", "3^91"),
        ("-k 100 --code paired", "diagonal"),
        ("--row-bytes 0", "a row of 0 bytes"),
        ("--row-bytes 3 --field 16", "a row of 3 bytes"),
        ("-k 2 -m 2 --code rs --row-bytes 268435457", "the limit is 1 GiB"),
    ] {
        capped(&scene, &format!("encode f -o s {flags}")).exits(2).says(cause);
        assert!(!scene.path("s").exists());
    }
}

#[test]
fn parameters_at_their_limits_work() {
    for flags in [
        "-k 1 -m 1",
        "-k 4094 -m 2",
        "-k 254 -m 2 --code rs --field 8",
        "-k 2 -m 2 --code rs --row-bytes 256MiB",
        "-k 2 -m 2 --code paired --row-bytes 1",
    ] {
        let mut scene = Scene::with_object(noise(9000, 28));
        capped(&scene, &format!("encode f -o s --no-sync {flags}")).exits(0);
        scene.shards.insert(first_name(&scene), Vec::new());
        let lost = scene.read(scene.shard(0));
        scene.lose(&[0]);
        assert!(capped(&scene, "decode s -o -").exits(0).0.stdout == scene.object, "{flags}");
        capped(&scene, "repair s --no-scan").exits(0);
        assert!(scene.read(scene.shard(0)) == lost, "{flags}");
    }
}

/// At 4,096 shards the headers alone come to 256 MiB, so the folder is not read as a whole.
fn first_name(scene: &Scene) -> std::ffi::OsString {
    scene.path("s").read_dir().unwrap().map(|entry| entry.unwrap().file_name()).min().unwrap()
}
