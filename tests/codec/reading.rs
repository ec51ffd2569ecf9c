//! Read plans, with the bytes counted from what was fetched.

mod growth;
mod pieces;
mod spares;
mod store;

use std::ops::Range;

use fastrand::Rng;
use mscr::{Code, Error, Extent, Fetched, Field, Prefer, ReadPlan};
use reed_solomon_erasure::galois_8;

use crate::reference;
use crate::stripe::{Stripe, coupled, diagonal, one_of_each, others, paired, rs, sample, subsets};

fn extent(index: usize, range: Range<usize>) -> Extent {
    Extent { index, range }
}

fn random_extent(rng: &mut Rng, stripe: &Stripe, index: usize) -> Extent {
    let start = rng.usize(..=stripe.len);
    let most = [3, stripe.len / stripe.code.rows() * 3, stripe.len][rng.usize(..3)];
    extent(index, start..(start + rng.usize(..=most)).min(stripe.len))
}

/// A request that can be met.
#[derive(Debug)]
struct Request {
    want: Vec<Extent>,
    available: Vec<usize>,
    bad: Vec<Extent>,
}

/// Hurts at most `most` shards, and wants those and others, in part or whole.
fn random_request(rng: &mut Rng, stripe: &Stripe, most: usize) -> Request {
    let (all, count) = (others(&stripe.code, &[]), rng.usize(..=most));
    let hurt = sample(rng, &all, count);
    let (down, damaged) = hurt.split_at(rng.usize(count / 2..=count));
    let bad = damaged.iter().map(|&i| random_extent(rng, stripe, i)).collect();
    let mut wanted = hurt[..rng.usize(count.min(1)..=count)].to_vec();
    wanted.extend((0..rng.usize(usize::from(count == 0)..3)).map(|_| rng.usize(..all.len())));
    let is_whole = rng.bool();
    let part = |i| if is_whole { extent(i, 0..stripe.len) } else { random_extent(rng, stripe, i) };
    let want = wanted.into_iter().map(part).collect();
    Request { want, available: others(&stripe.code, down), bad }
}

fn fetch(stripe: &Stripe, reads: &[Extent]) -> Vec<Fetched<Vec<u8>>> {
    let bytes = |read: &Extent| stripe.shards[read.index][read.range.clone()].to_vec();
    reads
        .iter()
        .map(|r| Fetched { index: r.index, offset: r.range.start, bytes: bytes(r) })
        .collect()
}

fn blank(plan: &ReadPlan, byte: u8) -> Vec<Vec<u8>> {
    plan.wanted().iter().map(|extent| vec![byte; extent.range.len()]).collect()
}

fn truth(stripe: &Stripe, plan: &ReadPlan) -> Vec<Vec<u8>> {
    fetch(stripe, plan.wanted()).into_iter().map(|piece| piece.bytes).collect()
}

fn bytes_read(plan: &ReadPlan) -> usize {
    plan.reads().iter().map(|read| read.range.len()).sum()
}

fn helpers(plan: &ReadPlan) -> Vec<usize> {
    let mut helpers: Vec<_> = plan.reads().iter().map(|read| read.index).collect();
    helpers.dedup();
    helpers
}

fn partners(lost: &[usize]) -> bool {
    lost.iter().any(|node| lost.contains(&(node + 7)))
}

#[test]
fn every_lost_set_of_the_default_reads_what_the_model_says() {
    let stripe = Stripe::new(&Code::new(10, 4).unwrap(), 2);
    for (h, apart) in [(1, 5.5), (2, 8.0), (3, 9.125), (4, 10.0)] {
        for lost in subsets(&others(&stripe.code, &[]), h) {
            let expected = if partners(&lost) { 10.0 } else { apart };
            assert_eq!(stripe.shards_read(&lost, &[]), expected, "{lost:?}");
        }
    }
}

#[test]
fn with_twelve_helpers_two_losses_read_less() {
    let stripe = Stripe::new(&paired(10, 4, 3), 1);
    for lost in subsets(&others(&stripe.code, &[]), 2) {
        let (read, most) =
            (stripe.shards_read(&lost, &[]), if partners(&lost) { 7.67 } else { 6.45 });
        assert!(read <= most, "{lost:?} read {read}");
    }
}

