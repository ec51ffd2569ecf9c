//! Bad arguments get an error that names the cause, and change nothing.

use mscr::{Code, CodeBuilder, Extent, Family, Field, Matrix, Message, Result, Shard};

use crate::stripe::{Stripe, others, paired};

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T>, cause: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(cause), "{message}");
}

#[test]
fn parameters() {
    let code = || Code::builder(10, 4);
    let cases: [(CodeBuilder, &str); 26] = [
        (Code::builder(0, 4), "at least one data"),
        (Code::builder(4, 0), "one parity"),
        (Code::builder(4093, 4), "at most 4096"),
        (Code::builder(usize::MAX, usize::MAX), "at most 4096"),
        (code().max_helpers(9), "from 10 to 13"),
        (code().max_helpers(usize::MAX), "from 10 to 13"),
        (code().family(Family::Rs).max_helpers(11), "uses 10 helpers"),
        (code().family(Family::Paired).max_helpers(10), "from 11 to 13"),
        (Code::builder(4, 6).family(Family::Paired).max_helpers(8), "from 5 to 7"),
        (Code::builder(4, 1).family(Family::Paired), "two parity"),
        (Code::builder(60, 4).family(Family::Paired), "2^32 = 4294967296 rows"),
        (code().digits(0), "from 1 to 14"),
        (Code::builder(30, 4).digits(25), "fewer digits"),
        (code().family(Family::Rs).digits(3), "only a `diagonal` or `coupled`"),
        (code().digits(3).any(1, 11), "only a `paper`"),
        (code().family(Family::Paired).matrix(Matrix::Zfec), "only an `rs`"),
        (code().matrix(Matrix::Zfec).field(Field::Gf16), "only the default matrix"),
        (code().matrix(Matrix::Custom(vec![1; 39])), "40 entries, not 39"),
        (Code::builder(250, 7).matrix(Matrix::Jerasure), "allows 256 shards"),
        (Code::builder(6, 5).matrix(Matrix::IsalVandermonde), "cannot survive every loss"),
        (code().set(&[1, 1], 11), "more than once"),
        (code().set(&[14], 11), "below 14"),
        (code().any(2, 13), "from 10 to 12"),
        (Code::builder(2000, 2000).universal(), "more than 10^"),
        (Code::builder(200, 4).field(Field::Gf8), "use GF(2^16)"),
        (Code::builder(4000, 90).max_helpers(4050).digits(1), "fewer shards or helpers"),
    ];
    for (builder, cause) in cases {
        assert_refused(builder.build(), cause);
    }
    assert_refused(mscr::cooperative_bound(10, 1, 9), "10 shards are needed");
    assert_refused(mscr::centralized_bound(10, 0, 11), "one lost shard");
    assert_eq!(mscr::centralized_bound(10, 2, 12), Ok(6.0));
}

#[test]
fn shards() {
    let stripe = Stripe::new(&paired(2, 2, 2), 4);
    let (code, data) = (&stripe.code, stripe.data());
    let mut parity = [vec![7; 16], vec![7; 12]];
    assert_refused(code.encode(data, &mut parity), "shard 3 has 12 bytes where the others have 16");
    assert_refused(code.encode(&data[..1], &mut parity), "expected 2 shards, got 1");
    assert_refused(code.encode(&[[0; 6]; 2], &mut [[0; 6]; 2]), "multiple of 4");
    assert_refused(code.verify(data), "expected 4 shards");
    assert_refused(code.accumulate(2, &data[0], &mut parity), "below 2");
    assert_refused(code.update(0, &data[0], &[0; 8], &mut parity), "shard 0 has 8 bytes");
    assert_eq!(parity, [vec![7; 16], vec![7; 12]]);

    let reconstruct = |have: &[usize], want: usize| {
        let have: Vec<_> = have.iter().map(|&index| Shard { index, bytes: [0; 16] }).collect();
        code.reconstruct(&have, &mut [Shard { index: want, bytes: [0; 16] }])
    };
    assert_refused(reconstruct(&[1], 0), "2 shards are needed, and only 1");
    assert_refused(reconstruct(&[1, 1], 0), "shard 1 is named more than once");
    assert_refused(reconstruct(&[1, 2], 2), "shard 2 is named more than once");
    assert_refused(reconstruct(&[1, usize::MAX], 0), "out of range");
    assert_refused(code.plan(&[], &[0, 1]), "at least one lost");
    assert_refused(code.plan(&[0], &[0, 1]), "more than once");
}

