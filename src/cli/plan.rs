//! `mscr plan`.

use mscr::stream::{Format, Geometry};
use mscr::{Code, CodeBuilder, Family, Prefer};
use serde_json::{Value, json};

use super::chart::{PLAIN, TRACES, Tone, bar};
use super::cost::Cost;
use super::outcome::{Failure, Outcome, Status};
use super::work::Saving;
use super::{print, size};

/// Stands for an object that is large enough for any code.
const LARGE: u64 = 1 << 50;
/// Up to here every number of losses is shown, and beyond it only doublings and the last.
const EVERY_LOSS: usize = 32;
/// `coupled` is also shown with all its digits if that takes no more rows than this.
const MAX_COUPLED_ROWS: usize = 4096;
const BAR_WIDTH: usize = 13;

/// Compare what the codes cost in a repair, before any data is written
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr plan -k 10 -m 4
  mscr plan -k 6 -m 3 --size 4MiB     for objects of this size
  mscr plan --prefer reads            when the disks are the limit
  mscr plan -k 300 -m 12 --json

Fields of --json: data_shards, parity_shards, object_bytes, refused, reed_solomon, \
reed_solomon_traces, and codes, each with code, default, row_bytes, stripe_bytes, shard_bytes, \
file_bytes and repairs. A repair has lost, helpers, traffic_shards, bound_shards, busiest_shards, \
read_shards and separate_reads")]
pub struct Args {
    /// Data shards
    #[arg(short = 'k', long, value_name = "K", default_value_t = 10)]
    data_shards: usize,
    /// Parity shards, and so the losses that can be survived
    #[arg(short = 'm', long, value_name = "M", default_value_t = 4)]
    parity_shards: usize,
    /// The size of an object, such as 4MiB [default: large]
    #[arg(long, value_name = "BYTES", value_parser = size::parse)]
    size: Option<u64>,
    /// What a repair saves
    #[arg(long, value_name = "WHAT", value_enum, default_value_t, ignore_case = true)]
    prefer: Saving,
    /// Print the comparison as JSON
    #[arg(long)]
    json: bool,
}

/// A code on offer, and its cost for each number of losses.
struct Offer {
    geometry: Geometry,
    is_default: bool,
    costs: Vec<Cost>,
}

/// A family that has no code of this shape.
struct Unavailable {
    family: Family,
    reason: String,
}

struct Comparison {
    args: Args,
    losses: Vec<usize>,
    candidates: Vec<Offer>,
    refusals: Vec<Unavailable>,
    /// Of one loss in `rs`, if traces save anything.
    traces: Option<Cost>,
}

pub fn run(args: Args) -> Outcome {
    let comparison = Comparison::new(args)?;
    if comparison.args.json { print::json(&comparison.json()) } else { comparison.print() }?;
    Ok(Status::Fine)
}

