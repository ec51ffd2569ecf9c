//! Replaces the tables of the performance page, each of which follows a comment with its name.
//! A table without such a comment is not published.

use anyhow::Result;
use clap::ValueEnum;

use super::{Results, machine, median, rows};
use crate::cases::{Size, Table};
use crate::measure::Cell;

pub fn update(mut page: String, results: &Results) -> Result<String> {
    replace(&mut page, "machine", &machine()?);
    for &table in Table::value_variants() {
        let lines = match table {
            Table::Planning => timings(results, table, "µs"),
            Table::Threads => timings(results, table, "ratio"),
            Table::Kernels => speeds(results.table(table)),
            _ => ratios(&results.table(table).collect::<Vec<_>>()),
        };
        if let [head, body @ ..] = &lines[..]
            && !body.is_empty()
        {
            let rule = format!("|---|{}", "--:|".repeat(head.len() - 1));
            let line = |cells: &Vec<String>| format!("| {} |", cells.join(" | "));
            let lines: Vec<String> =
                [line(head), rule].into_iter().chain(body.iter().map(line)).collect();
            replace(&mut page, &table.name(), &lines.join("\n"));
        }
    }
    Ok(page)
}

/// Replaces the lines from a comment to the next empty one.
fn replace(page: &mut String, name: &str, text: &str) {
    let mark = format!("<!-- {name} -->");
    let Some(start) = page.find(&mark).map(|at| at + mark.len()) else { return };
    let end = page[start..].find("\n\n").map_or(page.trim_end().len(), |len| start + len);
    page.replace_range(start..end, &format!("\n{text}"));
}

/// A heading, then the rows.
type Lines = Vec<Vec<String>>;

fn ratios(cells: &[&Cell]) -> Lines {
    let sizes = Size::value_variants().iter().copied();
    let sizes = sizes.filter(|&size| cells.iter().any(|cell| cell.size == size));
    let has_speed = cells.iter().any(|cell| cell.size == Size::Medium);
    let head = ["work".into()].into_iter().chain(sizes.map(Size::name));
    let head = head.chain(has_speed.then(|| "GB/s".into()));
    let row = |row: &[&Cell]| {
        let ratios = row.iter().map(|cell| median(&cell.ratio));
        let usual = row.iter().filter(|cell| cell.size == Size::Medium);
        let speed = usual.map(|cell| format!("{:.1}", cell.gb_per_s.median()));
        [row[0].case.name()].into_iter().chain(ratios).chain(speed).collect()
    };
    [head.collect()].into_iter().chain(rows(cells).map(row)).collect()
}

fn speeds<'a>(cells: impl Iterator<Item = &'a Cell<'a>>) -> Lines {
    let rows = cells.map(|cell| vec![cell.case.name(), median(&cell.gb_per_s)]);
    [vec!["work".into(), "GB/s".into()]].into_iter().chain(rows).collect()
}

fn timings(results: &Results, table: Table, unit: &str) -> Lines {
    let timings = results.timings.iter().filter(|timing| timing.table == table);
    let rows = timings.map(|timing| vec![timing.name.clone(), median(&timing.runs)]);
    [vec!["work".into(), unit.into()]].into_iter().chain(rows).collect()
}
