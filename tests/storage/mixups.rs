//! Good files in the wrong places. Messages for another repair are tested beside their parser.

use std::fs;

use serde_json::json;

use crate::scene::{PAYLOAD, PIECE, SMALL, Scene, noise};

/// Encodes into `old` an object of the same name and size as the scene's, one bit apart.
fn earlier_version(scene: &Scene) {
    let mut object = scene.object.clone();
    object[5] ^= 1;
    scene.write("earlier/f", &object);
    scene.ok(&format!("encode earlier/f -o old --no-sync {SMALL}"));
}

#[test]
fn shards_go_by_their_headers_not_their_names() {
    let scene = Scene::small();
    scene.rename(scene.shard(0), "s/holiday.jpg");
    scene.rename(scene.shard(1), scene.shard(0));
    scene.rename(scene.shard(5), scene.shard(1));
    scene.assert_decodes("s");
    scene.ok("verify s");

    // Shard 1 is lost, and shard 5 has its name.
    fs::remove_file(scene.shard(0)).unwrap();
    let report = scene.ok("repair s --json").json();
    assert_eq!(report["written"], json!(["s/f.01-1.mscr"]));
    let mut contents: Vec<_> = scene.files("s").into_values().collect();
    contents.sort();
    assert!(contents.iter().eq(scene.shards.values()));
}

#[test]
fn a_shard_given_twice_counts_once() {
    let scene = Scene::small();
    scene.assert_decodes("s s/f.00.mscr ./s");
    scene.lose(&[3, 4, 5, 6]);
    scene.write("s/copy", &scene.read(scene.shard(0)));
    scene.assert_hopeless("s/f.01.mscr", "only 3 shards");
}

#[test]
fn two_damaged_copies_make_up_for_each_other() {
    let scene = Scene::small();
    scene.lose(&[4, 5, 6]);
    scene.flip(0, PAYLOAD);
    scene.write("backup/copy", &scene.read(scene.shard(0)));
    scene.flip(0, PAYLOAD);
    scene.flip(0, PAYLOAD + PIECE);
    scene.assert_decodes("s backup");
    scene.ok("repair s backup");
    assert!(scene.read("backup/copy") == scene.read(scene.shard(0)));
    scene.ok("verify s backup");
}

#[test]
fn a_lost_shard_goes_to_the_emptiest_of_several_folders() {
    let scene = Scene::small();
    (0..7).for_each(|i| scene.rename(scene.shard(i), format!("disk{i}/f.0{i}.mscr")));
    let disks = "disk6 disk5 disk4 disk3 disk2 disk1 disk0";
    let lost = scene.files("disk2");
    fs::remove_file(scene.path("disk2/f.02.mscr")).unwrap();
    scene.assert_decodes(&format!("{disks} unmounted"));
    scene.ok(&format!("repair {disks}"));
    assert!(scene.files("disk2") == lost);
}

#[test]
fn shards_of_an_earlier_version_are_never_mixed_in_or_overwritten() {
    let scene = Scene::small();
    earlier_version(&scene);
    let stale = scene.read("old/f.00.mscr");
    scene.write(scene.shard(0), &stale);
    scene.assert_decodes("s");
    scene.run("verify s").exits(1).says("\"s/f.00.mscr\": a shard of another object");

    scene.ok("repair s").says("f.00-1.mscr");
    assert!(scene.read(scene.shard(0)) == stale);
    fs::remove_file(scene.path("s/f.00-1.mscr")).unwrap();
    scene.assert_repairs("--force");

    // Seven shards, but not four of either version.
    (0..3).for_each(|i| scene.rename(format!("old/f.0{i}.mscr"), scene.shard(i)));
    scene.lose(&[6]);
    scene.assert_hopeless("", "several objects");
}

#[test]
fn two_whole_objects_need_a_choice() {
    let scene = Scene::small();
    scene.write("g", &noise(100, 8));
    scene.ok("encode g -o s");
    scene.run("decode s -o out").exits(3).says("give the files of just one").says("--name");
    assert_eq!(scene.ok("info s --json").json()["objects"].as_array().unwrap().len(), 2);
    scene.assert_decodes("s/f.06.mscr s/f.01.mscr s/f.04.mscr s/f.03.mscr");
}

#[test]
fn strangers_and_sub_folders_are_left_alone() {
    let mut scene = Scene::small();
    earlier_version(&scene);
    scene.rename("old", "s/sub");
    scene.write("s/notes.txt", b"keep me");
    scene.write("s/empty", b"");
    scene.write("s/g.03.mscr", &noise(9000, 9));
    scene.write("s/archive", &[noise(9000, 9), scene.read(scene.shard(3))].concat());
    scene.shell("mkfifo s/pipe && ln -s nowhere s/link").exits(0);
    scene.shards = scene.files("s");
    scene.ok("verify s").says("notes.txt");
    fs::remove_file(scene.path("s/f.03.mscr")).unwrap();
    scene.assert_decodes("s");
    assert_eq!(scene.assert_repairs("--force")["rebuilt"], json!([3]));
    assert_eq!(scene.files("s/sub").len(), 7);
}

#[test]
fn a_shard_that_was_not_given_is_not_rebuilt_beside_itself() {
    let scene = Scene::small();
    scene.lose(&[6]);
    scene.ok("repair s/f.00.mscr s/f.01.mscr s/f.02.mscr s/f.03.mscr");
    assert!(scene.files("s") == scene.shards);
}

#[test]
fn nothing_good_is_overwritten_without_force() {
    let scene = Scene::small();
    earlier_version(&scene);
    scene.run(&format!("encode earlier/f -o s {SMALL}")).exits(3).says("--force");
    scene.run("encode f -o s -k 2 -m 1").exits(3).says("f.00.mscr");
    scene.run("decode s -o earlier/f").exits(3).says("--force");
    scene.run("decode s -o s/f.02.mscr --force").exits(2).says("one of the shards");
    scene.ok(&format!("encode f -o s {SMALL}"));
    scene.ok("decode s -o f");
    assert!(scene.files("s") == scene.shards && scene.read("earlier/f") != scene.object);

    scene.ok("decode s -o earlier/f --force");
    assert!(scene.read("earlier/f") == scene.object);
    scene.ok("encode f -o s -k 2 -m 1 --force");
    assert_eq!(scene.files("s").len(), 3, "no shard of the replaced version stays");
    scene.assert_decodes("s");
}
