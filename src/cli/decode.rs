//! `mscr decode`.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use mscr::stream::{self, DecodeReport, Error, Findings, Output, raw};
use serde_json::{Value, json};

use super::cells::CellArgs;
use super::code::RawArgs;
use super::objects::PickArgs;
use super::outcome::{Failure, Outcome, Status};
use super::role::is_dash;
use super::work::WriteArgs;
use super::{print, remote, size};

/// Get a file back from its shards
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr decode shards -o photo.tar
  mscr decode /mnt/disk*/shards -o - | tar x
  mscr decode shards --name photo.tar -o copy.tar   one of several objects
  mscr decode shards --range 4MiB-5MiB -o part
  mscr decode shards --salvage -o rest.tar          when too much is lost
  mscr decode plain --raw --code rs --length 1234567 -o photo.tar

Fields of --json: status (ok, salvaged or failed), written_bytes, read_bytes, and the findings \
that `mscr verify --help` lists")]
pub struct Args {
    /// Shards, folders of shards, or URLs of object stores
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Only these bytes, both ends included; without END, all the rest
    #[arg(long, value_name = "START-END", value_parser = size::parse_range)]
    range: Option<RangeInclusive<u64>>,
    /// Go on past lost bytes: write zeros in their place, list them, and exit with 3
    #[arg(long)]
    salvage: bool,
    /// Print a report as JSON
    #[arg(long)]
    json: bool,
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
    let mut stdout = print::binary_stdout();
    let output = match is_dash(&args.output) {
        true if args.json => {
            return Err(Failure::Usage("--json and -o - both want standard output".into()));
        }
        true => Output::Writer(&mut stdout),
        false => Output::File(&args.output),
    };
    let options = args.cells.apply(args.pick.apply(args.remote.apply(args.write.options())));
    let (paths, options) = (&args.paths, options.salvage(args.salvage));
    let code = args.raw.code()?;
    let decoded = match (args.remote.open(paths, code.is_some())?, &code, args.range) {
        (Some(remote), _, range) => args.pick.among(remote)?.decode(range, output, &options),
        (None, Some(code), Some(range)) => {
            raw::decode_range(paths, code, args.cells.length, range, output, &options)
        }
        (None, Some(code), None) => raw::decode(paths, code, args.cells.length, output, &options),
        (None, None, Some(range)) => stream::decode_range(paths, range, output, &options),
        (None, None, None) => stream::decode(paths, output, &options),
    };
    drop(options);
    if args.json {
        print::json(&report_json(&decoded))?;
    }
    let DecodeReport { findings, written_bytes, .. } = decoded.map_err(with_advice)?;
    print::problems(&findings).for_each(print::note);
    args.cells.warn_of_guesses(code.as_ref(), &findings);
    args.cells.warn_of_zfec(code.as_ref(), &findings);
    let holes: u64 = findings.lost.iter().map(|lost| lost.end - lost.start).sum();
    if holes > 0 {
        let (kept, fate) = (written_bytes - holes, print::fate(&findings));
        return Err(Failure::Failed(format!(
            "salvaged {kept} of {written_bytes} bytes; the other {holes}, listed above, are {fate}"
        )));
    }
    if !findings.missing.is_empty() || findings.damaged().next().is_some() {
        print::note("decoded; run `mscr repair` to rebuild what is missing or damaged");
    }
    Ok(Status::Fine)
}

fn with_advice(error: Error) -> Failure {
    match error {
        Error::Unrecoverable { .. } => {
            Failure::Failed(format!("{error}\n--salvage writes the bytes that are left"))
        }
        error => error.into(),
    }
}

fn report_json(decoded: &stream::Result<DecodeReport>) -> Value {
    let (status, findings) = match decoded {
        Ok(report) if report.findings.lost.is_empty() => ("ok", &report.findings),
        Ok(report) => ("salvaged", &report.findings),
        Err(Error::Unrecoverable { findings, .. }) => ("failed", &**findings),
        Err(_) => ("failed", &Findings::default()),
    };
    let (mut fields, report) = (print::findings_json(findings), decoded.as_ref().ok());
    fields["status"] = json!(status);
    fields["written_bytes"] = json!(report.map_or(0, |report| report.written_bytes));
    fields["read_bytes"] = json!(report.map(|report| report.read_bytes));
    fields
}
