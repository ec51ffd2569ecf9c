//! A small object store round the codec, with a format of its own.
//!
//! Each disk is a folder with a file for each object: its shards of all stripes end to end, and
//! then a checksum for each unit. The table comes last so that every row starts on a page.

use std::error::Error;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;

use mscr::{CodeBuilder, Extent, Geometry, ReadOptions, Shard, ShardBuffer};
use xxhash_rust::xxh3::xxh3_64;

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

const UNIT: usize = 4096;
const SUM_LEN: usize = 8;

pub struct Store {
    pub shape: CodeBuilder,
    pub disks: Vec<PathBuf>,
    /// One stripe, kept from one PUT to the next.
    pub buffer: ShardBuffer,
}

impl Store {
    /// Returns what to keep in the catalog: `to_bytes` of it. A real store would also sync.
    pub fn put(&mut self, name: &str, object: &[u8]) -> Result<Geometry> {
        let files = self.disks.iter().map(|disk| File::create_new(disk.join(name)));
        self.encode(object, &mut files.collect::<io::Result<Vec<File>>>()?)
    }

    pub fn encode(&mut self, object: &[u8], files: &mut [impl Write]) -> Result<Geometry> {
        let geometry = Geometry::new(self.shape.clone(), object.len() as u64, UNIT)?;
        if self.buffer.len() < files.len() * geometry.shard_len(0) {
            self.buffer = ShardBuffer::zeroed(files.len() * geometry.shard_len(0))?;
        }
        let mut tables: Vec<Vec<u8>> = vec![Vec::new(); files.len()];
        for (stripe, bytes) in (0..).zip(object.chunks(geometry.stripe_len())) {
            let len = geometry.shard_len(stripe);
            let shards = &mut self.buffer[..files.len() * len];
            shards[..bytes.len()].copy_from_slice(bytes);
            geometry.encode_in_place(stripe, shards)?;
            for ((shard, file), table) in shards.chunks(len).zip(&mut *files).zip(&mut tables) {
                table.extend(checksums(shard).flatten());
                file.write_all(shard)?;
            }
        }
        files.iter_mut().zip(tables).try_for_each(|(file, table)| file.write_all(&table))?;
        Ok(geometry)
    }

    /// A ranged GET, from whichever disks are left.
    pub fn get_range(&self, name: &str, geometry: &Geometry, range: Range<u64>) -> Result<Vec<u8>> {
        let (files, mut found) = (self.open(name), Vec::new());
        for stripe in geometry.stripes_of(range.clone()) {
            let want = geometry.extents(stripe, range.clone());
            found.extend(fetch(&files, geometry, stripe, &want)?.concat());
        }
        Ok(found)
    }

    /// A whole GET that asks every disk, and decodes from the first k to answer.
    pub fn get(&self, name: &str, geometry: &Geometry) -> Result<Vec<u8>> {
        let (data_shards, mut object) = (geometry.code().data_shards(), Vec::new());
        for stripe in 0..geometry.stripes() {
            let (len, (reply, replies)) = (geometry.shard_len(stripe), mpsc::channel());
            for (index, disk) in self.disks.iter().enumerate() {
                let (path, geometry, reply) = (disk.join(name), geometry.clone(), reply.clone());
                thread::spawn(move || {
                    let bytes = read(&File::open(path).ok()?, &geometry, stripe, 0..len).ok()?;
                    reply.send(Shard { index, bytes }).ok()
                });
            }
            drop(reply);
            let have: Vec<Shard<Vec<u8>>> = replies.iter().take(data_shards).collect();

            let (start, mut want) = (object.len(), Vec::new());
            object.resize(start + data_shards * len, 0);
            for (index, bytes) in object[start..].chunks_mut(len).enumerate() {
                match have.iter().find(|shard| shard.index == index) {
                    Some(shard) => bytes.copy_from_slice(&shard.bytes),
                    None => want.push(Shard { index, bytes }),
                }
            }
            geometry.reconstruct(stripe, &have, &mut want)?;
        }
        object.truncate(geometry.object_len().try_into()?);
        Ok(object)
    }

