//! A bar chart of the cells that have targets: a row per case, a panel per shard size.

use std::fmt::{self, Write};

use super::Run;
use crate::cases::{Group, HEADLINE, Size};
use crate::measure::Cell;

pub const FILE: &str = "performance.svg";

const LEFT: f64 = 165.0;
const TOP: f64 = 76.0;
const PANEL: f64 = 250.0;
const ROW: f64 = 26.0;
/// The length of a bar at ratio 1. Bars stop at `LONGEST`, and their labels tell the rest.
const UNIT: f64 = 95.0;
const LONGEST: f64 = 2.0;
const MET: &str = "#2b7bba";
const NO_TARGET: &str = "#aaa";
const MISSED: &str = "#e08a1e";

pub fn render(run: &Run) -> Result<String, fmt::Error> {
    let cases: Vec<_> = run.group(Group::Targets).collect();
    let bottom = TOP + ROW * cases.len() as f64;
    let (width, height) = (LEFT + PANEL * Size::ALL.len() as f64, bottom + 56.0);
    let mut svg = String::new();
    writeln!(
        svg,
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#222">
<rect width="{width}" height="{height}" fill="#fff"/>
<text x="12" y="26" font-size="15" font-weight="bold">Speed of mscr as a ratio to its rival: {HEADLINE}, one thread, the worse alignment</text>"##
    )?;
    for (row, case) in cases.iter().enumerate() {
        let (x, y) = (LEFT - 45.0, TOP + ROW * row as f64 + 17.0);
        writeln!(svg, r#"<text x="{x}" y="{y}" text-anchor="end">{}</text>"#, case.name)?;
    }
    for (panel, &size) in Size::ALL.iter().enumerate() {
        let x = LEFT + PANEL * panel as f64;
        let (title, one, axis) = (TOP - 12.0, x + UNIT, bottom + 14.0);
        writeln!(
            svg,
            r##"<text x="{x}" y="{title}" font-weight="bold">{} shards</text>
<path d="M{x} {TOP}V{bottom}" stroke="#888"/>
<path d="M{one} {TOP}V{bottom}" stroke="#bbb" stroke-dasharray="3 3"/>
<text x="{one}" y="{axis}" text-anchor="middle" fill="#666">1×</text>"##,
            size.name()
        )?;
        for (row, case) in cases.iter().enumerate() {
            if let Some(cell) = run.cell(&case.name, HEADLINE, size) {
                bar(&mut svg, cell, x, TOP + ROW * row as f64)?;
            }
        }
    }
    writeln!(
        svg,
        r##"<g transform="translate(12 {})">
<rect y="-10" width="12" height="12" fill="{MISSED}"/><text x="18">below target</text>
<rect x="110" y="-10" width="12" height="12" fill="{MET}"/><text x="128">met</text>
<path d="M172 -12v16" stroke="#222" stroke-width="2"/><text x="180">target</text>
<text x="245" fill="#666">The rival is ISA-L 2.32; for the helper, memcpy; for GF(2^16), the fastest peer. Bars stop at {LONGEST}×.</text>
</g>
</svg>"##,
        height - 14.0
    )?;
    Ok(svg)
}

fn bar(svg: &mut String, cell: &Cell, x: f64, y: f64) -> fmt::Result {
    let length = cell.ratio.min(LONGEST) * UNIT;
    let color = match cell.target {
        None => NO_TARGET,
        Some(_) if cell.misses_target() => MISSED,
        Some(_) => MET,
    };
    let top = y + 5.0;
    writeln!(svg, r#"<rect x="{x}" y="{top}" width="{length:.1}" height="16" fill="{color}"/>"#)?;
    if let Some(target) = cell.target {
        let (mark, top) = (x + target * UNIT, y + 2.0);
        writeln!(svg, r##"<path d="M{mark:.1} {top}v22" stroke="#222" stroke-width="2"/>"##)?;
    }
    let (x, y) = (x - 5.0, y + 17.0);
    writeln!(svg, r#"<text x="{x}" y="{y}" text-anchor="end">{:.2}</text>"#, cell.ratio)
}
