//! Plans that know the store's unit, and what a request costs.

use mscr::ReadOptions;

use super::*;

/// The least that a store pays for `reads`, worked out unit by unit.
fn naive_price(reads: &[Extent], bad: &[Extent], len: usize, unit: usize, cost: usize) -> usize {
    let has = |extents: &[Extent], index: usize, block: usize| {
        let mut of_shard = extents.iter().filter(|e| e.index == index && !e.range.is_empty());
        of_shard.any(|e| e.range.start < (block + 1) * unit && block * unit < e.range.end)
    };
    let mut price = 0;
    for index in 0..=reads.last().map_or(0, |read| read.index) {
        let mut gap = cost;
        for block in 0..len.div_ceil(unit) {
            if has(reads, index, block) {
                price += std::mem::take(&mut gap) + unit.min(len - block * unit);
            } else {
                gap = if has(bad, index, block) { cost } else { cost.min(gap + unit) };
            }
        }
    }
    price
}

#[test]
fn reads_are_whole_units_and_cost_no_more_than_the_plain_ways() {
    let mut rng = Rng::with_seed(1);
    for code in one_of_each() {
        let stripe = Stripe::new(&code, 6);
        let len = stripe.len;
        for _ in 0..40 {
            let request = random_request(&mut rng, &stripe, code.parity_shards());
            let Request { want, available, bad } = &request;
            let (unit, cost) = ([2, 4, 6, 12, 26][rng.usize(..5)], [0, 7, 40, len][rng.usize(..4)]);
            let options = ReadOptions::new().unit(unit).request_cost(cost);
            let plan = code.read_plan_with(len, want, available, bad, options).unwrap();
            let blocks = |e: &Extent| {
                let end = e.range.end.next_multiple_of(unit).min(len);
                extent(e.index, e.range.start / unit * unit..end)
            };
            let bad: Vec<_> = bad.iter().filter(|e| !e.range.is_empty()).map(blocks).collect();
            for read in plan.reads() {
                let mut of_shard = bad.iter().filter(|bad| bad.index == read.index);
                assert!(blocks(read) == *read && available.contains(&read.index), "{plan:?}");
                assert!(of_shard.all(|b| b.range.clone().all(|at| !read.range.contains(&at))));
            }
            let fetched: Vec<_> =
                fetch(&stripe, plan.reads()).into_iter().map(|p| p.bytes).collect();
            let mut found = blank(&plan, 0xD1);
            plan.rebuild(&fetched, &mut found).unwrap();
            assert!(found == truth(&stripe, &plan), "{plan:?}");

            let price = bytes_read(&plan) + cost * plan.reads().len();
            let plain = code.read_plan(len, want, available, &bad).unwrap();
            assert!(price <= naive_price(plain.reads(), &bad, len, unit, cost), "{request:?}");
            assert!(price <= code.data_shards() * (len + cost), "{code}: {request:?}");
        }
    }
}

/// The shards' worth read, and the requests.
fn heal(code: &Code, lost: usize, options: ReadOptions) -> (f64, usize) {
    let stripe = Stripe::new(code, 8);
    let (want, available) = ([extent(lost, 0..stripe.len)], others(code, &[lost]));
    let plan = code.read_plan_with(stripe.len, &want, &available, &[], options).unwrap();
    let mut found = blank(&plan, 0xD1);
    plan.rebuild_from(&fetch(&stripe, plan.reads()), &mut found).unwrap();
    assert!(found[0] == stripe.shards[lost]);
    (bytes_read(&plan) as f64 / stripe.len as f64, plan.reads().len())
}

#[test]
fn a_unit_of_two_rows_takes_two_slabs_from_fewer_helpers() {
    let (code, rows) = (coupled(12, 4, 4, 4), |rows: usize| ReadOptions::new().unit(8 * rows));
    // Shard 15 has the lowest digit, and shard 12 the highest.
    assert_eq!(heal(&code, 15, rows(1)).0, 3.75);
    assert_eq!(heal(&code, 15, rows(2)).0, 7.0);
    assert_eq!(heal(&code, 15, rows(4)).0, 12.0);
    assert_eq!(heal(&code, 12, rows(4)).0, 3.75);
}

#[test]
fn dearer_requests_go_to_fewer_helpers() {
    let code = coupled(12, 4, 4, 4);
    let heal = |shards: f64| {
        heal(&code, 12, ReadOptions::new().request_cost((shards * 8.0 * 256.0) as usize))
    };
    assert_eq!([2.7, 2.8].map(heal), [(3.75, 15), (12.0, 12)]);
}

#[test]
fn a_unit_must_be_whole_symbols() {
    let code = Code::builder(3, 2).field(Field::Gf16).build().unwrap();
    let plan = |unit| code.read_plan_with(0, &[], &[], &[], ReadOptions::new().unit(unit));
    assert_eq!([0, 1, 2, 3].map(|unit| plan(unit).is_ok()), [false, true, true, false]);
}
