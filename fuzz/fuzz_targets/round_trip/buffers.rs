//! The codec on buffers: one stripe, and each role of a repair apart.

use fastrand::Rng;
use libfuzzer_sys::arbitrary::{Result, Unstructured};
use mscr::{Message, Plan, Shard};
use mscr_fuzz::{any_builder, any_preference, encoded_stripe, noise, shuffled, small_code};

fn dirty_outbox(plan: &Plan, from: usize, len: usize, rng: &mut Rng) -> Vec<Message> {
    let mut outbox = plan.outbox(from, len).unwrap();
    outbox.iter_mut().for_each(|message| rng.fill(&mut message.bytes));
    outbox
}

fn dirty_shards(indices: &[usize], len: usize, rng: &mut Rng) -> Vec<Shard<Vec<u8>>> {
    indices.iter().map(|&index| Shard { index, bytes: noise(rng, len) }).collect()
}

/// The helpers' messages. Each helper has noise wherever the plan says that it need not read.
fn send(plan: &Plan, stripe: &[Vec<u8>], rng: &mut Rng) -> Vec<Message> {
    let len = stripe[0].len();
    let mut messages = Vec::new();
    for &helper in plan.helpers() {
        let mut shard = noise(rng, len);
        for range in plan.read_ranges(helper, len).unwrap() {
            shard[range.clone()].copy_from_slice(&stripe[helper][range]);
        }
        let mut outbox = dirty_outbox(plan, helper, len, rng);
        plan.send(&shard, &mut outbox).unwrap();
        messages.append(&mut outbox);
    }
    rng.shuffle(&mut messages);
    messages
}

/// Both rounds of every new node.
fn cooperate(plan: &Plan, sent: &[Message], len: usize, rng: &mut Rng) -> Vec<Shard<Vec<u8>>> {
    let mut rebuilt = dirty_shards(plan.lost(), len, rng);
    let mut exchanged = Vec::new();
    for Shard { index, bytes } in &mut rebuilt {
        let mut outbox = dirty_outbox(plan, *index, len, rng);
        plan.solve(*index, sent.iter().filter(|m| m.to == *index), bytes, &mut outbox).unwrap();
        exchanged.append(&mut outbox);
    }
    rng.shuffle(&mut exchanged);
    for Shard { index, bytes } in &mut rebuilt {
        plan.finish(*index, exchanged.iter().filter(|m| m.to == *index), bytes).unwrap();
    }
    rebuilt
}

pub fn check(mut input: Unstructured<'_>) -> Result<()> {
    let code = small_code(&any_builder(&mut input)?)?;
    let (parity, total) = (code.parity_shards(), code.total_shards());
    let widest = (50_000 / (code.rows() * total)).min(3000);
    let len = input.int_in_range(0..=widest)? * code.shard_len(1);
    let rng = &mut Rng::with_seed(input.arbitrary::<u16>()?.into());

    let stripe = encoded_stripe(&code, rng, len);
    assert!(code.verify(&stripe).unwrap(), "{code:?}");

    let order = shuffled(&mut input, total)?;
    let lost = &order[..input.int_in_range(1..=parity)?];
    let available = &order[input.int_in_range(lost.len()..=parity)?..];
    let mut damaged = stripe.clone();
    if len > 0 {
        for &index in lost {
            damaged[index][input.choose_index(len)?] ^= input.int_in_range(1..=255)?;
        }
        assert!(!code.verify(&damaged).unwrap(), "{code:?} misses damage in {lost:?}");
    }

    let plan = code.plan_preferring(lost, available, any_preference(&mut input)?).unwrap();
    assert!(plan.helpers().iter().all(|helper| available.contains(helper)), "{plan:?}");
    let sent = send(&plan, &damaged, rng);
    let mut central = dirty_shards(lost, len, rng);
    plan.repair(&sent, &mut central).unwrap();
    assert!(central.iter().all(|shard| shard.bytes == stripe[shard.index]), "{plan:?}");
    for Shard { index, bytes } in cooperate(&plan, &sent, len, rng) {
        damaged[index] = bytes;
    }
    assert!(damaged == stripe, "{plan:?}");

    let order = shuffled(&mut input, total)?;
    let (missing, present) = order.split_at(input.int_in_range(0..=parity)?);
    let have: Vec<_> =
        present.iter().map(|&index| Shard { index, bytes: &damaged[index] }).collect();
    let mut want = dirty_shards(&missing[..input.int_in_range(0..=missing.len())?], len, rng);
    code.reconstruct(&have, &mut want).unwrap();
    assert!(want.iter().all(|shard| shard.bytes == stripe[shard.index]), "{code:?} {missing:?}");
    Ok(())
}
