//! The time that a 10+4 code takes to prepare for a loss that it has not seen.
//!
//! Preparation happens on first use, so this times a first use on shards with narrow rows.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Result, ensure};
use mscr::{Code, Extent, Family, Shard};

use crate::buffers::random_shards;
use crate::cases::{Scheme, Table, USUAL};
use crate::measure::{Runs, Timing, quantile};
use crate::sides::ours::{Transcript, encoded, survivors};

const ROW_LEN: usize = 128;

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
            work: Box::new(move || time(family, losses, first_use)),
            runs: Runs::default(),
        })
    };
    [Family::Coupled, Family::Paired].into_iter().flat_map(timings).collect()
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
