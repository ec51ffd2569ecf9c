//! `mscr decode`.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use mscr::stream::{self, Output, raw};

use super::code::RawArgs;
use super::objects::PickArgs;
use super::outcome::{Outcome, Status};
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
  mscr decode plain --raw --code rs --length 1234567 -o photo.tar")]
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
    #[command(flatten)]
    pick: PickArgs,
    #[command(flatten)]
    write: WriteArgs,
    #[command(flatten)]
    remote: remote::RemoteArgs,
    #[command(flatten)]
    raw: RawArgs,
    /// The length of the file in raw shards [default: all that they hold, with the padding]
    #[arg(long, value_name = "SIZE", value_parser = size::parse, requires = "raw")]
    #[arg(help_heading = "Code")]
    length: Option<u64>,
}

pub fn run(args: Args) -> Outcome {
    let mut stdout = print::binary_stdout();
    let output = match args.output.as_os_str() == "-" {
        true => Output::Writer(&mut stdout),
        false => Output::File(&args.output),
    };
    let (paths, options) = (&args.paths, args.pick.apply(args.write.options()));
    let code = args.raw.code()?;
    let report = match (args.remote.open(paths, code.is_some())?, &code, args.range) {
        (Some(remote), _, range) => args.pick.among(remote)?.decode(range, output, &options),
        (None, Some(code), Some(range)) => {
            raw::decode_range(paths, code, args.length, range, output, &options)
        }
        (None, Some(code), None) => raw::decode(paths, code, args.length, output, &options),
        (None, None, Some(range)) => stream::decode_range(paths, range, output, &options),
        (None, None, None) => stream::decode(paths, output, &options),
    }?;
    drop(options);
    print::problems(&report.findings).for_each(print::note);
    print::warn_if_unchecked(code.as_ref(), &report.findings);
    if !report.findings.missing.is_empty() || report.findings.damaged().next().is_some() {
        print::note("decoded; run `mscr repair` to rebuild what is missing or damaged");
    }
    Ok(Status::Fine)
}