#[test]
fn unavailable_shards_that_are_not_wanted() {
    let stripe = Stripe::new(&Code::new(10, 4).unwrap(), 1);
    let mut rng = Rng::with_seed(1);
    for _ in 0..60 {
        let down = sample(&mut rng, &others(&stripe.code, &[]), 4);
        assert_eq!(stripe.shards_read(&down[..1], &down[1..3]), 5.5, "{down:?}");
        assert_eq!(stripe.shards_read(&down[..1], &down[1..]), 10.0, "{down:?}");
        assert!(stripe.shards_read(&down[..2], &down[2..3]) <= stripe.shards_read(&down[..3], &[]));
    }
}

#[test]
fn one_loss_reads_the_bound_with_much_parity_too() {
    for code in [
        paired(3, 7, 2),
        paired(2, 6, 3),
        paired(5, 5, 2),
        coupled(7, 13, 4, 5),
        coupled(10, 6, 4, 4),
    ] {
        let (stripe, d) = (Stripe::new(&code, 1), code.max_helpers());
        let bound = mscr::centralized_bound(code.data_shards(), 1, d).unwrap();
        for lost in [0, 1, code.total_shards() / 2, code.total_shards() - 1] {
            assert_eq!(stripe.shards_read(&[lost], &[]), bound, "{code}, {lost}");
        }
    }
}

#[test]
fn a_few_bytes_of_a_lost_shard_read_a_few_of_one_row() {
    let codes = [
        (paired(10, 4, 2), 17),
        (coupled(10, 4, 4, 2), 22),
        (rs(10, 4), 10),
        (diagonal(10, 4, 2, 7), 10),
    ];
    for (code, factor) in codes {
        let stripe = Stripe::new(&code, 20);
        for (lost, row) in (0..14).flat_map(|lost| (0..code.rows()).map(move |row| (lost, row))) {
            let want = [extent(lost, row * 20 + 5..row * 20 + 12)];
            let read = stripe.read(&want, &others(&code, &[lost]), &[]).unwrap();
            assert!(read <= factor * 7, "{code}: {want:?} read {read}");
        }
    }
}

#[test]
fn part_of_a_shard_never_reads_more_than_all_of_it() {
    let mut rng = Rng::with_seed(2);
    for code in one_of_each().into_iter().chain([coupled(10, 4, 4, 2)]) {
        let stripe = Stripe::new(&code, 10);
        for _ in 0..60 {
            let count = rng.usize(1..=code.parity_shards());
            let down = sample(&mut rng, &others(&code, &[]), count);
            let read = |want| stripe.read(&[want], &others(&code, &down), &[]).unwrap();
            let part = random_extent(&mut rng, &stripe, down[0]);
            assert!(
                read(part.clone()) <= read(extent(down[0], 0..stripe.len)),
                "{code}: {down:?} {part:?}"
            );
        }
    }
}

#[test]
fn any_ranges_are_read_past_losses_and_bad_ranges() {
    let mut rng = Rng::with_seed(3);
    for code in one_of_each() {
        let stripe = Stripe::new(&code, 6);
        for _ in 0..60 {
            let hurt = sample(&mut rng, &others(&code, &[]), code.parity_shards());
            let (down, damaged) = hurt.split_at(rng.usize(..=hurt.len()));
            let bad: Vec<_> =
                damaged.iter().map(|&i| random_extent(&mut rng, &stripe, i)).collect();
            let count = rng.usize(..2 * code.total_shards());
            let indices: Vec<_> = (0..count).map(|_| rng.usize(..code.total_shards())).collect();
            let want: Vec<_> =
                indices.iter().map(|&i| random_extent(&mut rng, &stripe, i)).collect();
            stripe.read(&want, &others(&code, down), &bad).unwrap();
        }
    }
}

#[test]
fn bytes_that_are_there_are_simply_read() {
    let stripe = Stripe::new(&Code::new(10, 4).unwrap(), 8);
    let want = [extent(5, 100..300), extent(2, 7..9), extent(5, 300..301)];
    let plan = stripe.code.read_plan(stripe.len, &want, &[2, 5], &[extent(5, 0..100)]).unwrap();
    assert_eq!(plan.reads(), [extent(2, 7..9), extent(5, 100..301)]);
    assert_eq!(stripe.read(&want, &[2, 5], &[]), Ok(203));
}

