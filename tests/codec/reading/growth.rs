//! How plans grow with what is asked of them.

use super::*;

fn whole(stripe: &Stripe, indices: &[usize]) -> Vec<Extent> {
    indices.iter().map(|&index| extent(index, 0..stripe.len)).collect()
}

fn wanting_less(code: &Code, rounds: usize) {
    let (stripe, mut rng) = (Stripe::new(code, 2), Rng::with_seed(1));
    for _ in 0..rounds {
        let count = rng.usize(1..=code.parity_shards());
        let down = sample(&mut rng, &others(code, &[]), count);
        let available = others(code, &down);
        let read = |want: &[Extent]| stripe.read(want, &available, &[]).unwrap();
        let mut wanted = sample(&mut rng, &down, 4);
        wanted.extend(sample(&mut rng, &available, 1).into_iter().filter(|_| rng.usize(..4) == 0));
        rng.shuffle(&mut wanted);
        let mut most = read(&whole(&stripe, &wanted));
        while !wanted.is_empty() {
            let parts: Vec<_> =
                wanted.iter().map(|&i| random_extent(&mut rng, &stripe, i)).collect();
            assert!(read(&parts) <= most, "{code} without {down:?}: {parts:?}");
            wanted.pop();
            let less = read(&whole(&stripe, &wanted));
            assert!(less <= most, "{code} without {down:?}: {wanted:?} reads {less}, not {most}");
            most = less;
        }
    }
}

fn tied_codes() -> [Code; 5] {
    let tape = "coupled:7+13,d=16".parse().unwrap();
    [tape, coupled(10, 4, 4, 2), coupled(8, 8, 4, 2), coupled(9, 6, 6, 2), paired(5, 5, 3)]
}

#[test]
fn wanting_less_never_reads_more() {
    tied_codes().iter().chain(&one_of_each()).for_each(|code| wanting_less(code, 4));
    let stripe = Stripe::new(&tied_codes()[0], 1);
    assert!(stripe.shards_read(&[0], &[12]) <= stripe.shards_read(&[0, 12], &[]));
    assert!(stripe.shards_read(&[0], &[12]) <= 3.0);
}

#[test]
fn a_union_that_reads_less_than_its_price_serves_fewer_shards_too() {
    let cases: [(&str, &[usize], &[usize]); 2] = [
        ("coupled:10+4", &[13, 1, 3], &[1, 3, 6]),
        ("coupled:8+8", &[11, 12, 0, 15], &[0, 11, 12, 15]),
    ];
    for (code, wanted, down) in cases {
        let stripe = Stripe::new(&code.parse().unwrap(), 1);
        let available = others(&stripe.code, down);
        let read = |wanted| stripe.read(&whole(&stripe, wanted), &available, &[]).unwrap();
        assert!(read(&wanted[..wanted.len() - 1]) <= read(wanted), "{code}: {wanted:?}");
    }
}

#[test]
#[ignore = "takes a while"]
fn exhaustive_wanting_less_never_reads_more() {
    tied_codes().iter().chain(&one_of_each()).for_each(|code| wanting_less(code, 60));
}

#[test]
fn a_bad_sector_in_the_data_costs_one_of_the_parity() {
    for code in [paired(10, 4, 2), coupled(10, 4, 4, 2), diagonal(10, 4, 2, 7), rs(10, 4)] {
        let (stripe, mut rng) = (Stripe::new(&code, 8), Rng::with_seed(2));
        let data = whole(&stripe, &Vec::from_iter(0..10));
        for _ in 0..20 {
            let start = 4 * rng.usize(..stripe.len / 4);
            let bad = [extent(rng.usize(..10), start..start + 4)];
            let plan = code.read_plan(stripe.len, &data, &others(&code, &[]), &bad).unwrap();
            assert!(plan.reads().len() <= 12, "{plan:?}");
            assert_eq!(stripe.read(&data, &others(&code, &[]), &bad), Ok(10 * stripe.len));
        }
    }
}

#[test]
fn hundreds_of_bad_ranges_are_read_round() {
    for code in [paired(6, 4, 2), coupled(10, 4, 4, 2), rs(10, 4)] {
        let (stripe, mut rng) = (Stripe::new(&code, 32768 / code.rows()), Rng::with_seed(3));
        let starts = (0..300).map(|_| (rng.usize(1..10), rng.usize(..stripe.len - 3)));
        let bad: Vec<_> = starts.map(|(index, start)| extent(index, start..start + 3)).collect();
        stripe.read(&bad, &others(&code, &[]), &bad).unwrap();
        stripe.read(&whole(&stripe, &[0]), &others(&code, &[0]), &bad).unwrap();
    }
}

#[test]
fn damage_that_ties_all_rows_together_is_recovered_or_refused() {
    let code = paired(14, 4, 2);
    let (stripe, all, mut rng) = (Stripe::new(&code, 1), others(&code, &[]), Rng::with_seed(4));
    // Three shards' worth in each row, and then five, which is more than the parity.
    for (count, is_recoverable) in [(3, true), (4, true), (5, false)] {
        let rows = (0..code.rows()).map(|row| (row, sample(&mut rng, &all, count)));
        let bad =
            rows.flat_map(|(row, shards)| shards.into_iter().map(move |i| extent(i, row..row + 1)));
        let bad: Vec<_> = bad.take(code.rows() * count * 9 / 10).collect();
        assert_eq!(stripe.read(&bad, &all, &bad).is_ok(), is_recoverable, "{count}");
    }
}

#[test]
fn part_of_a_million_rows_is_planned_in_a_few_ranges() {
    let code = diagonal(16, 4, 2, 20);
    let (len, available) = (4 << 20, others(&code, &[0]));
    let mut plan = None;
    let make = || plan = code.read_plan(len, &[extent(0, 1..len / 2)], &available, &[]).ok();
    assert!(allocation_counter::measure(make).bytes_max < 100_000);
    assert_eq!(bytes_read(&plan.unwrap()), 16 * (len / 2 - 1));
}
