//! Two threads against one, at 10+4 on data that fits in cache. `perf/scale threads` runs it.
//!
//! The two sides alternate, which criterion cannot do, so that a noisy machine slows both alike.

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;
use std::{fs, io, thread};

use mscr::Code;
use mscr::stream::{self, Format, Input, Options, Output};

const ROUNDS: usize = 61;
/// With its parity, this fits in a last-level cache of 32 MiB.
const OBJECT_LEN: usize = 20 << 20;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The seconds that `work` takes, without the dropping of its result.
fn time<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    let _result = work();
    start.elapsed().as_secs_f64()
}

/// Prints a table row for `work`, which handles `bytes` on the given number of threads.
fn compare<T>(label: &str, bytes: usize, mut work: impl FnMut(usize) -> T) {
    let round = |_: usize| (time(|| work(1)), time(|| work(2)));
    let (one, two): (Vec<f64>, Vec<f64>) = (0..ROUNDS).map(round).unzip();
    let gain = median(one.iter().zip(&two).map(|(one, two)| one / two).collect());
    let [one, two] = [one, two].map(|seconds| bytes as f64 / median(seconds) / 1e9);
    println!("| {label} | {one:.1} GB/s | {two:.1} GB/s | {gain:.2} |");
}

/// Threads that share nothing, which shows how much of a second core the machine gives.
fn control() {
    const WORDS: usize = 1 << 23;
    let draw = |words: usize| {
        let mut rng = fastrand::Rng::with_seed(1);
        black_box((0..words).fold(0, |sum, _| sum ^ rng.u64(..)));
    };
    compare("control: random numbers, no mscr", WORDS * size_of::<u64>(), |threads| {
        thread::scope(|scope| {
            for _ in 0..threads {
                scope.spawn(|| draw(WORDS / threads));
            }
        });
    });
}

/// Threads share one code, and each encodes a stripe of its own over and over.
fn codec(object: &[u8]) -> mscr::Result<()> {
    const REPEATS: usize = 32;
    const SHARD_LEN: usize = 512 << 10;
    let code = Code::new(10, 4)?;
    let shards: Vec<&[u8]> = object.chunks(SHARD_LEN).collect();
    let mut parities = vec![vec![vec![0; SHARD_LEN]; 4]; 2];
    compare("`Code::encode`, 512 KiB shards", REPEATS * 10 * SHARD_LEN, |threads| {
        thread::scope(|scope| {
            for (data, parity) in shards.chunks(10).zip(&mut parities[..threads]) {
                let code = &code;
                scope.spawn(move || {
                    (0..REPEATS / threads)
                        .for_each(|_| code.encode(data, black_box(parity)).unwrap())
                });
            }
        });
    });
    Ok(())
}

fn executor(object: &[u8], folder: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let (file, shards) = (folder.join("object"), [folder.join("shards")]);
    fs::write(&file, object)?;
    let format = Format::new(Code::builder(10, 4));
    let options = |threads: usize| Options::new().threads(threads);
    let encode = |into: &Path, threads: usize| {
        stream::encode(Input::File(&file), into, "object", &format, &options(threads))
    };
    let encoded = encode(&shards[0], 1)?;

    compare("`stream::encode`, 20 MiB", OBJECT_LEN, |threads| {
        let output = tempfile::tempdir_in(folder).unwrap();
        encode(output.path(), threads).unwrap();
        output
    });
    compare("`stream::verify`, 20 MiB", OBJECT_LEN, |threads| {
        assert!(stream::verify(&shards, &options(threads)).unwrap().findings.is_healthy());
    });
    encoded.shards[1..3].iter().try_for_each(|shard| fs::remove_file(&shard.path))?;
    compare("`stream::decode`, 20 MiB, two lost", OBJECT_LEN, |threads| {
        stream::decode(&shards, Output::Writer(&mut io::sink()), &options(threads)).unwrap();
    });
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut object = vec![0; OBJECT_LEN];
    fastrand::Rng::with_seed(1).fill(&mut object);
    println!("| in cache | one thread | two threads | ratio |\n|---|---|---|---|");
    control();
    codec(&object)?;
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
    executor(&object, folder.path())
}
