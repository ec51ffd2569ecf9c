//! Times the sides of a trial in close alternation, and checks what they wrote.
//!
//! Speeds on a shared machine drift by tens of percent within seconds. The ratio of two samples
//! taken milliseconds apart does not, so the result is the median of such ratios.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::buffers::{Alignment, Arena, Buffers};
use crate::cases::{Case, HEADLINE, Shape, Size};
use crate::sides::Side;
use crate::trials::{Setup, Trial};

/// A sample repeats its side's work for about this long.
pub const SAMPLE: Duration = Duration::from_millis(2);
/// A measurement stops early after this long, if it has the least number of rounds.
const PATIENCE: Duration = Duration::from_millis(500);
/// The rounds at the shapes that are only checked for cliffs, which are most of a full run.
pub const BRIEF: RangeInclusive<u16> = 7..=21;
/// The rounds elsewhere.
pub const THOROUGH: RangeInclusive<u16> = 11..=61;

/// One trial in one alignment.
#[derive(Serialize)]
pub struct Measurement {
    pub alignment: Alignment,
    pub lost: Vec<usize>,
    /// The median over the rounds of our speed divided by the rival's.
    pub ratio: f64,
    /// The lower and upper quartiles of that ratio.
    pub spread: [f64; 2],
    pub gb_per_s: f64,
    pub rival: &'static str,
    pub rival_gb_per_s: f64,
}

/// One cell of a table.
#[derive(Serialize)]
pub struct Cell {
    pub case: String,
    pub shape: Shape,
    pub size: Size,
    pub shard_bytes: usize,
    pub rows: usize,
    /// The worst ratio among the measurements.
    pub ratio: f64,
    pub target: Option<f64>,
    /// The bytes that the speeds count for one run.
    pub counted_bytes: usize,
    /// The worst comes first.
    pub measurements: Vec<Measurement>,
}

impl Cell {
    pub fn worst(&self) -> &Measurement {
        &self.measurements[0]
    }

    pub fn misses_target(&self) -> bool {
        self.target.is_some_and(|target| self.ratio < target)
    }
}

/// Measures every erasure pattern of a cell in both alignments. `None` if it cannot exist.
pub fn cell(
    case: &Case,
    shape: Shape,
    size: Size,
    rounds: Option<u16>,
    arena: &mut Arena,
) -> Result<Option<Cell>> {
    let Some(setup) = Setup::new(case, shape, size)? else { return Ok(None) };
    let place = || format!("{} at {shape}, {}", case.name, size.name());
    let rounds = match rounds {
        Some(rounds) => rounds..=rounds,
        None if shape == HEADLINE || case.shapes.len() == 1 => THOROUGH,
        None => BRIEF,
    };
    let mut measurements = Vec::new();
    let mut counted_bytes = 0;
    for lost in setup.patterns() {
        let mut trial = setup.trial(lost).with_context(place)?;
        counted_bytes = trial.bytes;
        for alignment in Alignment::ALL {
            let mut buffers = arena.load(&trial.inputs, trial.outputs, setup.shard_len, alignment);
            let measured = race(&mut trial, &mut buffers, alignment, &rounds);
            measurements.push(measured.with_context(place)?);
        }
    }
    measurements.sort_by(|a, b| a.ratio.total_cmp(&b.ratio));
    Ok(Some(Cell {
        case: case.name.clone(),
        shape,
        size,
        shard_bytes: setup.shard_len,
        rows: setup.code.rows(),
        ratio: measurements[0].ratio,
        target: case.target(shape, size),
        counted_bytes,
        measurements,
    }))
}

fn race(
    trial: &mut Trial,
    buffers: &mut Buffers,
    alignment: Alignment,
    rounds: &RangeInclusive<u16>,
) -> Result<Measurement> {
    let mut runners = (std::iter::once(&mut trial.subject).chain(&mut trial.rivals))
        .map(|side| Runner::new(side.as_mut(), buffers))
        .collect::<Result<Vec<_>>>()?;
    let start = Instant::now();
    for round in 0..*rounds.end() {
        if round >= *rounds.start() && start.elapsed() > PATIENCE {
            break;
        }
        for runner in &mut runners {
            runner.sample(buffers)?;
        }
    }

    let (subject, rivals) = runners.split_first().context("no sides")?;
    let rival = (rivals.iter().min_by(|a, b| a.median().total_cmp(&b.median())))
        .context("a trial needs a rival")?;
    let ratios: Vec<f64> = rival.seconds.iter().zip(&subject.seconds).map(|(r, s)| r / s).collect();
    let gigabytes = trial.bytes as f64 / 1e9;
    Ok(Measurement {
        alignment,
        lost: trial.lost.clone(),
        ratio: quantile(&ratios, 0.5),
        spread: [quantile(&ratios, 0.25), quantile(&ratios, 0.75)],
        gb_per_s: gigabytes / subject.median(),
        rival: rival.side.name(),
        rival_gb_per_s: gigabytes / rival.median(),
    })
}

/// A side and its samples.
struct Runner<'a> {
    side: &'a mut dyn Side,
    repeats: usize,
    /// Per run.
    seconds: Vec<f64>,
}

impl<'a> Runner<'a> {
    /// Finds how many runs fill a sample, then checks what those runs left in dirtied outputs.
    fn new(side: &'a mut dyn Side, buffers: &mut Buffers) -> Result<Self> {
        buffers.outputs.iter_mut().for_each(|output| output.fill(0xa5));
        let mut runner = Self { side, repeats: 1, seconds: Vec::new() };
        // The first run prepares tables, which says nothing about the later ones.
        if runner.time(buffers)? < 10 * SAMPLE {
            while runner.time(buffers)? < SAMPLE {
                runner.repeats *= 2;
            }
        }
        ensure!(runner.side.is_right(buffers)?, "{} wrote wrong bytes", runner.side.name());
        Ok(runner)
    }

    fn time(&mut self, buffers: &mut Buffers) -> Result<Duration> {
        let start = Instant::now();
        self.side.run(buffers, self.repeats)?;
        Ok(start.elapsed())
    }

    fn sample(&mut self, buffers: &mut Buffers) -> Result<()> {
        // Work short enough to stay in cache must not inherit the other side's cache.
        if self.repeats > 1 {
            self.side.run(buffers, 1)?;
        }
        let elapsed = self.time(buffers)?;
        self.seconds.push(elapsed.as_secs_f64() / self.repeats as f64);
        Ok(())
    }

    fn median(&self) -> f64 {
        quantile(&self.seconds, 0.5)
    }
}

/// The value at `fraction` of the way through the sorted `values`.
pub fn quantile(values: &[f64], fraction: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * fraction).round() as usize]
}
