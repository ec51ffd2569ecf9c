//! The results as text, as JSON, and as the performance page with its chart.

mod chart;
mod page;

use std::path::Path;
use std::{fmt, fs};

use anyhow::{Context, Result};
use mscr::Kernel;

use crate::buffers::Alignment;
use crate::cases::{Case, Group, Shape, Size};
use crate::measure::Cell;
use crate::planning::{LIMIT_MS, PlanTime};
use crate::sides::Isal;

/// What the figures were measured on.
pub struct Machine {
    processor: String,
    cores: usize,
    kernel: Kernel,
}

impl Machine {
    pub fn detect() -> Result<Self> {
        let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let field = |name: &str| {
            let mut fields = info.lines().filter_map(|line| line.split_once(':'));
            fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
        };
        let mut processor = field("model name").unwrap_or(std::env::consts::ARCH).to_owned();
        if let (Some(family), Some(model)) = (field("cpu family"), field("model")) {
            processor += &format!(" (family {family}, model {model})");
        }
        if field("flags").is_some_and(|flags| flags.contains("hypervisor")) {
            processor += ", virtual";
        }
        let cores = std::thread::available_parallelism()?.get();
        Ok(Self { processor, cores, kernel: Kernel::detect()? })
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (processor, cores, kernel) = (&self.processor, self.cores, self.kernel.name());
        let gfni = if Isal::uses_gfni() { "its GFNI code" } else { "without GFNI" };
        write!(f, "{processor}, {cores} cores; mscr runs its {kernel} kernel, ISA-L 2.32 {gfni}")
    }
}

/// Everything that one run found.
pub struct Run<'a> {
    pub machine: Machine,
    pub cases: &'a [Case],
    pub cells: &'a [Cell],
    pub plans: Vec<PlanTime>,
}

impl Run<'_> {
    fn group(&self, group: Group) -> impl Iterator<Item = &Case> {
        self.cases.iter().filter(move |case| case.group == group)
    }

    fn cell(&self, case: &str, shape: Shape, size: Size) -> Option<&Cell> {
        self.cells.iter().find(|cell| cell.case == case && cell.shape == shape && cell.size == size)
    }
}

pub fn write_docs(folder: &Path, run: &Run) -> Result<()> {
    fs::create_dir_all(folder)?;
    for (name, text) in [("performance.md", page::render(run)?), (chart::FILE, chart::render(run)?)]
    {
        fs::write(folder.join(name), text).with_context(|| format!("cannot write docs/{name}"))?;
        eprintln!("wrote docs/{name}");
    }
    Ok(())
}

pub fn json(cells: &[Cell], plans: &[PlanTime]) -> Result<String> {
    let objects = (cells.iter().map(serde_json::to_string))
        .chain(plans.iter().map(serde_json::to_string))
        .collect::<Result<Vec<_>, _>>()?;
    Ok(format!("[\n{}\n]", objects.join(",\n")))
}

/// Prints a line for each erasure pattern of the cell.
pub fn print_cell(cell: &Cell) {
    let mut measurements: Vec<_> = cell.measurements.iter().collect();
    measurements.sort_by_key(|m| (&m.lost, m.alignment as u8));
    for pattern in measurements.chunks(Alignment::ALL.len()) {
        let worse = pattern.iter().map(|m| m.ratio).fold(f64::INFINITY, f64::min);
        let verdict = match cell.target {
            Some(target) if worse < target => format!("<  {target:.2} MISS"),
            Some(target) => format!(">= {target:.2}"),
            None => String::new(),
        };
        print!(
            "{:23} {:>6} {:>8} B {worse:5.2} {verdict:12}",
            cell.case, cell.shape, cell.shard_bytes
        );
        for m in pattern {
            let [low, high] = m.spread;
            print!(" | {} {:.2} ({low:.2}-{high:.2})", m.alignment.name(), m.ratio);
            print!(" {:5.1} /{:5.1} GB/s", m.gb_per_s, m.rival_gb_per_s);
        }
        match &pattern[0].lost[..] {
            [] => println!(" | {}", pattern[0].rival),
            lost => println!(" | {}, lost {lost:?}", pattern[0].rival),
        }
    }
}

pub fn print_summary(cells: &[Cell], plans: &[PlanTime]) {
    for PlanTime { case, what, median_ms, worst_ms, .. } in plans {
        println!(
            "{case:23} median {median_ms:.3} ms, worst {worst_ms:.3} ms, limit {LIMIT_MS} ms | {what}"
        );
    }
    let targets = cells.iter().filter(|cell| cell.target.is_some()).count();
    if targets > 0 {
        let missed = cells.iter().filter(|cell| cell.misses_target()).count();
        println!("{} of {targets} targets met", targets - missed);
    }
}
