//! Fetched bytes in pieces, and partial sums.

use super::*;

/// Cuts some of the pieces between symbols, and shuffles them.
fn scatter(rng: &mut Rng, stripe: &Stripe, pieces: Vec<Fetched<Vec<u8>>>) -> Vec<Fetched<Vec<u8>>> {
    let (symbol, row) = (stripe.code.field().symbol_len(), stripe.len / stripe.code.rows());
    let (mut parts, kind) = (Vec::new(), rng.usize(..3));
    for Fetched { index, mut offset, mut bytes } in pieces {
        while !bytes.is_empty() {
            let len = [bytes.len(), row, symbol * rng.usize(..=bytes.len())][kind].min(bytes.len());
            parts.push(Fetched { index, offset, bytes: bytes.drain(..len).collect() });
            offset += len;
        }
    }
    rng.shuffle(&mut parts);
    parts
}

fn cases(seed: u64, mut check: impl FnMut(&mut Rng, &Stripe, &ReadPlan, Vec<Fetched<Vec<u8>>>)) {
    let mut rng = Rng::with_seed(seed);
    for code in one_of_each() {
        let stripe = Stripe::new(&code, 6);
        for _ in 0..25 {
            let Request { want, available, bad } =
                random_request(&mut rng, &stripe, code.parity_shards());
            let plan = code.read_plan(stripe.len, &want, &available, &bad).unwrap();
            let whole: Vec<_> = available.iter().map(|&i| extent(i, 0..stripe.len)).collect();
            let pieces = fetch(&stripe, if rng.bool() { plan.reads() } else { &whole });
            let pieces = scatter(&mut rng, &stripe, pieces);
            check(&mut rng, &stripe, &plan, pieces);
        }
    }
}

#[test]
fn any_pieces_that_hold_the_reads_will_do() {
    cases(1, |_, stripe, plan, pieces| {
        let mut found = blank(plan, 0xD1);
        plan.rebuild_from(&pieces, &mut found).unwrap();
        assert!(found == truth(stripe, plan), "{plan:?}");
    });
}

#[test]
fn partial_sums_add_up_in_any_order_and_merge_by_xor() {
    cases(2, |rng, stripe, plan, mut pieces| {
        let mut racks = [blank(plan, 0), blank(plan, 0)];
        while !pieces.is_empty() {
            let some = pieces.split_off(rng.usize(..pieces.len()));
            plan.accumulate(&some, &mut racks[rng.usize(..2)]).unwrap();
        }
        let [mut sums, more] = racks;
        sums.iter_mut().flatten().zip(more.iter().flatten()).for_each(|(a, b)| *a ^= b);
        assert!(sums == truth(stripe, plan), "{plan:?}");
    });
}

#[test]
fn partial_sums_work_round_gaps_in_the_sources() {
    let stripe = Stripe::new(&paired(3, 13, 2), 2);
    let (left, want) = ([0, 8, 1, 9], [extent(2, 0..stripe.len), extent(0, 0..stripe.len)]);
    let bad = left.map(|i| extent(i, 6 * i..6 * i + 4));
    let plan = stripe.code.read_plan(stripe.len, &want, &left, &bad).unwrap();
    let mut sums = blank(&plan, 0);
    for piece in fetch(&stripe, plan.reads()) {
        plan.accumulate(&[piece], &mut sums).unwrap();
    }
    assert!(sums == truth(&stripe, &plan));
}

#[test]
fn wrong_pieces_are_refused_before_anything_is_written() {
    let stripe = Stripe::new(&Code::builder(3, 2).field(Field::Gf16).build().unwrap(), 4);
    let want = [extent(0, 0..stripe.len)];
    let plan = stripe.code.read_plan(stripe.len, &want, &[1, 2, 3, 4], &[]).unwrap();
    let (pieces, mut found) = (fetch(&stripe, plan.reads()), blank(&plan, 0xD1));
    let mut with = |index, offset, len| {
        let pieces = [&pieces[..], &[Fetched { index, offset, bytes: vec![0; len] }]].concat();
        let error = plan.rebuild_from(&pieces, &mut found).unwrap_err();
        assert_eq!(plan.accumulate(&pieces, &mut found), Err(error.clone()));
        error.to_string()
    };
    assert!(with(5, 0, 2).contains("out of range"));
    assert!(with(1, 0, 2).contains("in two of the fetched pieces"));
    for (offset, len) in [(1, 2), (0, 1), (stripe.len, 2), (usize::MAX - 1, 2)] {
        assert!(with(0, offset, len).contains("not whole symbols within"));
    }
    let error = plan.rebuild_from(&pieces[1..], &mut found).unwrap_err();
    assert!(matches!(error, Error::Unrecoverable { index: 0, .. }), "{error}");
    assert!(plan.rebuild_from(&pieces, &mut [[0; 2]]).is_err());
    assert!(found == blank(&plan, 0xD1));
}
