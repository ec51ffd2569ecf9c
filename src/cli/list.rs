//! `mscr list`.

use std::path::PathBuf;

use super::outcome::Outcome;
use super::remote::RemoteArgs;

/// List the objects in object stores, without reading them
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr list s3://disk{01..14}/shards
  mscr list s3://disk{01..14}/shards/photos --json

Fields of --json: ignored, and objects, each with name, id, data_shards, parity_shards, \
found_shards and stored_bytes

Exit codes: 0 fine, 1 some locations did not answer, 3 too few did")]
pub struct Args {
    /// The locations; all that lies under them is listed
    #[arg(required = true, value_name = "URL")]
    urls: Vec<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub fn run(args: Args) -> Outcome {
    args.remote.require(&args.urls)?.list(args.json)
}