#[test]
fn a_bad_row_in_every_shard_is_survived() {
    for code in [paired(10, 4, 2), coupled(10, 4, 4, 2), diagonal(10, 4, 2, 4)] {
        let (stripe, all) = (Stripe::new(&code, 8), others(&code, &[]));
        let bad: Vec<_> = all.iter().map(|&i| extent(i, i * 8..i * 8 + 8)).collect();
        let whole: Vec<_> = all.iter().map(|&i| extent(i, 0..stripe.len)).collect();
        assert!(stripe.read(&bad, &all, &bad).is_ok());
        assert_eq!(stripe.read(&whole[..10], &all, &bad), Ok(10 * stripe.len));
        assert_eq!(stripe.read(&whole, &all, &bad), Ok(10 * stripe.len));
    }
}

/// Reduces `vector` by a basis whose vectors each start with a one.
fn reduce(basis: &[Vec<u8>], mut vector: Vec<u8>) -> Option<Vec<u8>> {
    for known in basis {
        let factor = vector[known.iter().position(|&x| x != 0).unwrap()];
        galois_8::mul_slice_xor(factor, known, &mut vector);
    }
    let lead = *vector.iter().find(|&&x| x != 0)?;
    Some(vector.iter().map(|&x| galois_8::div(x, lead)).collect())
}

#[test]
fn exactly_the_symbols_that_linear_algebra_determines_are_recovered() {
    let mut rng = Rng::with_seed(4);
    let codes = [
        paired(3, 3, 2),
        paired(2, 5, 2),
        paired(2, 3, 3),
        coupled(4, 4, 4, 2),
        coupled(6, 3, 2, 2),
        diagonal(3, 2, 2, 2),
    ];
    for code in codes {
        // Each row of this stripe is that symbol's dependence on the data.
        let (rows, size) = (code.rows(), code.data_shards() * code.rows());
        let identity: Vec<u8> =
            (0..size * size).map(|at| u8::from(at / size == at % size)).collect();
        let data: Vec<Vec<u8>> = identity.chunks(rows * size).map(<[u8]>::to_vec).collect();
        let generator = [data.concat(), reference::encode(&code, &data).concat()].concat();
        let vector = |symbol: usize| generator[symbol * size..][..size].to_vec();
        let (stripe, all) = (Stripe::new(&code, 1), others(&code, &[]));
        let symbols: Vec<usize> = (0..code.total_shards() * rows).collect();
        let at = |symbol: usize| extent(symbol / rows, symbol % rows..symbol % rows + 1);
        let mut outcomes = [0, 0];
        for _ in 0..25 {
            let checks = code.parity_shards() * rows;
            let count = rng.usize(checks / 2..=checks + 2);
            let missing = sample(&mut rng, &symbols, count);
            let mut basis = Vec::new();
            for symbol in symbols.iter().filter(|symbol| !missing.contains(symbol)) {
                basis.extend(reduce(&basis, vector(*symbol)));
            }
            let bad: Vec<_> = missing.iter().map(|&symbol| at(symbol)).collect();
            for &symbol in &missing {
                let is_determined = reduce(&basis, vector(symbol)).is_none();
                assert_eq!(stripe.read(&[at(symbol)], &all, &bad).is_ok(), is_determined, "{code}");
                outcomes[usize::from(is_determined)] += 1;
            }
            let whole: Vec<_> = all.iter().map(|&i| extent(i, 0..rows)).collect();
            assert_eq!(stripe.read(&whole, &all, &bad).is_ok(), basis.len() == size, "{code}");
        }
        assert!(outcomes[0] > 0 && outcomes[1] > 0, "{code}: {outcomes:?}");
    }
}

