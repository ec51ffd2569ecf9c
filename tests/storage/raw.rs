//! Shards without headers.

use reed_solomon_erasure::galois_8::ReedSolomon;
use serde_json::{Value, json};

use crate::scene::{Scene, noise};

fn flags_of(vector: &Value) -> String {
    let number = |name: &str| vector[name].as_u64().unwrap();
    let (k, family) = (number("k"), vector["code"].as_str().unwrap());
    let mut flags = format!("--raw -k {k} -m {} --code {family}", number("n") - k);
    if let Some(s) = vector["s"].as_u64() {
        flags += &format!(" -d {}", k + s - 1);
    }
    if let Some(digits) = vector["digits"].as_u64() {
        flags += &format!(" --digits {digits}");
    }
    for part in vector["parts"].as_array().into_iter().flatten() {
        flags += &format!(" --set {}:{}", part[0].to_string().trim_matches(['[', ']']), part[1]);
    }
    flags
}

#[test]
fn the_reference_vectors_come_out_of_the_command() {
    let vectors: Vec<Value> = serde_json::from_str(include_str!("../codec/vectors.json")).unwrap();
    assert!(!vectors.is_empty());
    for vector in vectors {
        let unhex = |node: &Value| {
            let pairs = node.as_str().unwrap().as_bytes().chunks(2);
            pairs
                .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
                .collect()
        };
        let nodes: Vec<Vec<u8>> = vector["nodes"].as_array().unwrap().iter().map(unhex).collect();
        let flags = flags_of(&vector);
        let scene =
            Scene::encoded(nodes[..vector["k"].as_u64().unwrap() as usize].concat(), &flags);
        assert!(scene.shards.values().eq(&nodes), "{flags}");
        scene.lose(&[0, 1]);
        scene.assert_decodes(&format!("s {flags}"));
        scene.assert_repairs(&flags);
    }
}

#[test]
fn shards_of_reed_solomon_erasure_are_repaired_as_they_are() {
    let mut scene = Scene::with_object(noise(6 * 1000, 29));
    let mut shards: Vec<Vec<u8>> = scene.object.chunks(1000).map(Vec::from).collect();
    shards.resize(9, vec![0; 1000]);
    ReedSolomon::new(6, 3).unwrap().encode(&mut shards).unwrap();
    shards.iter().enumerate().for_each(|(i, shard)| scene.write(format!("s/v2-part{i}"), shard));
    scene.shards = scene.files("s");
    scene.lose(&[2, 7]);
    let report = scene.assert_repairs("--raw --code rs -k 6 -m 3");
    assert_eq!(report["bound_bytes"], 7000);
}

#[test]
fn any_length_is_padded_with_zeros_and_cut_back_on_request() {
    // The last is wide enough to be coded in several bands.
    for len in [0, 1, 1279, 1281, 6_000_001] {
        let scene = Scene::encoded(noise(len, 30), "--raw");
        let mut padded = scene.object.clone();
        padded.resize(len.next_multiple_of(1280), 0);
        assert!(scene.shards.values().take(10).flatten().eq(&padded));
        scene.feed("encode - -o piped --name f --raw --no-sync", &scene.object).exits(0);
        assert!(scene.files("piped") == scene.shards);
        scene.lose(&[4]);
        assert!(scene.ok("decode s --raw -o -").0.stdout == padded);
        scene.assert_decodes(&format!("s --raw --length {len}"));
        scene.assert_repairs("--raw");
    }
}

#[test]
fn spare_shards_expose_damage() {
    let flags = "--raw -k 4 -m 3";
    let scene = Scene::encoded(noise(6400, 31), flags);
    scene.ok(&format!("verify s {flags}"));
    scene.assert_hopeless(&format!("{flags} --code rs"), "check the code parameters");

    scene.flip(1, 700);
    scene.run(&format!("verify s {flags}")).exits(1).says("f.01.raw");
    scene.assert_decodes(&format!("s {flags}"));
    assert_eq!(scene.assert_repairs(flags)["rebuilt"], json!([1]));
    scene.edit(2, |file| file.truncate(1599));
    assert_eq!(scene.assert_repairs(flags)["rebuilt"], json!([2]));

    scene.flip(1, 700);
    scene.lose(&[6]);
    scene.assert_hopeless(flags, "agree without \"s/f.01.raw\"");
    scene.lose(&[5]);
    scene.assert_hopeless(flags, "fail their parity checks");
    scene.lose(&[4]);
    scene.ok(&format!("decode s -o - {flags}")).says("nothing could be checked");
}

#[test]
fn raw_and_headed_shards_are_not_confused() {
    Scene::small().run("decode s -o out --raw -k 4 -m 3").exits(2).says("have headers");
    Scene::encoded(noise(100, 32), "--raw").run("decode s -o out").exits(3).says("--raw");
}
