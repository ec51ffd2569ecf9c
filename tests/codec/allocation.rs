//! Prepared calls do not allocate.

use mscr::{Extent, Message, Shard};

use crate::stripe::{Stripe, coupled, diagonal, others, paired, rs};

/// Other tests of this process would otherwise fill the cache.
fn make_room() {
    mscr::set_cache_budget(usize::MAX);
}

#[test]
fn the_second_call_of_each_kind_allocates_nothing() {
    make_room();
    for code in
        [paired(10, 4, 2), paired(4, 4, 4), diagonal(10, 4, 2, 7), rs(10, 4), coupled(10, 4, 4, 2)]
    {
        let Stripe { shards, len, .. } = Stripe::new(&code, 100);
        let (data, lost) = (&shards[..code.data_shards()], [0, 7]);
        let available = others(&code, &lost);
        let have: Vec<_> =
            available.iter().map(|&index| Shard { index, bytes: &shards[index] }).collect();
        let mut parity = vec![vec![0; len]; code.parity_shards()];
        let mut want = lost.map(|index| Shard { index, bytes: vec![0; len] });
        let plan = code.plan(&lost, &available).unwrap();
        let outbox = |&from: &usize| plan.outbox(from, len).unwrap();
        let mut first: Vec<Vec<Message>> = plan.helpers().iter().map(outbox).collect();
        let mut second: Vec<Vec<Message>> = lost.iter().map(outbox).collect();
        let part = Extent { index: 0, range: 30..90 };
        let reads = code.read_plan(len, std::slice::from_ref(&part), &available, &[]).unwrap();
        let fetched: Vec<_> =
            reads.reads().iter().map(|e| &shards[e.index][e.range.clone()]).collect();
        let update = code.update_plan(len, part).unwrap();
        let mut changed: Vec<_> = update.parity().iter().map(|e| vec![0; e.range.len()]).collect();

        let mut everything = || {
            reads.rebuild(&fetched, &mut [[0; 60]]).unwrap();
            update.apply(&[0; 60], &[1; 60], &mut changed).unwrap();
            code.encode(data, &mut parity).unwrap();
            code.verify(&shards).unwrap();
            code.accumulate(1, &data[1], &mut parity).unwrap();
            code.update(1, &data[1], &data[2], &mut parity).unwrap();
            code.reconstruct(&have, &mut want).unwrap();
            for outbox in &mut first {
                plan.send(&shards[outbox[0].from], outbox).unwrap();
            }
            plan.repair(first.iter().flatten(), &mut want).unwrap();
            let inbox = first.iter().flatten().filter(|message| message.to == 0);
            plan.solve(0, inbox, &mut want[0].bytes, &mut second[0]).unwrap();
            plan.finish(0, &second[1], &mut want[0].bytes).unwrap();
        };
        assert_ne!(allocation_counter::measure(&mut everything).count_total, 0);
        assert_eq!(allocation_counter::measure(&mut everything).count_total, 0, "{code}");
    }
}

#[test]
fn accumulating_a_wide_stripe_stays_prepared() {
    make_room();
    let code = rs(200, 10);
    let stripe = Stripe::new(&code, 100);
    let mut parity = vec![vec![0; stripe.len]; 10];
    let mut accumulate = || {
        for (index, data) in stripe.data().iter().enumerate() {
            code.accumulate(index, data, &mut parity).unwrap();
        }
    };
    accumulate();
    assert_eq!(allocation_counter::measure(|| (0..2).for_each(|_| accumulate())).count_total, 0);
    assert!(parity == stripe.parity());
}
