//! A real plan's bytes, changed and given a right checksum again. Whatever is accepted comes back
//! as the same bytes, and rebuilds its lost shards.

#![no_main]

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::fuzz_target;
use mscr::{Fetched, Message, Plan, Shard};
use mscr_fuzz::{any_builder, any_preference, encoded_stripe, shuffled, small_code};

const CHECKSUM_LEN: usize = 8;
/// The magic, the version and the shortest code. Changes there are refused at once.
const START_LEN: usize = 19;

fn sealed(mut body: Vec<u8>) -> Vec<u8> {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3);
    body.extend(body.iter().fold(0xCBF2_9CE4_8422_2325, mix).to_le_bytes());
    body
}

fn assert_repairs(plan: &Plan) {
    let len = 11 * plan.code().shard_len(1);
    let stripe = encoded_stripe(plan.code(), &mut fastrand::Rng::with_seed(1), len);
    let mut mail: Vec<Message> = Vec::new();
    for &helper in plan.helpers() {
        let ranges = plan.read_ranges(helper, len).unwrap().into_iter();
        let pieces: Vec<Fetched<&[u8]>> = ranges
            .map(|range| Fetched {
                index: helper,
                offset: range.start,
                bytes: &stripe[helper][range],
            })
            .collect();
        let mut outbox = plan.outbox(helper, len).unwrap();
        plan.send_from(len, &pieces, &mut outbox).unwrap();
        mail.extend(outbox);
    }
    let blank = |&index: &usize| Shard { index, bytes: vec![0xD1; len] };
    let mut want: Vec<Shard<Vec<u8>>> = plan.lost().iter().map(blank).collect();
    plan.repair(&mail, &mut want).unwrap();
    assert!(want.iter().all(|shard| shard.bytes == stripe[shard.index]), "{plan:?}");
}

fn run(input: &mut Unstructured<'_>) -> Result<()> {
    let code = small_code(&any_builder(input)?)?;
    let absent = input.int_in_range(1..=code.parity_shards())?;
    let (count, prefer) = (input.int_in_range(1..=absent)?, any_preference(input)?);
    let order = shuffled(input, code.total_shards())?;
    let mut body = code.best_plan(&order[..count], &order[absent..], prefer).unwrap().to_bytes();
    assert_eq!(code.plan_from_bytes(&body).unwrap().to_bytes(), body);
    body.truncate(body.len() - CHECKSUM_LEN);
    if count == 1 && input.ratio(1, 4)? {
        // Any checks at all as traces, which spares the fuzzer their search.
        body.truncate(8 + code.to_bytes().len());
        body.extend([1, order[0] as u8, 0, 5]);
        body.extend(input.bytes(8 * code.parity_shards())?);
    }
    while !input.is_empty() && body.len() > START_LEN {
        let (at, byte) = (input.int_in_range(START_LEN..=body.len() - 1)?, input.arbitrary()?);
        match input.int_in_range(0..=4)? {
            0 => body.insert(at, byte),
            1 => drop(body.remove(at)),
            2 => body[at] = body[at].wrapping_add(byte % 3).wrapping_sub(1),
            _ => body[at] = byte,
        }
    }
    let bytes = sealed(body);
    if let Ok(plan) = code.plan_from_bytes(&bytes) {
        assert_eq!(plan.to_bytes(), bytes);
        assert_repairs(&plan);
    }
    Ok(())
}

fuzz_target!(|bytes: &[u8]| {
    let _ = run(&mut Unstructured::new(bytes));
});
