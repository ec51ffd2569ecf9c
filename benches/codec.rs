//! Criterion benchmarks at 10+4, for comparing one version of mscr with the next.
//!
//! `reed-solomon-erasure` is the baseline. It runs scalar code unless you add
//! `--features reed-solomon-erasure/simd-accel`. `perf/run` makes the fair comparison with peers.

use criterion::{BenchmarkGroup, Criterion, Throughput, measurement::WallTime};
use mscr::{Code, CodeBuilder, Family, Field, Kernel, Message, Shard};
use reed_solomon_erasure::galois_8::ReedSolomon;

const DATA: usize = 10;
const PARITY: usize = 4;
const BASELINE: &str = "reed-solomon-erasure";

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Just over 1 MiB, in 128 rows of three slices of whole cache lines.
const SHARD_LEN: usize = 128 * 3 * 64 * 43;
/// Small enough that the kernels, not the memory, set the speed.
const CACHED_LEN: usize = 16 << 10;

fn builder(family: Family) -> CodeBuilder {
    let builder = Code::builder(DATA, PARITY).family(family);
    if family == Family::Diagonal { builder.digits(7) } else { builder }
}

fn codes() -> mscr::Result<Vec<Code>> {
    let families = [Family::Rs, Family::Diagonal, Family::Paired, Family::Coupled];
    families.into_iter().map(|family| builder(family).build()).collect()
}

fn stripe(code: &Code, len: usize) -> mscr::Result<Vec<Vec<u8>>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut shards = vec![vec![0; len]; DATA + PARITY];
    let (data, parity) = shards.split_at_mut(DATA);
    data.iter_mut().for_each(|shard| rng.fill(shard));
    code.encode(data, parity)?;
    Ok(shards)
}

fn group<'a>(c: &'a mut Criterion, name: &str, bytes: usize) -> BenchmarkGroup<'a, WallTime> {
    let mut group = c.benchmark_group(name);
    group.throughput(Throughput::Bytes(bytes as u64));
    group
}

fn bench<E: std::fmt::Debug>(
    group: &mut BenchmarkGroup<WallTime>,
    name: &str,
    mut work: impl FnMut() -> Result<(), E>,
) {
    group.bench_function(name, |b| b.iter(|| work().expect("the benchmark's call is valid")));
}

/// An `rs` encode is a single dot product, so it times the kernel alone.
fn kernels(c: &mut Criterion) -> Outcome {
    let mut group = group(c, "kernel", DATA * CACHED_LEN);
    for kernel in Kernel::available() {
        for (name, field) in [("gf8", Field::Gf8), ("gf16", Field::Gf16)] {
            let code = builder(Family::Rs).field(field).kernel(kernel).build()?;
            let mut shards = stripe(&code, CACHED_LEN)?;
            let (data, parity) = shards.split_at_mut(DATA);
            bench(&mut group, &format!("{}/{name}", kernel.name()), || code.encode(data, parity));
        }
    }
    Ok(())
}

fn encode(c: &mut Criterion) -> Outcome {
    let mut group = group(c, "encode", DATA * SHARD_LEN);
    let mut shards = stripe(&builder(Family::Rs).build()?, SHARD_LEN)?;
    let (data, parity) = shards.split_at_mut(DATA);
    for code in codes()? {
        bench(&mut group, &code.family().to_string(), || code.encode(data, parity));
    }
    let baseline = ReedSolomon::new(DATA, PARITY)?;
    bench(&mut group, BASELINE, || baseline.encode_sep(data, parity));
    Ok(())
}

/// The first four data shards are lost.
fn decode(c: &mut Criterion) -> Outcome {
    let mut group = group(c, "decode", DATA * SHARD_LEN);
    for code in codes()? {
        let shards = stripe(&code, SHARD_LEN)?.into_iter().enumerate();
        let mut shards: Vec<_> = shards.map(|(index, bytes)| Shard { index, bytes }).collect();
        let (want, have) = shards.split_at_mut(PARITY);
        bench(&mut group, &code.family().to_string(), || code.reconstruct(have, want));
    }
    let baseline = ReedSolomon::new(DATA, PARITY)?;
    let shards = stripe(&builder(Family::Rs).build()?, SHARD_LEN)?.into_iter().enumerate();
    let mut shards: Vec<_> = shards.map(|(index, bytes)| (bytes, index >= PARITY)).collect();
    bench(&mut group, BASELINE, || baseline.reconstruct_data(&mut shards));
    Ok(())
}

/// Each role once, counted as one shard.
fn roles(c: &mut Criterion, code: &Code, lost_count: usize) -> Outcome {
    let mut group = group(c, &format!("{}-lost/{}", lost_count, code.family()), SHARD_LEN);
    let shards = stripe(code, SHARD_LEN)?;
    let indices: Vec<usize> = (0..DATA + PARITY).collect();
    let (lost, available) = indices.split_at(lost_count);
    let plan = code.plan(lost, available)?;

    let mut sent = Vec::new();
    for &helper in plan.helpers() {
        let mut outbox = plan.outbox(helper, SHARD_LEN)?;
        plan.send(&shards[helper], &mut outbox)?;
        sent.append(&mut outbox);
    }
    let mut rebuilt: Vec<_> =
        lost.iter().map(|&index| Shard { index, bytes: vec![0; SHARD_LEN] }).collect();
    let mut exchanged = Vec::new();
    for Shard { index, bytes } in &mut rebuilt {
        let mut outbox = plan.outbox(*index, SHARD_LEN)?;
        plan.solve(*index, addressed_to(*index, &sent), bytes, &mut outbox)?;
        exchanged.append(&mut outbox);
    }

    let helper = plan.helpers()[0];
    let mut outbox = plan.outbox(helper, SHARD_LEN)?;
    bench(&mut group, "send", || plan.send(&shards[helper], &mut outbox));
    let mut outbox = plan.outbox(0, SHARD_LEN)?;
    let shard = &mut rebuilt[0].bytes;
    bench(&mut group, "solve", || plan.solve(0, addressed_to(0, &sent), shard, &mut outbox));
    if lost_count > 1 {
        bench(&mut group, "finish", || plan.finish(0, addressed_to(0, &exchanged), shard));
    }
    bench(&mut group, "repair", || plan.repair(&sent, &mut rebuilt));
    Ok(())
}

fn addressed_to(node: usize, messages: &[Message]) -> impl Iterator<Item = &Message> {
    messages.iter().filter(move |message| message.to == node)
}

fn main() -> Outcome {
    let mut criterion = Criterion::default().configure_from_args();
    kernels(&mut criterion)?;
    encode(&mut criterion)?;
    decode(&mut criterion)?;
    for code in codes()? {
        roles(&mut criterion, &code, 1)?;
        roles(&mut criterion, &code, 2)?;
    }
    criterion.final_summary();
    Ok(())
}
