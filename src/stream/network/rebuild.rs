//! The new node's role.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::transport::{Connections, Leg};
use super::{Peers, Ticket, TrafficReport};
use crate::shard::Stripe;
use crate::stream::io::{OutputFile, folder_of, is_special, repeated, stream_name, through_link};
use crate::stream::ops::{ShardWriter, Sink};
use crate::stream::shards::Piece;
use crate::stream::{Error, Options, Output, Result, Task};
use crate::{Message, Plan, Shard};

/// The new node's role: writes lost shard files, byte for byte, from the messages of its `peers`.
///
/// `shards` is one of the ticket's lost shards, or all of them:
///
/// - For one, `peers` needs a stream from each of its helpers and from each other new node. It also
///   sends to those other new nodes to which `peers` has a stream. The two rounds overlap.
/// - For all, the repair is centralized, and `peers` needs only the helpers' streams.
///
/// Each shard is checked against the digest that was recorded when it was encoded. Only then does a
/// file appear, or a stream get the checksums that make it a valid shard. A file replaces an older
/// copy of the same shard, and anything else only with [`Options::force`].
///
/// ```
/// use std::{fs, io, thread};
///
/// use mscr::stream::{self, Format, Input, Options, Output, Peers, Ticket};
/// use mscr::{Code, Shard};
///
/// let (folder, options) = (tempfile::tempdir()?, Options::new());
/// let (input, format) = (Input::Reader(&mut &[7; 100_000][..]), Format::new(Code::builder(4, 2)));
/// let shards = stream::encode(input, &folder, "photo", &format, &options)?.shards;
///
/// // The coordinator needs just the start of one shard.
/// let ticket = Ticket::new(&fs::read(&shards[5].path)?[..4096], &[1], None)?;
///
/// let (mut peers, mut helpers) = (Peers::new(), Vec::new());
/// for &helper in ticket.plan().helpers() {
///     let (reader, writer) = io::pipe()?;
///     peers = peers.reader(helper, reader);
///     let (ticket, shard) = (ticket.clone(), fs::File::open(&shards[helper].path)?);
///     helpers.push(thread::spawn(move || {
///         stream::send(&ticket, shard, Peers::new().writer(&[1], writer), &Options::new())
///     }));
/// }
/// let mut rebuilt = Vec::new();
/// let output = Shard { index: 1, bytes: Output::Writer(&mut rebuilt) };
/// stream::rebuild(&ticket, [output], peers, &options)?;
///
/// helpers.into_iter().try_for_each(|helper| helper.join().unwrap().map(drop))?;
/// assert_eq!(rebuilt, fs::read(&shards[1].path)?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// [`Error::Message`] or [`Error::Delivery`] if a stream fails, times out, or is cut, corrupt or
/// foreign: try again with a ticket [`without`](Ticket::without) that [`peer`](Error::peer). Also
/// if the shards or streams do not fit the ticket, a file is in the way, or writing fails.
pub fn rebuild<'a>(
    ticket: &Ticket,
    shards: impl IntoIterator<Item = Shard<Output<'a>>>,
    mut peers: Peers,
    options: &Options,
) -> Result<TrafficReport> {
    let (plan, layout) = (ticket.plan(), &ticket.object.layout);
    let mut shards: Vec<Shard<Output<'a>>> = shards.into_iter().collect();
    shards.sort_by_key(|shard| shard.index);
    let here: Vec<usize> = shards.iter().map(|shard| shard.index).collect();
    check_nodes(plan, &here)?;
    if let Some(path) = repeated(shards.iter().filter_map(path_of)) {
        return Err(Error::Invalid(format!("{path:?} is given for two shards")));
    }
    let streams = peers.assign(ticket, &here, |_| true)?;
    let mut transport = Connections::start(ticket, streams, peers.timeout, options)?;

    let (mut files, spool) = (Vec::new(), spool(&shards));
    for (shard, path) in shards.iter().filter_map(|shard| Some((shard, path_of(shard)?))) {
        let is_same_shard = |start: &[u8]| ticket.object.header(shard.index).starts_with(start);
        files.push(OutputFile::open(path, is_same_shard, options)?);
    }
    let mut writer = ShardWriter::begin(&ticket.object, sinks(shards, &mut files), &spool)?;
    let mut write = |stripe: &Stripe, pieces: &mut [Piece]| -> Result<()> {
        pieces.iter_mut().for_each(|piece| piece.hash(stripe));
        writer.stripe(|index| pieces[here.partition_point(|&node| node < index)].hashed())?;
        options.report(Task::Repair, stripe.data.end, Some(layout.object_len()));
        Ok(())
    };
    match here[..] {
        [node] => cooperate(ticket, node, &mut transport, &mut write),
        _ => centralize(ticket, &mut transport, &mut write),
    }?;
    writer.finish()?;
    transport.close(files, options)
}

/// The first round of the new node `node` alone, for when the new nodes cannot run at the same
/// time: turns its helpers' messages into its own to the other new nodes, and keeps nothing.
/// [`rebuild`] then takes the helpers' messages again, with those of the other new nodes.
///
/// # Errors
///
/// As for [`rebuild`], and if `peers` has no stream to another new node.
pub fn solve(
    ticket: &Ticket,
    node: usize,
    mut peers: Peers,
    options: &Options,
) -> Result<TrafficReport> {
    let (plan, layout) = (ticket.plan(), &ticket.object.layout);
    check_nodes(plan, &[node])?;
    let streams = peers.assign(ticket, &[node], |flow| !plan.lost().contains(&flow.from()))?;
    if streams.outgoing.is_empty() {
        return Err(Error::Invalid(match plan.lost() {
            [_] => "with one shard lost there is just one round; rebuild it at once".into(),
            _ => "the first round alone needs a stream to another new node".into(),
        }));
    }
    let mut transport = Connections::start(ticket, streams, peers.timeout, options)?;
    let mut round = FirstRound::new(plan, node);
    let mut piece = Piece::default();
    for stripe in (0..layout.stripes()).map(|number| layout.stripe(number)) {
        round.run(&mut transport, &stripe, &mut piece)?;
        options.report(Task::Repair, stripe.data.end, Some(layout.object_len()));
    }
    transport.close(Vec::new(), options)
}

