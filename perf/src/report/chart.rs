//! A bar chart of ratios to ISA-L: a row per case, a panel per shard size.

use std::fmt::{self, Write};

use super::rows;
use crate::cases::Size;
use crate::measure::Cell;

const LEFT: f64 = 270.0;
const TOP: f64 = 64.0;
const PANEL: f64 = 160.0;
const ROW: f64 = 24.0;
/// The length of a bar at ratio 1. Bars stop at `LONGEST`.
const UNIT: f64 = 72.0;
const LONGEST: f64 = 2.0;

pub fn render(cells: &[&Cell]) -> Result<String, fmt::Error> {
    let bottom = TOP + ROW * rows(cells).count() as f64;
    let (width, height) = (LEFT + PANEL * Size::USUAL.len() as f64, bottom + 28.0);
    let mut svg = String::new();
    writeln!(
        svg,
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#222">
<rect width="{width}" height="{height}" fill="#fff"/>
<text x="12" y="26" font-size="15" font-weight="bold">Speed of mscr beside ISA-L's Reed–Solomon, on one thread (longer is faster; bars stop at {LONGEST}×)</text>"##
    )?;
    for (row, number) in rows(cells).zip(0..) {
        let (x, top) = (LEFT - 10.0, TOP + ROW * f64::from(number) + 4.0);
        let (name, y) = (row[0].case.name().replace('`', ""), top + 12.0);
        writeln!(svg, r#"<text x="{x}" y="{y}" text-anchor="end">{name}</text>"#)?;
        for cell in row {
            let (x, length) = (panel(cell.size), cell.ratio.median().min(LONGEST) * UNIT);
            writeln!(
                svg,
                r##"<rect x="{x}" y="{top}" width="{length:.1}" height="16" fill="#2b7bba"/>"##
            )?;
        }
    }
    for size in Size::USUAL {
        let (x, name) = (panel(size), size.name());
        let (title, one, axis) = (TOP - 8.0, x + UNIT, bottom + 16.0);
        writeln!(
            svg,
            r##"<text x="{x}" y="{title}" font-weight="bold">{name} shards</text>
<path d="M{x} {TOP}V{bottom}" stroke="#888"/>
<path d="M{one} {TOP}V{bottom}" stroke="#222" stroke-dasharray="3 3"/>
<text x="{one}" y="{axis}" text-anchor="middle">ISA-L</text>"##
        )?;
    }
    Ok(svg + "</svg>\n")
}

fn panel(size: Size) -> f64 {
    LEFT + PANEL * Size::USUAL.iter().take_while(|&&before| before != size).count() as f64
}
