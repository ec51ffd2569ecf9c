//! Making and reading tickets.

use std::fs;

use mscr::stream::{self, Error, Ticket};
use mscr::{Code, CodeBuilder, Family, Prefer};
use twox_hash::XxHash3_64;

use crate::rig::{Encoded, rendezvous};

/// Of the 4+4 shards in these tests.
const HEADER_LEN: usize = 132;

fn sealed(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(XxHash3_64::oneshot(&body).to_le_bytes());
    body
}

fn list(numbers: &[u16]) -> Vec<u8> {
    [&[numbers.len() as u16], numbers].concat().iter().flat_map(|n| n.to_le_bytes()).collect()
}

#[test]
fn the_bytes_are_as_specified() {
    let object = Encoded::small();
    let ticket =
        Ticket::new(&object.shards[6][..HEADER_LEN], &[5, 1], Some(&[7, 0, 2, 4, 3])).unwrap();
    let frame = object.messages(&ticket, 0, &[1]);
    let (plan_id, header) = (&frame[24..32], &object.shards[0][..HEADER_LEN]);
    let body = [b"\x89MSCRt\x01\0", plan_id, &list(&[1, 5]), &list(&[0, 2, 3, 4, 7]), header];
    assert_eq!(ticket.to_bytes(), sealed(body.concat()));
}

#[test]
fn a_ticket_for_reading_has_version_2_and_keeps_its_preference() {
    let object = Encoded::small();
    let plain = object.ticket(&[1, 2]);
    let ticket = plain.prefer(Prefer::Reads).unwrap();
    let links = ticket.links().unwrap();
    assert_ne!(links, plain.links().unwrap());

    let mut plan = [&[2, 0][..], &list(&[1, 2])].concat();
    plan.extend(list(&ticket.plan().helpers().iter().map(|&i| i as u16).collect::<Vec<_>>()));
    for link in ticket.plan().links(16 * 96).unwrap() {
        plan.extend(
            [link.from as u16, link.to as u16, link.len as u16, 0].map(u16::to_le_bytes).concat(),
        );
    }
    let (id, header) = (XxHash3_64::oneshot(&plan).to_le_bytes(), &object.shards[0][..HEADER_LEN]);
    let body: [&[u8]; 5] =
        [b"\x89MSCRt\x02\0", &id, &list(&[1, 2]), &list(&[0, 3, 4, 5, 6, 7]), header];
    assert_eq!(ticket.to_bytes(), sealed(body.concat()));

    assert_eq!(Ticket::from_bytes(&ticket.to_bytes()).unwrap().links().unwrap(), links);
    let later = Ticket::new(&ticket.without(&[0]).unwrap().to_bytes(), &[5], None).unwrap();
    assert_eq!(later.to_bytes()[6], 2);
    assert_eq!(ticket.prefer(Prefer::Traffic).unwrap().to_bytes(), plain.to_bytes());
}

#[test]
fn every_flipped_bit_and_every_cut_is_noticed() {
    let object = Encoded::small();
    let good = object.ticket(&[1, 5]).to_bytes();
    for bit in 0..good.len() * 8 {
        let mut bad = good.clone();
        bad[bit / 8] ^= 1 << (bit % 8);
        assert!(matches!(Ticket::from_bytes(&bad), Err(Error::Ticket(_))));
        assert!(matches!(Ticket::from_bytes(&good[..bit / 8]), Err(Error::Ticket(_))));
    }
    assert!(Ticket::from_bytes(&[&good[..], b"\n"].concat()).is_err());
    for len in 0..HEADER_LEN {
        assert!(matches!(Ticket::new(&object.shards[0][..len], &[1], None), Err(Error::Ticket(_))));
    }
}

#[test]
fn nonsense_under_a_right_checksum_is_refused() {
    let good = Encoded::small().ticket(&[1, 5]).to_bytes();
    let body = &good[..good.len() - 8];
    let with = |at: usize, byte: u8| sealed([&body[..at], &[byte], &body[at + 1..]].concat());
    for at in 0..body.len() {
        for byte in [0, 0xFF].into_iter().filter(|&byte| byte != body[at]) {
            assert!(Ticket::from_bytes(&with(at, byte)).is_err(), "{byte} at {at}");
        }
        assert!(Ticket::from_bytes(&sealed(body[..at].to_vec())).is_err());
    }
    let message = |bytes: Vec<u8>| Ticket::from_bytes(&bytes).unwrap_err().to_string();
    assert!(message(with(6, 4)).contains("version 4; use a newer mscr"));
    assert!(message(with(8, !body[8])).contains("plans this repair differently"));
}