fn check_nodes(plan: &Plan, here: &[usize]) -> Result<()> {
    let lost = plan.lost();
    if here == lost || matches!(here, [node] if lost.contains(node)) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "this ticket rebuilds shards {lost:?}; take one of them or all, not {here:?}"
    )))
}

fn path_of<'a>(shard: &Shard<Output<'a>>) -> Option<&'a Path> {
    match shard.bytes {
        Output::File(path) => Some(path),
        Output::Writer(_) => None,
    }
}

/// A folder for the checksums that wait for the end of the shards.
fn spool(shards: &[Shard<Output<'_>>]) -> PathBuf {
    let file = shards.iter().filter_map(path_of).find(|path| !is_special(path));
    file.map_or_else(std::env::temp_dir, |path| folder_of(&through_link(path)).into())
}

/// `files` has one entry for each of the `shards` that is a file.
fn sinks<'a: 's, 's>(shards: Vec<Shard<Output<'a>>>, files: &'s mut [OutputFile]) -> Vec<Sink<'s>> {
    let mut files = files.iter_mut();
    let sink = |Shard { index, bytes }: Shard<Output<'a>>| {
        let (name, out): (&Path, Box<dyn Write + Send + 's>) = match bytes {
            Output::File(path) => (path, Box::new(files.next()?)),
            Output::Writer(out) => (stream_name(), Box::new(out)),
        };
        Some(Sink { index, name: name.into(), out })
    };
    shards.into_iter().filter_map(sink).collect()
}

struct FirstRound<'a> {
    plan: &'a Plan,
    node: usize,
    /// Room for the messages to new nodes that have no stream, since solving makes them all.
    unsent: Vec<Message>,
    /// The length for which that room was made.
    piece_len: usize,
}

impl<'a> FirstRound<'a> {
    fn new(plan: &'a Plan, node: usize) -> Self {
        Self { plan, node, unsent: Vec::new(), piece_len: 0 }
    }

    fn run(
        &mut self,
        transport: &mut Connections,
        stripe: &Stripe,
        piece: &mut Piece,
    ) -> Result<()> {
        let mut inbox = transport.take(Leg::FromHelpers, stripe.number)?;
        let mut outbox = transport.take(Leg::ToNewNodes, stripe.number)?;
        let mut messages = transport.messages(&mut outbox);
        if stripe.piece_len != self.piece_len {
            self.piece_len = stripe.piece_len;
            self.unsent = self.plan.outbox(self.node, stripe.piece_len)?;
            self.unsent.retain(|unsent| messages.iter().all(|sent| sent.to != unsent.to));
        }
        let unsent = self.unsent.iter_mut();
        messages.extend(unsent.map(|m| Message {
            from: m.from,
            to: m.to,
            bytes: &mut m.bytes[..],
        }));
        let room = piece.room(stripe.piece_len)?;
        self.plan.solve(self.node, &transport.messages(&mut inbox), room, &mut messages)?;
        transport.give(outbox)?;
        transport.give(inbox)
    }
}

/// Runs the second round a few stripes behind the first, which hides the way there and back.
///
/// The lag is less than a connection's depth. So the node that is furthest behind finds what it needs
/// from the others already sent, and room at their end for what it sends: it can always go on.
fn cooperate(
    ticket: &Ticket,
    node: usize,
    transport: &mut Connections,
    write: &mut impl FnMut(&Stripe, &mut [Piece]) -> Result<()>,
) -> Result<()> {
    let (plan, layout) = (ticket.plan(), &ticket.object.layout);
    let lag = if plan.lost().len() == 1 { 0 } else { transport.depth() - 1 };
    let mut round = FirstRound::new(plan, node);
    let mut pieces = Piece::all(lag + 1);
    let slot = |number: u64| (number % (lag as u64 + 1)) as usize;
    for step in 0..layout.stripes() + lag as u64 {
        if step < layout.stripes() {
            round.run(transport, &layout.stripe(step), &mut pieces[slot(step)])?;
        }
        if let Some(number) = step.checked_sub(lag as u64) {
            let (stripe, piece) = (layout.stripe(number), &mut pieces[slot(number)]);
            let mut inbox = transport.take(Leg::FromNewNodes, number)?;
            plan.finish(node, &transport.messages(&mut inbox), piece.room(stripe.piece_len)?)?;
            transport.give(inbox)?;
            write(&stripe, std::slice::from_mut(piece))?;
        }
    }
    Ok(())
}

fn centralize(
    ticket: &Ticket,
    transport: &mut Connections,
    write: &mut impl FnMut(&Stripe, &mut [Piece]) -> Result<()>,
) -> Result<()> {
    let (plan, layout) = (ticket.plan(), &ticket.object.layout);
    let mut pieces = Piece::all(plan.lost().len());
    for stripe in (0..layout.stripes()).map(|number| layout.stripe(number)) {
        let mut inbox = transport.take(Leg::FromHelpers, stripe.number)?;
        let mut want = Vec::new();
        for (&index, piece) in plan.lost().iter().zip(&mut pieces) {
            want.push(Shard { index, bytes: piece.room(stripe.piece_len)? });
        }
        plan.repair(&transport.messages(&mut inbox), &mut want)?;
        transport.give(inbox)?;
        write(&stripe, &mut pieces)?;
    }
    Ok(())
}
