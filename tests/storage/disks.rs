//! One folder for each disk: placement, owners, links, and disks that cannot be written to.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::process::CommandExt;
use std::process::Command;

use serde_json::json;

use crate::scene::{MSCR, Run, SMALL, Scene, noise};

const NOBODY: u32 = 65534;
const DISKS: &str = "d0 d1 d2 d3 d4 d5";
const OUTPUTS: &str = "-o d0 -o d1 -o d2 -o d3 -o d4 -o d5 -k 4 -m 2 --no-sync";

/// The flags that the other subcommands need, and the extension of a shard.
const KINDS: [(&str, &str); 2] = [("", "mscr"), ("--raw -k 4 -m 2", "raw")];

fn spread(extension: &str) -> Scene {
    let scene = Scene::with_object(noise(6400, 70));
    scene.ok(&format!("encode f {OUTPUTS} {}", if extension == "raw" { "--raw" } else { "" }));
    scene
}

fn is_root(scene: &Scene) -> bool {
    scene.path("f").metadata().unwrap().uid() == 0
}

#[test]
fn shards_are_dealt_to_the_folders_in_turn() {
    let scene = Scene::encoded(noise(6400, 71), "-k 4 -m 2");
    let quiet = scene.ok("encode f -o a -o b -o c/d -k 4 -m 2").text();
    assert!(!quiet.contains("warning"), "{quiet}");
    for (first, folder) in ["a", "b", "c/d"].into_iter().enumerate() {
        assert!(scene.files(folder).iter().eq(scene.shards.iter().skip(first).step_by(3)));
    }
    scene.ok("encode f -o x -o y -k 4 -m 2").says("warning: \"x\" holds 3 shards");
    scene.run("encode f -o t -o ./t").exits(2).says("twice");
    scene.run("encode f -o t -o u -o v -k 1 -m 1").exits(2).says("from 1 to 2 folders");
    scene.run("encode f -o t -o f").exits(3);
    assert!(!scene.path("t").exists());
}

/// Three old and three new shards would be the loss of both versions.
#[test]
fn a_replacement_across_disks_cut_off_after_any_rename_leaves_one_version_whole() {
    for renames in 0..12_usize {
        let (mut scene, new) = (spread("mscr"), noise(6400, 72));
        scene.write("f", &new);
        scene.run(&format!("encode f {OUTPUTS}")).exits(3).says("--force");
        scene.ok("encode f -o new -k 4 -m 2 --no-sync");
        for i in 0..renames.min(6) {
            scene.rename(format!("new/f.0{i}.mscr"), format!("d{i}/f.0{i}.mscr-staged"));
        }
        for i in 0..renames.saturating_sub(6) {
            scene.rename(format!("d{i}/f.0{i}.mscr-staged"), format!("d{i}/f.0{i}.mscr"));
        }
        if renames > 6 {
            scene.object = new.clone();
        }
        scene.ok(&format!("verify {DISKS}"));
        if renames % 2 == 0 {
            scene.ok(&format!("repair {DISKS} --no-sync"));
        }
        assert!(scene.ok(&format!("decode {DISKS} -o -")).0.stdout == scene.object, "{renames}");
        scene.ok(&format!("encode f {OUTPUTS} --force"));
        assert!(scene.ok(&format!("decode {DISKS} -o -")).0.stdout == new);
        assert!(DISKS.split(' ').all(|disk| scene.files(disk).len() == 1));
    }
}

#[test]
fn a_named_folder_that_is_gone_is_made_again() {
    for (flags, extension) in KINDS {
        let scene = spread(extension);
        let before = ["d1", "d4"].map(|disk| scene.files(disk));
        scene.shell("rm -r d1 d4/*; chmod 750 d0").exits(0);
        let report = scene.ok(&format!("repair {DISKS} spare --json {flags}")).json();
        assert!(["d1", "d4"].map(|disk| scene.files(disk)) == before, "{report}");
        assert_eq!(report["crowded"], json!([]));
        assert_eq!(scene.path("d1").metadata().unwrap().mode() & 0o777, 0o750);
        assert!(!scene.path("spare").exists());
    }
}

