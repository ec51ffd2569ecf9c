//! Awkward file names.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use crate::scene::{Run, SMALL, Scene, noise};

#[test]
fn any_name_works_and_is_escaped() {
    let names: [&[u8]; 10] = [
        b"two words",
        "d\u{e9}j\u{e0} vu".as_bytes(),
        b"line\nbreak",
        "\x1b[2J\u{9b}\"\\".as_bytes(),
        b"latin\xe9\xff",
        b"-rf",
        b"f.03.mscr",
        b"f.00.mscr-staged",
        b".mscr-notes.tmp",
        &[b'x'; 255],
    ];
    // Other systems' file names have to be UTF-8.
    let names =
        names.into_iter().filter(|n| cfg!(target_os = "linux") || str::from_utf8(n).is_ok());
    for name in names.map(OsStr::from_bytes) {
        let mut scene = Scene::with_object(noise(5000, 17));
        scene.rename("f", name);
        Run(scene.command(&format!("encode -o s {SMALL} --")).arg(name).output().unwrap()).exits(0);
        scene.shards = scene.files("s");
        scene.lose(&[1]);
        scene.edit(3, Vec::clear);
        for words in ["verify s", "verify s --json", "info s", "info s --json", "repair s"] {
            let run = scene.run(words);
            let text = str::from_utf8(&run.0.stdout).unwrap();
            assert!(text.contains(".03.mscr") && !text.contains("line\nbreak"), "{text}");
            assert!(text.chars().all(|letter| letter == '\n' || !letter.is_control()), "{text}");
            assert!(!words.ends_with("--json") || run.json().is_object());
        }
        assert!(scene.files("s") == scene.shards, "{name:?}");
        scene.assert_decodes("s");
        assert!(scene.read(name) == scene.object, "{name:?} was harmed");
    }
}

#[test]
fn no_name_is_stored_so_none_can_steer_a_write() {
    let scene = Scene::small();
    scene.ok(&format!("encode f -o t --name another {SMALL}"));
    assert!(scene.files("t").values().eq(scene.shards.values()));
    scene.run("encode f -o t --name ../escape").exits(2).says("plain file name");
}

#[test]
fn a_linked_shard_is_repaired_where_it_lies() {
    let scene = Scene::small();
    scene.rename(scene.shard(2), "disk/two");
    std::os::unix::fs::symlink("../disk/two", scene.shard(2)).unwrap();
    scene.flip(2, 5000);
    scene.assert_repairs("");
    assert!(fs::symlink_metadata(scene.shard(2)).unwrap().is_symlink());
}
