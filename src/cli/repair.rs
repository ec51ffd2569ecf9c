//! `mscr repair`.

use std::path::PathBuf;

use mscr::stream::{self, RepairReport, raw};
use serde_json::json;

use super::code::RawArgs;
use super::outcome::{Failure, Outcome, Status};
use super::work::WriteArgs;
use super::{print, remote, size};

/// Rebuild the shards that are missing or damaged, beside the others
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr repair shards
  mscr repair /mnt/disk*/shards --no-scan --json   read only what the missing shards need
  mscr repair plain --raw --code rs -k 10 -m 4")]
pub struct Args {
    /// Shards, folders of shards, or URLs of object stores
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// First read every shard in search of damage (the default, but with URLs only if none is missing)
    #[arg(long, overrides_with = "no_scan")]
    scan: bool,
    /// Trust the shards that look whole, and read only what the repair needs
    #[arg(long)]
    no_scan: bool,
    #[command(flatten)]
    write: WriteArgs,
    #[command(flatten)]
    remote: remote::RemoteArgs,
    #[command(flatten)]
    raw: RawArgs,
}

pub fn run(args: Args) -> Outcome {
    let mut options = args.write.options();
    if args.scan || args.no_scan {
        options = options.scan(args.scan);
    }
    let code = args.raw.code()?;
    let report = match (args.remote.open(&args.paths, code.is_some())?, &code) {
        (Some(remote), _) => remote.repair(&options),
        (None, Some(code)) => raw::repair(&args.paths, code, &options),
        (None, None) => stream::repair(&args.paths, &options),
    }?;
    drop(options);
    print::warn_if_unchecked(code.as_ref(), &report.findings);
    if args.json { print_json(&report) } else { print_text(&report) }?;
    Ok(Status::Fine)
}

fn print_json(report: &RepairReport) -> Result<(), Failure> {
    let written: Vec<_> =
        report.written.iter().map(|shard| print::path_json(&shard.path)).collect();
    print::json(&json!({
        "rebuilt": report.rebuilt,
        "written": written,
        "helpers": report.helpers,
        "degraded": report.degraded,
        "shard_bytes": report.shard_bytes,
        "traffic_bytes": report.traffic_bytes,
        "bound_bytes": report.bound_bytes,
        "read_bytes": report.read_bytes,
        "scan_bytes": report.scan_bytes,
        "missing": report.findings.missing,
        "damaged": print::shards_json(report.findings.damaged()),
        "ignored": print::ignored_json(&report.findings.ignored),
    }))
}

fn print_text(report: &RepairReport) -> Result<(), Failure> {
    print::problems(&report.findings).try_for_each(print::line)?;
    if report.written.is_empty() {
        return print::line("nothing to repair");
    }
    report.written.iter().try_for_each(|shard| print::line(format_args!("rebuilt: {shard}")))?;
    if report.helpers.is_empty() {
        return Ok(());
    }
    let shards = |bytes: u64| bytes as f64 / report.shard_bytes as f64;
    print::line(format_args!(
        "{} helpers read {:.2} shards; the repair moved {:.2} shards ({}), and the bound is {:.2}",
        report.helpers.len(),
        shards(report.read_bytes),
        shards(report.traffic_bytes),
        size::show(report.traffic_bytes),
        shards(report.bound_bytes),
    ))?;
    if report.degraded {
        print::line(
            "too few helpers were left for this code's best scheme, so a costlier one ran",
        )?;
    }
    Ok(())
}