#[test]
fn two_shards_that_come_to_share_a_place_are_warned_of() {
    for (flags, extension) in KINDS {
        let scene = spread(extension);
        let run = scene.ok(&format!("repair d0 d1 d2 d3 d4 --json {flags}")).says("warning");
        assert_eq!(run.json()["crowded"], json!([format!("d0/f.05.{extension}")]));
    }

    // Neither one folder for all, nor two shards in each, is anything new.
    let scene = Scene::small();
    scene.ok("encode f -o a -o b -o c -k 4 -m 2 --no-sync");
    scene.shell("rm s/f.01.mscr b/f.01.mscr").exits(0);
    for folders in ["s", "a b c"] {
        assert_eq!(scene.ok(&format!("repair {folders} --json")).json()["crowded"], json!([]));
    }
    assert_eq!(scene.files("b").len(), 2);
}

#[test]
fn a_shard_behind_a_dangling_link_is_rebuilt_on_its_disk() {
    for (flags, extension) in KINDS {
        let scene = spread(extension);
        let before = ["d2", "d5"].map(|disk| scene.files(disk));
        scene.shell("mkdir s && cd s && ln -s ../d?/* . && rm -r ../d2/* ../d5").exits(0);
        scene.ok(&format!("repair s {flags}"));
        assert!(["d2", "d5"].map(|disk| scene.files(disk)) == before);
        assert!(fs::read_dir(scene.path("s")).unwrap().all(|e| e.unwrap().path().is_symlink()));
    }
}

#[test]
fn a_rerun_of_encode_leaves_linked_shards_on_their_disks() {
    let scene = Scene::small();
    scene.shell("mv s disk && mkdir s && cd s && ln -s ../disk/* .").exits(0);
    scene.ok(&format!("encode f -o s --no-sync {SMALL}"));
    scene.lose(&[2]);
    scene.ok(&format!("encode f -o s --no-sync {SMALL}"));
    assert!((0..7).all(|index| scene.shard(index).is_symlink() == (index != 2)));
    assert!(scene.files("s") == scene.shards);
}

#[test]
fn a_users_link_does_not_steer_the_superuser_into_anothers_folder() {
    let scene = Scene::small();
    if is_root(&scene) {
        scene.write("private/key", b"secret");
        scene.lose(&[1]);
        symlink("../private/key", scene.shard(1)).unwrap();
        std::os::unix::fs::lchown(scene.shard(1), Some(NOBODY), None).unwrap();
        scene.assert_repairs("");
        assert_eq!(scene.read("private/key"), b"secret");
    }
}

#[test]
fn rebuilt_shards_keep_owner_and_mode_whatever_the_umask() {
    for (flags, extension) in KINDS {
        let scene = spread(extension);
        let shard = |index: usize| scene.path(format!("d{index}/f.0{index}.{extension}"));
        let access = |index| shard(index).metadata().map(|m| (m.uid(), m.gid(), m.mode())).unwrap();
        fs::write(shard(2), b"cut").unwrap();
        for index in 0..6 {
            let (mode, owner) = if index == 2 { (0o664, NOBODY - 1) } else { (0o440, NOBODY) };
            fs::set_permissions(shard(index), Permissions::from_mode(mode)).unwrap();
            if is_root(&scene) {
                chown(shard(index), Some(owner), Some(owner)).unwrap();
            }
        }
        let before = [2, 3].map(access);
        fs::remove_file(shard(3)).unwrap();
        scene.shell(&format!("umask 077; \"$0\" repair {DISKS} {flags}")).exits(0);
        assert_eq!([2, 3].map(access), before);
    }
}

