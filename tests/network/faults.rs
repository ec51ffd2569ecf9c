//! Peers that die, stall or send the wrong thing.

use std::fs;
use std::io::{self, Cursor, Read};
use std::time::Duration;

use mscr::stream::{self, Error, Output, Peers, Ticket};
use mscr::{Code, Family, Shard};
use twox_hash::XxHash3_64;

use crate::rig::{Encoded, Reader, Tap, names, options, rendezvous};

/// Rebuilds shard 0, which has to fail and leave nothing.
#[track_caller]
fn refusal(ticket: &Ticket, peers: Peers) -> Error {
    let home = tempfile::tempdir().unwrap();
    let path = home.path().join("new");
    let shard = Shard { index: 0, bytes: Output::File(&path) };
    let error = stream::rebuild(ticket, [shard], peers, &options()).unwrap_err();
    assert_eq!(names(home.path()), [""; 0]);
    error
}

/// Good streams to shard 0 from all helpers but 3, which has this one.
fn with_third(object: &Encoded, ticket: &Ticket, third: impl Read + Send + 'static) -> Peers {
    let others = ticket.plan().helpers().iter().filter(|&&from| from != 3);
    others.fold(Peers::new().reader(3, third), |peers, &from| {
        peers.reader(from, Cursor::new(object.messages(ticket, from, &[0])))
    })
}

#[test]
fn a_cut_corrupt_or_foreign_stream_is_named() {
    let object = Encoded::small();
    let ticket = object.ticket(&[0]);
    let good = object.messages(&ticket, 3, &[0]);
    let frame = 56 + 8 * 96;
    let flipped = |at: usize| [&good[..at], &[good[at] ^ 4], &good[at + 1..]].concat();
    let other = Encoded::new(Code::builder(4, 4).family(Family::Paired), 96, 9999);
    for (stream, cause) in [
        (Vec::new(), "ends early"),
        (good[..20].to_vec(), "ends early"),
        (good[..7 * frame].to_vec(), "ends early"),
        (good[..good.len() - 1].to_vec(), "ends early"),
        (flipped(9 * frame + 100), "checksum"),
        (flipped(good.len() - 1), "checksum"),
        (flipped(frame + 36), "wrong length"),
        (good[frame..].to_vec(), "another stripe"),
        ([&good[..frame], &good[..]].concat(), "another stripe"),
        (object.shards[3].clone(), "not a repair message"),
        (object.messages(&ticket, 2, &[0]), "from shard 2 to 0, not from 3 to 0"),
        (object.messages(&ticket.without(&[1]).unwrap(), 3, &[0]), "another repair plan"),
        (other.messages(&other.ticket(&[0]), 3, &[0]), "another object"),
    ] {
        let error = refusal(&ticket, with_third(&object, &ticket, Cursor::new(stream)));
        assert_eq!(error.peer(), Some(3), "{error}");
        assert!(
            error.to_string().contains("shard 3") && error.to_string().contains(cause),
            "{error}"
        );
    }
    object.assert_repairs(&ticket.without(&[3]).unwrap());
}

#[test]
fn wrong_bytes_under_a_right_checksum_fail_the_digest() {
    let object = Encoded::small();
    let ticket = object.ticket(&[0]);
    let (mut forged, end) = (object.messages(&ticket, 3, &[0]), 48 + 8 * 96);
    forged[60] ^= 1;
    let checksum = XxHash3_64::oneshot(&forged[..end]).to_le_bytes();
    forged[end..end + 8].copy_from_slice(&checksum);
    let error = refusal(&ticket, with_third(&object, &ticket, Cursor::new(forged)));
    assert!(matches!(error, Error::Mismatch { index: 0, .. }), "{error}");
}

