//! The work behind the demo: real shard files, really removed, repaired and compared.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use mscr::stream::{self, Format, Input, ObjectInfo, Options, Output};
use mscr::{Code, Family, Prefer};

use crate::cli::outcome::Failure;

pub const DATA_SHARDS: usize = 10;
pub const PARITY_SHARDS: usize = 4;
/// The shards that each repair rebuilds.
pub const LOSSES: [&[usize]; 3] = [&[3], &[1, 11], &[0, 6, 12]];
/// The shards that the last decode does without, so that it has to use all the rebuilt ones.
pub const DROPPED: [usize; PARITY_SHARDS] = [2, 5, 8, 9];

#[derive(Clone, Copy, Default)]
pub struct Counted {
    pub moved_bytes: u64,
    pub bound_bytes: u64,
    pub read_bytes: u64,
}

/// The sums over the parts that have passed.
#[derive(Default)]
pub struct Tryout {
    /// Without one, `encode` picks.
    family: Option<Family>,
    pub prefer: Prefer,
    /// The code that the first part got.
    pub code: Option<Code>,
    pub parts: u64,
    pub object_bytes: u64,
    pub shard_bytes: u64,
    /// One for each of [`LOSSES`].
    pub repairs: [Counted; LOSSES.len()],
}

impl Tryout {
    pub fn of(family: Family, prefer: Prefer) -> Self {
        Self { family: Some(family), prefer, ..Self::default() }
    }

    /// Puts `data` through every step, in a temporary folder.
    pub fn add(&mut self, data: &[u8]) -> Result<(), Failure> {
        let folder = tempfile::Builder::new().prefix("mscr-demo-").tempdir().map_err(no_room)?;
        let options = Options::new().sync(false).scan(false).prefer(self.prefer);
        let format = self.format();
        let object =
            stream::encode(Input::Reader(&mut &*data), &folder, "demo", &format, &options)?;
        for (lost, traffic) in LOSSES.into_iter().zip(&mut self.repairs) {
            let originals = lose(&object, lost).map_err(no_room)?;
            let report = stream::repair(&[&folder], &options)?;
            for (&index, original) in lost.iter().zip(originals) {
                if fs::read(&object.shards[index].path).map_err(no_room)? != original {
                    return Err(wrong(&format!("rebuilt shard {index}")));
                }
            }
            traffic.moved_bytes += report.traffic_bytes;
            traffic.bound_bytes += report.bound_bytes;
            traffic.read_bytes += report.read_bytes;
        }
        lose(&object, &DROPPED).map_err(no_room)?;
        compare_decoded(folder.path(), data, &options)?;
        folder.close().map_err(no_room)?;

        self.parts += 1;
        self.object_bytes += object.object_bytes;
        self.shard_bytes += object.shard_bytes;
        // A short last part keeps the code of the others.
        self.family = Some(self.code.get_or_insert(object.code).family());
        Ok(())
    }

    fn format(&self) -> Format {
        let open = Code::builder(DATA_SHARDS, PARITY_SHARDS);
        Format::new(self.family.into_iter().fold(open, |open, family| open.family(family)))
    }
}

/// Deletes shard files, and returns what they held.
fn lose(object: &ObjectInfo, shards: &[usize]) -> io::Result<Vec<Vec<u8>>> {
    let paths = shards.iter().map(|&index| &object.shards[index].path);
    paths
        .map(|path| fs::read(path).and_then(|bytes| fs::remove_file(path).map(|()| bytes)))
        .collect()
}

fn compare_decoded(folder: &Path, data: &[u8], options: &Options) -> Result<(), Failure> {
    let mut expected = Expected(Some(data));
    stream::decode(&[folder], Output::Writer(&mut expected), options)?;
    if expected.0 == Some(&[]) { Ok(()) } else { Err(wrong("the decoded file")) }
}

/// The bytes that are yet to be written, until something else is.
struct Expected<'a>(Option<&'a [u8]>);

impl Write for Expected<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.and_then(|rest| rest.strip_prefix(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn no_room(error: io::Error) -> Failure {
    let folder = std::env::temp_dir();
    Failure::Failed(format!("cannot work in {folder:?}: {error}; set TMPDIR to another folder"))
}

fn wrong(what: &str) -> Failure {
    Failure::Failed(format!("{what} differs from the original; this is a bug, or bad memory"))
}
