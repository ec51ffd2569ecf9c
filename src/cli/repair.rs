//! `mscr repair`.

use std::path::{Path, PathBuf};

use mscr::stream::{Error, Findings, Ignored, Options, Reason, RepairReport, ShardInfo};
use serde_json::{Value, json};

use super::cells::CellArgs;
use super::code::RawArgs;
use super::objects::{Batch, Done, PickArgs, Report, merged};
use super::outcome::{Outcome, Status};
use super::work::{Saving, WriteArgs};
use super::{print, remote, size};

/// Rebuild the shards that are missing or damaged, of every object there
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr repair shards
  mscr repair /mnt/disk*/shards --no-scan --json   read only what the missing shards need
  mscr repair shards --no-scan --prefer reads      spare the helpers' disks
  mscr repair plain --raw --code rs -k 10 -m 4

Fields of --json: status (ok, repairable or failed), rebuilt, written, kept, crowded, unmounted, \
helpers, degraded (too few helpers for the best scheme), shard_bytes, traffic_bytes, bound_bytes, \
read_bytes (by helpers), scan_bytes, unscanned, and the findings that `mscr verify --help` lists")]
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
    /// What a repair of several shards saves; with URLs it is always reads
    #[arg(long, value_name = "WHAT", value_enum, default_value_t, ignore_case = true)]
    prefer: Saving,
    #[command(flatten)]
    pick: PickArgs,
    #[command(flatten)]
    write: WriteArgs,
    #[command(flatten)]
    remote: remote::RemoteArgs,
    #[command(flatten)]
    raw: RawArgs,
    #[command(flatten)]
    cells: CellArgs,
}

pub fn run(args: Args) -> Outcome {
    let code = args.raw.code()?;
    let batch = Batch::find(&args.paths, &args.pick, &args.remote, code.as_ref())?;
    batch.run(args.json, |object| {
        let outcome = object.repair(&args.options());
        let mut report = outcome.as_ref().map_or_else(Error::repaired, Some).cloned();
        if let (Some(report), Err(Error::Unrecoverable { findings, .. })) = (&mut report, &outcome)
        {
            report.findings.lost.clone_from(&findings.lost);
        }
        if let Some(report) = &report {
            args.cells.warn_of_guesses(code.as_ref(), &report.findings);
            report.crowded.iter().for_each(|path| warn_of_crowding(path));
            report.unmounted.iter().for_each(|path| warn_of_mount(path));
        }
        Done { report: report.map(Repaired), error: outcome.err() }
    })
}

impl Args {
    fn options(&self) -> Options {
        let options = self.cells.apply(self.pick.apply(self.remote.apply(self.write.options())));
        let options = options.prefer(self.prefer.into());
        if self.scan || self.no_scan { options.scan(self.scan) } else { options }
    }
}

fn warn_of_crowding(path: &Path) {
    print::note(format_args!(
        "warning: {path:?} shares its folder or disk with another shard, so one failure can take \
         both; move it to a disk of its own"
    ));
}

fn warn_of_mount(path: &Path) {
    print::note(format_args!(
        "warning: {path:?} lies on the disk that the other shards' disks are mounted on; \
         if its own is not mounted, remove it, mount that and repair again"
    ));
}

struct Repaired(RepairReport);

impl Report for Repaired {
    const STATUSES: [&str; 3] = ["ok", "repairable", "failed"];

    fn outcome(&self) -> Outcome {
        // In a store, a replaced version may resist deleting, and a shard may have escaped the scan.
        let Findings { ignored, unreachable, .. } = &self.0.findings;
        let is_left = |key: &Ignored| matches!(key.reason, Reason::Outdated(_));
        let is_unchecked = |shard: &ShardInfo| !self.0.rebuilt.contains(&shard.index);
        let has_rest = ignored.iter().any(is_left) || unreachable.iter().any(is_unchecked);
        let is_damaged = |file: &Ignored| self.0.findings.damaged().any(|s| s.path == file.path);
        Ok(if has_rest || self.0.kept.iter().any(is_damaged) {
            Status::Repairable
        } else {
            Status::Fine
        })
    }

    fn lines(&self) -> Vec<String> {
        let report = &self.0;
        let mut lines: Vec<String> = print::problems(&report.findings).collect();
        lines.extend(report.written.iter().map(|shard| format!("rebuilt: {shard}")));
        lines.extend(report.kept.iter().map(|file| format!("kept: {file}")));
        if report.written.is_empty() {
            lines.extend(report.findings.is_healthy().then(|| "nothing to repair".into()));
        } else if !report.helpers.is_empty() {
            let shards = |bytes: u64| bytes as f64 / report.shard_bytes as f64;
            lines.push(format!(
                "{} helpers read {:.2} shards; the repair moved {:.2} shards ({}), and the bound is {:.2}",
                report.helpers.len(),
                shards(report.read_bytes),
                shards(report.traffic_bytes),
                size::show(report.traffic_bytes),
                shards(report.bound_bytes),
            ));
            let costlier =
                "too few helpers were left for this code's best scheme, so a costlier one ran";
            lines.extend(report.degraded.then(|| costlier.into()));
        }
        let unscanned =
            "the shards were not scanned for damage; --scan does that, and reads them all";
        lines.extend(report.unscanned.then(|| unscanned.into()));
        lines
    }

    fn json(this: Option<&Self>) -> Value {
        let none = RepairReport::default();
        let report = this.map_or(&none, |this| &this.0);
        let fields = json!({
            "rebuilt": report.rebuilt,
            "written": report.written.iter().map(|s| print::path_json(&s.path)).collect::<Value>(),
            "crowded": report.crowded.iter().map(|path| print::path_json(path)).collect::<Value>(),
            "unmounted": report.unmounted.iter().map(|path| print::path_json(path)).collect::<Value>(),
            "kept": print::ignored_json(&report.kept),
            "helpers": report.helpers,
            "degraded": report.degraded,
            "shard_bytes": report.shard_bytes,
            "traffic_bytes": report.traffic_bytes,
            "bound_bytes": report.bound_bytes,
            "read_bytes": report.read_bytes,
            "scan_bytes": report.scan_bytes,
            "unscanned": report.unscanned,
        });
        merged(fields, &print::findings_json(&report.findings))
    }
}
