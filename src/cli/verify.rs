//! `mscr verify`.

use std::path::PathBuf;

use mscr::stream::{Findings, VerifyReport};
use serde_json::Value;

use super::cells::CellArgs;
use super::code::RawArgs;
use super::objects::{Batch, PickArgs, Report};
use super::outcome::{Failure, Outcome, Status};
use super::work::WorkArgs;
use super::{print, remote};

/// Check every byte of every shard, of every object there
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr verify shards || mscr repair shards
  mscr verify /mnt/disk*/shards --json

Exit codes: 0 all is well, 1 damaged but repairable, 3 beyond repair; the worst object counts

Fields of --json: status (ok, repairable or unrecoverable), good, and the findings: missing, damaged, \
unreachable, ignored and lost_ranges. A shard is {index, path, damage}, an ignored file {path, reason} \
and a range {offset, bytes}. Each damage has a message and a kind: header, trailer, length, checksum, \
digest, parity, unreadable, unrecognised, unmarked, text_mode or search_limit. A byte of a path that is not UTF-8 \
appears as \\xNN")]
pub struct Args {
    /// Shards, folders of shards, or URLs of object stores
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pick: PickArgs,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    remote: remote::RemoteArgs,
    #[command(flatten)]
    raw: RawArgs,
    #[command(flatten)]
    cells: CellArgs,
}

pub fn run(args: Args) -> Outcome {
    let options = || args.cells.apply(args.pick.apply(args.remote.apply(args.work.options())));
    let batch = Batch::find(&args.paths, &args.pick, &args.remote, args.raw.code()?.as_ref())?;
    batch.run(args.json, |object| object.verify(&options()).map(Verified).into())
}

struct Verified(VerifyReport);

impl Report for Verified {
    const STATUSES: [&str; 3] = ["ok", "repairable", "unrecoverable"];

    fn outcome(&self) -> Outcome {
        let problem = if self.0.findings.unreachable.is_empty() {
            "too much is missing or damaged; give any other shards or copies that exist, \
             or keep the rest with `mscr decode --salvage`"
        } else {
            "too few good shards are within reach; verify again when the unreachable ones answer"
        };
        match &self.0 {
            report if !report.recoverable => Err(Failure::Failed(problem.into())),
            report if report.findings.is_healthy() => Ok(Status::Fine),
            _ => Ok(Status::Repairable),
        }
    }

    fn lines(&self) -> Vec<String> {
        let findings = &self.0.findings;
        let verdict = self.outcome().ok().map(|status| match status {
            Status::Fine => format!("all {} shards are good", findings.shards.len()),
            _ if findings.missing.is_empty() && findings.damaged().next().is_none() => {
                "no damage was seen; verify again when the unreachable shards answer".into()
            }
            Status::Repairable => "repairable: run `mscr repair`".into(),
        });
        print::problems(findings).chain(verdict).collect()
    }

    fn json(this: Option<&Self>) -> Value {
        let none = Findings::default();
        let findings = this.map_or(&none, |this| &this.0.findings);
        let mut fields = print::findings_json(findings);
        fields["good"] = print::shards_json(findings.shards.iter().filter(|s| s.damage.is_empty()));
        fields
    }
}
