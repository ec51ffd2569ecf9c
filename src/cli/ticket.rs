//! `mscr ticket`.

use std::path::PathBuf;

use mscr::cooperative_bound;
use mscr::stream::{self, Options, Ticket};
use serde_json::{Value, json};

use super::objects::PickArgs;
use super::outcome::{Failure, Outcome, Status};
use super::role::{Stdio, about, is_dash};
use super::work::Saving;
use super::{print, size};

/// Plan a repair across hosts, as a small file for `send` and `rebuild`
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  mscr ticket shards -o ticket                   rebuild what the folder lacks
  ssh host3 head -c 4096 x.03.mscr | mscr ticket - --lost 0,1 -o ticket
  mscr ticket ticket --without 5 -o ticket2      helper 5 has failed
  mscr ticket shards --prefer reads -o ticket    spare the helpers' disks
  mscr ticket shards --prefer traces -o ticket   one rs shard, with less traffic
  mscr ticket ticket --json                      who sends what to whom

Fields of --json: id, code, lost, available, helpers, degraded, shard_bytes, traffic_bytes, \
bound_bytes, read_bytes, and links, each with from, to and bytes")]
pub struct Args {
    /// Shards, their first bytes, or folders of them; or an earlier ticket; - is standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Where the ticket goes, or - for standard output [default: only describe it]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The shards to rebuild [default: those that are missing]
    #[arg(long, value_name = "N,…", value_delimiter = ',')]
    lost: Vec<usize>,
    /// The shards that may help [default: those found, or all others if fewer than k are given]
    #[arg(long, value_name = "N,…", value_delimiter = ',')]
    available: Option<Vec<usize>>,
    /// Leave out these helpers or new nodes
    #[arg(long, value_name = "N,…", value_delimiter = ',')]
    without: Vec<usize>,
    /// What the repair saves [default: traffic, or as in the earlier ticket]
    #[arg(long, value_name = "WHAT", ignore_case = true)]
    prefer: Option<Saving>,
    /// Do without traces and newer plans, so that every version of mscr can take part
    #[arg(long)]
    compatible: bool,
    /// Describe the ticket as JSON
    #[arg(long)]
    json: bool,
    /// Overwrite a file that is not a ticket
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    pick: PickArgs,
}

pub fn run(args: Args) -> Outcome {
    let mut stdio = Stdio::with_json(args.json);
    let available = args.available.as_deref();
    let ticket = match &args.paths[..] {
        [path] if is_dash(path) || !path.is_dir() => {
            Ticket::new(&stdio.read_start(path)?, &args.lost, available)
                .map_err(|e| about(path, e))?
        }
        paths => {
            let found = stream::ticket(&args.pick.shards(paths)?, &args.lost)?;
            Ticket::new(&found.to_bytes(), &[], available)?
        }
    }
    .without(&args.without)?;
    let ticket =
        args.prefer.into_iter().try_fold(ticket, |old, saving| old.prefer(saving.into()))?;
    let ticket = if args.compatible { ticket.compatible()? } else { ticket };
    let traffic = Forecast::of(&ticket)?;
    match &args.output {
        Some(path) if is_dash(path) => {
            let written = stdio.output()?.write_all(&ticket.to_bytes());
            written
                .map_err(|error| Failure::Failed(format!("cannot write the ticket: {error}")))?;
            print::note(describe(&ticket, &traffic));
            return Ok(Status::Fine);
        }
        Some(path) => ticket.save(path, &Options::new().force(args.force))?,
        None => {}
    }
    match args.json {
        true => print::json(&ticket_json(&ticket, &traffic)),
        false => print::line(describe(&ticket, &traffic)),
    }?;
    Ok(Status::Fine)
}

/// What the repair will move.
struct Forecast {
    links: Vec<mscr::Link>,
    bytes: u64,
    bound_bytes: u64,
    /// What the helpers read from their disks.
    read_bytes: u64,
}

impl Forecast {
    fn of(ticket: &Ticket) -> Result<Self, Failure> {
        let (plan, links) = (ticket.plan(), ticket.links()?);
        let data = plan.code().data_shards();
        let bound = cooperative_bound(data, plan.lost().len(), plan.helpers().len())?;
        let (unit, mut read) = (plan.code().shard_len(1), 0);
        for &helper in plan.helpers() {
            read += plan.read_ranges(helper, unit)?.iter().map(|range| range.len()).sum::<usize>();
        }
        Ok(Self {
            read_bytes: (ticket.object().shard_bytes / unit as u64).saturating_mul(read as u64),
            bytes: links.iter().map(|link| link.len as u64).fold(0, u64::saturating_add),
            bound_bytes: (bound * ticket.object().shard_bytes as f64).round() as u64,
            links,
        })
    }
}

fn ticket_json(ticket: &Ticket, traffic: &Forecast) -> Value {
    let (plan, object) = (ticket.plan(), ticket.object());
    let link = |link: &mscr::Link| json!({ "from": link.from, "to": link.to, "bytes": link.len });
    json!({
        "id": object.id.to_string(),
        "code": print::code_json(&object.code),
        "lost": plan.lost(),
        "available": ticket.available(),
        "helpers": plan.helpers(),
        "degraded": plan.is_degraded(),
        "shard_bytes": object.shard_bytes,
        "traffic_bytes": traffic.bytes,
        "bound_bytes": traffic.bound_bytes,
        "read_bytes": traffic.read_bytes,
        "links": traffic.links.iter().map(link).collect::<Value>(),
    })
}

fn describe(ticket: &Ticket, traffic: &Forecast) -> String {
    let (plan, object) = (ticket.plan(), ticket.object());
    let (id, code, lost, helpers) = (object.id, &object.code, plan.lost(), plan.helpers());
    let [shard, bytes, bound, reads] =
        [object.shard_bytes, traffic.bytes, traffic.bound_bytes, traffic.read_bytes]
            .map(size::show);
    let caveat = if plan.is_degraded() { ", too few for this code's best scheme" } else { "" };
    format!(
        "ticket for object {id}\n  \
         code     {code}\n  \
         lost     {lost:?}, of {shard} each\n  \
         helpers  {helpers:?}{caveat}\n  \
         reads    {reads}\n  \
         traffic  {bytes} on {} links; the bound is {bound}",
        traffic.links.len(),
    )
}