impl Comparison {
    fn new(args: Args) -> Result<Self, Failure> {
        let (data, parity) = (args.data_shards, args.parity_shards);
        let geometry = |code: CodeBuilder| Format::new(code).geometry(args.size.unwrap_or(LARGE));
        let open = Code::builder(data, parity);
        let (mut found, mut refusals) = (vec![geometry(open.clone())?], Vec::new());
        for family in [Family::Paired, Family::Diagonal, Family::Rs, Family::Paper, Family::Coupled]
        {
            let plain = open.clone().family(family);
            let first = match family {
                Family::Paper => plain.clone().any(2.min(parity - 1).max(1), data + 1),
                _ => plain.clone(),
            };
            match geometry(first) {
                _ if parity == 1 && family != Family::Rs => {
                    refusals.push(Unavailable { family, reason: "needs two parity shards".into() });
                }
                Ok(geometry) => found.push(geometry),
                Err(error) => refusals.push(Unavailable { family, reason: reason(error) }),
            }
            if family == Family::Paired {
                found.extend(
                    [2, 3].iter().flat_map(|more| geometry(plain.clone().max_helpers(data + more))),
                );
            } else if family == Family::Coupled {
                let usual = plain.build().map_or(1, |code| code.max_helpers() + 1 - data);
                let full = geometry(plain.digits((data + parity).div_ceil(usual)));
                found.extend(full.into_iter().filter(|full| full.code.rows() <= MAX_COUPLED_ROWS));
            }
        }
        let losses: Vec<usize> = (1..=parity)
            .filter(|&lost| lost <= EVERY_LOSS || lost.is_power_of_two() || lost == parity)
            .collect();
        let (mut candidates, prefer) = (Vec::<Offer>::new(), args.prefer.into());
        for (place, geometry) in found.into_iter().enumerate() {
            if candidates.iter().all(|earlier| earlier.geometry.code != geometry.code) {
                let costs = Cost::for_each(&geometry.code, &losses, prefer)?;
                candidates.push(Offer { geometry, is_default: place == 0, costs });
            }
        }
        let rs = open.family(Family::Rs).build()?;
        let traces =
            Some(Cost::worst(&rs, 1, Prefer::Traces)?).filter(|cost| cost.traffic < data as f64);
        Ok(Self { args, losses, candidates, refusals, traces })
    }

    fn baseline(&self, lost: usize) -> Cost {
        Cost::decode_and_forward(self.args.data_shards, lost)
    }

    fn json(&self) -> Value {
        let sized = |value: u64| self.args.size.map(|_| value);
        let candidate = |Offer { geometry, is_default, costs }: &Offer| {
            json!({
                "code": print::code_json(&geometry.code),
                "default": is_default,
                "row_bytes": geometry.row_bytes,
                "stripe_bytes": geometry.stripe_bytes,
                "shard_bytes": sized(geometry.shard_bytes),
                "file_bytes": sized(geometry.file_bytes),
                "repairs": costs.iter().map(cost_json).collect::<Value>(),
            })
        };
        let refusal =
            |r: &Unavailable| json!({ "family": r.family.to_string(), "reason": r.reason });
        let baseline = |&lost: &usize| cost_json(&self.baseline(lost));
        json!({
            "data_shards": self.args.data_shards,
            "parity_shards": self.args.parity_shards,
            "object_bytes": self.args.size,
            "codes": self.candidates.iter().map(candidate).collect::<Value>(),
            "refused": self.refusals.iter().map(refusal).collect::<Value>(),
            "reed_solomon": self.losses.iter().map(baseline).collect::<Value>(),
            "reed_solomon_traces": self.traces.as_ref().map(cost_json),
        })
    }

