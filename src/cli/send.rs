//! `mscr send`.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use mscr::stream::{self, Error};

use super::outcome::{Failure, Outcome};
use super::role::{RoleArgs, Stdio, about};

/// Help with a repair: send a shard's messages to the new nodes
///
/// Without --to or --dir, all messages go to standard output as one stream. That suits the repair of
/// one shard, and a centralized repair of several.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr send ticket x.03.mscr --dir messages         as files, one per new node
  mscr send ticket x.03.mscr --to 0=pipe0 --to 1=pipe1
  ssh host3 mscr send - x.03.mscr --to 0=- < ticket > from3

Fields of --json: sent_bytes, received_bytes and read_bytes, or else only failed_peer")]
pub struct Args {
    /// The ticket, or - for standard input
    ticket: PathBuf,
    /// This helper's shard
    shard: PathBuf,
    #[command(flatten)]
    role: RoleArgs,
}

pub fn run(Args { ticket, shard: path, role }: Args) -> Outcome {
    let mut stdio = Stdio::with_json(role.json);
    let mut peers = role.peers(&[], &mut stdio)?;
    let ticket = stdio.ticket(&ticket)?;
    if role.names_no_output() {
        peers = peers.writer(ticket.plan().lost(), stdio.output()?);
    }
    let shard = open(&path).map_err(|e| Failure::Failed(format!("cannot open {path:?}: {e}")))?;
    let outcome = stream::send(&ticket, shard, peers, &role.options());
    let report = outcome.map_err(|error| match error {
        Error::Ticket(_) => about(&path, error),
        // A helper receives nothing, so this is about its own shard.
        Error::Message { .. } => match role.fail(&ticket, error) {
            Failure::Failed(message) => Failure::Failed(format!("{path:?}: {message}")),
            usage => usage,
        },
        _ => role.fail(&ticket, error),
    })?;
    role.succeed(&format!("helped with {path:?}"), &report)
}

fn open(path: &Path) -> io::Result<File> {
    // Asked first, because opening a pipe would wait for a writer.
    match path.metadata()?.is_file() {
        true => File::open(path),
        false => Err(io::Error::other("not a regular file")),
    }
}
