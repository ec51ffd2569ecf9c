//! `mscr rebuild`.

use std::path::PathBuf;

use mscr::Shard;
use mscr::stream::{self, Output};

use super::outcome::Outcome;
use super::role::{RoleArgs, ShardPath, Stdio};

/// Be a new node in a repair: rebuild a lost shard from the others' messages
///
/// With several shards lost, the new nodes also send to each other. Run them at the same time over
/// pipes; or over files, first each with --solve and then each with --shard; or give one process a
/// --shard for every lost shard.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr rebuild ticket --shard 0=x.00.mscr --to 1=out1 --from 1=in1 --from 2=…
  mscr rebuild ticket --dir messages --solve 0            over files: round one
  mscr rebuild ticket --dir messages --shard 0=x.00.mscr  over files: round two
  mscr rebuild ticket --dir messages --shard 0=x.00.mscr --shard 1=x.01.mscr

Fields of --json: sent_bytes, received_bytes and read_bytes, or else only failed_peer")]
pub struct Args {
    /// The ticket, or - for standard input
    ticket: PathBuf,
    /// Rebuild shard N as this file, or - for standard output. Give one lost shard, or all
    #[arg(long, value_name = "N=PATH", value_parser = ShardPath::one(), required_unless_present = "solve")]
    shard: Vec<ShardPath>,
    /// Run only the first round for shard N, which makes its messages to the other new nodes
    #[arg(long, value_name = "N", conflicts_with = "shard")]
    solve: Option<usize>,
    /// Where the messages from shard N come from: a file, a pipe, /dev/fd/…, or - for standard input
    #[arg(long, value_name = "N=PATH", value_parser = ShardPath::one())]
    from: Vec<ShardPath>,
    #[command(flatten)]
    role: RoleArgs,
}

pub fn run(Args { ticket, shard: places, solve, from, role }: Args) -> Outcome {
    let mut stdio = Stdio::with_json(role.json);
    let peers = role.peers(&from, &mut stdio)?;
    let ticket = stdio.ticket(&ticket)?;
    if let Some(node) = solve {
        let outcome = stream::solve(&ticket, node, peers, &role.options());
        let report = outcome.map_err(|error| role.fail(&ticket, error))?;
        return role.succeed(&format!("ran the first round for shard {node}"), &report);
    }
    let mut streams = Vec::new();
    for ShardPath { path, .. } in &places {
        streams.push(stdio.stream_for(path)?);
    }
    let shards = places.iter().zip(&mut streams).map(|(place, stream)| Shard {
        index: place.shards[0],
        bytes: match stream {
            Some(stream) => Output::Writer(stream),
            None => Output::File(&place.path),
        },
    });
    let outcome = stream::rebuild(&ticket, shards, peers, &role.options());
    let report = outcome.map_err(|error| role.fail(&ticket, error))?;
    let paths: Vec<String> = places.iter().map(|place| format!("{:?}", place.path)).collect();
    role.succeed(&format!("rebuilt {}", paths.join(", ")), &report)
}
