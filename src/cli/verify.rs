//! `mscr verify`.

use std::path::PathBuf;

use mscr::stream::{self, raw};
use serde_json::json;

use super::code::RawArgs;
use super::outcome::{Failure, Outcome, Status};
use super::work::WorkArgs;
use super::{print, remote};

/// Check every byte of every shard
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr verify shards || mscr repair shards
  mscr verify /mnt/disk*/shards --json

Exit codes: 0 all is well, 1 damaged but repairable, 3 beyond repair")]
pub struct Args {
    /// Shards, folders of shards, or URLs of object stores
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    remote: remote::RemoteArgs,
    #[command(flatten)]
    raw: RawArgs,
}

pub fn run(args: Args) -> Outcome {
    let code = args.raw.code()?;
    let report = match (args.remote.open(&args.paths, code.is_some())?, code) {
        (Some(remote), _) => remote.verify(&args.work.options()),
        (None, Some(code)) => raw::verify(&args.paths, &code, &args.work.options()),
        (None, None) => stream::verify(&args.paths, &args.work.options()),
    }?;
    let findings = &report.findings;
    let (status, verdict, outcome) = if !report.recoverable {
        let problem = "too much is missing or damaged; give any other shards or copies that exist";
        ("unrecoverable", None, Err(Failure::Failed(problem.into())))
    } else if findings.is_healthy() {
        ("ok", Some(format!("all {} shards are good", findings.shards.len())), Ok(Status::Fine))
    } else {
        ("repairable", Some("repairable: run `mscr repair`".into()), Ok(Status::Repairable))
    };
    if args.json {
        print::json(&json!({
            "status": status,
            "missing": findings.missing,
            "damaged": print::shards_json(findings.damaged()),
            "good": print::shards_json(findings.shards.iter().filter(|s| s.damage.is_empty())),
            "ignored": print::ignored_json(&findings.ignored),
        }))?;
    } else {
        print::problems(findings).chain(verdict).try_for_each(print::line)?;
    }
    outcome
}
