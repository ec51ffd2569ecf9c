//! Spare reads: helpers that drop out, and helpers that are wrong.

use mscr::{Matrix, ReadOptions, Verdict};

use super::*;

fn cases(seed: u64, mut check: impl FnMut(&mut Rng, &Stripe, &ReadPlan)) {
    let mut rng = Rng::with_seed(seed);
    for code in one_of_each() {
        let stripe = Stripe::new(&code, 4);
        for _ in 0..8 {
            let spares = rng.usize(1..=2);
            let Request { want, available, bad } =
                random_request(&mut rng, &stripe, code.parity_shards() - spares);
            let options = ReadOptions::new().spares(spares).request_cost(rng.usize(..2));
            let plan = code.read_plan_with(stripe.len, &want, &available, &bad, options).unwrap();
            assert_eq!(plan.spares(), spares, "{plan:?}");
            assert!(bytes_read(&plan) <= (code.data_shards() + spares) * stripe.len);
            check(&mut rng, &stripe, &plan);
        }
    }
}

fn without(pieces: &[Fetched<Vec<u8>>], silent: &[usize]) -> Vec<Fetched<Vec<u8>>> {
    pieces.iter().filter(|piece| !silent.contains(&piece.index)).cloned().collect()
}

/// Changes one byte of a helper, or all of them.
fn spoil(rng: &mut Rng, pieces: &mut [Fetched<Vec<u8>>], index: usize) {
    let bytes = pieces.iter_mut().filter(|piece| piece.index == index);
    let mut bytes: Vec<&mut u8> = bytes.flat_map(|piece| &mut piece.bytes).collect();
    rng.shuffle(&mut bytes);
    let count = if rng.bool() { 1 } else { bytes.len() };
    bytes.into_iter().take(count).for_each(|byte| *byte ^= rng.u8(1..));
}

#[test]
fn any_spare_helpers_may_drop_out() {
    cases(1, |rng, stripe, plan| {
        let (pieces, helpers) = (fetch(stripe, plan.reads()), helpers(plan));
        let mut sets = subsets(&helpers, plan.spares());
        rng.shuffle(&mut sets);
        for silent in sets.iter().take(14) {
            let (mut found, answers) = (blank(plan, 0xD1), without(&pieces, silent));
            plan.rebuild_from(&answers, &mut found).unwrap();
            assert!(found == truth(stripe, plan), "{plan:?} without {silent:?}");
        }
    });
}

#[test]
fn a_checked_rebuild_never_passes_wrong_bytes() {
    let (mut noticed, mut named) = (0, 0);
    cases(2, |rng, stripe, plan| {
        let (pieces, right) = (fetch(stripe, plan.reads()), truth(stripe, plan));
        let mut found = blank(plan, 0xD1);
        assert_eq!(plan.rebuild_checked(&pieces, &mut found), Ok(Verdict::Agreed), "{plan:?}");
        assert!(found == right, "{plan:?}");
        for index in sample(rng, &helpers(plan), 3) {
            let (mut pieces, mut found) = (pieces.clone(), blank(plan, 0xD1));
            spoil(rng, &mut pieces, index);
            match plan.rebuild_checked(&pieces, &mut found) {
                Err(Error::Inconsistent { .. }) if plan.spares() == 1 => {
                    noticed += 1;
                    continue;
                }
                Ok(Verdict::Corrected { wrong }) if wrong == [index] => named += 1,
                Ok(Verdict::Corrected { wrong }) => assert!(wrong.is_empty(), "{plan:?}"),
                // The byte was read only to spare a request.
                verdict => assert_eq!(verdict, Ok(Verdict::Agreed), "{plan:?}"),
            }
            assert!(found == right, "{plan:?} with {index} wrong");
        }
    });
    assert!(noticed > 80 && named > 80, "{noticed}, {named}");
}

fn heal(stripe: &Stripe, spares: usize) -> ReadPlan {
    let (want, options) = ([extent(0, 0..stripe.len)], ReadOptions::new().spares(spares));
    stripe
        .code
        .read_plan_with(stripe.len, &want, &others(&stripe.code, &[0]), &[], options)
        .unwrap()
}

#[test]
fn a_spare_for_paired_costs_half_a_shard() {
    let stripe = Stripe::new(&Code::new(10, 4).unwrap(), 2);
    let cost = |spares| {
        let plan = heal(&stripe, spares);
        (plan.spares(), bytes_read(&plan) as f64 / stripe.len as f64)
    };
    assert_eq!([0, 1, 2, 3, 9].map(cost), [(0, 5.5), (1, 6.0), (2, 6.5), (3, 13.0), (3, 13.0)]);
}

#[test]
fn a_silent_helper_uses_up_a_spare() {
    let (stripe, mut rng) = (Stripe::new(&Code::new(10, 4).unwrap(), 2), Rng::with_seed(3));
    let plan = heal(&stripe, 2);
    let (mut pieces, mut found) = (fetch(&stripe, plan.reads()), blank(&plan, 0));
    let mut check =
        |pieces: &[_], silent| plan.rebuild_checked(&without(pieces, silent), &mut found);
    assert_eq!(check(&pieces, &[3]), Ok(Verdict::Agreed));
    assert_eq!(check(&pieces, &[3, 4]), Ok(Verdict::Unchecked));
    assert!(matches!(check(&pieces, &[3, 4, 5]), Err(Error::Unrecoverable { .. })));
    spoil(&mut rng, &mut pieces, 9);
    assert_eq!(check(&pieces, &[]), Ok(Verdict::Corrected { wrong: vec![9] }));
    assert!(matches!(check(&pieces, &[3]), Err(Error::Inconsistent { .. })));
}

#[test]
fn four_spares_name_two_wrong_helpers() {
    let (stripe, mut rng) = (Stripe::new(&rs(4, 5), 50), Rng::with_seed(4));
    let plan = heal(&stripe, 4);
    let (mut pieces, mut found) = (fetch(&stripe, plan.reads()), blank(&plan, 0));
    [2, 7].into_iter().for_each(|index| spoil(&mut rng, &mut pieces, index));
    let verdict = plan.rebuild_checked(&pieces, &mut found);
    assert_eq!(verdict, Ok(Verdict::Corrected { wrong: vec![2, 7] }));
    assert!(found[0] == stripe.shards[0]);
}

#[test]
fn a_shard_that_cannot_stand_in_is_no_spare() {
    let spares = |last: u8| {
        let code = Code::builder(2, 2).matrix(Matrix::Custom(vec![1, 1, 1, last])).build().unwrap();
        heal(&Stripe::new(&code, 2), 1).spares()
    };
    assert_eq!([spares(1), spares(2)], [0, 1]);
}
