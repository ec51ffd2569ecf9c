//! The command's peak resident memory with a large object.

use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use crate::command::{offline, outputs};

const LIMIT_KIB: u64 = 300 << 10;

#[track_caller]
fn expect_within_limit(command: &mut Command) {
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    let mut peak: u64 = 0;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let field = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        peak = field.map_or(peak, |kib| kib.trim_end_matches("kB").trim().parse().unwrap());
        thread::sleep(Duration::from_millis(5));
    }
    println!("{:?}: {peak} KiB", command.get_args().next());
    assert!(child.wait().unwrap().success() && (1..=LIMIT_KIB).contains(&peak), "{peak} KiB");
}

#[test]
fn no_operation_on_256_mib_takes_300_mib_however_many_threads_run() {
    let folder = tempfile::tempdir().unwrap();
    let (root, (_port, mscr)) = (folder.path(), offline(folder.path()));
    let urls: Vec<String> = (0..14).map(|i| format!("file://{}/d{i}", root.display())).collect();
    let mscr = |args: &[&str]| {
        let mut command = mscr();
        command.args(args).args(["--threads=16", "--timeout=0"]);
        command
    };
    fs::File::create(root.join("big")).unwrap().set_len(256 << 20).unwrap();
    for flags in [&[][..], &["--force", "--code=coupled", "--row-bytes=512KiB"]] {
        expect_within_limit(mscr(&["encode", "big"]).args(flags).args(outputs(&urls)));
    }
    (0..4).for_each(|i| fs::remove_dir_all(root.join(format!("d{i}"))).unwrap());
    for args in [&["decode", "-o-"][..], &["repair"], &["verify"]] {
        expect_within_limit(mscr(args).args(&urls));
    }
}
