//! `mscr encode`.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::PathBuf;

use mscr::Code;
use mscr::stream::{self, Format, Input, Options, raw};

use super::code::CodeArgs;
use super::outcome::{Outcome, Status};
use super::work::WriteArgs;
use super::{print, remote, size};

/// Split a file into shards, of which any k give it back
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr encode photo.tar -o shards                  10+4, with a code picked to suit
  mscr encode photo.tar -o shards -k 6 -m 3 -d 8   less repair traffic from more helpers
  mscr encode photo.tar -o=/mnt/disk{01..14}/shards   one shard on each disk
  tar c photos | mscr encode - -o shards --name photos.tar
  mscr encode photo.tar -o=s3://disk{01..14}/shards   with a code that suits object stores
  mscr encode photo.tar -o plain --code rs --raw   as reed-solomon-erasure would")]
pub struct Args {
    /// The file, or - for standard input
    file: PathBuf,
    /// The folder for the shards, which is created if need be, or a URL; repeat it for each disk or location
    #[arg(short, long, value_name = "DIR", required = true)]
    output: Vec<PathBuf>,
    /// What the shards' names start with [default: the file's name, or stdin]
    #[arg(long)]
    name: Option<OsString>,
    #[command(flatten)]
    write: WriteArgs,
    #[command(flatten)]
    remote: remote::RemoteArgs,
    #[command(flatten)]
    code: CodeArgs,
    /// The width of a row, such as 256KiB: wider rows mean fewer, larger reads and more memory
    #[arg(long, value_name = "SIZE", value_parser = size::parse, help_heading = "Code")]
    row_bytes: Option<u64>,
    /// Write one stripe, with no headers and no checksums
    #[arg(long, conflicts_with = "row_bytes", help_heading = "Code")]
    raw: bool,
    /// Deal the file round the raw data shards in cells of this size, with no padding, as Hadoop does
    #[arg(long, value_name = "SIZE", value_parser = size::parse, requires = "raw")]
    #[arg(help_heading = "Code")]
    cell: Option<u64>,
}

pub fn run(args: Args) -> Outcome {
    let mut stdin = io::stdin();
    let (input, own_name) = match args.file.as_os_str() == "-" {
        true => (Input::Reader(&mut stdin), None),
        false => (Input::File(&args.file), args.file.file_name()),
    };
    let name = args.name.as_deref().or(own_name).unwrap_or(OsStr::new("stdin"));
    let remote = args.remote.open(&args.output, args.raw)?;
    let folders = &args.output;
    let options = || args.remote.apply(args.write.options()).skip_dead_folders(true);
    if args.raw {
        let (code, options) = (args.code.builder().build()?, options());
        let options = args.cell.into_iter().fold(options, Options::raw_cell);
        let shards = raw::encode_across(input, folders, name, &code, &options)?;
        drop(options);
        let failed = shards.iter().filter(|shard| !shard.damage.is_empty());
        let failed: Vec<String> = failed.map(ToString::to_string).collect();
        return Ok(report(
            &format!("{} raw shards", shards.len() - failed.len()),
            folders,
            &code,
            &failed,
        ));
    }
    let mut format = Format::new(args.code.builder());
    if let Some(bytes) = args.row_bytes {
        format = format.row_bytes(bytes.try_into().unwrap_or(usize::MAX));
    }
    if let Some(remote) = remote {
        let status =
            remote.encode(input, name, &format.for_object_stores(), args.write.options())?;
        if args.code.leaves_family_open() {
            print::note("the code was picked to suit object stores; --code picks another");
        }
        return Ok(status);
    }
    let object = stream::encode_across(input, folders, name, &format, &options())?;
    let (count, each) = (object.shards.len(), size::show(object.file_bytes));
    let failed: Vec<String> = object.ignored.iter().map(ToString::to_string).collect();
    Ok(report(&format!("{count} shards of {each}"), folders, &object.code, &failed))
}

/// `failed` describes the shards that were not written.
fn report(shards: &str, folders: &[PathBuf], code: &Code, failed: &[String]) -> Status {
    if let [folder] = folders {
        print::note(format_args!("wrote {shards} to {folder:?}: {code}"));
        return Status::Fine;
    }
    print::note(format_args!("wrote {shards} to {} folders: {code}", folders.len()));
    let most = code.total_shards().div_ceil(folders.len());
    if most > code.parity_shards() {
        let first = &folders[0];
        print::note(format_args!(
            "warning: {first:?} holds {most} shards, too many to lose at once"
        ));
    }
    if failed.is_empty() {
        return Status::Fine;
    }
    failed.iter().for_each(|shard| print::note(format_args!("warning: not written: {shard}")));
    print::note("run `mscr repair` when those folders work");
    Status::Repairable
}