#[test]
fn every_new_node_names_a_helper_that_dies_and_a_new_plan_succeeds() {
    let object = Encoded::small();
    let ticket = object.ticket(&[0, 1]);
    let outcomes = object.repair(&ticket, |link| {
        let (reader, writer) = rendezvous();
        // Node 1 hears of the death so late that it loses node 0 first.
        let limit = if link.from == 3 { 2000 + 12_000 * link.to as u64 } else { u64::MAX };
        let reader: Reader = match link.from {
            3 => Box::new(Cursor::new(object.messages(&ticket, 3, &[link.to])).take(limit)),
            _ => reader,
        };
        // The other helpers have sent all they had, so that only the new nodes hold each other up.
        match link.from {
            0 | 1 | 3 => (reader, writer),
            from => (
                Box::new(Cursor::new(object.messages(&ticket, from, &[link.to]))),
                Box::new(io::sink()),
            ),
        }
    });
    for node in [0, 1] {
        assert_eq!(outcomes[&node].as_ref().unwrap_err().peer(), Some(3), "{outcomes:?}");
    }
    object.assert_repairs(&ticket.without(&[3]).unwrap());
}

#[test]
fn one_bad_link_gets_no_other_helper_blamed() {
    let object = Encoded::small();
    let outcomes = object.repair(&object.ticket(&[0, 1]), |link| {
        let (reader, writer) = rendezvous();
        let spoil = move |offset: usize, bytes: &mut [u8]| {
            if (link.from, link.to) == (3, 0) && offset > 5000 {
                bytes.fill(0);
            }
        };
        (Box::new(Tap(reader, 0, spoil)), writer)
    });
    for (index, outcome) in outcomes {
        let error = outcome.unwrap_err();
        assert_eq!(error.peer(), Some(if index == 0 { 3 } else { 0 }), "at {index}: {error}");
    }
}

#[test]
fn a_damaged_helper_stops_and_is_named() {
    let mut object = Encoded::small();
    let middle = object.shards[3].len() / 2;
    object.shards[3][middle] ^= 1;
    let ticket = object.ticket(&[0, 1]);
    let outcomes = object.repair(&ticket, |_| rendezvous());
    for index in [0, 1, 3] {
        assert_eq!(outcomes[&index].as_ref().unwrap_err().peer(), Some(3), "{outcomes:?}");
    }
    assert!(outcomes[&3].as_ref().unwrap_err().to_string().contains("checksum mismatch"));
    object.assert_repairs(&ticket.without(&[3]).unwrap());
}

#[test]
fn a_helper_that_has_lost_only_its_checksums_still_helps() {
    let mut object = Encoded::small();
    let end = object.shards[3].len() - 2000;
    object.shards[3].truncate(end);
    object.shards[4][end..].fill(0);
    let ticket = object.ticket(&[0, 1]);
    object.assert_repairs(&ticket);

    object.shards[3][end - 5000] ^= 1;
    let outcomes = object.repair(&ticket, |_| rendezvous());
    assert_eq!(outcomes[&0].as_ref().unwrap_err().peer(), Some(3));
}

#[test]
fn an_error_returns_while_all_other_peers_are_stuck() {
    let object = Encoded::small();
    let ticket = object.ticket(&[0, 1]);
    let (mut peers, mut held) = (Peers::new().timeout(None).reader(3, io::empty()), Vec::new());
    for &from in ticket.plan().helpers().iter().chain(&[1]).filter(|&&from| from != 3) {
        let (reader, writer) = rendezvous();
        peers = peers.reader(from, reader);
        held.push(writer);
    }
    assert_eq!(refusal(&ticket, peers).peer(), Some(3));

    let ((_stuck, first), (_, second)) = (rendezvous(), rendezvous());
    let peers = Peers::new().timeout(None).writer(&[0], first).writer(&[1], second);
    let error = stream::send(&ticket, object.shard(3), peers, &options()).unwrap_err();
    assert!(matches!(error, Error::Delivery { to: 1, .. }), "{error}");
}

