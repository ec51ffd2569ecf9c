//! Measures mscr beside other erasure coders. `perf/run` builds and starts it.

mod buffers;
mod cases;
mod cold;
mod measure;
mod planning;
mod report;
mod sides;
mod threads;
mod traces;
mod transforms;
mod trials;

use std::path::Path;

use anyhow::{Result, ensure};
use clap::Parser;

use buffers::Arena;
use cases::{Case, Size, Table};
use measure::Cell;
use report::Results;

/// Measures mscr beside other erasure coders. With no option it measures every table.
#[derive(Parser)]
#[command(name = "perf/run", bin_name = "perf/run")]
struct Options {
    /// Measure only these tables of docs/performance.md
    #[arg(long, value_delimiter = ',')]
    table: Vec<Table>,
    /// Measure only the rows whose names hold all these words, such as "paired 16+4"
    #[arg(long, value_name = "WORDS")]
    case: Vec<String>,
    /// Measure only these shard sizes
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    size: Vec<Size>,
    /// How often to measure everything
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Print a JSON list with one object per cell
    #[arg(long)]
    json: bool,
    /// Replace the measured tables in docs/performance.md, and its chart
    #[arg(long, conflicts_with_all = ["case", "size", "runs"])]
    write_docs: bool,
}

impl Options {
    fn wants(&self, table: Table, name: &str) -> bool {
        let matches = |words: &String| words.split_whitespace().all(|word| name.contains(word));
        (self.table.is_empty() || self.table.contains(&table))
            && (self.case.is_empty() || self.case.iter().any(matches))
    }

    fn cells<'a>(&self, cases: &'a [Case]) -> Vec<Cell<'a>> {
        let cases = cases.iter().filter(|case| self.wants(case.table, &case.name()));
        let cells = cases.flat_map(|case| case.cells.iter().map(|&aim| Cell::new(case, aim)));
        cells.filter(|cell| self.size.is_empty() || self.size.contains(&cell.size)).collect()
    }
}

fn main() -> Result<()> {
    let (options, cases) = (
        Options::parse(),
        [cases::all(), cold::cases(), transforms::cases(), traces::cases()].concat(),
    );
    let mut results = Results { cells: options.cells(&cases), timings: Vec::new() };
    for timing in planning::timings().into_iter().chain([threads::timing()]) {
        results.timings.extend(options.wants(timing.table, &timing.name).then_some(timing));
    }
    ensure!(results.cells.len() + results.timings.len() > 0, "these filters leave nothing");
    eprintln!("{}", report::machine()?);

    // The runs are outermost, so that a cell's range shows how the machine drifts.
    for run in 1..=options.runs {
        eprintln!("run {run} of {}", options.runs);
        let mut arena = Arena::default();
        results.cells.iter_mut().try_for_each(|cell| cell.measure(&mut arena))?;
        results.timings.iter_mut().try_for_each(|timing| timing.measure())?;
    }
    println!("{}", if options.json { results.json() } else { results.text() });
    if options.write_docs {
        results.write_docs(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs"))?;
    }
    Ok(())
}
