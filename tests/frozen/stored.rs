//! Plans and tickets that were stored, and the messages that they must always lead to. What a
//! planner would choose today does not matter: each line's bytes are the input.

use mscr::{Code, CodeBuilder};

use crate::messages::Repairs;
use crate::record::{assert_as_recorded, recorded, unhex};

/// Redoes each line of `file`, which has a code, some bytes, and what `follow` made of them.
fn assert_followed(file: &str, follow: impl Fn(&Code, &[u8]) -> String) {
    let line = |line: &str| {
        let [spec, hex, ..] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        format!("{spec} {hex} {}", follow(&spec.parse().unwrap(), &unhex(hex)))
    };
    assert_as_recorded(file, &recorded(file).lines().map(line).collect::<Vec<_>>());
}

#[test]
fn plans_of_every_scheme() {
    assert_followed("plans.txt", |code, bytes| {
        let (plan, mut repairs) =
            (code.plan_from_bytes(bytes).unwrap(), Repairs::new(&CodeBuilder::from(code), 202));
        assert_eq!(plan.to_bytes(), bytes);
        repairs.follow(&plan);
        repairs.line(&format!("id {:016x}", plan.id()))
    });
}

#[cfg(feature = "stream")]
#[test]
fn tickets_that_carry_their_plans() {
    use crate::wire::{encode, repair};

    assert_followed("tickets.txt", |code, bytes| {
        let ticket = mscr::stream::Ticket::from_bytes(bytes).unwrap();
        assert_eq!(ticket.to_bytes(), bytes);
        let mut frames = crate::record::Digest::default();
        repair(&ticket, &encode(code.into())).iter().for_each(|link| frames.bytes(link));
        format!("frames {}", frames.hex())
    });
}
