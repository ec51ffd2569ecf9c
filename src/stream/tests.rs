//! Shards on disks with bad sectors, which no ordinary file can stand in for.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::io::source::{Segment, Source};
use super::ops::decoder::{self, Destination};
use super::ops::repairer::{self, Placement};
use super::ops::scanner;
use super::shards::inventory::Inventory;
use super::shards::set::{ShardSet, Target};
use super::{Damage, Error, Format, Input, Options, Result};
use crate::{Code, Family};

const PIECE: u64 = 1024;

struct Disk {
    name: PathBuf,
    bytes: Vec<u8>,
    bad: Range<u64>,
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
            segment.offset < self.bad.end
                && self.bad.start < segment.offset + segment.into.len() as u64
        };
        if segments.iter().any(is_bad) {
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

/// An object of eight stripes, and its 4+3 shards.
fn encoded() -> (Vec<u8>, Vec<Vec<u8>>) {
    let (folder, mut object) = (tempfile::tempdir().unwrap(), vec![0; 32 * PIECE as usize]);
    fastrand::Rng::with_seed(1).fill(&mut object);
    let format = Format::new(Code::builder(4, 3).family(Family::Paired)).row_bytes(64);
    let input = Input::Reader(&mut &object[..]);
    let info = super::encode(input, &folder, "f", &format, &Options::new().sync(false)).unwrap();
    (object, info.shards.iter().map(|shard| std::fs::read(&shard.path).unwrap()).collect())
}

fn on_disks(shards: &[Vec<u8>], bad: impl Fn(u64) -> Range<u64>) -> ShardSet {
    let disk = |(index, bytes): (u64, &Vec<u8>)| {
        let name = format!("disk{index}").into();
        Box::new(Disk { name, bytes: bytes.clone(), bad: bad(index) }) as Box<dyn Source>
    };
    let mut inventory = Inventory::new().unwrap();
    inventory.add((0..).zip(shards).map(disk).collect()).unwrap();
    inventory.choose().unwrap()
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
        0 => 0..512,
        1 => 4096 + 8 * PIECE..4097 + 8 * PIECE,
        _ => 4096 + index * PIECE..4096 + (index + 2) * PIECE,
    };
    let mut set = on_disks(&shards, bad);
    assert!(decode(&set).unwrap() == object);
    let report = scanner::verify(&set, &Options::new()).unwrap();
    let unreadable = [Damage::Unreadable("bad sector".into())];
    assert!(report.recoverable && report.findings.shards.iter().all(|s| s.damage == unreadable));
    let mut shelf = Shelf(Vec::new());
    repairer::repair(&mut set, &mut shelf, true, &Options::new()).unwrap();
    assert!(shelf.0 == shards);
}

#[test]
fn a_bad_sector_costs_only_its_block() {
    let (object, shards) = encoded();
    let bad = |index: u64| 4096 + 130 * index..4097 + 130 * index;
    assert!(decode(&on_disks(&shards, bad)).unwrap() == object);
}

#[test]
fn too_many_read_errors_in_one_stripe_are_named() {
    let bad = |index: u64| if index < 4 { 4096 + 2 * PIECE..4096 + 3 * PIECE } else { 0..0 };
    let error = decode(&on_disks(&encoded().1, bad)).unwrap_err();
    assert!(matches!(error, Error::Unrecoverable { stripe: Some(2), good: 3, .. }), "{error}");
    assert!(error.to_string().contains("\"disk3\" (shard 3): unreadable: bad sector"), "{error}");
}
