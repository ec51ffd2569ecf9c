//! Both rounds, with the bytes counted from the messages.

mod stored;
mod traces;

use fastrand::Rng;
use mscr::{Code, Field};

use crate::stripe::{Stripe, diagonal, every_repair, others, paired, rs, sample, subsets};

/// A row length that the slices of every repair divide.
fn divisible(m: usize) -> usize {
    [1, 1, 2, 6, 12, 60, 60, 420][m]
}

fn paired_exhaustively(s: usize) {
    std::thread::scope(|scope| {
        for (n, m) in (3..=8).flat_map(|n| (s..n).map(move |m| (n, m))) {
            scope.spawn(move || every_case(n, m, s));
        }
    });
}

fn every_case(n: usize, m: usize, s: usize) {
    let code = paired(n - m, m, s);
    let stripes: Vec<Stripe> = (1..=m).map(|slices| Stripe::new(&code, slices)).collect();
    for (number, (lost, helpers)) in every_repair(&code).into_iter().enumerate() {
        let stripe = &stripes[lost.len() + helpers.len() - code.data_shards() - 1];
        let traffic = match number % 5 {
            0 => stripe.repair_both_ways(&lost, &helpers),
            _ => stripe.repair(&lost, &helpers),
        };
        stripe.assert_at_the_bound(&traffic, helpers.len());
    }
}

#[test]
#[ignore = "exhaustive"]
fn exhaustive_paired_2_meets_the_bound_in_every_case_up_to_eight_shards() {
    paired_exhaustively(2);
}

#[test]
#[ignore = "exhaustive"]
fn exhaustive_paired_3_meets_the_bound_in_every_case_up_to_eight_shards() {
    paired_exhaustively(3);
}

#[test]
#[ignore = "exhaustive"]
fn exhaustive_paired_4_meets_the_bound_in_every_case_up_to_eight_shards() {
    paired_exhaustively(4);
}

#[test]
fn rs_and_full_diagonal_meet_the_bound_in_every_case() {
    for code in [rs(3, 4), diagonal(2, 3, 2, 5), diagonal(1, 3, 3, 4), diagonal(3, 3, 2, 6)] {
        let stripe = Stripe::new(&code, 12);
        every_repair(&code)
            .iter()
            .for_each(|(lost, helpers)| stripe.repair_at_the_bound(lost, helpers));
    }
}

#[test]
fn paired_meets_the_bound_in_gf16() {
    for s in 2..=4 {
        let code = Code::builder(2, 4).max_helpers(s + 1).field(Field::Gf16).build().unwrap();
        let stripe = Stripe::new(&code, 24);
        every_repair(&code)
            .iter()
            .for_each(|(lost, helpers)| stripe.repair_at_the_bound(lost, helpers));
    }
}

#[test]
fn the_default_repairs_every_lost_set() {
    let stripe = Stripe::new(&Code::new(10, 4).unwrap(), 12);
    for (h, expected) in [(1, 5.5), (2, 8.0), (3, 9.75), (4, 13.0)] {
        for lost in subsets(&others(&stripe.code, &[]), h) {
            assert_eq!(stripe.shards_moved(&lost), expected, "{lost:?}");
        }
    }
}

#[test]
fn more_helpers_move_less() {
    for (s, expected) in [(3, [4.0, 6.5, 9.75]), (4, [3.25, 6.5, 9.75])] {
        let stripe = Stripe::new(&paired(10, 4, s), 12);
        assert_eq!(
            [&[2][..], &[0, 13], &[1, 8, 5]].map(|lost| stripe.shards_moved(lost)),
            expected
        );
    }
}

#[test]
fn samples_at_real_sizes_meet_the_bound() {
    let mut rng = Rng::with_seed(5);
    let shapes = [
        (6, 3, 2),
        (6, 3, 3),
        (8, 4, 2),
        (8, 4, 3),
        (8, 4, 4),
        (12, 4, 2),
        (12, 4, 3),
        (16, 4, 2),
        (17, 3, 2),
    ];
    for (k, m, s) in shapes {
        let stripe = Stripe::new(&paired(k, m, s), divisible(m));
        for _ in 0..8 {
            let h = rng.usize(1..=m);
            let lost = sample(&mut rng, &others(&stripe.code, &[]), h);
            let d = rng.usize(k..=(k + s - 1).min(k + m - h));
            stripe.repair_at_the_bound(&lost, &sample(&mut rng, &others(&stripe.code, &lost), d));
        }
    }
}

