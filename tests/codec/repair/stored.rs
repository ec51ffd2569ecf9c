//! Plans as bytes, and the roles that go with them.

use fastrand::Rng;
use mscr::{Code, Error, Fetched, Message, Plan, Prefer, Shard};

use crate::stripe::{Stripe, one_of_each, others, sample};

const PREFERENCES: [Prefer; 3] = [Prefer::Traffic, Prefer::Reads, Prefer::Traces];

/// Gives `body` the checksum that the format asks for.
fn sealed(body: &[u8]) -> Vec<u8> {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3);
    [body, &body.iter().fold(0xCBF2_9CE4_8422_2325, mix).to_le_bytes()].concat()
}

/// The first round, from helpers that hold only their ranges, cut at random.
fn first_round(plan: &Plan, stripe: &Stripe, rng: &mut Rng) -> Vec<Message> {
    let mut mail = Vec::new();
    for &helper in plan.helpers() {
        let (mut pieces, symbol) = (Vec::new(), stripe.code.field().symbol_len());
        for range in plan.read_ranges(helper, stripe.len).unwrap() {
            let cut = rng.usize(range.start..=range.end) / symbol * symbol;
            pieces.extend([range.start..cut, cut..range.end].map(|part| Fetched {
                index: helper,
                offset: part.start,
                bytes: &stripe.shards[helper][part],
            }));
        }
        rng.shuffle(&mut pieces);
        let mut outbox = plan.outbox(helper, stripe.len).unwrap();
        let mut whole = outbox.clone();
        outbox.iter_mut().for_each(|message| message.bytes.fill(0xD1));
        plan.send_from(stripe.len, &pieces, &mut outbox).unwrap();
        plan.send(&stripe.shards[helper], &mut whole).unwrap();
        assert_eq!(outbox, whole, "{plan:?}");
        mail.extend(outbox);
    }
    mail
}

/// Has the helpers follow `sender`, and the new nodes `receiver`. Returns the first round's bytes.
fn assert_repairs(sender: &Plan, receiver: &Plan, stripe: &Stripe, rng: &mut Rng) -> usize {
    let (first, mut second, mut halves) =
        (first_round(sender, stripe, rng), Vec::new(), Vec::new());
    for &node in receiver.lost() {
        let mut outbox = receiver.outbox(node, stripe.len).unwrap();
        let inbox = first.iter().filter(|m| m.to == node);
        halves.push(receiver.begin(node, inbox, vec![0xD1; stripe.len], &mut outbox).unwrap());
        second.extend(outbox);
    }
    for (&node, half) in receiver.lost().iter().zip(halves) {
        let shard = half.finish(second.iter().filter(|m| m.to == node)).unwrap();
        assert!(shard == stripe.shards[node], "shard {node} of {receiver:?}");
    }
    first.iter().map(|message| message.bytes.len()).sum()
}

#[test]
fn every_plan_comes_back_from_its_bytes_and_repairs() {
    let mut rng = Rng::with_seed(1);
    for code in one_of_each() {
        let (stripe, m) = (Stripe::new(&code, 14), code.parity_shards());
        for round in 0..18 {
            let absent = rng.usize(1..=m);
            let absent = sample(&mut rng, &others(&code, &[]), absent);
            let (lost, available) =
                (&absent[..rng.usize(1..=absent.len())], others(&code, &absent));
            let prefer = PREFERENCES[if round == 0 { 2 } else { round % 2 }];
            let plans = [Code::plan_preferring, Code::best_plan];
            let [frozen, best] = plans.map(|plan| plan(&code, lost, &available, prefer).unwrap());
            let [frozen, best] = [frozen, best].map(|plan| {
                let read = code.plan_from_bytes(&plan.to_bytes()).unwrap();
                assert_eq!((read.id(), read.is_degraded()), (plan.id(), plan.is_degraded()));
                assert_repairs(&plan, &read, &stripe, &mut rng)
            });
            assert!(best <= frozen, "{lost:?} of {code} from {available:?}");
        }
    }
}

#[test]
#[ignore = "exhaustive"]
fn exhaustive_plans_by_reading_come_back_from_their_bytes() {
    let mut rng = Rng::with_seed(6);
    let coupled = ["10+4", "10+4,g=4", "2+6", "8+8", "7+13,d=16", "16+4,g=1", "6+3", "3+9,d=5"];
    let paired = ["paired:10+4", "paired:2+6", "paired:4+4,d=6", "paired:3+5,d=6"];
    let specs = coupled.map(|shape| format!("coupled:{shape}")).into_iter();
    for spec in specs.chain(paired.map(String::from)) {
        let code: Code = spec.parse().unwrap();
        let stripe = Stripe::new(&code, 4);
        for _ in 0..25 {
            let absent = rng.usize(1..=code.parity_shards().min(5));
            let absent = sample(&mut rng, &others(&code, &[]), absent);
            let (lost, rest) = (&absent[..rng.usize(1..=absent.len())], others(&code, &absent));
            for plan in [Code::plan_preferring, Code::best_plan] {
                let plan = plan(&code, lost, &rest, Prefer::Reads).unwrap();
                let read = code.plan_from_bytes(&plan.to_bytes());
                assert_repairs(
                    &plan,
                    &read.unwrap_or_else(|e| panic!("{plan:?}: {e}")),
                    &stripe,
                    &mut rng,
                );
            }
        }
    }
}

