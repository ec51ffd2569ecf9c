//! The time that a code takes to prepare for a loss that it has not seen.
//!
//! Preparation happens on first use, so this times a first use at 10+4, on shards with narrow rows.
//! It also times the planning alone of jobs that are large in one way or another.

use std::ops::Range;
use std::panic::resume_unwind;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use mscr::{Code, Error, Extent, Family, Shard};

use crate::buffers::random_shards;
use crate::cases::{Scheme, Table, USUAL};
use crate::measure::{Runs, Timing, quantile};
use crate::sides::ours::{Transcript, encoded, survivors};

const ROW_LEN: usize = 128;
const CACHE_BUDGET: usize = 64 << 20;

/// Does the work for a lost set, given the whole stripe, and checks the result.
type FirstUse = fn(&Code, &[Vec<u8>], &[usize]) -> Result<()>;

/// In microseconds.
pub fn timings() -> Vec<Timing> {
    let works: [(&str, u32, FirstUse); 4] = [
        ("read 100 lost bytes", 1, read_part),
        ("read two lost shards", 2, read_whole),
        ("decode four", 4, reconstruct),
        ("repair two, all roles", 2, repair),
    ];
    let timings = |family: Family| {
        works.map(|(name, losses, first_use)| Timing {
            table: Table::Planning,
            name: format!("`{family}`, {name}"),
            work: Box::new(move || unprepared(|| time(family, losses, first_use))),
            runs: Runs::default(),
        })
    };
    let large = large_jobs().map(|(name, work)| Timing {
        table: Table::Planning,
        name: name.into(),
        work: Box::new(move || unprepared(work)),
        runs: Runs::default(),
    });
    [Family::Coupled, Family::Paired].into_iter().flat_map(timings).chain(large).collect()
}

/// Runs `work` with nothing in the process's cache, on a thread that remembers nothing either.
fn unprepared(work: impl FnOnce() -> Result<f64> + Send) -> Result<f64> {
    [0, CACHE_BUDGET].into_iter().for_each(mscr::set_cache_budget);
    thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|panic| resume_unwind(panic))
}

/// Plans a job, and gives the microseconds that this took.
type LargeJob = fn() -> Result<f64>;

fn large_jobs() -> [(&'static str, LargeJob); 6] {
    [
        ("`rs`, plan for 2,000 bad sectors", || bad_sectors(2_000)),
        ("`rs`, plan for 20,000 bad sectors", || bad_sectors(20_000)),
        ("`paired`, plan a repair round 3,000 bad ranges", || {
            let code: Code = "paired:10+4".parse()?;
            let len = code.rows() << 16;
            let want = [Extent { index: 0, range: 0..len }];
            time_plan(&code, len, &want, &[0], &scattered(&code, len, 3_000, 3))
        }),
        ("`paired` 20+4, refuse a stripe with a fifth bad", || {
            let code: Code = "paired:20+4".parse()?;
            let bad = scattered(&code, code.rows(), code.total_shards() * code.rows() * 2 / 9, 1);
            let start = Instant::now();
            let plan = code.read_plan(code.rows(), &bad, &survivors(&code, &[]), &bad);
            ensure!(matches!(plan, Err(Error::Unrecoverable { .. })), "more is bad than is parity");
            Ok(start.elapsed().as_secs_f64() * 1e6)
        }),
        ("`diagonal`, plan for half of a million rows", || {
            let code: Code = "diagonal:16+4,g=20".parse()?;
            let want = [Extent { index: 0, range: 0..code.rows() / 2 }];
            time_plan(&code, code.rows(), &want, &[0], &[])
        }),
        ("`coupled` 20+20, plan for four lost shards", || {
            let code: Code = "coupled:20+20".parse()?;
            let lost = [0, 1, 2, 3];
            let want = lost.map(|index| Extent { index, range: 0..code.rows() });
            time_plan(&code, code.rows(), &want, &lost, &[])
        }),
    ]
}

fn bad_sectors(count: usize) -> Result<f64> {
    let (code, len): (Code, usize) = ("rs:10+4".parse()?, 1 << 30);
    let bad = scattered(&code, len, count, 512);
    time_plan(&code, len, &bad, &[], &bad)
}

/// `count` ranges of `size` bytes, in any shards.
fn scattered(code: &Code, len: usize, count: usize, size: usize) -> Vec<Extent> {
    let mut rng = fastrand::Rng::with_seed(1);
    let range = |_| {
        let start = rng.usize(..len / size) * size;
        Extent { index: rng.usize(..code.total_shards()), range: start..start + size }
    };
    (0..count).map(range).collect()
}

fn time_plan(
    code: &Code,
    len: usize,
    want: &[Extent],
    lost: &[usize],
    bad: &[Extent],
) -> Result<f64> {
    let start = Instant::now();
    code.read_plan(len, want, &survivors(code, lost), bad)?;
    Ok(start.elapsed().as_secs_f64() * 1e6)
}

/// The median over every set of so many `losses`.
fn time(family: Family, losses: u32, first_use: FirstUse) -> Result<f64> {
    let builder = Scheme::Plain(family).builder(USUAL);
    let code = builder.build()?;
    let stripe = encoded(&code, random_shards(USUAL.k, code.rows() * ROW_LEN))?;
    let mut times = Vec::new();
    for mask in (0..1u32 << stripe.len()).filter(|mask| mask.count_ones() == losses) {
        let lost: Vec<usize> = (0..stripe.len()).filter(|i| mask >> i & 1 == 1).collect();
        let (code, start) = (builder.build()?, Instant::now());
        first_use(&code, &stripe, &lost)?;
        times.push(start.elapsed().as_secs_f64() * 1e6);
    }
    Ok(quantile(&times, 0.5))
}

fn read_part(code: &Code, stripe: &[Vec<u8>], lost: &[usize]) -> Result<()> {
    read(code, stripe, lost, 5 * ROW_LEN..5 * ROW_LEN + 100)
}

fn read_whole(code: &Code, stripe: &[Vec<u8>], lost: &[usize]) -> Result<()> {
    read(code, stripe, lost, 0..stripe[0].len())
}

fn read(code: &Code, stripe: &[Vec<u8>], lost: &[usize], range: Range<usize>) -> Result<()> {
    let bytes = |extent: &Extent| &stripe[extent.index][extent.range.clone()];
    let want: Vec<_> = lost.iter().map(|&index| Extent { index, range: range.clone() }).collect();
    let plan = code.read_plan(stripe[0].len(), &want, &survivors(code, lost), &[])?;
    let mut found = vec![vec![0; range.len()]; lost.len()];
    plan.rebuild(&plan.reads().iter().map(bytes).collect::<Vec<_>>(), &mut found)?;
    ensure!(found.iter().eq(want.iter().map(bytes)), "wrong bytes");
    Ok(())
}

fn reconstruct(code: &Code, stripe: &[Vec<u8>], lost: &[usize]) -> Result<()> {
    let shard = |index: usize| Shard { index, bytes: &stripe[index] };
    let have: Vec<_> = survivors(code, lost).into_iter().map(shard).collect();
    let mut want: Vec<_> =
        lost.iter().map(|&index| Shard { index, bytes: vec![0; stripe[0].len()] }).collect();
    code.reconstruct(&have, &mut want)?;
    ensure!(want.iter().all(|shard| shard.bytes == stripe[shard.index]), "wrong bytes");
    Ok(())
}

fn repair(code: &Code, stripe: &[Vec<u8>], lost: &[usize]) -> Result<()> {
    Transcript::record(code, stripe, lost).map(drop)
}
