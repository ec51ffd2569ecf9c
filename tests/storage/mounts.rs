//! Disks that are full, unmounted or stalled, or that fold names. Those that need a mount of their
//! own are skipped where the user may not make one.
#![cfg(target_os = "linux")]

use crate::scene::{Run, Scene, noise};

/// Runs a script among mounts of its own, in which `disk DIR SIZE` mounts an empty one.
fn with_mounts(scene: &Scene, script: &str) -> Option<Run> {
    let disk = "disk() { mkdir -p $1 && mount -t tmpfs -o size=$2 disk $1 || exit 77; }";
    scene.write("script", format!("set -e\n{disk}\n{script}").as_bytes());
    let run =
        scene.shell("unshare -rm true || exit 77; unshare -rm sh -c \"$(cat script)\" \"$0\"");
    (run.0.status.code() != Some(77)).then_some(run)
}

/// Runs the command with these C functions in place of the library's, which `next` calls.
fn with_shim(scene: &Scene, functions: &str, words: &str) -> Run {
    let head = "#define _GNU_SOURCE\n#include <dlfcn.h>\n#include <errno.h>\n#include <fcntl.h>\n\
                #include <stdio.h>\n#include <string.h>\n#include <sys/file.h>\n\
                #include <sys/stat.h>\n#include <unistd.h>\n\
                #define next(f) ((__typeof__(&f))dlsym(RTLD_NEXT, #f))\n\
                static int is_in(int fd, const char *part) { char link[64], path[4096] = {0};\n\
                sprintf(link, \"/proc/self/fd/%d\", fd);\n\
                return readlink(link, path, sizeof path - 1) > 0 && strstr(path, part); }\n";
    scene.write("shim.c", [head, functions].concat().as_bytes());
    scene.shell("cc -shared -fPIC shim.c -o shim.so -ldl").exits(0);
    Run(scene.command(words).env("LD_PRELOAD", scene.path("shim.so")).output().unwrap())
}

#[test]
fn a_nearly_full_disk_is_repaired_one_shard_after_another() {
    for flags in ["", "--raw --code rs"] {
        let scene = Scene::encoded(noise(1_000_000, 94), flags);
        scene.shell("cp -r s good").exits(0);
        (1..4).for_each(|index| scene.flip(index, 9000 + index * 10_000));
        scene.lose(&[0]);
        let script = format!(
            "disk full 2m; cp s/* full; head -c 160000 /dev/zero > full/room
             cat /dev/zero > full/filler 2>/dev/null || rm full/room
             \"$0\" repair full {flags}; rm full/filler; diff -r full good"
        );
        with_mounts(&scene, &script).map(|run| run.exits(0));
    }
}

#[test]
fn a_shard_that_falls_through_an_empty_mount_point_is_warned_of() {
    let scene = Scene::with_object(noise(6400, 95));
    let script = "for d in a b c; do disk $d 1m; done
        \"$0\" encode f -k 2 -m 1 -o a/s -o b/s -o c/s; rm -r b/s
        \"$0\" repair a/s b/s c/s 2>&1 | grep warning && exit 9
        umount b; \"$0\" repair a/s b/s c/s";
    with_mounts(&scene, script).map(|run| run.exits(0).says("warning: \"b/s/f.01.mscr\" lies on"));
}

#[test]
fn a_stalled_disk_is_named_and_gone_round() {
    let scene = Scene::with_object(noise(6400, 96));
    let outputs = "-k 2 -m 2 --no-sync -o d0 -o d1 -o d2 -o d3";
    scene.ok(&format!("encode f {outputs}"));
    let shim = "ssize_t pread64(int fd, void *to, size_t len, off64_t at) {
            while (is_in(fd, \"/d1/\")) pause();
            return next(pread64)(fd, to, len, at); }
        ssize_t pwrite64(int fd, const void *from, size_t len, off64_t at) {
            while (is_in(fd, \"/d1/\")) pause();
            return next(pwrite64)(fd, from, len, at); }";
    let run = with_shim(&scene, shim, "decode d0 d1 d2 d3 -o - --timeout 0.5");
    assert!(run.exits(0).says("d1/f.01.mscr").says("stalled").0.stdout == scene.object);
    with_shim(&scene, shim, "info d0 d1 d2 d3 --timeout 0.5").exits(0).says("stalled");
    let words = format!("encode f --name g {outputs} --timeout 0.5");
    with_shim(&scene, shim, &words).exits(1).says("d1/g.01.mscr").says("stalled");
    scene.assert_decodes("d0 d1 d2 d3 --name g");
}

#[test]
fn a_name_that_the_file_system_folds_onto_another_is_refused() {
    let shim = "int statx(int at, const char *path, int flags, unsigned mask, struct statx *out) {
        char folded[4096], *name = strstr(strcpy(folded, path), \"/F.\");
        if (name) name[1] = 'f';
        return next(statx)(at, folded, flags, mask, out); }";
    for flags in ["", "--raw"] {
        let scene = Scene::encoded(noise(6400, 97), flags);
        let words = format!("encode f --name F -o s --force {flags}");
        with_shim(&scene, shim, &words).exits(2).says("spelled otherwise");
        assert!(scene.files("s") == scene.shards);
    }
}

/// NFS refuses an exclusive lock on a file that is open for reading, and some mounts any sync.
#[test]
fn network_file_systems_are_swept_and_get_a_hint_about_syncing() {
    let shim = "int flock(int fd, int how) {
            if (how & LOCK_EX && (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY) return errno = EBADF, -1;
            return next(flock)(fd, how); }
        int fsync(int fd) { return errno = ENOTSUP, -1; }";
    let scene = Scene::with_object(noise(6400, 98));
    scene.write("s/.mscr-abcdefghijkl.tmp", b"left by a kill");
    with_shim(&scene, shim, "encode f -o s -k 2 -m 1").exits(3).says("--no-sync");
    with_shim(&scene, shim, "encode f -o s -k 2 -m 1 --no-sync").exits(0);
    assert_eq!(scene.files("s").len(), 3);
}
