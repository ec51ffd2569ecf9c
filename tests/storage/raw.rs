//! Shards without headers.

use reed_solomon_erasure::galois_8::ReedSolomon;
use serde_json::{Value, json};

use crate::scene::{Run, Scene, noise};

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
    if let Some(bits) = vector["field"].as_u64() {
        flags += &format!(" --field {bits}");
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

#[test]
fn a_wrong_code_is_exposed_even_without_a_scan() {
    let mut late = vec![0; 1280 * 64];
    late[4 * 8192 + 8190] = 1;
    for object in [noise(1280 * 64, 41), late] {
        for (right, wrong) in [
            ("--code rs", ""),
            ("", "--code rs"),
            ("", "--code coupled"),
            ("--code rs", "--code rs -k 9 -m 5"),
            ("--matrix jerasure", "--matrix isal-cauchy"),
        ] {
            let scene = Scene::encoded(object.clone(), &format!("--raw {right}"));
            scene.lose(&[4]);
            scene.run(&format!("repair s --raw --no-scan {wrong}")).exits(3).says("parity checks");
            scene.run(&format!("decode s --raw --range 33000- -o - {wrong}")).exits(3);
            assert_eq!(scene.files("s").len(), 13);
            scene.assert_repairs(&format!("--raw --no-scan {right}"));
        }
    }
}

#[test]
fn any_range_is_read_with_shards_lost() {
    let mut rng = fastrand::Rng::with_seed(42);
    // The last two are wide enough to have several bands.
    for (len, flags) in [
        (30_001, "--code diagonal --field 16"),
        (30_001, "--matrix zfec"),
        (6_000_001, ""),
        (6_000_001, "--code coupled"),
    ] {
        let scene = Scene::encoded(noise(len, 43), &format!("--raw {flags}"));
        for lost in [&[][..], &[0], &[3, 9]] {
            scene.lose(lost);
            for span in [1, 5000, len] {
                let start = rng.usize(..len / 9);
                let end = (start + span).min(len);
                let words = format!("decode s -o - --raw {flags} --length {len} --range {start}-");
                let got = scene.ok(&format!("{words}{}", start + span - 1)).0.stdout;
                assert!(got == scene.object[start..end], "{flags} {lost:?} {start}..{end}");
            }
        }
        scene.lose(&[10, 11]);
        scene.run(&format!("decode s -o - --raw {flags} --range 0-")).exits(3).says("only 9");
        let inside = len / 8;
        scene.ok(&format!("decode s -o - --raw {flags} --range {inside}-{inside}"));
    }
}

#[test]
fn a_small_range_of_a_lost_shard_reads_little() {
    use mscr::stream::{Options, Output, raw};
    let scene = Scene::encoded(noise(1280 * 1000, 44), "--raw");
    let (code, folder) = (mscr::Code::new(10, 4).unwrap(), [scene.path("s")]);
    let read = || {
        let mut bytes = Vec::new();
        let output = Output::Writer(&mut bytes);
        let report = raw::decode_range(&folder, &code, None, 200..300, output, &Options::new());
        assert!(bytes == scene.object[200..300]);
        report.unwrap().read_bytes
    };
    assert_eq!(read(), 100);
    scene.lose(&[0]);
    // The plan's 17 bytes for each one, and a sample of 512 bytes from each shard.
    assert!(read() <= 1700 + 13 * 512);
}

#[test]
fn other_matrices_are_for_raw_shards_only() {
    // Plain parity, and the sum of the first shard and twice the second.
    let flags = "--raw -k 2 -m 2 --matrix 01010102";
    let scene = Scene::encoded(vec![1, 2, 16, 32], flags);
    assert!(scene.shards.values().eq(&[[1, 2], [16, 32], [17, 34], [33, 66]]));
    scene.lose(&[0, 1]);
    scene.assert_decodes(&format!("s {flags}"));
    scene.assert_repairs(flags);
    scene.lose(&[0, 1]);
    scene.run("repair s --raw -k 2 -m 2 --matrix 01010101").exits(3).says("matrix");

    scene.run("encode f -o t --matrix jerasure").exits(2).says("raw shards only");
    scene.run("encode f -o t --raw --matrix cauchy").exits(2).says("isal-cauchy");
    scene.run("encode f -o t --raw --matrix 0101").exits(2).says("40 entries");
    scene.run("encode f -o t --raw --matrix zfec --code paired").exits(2).says("`rs`");
    assert!(!scene.path("t").exists());
}

#[test]
fn a_matrix_may_be_typed_in_rows_but_not_in_decimal() {
    let scene = Scene::encoded(vec![1, 2, 16, 32], "--raw -k 2 -m 2 --matrix 0101011d");
    let encode = |matrix: &str| {
        Run(scene.command("encode f -o s --raw -k 2 -m 2 --matrix").arg(matrix).output().unwrap())
    };
    for same in ["01 01; 01 1D", "0101\r\n011d\r\n", "[[0x1, 0x01], [0x1, 0X1d]]"] {
        encode(same).exits(0);
    }
    encode("1 1; 1 29").exits(2).says("two hexadecimal digits");
    encode("").exits(2).says("not a matrix");
}

#[test]
fn the_wrong_named_matrix_is_refused() {
    let names = ["backblaze", "isal-cauchy", "isal-vandermonde", "jerasure", "zfec"];
    for right in names {
        let flags = |name: &str| format!("--raw -k 6 -m 3 --matrix {name}");
        let scene = Scene::encoded(noise(6000, 45), &flags(right));
        scene.lose(&[2]);
        for wrong in names.iter().filter(|&&name| name != right) {
            scene
                .run(&format!("repair s --no-scan {}", flags(wrong)))
                .exits(3)
                .says("parity checks");
        }
        scene.assert_repairs(&flags(right));
    }
}

#[test]
fn a_slip_in_the_callers_matrix_does_not_cost_a_good_shard() {
    let scene = Scene::encoded(noise(2000, 46), "--raw -k 2 -m 3 --matrix 010101020104");
    scene.run("repair s --raw -k 2 -m 3 --matrix 010101020105").exits(3).says("f.04.raw");
    assert!(scene.files("s") == scene.shards);
}

#[test]
fn too_few_shards_are_salvaged() {
    let flags = "--raw -k 4 -m 2";
    let scene = Scene::encoded(noise(3200, 47), flags);
    scene.lose(&[1, 3, 5]);
    let lost =
        scene.run(&format!("verify s {flags} --json")).exits(3).json()["lost_ranges"].clone();
    assert_eq!(lost, json!([{ "offset": 800, "bytes": 800 }, { "offset": 2400, "bytes": 800 }]));
    let mut expected = scene.object[..3000].to_vec();
    expected[800..1600].fill(0);
    expected[2400..].fill(0);
    let salvage = |output| {
        let run = scene.run(&format!("decode s {flags} --length 3000 --salvage -o {output}"));
        run.exits(3).says("lost: bytes 2400-2999").says("nothing could be checked").0.stdout
    };
    assert!(salvage("out").is_empty() && scene.read("out") == expected);
    assert!(salvage("-") == expected);
    scene.ok(&format!("decode s {flags} --range 0-799 --salvage -o first"));
}

#[test]
fn a_loss_that_the_callers_matrix_cannot_solve_is_salvaged() {
    let flags = "--raw -k 3 -m 2 --matrix 010101010102";
    let scene = Scene::encoded(noise(3000, 48), flags);
    scene.lose(&[0, 1]);
    scene.run(&format!("decode s -o out {flags}")).exits(3).says("singular");
    scene.run(&format!("decode s -o out --salvage {flags}")).exits(3).says("lost: bytes 0-1999");
    assert!(scene.read("out") == [&[0; 2000], &scene.object[2000..]].concat());
}
