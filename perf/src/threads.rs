//! Whether two threads that run the same prepared routine slow each other down in small calls.

use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use mscr::{Code, Family};

use crate::buffers::{Arena, Placement, random_shards};
use crate::cases::{Scheme, Size, Table, USUAL};
use crate::measure::{Runs, Timing, quantile};
use crate::sides::Side;
use crate::sides::ours::Decode;

const ROUNDS: usize = 31;
const CALLS: usize = 20_000;

/// The speed with one loss, divided by that with a loss each.
pub fn timing() -> Timing {
    let name = "two threads with one loss ÷ with one each".into();
    Timing { table: Table::Threads, name, work: Box::new(ratio), runs: Runs::default() }
}

fn ratio() -> Result<f64> {
    let code = Scheme::Plain(Family::Rs).builder(USUAL).build()?;
    let ratios = (0..ROUNDS).map(|_| Ok(together(&code, [0, 1])? / together(&code, [0, 0])?));
    Ok(quantile(&ratios.collect::<Result<Vec<f64>>>()?, 0.5))
}

/// The seconds that a thread for each loss takes, summed.
fn together(code: &Code, lost: [usize; 2]) -> Result<f64> {
    thread::scope(|scope| {
        let threads = lost.map(|lost| scope.spawn(move || reconstruct(code, lost)));
        threads.into_iter().map(|thread| thread.join().map_err(|_| anyhow!("a panic"))?).sum()
    })
}

/// One lost shard of `rs` is the shortest call there is, so it shows contention most.
fn reconstruct(code: &Code, lost: usize) -> Result<f64> {
    let (len, mut arena) = (Size::Page.bytes(), Arena::default());
    let (mut side, inputs) = Decode::new(code, random_shards(USUAL.k, len), &[lost])?;
    let mut buffers = arena.load(&inputs, 1, len, Placement::Staggered);
    let start = Instant::now();
    side.run(&mut buffers, CALLS)?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(side.is_right(&buffers)?, "wrong bytes");
    Ok(seconds)
}