#[test]
fn a_folder_tells_what_is_lost_and_available() {
    let object = Encoded::small();
    let folder = object.folder.path().join("shards");
    let path = |index: usize| folder.join(format!("x.{index:02}.mscr"));
    let problem = |paths: &[_]| stream::ticket(paths, &[]).unwrap_err().to_string();
    assert!(problem(std::slice::from_ref(&folder)).contains("no shard is missing"));
    assert!(problem(&[path(3), path(4)]).contains("name the lost shards"));
    assert_eq!(stream::ticket(&[path(3)], &[1]).unwrap().available(), [0, 2, 3, 4, 5, 6, 7]);

    [1, 5].into_iter().for_each(|index| fs::remove_file(path(index)).unwrap());
    assert_eq!(stream::ticket(&[&folder], &[5]).unwrap().available(), [0, 2, 3, 4, 6, 7]);
    for index in [0, 2, 3, 4, 6, 7] {
        fs::write(path(index), &object.shards[index][..HEADER_LEN]).unwrap();
    }
    assert_eq!(
        stream::ticket(&[&folder], &[]).unwrap().to_bytes(),
        object.ticket(&[1, 5]).to_bytes()
    );
}

#[test]
fn peers_that_are_left_out_stay_out() {
    let ticket = Encoded::small().ticket(&[1, 5]).without(&[0]).unwrap();
    assert!(!ticket.plan().is_degraded());
    let ticket = Ticket::new(&ticket.to_bytes(), &[1, 2, 5], None).unwrap();
    assert_eq!(ticket.plan().helpers(), [3, 4, 6, 7]);
    assert!(ticket.plan().is_degraded());
    assert_eq!(ticket.without(&[2]).unwrap().plan().lost(), [1, 5]);
    for peers in [&[3][..], &[1, 2, 5], &[8]] {
        assert!(ticket.without(peers).is_err());
    }
}

fn plain_rs() -> Encoded {
    Encoded::new(Code::builder(4, 4).family(Family::Rs), 4096, 10 * 4 * 4096 + 1001)
}

#[test]
fn a_ticket_for_traces_carries_its_plan_and_keeps_its_preference() {
    let object = plain_rs();
    let plain = object.ticket(&[1]);
    let ticket = plain.prefer(Prefer::Traces).unwrap();
    let stored = ticket.plan().to_bytes();
    let (id, len) =
        (XxHash3_64::oneshot(&stored).to_le_bytes(), (stored.len() as u32).to_le_bytes());
    let (lists, header) =
        ([list(&[1]), list(&[0, 2, 3, 4, 5, 6, 7])].concat(), &object.shards[0][..HEADER_LEN]);
    let body: [&[u8]; 7] = [b"\x89MSCRt\x03\0", &id, &lists, b"\x03\0", &len, &stored, header];
    assert_eq!(ticket.to_bytes(), sealed(body.concat()));

    let shards_received = |ticket: &Ticket| {
        let report = object.repair(ticket, |_| rendezvous()).remove(&1).unwrap().unwrap();
        report.received_bytes as f64 / ticket.object().shard_bytes as f64
    };
    assert!((2.25..2.4).contains(&shards_received(&ticket)));
    let fewer = Ticket::from_bytes(&ticket.to_bytes()).unwrap().without(&[5]).unwrap();
    assert!(fewer.plan().is_degraded() && shards_received(&fewer) < 3.0);
    assert_eq!(ticket.compatible().unwrap().to_bytes(), plain.to_bytes());
}

#[test]
fn a_ticket_carries_a_cheaper_plan_than_the_parties_would_derive() {
    let code: Code = "coupled:7+13,d=16".parse().unwrap();
    let object = Encoded::new(CodeBuilder::from(&code), 64, 100_000);
    assert_eq!(object.ticket(&[0]).to_bytes()[6], 1);
    let ticket = object.ticket(&[0]).without(&[12]).unwrap();
    let older = ticket.compatible().unwrap();
    assert_eq!([&ticket, &older].map(|ticket| ticket.to_bytes()[6]), [3, 1]);
    let [new, old] = [ticket, older].map(|ticket| {
        object.repair(&ticket, |_| rendezvous()).remove(&0).unwrap().unwrap().received_bytes
    });
    assert!(2 * new < old, "{new} and {old}");
}

#[test]
fn a_ticket_with_the_plan_of_another_repair_is_refused() {
    let ticket = plain_rs().ticket(&[1]).without(&[7]).unwrap().prefer(Prefer::Traces).unwrap();
    let (good, code) = (ticket.to_bytes(), ticket.plan().code());
    let start = good.windows(6).position(|at| at == b"\x89MSCRp").unwrap();
    let end = start + ticket.plan().to_bytes().len();
    let zfec: Code = "rs:4+4,matrix=zfec".parse().unwrap();
    for (plan, cause) in [
        (code.plan(&[2], &[0, 3, 4, 5]), "another repair"),
        (code.plan(&[1], &[0, 2, 3, 7]), "another repair"),
        (zfec.plan(&[1], &[0, 2, 3, 4]), "is for rs:4+4,matrix=zfec"),
    ] {
        let stored = plan.unwrap().to_bytes();
        let (id, len) =
            (XxHash3_64::oneshot(&stored).to_le_bytes(), (stored.len() as u32).to_le_bytes());
        let body =
            [&good[..8], &id, &good[16..start - 4], &len, &stored, &good[end..good.len() - 8]];
        let error = Ticket::from_bytes(&sealed(body.concat())).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
