//! Help, usage errors, JSON and the progress bar.

use serde_json::{Value, json};

use crate::scene::{Scene, noise};

#[test]
fn every_subcommand_has_examples_and_completions() {
    let scene = Scene::with_object(Vec::new());
    let help = scene.ok("--help").text();
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names: Vec<&str> = (lines.take_while(|line| !line.is_empty()))
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(names.contains(&"verify"));
    for name in names {
        scene.ok(&format!("{name} --help")).says("Examples:").says(&format!("mscr {name}"));
    }
    for shell in ["bash", "zsh", "fish"] {
        scene.ok(&format!("completions {shell}")).says("no-mmap");
    }
}

#[test]
fn mistakes_are_explained() {
    let scene = Scene::small();
    for (words, code, cause) in [
        ("encode f", 2, "--output"),
        ("encode f -o t --row-bytes 4XB", 2, "4KiB"),
        ("encode f -o t --row-bytes 99999999TiB", 2, "too large"),
        ("encode f -o t --set 0,1", 2, "as in 0,1:3"),
        ("decode s -o out --range 9-3", 2, "before the start"),
        ("decode s -o out -k 4", 2, "--raw"),
        ("encode absent -o t", 3, "\"absent\""),
        ("encode s -o t", 3, "it is a folder"),
        ("encode f -o f", 3, "cannot create the folder \"f\""),
        ("decode absent -o out", 3, "\"absent\""),
        ("decode s -o s", 3, "\"s\""),
        ("decode s -o absent/out", 3, "\"absent/out\""),
        ("info f", 3, "not a shard"),
    ] {
        scene.run(words).exits(code).says(cause);
    }
    scene.shell("MSCR_KERNEL=abacus \"$0\" verify s").exits(2).says("abacus");
}

#[test]
fn flags_may_be_written_as_people_write_them() {
    let scene = Scene::with_object(noise(2000, 40));
    scene.ok("encode f -o s --code RS --row-bytes 1.5KiB --no-sync");
    assert_eq!(scene.ok("info s --json").json()["objects"][0]["row_bytes"], 1536);
    assert!(scene.ok("decode s -o - --range .5K-1.25kB").0.stdout == scene.object[512..=1250]);
    for size in ["1.5", "1.5B", "1.2.3K", ".", ".K", "1e3"] {
        scene.run(&format!("plan --size {size}")).exits(2).says("is not a size");
    }
}

fn keys(value: &Value) -> String {
    value.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ")
}

#[test]
fn json_has_the_documented_fields() {
    let scene = Scene::small();
    scene.lose(&[2]);
    let info = scene.ok("info s --json").json();
    let object = &info["objects"][0];
    assert_eq!(
        keys(object),
        "code file_bytes id missing object_bytes row_bytes shard_bytes shards stripes"
    );
    assert_eq!(object["object_bytes"], scene.object.len());
    assert_eq!(object["file_bytes"], scene.read(scene.shard(0)).len());
    assert_eq!(object["shards"][2], json!({ "index": 3, "path": "s/f.03.mscr", "damage": [] }));
    let code = json!({
        "family": "paired", "field_bits": 8, "data_shards": 4, "parity_shards": 3,
        "max_helpers": 5, "digits": 4, "parts": [], "rows": 16,
    });
    assert_eq!(object["code"], code);

    let verify = scene.run("verify s --json").exits(1).json();
    assert_eq!(
        keys(&verify),
        "damaged good ignored lost_ranges missing objects status unreachable"
    );
    assert_eq!([&verify["status"], &verify["missing"]], [&json!("repairable"), &json!([2])]);
    let repair = scene.assert_repairs("");
    assert_eq!(
        keys(&repair),
        "bound_bytes crowded damaged degraded helpers ignored kept lost_ranges missing objects read_bytes \
         rebuilt scan_bytes shard_bytes status traffic_bytes unmounted unreachable unscanned written"
    );
    assert_eq!(repair["scan_bytes"], 6 * object["shard_bytes"].as_u64().unwrap());
    assert_eq!(scene.ok("verify s --json").json()["status"], "ok");
}

#[test]
fn a_repair_with_too_few_helpers_says_so() {
    let scene = Scene::small();
    scene.lose(&[0]);
    scene.edit(1, |file| file[4096..5120].fill(0));
    assert_eq!(scene.assert_repairs("--no-scan")["degraded"], false);
    scene.lose(&[0]);
    (1..3).for_each(|index| scene.edit(index, |file| file[4096..5120].fill(0)));
    assert_eq!(scene.assert_repairs("--no-scan")["degraded"], true);
}

/// `script` gives the command a terminal, and the pause makes the work long.
#[cfg(target_os = "linux")]
#[test]
fn long_work_shows_a_bar_on_a_terminal_and_only_there() {
    let scene = Scene::with_object(noise(3 << 20, 34));
    let slow = "(cat f; sleep 0.6; cat f) | \"$MSCR\" encode - -o s --no-sync";
    let run = |line: &str| scene.shell(&format!("export MSCR=\"$0\" TERM=xterm; {line}")).exits(0);
    run(&format!("script -qec '{slow}' /dev/null")).says("encoding");
    assert_eq!(run(slow).text().lines().count(), 1);
}
