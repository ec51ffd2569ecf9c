//! The helper's role.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Mutex;

use super::transport::{Connections, Leg};
use super::{Peers, Ticket, TrafficReport};
use crate::read::Runs;
use crate::stream::error::Context;
use crate::stream::io::{Segment, Source, stream_name};
use crate::stream::pipeline::lock;
use crate::stream::salvage::Salvage;
use crate::stream::shards::{Fetcher, Piece, ShardCopy, ShardSet, identify};
use crate::stream::{Error, Options, Result, Task};

/// The helper's role: reads what the ticket needs of `shard`, a whole shard file, checks it, and
/// sends its messages stripe by stripe. `peers` may have streams to only some of the new nodes.
/// [`rebuild`](crate::stream::rebuild) has an example.
///
/// # Errors
///
/// [`Error::Ticket`] if the shard is not one of the ticket's helpers, [`Error::Message`] if what it
/// reads is damaged, and [`Error::Delivery`] if a stream fails or times out. In the last case it
/// keeps its other streams open for two seconds, so that their receivers can find the real cause.
pub fn send(
    ticket: &Ticket,
    shard: impl Read + Seek + Send + 'static,
    mut peers: Peers,
    options: &Options,
) -> Result<TrafficReport> {
    let (plan, object, layout) = (ticket.plan(), &ticket.object, &ticket.object.layout);
    let mut set = ShardSet::new(object.clone());
    set.add(open(ticket, shard)?);
    let (copy, salvage) = (set.all_copies().next().expect("it was added"), Salvage::new(&set));
    let streams = peers.assign(ticket, &[copy.index], |_| true)?;
    if streams.outgoing.is_empty() {
        return Err(Error::Invalid("a helper needs a stream to at least one new node".into()));
    }
    let mut transport = Connections::start(ticket, streams, peers.timeout, options)?;
    let (mut pieces, mut read_bytes) = (Piece::all(object.code().total_shards()), 0);
    let pass = 0..layout.stripes();
    for stripe in pass.clone().map(|number| layout.stripe(number)) {
        let ranges = plan.read_ranges(copy.index, stripe.piece_len)?;
        let blocks = ranges.into_iter().map(|range| (copy.index, stripe.blocks_of(range)));
        let blocks = Runs::by_shard(pieces.len(), blocks);
        let mut fetcher = Fetcher::begin(&set, &stripe, &pass, &mut pieces);
        if !salvage.recover(&mut fetcher, &blocks, false)?.holes[copy.index].is_empty() {
            return Err(damaged(copy));
        }
        read_bytes += fetcher.read_bytes;
        let mut outbox = transport.take(Leg::ToNewNodes, stripe.number)?;
        plan.send(pieces[copy.index].bytes(), &mut transport.messages(&mut outbox))?;
        transport.give(outbox)?;
        options.report(Task::Repair, stripe.data.end, Some(layout.object_len()));
    }
    Ok(TrafficReport { read_bytes, ..transport.close(Vec::new(), options)? })
}

fn open(ticket: &Ticket, mut shard: impl Read + Seek + Send + 'static) -> Result<ShardCopy> {
    let len = shard.seek(SeekFrom::End(0)).on("seek in the shard", stream_name())?;
    let source = Seekable { shard: Mutex::new(shard), len };
    let helpers = ticket.plan().helpers();
    Err(Error::Ticket(match identify(&source).map(|identity| identity.header) {
        Err(reason) => format!("cannot help with this file: {reason}"),
        Ok(header) if header.object.id != ticket.object.id => {
            format!(
                "the ticket is for object {}, and this shard is of {}",
                ticket.object.id, header.object.id
            )
        }
        Ok(header) if !helpers.contains(&header.index) => {
            format!("the ticket's helpers are {helpers:?}, and this is shard {}", header.index)
        }
        Ok(header) => return Ok(ShardCopy::new(&ticket.object, header.index, Box::new(source))),
    }))
}

fn damaged(copy: &ShardCopy) -> Error {
    let damage: Vec<String> = copy.info().damage.iter().map(ToString::to_string).collect();
    let problem = format!("that shard is damaged: {}", damage.join("; "));
    Error::Message { from: copy.index, problem }
}

struct Seekable<R> {
    shard: Mutex<R>,
    len: u64,
}

impl<R: Read + Seek + Send> Source for Seekable<R> {
    fn name(&self) -> &Path {
        stream_name()
    }

    fn len(&self) -> u64 {
        self.len
    }

    fn read(&self, segments: &mut [Segment<'_>]) -> io::Result<()> {
        let mut shard = lock(&self.shard);
        segments.iter_mut().try_for_each(|segment| {
            shard.seek(SeekFrom::Start(segment.offset))?;
            shard.read_exact(segment.into)
        })
    }
}
