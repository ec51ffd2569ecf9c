//! The time that the default 10+4 code takes to prepare an erasure pattern it has not seen.
//!
//! Preparation happens on first use, so this times a first use on shards of one byte per row.

use std::time::Instant;

use anyhow::{Result, ensure};
use mscr::{Code, Shard};
use serde::Serialize;

use crate::buffers::random_shards;
use crate::cases::HEADLINE;
use crate::measure::quantile;
use crate::sides::ours::{Transcript, encoded};

pub const CASE: &str = "plan";
pub const LIMIT_MS: f64 = 5.0;
/// Each pattern counts with the best of this many fresh codes, which leaves out preemptions.
pub const TRIES: usize = 3;

#[derive(Serialize)]
pub struct PlanTime {
    pub case: &'static str,
    pub what: &'static str,
    pub shard_bytes: usize,
    /// The limit divided by the worst time.
    pub ratio: f64,
    pub patterns: usize,
    pub median_ms: f64,
    pub worst_ms: f64,
}

/// Does the work for a lost set, given the whole stripe, and checks the result.
type FirstUse = fn(&Code, &[Vec<u8>], &[usize]) -> Result<()>;

pub fn measure() -> Result<Vec<PlanTime>> {
    Ok(vec![
        time("plan-decode", "reconstruct, every set of 4 lost", &[4], reconstruct)?,
        time("plan-repair", "plan and all roles, every set of 1 to 3 lost", &[1, 2, 3], repair)?,
    ])
}

fn time(
    case: &'static str,
    what: &'static str,
    losses: &[u32],
    first_use: FirstUse,
) -> Result<PlanTime> {
    let code = Code::new(HEADLINE.k, HEADLINE.m)?;
    let n = code.total_shards();
    let stripe = encoded(&code, random_shards(HEADLINE.k, code.rows()))?;
    let mut times_ms = Vec::new();
    for mask in (0..1u32 << n).filter(|mask| losses.contains(&mask.count_ones())) {
        let lost: Vec<usize> = (0..n).filter(|i| mask >> i & 1 == 1).collect();
        let mut best = f64::INFINITY;
        for _ in 0..TRIES {
            let start = Instant::now();
            first_use(&Code::new(HEADLINE.k, HEADLINE.m)?, &stripe, &lost)?;
            best = best.min(start.elapsed().as_secs_f64() * 1e3);
        }
        times_ms.push(best);
    }
    let worst_ms = quantile(&times_ms, 1.0);
    Ok(PlanTime {
        case,
        what,
        shard_bytes: code.rows(),
        ratio: LIMIT_MS / worst_ms,
        patterns: times_ms.len(),
        median_ms: quantile(&times_ms, 0.5),
        worst_ms,
    })
}

fn reconstruct(code: &Code, stripe: &[Vec<u8>], lost: &[usize]) -> Result<()> {
    let have: Vec<_> = (stripe.iter().enumerate())
        .filter(|(index, _)| !lost.contains(index))
        .map(|(index, bytes)| Shard { index, bytes })
        .collect();
    let mut want: Vec<_> =
        lost.iter().map(|&index| Shard { index, bytes: vec![0; code.rows()] }).collect();
    code.reconstruct(&have, &mut want)?;
    ensure!(want.iter().all(|shard| shard.bytes == stripe[shard.index]), "wrong bytes");
    Ok(())
}

fn repair(code: &Code, stripe: &[Vec<u8>], lost: &[usize]) -> Result<()> {
    Transcript::record(code, stripe, lost).map(drop)
}
