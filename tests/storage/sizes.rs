//! Objects of awkward lengths, streams and ranges.

use std::io::{self, Read, Write};

use mscr::stream::{self, Format, Input, Options, Output};
use mscr::{Code, Family};

use crate::scene::{PIECE, SMALL, STRIPE, Scene, noise};

#[test]
fn lengths_at_every_boundary() {
    let around = |len: usize| [len - 1, len, len + 1];
    let lengths = [[0, 1, 3], around(64), around(STRIPE), around(3 * STRIPE)];
    for code in [SMALL, "-k 4 -m 3 --code rs --field 16 --row-bytes 1024", "-k 4 -m 3"] {
        for &len in lengths.as_flattened() {
            let scene = Scene::encoded(noise(len, 10), code);
            scene.feed(&format!("encode - -o piped --name f --no-sync {code}"), &scene.object);
            assert!(scene.files("piped") == scene.shards, "{len} {code}");
            scene.lose(&[0, 3]);
            scene.assert_decodes("s");
            scene.assert_repairs("");
        }
    }
}

#[test]
fn trailing_zeros_are_data() {
    for object in [vec![0; 5000], [noise(STRIPE - 9, 11), vec![0; 20]].concat()] {
        let scene = Scene::encoded(object, SMALL);
        scene.lose(&[3]);
        scene.assert_decodes("s");
    }
}

/// Large enough to be mapped. The last stripe is narrow, and reuses dirty buffers.
#[test]
fn no_option_changes_a_byte() {
    let scene = Scene::encoded(noise(11_000_001, 12), "");
    scene.feed("encode - -o piped --name f --no-sync", &scene.object).exits(0);
    assert!(scene.files("piped") == scene.shards);
    for flags in ["--threads 1", "--threads 3 --no-mmap"] {
        scene.ok(&format!("encode f -o s --no-sync {flags}"));
        scene.lose(&[2, 11]);
        scene.flip(0, 600_000);
        scene.assert_decodes(&format!("s {flags}"));
        scene.assert_repairs(flags);
    }
}

/// Moves a few bytes at a time, and is often interrupted.
struct Trickle<T>(T, fastrand::Rng);

impl<T> Trickle<T> {
    fn limit(&mut self, len: usize) -> io::Result<usize> {
        match self.1.usize(..700) {
            0..100 => Err(io::ErrorKind::Interrupted.into()),
            limit => Ok(len.min(limit - 99)),
        }
    }
}

impl Read for Trickle<&[u8]> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.limit(into.len())?;
        self.0.read(&mut into[..len])
    }
}

impl Write for Trickle<Vec<u8>> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.limit(bytes.len())?;
        self.0.write(&bytes[..len])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn short_reads_and_writes() {
    // Just past the mebibyte that is read ahead of a stream.
    for len in [1 << 20, (1 << 20) + STRIPE + 1] {
        let (scene, options) = (Scene::encoded(noise(len, 13), SMALL), Options::new().sync(false));
        let format = Format::new(Code::builder(4, 3).family(Family::Paired)).row_bytes(64);
        let mut input = Trickle(&scene.object[..], fastrand::Rng::with_seed(1));
        stream::encode(Input::Reader(&mut input), scene.path("t"), "f", &format, &options).unwrap();
        assert!(scene.files("t") == scene.shards);
        let mut output = Trickle(Vec::new(), fastrand::Rng::with_seed(2));
        stream::decode(&[scene.path("t")], Output::Writer(&mut output), &options).unwrap();
        assert!(output.0 == scene.object);
    }
}

#[test]
fn repairing_from_repaired_shards_changes_nothing() {
    let (scene, mut rng) = (Scene::small(), fastrand::Rng::with_seed(14));
    for round in 0..30 {
        scene.lose(&rng.choose_multiple(0..7, round % 4));
        scene.assert_repairs("");
    }
}

#[test]
fn a_range_reads_only_what_it_needs() {
    let (scene, mut rng) = (Scene::small(), fastrand::Rng::with_seed(15));
    let len = scene.object.len();
    let read_bytes = |start: usize, end: usize| {
        let (mut bytes, range) = (Vec::new(), start as u64..end as u64);
        let output = Output::Writer(&mut bytes);
        let report = stream::decode_range(&[scene.path("s")], range, output, &Options::new());
        assert!(bytes == scene.object[start..end], "{start}..{end}");
        report.unwrap().read_bytes as usize
    };
    assert_eq!(read_bytes(STRIPE + 70, STRIPE + 130), 2 * 64);
    for lost in [1, 5, 2] {
        scene.lose(&[lost]);
        assert!(read_bytes(STRIPE + PIECE, STRIPE + PIECE + 1) < STRIPE);
        for _ in 0..50 {
            let start = rng.usize(..len);
            let end = rng.usize(start + 1..=len.min(start + 2 * STRIPE));
            // A wanted block may be read again as part of its whole piece.
            let stripes = end.div_ceil(STRIPE) - start / STRIPE;
            assert!(read_bytes(start, end) <= stripes * STRIPE + 2 * PIECE);
        }
    }

    let range = |text: &str| scene.ok(&format!("decode s -o - --range {text}")).0.stdout;
    assert_eq!(range("0-0"), scene.object[..1]);
    assert_eq!(range("1KiB-4kB"), scene.object[1024..=4000]);
    assert_eq!(range("33000-1GiB"), scene.object[33000..]);
    scene.ok("decode s -o part --range 5000-");
    assert_eq!(scene.read("part"), scene.object[5000..]);
    scene.run(&format!("decode s -o - --range {len}-")).exits(3).says(&format!("only {len} bytes"));
}

#[test]
fn small_objects_get_smaller_codes_and_cost_little() {
    for (len, picked) in [(1, "rs 10+4"), (100_000, "diagonal 10+4"), (1 << 20, "paired 10+4")] {
        let scene = Scene::with_object(noise(len, 16));
        scene.ok("encode f -o s --no-sync").says(picked);
        assert!(len > 1 || scene.files("s").values().all(|shard| shard.len() < 1024));
    }
    // The worst lengths: just past a width of rows, and where the alignment or a stripe begins.
    for len in [1 << 20, 1280 * 820 + 1, (5 << 20) - 1, 5 << 20, (5 << 20) + 1] {
        let stored: usize = Scene::encoded(vec![1; len], "").shards.values().map(Vec::len).sum();
        assert!(stored as f64 <= 1.02 * 1.4 * len as f64, "{len}: {stored}");
    }
}
