//! A file is replaced or removed only if it is still the one that was examined, and all that it
//! might hold is elsewhere.

use std::fs;
use std::process::Command;
use std::sync::Once;

use mscr::stream::{self, Error, Options, raw};
use serde_json::json;

use crate::scene::{MSCR, PAYLOAD, SMALL, Scene, noise};

/// Options that run a script in the scene when the first rebuilt stripe is written.
fn meanwhile(scene: &Scene, script: &str) -> Options {
    let (folder, script, once) = (scene.path("."), script.to_owned(), Once::new());
    Options::new().sync(false).progress(move |progress| {
        let mut shell = Command::new("sh");
        shell.current_dir(&folder).args(["-c", &script, MSCR]);
        if progress.task == stream::Task::Repair {
            once.call_once(|| assert!(shell.output().unwrap().status.success()));
        }
    })
}

#[test]
fn a_repair_writes_nothing_into_a_version_that_came_meanwhile_or_a_deleted_object() {
    let (code, flags) = (mscr::Code::new(4, 3).unwrap(), "--raw -k 4 -m 3");
    for (flags, is_raw) in [(SMALL, false), (flags, true)] {
        for change in [&format!("\"$0\" encode new --name f -o s -f --no-sync {flags}"), "rm s/f.*"]
        {
            let scene = Scene::encoded(noise(32_000, 80), flags);
            scene.write("new", &noise(9000, 81));
            scene.lose(&[1]);
            scene.edit(2, |file| file.truncate(5000));
            let options = meanwhile(&scene, &format!("{change} && mkdir then && cp -r s/. then"));
            let folder = [scene.path("s")];
            let outcome = match is_raw {
                true => raw::repair(&folder, &code, &options),
                false => stream::repair(&folder, &options),
            };
            assert!(outcome.unwrap_err().to_string().contains("meanwhile"));
            let mut then = scene.files("then");
            then.retain(|name, _| name.as_encoded_bytes()[0] == b'f');
            assert!(scene.files("s") == then, "{flags} {change}");
        }
    }
}

#[test]
fn a_damaged_file_that_is_written_over_meanwhile_is_left() {
    let scene = Scene::small();
    scene.flip(2, PAYLOAD);
    let options = meanwhile(&scene, "echo precious > s/f.02.mscr");
    let outcome = stream::repair(&[scene.path("s")], &options);
    assert!(matches!(outcome, Err(Error::Changed(path)) if path == scene.shard(2)));
    assert_eq!(scene.read(scene.shard(2)), b"precious\n");
}

/// The scene's object on a disk for each shard, and the first `staged` shards of another beside it.
fn half_staged(shape: &str, staged: usize) -> (Scene, String) {
    let scene = Scene::encoded(noise(6400, 82), shape);
    scene.write("new/f", &noise(6401, 83));
    scene.ok(&format!("encode new/f -o new --no-sync {shape}"));
    for i in 0..scene.shards.len() {
        scene.rename(scene.shard(i), format!("d{i}/f.0{i}.mscr"));
    }
    (0..staged)
        .for_each(|i| scene.rename(format!("new/f.0{i}.mscr"), format!("d{i}/f.0{i}.mscr-staged")));
    let disks: Vec<String> = (0..scene.shards.len()).map(|i| format!("d{i}")).collect();
    (scene, disks.join(" "))
}

#[test]
fn a_repair_of_some_disks_does_not_commit_a_half_staged_version() {
    for (shape, lost, advice) in [("-k 4 -m 2", "d0", "only 1"), ("-k 2 -m 3", "d0 d1", "cut off")]
    {
        let (scene, disks) = half_staged(shape, 3);
        scene.shell(&format!("for d in {lost}; do rm $d/*.mscr; done")).exits(0);
        scene.run(&format!("repair {lost} --no-sync")).exits(3).says(advice);
        scene.ok(&format!("repair {disks} --no-sync"));
        scene.assert_decodes(&disks);
        scene.ok(&format!("verify {disks}")).says("d2/f.02.mscr-staged\": left by an unfinished");
        scene.ok(&format!("repair {disks} --no-sync --force"));
        assert!(disks.split(' ').all(|disk| scene.files(disk).len() == 1));
        scene.assert_decodes(&disks);
    }
}

#[test]
fn a_stray_of_the_staged_version_does_not_pass_for_its_commit() {
    let (scene, disks) = half_staged("-k 4 -m 2", 2);
    scene.rename("new/f.05.mscr", "d5/f.05.mscr");
    scene.ok(&format!("repair {disks} --no-sync"));
    scene.assert_decodes(&disks);
}

