//! Shards on disks with bad sectors, which no ordinary file can stand in for.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::io::{SECTOR, Segment, Source};
use super::ops::{Destination, Placement, decoder, repairer, scanner};
use super::shards::{Inventory, ShardSet, Target};
use super::{Damage, Error, Format, Input, Options, Result};
use crate::{Code, Family};

/// Sixteen blocks, each of one sector, after the sector of the header.
const PIECE: u64 = 16;
const TABLE: u64 = 1 + 4 * PIECE;

struct Disk {
    name: PathBuf,
    bytes: Vec<u8>,
    /// In sectors.
    bad: Range<u64>,
    failures: Arc<AtomicUsize>,
}

impl Source for Disk {
    fn name(&self) -> &Path {
        &self.name
    }

    fn len(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read(&self, segments: &mut [Segment<'_>]) -> io::Result<()> {
        let is_bad = |segment: &Segment<'_>| {
            segment.offset < self.bad.end * SECTOR
                && self.bad.start * SECTOR < segment.offset + segment.into.len() as u64
        };
        if segments.iter().any(is_bad) {
            self.failures.fetch_add(1, Relaxed);
            return Err(io::Error::other("bad sector"));
        }
        self.bytes.read(segments)
    }
}

/// Collects rebuilt shards.
struct Shelf(Vec<Vec<u8>>);

impl Placement for Shelf {
    type Draft = Vec<u8>;

    fn create(&mut self, _: &Target) -> Result<(PathBuf, Vec<u8>)> {
        Ok(("new".into(), Vec::new()))
    }

    fn install(&mut self, draft: Vec<u8>) -> Result<Box<dyn Source>> {
        self.0.push(draft.clone());
        Ok(Box::new(draft))
    }

    fn spool(&self) -> PathBuf {
        std::env::temp_dir()
    }
}

/// An object of four stripes, and its 4+3 shards.
fn encoded() -> (Vec<u8>, Vec<Vec<u8>>) {
    let (folder, mut object) =
        (tempfile::tempdir().unwrap(), vec![0; (16 * PIECE * SECTOR) as usize]);
    fastrand::Rng::with_seed(1).fill(&mut object);
    let format = Format::new(Code::builder(4, 3).family(Family::Paired)).row_bytes(4096);
    let input = Input::Reader(&mut &object[..]);
    let info = super::encode(input, &folder, "f", &format, &Options::new().sync(false)).unwrap();
    (object, info.shards.iter().map(|shard| std::fs::read(&shard.path).unwrap()).collect())
}

/// The set, and the count of its failed reads.
fn on_disks(shards: &[Vec<u8>], bad: impl Fn(u64) -> Range<u64>) -> (ShardSet, Arc<AtomicUsize>) {
    let count = Arc::new(AtomicUsize::new(0));
    let disk = |(index, bytes): (u64, &Vec<u8>)| {
        let (name, failures) = (format!("disk{index}").into(), count.clone());
        Box::new(Disk { name, bytes: bytes.clone(), bad: bad(index), failures }) as Box<dyn Source>
    };
    let mut inventory = Inventory::new().unwrap();
    inventory.add((0..).zip(shards).map(disk).collect()).unwrap();
    (inventory.choose().unwrap(), count)
}

fn decode(set: &ShardSet) -> Result<Vec<u8>> {
    let (mut object, all) = (Vec::new(), 0..set.object.layout.object_len());
    let destination = Destination::Sequential { name: Path::new("-"), out: &mut object };
    decoder::decode(set, all, destination, &Options::new()).map(|_| object)
}

#[test]
fn a_read_error_in_every_shard_costs_only_its_stripe() {
    let (object, shards) = encoded();
    let bad = |index: u64| match index {
        0 => 0..1,
        1 => TABLE..TABLE + 1,
        _ => 1 + index / 2 * PIECE..1 + index / 2 * PIECE + 9,
    };
    let (mut set, _) = on_disks(&shards, bad);
    assert!(decode(&set).unwrap() == object);
    let report = scanner::verify(&set, &Options::new()).unwrap();
    let unreadable = [Damage::Unreadable("bad sector".into())];
    assert!(report.recoverable && report.findings.shards.iter().all(|s| s.damage == unreadable));
    let mut shelf = Shelf(Vec::new());
    repairer::repair(&mut set, &mut shelf, true, &Options::new()).unwrap();
    assert!(shelf.0 == shards);
}

#[test]
fn a_bad_sector_costs_only_its_block_and_a_few_reads() {
    let (object, shards) = encoded();
    let (set, failures) = on_disks(&shards, |index| 1 + 2 * index..2 + 2 * index);
    assert!(decode(&set).unwrap() == object);
    assert!(failures.load(Relaxed) <= 7 * 4, "{failures:?}");
}

#[test]
fn a_bad_sector_in_a_table_is_read_once_and_not_taken_for_a_wrong_result() {
    let (object, shards) = encoded();
    for hurt in 0..6 {
        let bad = |index: u64| if index == hurt { TABLE..TABLE + 1 } else { 0..0 };
        let (set, failures) = on_disks(&shards[1..], bad);
        assert!(decode(&set).unwrap() == object);
        assert!(failures.load(Relaxed) <= 4, "at most once for each worker: {failures:?}");
    }
}

#[test]
fn too_many_read_errors_in_one_stripe_are_named() {
    let bad = |index: u64| if index < 4 { 1 + 2 * PIECE..1 + 3 * PIECE } else { 0..0 };
    let error = decode(&on_disks(&encoded().1, bad).0).unwrap_err();
    assert!(matches!(error, Error::Unrecoverable { stripe: Some(2), good: 3, .. }), "{error}");
    assert!(error.to_string().contains("\"disk3\" (shard 3): unreadable: bad sector"), "{error}");
}
