//! Any bytes as a repair message or a ticket. What is accepted must be written back as the same
//! bytes.

#![no_main]

use libfuzzer_sys::fuzz_target;
use mscr::Prefer;
use mscr::stream::Ticket;
use mscr::stream::fuzzing::{reframe_message, seal_header, seal_message};

/// The start of the shard header within a ticket.
const HEADER_MAGIC: &[u8] = b"\x89MSCR\r";

fn use_ticket(ticket: &Ticket) {
    let bytes = ticket.to_bytes();
    assert_eq!(Ticket::from_bytes(&bytes).unwrap().to_bytes(), bytes);
    let _ = ticket.links();
    let _ = ticket.without(&ticket.plan().helpers()[..1]);
    if let Ok(reading) = ticket.prefer(Prefer::Reads) {
        assert_eq!(
            Ticket::from_bytes(&reading.to_bytes()).unwrap().plan().id(),
            reading.plan().id()
        );
    }
}

fn parse(bytes: &[u8]) {
    if let Some(again) = reframe_message(bytes) {
        assert_eq!(again, bytes);
    }
    if let Ok(ticket) = Ticket::from_bytes(bytes) {
        assert_eq!(ticket.to_bytes(), bytes);
        use_ticket(&ticket);
    }
}

fuzz_target!(|bytes: &[u8]| {
    parse(bytes);
    let mut sealed = bytes.to_vec();
    if let Some(start) = bytes.windows(HEADER_MAGIC.len()).position(|at| at == HEADER_MAGIC) {
        seal_header(&mut sealed[start..]);
        // A mutated ticket seldom has the right plan id, but one made from its header does.
        if let Ok(ticket) = Ticket::new(&sealed[start..], &[0], None) {
            use_ticket(&ticket);
        }
    }
    seal_message(&mut sealed);
    parse(&sealed);
});