#[test]
fn damage_beyond_the_parity_is_survived_however_the_rows_are_tied() {
    let wide = Code::builder(2, 12).field(Field::Gf16).build().unwrap();
    for code in [paired(3, 13, 2), wide] {
        let (stripe, k) = (Stripe::new(&code, 2), code.data_shards());
        let half = code.total_shards() / 2;
        let left = &[0, half, 1, half + 1][..=k];
        let want = [extent(2, 0..stripe.len), extent(0, 0..stripe.len)];
        let mut bad: Vec<_> = left.iter().map(|&i| extent(i, 6 * i..6 * i + 4)).collect();
        assert_eq!(stripe.read(&want, left, &bad), Ok(k * stripe.len), "{code}");
        assert!(stripe.read(&[extent(3, 10..20)], left, &bad).is_ok());

        // With a shard fewer, every gap is one symbol of the data that is gone.
        bad.pop();
        let error = stripe.read(&want, &left[..k], &bad).unwrap_err();
        assert!(matches!(error, Error::Unrecoverable { .. }), "{error}");
    }
}

#[test]
fn what_cannot_be_had_is_named() {
    let stripe = Stripe::new(&rs(3, 2), 100);
    let bad = [extent(2, 40..60)];
    let error = stripe.read(&[extent(0, 10..50)], &[2, 3, 4], &bad).unwrap_err();
    assert!(matches!(&error, Error::Unrecoverable { index: 0, range, .. } if *range == (40..50)));
    assert_eq!(
        error.to_string(),
        "bytes 40..50 of shard 0 cannot be recovered from what is available"
    );
    assert_eq!(stripe.read(&[extent(0, 10..40)], &[2, 3, 4], &bad), Ok(90));
}

#[test]
fn new_nodes_that_prefer_reads_move_the_reads_and_pass_on_their_slices() {
    let mut rng = Rng::with_seed(5);
    for code in one_of_each() {
        let stripe = Stripe::new(&code, 120).preferring(Prefer::Reads);
        for h in (1..=code.parity_shards().min(4)).flat_map(|h| [h; 4]) {
            let lost = sample(&mut rng, &others(&code, &[]), h);
            let traffic = stripe.repair_both_ways(&lost, &others(&code, &lost));
            assert_eq!(
                traffic.first_round as f64 / stripe.len as f64,
                stripe.shards_read(&lost, &[])
            );
            assert_eq!(traffic.total - traffic.first_round, (h - 1) * stripe.len);
        }
    }
}

#[test]
fn an_update_reaches_exactly_the_planned_parity() {
    let mut rng = Rng::with_seed(6);
    for code in one_of_each().into_iter().chain([coupled(10, 4, 4, 2)]) {
        let stripe = Stripe::new(&code, 24);
        for round in 0..20 {
            let index = rng.usize(..code.data_shards());
            let row = rng.usize(..code.rows()) * 24;
            let change = if round < 5 {
                extent(index, row + 4..row + 20)
            } else {
                random_extent(&mut rng, &stripe, index)
            };
            let (mut data, mut expected) = (stripe.data().to_vec(), stripe.parity().to_vec());
            rng.fill(&mut data[index][change.range.clone()]);
            code.encode(&data, &mut expected).unwrap();

            let plan = code.update_plan(stripe.len, change.clone()).unwrap();
            let stored = |e: &Extent| &stripe.shards[e.index][e.range.clone()];
            let mut parts: Vec<Vec<u8>> =
                plan.parity().iter().map(|e| stored(e).to_vec()).collect();
            plan.apply(stored(&change), &data[index][change.range.clone()], &mut parts).unwrap();
            let mut parity = stripe.parity().to_vec();
            for (part, bytes) in plan.parity().iter().zip(&parts) {
                assert!(round >= 5 || bytes != stored(part), "{code}: {part:?} does not change");
                parity[part.index - code.data_shards()][part.range.clone()].copy_from_slice(bytes);
            }
            assert!(parity == expected, "{code}: {change:?}");
        }
    }
}

#[test]
fn ranges_may_split_a_symbol() {
    let stripe = Stripe::new(&Code::builder(3, 2).field(Field::Gf16).build().unwrap(), 4);
    for (start, end) in (0..12).flat_map(|start| (start..12).map(move |end| (start, end))) {
        stripe
            .read(&[extent(0, start..end), extent(0, end..13)], &[1, 2, 3, 4], &[extent(1, 3..4)])
            .unwrap();
    }
}
