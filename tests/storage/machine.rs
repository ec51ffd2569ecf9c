//! Full disks, kills, closed pipes and files that fail. Bad sectors are tested in `src/stream`.

use std::fs::{self, File};
use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use mscr::Code;
use mscr::stream::{self, Error, Format, Input, Options, Output};

use crate::scene::{Run, SMALL, Scene, noise};

/// A limit on file sizes fails a write half-way, as a full disk does.
#[test]
fn a_full_disk_leaves_nothing_behind() {
    let scene = Scene::small();
    scene.lose(&[1]);
    scene.flip(2, 5000);
    let before = [scene.files("."), scene.files("s")];
    for (words, file) in [
        ("encode f -o t -k 2 -m 1", "t/f."),
        ("encode f -o t -k 2 -m 1 --raw", "t/f."),
        ("encode f -o s -k 2 -m 1 --force", "s/f."),
        ("decode s -o out", "\"out\""),
        ("repair s", "s/f.01.mscr"),
    ] {
        let run = scene.shell(&format!("ulimit -f 10; exec \"$0\" {words}"));
        run.exits(3).says(file).says("too large");
        assert!([scene.files("."), scene.files("s")] == before && !scene.path("t").exists());
    }
    if cfg!(target_os = "linux") {
        scene.run("decode s -o /dev/full").exits(3).says("/dev/full").says("No space left");
    }
}

#[test]
fn a_closed_pipe_is_an_error_not_a_panic() {
    let scene = Scene::encoded(noise(2 << 20, 18), "");
    let mut child = scene.command("decode s -o -").spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    Run(child.wait_with_output().unwrap()).exits(3).says("Broken pipe");
    if cfg!(target_os = "linux") {
        for words in ["info s", "verify s --json", "repair s", "completions bash"] {
            scene.shell(&format!("\"$0\" {words} >/dev/full 2>&1")).exits(3);
        }
    }
}

#[test]
fn a_rerun_clears_up_after_a_kill() {
    let scene = Scene::encoded(noise(2 << 20, 19), SMALL);
    let words = format!("encode - -o t --name f {SMALL}");
    let mut child = scene.command(&words).stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(&scene.object).unwrap();

    // Another writer in the folder leaves the live one's files alone.
    scene.ok("decode s -o t/copy");
    fs::remove_file(scene.path("t/copy")).unwrap();
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(scene.files("t").len(), 7);
    scene.run("decode t -o out").exits(3).says("found no shards");
    scene.feed(&words, &scene.object).exits(0);
    assert!(scene.files("t") == scene.shards);
}

#[test]
fn a_kill_at_any_moment_loses_nothing() {
    let scene = Scene::encoded(noise(300_000, 20), SMALL);
    let encode = format!("encode f -o s {SMALL}");
    for words in [&encode, "repair s", "decode s -o copy"] {
        scene.lose(&[0, 5]);
        let start = Instant::now();
        scene.ok(words);
        let whole: Duration = start.elapsed();
        for step in 0..10 {
            scene.assert_repairs("");
            scene.lose(&[0, 5]);
            fs::remove_file(scene.path("copy")).ok();
            let mut child = scene.command(words).spawn().unwrap();
            sleep(whole * step / 10);
            child.kill().and_then(|()| child.wait()).unwrap();
            assert!(!scene.path("copy").exists() || scene.read("copy") == scene.object);
            assert!(scene.ok("decode s -o -").0.stdout == scene.object);
            scene.ok(words);
        }
    }
    assert!(scene.files(".").keys().eq(["copy", "f"]));
}

/// At 4+2, three old and three new shards would be the loss of both versions.
#[test]
fn a_replacement_cut_off_after_any_rename_leaves_one_version_whole() {
    for renames in 0..12_usize {
        let mut scene = Scene::encoded(noise(5000, 21), "-k 4 -m 2");
        let new = noise(5000, 22);
        scene.write("f", &new);
        scene.ok("encode f -o new -k 4 -m 2 --no-sync");
        let new_shards = scene.files("new");
        for i in 0..renames.min(6) {
            scene.rename(format!("new/f.0{i}.mscr"), format!("s/f.0{i}.mscr-staged"));
        }
        for i in 0..renames.saturating_sub(6) {
            scene.rename(format!("s/f.0{i}.mscr-staged"), scene.shard(i));
        }
        if renames > 6 {
            scene.object = new;
        }
        scene.assert_decodes("s");
        scene.ok("encode f -o s -k 4 -m 2 --force --no-sync");
        assert!(scene.files("s") == new_shards, "{renames}");
    }
}

#[test]
fn a_shard_that_cannot_be_opened_is_an_erasure() {
    let scene = Scene::small();
    scene.lose(&[1]);
    // A loop of links stops even the superuser.
    std::os::unix::fs::symlink("f.01.mscr", scene.shard(1)).unwrap();
    scene.run("verify s").exits(1).says("\"s/f.01.mscr\" (shard 1): unreadable");
    scene.assert_decodes("s");
    scene.assert_repairs("");
}

/// Cuts a file short once the first stripe is done.
fn shrinking(path: PathBuf) -> Options {
    let file = File::options().write(true).open(path).unwrap();
    Options::new().sync(false).threads(2).progress(move |_| file.set_len(5000).unwrap())
}

