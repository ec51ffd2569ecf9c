//! Measures mscr beside other erasure coders. `perf/run` builds and starts it.

mod buffers;
mod cases;
mod measure;
mod planning;
mod report;
mod sides;
mod trials;

use std::path::Path;

use anyhow::{Result, bail, ensure};
use clap::Parser;

use buffers::Arena;
use cases::{Case, Group, Shape, Size};
use measure::Cell;

/// Measures mscr beside other erasure coders. With no option it runs everything (about ten minutes).
#[derive(Parser)]
#[command(name = "perf/run", bin_name = "perf/run")]
struct Options {
    /// Measure only the cells that have a target, at 10+4
    #[arg(long)]
    quick: bool,
    /// Print a JSON list with one object per cell
    #[arg(long)]
    json: bool,
    /// Measure only these cases
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    case: Vec<String>,
    /// Measure only these shard sizes
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    size: Vec<Size>,
    /// Measure only these shapes, such as 10+4
    #[arg(long, value_name = "K+M", value_delimiter = ',')]
    shape: Vec<String>,
    /// Alternations of the sides per measurement [default: 11 to 61 at 10+4, else 7 to 21]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: Option<u16>,
    /// Write docs/performance.md and its chart from a full run
    #[arg(long, conflicts_with_all = ["quick", "case", "size", "shape", "rounds"])]
    write_docs: bool,
    /// Print the names of the cases and stop
    #[arg(long)]
    list: bool,
}

impl Options {
    fn wants_case(&self, name: &str, group: Group) -> bool {
        if self.case.is_empty() {
            !self.quick || group == Group::Targets
        } else {
            self.case.iter().any(|wanted| wanted == name)
        }
    }

    fn wants_cell(&self, case: &Case, shape: Shape, size: Size) -> bool {
        let shape_wanted = if self.shape.is_empty() {
            !self.quick || shape == cases::HEADLINE || case.shapes.len() == 1
        } else {
            self.shape.contains(&shape.to_string())
        };
        let untargeted = case.group == Group::Targets && case.targets[size as usize].is_none();
        shape_wanted
            && (self.size.is_empty() || self.size.contains(&size))
            && !(self.quick && untargeted)
    }
}

fn main() -> Result<()> {
    let options = Options::parse();
    let cases = cases::all();
    if options.list {
        cases.iter().for_each(|case| println!("{:30} {}", case.name, case.what));
        println!("{:30} the time to prepare a new erasure pattern", planning::CASE);
        return Ok(());
    }
    for name in &options.case {
        if name != planning::CASE && !cases.iter().any(|case| case.name == *name) {
            bail!("there is no case named {name:?}; --list shows them");
        }
    }

    let machine = report::Machine::detect()?;
    eprintln!("{machine}");
    let cells = measure_cells(&options, &cases)?;
    let mut plans = Vec::new();
    if options.wants_case(planning::CASE, Group::Other) {
        plans = planning::measure()?;
    }
    ensure!(!cells.is_empty() || !plans.is_empty(), "these filters leave nothing to measure");

    if options.json {
        println!("{}", report::json(&cells, &plans)?);
    } else {
        report::print_summary(&cells, &plans);
    }
    if options.write_docs {
        let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
        let run = report::Run { machine, cases: &cases, cells: &cells, plans };
        report::write_docs(&docs, &run)?;
    }
    Ok(())
}

fn measure_cells(options: &Options, cases: &[Case]) -> Result<Vec<Cell>> {
    let mut arena = Arena::default();
    let mut cells = Vec::new();
    for case in cases.iter().filter(|case| options.wants_case(&case.name, case.group)) {
        for &shape in case.shapes {
            for &size in case.sizes.iter().filter(|&&size| options.wants_cell(case, shape, size)) {
                let Some(cell) = measure::cell(case, shape, size, options.rounds, &mut arena)?
                else {
                    continue;
                };
                if !options.json {
                    report::print_cell(&cell);
                }
                cells.push(cell);
            }
        }
    }
    Ok(cells)
}
