//! `mscr info`.

use std::path::PathBuf;

use mscr::stream::{self, ObjectInfo, Options};
use serde_json::{Value, json};

use super::outcome::{Failure, Outcome, Status};
use super::{print, remote};

/// Describe shards from their headers, without checking their content
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr info shards
  mscr info shards/photo.tar.03.mscr --json

Fields of --json: ignored, and objects, each with id, object_bytes, code, row_bytes, stripes, \
shard_bytes, file_bytes, missing and shards. A code has family, field_bits, data_shards, \
parity_shards, max_helpers, digits, parts and rows")]
pub struct Args {
    /// Shards, folders of shards, or URLs of object stores
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: remote::RemoteArgs,
}

pub fn run(args: Args) -> Outcome {
    let report = match args.remote.open(&args.paths, false)? {
        Some(remote) => remote.info(),
        None => stream::info_with(&args.paths, &args.remote.apply(Options::new())),
    }?;
    if args.json {
        let objects: Value = report.objects.iter().map(object_json).collect();
        print::json(
            &json!({ "objects": objects, "ignored": print::ignored_json(&report.ignored) }),
        )?;
    } else {
        report.objects.iter().try_for_each(print_object)?;
        report.ignored.iter().try_for_each(|file| print::line(format_args!("ignored: {file}")))?;
    }
    Ok(Status::Fine)
}

fn missing(object: &ObjectInfo) -> Vec<usize> {
    let is_absent = |&index: &usize| object.shards.iter().all(|shard| shard.index != index);
    (0..object.code.total_shards()).filter(is_absent).collect()
}

fn object_json(object: &ObjectInfo) -> Value {
    json!({
        "id": object.id.to_string(),
        "object_bytes": object.object_bytes,
        "code": print::code_json(&object.code),
        "row_bytes": object.row_bytes,
        "stripes": object.stripes,
        "shard_bytes": object.shard_bytes,
        "file_bytes": object.file_bytes,
        "missing": missing(object),
        "shards": print::shards_json(&object.shards),
    })
}

fn print_object(object: &ObjectInfo) -> Result<(), Failure> {
    let ObjectInfo { id, object_bytes, code, row_bytes, stripes, shard_bytes, file_bytes, .. } =
        object;
    print::line(format_args!(
        "object {id}\n  \
         length   {object_bytes} bytes\n  \
         code     {code}\n  \
         stripes  {stripes}, with rows of up to {row_bytes} bytes\n  \
         shard    {shard_bytes} bytes of payload in a file of {file_bytes}"
    ))?;
    object.shards.iter().try_for_each(|shard| print::line(format_args!("  found    {shard}")))?;
    match missing(object) {
        missing if missing.is_empty() => Ok(()),
        missing => print::line(format_args!("  missing  shards {missing:?}")),
    }
}
