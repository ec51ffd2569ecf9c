//! Bars for tables that fit 80 columns.

use std::io::{self, IsTerminal};

/// The names of the two ways to repair Reed–Solomon that the charts compare with.
pub const PLAIN: &str = "plain Reed-Solomon";
pub const TRACES: &str = "rs by traces";

/// What a bar stands for, which picks its look.
#[derive(Clone, Copy)]
pub enum Tone {
    /// The one to look at.
    Chosen,
    Other,
    Reference,
}

/// A bar of exactly `width` columns, which `value` fills as much as it does `full`.
pub fn bar(value: f64, full: f64, width: usize, tone: Tone) -> String {
    let share = if full > 0.0 { (value / full).clamp(0.0, 1.0) } else { 0.0 };
    let filled = ((share * width as f64).round() as usize).max(usize::from(share > 0.0));
    let (block, colour) = match tone {
        Tone::Chosen => ("█", "32"),
        Tone::Other => ("▒", "33"),
        Tone::Reference => ("░", "36"),
    };
    let (blocks, rest) = (block.repeat(filled), " ".repeat(width - filled));
    if has_colour() { format!("\x1b[{colour}m{blocks}\x1b[0m{rest}") } else { blocks + &rest }
}

fn has_colour() -> bool {
    io::stdout().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_some_and(|term| term != "dumb")
}
