//! Repairs that succeed.

use std::io::{BufWriter, Cursor, Read};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use mscr::stream::{self, Output, Peers};
use mscr::{Code, Family, Field, Prefer, Shard};

use crate::rig::{Encoded, Tap, options, rendezvous};

#[test]
fn ten_plus_four_over_tcp_moves_the_bound() {
    let object = Encoded::new(Code::builder(10, 4).family(Family::Paired), 512, 8 << 20);
    for (lost, bound) in [(&[4][..], 5.5), (&[2, 9], 8.0), (&[0, 5, 13], 9.75)] {
        let (ticket, counted) = (object.ticket(lost), Arc::new(AtomicUsize::new(0)));
        let outcomes = object.repair(&ticket, |_| {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let writer = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let (reader, counted) = (Box::new(listener.accept().unwrap().0), counted.clone());
            let count = move |_, bytes: &mut [u8]| _ = counted.fetch_add(bytes.len(), SeqCst);
            (Box::new(Tap(reader, 0, count)), Box::new(writer))
        });
        let (counted, shard) = (counted.load(SeqCst), ticket.object().shard_bytes);
        let ratio = counted as f64 / shard as f64 / bound;
        assert!((1.0..1.01).contains(&ratio), "{lost:?}: {ratio}");

        let reports: Vec<_> = outcomes.into_values().map(Result::unwrap).collect();
        assert_eq!(reports.iter().map(|r| r.sent_bytes).sum::<u64>(), counted as u64);
        assert_eq!(reports.iter().map(|r| r.received_bytes).sum::<u64>(), counted as u64);
        assert_eq!(ticket.links().unwrap().iter().map(|link| link.len).sum::<usize>(), counted);
        let read: u64 = reports.iter().map(|report| report.read_bytes).sum();
        assert_eq!(read, if lost.len() == 1 { 11 * shard / 2 } else { 11 * shard });
    }
}

#[test]
fn helpers_that_only_read_send_what_they_read() {
    let paired = Encoded::new(Code::builder(10, 4).family(Family::Paired), 512, 1 << 20);
    let coupled = Encoded::new(Code::builder(10, 4).family(Family::Coupled), 10_000, 2 << 20);
    for (object, lost, most) in
        [(&paired, &[2, 12][..], 8.0), (&coupled, &[4], 4.0), (&coupled, &[2, 12], 8.75)]
    {
        let ticket = object.ticket(lost).prefer(Prefer::Reads).unwrap();
        let outcomes = object.repair(&ticket, |_| rendezvous());
        let reports: Vec<_> = outcomes.into_values().map(Result::unwrap).collect();
        let shards = |bytes: u64| bytes as f64 / ticket.object().shard_bytes as f64;
        let read = shards(reports.iter().map(|report| report.read_bytes).sum());
        let sent = shards(reports.iter().map(|report| report.sent_bytes).sum());
        assert!(read <= most, "{lost:?}: {read}");
        assert!(
            (1.0..1.01).contains(&(sent / (read + lost.len() as f64 - 1.0))),
            "{lost:?}: {sent}"
        );
    }
}

#[test]
fn every_family_repairs_any_number_of_losses_without_buffering_in_the_pipes() {
    let mut rng = fastrand::Rng::with_seed(6);
    for code in [
        Code::builder(4, 4).family(Family::Paired),
        Code::builder(3, 4).family(Family::Paired).max_helpers(5).field(Field::Gf16),
        Code::builder(7, 4).digits(4),
        Code::builder(6, 3).family(Family::Coupled),
        Code::builder(3, 4).family(Family::Coupled).field(Field::Gf16),
        Code::builder(5, 3).family(Family::Rs),
        Code::builder(1, 3).family(Family::Rs),
        Code::builder(2, 3).set(&[0, 1], 3),
    ] {
        let built = code.build().unwrap();
        let stripe = built.data_shards() * built.rows() * 10;
        let object = Encoded::new(code, 10, 17 * stripe + rng.usize(1..stripe));
        for count in 1..=built.parity_shards() {
            let mut all: Vec<usize> = (0..built.total_shards()).collect();
            for prefer in [Prefer::Traffic, Prefer::Reads, Prefer::Traffic] {
                object.assert_repairs(&object.ticket(&all[..count]).prefer(prefer).unwrap());
                rng.shuffle(&mut all);
            }
        }
    }
}