    /// Writes the file of disk `lost` anew, from as few of the others' rows as the code allows.
    pub fn heal(&self, name: &str, geometry: &Geometry, lost: usize) -> Result<()> {
        let mut files = self.open(name);
        files[lost] = None;
        let path = self.disks[lost].join(name);
        let draft = self.disks[lost].join(format!("{name}.healing"));
        let (mut file, mut table) = (File::create(&draft)?, Vec::new());
        for stripe in 0..geometry.stripes() {
            let want = [Extent { index: lost, range: 0..geometry.shard_len(stripe) }];
            let shard = &fetch(&files, geometry, stripe, &want)?[0];
            table.extend(checksums(shard).flatten());
            file.write_all(shard)?;
        }
        file.write_all(&table)?;
        Ok(fs::rename(draft, path)?)
    }

    fn open(&self, name: &str) -> Vec<Option<File>> {
        let open = |disk: &PathBuf| {
            let file = File::open(disk.join(name)).ok()?;
            // Otherwise the kernel reads ahead through the rows that a plan skips.
            #[cfg(target_os = "linux")]
            rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::Random).ok();
            Some(file)
        };
        self.disks.iter().map(open).collect()
    }
}

/// The bytes of each extent in `want`, lost or not. It plans again round whatever fails.
fn fetch(
    files: &[Option<File>],
    geometry: &Geometry,
    stripe: u64,
    want: &[Extent],
) -> Result<Vec<Vec<u8>>> {
    let available: Vec<usize> = (0..files.len()).filter(|&index| files[index].is_some()).collect();
    let mut bad: Vec<Extent> = Vec::new();
    loop {
        let plan = geometry.read_plan(stripe, want, &available, &bad, ReadOptions::new())?;
        let mut fetched: Vec<Vec<u8>> = Vec::new();
        for &Extent { index, ref range } in plan.reads() {
            let file = files[index].as_ref().expect("a plan reads only what is available");
            match read(file, geometry, stripe, range.clone()) {
                Ok(bytes) => fetched.push(bytes),
                Err(ranges) => bad.extend(ranges.into_iter().map(|range| Extent { index, range })),
            }
        }
        if fetched.len() == plan.reads().len() {
            let mut found: Vec<Vec<u8>> = want.iter().map(|e| vec![0; e.range.len()]).collect();
            plan.rebuild(&fetched, &mut found)?;
            return Ok(found);
        }
    }
}

/// Reads whole units of a shard and checks them. The error lists the ranges that are bad.
fn read(
    mut file: &File,
    geometry: &Geometry,
    stripe: u64,
    range: Range<usize>,
) -> std::result::Result<Vec<u8>, Vec<Range<usize>>> {
    let mut read_at = |offset: u64, len: usize| {
        let mut bytes = vec![0; len];
        let result = file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(&mut bytes));
        result.map(|()| bytes).map_err(|_| vec![range.clone()])
    };
    let offset = geometry.stored_range(stripe).start + range.start as u64;
    let entry = geometry.stored_len() + offset / UNIT as u64 * SUM_LEN as u64;
    let bytes = read_at(offset, range.len())?;
    let table = read_at(entry, range.len().div_ceil(UNIT) * SUM_LEN)?;
    let units = range.clone().step_by(UNIT).zip(checksums(&bytes).zip(table.chunks(SUM_LEN)));
    let rotten = units.filter(|(_, (computed, stored))| computed != stored);
    let bad: Vec<Range<usize>> = rotten.map(|(at, _)| at..range.end.min(at + UNIT)).collect();
    if bad.is_empty() { Ok(bytes) } else { Err(bad) }
}

fn checksums(bytes: &[u8]) -> impl Iterator<Item = [u8; SUM_LEN]> {
    bytes.chunks(UNIT).map(|unit| xxh3_64(unit).to_le_bytes())
}
