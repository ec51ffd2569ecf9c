//! `mscr demo`.

mod trial;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mscr::Family;

use self::trial::{DATA_SHARDS, DROPPED, LOSSES, PARITY_SHARDS, Traffic, Trial};
use super::chart::{Tone, bar};
use super::outcome::{Failure, Outcome, Status};
use super::role::is_dash;
use super::{interrupt, print, size};

const SAMPLE_LEN: usize = 40 << 20;
/// A larger input is tried in parts, which bounds memory and temporary space.
const PART_LEN: usize = 80 << 20;
const BAR_WIDTH: usize = 36;

/// Encode a file, lose shards, repair them, and draw what that moved
///
/// The shards go to a temporary folder, which is removed. It takes at most 150 MiB, since a large
/// file is tried in parts.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr demo
  mscr demo photo.tar")]
pub struct Args {
    /// The file, which is only read, or - for standard input [default: 40 MiB of sample data]
    file: Option<PathBuf>,
}

pub fn run(args: Args) -> Outcome {
    let mut trial = Trial::default();
    let mut add = |part: &[u8]| interrupt::put_off(|| trial.add(part));
    match &args.file {
        Some(path) => each_part(path, add),
        None => add(&sample()),
    }?;
    let subject = args.file.map_or("sample data".into(), |path| format!("{path:?}"));
    print_steps(&trial, &subject)?;
    if trial.object_bytes == 0 {
        print::line(
            "\nAn empty file has nothing to move. Run `mscr demo` with no file for a chart.",
        )?;
    } else {
        print_chart(&trial)?;
    }
    Ok(Status::Fine)
}

/// Bytes without a pattern, from Marsaglia's xorshift.
fn sample() -> Vec<u8> {
    let (mut bytes, mut state) = (vec![0; SAMPLE_LEN], 0x9E37_79B9_7F4A_7C15_u64);
    for word in bytes.chunks_exact_mut(8) {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        word.copy_from_slice(&state.to_le_bytes());
    }
    bytes
}

/// An empty file is one empty part.
fn each_part(
    path: &Path,
    mut add: impl FnMut(&[u8]) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let unreadable = |error: io::Error| Failure::Failed(format!("cannot read {path:?}: {error}"));
    let mut input: Box<dyn Read> = match is_dash(path) {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).map_err(unreadable)?),
    };
    let len = path.metadata().ok().filter(|there| there.is_file()).map(|there| there.len());
    let (progress, mut part) = (progress_bar(len), Vec::new());
    loop {
        part.clear();
        input.by_ref().take(PART_LEN as u64).read_to_end(&mut part).map_err(unreadable)?;
        if !part.is_empty() || progress.position() == 0 {
            add(&part)?;
        }
        if part.len() < PART_LEN {
            return Ok(());
        }
        progress.inc(PART_LEN as u64);
    }
}

/// Draws nothing before its first step, and nothing at all off a terminal.
fn progress_bar(len: Option<u64>) -> ProgressBar {
    let (progress, template) = match len {
        Some(len) => (ProgressBar::new(len), "{wide_bar} {bytes}/{total_bytes}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {bytes}"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    progress.with_style(style).with_finish(ProgressFinish::AndClear)
}

fn print_steps(trial: &Trial, subject: &str) -> Result<(), Failure> {
    let (total, shard) = (DATA_SHARDS + PARITY_SHARDS, size::show(trial.shard_bytes));
    let parts = if trial.parts > 1 { format!(", in {} parts", trial.parts) } else { String::new() };
    print::line(format_args!("input    {subject}, {}{parts}", size::show(trial.object_bytes)))?;
    if let Some(code) = &trial.code {
        print::line(format_args!("encode   {total} shards of {shard}: {code}"))?;
    }
    for lost in LOSSES {
        print::line(format_args!("repair   lost {}: rebuilt byte for byte", named(lost)))?;
    }
    print::line(format_args!("decode   lost {}: the same bytes as the input", named(&DROPPED)))
}

fn named(shards: &[usize]) -> String {
    let numbers: Vec<String> = shards.iter().map(usize::to_string).collect();
    format!("shard{} {}", if shards.len() == 1 { "" } else { "s" }, numbers.join(", "))
}

fn print_chart(trial: &Trial) -> Result<(), Failure> {
    let shard = trial.shard_bytes as f64;
    let baseline = |lost: usize| (DATA_SHARDS + lost - 1) as f64 * shard;
    let longest = trial.repairs.iter().map(|repair| repair.moved_bytes as f64);
    let full = longest.fold(baseline(LOSSES.len()), f64::max);
    for (lost, &Traffic { moved_bytes, bound_bytes }) in
        LOSSES.map(<[usize]>::len).into_iter().zip(&trial.repairs)
    {
        let (moved, rs) = (moved_bytes as f64, baseline(lost));
        let saving = (100.0 * (1.0 - moved / rs)).round();
        let verdict =
            if saving > 0.0 { format!(": {saving}% less traffic") } else { String::new() };
        let (title, width) = (format!("{lost} lost{verdict}"), BAR_WIDTH + 19);
        print::line(format_args!("\n{title:width$}{:>9}", "shards"))?;
        for (name, bytes, tone) in [
            ("Reed-Solomon", rs, Tone::Other),
            ("mscr, measured", moved, Tone::Chosen),
            ("cut-set bound", bound_bytes as f64, Tone::Reference),
        ] {
            let (bar, size) = (bar(bytes, full, BAR_WIDTH, tone), size::show(bytes as u64));
            print::line(format_args!("  {name:16} {bar}{:9.2}{size:>13}", bytes / shard))?;
        }
    }
    print::line(
        "\nmscr's bytes are counted on every link, frames included. No code with this\n\
         overhead and as many helpers beats the bound. Reed-Solomon is at its best:\n\
         one node reads 10 shards, decodes, and forwards what it rebuilt.",
    )?;
    if trial.code.as_ref().is_some_and(|code| code.family() != Family::Paired) {
        print::line(
            "\nThis input is too small for the best code, so it got one with fewer rows, and\n\
             frames weigh more. Run `mscr demo` with no file to see the full saving.",
        )?;
    }
    Ok(())
}
