//! What a store pays: `cargo bench --no-default-features --bench embedding [-- SECTION...]`.
//!
//! The sections are `put`, `files` and `heal` for the store of examples/embedded, and `checked` and
//! `compat` for those calls. Files go under `target/tmp`, which `heal` needs on a Linux disk.

mod calls;
#[path = "../../examples/embedded/store.rs"]
#[expect(dead_code, reason = "its GETs are not measured")]
mod store;
mod timing;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use mscr::{Code, Extent, Family, Geometry, ReadOptions, ShardBuffer};
use store::{Result, Store};
use timing::{compare, repeating};

const SHAPES: [(usize, usize); 3] = [(12, 4), (8, 8), (4, 2)];
const KIB: [usize; 10] = [4, 32, 64, 128, 256, 512, 768, 1024, 4096, 16_384];

fn main() -> Result<()> {
    let asked: Vec<String> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("embedding");
    let mut object = vec![0; 64 << 20];
    fastrand::Rng::with_seed(1).fill(&mut object);
    let sections: [(&str, &dyn Fn() -> Result<()>); 5] = [
        ("put", &|| put(&root, &object, in_memory)),
        ("files", &|| put(&root, &object, to_files)),
        ("heal", &|| heal(&root, &object)),
        ("checked", &calls::checked),
        ("compat", &calls::compat),
    ];
    for (name, run) in sections {
        if asked.is_empty() || asked.iter().any(|asked| asked == name) {
            println!("\n{name}");
            run()?;
        }
    }
    Ok(())
}

fn store(root: &Path, (k, m): (usize, usize), family: Family) -> Result<Store> {
    let disks: Vec<PathBuf> = (0..k + m).map(|disk| root.join(disk.to_string())).collect();
    disks.iter().try_for_each(fs::create_dir_all)?;
    let shape = Code::builder(k, m).family(family);
    let store = Store { shape, disks, buffer: ShardBuffer::zeroed(0)? };
    delete(&store);
    Ok(store)
}

fn delete(store: &Store) {
    store.disks.iter().for_each(|disk| drop(fs::remove_file(disk.join("object"))));
}

/// Counts what it is given, and drops it.
#[derive(Clone, Copy)]
struct Counter(usize);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += std::hint::black_box(bytes).len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn stored_bytes(store: &mut Store, object: &[u8]) -> usize {
    let mut disks = vec![Counter(0); store.disks.len()];
    store.encode(object, &mut disks).expect("the shape is valid");
    disks.iter().map(|disk| disk.0).sum()
}

/// Copying, encoding and checksums, with no file system to hide their cost.
fn in_memory(store: &mut Store, object: &[u8], calls: u32) -> Duration {
    repeating(|| stored_bytes(store, object))(calls)
}

/// Into the page cache.
fn to_files(store: &mut Store, object: &[u8], calls: u32) -> Duration {
    let once = |_| {
        let time = repeating(|| store.put("object", object).expect("the disk has room"))(1);
        delete(store);
        time
    };
    (0..calls).map(once).sum()
}

fn put(root: &Path, object: &[u8], time: fn(&mut Store, &[u8], u32) -> Duration) -> Result<()> {
    println!("shape      KiB  rows  rs GB/s  speed ÷ rs  stored ÷ rs");
    for shape @ (k, m) in SHAPES {
        let mut rs = store(root, shape, Family::Rs)?;
        let mut coupled = store(root, shape, Family::Coupled)?;
        for kib in KIB {
            // One byte more is the worst case for padding.
            let object = &object[..(kib << 10) + 1];
            let rows = coupled.encode(object, &mut vec![io::sink(); k + m])?.code().rows();
            let stored = [&mut coupled, &mut rs].map(|store| stored_bytes(store, object) as f64);
            let found = compare(|n| time(&mut rs, object, n), |n| time(&mut coupled, object, n));
            let (speed, shape) = (object.len() as f64 / found.seconds / 1e9, format!("{k}+{m}"));
            let ratios = format!("{:11.2} {:12.3}", found.ratio.recip(), stored[0] / stored[1]);
            println!("{shape:5} {kib:8} {rows:5} {speed:8.2} {ratios}");
        }
    }
    Ok(())
}

/// Heals each disk in turn from a cold cache, and asks the kernel what the device delivered.
fn heal(root: &Path, object: &[u8]) -> Result<()> {
    println!("shape  shards planned  delivered  worst delivered ÷ planned");
    for shape @ (k, m) in SHAPES {
        let mut store = store(root, shape, Family::Coupled)?;
        let geometry = store.put("object", object)?;
        let (mut all_planned, mut all_delivered, mut worst) = (0.0, 0.0, 0.0_f64);
        for lost in 0..k + m {
            store.disks.iter().try_for_each(|disk| evict(&File::open(disk.join("object"))?))?;
            let before = device_bytes()?;
            store.heal("object", &geometry, lost)?;
            let delivered = (device_bytes()? - before) as f64;
            let planned = planned(&geometry, lost)? as f64;
            if delivered < planned {
                return Err("the cache was not cold: put the target folder on a disk".into());
            }
            (all_planned, all_delivered) = (all_planned + planned, all_delivered + delivered);
            worst = worst.max(delivered / planned);
        }
        let [planned, delivered] = [all_planned, all_delivered]
            .map(|bytes| bytes / (k + m) as f64 / geometry.stored_len() as f64);
        println!("{:5} {planned:15.2} {delivered:10.2} {worst:26.3}", format!("{k}+{m}"));
        delete(&store);
    }
    Ok(())
}

fn planned(geometry: &Geometry, lost: usize) -> Result<usize> {
    let others: Vec<usize> = (0..geometry.code().total_shards()).filter(|&i| i != lost).collect();
    let of_stripe = |stripe: u64| {
        let want = [Extent { index: lost, range: 0..geometry.shard_len(stripe) }];
        let plan = geometry.read_plan(stripe, &want, &others, &[], ReadOptions::new())?;
        Ok(plan.reads().iter().map(|read| read.range.len()).sum::<usize>())
    };
    (0..geometry.stripes()).map(of_stripe).sum()
}

fn evict(file: &File) -> io::Result<()> {
    file.sync_all()?;
    #[cfg(target_os = "linux")]
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed)?;
    Ok(())
}

fn device_bytes() -> Result<u64> {
    let counts = fs::read_to_string("/proc/self/io")?;
    let count = counts.lines().find_map(|line| line.strip_prefix("read_bytes: "));
    Ok(count.ok_or("the kernel does not count device reads")?.parse()?)
}