#[test]
fn a_silent_helper_times_out_and_a_panicking_stream_is_an_error() {
    let object = Encoded::small();
    let ticket = object.ticket(&[0]);
    let (silent, _held) = rendezvous();
    let peers = with_third(&object, &ticket, silent).timeout(Some(Duration::from_secs(1)));
    let error = refusal(&ticket, peers);
    assert!(error.peer() == Some(3) && error.to_string().contains("timed out"), "{error}");

    let broken = Tap(Box::new(io::empty()), 0, |_, _: &mut [u8]| panic!("a bug in the transport"));
    assert_eq!(
        refusal(&ticket, with_third(&object, &ticket, broken).timeout(None)).peer(),
        Some(3)
    );
}

#[test]
fn a_helper_that_fails_leaves_no_message_file() {
    let mut object = Encoded::small();
    let ticket = object.ticket(&[0, 1]);
    let shorter = object.shards[3].len() * 3 / 4;
    object.shards[3].truncate(shorter);
    let folder = object.folder.path().join("messages");
    let error = stream::send(&ticket, object.shard(3), Peers::new().folder(&folder), &options());
    assert_eq!(error.unwrap_err().peer(), Some(3));
    assert_eq!(names(&folder), [""; 0]);
}

#[test]
fn streams_and_shards_that_do_not_fit_the_ticket_are_refused() {
    let object = Encoded::small();
    let (one, two) = (object.ticket(&[0]), object.ticket(&[0, 1]));
    let all = || with_third(&object, &one, io::empty());
    let send = |shard: Vec<u8>, peers| stream::send(&two, Cursor::new(shard), peers, &options());
    let to = |nodes: &[usize]| Peers::new().writer(nodes, io::sink());
    let third = || object.shards[3].clone();
    let stranger = Encoded::new(Code::builder(4, 4), 96, 5).shards.remove(3);
    for (error, cause) in [
        (refusal(&one, Peers::new()), "messages from shard 1 are needed"),
        (refusal(&one, all().reader(99, io::empty())), "no use for messages from shard 99"),
        (refusal(&one, all().reader(3, io::empty())), "2 streams are given from shard 3"),
        (refusal(&one, all().writer(&[1], io::sink())), "no messages from here to [1]"),
        (refusal(&object.ticket(&[1]), all()), "rebuilds shards [1]"),
        (stream::rebuild(&one, [], all(), &options()).unwrap_err(), "rebuilds shards [0]"),
        (stream::solve(&one, 0, all(), &options()).unwrap_err(), "just one round"),
        (send(third(), Peers::new()).unwrap_err(), "at least one new node"),
        (send(third(), to(&[0, 2])).unwrap_err(), "no messages from here to [0, 2]"),
        (send(third(), to(&[])).unwrap_err(), "no messages from here to []"),
        (send(third(), to(&[0]).writer(&[0], io::sink())).unwrap_err(), "given twice"),
        (send(object.shards[1].clone(), to(&[0])).unwrap_err(), "this is shard 1"),
        (send(stranger, to(&[0])).unwrap_err(), "the ticket is for object"),
        (send(Vec::new(), to(&[0])).unwrap_err(), "not a shard"),
    ] {
        assert!(error.to_string().contains(cause) && error.peer().is_none(), "{cause}: {error}");
    }
}

#[test]
fn only_an_older_copy_of_the_same_shard_is_replaced_unasked() {
    let object = Encoded::small();
    let (ticket, path) = (object.ticket(&[0]), object.folder.path().join("new"));
    let rebuild = |old: &[u8], force: bool| {
        fs::write(&path, old).unwrap();
        let peers = with_third(&object, &ticket, Cursor::new(object.messages(&ticket, 3, &[0])));
        let shard = Shard { index: 0, bytes: Output::File(&path) };
        let outcome = stream::rebuild(&ticket, [shard], peers, &options().force(force));
        assert!(fs::read(&path).unwrap() == if outcome.is_ok() { &object.shards[0] } else { old });
        outcome
    };
    rebuild(&object.shards[0][..5000], false).unwrap();
    assert!(matches!(rebuild(&object.shards[1], false), Err(Error::Exists(_))));
    assert!(matches!(rebuild(b"my notes", false), Err(Error::Exists(_))));
    rebuild(b"my notes", true).unwrap();
}