/// Runs a case at 7+6, where i and i + 7 are partners and 6 has none, for every s and d.
fn hard_case(lost: &[usize], silent: &[usize]) {
    for s in 2..=3 {
        let stripe = Stripe::new(&paired(7, 6, s), 60);
        let available = others(&stripe.code, &[lost, silent].concat());
        (7..7 + s).for_each(|d| stripe.repair_at_the_bound(lost, &available[..d]));
    }
}

#[test]
fn both_partners_lost() {
    hard_case(&[2, 9], &[]);
    hard_case(&[2, 9, 0, 7], &[]);
}

#[test]
fn the_partner_silent() {
    hard_case(&[2], &[9]);
    hard_case(&[9, 3], &[2, 10]);
}

#[test]
fn both_partners_of_another_digit_silent() {
    hard_case(&[2], &[0, 7]);
    hard_case(&[8, 3], &[4, 11]);
}

#[test]
fn the_node_with_no_partner() {
    hard_case(&[6], &[]);
    hard_case(&[6, 1], &[]);
    hard_case(&[1], &[6]);
}

#[test]
fn one_loss_reads_only_what_it_sends() {
    for s in 2..=4 {
        let code = paired(10, 4, s);
        for lost in 0..14 {
            let plan = code.plan(&[lost], &others(&code, &[lost])).unwrap();
            let ranges = plan.read_ranges(plan.helpers()[0], code.rows() * 5).unwrap();
            assert!(plan.is_verbatim());
            assert_eq!(ranges.iter().map(|range| range.len()).sum::<usize>(), code.rows() * 5 / s);
            assert!(ranges.windows(2).all(|pair| pair[0].end < pair[1].start));
        }
    }
}

#[test]
fn slices_need_not_divide_a_row() {
    let wide = Code::builder(3, 5).max_helpers(5).field(Field::Gf16).build().unwrap();
    for code in [paired(3, 5, 3), diagonal(4, 5, 3, 3), rs(3, 5), wide] {
        for symbols in (0..12).chain([64, 97]) {
            let stripe = Stripe::new(&code, symbols * code.field().symbol_len());
            for lost in [&[1][..], &[0, 5], &[7, 2, 3], &[0, 1, 4, 6], &[0, 1, 2, 3, 4]] {
                stripe.repair_both_ways(lost, &others(&code, lost));
            }
        }
    }
}

#[test]
fn twins_repair_in_every_case_and_never_cost_more_than_reed_solomon() {
    for (s, digits) in [(2, 1), (2, 2), (2, 4), (3, 2), (3, 3), (4, 2)] {
        let stripe = Stripe::new(&diagonal(4, 4, s, digits), 12);
        for lost in (1..=4).flat_map(|h| subsets(&others(&stripe.code, &[]), h)) {
            for available in (4..8).flat_map(|d| subsets(&others(&stripe.code, &lost), d)) {
                let traffic = stripe.repair_both_ways(&lost, &available);
                let moved = traffic.total as f64 / stripe.len as f64;
                let bound =
                    mscr::cooperative_bound(4, lost.len(), traffic.plan.helpers().len()).unwrap();
                assert!(
                    bound <= moved + 1e-9 && moved <= (3 + lost.len()) as f64,
                    "{:?}",
                    traffic.plan
                );
            }
        }
    }
}

#[test]
fn one_twin_costs_half_a_shard() {
    let stripe = Stripe::new(&diagonal(10, 4, 2, 7), 12);
    for lost in 0..14 {
        let traffic = stripe.repair(&[lost], &others(&stripe.code, &[lost]));
        assert_eq!((traffic.total, traffic.plan.helpers().len()), (6 * stripe.len, 11));
    }
}

#[test]
fn too_few_helpers_degrade_the_plan_and_it_says_so() {
    let stripe = Stripe::new(&paired(10, 4, 3), 12);
    for (helpers, expected, degraded) in
        [(13, 4.0, false), (12, 4.0, false), (11, 5.5, true), (10, 10.0, true)]
    {
        let traffic = stripe.repair(&[0], &(1..=helpers).collect::<Vec<_>>());
        assert_eq!(traffic.total as f64 / stripe.len as f64, expected);
        assert_eq!(traffic.plan.is_degraded(), degraded);
    }
}

#[test]
fn the_order_of_the_lists_does_not_change_the_plan() {
    let mut rng = Rng::with_seed(6);
    for code in [paired(10, 4, 2), diagonal(10, 4, 2, 4), rs(10, 4)] {
        let links = |lost: &[usize], available: &[usize]| {
            code.plan(lost, available).unwrap().links(1536).unwrap()
        };
        let available = others(&code, &[3, 9]);
        assert_eq!(links(&[3, 9], &available), links(&[9, 3], &sample(&mut rng, &available, 12)));
    }
}