    fn print(&self) -> Result<(), Failure> {
        let Args { data_shards, parity_shards, size, .. } = self.args;
        let objects =
            size.map_or("large objects".into(), |len| format!("objects of {}", size::show(len)));
        print::line(format_args!(
            "Codes for {data_shards}+{parity_shards} and {objects}; * is the default\n"
        ))?;
        // The JSON has `coupled` last, so that the other codes keep their places in it.
        let mut candidates: Vec<&Offer> = self.candidates.iter().collect();
        candidates.sort_by_key(|candidate| match candidate.geometry.code.family() {
            family if candidate.is_default || family == Family::Paired => 0,
            Family::Coupled => 1,
            _ => 2,
        });
        let stored = if size.is_some() { "shard file" } else { "" };
        let mut table =
            vec![format!("  {:16}{:>9}{:>12}{stored:>12}  flags", "code", "rows", "stripe")];
        for candidate in &candidates {
            let Geometry { code, stripe_bytes, file_bytes, .. } = &candidate.geometry;
            let stripe = size::show(*stripe_bytes as u64);
            let stored = size.map_or(String::new(), |_| size::show(*file_bytes));
            let (name, rows) = (candidate.name(), code.rows());
            table.push(format!("{name:18}{rows:>9}{stripe:>12}{stored:>12}  {}", flags(code)));
        }
        table.iter().try_for_each(print::line)?;
        for Unavailable { family, reason } in &self.refusals {
            let lines = print::wrapped(reason, 80 - 25).join(&format!("\n{:25}", ""));
            print::line(format_args!("  {family:16} none: {lines}"))?;
        }
        for (row, &lost) in self.losses.iter().enumerate() {
            let (title, width) = (format!("{lost} lost"), BAR_WIDTH + 9);
            print::line(format_args!(
                "\n{title:21}{:>width$}{:>9}{:>9}{:>9}{:>10}",
                "traffic", "bound", "busiest", "reads", "separate"
            ))?;
            for candidate in &candidates {
                let tone = if candidate.is_default { Tone::Chosen } else { Tone::Other };
                self.print_cost(&candidate.name(), &candidate.costs[row], tone)?;
            }
            self.print_cost(&format!("  {PLAIN}"), &self.baseline(lost), Tone::Reference)?;
            if let Some(cost) = self.traces.filter(|_| lost == 1) {
                self.print_cost(&format!("  {TRACES}"), &cost, Tone::Other)?;
            }
        }
        print::line(format_args!(
            "\nFigures are in shards, for the costliest of several sets of losses.\n\
             traffic  all links together       bound  the least possible with d helpers\n\
             busiest  in or out of one node    reads  from the helpers' disks\n\
             separate is the number of separate reads for one stripe, all helpers together.\n\
             In {PLAIN} one node decodes and forwards. rs is the same code,\n\
             repaired cooperatively, or with --prefer traces from a few bits of each byte."
        ))
    }

    fn print_cost(&self, name: &str, cost: &Cost, tone: Tone) -> Result<(), Failure> {
        let Cost { traffic, bound, busiest, reads, separate_reads, .. } = *cost;
        let bar = bar(traffic, self.baseline(self.args.parity_shards).traffic, BAR_WIDTH, tone);
        print::line(format_args!(
            "{name:20} {bar}{traffic:9.2}{bound:9.2}{busiest:9.2}{reads:9.2}{separate_reads:10}"
        ))
    }
}

impl Offer {
    fn name(&self) -> String {
        let (code, mark) = (&self.geometry.code, if self.is_default { '*' } else { ' ' });
        match code.family() {
            Family::Rs => format!("{mark} rs"),
            family @ (Family::Diagonal | Family::Coupled) => {
                format!("{mark} {family} g={}", code.digits())
            }
            family => format!("{mark} {family} d={}", code.max_helpers()),
        }
    }
}

/// What asks `mscr encode` for this code.
fn flags(code: &Code) -> String {
    match (code.family(), code.parts()) {
        (_, [part, ..]) => format!("--any {}:{}", part.lost().len(), part.helpers()),
        (Family::Paired, _) => format!("--code paired -d {}", code.max_helpers()),
        (Family::Diagonal, _) => format!("--digits {}", code.digits()),
        (Family::Coupled, _) if !is_usual(code) => {
            format!("--code coupled --digits {}", code.digits())
        }
        (family, _) => format!("--code {family}"),
    }
}

/// Whether its family alone picks this code.
fn is_usual(code: &Code) -> bool {
    let open = Code::builder(code.data_shards(), code.parity_shards());
    open.family(code.family()).build().is_ok_and(|usual| usual == *code)
}

fn reason(error: mscr::stream::Error) -> String {
    match error {
        mscr::stream::Error::Code(mscr::Error::TooManyRows { rows, .. }) => {
            format!("it would take {rows} rows")
        }
        error => error.to_string(),
    }
}

fn cost_json(cost: &Cost) -> Value {
    json!({
        "lost": cost.lost,
        "helpers": cost.helpers,
        "traffic_shards": cost.traffic,
        "bound_shards": cost.bound,
        "busiest_shards": cost.busiest,
        "read_shards": cost.reads,
        "separate_reads": cost.separate_reads,
    })
}
