//! `--salvage`, `--prefer` and `--code coupled`, and what the command reports of them.

use serde_json::{Value, json};

use crate::scene::{PAYLOAD, PIECE, STRIPE, Scene, noise};

#[test]
fn holes_are_listed_in_text_and_in_json() {
    let scene = Scene::small();
    scene.ok("decode s -o whole --salvage");
    for index in [1, 2, 4, 5] {
        scene.edit(index, |file| file[PAYLOAD + 2 * PIECE..][..PIECE].fill(0));
    }
    let (mut expected, hole) = (scene.object.clone(), json!([{ "offset": 9216, "bytes": 2048 }]));
    expected[2 * STRIPE + PIECE..][..2 * PIECE].fill(0);

    scene.run("decode s -o out").exits(3).says("--salvage");
    assert!(!scene.path("out").exists());
    let run = scene.run("decode s -o - --salvage").exits(3).says("lost: bytes 9216-11263");
    assert!(run.0.stdout == expected);
    let report = scene.run("decode s -o out --salvage --json").exits(3).json();
    assert!(scene.read("out") == expected);
    assert_eq!((&report["status"], &report["lost_ranges"]), (&"salvaged".into(), &hole));
    scene.run("decode s -o whole --salvage").exits(3).says("--force");
    assert!(scene.read("whole") == scene.object);
    scene.run("decode s -o - --json").exits(2);

    scene.run("verify s").exits(3).says("lost: bytes 9216-11263");
    assert_eq!(scene.run("verify s --json").exits(3).json()["lost_ranges"], hole);
    scene.flip(0, PAYLOAD);
    let report = scene.run("repair s --json").exits(3).json();
    assert_eq!((&report["objects"][0]["lost_ranges"], &report["rebuilt"]), (&hole, &json!([0])));
}

fn shards(report: &Value, field: &str) -> f64 {
    report[field].as_f64().unwrap() / report["shard_bytes"].as_f64().unwrap()
}

#[test]
fn preferring_reads_reads_less() {
    for raw in ["", "--raw"] {
        let scene = Scene::encoded(noise(10 * 128 * 512, 60), raw);
        for (prefer, reads) in [("", 11.0), ("--prefer traffic", 11.0), ("--prefer reads", 8.0)] {
            scene.lose(&[0, 1]);
            let report = scene.assert_repairs(&format!("{raw} --no-scan {prefer}"));
            assert_eq!(shards(&report, "read_bytes"), reads, "{raw} {prefer}");
        }
    }
}

#[test]
fn a_ticket_keeps_its_preference_until_it_is_given_another() {
    let scene = Scene::encoded(noise(10 * 128 * 512, 61), "");
    scene.lose(&[0, 1]);
    let reads = |words: &str| shards(&scene.ok(&format!("{words} --json")).json(), "read_bytes");
    assert_eq!(reads("ticket s"), 11.0);
    assert_eq!(reads("ticket s --prefer reads -o t"), 8.0);
    assert_eq!(reads("ticket t"), 8.0);
    assert_eq!(reads("ticket t --prefer traffic"), 11.0);
}

#[test]
fn coupled_takes_helpers_and_digits() {
    let cases = [("", 16, 4.0), ("--digits 4", 256, 3.25), ("-d 11 --digits 7", 128, 5.5)];
    for (raw, (flags, rows, reads)) in ["", "--raw"].into_iter().flat_map(|r| cases.map(|c| (r, c)))
    {
        let code = format!("{raw} --code coupled {flags}");
        let scene = Scene::with_object(noise(200_000, 62));
        scene.ok(&format!("encode f -o t {code}")).says(&format!(" {rows} rows"));
        let scene = Scene::encoded(scene.object, &code);
        scene.lose(&[3]);
        let report =
            scene.assert_repairs(&format!("--no-scan {}", if raw.is_empty() { "" } else { &code }));
        assert!(shards(&report, "read_bytes") <= reads, "{code}: {report}");
    }
    Scene::with_object(vec![1]).run("encode f -o s --code coupled -m 1").exits(2).says("`rs`");
}