#[test]
fn ranges() {
    let code = paired(2, 2, 2);
    let extent = |index, start, end| Extent { index, range: start..end };
    let plan = |want| code.read_plan(16, &[want], &[1, 2, 3], &[]);
    assert_refused(plan(extent(4, 0, 1)), "below 4");
    assert_refused(plan(extent(0, 9, 8)), "bytes 9..8 of shard 0 are not a range");
    assert_refused(plan(extent(0, 0, usize::MAX)), "within its 16 bytes");
    assert_refused(code.read_plan(18, &[], &[], &[]), "multiple of 4");
    assert_refused(code.read_plan(16, &[], &[1, 1], &[]), "more than once");
    assert_refused(code.read_plan(16, &[], &[1], &[extent(1, 0, 17)]), "within its 16 bytes");
    assert_refused(code.update_plan(16, extent(2, 0, 1)), "below 2");
    assert!(code.read_plan(0, &[extent(0, 0, 0)], &[], &[]).unwrap().reads().is_empty());
    assert!(code.update_plan(0, extent(0, 0, 0)).unwrap().parity().is_empty());

    let (plan, mut found) = (plan(extent(1, 2, 6)).unwrap(), [[7; 4]]);
    assert_refused(plan.rebuild(&[[0; 4]; 2], &mut found), "each of 1 ranges, got 2");
    assert_refused(plan.rebuild(&[[0; 5]], &mut found), "2..6 of shard 1 has 5 bytes, not 4");
    assert_refused(plan.rebuild(&[[0; 4]], &mut [[0; 3]]), "has 3 bytes, not 4");
    let update = code.update_plan(16, extent(0, 0, 4)).unwrap();
    assert_refused(update.apply(&[0; 4], &[0; 3], &mut found), "has 3 bytes, not 4");
    assert_refused(update.apply(&[0; 4], &[1; 4], &mut found), "ranges, got 1");
    assert_eq!(found, [[7; 4]]);
}

#[test]
fn messages() {
    let stripe = Stripe::new(&paired(2, 4, 2), 3);
    let plan = stripe.code.plan(&[0, 1], &others(&stripe.code, &[0, 1])).unwrap();
    let helper = plan.helpers()[0];
    let all: Vec<Message> =
        plan.helpers().iter().flat_map(|&from| plan.outbox(from, 24).unwrap()).collect();
    let inbox: Vec<Message> = all.iter().filter(|message| message.to == 0).cloned().collect();
    let message = |from, to, len| Message { from, to, bytes: vec![0; len] };
    let (mut shard, mut outbox) = ([7; 24], plan.outbox(0, 24).unwrap());

    assert_refused(plan.send(&shard, &mut [message(0, 1, 8)]), "shard 0 is not a helper");
    assert_refused(plan.send(&shard, &mut [message(helper, 5, 8)]), "not part of this step");
    assert_refused(plan.send(&shard, &mut [message(helper, 0, 9)]), "9 bytes where the plan has 8");
    assert_refused(plan.send(&shard, &mut all.clone()), "not part of this step");
    assert_refused(plan.solve(3, &inbox, &mut shard, &mut outbox), "does not rebuild shard 3");
    assert_refused(plan.solve(0, &inbox[1..], &mut shard, &mut outbox), "is missing");
    assert_refused(plan.solve(0, &inbox, &mut shard, &mut outbox[..0]), "0 to shard 1 is missing");
    assert_refused(plan.solve(0, &all, &mut shard, &mut outbox), "to shard 1 is repeated, or");
    assert_refused(plan.solve(0, inbox.iter().chain(&inbox), &mut shard, &mut outbox), "repeated");
    assert_refused(plan.solve(0, &inbox, &mut shard, &mut [message(0, usize::MAX, 8)]), "not part");
    assert_refused(plan.finish(0, &inbox, &mut shard), "not part of this step");
    assert_refused(plan.finish(0, &inbox[..0], &mut shard), "1 to shard 0 is missing");
    assert_eq!(shard, [7; 24]);

    let want = |indices: [usize; 2]| indices.map(|index| Shard { index, bytes: [0; 24] });
    assert_refused(plan.repair(&inbox, &mut want([0, 1])), "to shard 1 is missing");
    assert_refused(plan.repair(&all, &mut want([0, 2])), "does not rebuild shard 2");
    assert_refused(plan.repair(&all, &mut want([0, 1])[..1]), "expected 2 shards");
    assert_refused(
        plan.repair(&[message(usize::MAX, usize::MAX, 8)], &mut want([0, 1])),
        "not part",
    );
    assert_refused(plan.outbox(helper, usize::MAX - 7), "could not allocate");
    assert_refused(plan.links(25), "multiple of 8");
}
