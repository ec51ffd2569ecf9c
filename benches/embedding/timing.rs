//! Compares two calls on a machine whose speed drifts.

use std::time::{Duration, Instant};

const ROUNDS: usize = 15;
const SAMPLE: Duration = Duration::from_millis(2);

pub struct Comparison {
    /// The time of one call of the baseline.
    pub seconds: f64,
    /// The other call's time, over that.
    pub ratio: f64,
}

/// Medians of rounds in which the two take turns. Each side makes as many calls as it is told, and
/// returns the time that they took.
pub fn compare(
    mut baseline: impl FnMut(u32) -> Duration,
    mut other: impl FnMut(u32) -> Duration,
) -> Comparison {
    let mut calls = 1;
    while baseline(calls).min(baseline(calls)).max(other(calls).min(other(calls))) < SAMPLE {
        calls *= 2;
    }
    let mut round = |_| [baseline(calls), other(calls)].map(|time| time.as_secs_f64());
    let rounds: [[f64; 2]; ROUNDS] = std::array::from_fn(&mut round);
    let median = |mut values: [f64; ROUNDS]| {
        values.sort_by(f64::total_cmp);
        values[ROUNDS / 2]
    };
    Comparison {
        seconds: median(rounds.map(|[baseline, _]| baseline)) / f64::from(calls),
        ratio: median(rounds.map(|[baseline, other]| other / baseline)),
    }
}

/// A side for `compare` that repeats one call.
pub fn repeating<R>(mut call: impl FnMut() -> R) -> impl FnMut(u32) -> Duration {
    move |calls| {
        let start = Instant::now();
        (0..calls).for_each(|_| drop(std::hint::black_box(call())));
        start.elapsed()
    }
}