#[test]
fn objects_of_awkward_sizes_repair() {
    let stripe = 4 * 16 * 8;
    for len in [0, 1, 3, stripe - 1, stripe, stripe + 1, 5 * stripe, 6 * stripe, 7 * stripe] {
        let object = Encoded::new(Code::builder(4, 4).family(Family::Paired), 8, len);
        object.assert_repairs(&object.ticket(&[1, 6]));
    }
}

#[test]
fn buffered_writers_do_not_hold_back_a_round() {
    let object = Encoded::small();
    let outcomes = object.repair(&object.ticket(&[0, 1, 2]), |_| {
        let (reader, writer) = rendezvous();
        (reader, Box::new(BufWriter::with_capacity(1 << 20, writer)))
    });
    assert!(outcomes.values().all(Result::is_ok), "{outcomes:?}");
}

#[test]
fn one_party_rebuilds_everything_from_shared_or_separate_streams() {
    // In a diagonal code, some helpers send to only some of the new nodes.
    for object in [Encoded::small(), Encoded::new(Code::builder(7, 4).digits(4), 10, 30_000)] {
        let ticket = object.ticket(&[1, 6]);
        let links = ticket.links().unwrap();
        let mut peers = Peers::new();
        for &from in ticket.plan().helpers() {
            let separate = links.iter().filter(|link| link.from == from).map(|link| vec![link.to]);
            for to in if from % 2 == 0 { vec![vec![6, 1]] } else { separate.collect() } {
                peers = peers.reader(from, Cursor::new(object.messages(&ticket, from, &to)));
            }
        }
        let (mut first, mut second) = (Vec::new(), Vec::new());
        let shards = [
            Shard { index: 6, bytes: Output::Writer(&mut second) },
            Shard { index: 1, bytes: Output::Writer(&mut first) },
        ];
        let report = stream::rebuild(&ticket, shards, peers, &options()).unwrap();
        assert!(first == object.shards[1] && second == object.shards[6]);
        let first_round = links.iter().filter(|link| ![1, 6].contains(&link.from));
        assert_eq!(report.received_bytes, first_round.map(|link| link.len as u64).sum::<u64>());
        assert_eq!(report.sent_bytes, 0);
    }
}

#[test]
fn no_link_runs_far_ahead_of_the_second_round() {
    let object = Encoded::small();
    let ticket = object.ticket(&[0, 1]);
    let frame = 56 + 16 * 32;
    let (second, lead) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let outcomes = object.repair(&ticket, |link| {
        let ((reader, writer), second, lead) = (rendezvous(), second.clone(), lead.clone());
        let watch = move |offset: usize, _: &mut [u8]| match (link.from, link.to) {
            (1, 0) => second.store(offset / frame, SeqCst),
            (_, 0) => {
                _ = lead.fetch_max((offset / frame).saturating_sub(second.load(SeqCst)), SeqCst)
            }
            _ => {}
        };
        (Box::new(Tap(reader, 0, watch)), writer)
    });
    assert!(outcomes.values().all(Result::is_ok), "{outcomes:?}");
    assert_eq!(second.load(SeqCst), 40);
    assert!(lead.load(SeqCst) <= 12, "{lead:?}");
}

#[test]
fn a_helper_reads_no_further_than_its_receiver_lets_it() {
    let object = Encoded::small();
    let ((_unread, writer), stripes) = (rendezvous(), Arc::new(AtomicUsize::new(0)));
    let peers = Peers::new().writer(&[0], writer).timeout(Some(Duration::from_millis(200)));
    let counter = stripes.clone();
    let options = options().progress(move |_| _ = counter.fetch_add(1, SeqCst));
    let error = stream::send(&object.ticket(&[0]), object.shard(1), peers, &options).unwrap_err();
    assert_eq!(error.peer(), Some(0));
    assert_eq!(stripes.load(SeqCst), 6);
}

#[test]
fn nothing_is_read_past_the_last_frame() {
    let object = Encoded::small();
    let ticket = object.ticket(&[0]);
    let mut peers = Peers::new();
    for &from in ticket.plan().helpers() {
        let trap = Tap(Box::new(&b"next"[..]), 0, |_, _: &mut [u8]| panic!("read too far"));
        peers = peers.reader(from, Cursor::new(object.messages(&ticket, from, &[0])).chain(trap));
    }
    let mut rebuilt = Vec::new();
    let shard = Shard { index: 0, bytes: Output::Writer(&mut rebuilt) };
    stream::rebuild(&ticket, [shard], peers, &options()).unwrap();
    assert!(rebuilt == object.shards[0]);
}
