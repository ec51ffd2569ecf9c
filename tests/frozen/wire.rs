//! Tickets, plan ids, and the frames on every link.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Cursor, PipeWriter, Write};
use std::sync::{Arc, Mutex};
use std::thread;

use mscr::stream::{self, Format, Input, Options, Output, Peers, Ticket};
use mscr::{Code, CodeBuilder, Shard};

use crate::record::{
    Digest, assert_as_recorded, diagonal, in_both_fields, name, noise, paired, rs,
};

/// Keeps a copy of all that goes down a link.
struct Tee(PipeWriter, Arc<Mutex<Vec<u8>>>);

impl Write for Tee {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.0.write(bytes)?;
        self.1.lock().unwrap().extend(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Two full stripes and a narrow one.
pub fn encode(code: CodeBuilder) -> Vec<Vec<u8>> {
    let (built, folder) = (code.build().unwrap(), tempfile::tempdir().unwrap());
    let data = noise(built.data_shards() * built.rows() * (2 * 70 + 9) + 1);
    let (input, format) = (Input::Reader(&mut &data[..]), Format::new(code).row_bytes(70));
    let object = stream::encode(input, folder.path(), "x", &format, &Options::new().sync(false));
    object.unwrap().shards.iter().map(|shard| fs::read(&shard.path).unwrap()).collect()
}

/// Runs every party, and returns the bytes of each link in the ticket's order.
pub fn repair(ticket: &Ticket, shards: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let (mut parties, mut copies) = (BTreeMap::<usize, Peers>::new(), Vec::new());
    for link in ticket.links().unwrap() {
        let ((reader, writer), copy) = (io::pipe().unwrap(), Arc::default());
        let sender = parties.remove(&link.from).unwrap_or_default();
        parties.insert(link.from, sender.writer(&[link.to], Tee(writer, Arc::clone(&copy))));
        let receiver = parties.remove(&link.to).unwrap_or_default();
        parties.insert(link.to, receiver.reader(link.from, reader));
        copies.push(copy);
    }
    thread::scope(|scope| {
        for (index, peers) in parties {
            scope.spawn(move || {
                let (options, mut rebuilt) = (Options::new(), Vec::new());
                if ticket.plan().lost().contains(&index) {
                    let shard = Shard { index, bytes: Output::Writer(&mut rebuilt) };
                    stream::rebuild(ticket, [shard], peers, &options).unwrap();
                    assert!(rebuilt == shards[index], "shard {index} of {ticket:?}");
                } else {
                    let shard = Cursor::new(shards[index].clone());
                    stream::send(ticket, shard, peers, &options).unwrap();
                }
            });
        }
    });
    copies.iter().map(|copy| copy.lock().unwrap().clone()).collect()
}

/// The tickets that `adjust` makes of some usual ones, and their frames, in both fields.
pub fn lines(codes: &[CodeBuilder], adjust: impl Fn(Ticket) -> Ticket) -> Vec<String> {
    let repairs: [(&[usize], Option<&[usize]>); 4] =
        [(&[2], None), (&[1, 5], None), (&[0, 3, 6], None), (&[1, 2], Some(&[0, 3, 5, 7]))];
    let mut lines = Vec::new();
    for shards in codes.iter().flat_map(in_both_fields).map(encode) {
        for (lost, available) in repairs {
            let bytes = adjust(Ticket::new(&shards[7], lost, available).unwrap()).to_bytes();
            let ticket = Ticket::from_bytes(&bytes).unwrap();
            let (links, mut frames) = (repair(&ticket, &shards), Digest::default());
            links.iter().for_each(|link| frames.bytes(link));
            let (code, helpers) = (name(ticket.plan().code()), ticket.plan().helpers());
            let (id, frames) = (hex(&links[0][24..32]), frames.hex());
            lines.push(format!("{code}, {lost:?} from {helpers:?}: id {id}, frames {frames}"));
            lines.push(format!("  ticket {}", hex(&bytes)));
        }
    }
    lines
}

#[test]
fn tickets_and_frames_of_every_scheme() {
    let codes = [
        rs(4, 4),
        paired(4, 4, 5),
        paired(4, 4, 6),
        diagonal(4, 4, 5, 4),
        Code::builder(4, 4).set(&[1, 5], 6).set(&[2], 5),
    ];
    assert_as_recorded("wire.txt", &lines(&codes, |ticket| ticket));
}
