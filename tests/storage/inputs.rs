//! Inputs and outputs that are not plain files at rest.

use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::{AtomicBool, Ordering};

use mscr::stream::{self, Format, Input, Options};
use mscr::{Code, Family};

use crate::scene::{Scene, noise};

/// A write through a mapping that is dirty already changes neither length nor time.
#[cfg(target_os = "linux")]
#[test]
#[allow(unsafe_code)]
fn shards_of_an_input_that_changes_unnoticed_agree_with_each_other() {
    let scene = Scene::with_object(noise(2 << 20, 50));
    let file = File::options().read(true).write(true).open(scene.path("f")).unwrap();
    // SAFETY: nothing else in this process refers to these pages, and the file keeps its length.
    let mut live = unsafe { memmap2::MmapMut::map_mut(&file) }.unwrap();
    let format = Format::new(Code::builder(4, 2).family(Family::Rs));
    let options = Options::new().sync(false).force(true).mmap(true);
    let is_over = AtomicBool::new(false);
    live[100] ^= 1;
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                let byte = std::hint::black_box(&mut live[100]);
                *byte = byte.wrapping_add(1);
            }
        });
        let input = scene.path("f");
        let encode = |_| {
            let object =
                stream::encode(Input::File(&input), scene.path("s"), "f", &format, &options);
            std::fs::remove_file(&object.ok()?.shards[1].path).ok()?;
            Some(stream::repair(&[scene.path("s")], &options).map(|report| report.rebuilt))
        };
        let outcomes = (0..10).filter_map(encode).collect();
        is_over.store(true, Ordering::Relaxed);
        outcomes
    });
    assert!(!outcomes.is_empty());
    outcomes.into_iter().for_each(|rebuilt| assert_eq!(rebuilt.unwrap(), [1]));
}

/// Signal handlers belong to the process, so the test runs itself again as a process of its own.
#[cfg(target_os = "linux")]
#[test]
#[allow(unsafe_code)]
fn the_library_installs_no_signal_handler_unless_asked_to_map() {
    if std::env::var_os("MSCR_TEST_ALONE").is_none() {
        let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
        let output = alone.arg("installs_no_signal").env("MSCR_TEST_ALONE", "1").output().unwrap();
        return drop(crate::scene::Run(output).exits(0).says("1 passed"));
    }
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    let handler = || unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGBUS, std::ptr::null(), &mut action);
        action.sa_sigaction
    };
    let (scene, before) = (Scene::with_object(noise(4 << 20, 51)), handler());
    let format = Format::new(Code::builder(2, 1)).row_bytes(2 << 20);
    let (input, shards, options) = (scene.path("f"), [scene.path("s")], Options::new().sync(false));
    stream::encode(Input::File(&input), &shards[0], "f", &format, &options).unwrap();
    stream::repair(&shards, &options).unwrap();
    assert_eq!(handler(), before);
    stream::verify(&shards, &options.mmap(true)).unwrap();
    assert_ne!(handler(), before);
}

#[test]
fn a_sparse_file_has_sparse_shards_and_comes_back_sparse() {
    let mut scene = Scene::with_object(Vec::new());
    let file = File::options().write(true).open(scene.path("f")).unwrap();
    file.write_all_at(b"middle", 3_000_000).and_then(|()| file.set_len(5 << 20)).unwrap();
    scene.object = scene.read("f");
    let stored = |name: &str| scene.path(name).metadata().unwrap().blocks() * 512;
    if stored("f") > 1 << 20 {
        return eprintln!("skipped: this file system has no holes");
    }
    for (flags, lost) in [("", "s/f.03.mscr"), ("--raw", "s/f.03.raw")] {
        scene.ok(&format!("encode f -o s --no-sync {flags}"));
        std::fs::remove_file(scene.path(lost)).unwrap();
        scene.ok(&format!("decode s -o out --no-sync {flags}"));
        scene.ok(&format!("repair s --no-sync {flags}"));
        assert!(scene.read("out") == scene.object);
        assert!(stored("out") < 100_000 && stored(lost) < 100_000, "{flags}");
        scene.shell("rm -r s out").exits(0);
    }
}

#[test]
fn output_to_a_descriptor_goes_where_the_shell_has_got_to() {
    let scene = Scene::small();
    let expected = [b"<", &scene.object[..], b">"].concat();
    for script in [
        "{ printf '<'; \"$0\" decode s -o /dev/stdout; printf '>'; } > out",
        "{ printf '<'; \"$0\" decode s -o /dev/stdout; printf '>'; } | cat > out",
        "printf '<' > out; \"$0\" decode s -o /dev/fd/1 >> out; printf '>' >> out",
        "printf '<' > out; \"$0\" decode s -o /dev/fd/5 5>> out; printf '>' >> out",
    ] {
        scene.shell(&format!("set -e; {script}")).exits(0);
        assert!(scene.read("out") == expected, "{script}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn files_that_misstate_their_length_are_read_to_their_end() {
    for path in ["/sys/devices/system/cpu/possible", "/proc/version"] {
        let Ok(content) = std::fs::read(path) else { continue };
        let scene = Scene::with_object(content);
        scene.ok(&format!("encode {path} -o s --no-sync"));
        scene.assert_decodes("s");
        scene.ok(&format!("encode {path} -o raw --raw --no-sync"));
        scene.assert_decodes(&format!("raw --raw --length {}", scene.object.len()));
    }
}