#[test]
fn the_old_version_goes_only_when_the_new_one_is_whole() {
    let (mut scene, disks) = half_staged("-k 4 -m 2", 6);
    scene.rename("d0/f.00.mscr-staged", "d0/f.00.mscr");
    for i in 1..4 {
        let name = format!("d{i}/f.0{i}.mscr-staged");
        let mut bytes = scene.read(&name);
        let middle = bytes.len() / 2;
        bytes[middle - 400..middle + 400].fill(7);
        scene.shell(&format!("cp {name} good{i}")).exits(0);
        scene.write(name, &bytes);
    }
    scene.run(&format!("repair {disks} --no-sync --no-scan")).exits(3);
    let info = scene.ok("info d1/f.01.mscr --json").json();
    scene.assert_decodes(&format!("{disks} --id {}", info["objects"][0]["id"].as_str().unwrap()));

    scene
        .shell("mv good1 d1/f.01.mscr-staged; mv good2 d2/f.02.mscr-staged; rm d4/*-staged")
        .exits(0);
    let report = scene.ok(&format!("repair {disks} --no-sync --json")).json();
    assert_eq!(report["written"], json!(["d3/f.03.mscr", "d4/f.04.mscr"]));
    assert!(disks.split(' ').all(|disk| scene.files(disk).len() == 1));
    scene.object = scene.read("new/f");
    scene.assert_decodes(&disks);
}

#[test]
fn two_versions_of_one_name_are_told_apart_and_picked() {
    let (scene, disks) = half_staged("-k 2 -m 2", 0);
    (2..4).for_each(|i| scene.rename(format!("new/f.0{i}.mscr"), format!("d{i}/f.0{i}.mscr")));
    let advice = scene.run(&format!("decode {disks} -o -")).exits(3).text();
    let line = advice.lines().find(|line| line.contains("--id") && line.contains("6400 bytes"));
    let pick = &line.unwrap()[2..15];
    assert!(!advice.contains("--name"), "{advice}");
    scene.assert_decodes(&format!("{disks} {pick}"));
    scene.run(&format!("verify {disks}")).exits(1).says(&format!("\"f\" {pick}: missing"));
    scene.run(&format!("decode {disks} -o - --id xyz")).exits(3).says("has that id");
    scene.ok(&format!("repair {disks} {pick} --force --no-sync"));
    scene.assert_decodes(&disks);
    assert!(disks.split(' ').all(|disk| scene.files(disk).len() == 1));
}

#[test]
fn a_file_without_a_header_is_left_while_it_may_be_another_versions() {
    let (scene, disks) = half_staged("-k 4 -m 3", 0);
    scene.rename("new/f.05.mscr", "d5/f.05.mscr");
    scene.write("d6/f.06.mscr", b"whose?");
    scene.ok(&format!("repair {disks} --no-sync")).says("f.06-1.mscr");
    assert_eq!(scene.read("d6/f.06.mscr"), b"whose?");
}

#[test]
fn whole_raw_shards_are_not_cut_to_match_cut_ones() {
    let flags = "--raw --code rs -k 4 -m 8";
    let scene = Scene::encoded(noise(4000, 84), flags);
    (5..12).for_each(|index| scene.edit(index, |file| file.truncate(600)));
    scene.assert_decodes(&format!("s {flags}"));
    scene.assert_repairs(flags);

    (3..12).for_each(|index| scene.edit(index, |file| file.truncate(600)));
    let before = scene.files("s");
    let report = scene.run(&format!("repair s {flags} --json")).exits(1).json();
    assert_eq!(report["kept"].as_array().unwrap().len(), 3);
    assert!(scene.files("s") == before);
    scene.run(&format!("decode s {flags} -o out")).exits(2).says("may all be cut");
    scene.run(&format!("decode s {flags} -o out --length 4000")).exits(2).says("hold 2400");
}

#[test]
fn shorter_raw_shards_of_another_version_are_set_aside() {
    let flags = "--raw --code rs -k 2 -m 3";
    let scene = Scene::encoded(noise(2000, 89), flags);
    scene.write("g", &noise(1000, 79));
    scene.ok(&format!("encode g --name f -o other --no-sync {flags}"));
    scene.shell("cp other/f.0[34].raw s").exits(0);
    scene.ok(&format!("repair s {flags}"));
    assert_eq!(scene.read("s/f.04.raw-kept"), scene.read("other/f.04.raw"));
    scene.assert_decodes(&format!("s {flags}"));
    scene.shell("cp other/f.0[34].raw s").exits(0);
    scene.ok(&format!("repair s {flags}")).says("kept: \"s/f.03.raw-kept-kept");
    let kept = scene.ok(&format!("decode s/f.03.raw-kept s/f.04.raw-kept -o - {flags}"));
    assert!(kept.0.stdout == scene.read("g"));
}

