//! What repairs move through the command at 10+4, with shards of just over 16 MiB.

use std::fs;

use crate::scene::{Scene, noise};

fn check(helpers: usize, expected: [f64; 3]) {
    let mut scene = Scene::with_object(noise((1 << 20) + 1, 33).repeat(160));
    scene.object = Vec::new();
    scene.ok(&format!("encode f -o s -d {helpers} --no-sync"));
    fs::remove_file(scene.path("f")).unwrap();
    for (lost, expected) in [&[12][..], &[2, 9], &[0, 5, 13]].into_iter().zip(expected) {
        let name = |index: &usize| format!("s/f.{index:02}.mscr");
        let originals: Vec<Vec<u8>> = lost.iter().map(|index| scene.read(name(index))).collect();
        lost.iter().for_each(|index| fs::remove_file(scene.path(name(index))).unwrap());
        let report = scene.ok("repair s --json --no-scan --no-sync").json();
        assert!(lost.iter().map(|index| scene.read(name(index))).eq(originals));

        let number = |field: &str| report[field].as_f64().unwrap();
        let shards = |field: &str| number(field) / number("shard_bytes");
        assert!((shards("bound_bytes") - expected).abs() < 1e-6, "{report}");
        assert!((1.0..1.01).contains(&(shards("traffic_bytes") / expected)), "{report}");
        let whole = report["helpers"].as_array().unwrap().len() as f64;
        assert_eq!(shards("read_bytes"), if lost.len() == 1 { expected } else { whole });
        assert_eq!(report["scan_bytes"], 0);
    }
}

#[test]
fn eleven_helpers() {
    check(11, [5.5, 8.0, 9.75]);
}

#[test]
fn twelve_helpers() {
    check(12, [4.0, 6.5, 9.75]);
}

#[test]
fn thirteen_helpers() {
    check(13, [3.25, 6.5, 9.75]);
}
