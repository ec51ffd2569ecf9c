//! Times the sides of a trial in close alternation, and checks what they wrote.
//!
//! Speeds on a shared machine drift by tens of percent within seconds. The ratio of two samples
//! taken milliseconds apart does not, so the result is the median of such ratios.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::buffers::{Arena, Buffers};
use crate::cases::{Aim, Case, Size, Table, Target};
use crate::sides::Side;
use crate::trials::Trial;

/// A sample repeats its side's work for about this long.
const SAMPLE: Duration = Duration::from_millis(1);
/// A race stops early after this long, if it has the least number of rounds.
const PATIENCE: Duration = Duration::from_millis(200);
const ROUNDS: RangeInclusive<u16> = 7..=31;

/// One figure of each run.
#[derive(Default)]
pub struct Runs(pub Vec<f64>);

impl Runs {
    pub fn median(&self) -> f64 {
        quantile(&self.0, 0.5)
    }

    pub fn range(&self) -> [f64; 2] {
        [0.0, 1.0].map(|end| quantile(&self.0, end))
    }
}

/// A figure that is no race of two sides on shared buffers.
pub struct Timing {
    pub table: Table,
    pub name: String,
    pub work: Box<dyn Fn() -> Result<f64>>,
    pub runs: Runs,
}

impl Timing {
    pub fn measure(&mut self) -> Result<()> {
        self.runs.0.push((self.work)().with_context(|| self.name.clone())?);
        Ok(())
    }
}

/// A case at one size.
pub struct Cell<'a> {
    pub case: &'a Case,
    pub size: Size,
    pub target: Target,
    /// Our speed divided by the rival's.
    pub ratio: Runs,
    pub gb_per_s: Runs,
}

impl<'a> Cell<'a> {
    pub fn new(case: &'a Case, Aim { size, target }: Aim) -> Self {
        Self { case, size, target, ratio: Runs::default(), gb_per_s: Runs::default() }
    }

    /// Adds a run: the geometric mean over the case's losses and placements.
    pub fn measure(&mut self, arena: &mut Arena) -> Result<()> {
        let (case, len, mut races) = (self.case, self.case.shard_len(self.size)?, Vec::new());
        let place = || format!("{} at {}", case.name(), self.size.name());
        for lost in case.job.losses(case.shape) {
            let mut trial = Trial::new(case, len, &lost).with_context(place)?;
            for &placement in case.placements() {
                let mut buffers = arena.load(&trial.inputs, trial.outputs, len, placement);
                races.push(race(&mut trial, &mut buffers).with_context(place)?);
            }
        }
        let mean = |figure: fn(&Race) -> f64| {
            races.iter().map(figure).product::<f64>().powf(1.0 / races.len() as f64)
        };
        self.ratio.0.push(mean(|race| race.ratio));
        self.gb_per_s.0.push(mean(|race| race.gb_per_s));
        Ok(())
    }
}

struct Race {
    ratio: f64,
    gb_per_s: f64,
}

fn race(trial: &mut Trial, buffers: &mut Buffers) -> Result<Race> {
    let mut ours = Runner::new(trial.subject.as_mut(), buffers).context("mscr")?;
    let mut theirs = Runner::new(trial.rival.as_mut(), buffers).context("the rival")?;
    let start = Instant::now();
    for round in 0..*ROUNDS.end() {
        if round >= *ROUNDS.start() && start.elapsed() > PATIENCE {
            break;
        }
        ours.sample(buffers)?;
        theirs.sample(buffers)?;
    }
    let ratios: Vec<f64> = theirs.seconds.iter().zip(&ours.seconds).map(|(t, o)| t / o).collect();
    let gb_per_s = trial.bytes as f64 / 1e9 / quantile(&ours.seconds, 0.5);
    Ok(Race { ratio: quantile(&ratios, 0.5), gb_per_s })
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
        runner.time(buffers)?;
        while runner.time(buffers)? < SAMPLE {
            runner.repeats *= 2;
        }
        ensure!(runner.side.is_right(buffers)?, "it wrote wrong bytes");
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
}

/// The value at `fraction` of the way through the sorted `values`.
pub fn quantile(values: &[f64], fraction: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * fraction).round() as usize]
}
