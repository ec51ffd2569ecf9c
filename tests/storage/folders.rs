//! Many objects in one folder.

use std::fs;

use serde_json::{Value, json};

use crate::scene::{PAYLOAD, PIECE, SMALL, Scene, noise};

/// The scene's own object `f`, and `g` and `h` beside it.
fn three(flags: &str) -> Scene {
    let mut scene = Scene::encoded(noise(6400, 60), flags);
    for (name, seed) in [("g", 61), ("h", 62)] {
        scene.write(name, &noise(6400, seed));
        scene.ok(&format!("encode {name} -o s --no-sync {flags}"));
    }
    scene.shards = scene.files("s");
    scene
}

fn column(report: &Value, field: &str) -> Value {
    report["objects"].as_array().unwrap().iter().map(|object| object[field].clone()).collect()
}

#[test]
fn every_object_is_verified_and_repaired_and_the_worst_sets_the_exit_code() {
    let raw = "--raw -k 4 -m 3";
    for (encode, flags) in [(SMALL, ""), (raw, raw)] {
        let scene = three(encode);
        scene.ok(&format!("verify s {flags}")).says("\"h\": all 7 shards are good");
        scene.lose(&[2, 7 + 3]);
        let report = scene.run(&format!("verify s --json {flags}")).exits(1).json();
        assert_eq!(column(&report, "name"), json!(["f", "g", "h"]));
        assert_eq!(column(&report, "status"), json!(["repairable", "repairable", "ok"]));
        assert_eq!([&report["status"], &report["missing"]], [&json!("repairable"), &json!([2, 3])]);
        assert_eq!(report["good"].as_array().unwrap().len(), 19);
        assert_eq!(column(&scene.assert_repairs(flags), "rebuilt"), json!([[2], [3], []]));

        // The first is lost, which must neither be hidden nor stop the others' repair.
        scene.lose(&[0, 1, 2, 3, 14]);
        let report = scene.run(&format!("verify s --json {flags}")).exits(3).json();
        assert_eq!(column(&report, "status"), json!(["unrecoverable", "ok", "repairable"]));
        let run = scene.run(&format!("repair s --json {flags}")).exits(3).says("\"f\": only 3");
        assert_eq!(column(&run.json(), "status"), json!(["failed", "ok", "ok"]));
        assert_eq!(column(&run.json(), "missing"), json!([[0, 1, 2, 3], [], [0]]));
        scene.ok(&format!("verify s --name h {flags}"));
        scene.run(&format!("verify s --name f {flags}")).exits(3);
    }
}

#[test]
fn an_object_with_one_shard_or_no_header_left_is_still_a_loss() {
    let scene = three(SMALL);
    (7..14).for_each(|place| scene.edit(place, |file| file.fill(0)));
    scene.run("verify s").exits(3).says("\"g\": found no shards");
    scene.run("repair s").exits(3);
    scene.lose(&[7, 8, 9, 10, 11, 12, 13]);
    scene.ok("verify s");
    scene.lose(&[14, 15, 16, 17, 18, 19]);
    scene.run("verify s").exits(3).says("\"h\": too much is missing");
    scene.assert_decodes("s");
}

#[test]
fn decode_picks_by_name() {
    let raw = "--raw -k 4 -m 3";
    for (encode, flags) in [(SMALL, ""), (raw, raw)] {
        let scene = three(encode);
        scene.run(&format!("decode s -o out {flags}")).says("name one");
        scene.run(&format!("decode s -o out --name i {flags}")).exits(3).says("has that name");
        scene.assert_decodes(&format!("s --name f {flags}"));
        assert!(scene.ok(&format!("decode s -o - --name g {flags}")).0.stdout == scene.read("g"));

        // A lost object is never stood in for by a good one.
        scene.lose(&[0, 1, 2, 3, 7, 8, 9, 10]);
        scene.run(&format!("decode s -o - --name f {flags}")).exits(3).says("only 3");
        assert!(scene.ok(&format!("decode s -o - {flags}")).0.stdout == scene.read("h"));
    }
}

