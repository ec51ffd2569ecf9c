//! The results as text, as JSON, and as the tables and the chart of the performance page.

mod chart;
mod page;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use mscr::Kernel;
use serde_json::json;

use crate::cases::{Table, Target};
use crate::measure::{Cell, Runs, Timing};
use crate::sides::Isal;

/// What the figures are measured on.
pub fn machine() -> Result<String> {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let field = |name: &str| {
        let mut fields = info.lines().filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
    };
    let mut processor = field("model name").unwrap_or(std::env::consts::ARCH).to_owned();
    if let (Some(family), Some(model)) = (field("cpu family"), field("model")) {
        processor += &format!(" (family {family}, model {model})");
    }
    let is_virtual = field("flags").is_some_and(|flags| flags.contains("hypervisor"));
    let cores = if is_virtual { "virtual cores" } else { "cores" };
    let (count, kernel) = (std::thread::available_parallelism()?, Kernel::detect()?);
    let gfni = if Isal::uses_gfni() { "its GFNI code" } else { "without GFNI" };
    Ok(format!(
        "The machine has {count} {cores} of an {processor}.\n\
         mscr runs its `{kernel}` kernel there, and ISA-L 2.32 {gfni}."
    ))
}

pub struct Results<'a> {
    pub cells: Vec<Cell<'a>>,
    pub timings: Vec<Timing>,
}

impl Results<'_> {
    pub fn text(&self) -> String {
        let cells = self.cells.iter().map(|cell| {
            let (table, name, size) = (cell.case.table.name(), cell.case.name(), cell.size.name());
            let (ratio, speed) = (figure(&cell.ratio), cell.gb_per_s.median());
            let verdict = verdict(cell);
            format!("{table:8} {name:52} {size:>7}  {ratio:17} {speed:5.1} GB/s  {verdict}")
        });
        let timings = self.timings.iter().map(|Timing { table, name, runs, .. }| {
            let unit = if *table == Table::Planning { " µs" } else { "" };
            format!("{:8} {name:60}  {}{unit}", table.name(), figure(runs))
        });
        cells.chain(timings).collect::<Vec<String>>().join("\n").replace('`', "")
    }

    pub fn json(&self) -> String {
        let cells = self.cells.iter().map(|cell| {
            json!({
                "table": cell.case.table.name(),
                "case": cell.case.name(),
                "shard_bytes": cell.size.bytes(),
                "rival": cell.case.rival.name(),
                "ratios": cell.ratio.0,
                "gb_per_s": cell.gb_per_s.0,
                "verdict": verdict(cell),
            })
        });
        let timings = self.timings.iter().map(|Timing { table, name, runs, .. }| {
            json!({ "table": table.name(), "case": name, "figures": runs.0 })
        });
        let lines: Vec<String> = cells.chain(timings).map(|object| object.to_string()).collect();
        format!("[\n{}\n]", lines.join(",\n"))
    }

    pub fn write_docs(&self, folder: &Path) -> Result<()> {
        let path = folder.join("performance.md");
        let text = fs::read_to_string(&path).context("cannot read docs/performance.md")?;
        fs::write(path, page::update(text, self)?).context("cannot write docs/performance.md")?;
        let charted: Vec<&Cell> = self.table(Table::Isal).collect();
        if !charted.is_empty() {
            fs::write(folder.join("performance.svg"), chart::render(&charted)?)
                .context("cannot write docs/performance.svg")?;
        }
        Ok(())
    }

    fn table(&self, table: Table) -> impl Iterator<Item = &Cell<'_>> {
        self.cells.iter().filter(move |cell| cell.case.table == table)
    }
}

fn verdict(cell: &Cell) -> String {
    let (reached, target, unit) = match cell.target {
        Target::None => return String::new(),
        Target::Ratio(ratio) => (cell.ratio.median(), ratio, ""),
        Target::GbPerS(speed) => (cell.gb_per_s.median(), speed, " GB/s"),
    };
    format!("{} {target}{unit}", if reached < target { "MISSES" } else { "meets" })
}

/// To three digits at most.
fn rounded(figure: f64, like: f64) -> String {
    let digits = [30.0, 3.0].iter().filter(|&&limit| like < limit).count();
    format!("{figure:.digits$}")
}

fn median(runs: &Runs) -> String {
    rounded(runs.median(), runs.median())
}

/// The median, and the range if there is one.
fn figure(runs: &Runs) -> String {
    let [low, high] = runs.range().map(|end| rounded(end, runs.median()));
    if runs.0.len() == 1 { median(runs) } else { format!("{} ({low}–{high})", median(runs)) }
}

/// The cells of each case.
fn rows<'a, 'b>(cells: &'a [&'b Cell<'b>]) -> impl Iterator<Item = &'a [&'b Cell<'b>]> {
    cells.chunk_by(|a, b| std::ptr::eq(a.case, b.case))
}
