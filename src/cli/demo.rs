//! `mscr demo`.

mod trial;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mscr::{Family, Prefer};

use self::trial::{Counted, DATA_SHARDS, DROPPED, LOSSES, PARITY_SHARDS, Tryout};
use super::chart::{PLAIN, TRACES, Tone, bar};
use super::cost::Cost;
use super::outcome::{Failure, Outcome, Status};
use super::role::is_dash;
use super::{interrupt, print, size};

const SAMPLE_LEN: usize = 40 << 20;
/// A larger input is tried in parts, which bounds memory and temporary space.
const PART_LEN: usize = 80 << 20;
const BAR_WIDTH: usize = 30;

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
    let mut trials = [
        Tryout::default(),
        Tryout::of(Family::Coupled, Prefer::Traffic),
        Tryout::of(Family::Rs, Prefer::Traces),
    ];
    let mut add = |part: &[u8]| {
        trials.iter_mut().try_for_each(|trial| interrupt::put_off(|| trial.add(part)))
    };
    match &args.file {
        Some(path) => each_part(path, add),
        None => add(&sample()),
    }?;
    let subject = args.file.map_or("sample data".into(), |path| format!("{path:?}"));
    print_steps(&trials, &subject)?;
    if trials[0].object_bytes == 0 {
        print::line(
            "\nAn empty file has nothing to move. Run `mscr demo` with no file for a chart.",
        )?;
    } else {
        print_chart(&trials)?;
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

fn print_steps(trials: &[Tryout], subject: &str) -> Result<(), Failure> {
    let (total, trial) = (DATA_SHARDS + PARITY_SHARDS, &trials[0]);
    let parts = if trial.parts > 1 { format!(", in {} parts", trial.parts) } else { String::new() };
    print::line(format_args!("input    {subject}, {}{parts}", size::show(trial.object_bytes)))?;
    for Tryout { code, shard_bytes, .. } in trials {
        let Some(code) = code else { continue };
        let shard = size::show(*shard_bytes);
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

/// One line of the chart. Amounts are in shards.
struct ChartLine {
    name: String,
    tone: Tone,
    traffic: f64,
    reads: Option<Reads>,
}

struct Reads {
    shards: f64,
    separate: usize,
}

/// The bars for repair number `repair`: Reed–Solomon, for one loss also by traces, then the default
/// code, its bound, and `coupled`.
fn bars(trials: &[Tryout], repair: usize) -> Result<Vec<ChartLine>, Failure> {
    let lost = LOSSES[repair];
    let Cost { traffic, reads, separate_reads, .. } =
        Cost::decode_and_forward(DATA_SHARDS, lost.len());
    let reads = Some(Reads { shards: reads, separate: separate_reads });
    let mut bars = vec![ChartLine { name: PLAIN.into(), tone: Tone::Other, traffic, reads }];
    for trial in trials {
        let Some(code) = &trial.code else { continue };
        let Counted { moved_bytes, bound_bytes, read_bytes } = trial.repairs[repair];
        let shards = |bytes: u64| bytes as f64 / trial.shard_bytes as f64;
        let separate = Cost::of(code, lost, trial.prefer)?.separate_reads;
        let (name, reads) =
            (code.family().to_string(), Some(Reads { shards: shards(read_bytes), separate }));
        if trial.prefer == Prefer::Traces {
            if lost.len() == 1 {
                let traffic = shards(moved_bytes);
                bars.insert(
                    1,
                    ChartLine { name: TRACES.into(), tone: Tone::Other, traffic, reads },
                );
            }
        } else if code.family() == Family::Coupled {
            let traffic = shards(moved_bytes) + (lost.len() - 1) as f64;
            bars.push(ChartLine { name, tone: Tone::Chosen, traffic, reads });
        } else {
            bars.push(ChartLine { name, tone: Tone::Chosen, traffic: shards(moved_bytes), reads });
            let (name, traffic) =
                (format!("bound at d={}", code.max_helpers()), shards(bound_bytes));
            bars.push(ChartLine { name, tone: Tone::Reference, traffic, reads: None });
        }
    }
    Ok(bars)
}

fn print_chart(trials: &[Tryout]) -> Result<(), Failure> {
    let charts = (0..LOSSES.len()).map(|repair| bars(trials, repair));
    let charts = charts.collect::<Result<Vec<Vec<ChartLine>>, Failure>>()?;
    let full = charts.iter().flatten().map(|bar| bar.traffic).fold(0.0, f64::max);
    for (lost, bars) in LOSSES.map(<[usize]>::len).into_iter().zip(charts) {
        let default = bars.iter().find(|bar| matches!(bar.tone, Tone::Chosen)).unwrap_or(&bars[0]);
        let saving = (100.0 * (1.0 - default.traffic / bars[0].traffic)).round();
        let verdict = match saving > 0.0 {
            true => format!(": {saving}% less traffic with {}", default.name),
            false => String::new(),
        };
        let (title, width) = (format!("{lost} lost{verdict}"), BAR_WIDTH + 21);
        print::line(format_args!(
            "\n{title:width$}{:>9}{:>8}{:>10}",
            "traffic", "reads", "separate"
        ))?;
        for ChartLine { name, tone, traffic, reads } in bars {
            let bar = bar(traffic, full, BAR_WIDTH, tone);
            let reads =
                reads.map(|Reads { shards, separate }| format!("{shards:8.2}{separate:10}"));
            print::line(format_args!(
                "  {name:18} {bar}{traffic:9.2}{}",
                reads.unwrap_or_default()
            ))?;
        }
    }
    print::line(
        "\nTraffic and the helpers' disk reads are counted, in shards; separate is the\n\
         number of reads that a stripe takes. No code with this overhead and d helpers\n\
         beats the bound, and coupled asks more helpers. In plain Reed-Solomon one node\n\
         decodes and forwards what it rebuilt. coupled does the same, so the forwarded\n\
         shards are added to its traffic. Traces repair one shard of unchanged\n\
         Reed-Solomon, but all 13 helpers read everything. Costs depend on which shards\n\
         are lost: `mscr plan` shows the worst.",
    )?;
    if trials[0].code.as_ref().is_some_and(|code| code.family() != Family::Paired) {
        print::line(
            "\nThis input is too small for the best code, so it got one with fewer rows, and\n\
             frames weigh more. Run `mscr demo` with no file to see the full saving.",
        )?;
    }
    Ok(())
}