#[test]
fn shards_under_another_objects_name_are_still_found() {
    let scene = three(SMALL);
    (0..5).for_each(|index| scene.rename(scene.shard(index), format!("s/g.1{index}.mscr")));
    scene.assert_decodes("s --name f");
    scene.ok("verify s");
}

#[test]
fn equal_content_under_two_names_is_two_objects() {
    let mut scene = Scene::small();
    scene.ok(&format!("encode f --name g -o s --no-sync {SMALL}"));
    scene.shards = scene.files("s");
    scene.lose(&[3, 7 + 3, 7 + 5]);
    let report = scene.run("verify s --json").exits(1).json();
    assert_eq!(column(&report, "name"), json!(["f", "g"]));
    assert_eq!(column(&report, "missing"), json!([[3], [3, 5]]));
    scene.assert_repairs("");

    // They make up for each other where one alone would be lost.
    scene.lose(&[7, 8, 9, 10, 11]);
    scene.run("verify s").exits(1);
    scene.assert_repairs("");
    (0..7).for_each(|index| scene.flip(index, PAYLOAD));
    (7..14).for_each(|place| scene.flip(place, PAYLOAD + PIECE));
    scene.run("verify s").exits(1);
    scene.assert_repairs("");
}

#[test]
fn a_ticket_picks_by_name() {
    let scene = three(SMALL);
    scene.lose(&[2, 7 + 3]);
    scene.run("ticket s").exits(3).says("--name");
    assert_eq!(scene.ok("ticket s --name g --json").json()["lost"], json!([3]));
}

#[test]
fn a_wreck_and_a_leftover_go_with_the_object_of_their_name() {
    let scene = three(SMALL);
    scene.edit(7 + 1, |file| file.fill(0));
    scene.ok("encode f -o old --name h --no-sync -k 2 -m 2");
    scene.rename("old/h.02.mscr", scene.shard(14 + 2));
    scene.write("s/notes", b"keep me");
    let report = scene.run("verify s --json").exits(1).json();
    assert_eq!(column(&report, "status"), json!(["ok", "repairable", "repairable"]));
    assert_eq!(report["ignored"].as_array().unwrap().len(), 2);
    fs::remove_file(scene.path("s/notes")).unwrap();
    scene.assert_repairs("--force");
}

#[test]
fn a_shard_is_not_rebuilt_among_unrelated_objects() {
    let scene = Scene::small();
    scene.write("g", b"another");
    scene.ok("encode g -o t --no-sync");
    scene.lose(&[1]);
    scene.assert_repairs("t");
}

#[test]
fn open_files_stay_bounded() {
    let scene = Scene::with_object(Vec::new());
    let script = "set -e; ulimit -n 24
        for i in $(seq 30); do echo $i | \"$0\" encode - -o s --name $i --no-sync -k 2 -m 2; done
        rm s/*.01.mscr; \"$0\" repair s --no-sync; \"$0\" verify s; \"$0\" info s
        \"$0\" decode s --name 17 -o out";
    scene.shell(script).exits(0);
    assert_eq!((scene.files("s").len(), scene.read("out")), (120, b"17\n".to_vec()));
}

#[test]
fn long_names_that_differ_only_at_the_end_do_not_collide() {
    let scene = Scene::with_object(Vec::new());
    let names = [1, 2].map(|volume| format!("{}-vol{volume}.tar", "é".repeat(120)));
    for name in &names {
        scene.write(name, name.as_bytes());
        scene.ok(&format!("encode {name} -o s --force --no-sync"));
    }
    for name in &names {
        assert_eq!(scene.ok(&format!("decode s -o - --name {name}")).text(), *name);
    }
}

#[test]
fn verify_of_one_shard_sees_the_others_as_repair_does() {
    let scene = Scene::small();
    scene.ok("verify s/f.00.mscr").says("all 7 shards are good");
    scene.lose(&[3]);
    scene.run("verify s/f.00.mscr").exits(1);
    scene.ok("repair s/f.00.mscr");
    assert!(scene.files("s") == scene.shards);
}