#[test]
fn the_best_plan_reads_no_more_for_wanting_less() {
    let code: Code = "coupled:7+13,d=16".parse().unwrap();
    let (stripe, available) = (Stripe::new(&code, 2), others(&code, &[0, 12]));
    let shards_read = |plan: mscr::Result<Plan>| {
        let plan = plan.unwrap();
        let read = code.plan_from_bytes(&plan.to_bytes()).unwrap();
        assert_repairs(&plan, &read, &stripe, &mut Rng::with_seed(2)) as f64 / stripe.len as f64
    };
    assert_eq!(shards_read(code.plan(&[0], &available)), 7.0);
    let both = shards_read(code.best_plan(&[0, 12], &available, Prefer::Reads));
    assert!(shards_read(code.best_plan(&[0], &available, Prefer::Reads)) <= both && both < 3.5);
}

#[test]
fn a_changed_plan_is_refused_or_still_right() {
    let mut rng = Rng::with_seed(3);
    let cases: [(&str, &[usize], Prefer); 7] = [
        ("rs:4+2", &[1], Prefer::Traces),
        ("rs:3+2,matrix=010100010203", &[1], Prefer::Traffic),
        ("paired:3+3", &[0, 4], Prefer::Traffic),
        ("paired:3+3", &[0, 4], Prefer::Reads),
        ("coupled:4+4", &[2], Prefer::Reads),
        ("diagonal:4+4,g=3", &[0, 1], Prefer::Traffic),
        ("paper:2+3,part=0.1/3", &[0, 1], Prefer::Traffic),
    ];
    let (mut accepted, mut useless) = (0, 0);
    for (spec, lost, prefer) in cases {
        let code: Code = spec.parse().unwrap();
        let good = code.best_plan(lost, &others(&code, lost), prefer).unwrap().to_bytes();
        let (stripe, body) = (Stripe::new(&code, 9), &good[..good.len() - 8]);
        assert_eq!(sealed(body), good);
        for at in 0..good.len() {
            assert!(code.plan_from_bytes(&good[..at]).is_err());
            let mut flipped = good.clone();
            flipped[at] ^= 1 << (at % 8);
            assert!(code.plan_from_bytes(&flipped).is_err());
        }
        for (at, byte) in
            (0..body.len()).flat_map(|at| (0..10).chain([0x7F, 0xFF]).map(move |b| (at, b)))
        {
            let mut changed = body.to_vec();
            changed[at] = byte;
            match code.plan_from_bytes(&sealed(&changed)) {
                Ok(plan) => {
                    assert_repairs(&plan, &plan, &stripe, &mut rng);
                    accepted += usize::from(changed != body);
                }
                Err(error) => useless += usize::from(error.to_string().contains("not rebuild")),
            }
        }
    }
    assert!(accepted > 50 && useless > 500, "{accepted} accepted, {useless} useless");
}

#[test]
fn a_refusal_names_its_cause() {
    let (code, other): (Code, Code) =
        ("rs:4+2".parse().unwrap(), "rs:4+2,matrix=zfec".parse().unwrap());
    let good = code.plan(&[0], &[1, 2, 3, 4]).unwrap().to_bytes();
    let body = b"\x89MSCRp\x01\x0b\x01\x01\x08\x04\0\x02\0\x04\0\0\0\x01\0\0\x01\x04\x01\x02\x03\x04\x01\0\x01\0\0\0";
    assert_eq!(good, sealed(body));
    let with = |at: usize, byte: u8| {
        let changed = sealed(&[&body[..at], &[byte], &body[at + 1..]].concat());
        code.plan_from_bytes(&changed).unwrap_err().to_string()
    };
    assert!(with(6, 2).contains("version is 2, so a newer mscr"));
    assert!(with(22, 6).contains("scheme is 6, so a newer mscr"));
    assert!(with(24, 0).contains("would not rebuild"));
    let error = other.plan_from_bytes(&good).unwrap_err().to_string();
    assert_eq!(error, "this plan is for rs:4+2, not rs:4+2,matrix=zfec");
}

#[test]
fn the_roles_refuse_missing_bytes() {
    let code = Code::new(4, 3).unwrap();
    let (stripe, plan) = (Stripe::new(&code, 6), code.plan(&[0, 5], &[1, 2, 3, 4, 6]).unwrap());
    let mut outbox = plan.outbox(1, stripe.len).unwrap();
    for (index, offset) in [(1, 1), (2, 0)] {
        let fetched = [Fetched { index, offset, bytes: &stripe.shards[index][offset..] }];
        let error = plan.send_from(stripe.len, &fetched, &mut outbox).unwrap_err().to_string();
        assert_eq!(error, "bytes 0..96 of shard 1 are needed, and the fetched pieces lack some");
    }

    let first = first_round(&plan, &stripe, &mut Rng::with_seed(4));
    let (inbox, mut outbox) =
        (first.iter().filter(|m| m.to == 0), plan.outbox(0, stripe.len).unwrap());
    let half = plan.begin(0, inbox, vec![0; stripe.len], &mut outbox).unwrap();
    assert!(matches!(half.finish(&first[..0]), Err(Error::MissingMessage { from: 5, to: 0, .. })));
}

#[test]
fn many_shards_are_repaired_in_one_place() {
    for (spec, len) in [("rs:200+56", 100), ("coupled:12+8,gf=16", 10)] {
        let code: Code = spec.parse().unwrap();
        let lost: Vec<usize> = (0..code.parity_shards()).map(|at| 2 * at).collect();
        let (stripe, plan) =
            (Stripe::new(&code, len), code.plan(&lost, &others(&code, &lost)).unwrap());
        let blank = |&index: &usize| Shard { index, bytes: vec![0xD1; stripe.len] };
        let mut want: Vec<_> = lost.iter().map(blank).collect();
        plan.repair(&first_round(&plan, &stripe, &mut Rng::with_seed(5)), &mut want).unwrap();
        assert!(want.iter().all(|shard| shard.bytes == stripe.shards[shard.index]));
    }
}
