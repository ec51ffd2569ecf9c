//! A temporary folder in which the command runs: the object is `f`, and its shards lie in `s`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub const MSCR: &str = env!("CARGO_BIN_EXE_mscr");

/// A code whose stripes are small enough to have many: 16 rows of 64 bytes.
pub const SMALL: &str = "-k 4 -m 3 --code paired --row-bytes 64";
pub const PIECE: usize = 1024;
pub const STRIPE: usize = 4 * PIECE;
/// Where the payload starts, if there is a full stripe.
pub const PAYLOAD: usize = 4096;

pub fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub struct Run(pub Output);

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.0.status.code(), Some(code), "{}", self.text());
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.text().contains(words), "no {words:?} in: {}", self.text());
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&[&self.0.stdout[..], &self.0.stderr].concat()).into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.0.stdout).unwrap()
    }
}

pub type Files = BTreeMap<OsString, Vec<u8>>;

pub fn files_in(folder: &Path) -> Files {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let file = |path: PathBuf| (path.file_name().unwrap().into(), fs::read(path).unwrap());
    paths.filter(|path| path.is_file()).map(file).collect()
}

pub struct Scene {
    folder: TempDir,
    pub object: Vec<u8>,
    /// The shards as they were encoded.
    pub shards: Files,
}

impl Scene {
    pub fn with_object(object: Vec<u8>) -> Self {
        let scene = Self { folder: tempfile::tempdir().unwrap(), object, shards: Files::new() };
        scene.write("f", &scene.object);
        scene
    }

    pub fn encoded(object: Vec<u8>, flags: &str) -> Self {
        let mut scene = Self::with_object(object);
        scene.ok(&format!("encode f -o s --no-sync {flags}"));
        scene.shards = scene.files("s");
        scene
    }

    /// Eight full stripes and a narrow one, at 4+3.
    pub fn small() -> Self {
        Self::encoded(noise(8 * STRIPE + 1000, 1), SMALL)
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn shard(&self, index: usize) -> PathBuf {
        self.path("s").join(self.shards.keys().nth(index).unwrap())
    }

    pub fn files(&self, folder: &str) -> Files {
        files_in(&self.path(folder))
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: impl AsRef<Path>, bytes: &[u8]) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    pub fn rename(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) {
        fs::create_dir_all(self.path(&to).parent().unwrap()).unwrap();
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    pub fn lose(&self, indices: &[usize]) {
        indices.iter().for_each(|&index| fs::remove_file(self.shard(index)).unwrap());
    }

    pub fn edit(&self, index: usize, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.read(self.shard(index));
        change(&mut bytes);
        self.write(self.shard(index), &bytes);
    }

    pub fn flip(&self, index: usize, offset: usize) {
        let file = fs::File::options().read(true).write(true).open(self.shard(index)).unwrap();
        let mut byte = [0];
        file.read_exact_at(&mut byte, offset as u64).unwrap();
        file.write_all_at(&[byte[0] ^ 1 << (offset % 8)], offset as u64).unwrap();
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(MSCR);
        command.current_dir(&self.folder).args(words.split_whitespace());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, words: &str) -> Run {
        Run(self.command(words).output().unwrap())
    }

    #[track_caller]
    pub fn ok(&self, words: &str) -> Run {
        self.run(words).exits(0)
    }

    /// Runs the command with `input` on a pipe.
    pub fn feed(&self, words: &str, input: &[u8]) -> Run {
        let mut child = self.command(words).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        Run(child.wait_with_output().unwrap())
    }

    /// Runs a shell script in which `$0` is the command.
    pub fn shell(&self, script: &str) -> Run {
        let mut shell = Command::new("sh");
        Run(shell.current_dir(&self.folder).args(["-c", script, MSCR]).output().unwrap())
    }

    /// Files and streams take different paths through the decoder.
    #[track_caller]
    pub fn assert_decodes(&self, paths: &str) {
        self.ok(&format!("decode {paths} -o out --no-sync"));
        assert!(self.read("out") == self.object, "wrong bytes in the file");
        fs::remove_file(self.path("out")).unwrap();
        let piped = self.ok(&format!("decode {paths} -o -")).0.stdout;
        assert!(piped == self.object, "wrong bytes in the stream");
    }

    /// Repairs `s`, which must then be exactly as it was encoded. Returns the report.
    #[track_caller]
    pub fn assert_repairs(&self, flags: &str) -> Value {
        let report = self.ok(&format!("repair s --json --no-sync {flags}")).json();
        assert!(self.files("s") == self.shards, "the shards differ after {report}");
        report
    }

    /// Neither decoding nor repairing succeeds, and neither leaves anything behind.
    #[track_caller]
    pub fn assert_hopeless(&self, flags: &str, cause: &str) {
        let before = [self.files("."), self.files("s")];
        self.run(&format!("decode s -o out {flags}")).exits(3).says(cause);
        self.run(&format!("repair s {flags}")).exits(3).says(cause);
        self.run(&format!("verify s {flags}")).exits(3);
        assert!([self.files("."), self.files("s")] == before);
    }
}
