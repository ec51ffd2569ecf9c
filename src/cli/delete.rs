//! `mscr delete`.

use std::path::PathBuf;

use super::outcome::Outcome;
use super::remote::RemoteArgs;

/// Delete one object from object stores, and none of those under its name
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr delete s3://disk{01..14}/shards/photo.tar
  mscr delete s3://disk{01..14}/shards --name photos/2031.tar")]
pub struct Args {
    /// All the locations, each ending in the object's name unless --name is given
    #[arg(required = true, value_name = "URL")]
    urls: Vec<PathBuf>,
    /// The object's name under the URLs
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    remote: RemoteArgs,
}

pub fn run(args: Args) -> Outcome {
    args.remote.require(&args.urls)?.delete(args.name.as_deref().unwrap_or_default())
}