#[test]
fn a_second_copy_of_a_raw_shard_must_agree_with_the_first() {
    let flags = "--raw --code rs -k 2 -m 1";
    let scene = Scene::encoded(noise(2000, 78), flags);
    scene.write("t/f.01.raw", &scene.read(scene.shard(1))[..700]);
    scene.assert_decodes(&format!("t s {flags}"));
    scene.ok(&format!("verify t s {flags}")).says("\"t/f.01.raw\": a second copy");
    scene.flip(1, 3);
    scene.run(&format!("verify t s {flags}")).exits(2).says("both shard 1");
}

#[test]
fn a_raw_shard_that_has_grown_is_replaced_only_by_force() {
    let flags = "--raw -k 4 -m 2";
    let scene = Scene::encoded(noise(6400, 85), flags);
    scene.edit(1, |file| file.extend(b"tail"));
    scene.run(&format!("repair s {flags}")).exits(1).says("kept: \"s/f.01.raw\"");
    scene.assert_decodes(&format!("s {flags}"));
    scene.assert_repairs(&format!("{flags} --force"));
}

#[test]
fn a_cut_raw_shard_is_set_aside_if_unchecked_shards_contradict_it() {
    let flags = "--raw --code rs -k 4 -m 1";
    let scene = Scene::encoded(noise(4000, 86), flags);
    scene.edit(1, |file| file.truncate(900));
    scene.assert_repairs(flags);
    scene.edit(1, |file| file.truncate(900));
    scene.flip(0, 5);
    scene.ok(&format!("repair s {flags}")).says("kept: \"s/f.01.raw-kept\"");
    assert!(scene.read("s/f.01.raw-kept") == scene.object[1000..1900]);
    scene.ok(&format!("verify s {flags}")).says("set it aside");
}

#[test]
fn raw_flips_in_different_columns_are_mended_in_any_number_of_shards() {
    for (flags, hurt) in [("--raw --code rs", 2), ("--raw --code rs", 14), ("--raw", 14)] {
        let scene = Scene::encoded(noise(128_000, 87), flags);
        (0..hurt).for_each(|index| scene.flip(index, 1000 + 901 * index));
        scene.run(&format!("verify s {flags}")).exits(1);
        scene.assert_decodes(&format!("s {flags}"));
        scene.assert_repairs(flags);
    }
}

#[test]
fn a_raw_overwrite_leaves_no_shard_of_the_old_version() {
    let scene = Scene::encoded(noise(6400, 88), "--raw");
    scene.ok("encode f -o s --raw -k 2 -m 1 --force --no-sync");
    assert_eq!(fs::read_dir(scene.path("s")).unwrap().count(), 3);
    scene.assert_decodes("s --raw -k 2 -m 1 --length 6400");
}

#[test]
fn a_named_object_is_repaired_with_its_shards_under_other_names() {
    let scene = Scene::small();
    (0..3).for_each(|index| scene.rename(scene.shard(index), format!("s/g.0{index}.mscr")));
    scene.lose(&[5, 6]);
    let report = stream::repair(&[scene.path("s")], &Options::new().sync(false).name("f"));
    assert_eq!(report.unwrap().rebuilt, [5, 6]);
}

#[test]
fn staged_shards_stay_while_a_dead_folder_may_hold_the_rest_of_their_version() {
    let (mut scene, disks) = half_staged("-k 4 -m 2", 4);
    let script = "rm d?/*.mscr; mv d0/f.00.mscr-staged d0/f.00.mscr; mv d0 away; : > d0";
    scene.shell(script).exits(0);
    let outputs = disks.replace('d', "-o d");
    scene.run(&format!("encode f {outputs} -k 4 -m 2 --force --no-sync")).exits(3).says("d0");
    scene.shell("rm d0; mv away d0").exits(0);
    scene.object = scene.read("new/f");
    scene.assert_decodes(&disks);
}

/// If the few renamed shards are lost, readers go back to the old version.
#[test]
fn the_old_version_stays_while_a_loss_could_undo_the_replacement() {
    let scene = Scene::encoded(noise(6400, 77), "-k 4 -m 2");
    let (folder, (sender, counts)) = (scene.path("s"), std::sync::mpsc::channel());
    let encode = move || {
        let watched = folder.clone();
        stream::fuzzing::set_probe(move || {
            let files = crate::scene::files_in(&watched);
            let count = |end| files.keys().filter(|n| n.to_string_lossy().ends_with(end)).count();
            sender.send((count("-staged"), count(".mscr"))).unwrap();
        });
        let (mut bytes, options) = (&b"new"[..], Options::new().force(true));
        let input = stream::Input::Reader(&mut bytes);
        let format = stream::Format::new(mscr::Code::builder(4, 2));
        stream::encode(input, folder, "f", &format, &options.sync(false)).unwrap();
    };
    std::thread::spawn(encode).join().unwrap();
    let counts: Vec<(usize, usize)> =
        counts.try_iter().filter(|&(staged, _)| staged >= 4).collect();
    assert!(!counts.is_empty() && counts.iter().all(|&(_, placed)| placed == 6), "{counts:?}");
}