/// The pieces are large enough to be mapped.
#[test]
fn files_that_shrink_while_they_are_mapped() {
    let scene = Scene::encoded(noise(16 << 20, 23), "-k 2 -m 2 --code rs --row-bytes 2MiB");
    let (shards, out) = ([scene.path("s")], scene.path("out"));
    for mmap in [true, false] {
        let options = shrinking(scene.shard(0)).mmap(mmap);
        let report = stream::decode(&shards, Output::File(&out), &options).unwrap();
        assert!(scene.read("out") == scene.object);
        assert!(report.findings.damaged().map(|shard| shard.index).eq([0]));
        let options = shrinking(scene.shard(1)).mmap(mmap).scan(false);
        assert_eq!(stream::repair(&shards, &options).unwrap().rebuilt, [0, 1]);
        assert!(scene.files("s") == scene.shards);

        let format = Format::new(Code::builder(2, 2)).row_bytes(1 << 18);
        let options = shrinking(out.clone()).mmap(mmap);
        let error = stream::encode(Input::File(&out), scene.path("t"), "f", &format, &options);
        assert!(matches!(&error, Err(Error::InputChanged(path)) if *path == out), "{error:?}");
        assert!(!scene.path("t").exists());
        fs::remove_file(&out).unwrap();
    }
}

#[test]
fn shards_are_no_more_public_than_their_file() {
    use std::os::unix::fs::PermissionsExt;
    let scene = Scene::with_object(noise(10, 24));
    let script =
        "chmod 600 f; \"$0\" encode f -o s; rm s/f.01*; \"$0\" repair s; \"$0\" decode s -o out";
    scene.shell(script).exits(0);
    for name in ["s/f.00.mscr", "s/f.01.mscr", "out"] {
        assert_eq!(scene.path(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

/// Starts an encode that waits for more input, with all its drafts begun.
fn stalled(scene: &Scene, shell: &str, flags: &str) -> std::process::Child {
    let script = format!("{shell} exec \"$0\" encode - -o t/u --name f --no-sync {flags}");
    let mut command = std::process::Command::new("sh");
    command.args(["-c", &script, crate::scene::MSCR]).current_dir(scene.path("."));
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(&scene.object).unwrap();
    child
}

#[test]
fn an_interrupt_leaves_nothing_behind() {
    use std::os::unix::process::ExitStatusExt;
    let scene = Scene::with_object(noise(2 << 20, 45));
    let send = |signal: &str, child: &std::process::Child| {
        scene.shell(&format!("kill -{signal} {}", child.id())).exits(0);
    };
    for flags in [SMALL, "--raw"] {
        let mut child = stalled(&scene, "", flags);
        let _open = child.stdin.take();
        assert!(scene.path("t/u").exists());
        send("TERM", &child);
        assert_eq!(child.wait().unwrap().signal(), Some(15));
        assert!(!scene.path("t").exists());
    }

    // As under `nohup`.
    let mut child = stalled(&scene, "trap '' HUP;", SMALL);
    send("HUP", &child);
    assert!(child.wait().unwrap().success());
    scene.assert_decodes("t/u");
}

#[test]
fn drafts_that_cannot_be_kept_open_are_swept_only_after_a_kill() {
    let scene = Scene::encoded(noise(2 << 20, 46), SMALL);
    let (limit, flags) = ("ulimit -n 32;", "-k 40 -m 4 --code rs --row-bytes 1KiB");
    let mut child = stalled(&scene, limit, flags);
    scene.ok("decode s -o t/u/copy --no-sync");
    assert!(child.wait().unwrap().success());
    scene.assert_decodes("t/u");
    assert_eq!(scene.files("t/u").len(), 45);

    let mut child = stalled(&scene, limit, flags);
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(scene.files("t/u").len() > 45 + 44);
    scene.ok("decode s -o t/u/copy --no-sync");
    assert_eq!(scene.files("t/u").len(), 45);
}

#[test]
fn more_shards_than_descriptors() {
    for raw in ["", "--raw -k 60 -m 8"] {
        let scene = Scene::with_object(noise(60 * 128 * 9, 47));
        let shape = if raw.is_empty() { "-k 60 -m 8" } else { raw };
        let script = format!(
            "set -e; ulimit -n 32; \"$0\" encode f -o s --no-sync {shape}; cp -r s before
             rm s/f.0[1-8].*; \"$0\" decode s -o out --no-sync {raw}
             \"$0\" repair s --no-sync {raw}; \"$0\" verify s {raw}"
        );
        scene.shell(&script).exits(0);
        assert!(scene.read("out") == scene.object && scene.files("s") == scene.files("before"));
    }
}

#[test]
fn a_wait_for_a_lock_is_announced() {
    let scene = Scene::small();
    let lock = File::open(scene.path("s")).unwrap();
    lock.lock().unwrap();
    let mut child = scene.command("encode f -o s --name g --no-sync").spawn().unwrap();
    let (mut line, mut errors) = (String::new(), io::BufReader::new(child.stderr.take().unwrap()));
    errors.read_line(&mut line).unwrap();
    assert!(line.contains("another program has locked"), "{line}");
    assert!(scene.files("s") == scene.shards);
    lock.unlock().unwrap();
    assert!(child.wait().unwrap().success());
}