/// Permissions do not stop the superuser, so the command then runs as another user.
fn unprivileged(scene: &Scene, words: &str) -> Run {
    if !is_root(scene) {
        return scene.run(words);
    }
    scene.shell(&format!("chown -R {NOBODY} .")).exits(0);
    let copy = scene.path("mscr");
    if fs::hard_link(MSCR, &copy).is_err() {
        scene.shell("cp \"$0\" mscr").exits(0);
    }
    let mut command = Command::new(&copy);
    command.current_dir(scene.path(".")).args(words.split(' ')).uid(NOBODY).gid(NOBODY);
    let run = Run(command.output().unwrap());
    fs::remove_file(copy).unwrap();
    run
}

#[test]
fn a_disk_that_cannot_be_written_to_does_not_stop_the_other_repairs() {
    for ((flags, extension), harm) in KINDS.into_iter().zip(["rm d1/*", ": > d1/f.01.raw"]) {
        let scene = spread(extension);
        let before = scene.files("d3");
        scene.shell(&format!("{harm}; rm d3/*; chmod 555 d1")).exits(0);
        let run = unprivileged(&scene, format!("repair {DISKS} --json {flags}").trim());
        let run = run.exits(3).says(&format!("cannot create \"d1/f.01.{extension}\""));
        assert_eq!(run.json()["rebuilt"], json!([3]));
        assert!(scene.files("d3") == before);
        scene.shell("chmod 755 d1").exits(0);
    }
}

#[test]
fn a_disk_that_fails_during_a_repair_does_not_stop_the_others() {
    use mscr::stream::{self, Error, Options};
    let scene = spread("mscr");
    scene.shell("rm d1/* d3/*").exits(0);
    let failing = scene.path("d1");
    let options = Options::new().scan(false).progress(move |_| drop(fs::remove_dir_all(&failing)));
    let disks: Vec<_> = DISKS.split(' ').map(|disk| scene.path(disk)).collect();
    match stream::repair(&disks, &options) {
        Err(Error::Incomplete { report, causes, .. }) => {
            assert_eq!((report.rebuilt, causes.len()), (vec![3], 1));
        }
        other => panic!("{other:?}"),
    }
    assert_eq!(scene.run(&format!("verify {DISKS} --json")).json()["missing"], json!([1]));
}

#[test]
fn an_encode_goes_on_past_a_dead_folder_while_a_shard_is_spare() {
    for (flags, extension) in KINDS {
        let scene = Scene::with_object(noise(6400, 73));
        let encode = format!("encode f {OUTPUTS} {}", if flags.is_empty() { "" } else { "--raw" });
        scene.write("d1", b"no folder");
        scene.write("d4", b"no folder");
        scene.run(&encode).exits(3);
        assert!(!scene.path("d0").exists());
        fs::remove_file(scene.path("d4")).unwrap();
        scene.run(&encode).exits(1).says(&format!("d1/f.01.{extension}")).says("mscr repair");
        // Nothing would tell an old raw shard in the dead folder from a new one.
        scene.run(&format!("{encode} --force")).exits(if flags.is_empty() { 1 } else { 3 });
        fs::remove_file(scene.path("d1")).unwrap();
        assert_eq!(
            scene.ok(&format!("repair {DISKS} --json {flags}")).json()["rebuilt"],
            json!([1])
        );
        scene.assert_decodes(&format!("{DISKS} {flags}"));
    }
}

#[test]
fn sub_folders_with_shards_are_mentioned() {
    let scene = spread("mscr");
    scene.ok("encode f -o d2/old/deeper --no-sync");
    scene.write("d3/notes/todo.1.txt", b"");
    let report = scene.ok(&format!("repair {DISKS} --json")).json();
    assert_eq!(report["ignored"][0]["path"], "d2/old");
    assert_eq!(report["ignored"].as_array().unwrap().len(), 1);
    scene.run("decode d2/old -o out").exits(3).says("d2/old/deeper");
}
