//! The general construction against the special sections of Ye and Barg's paper.
//!
//! The paper counts nodes and digits from 1, and so do the formulas here.

use mscr::{Code, Error};
use reed_solomon_erasure::galois_8::{exp, mul};

use crate::stripe::{Stripe, diagonal, others, subsets};

/// Checks Σ λ(i, f(i, a))^t · c[i][a] = 0 in every row, for the labels `f` of a special section.
fn assert_labels(code: &Code, f: impl Fn(usize, usize) -> usize) {
    let stripe = Stripe::new(code, 1);
    let s = code.max_helpers() + 1 - code.data_shards();
    for a in 0..code.rows() {
        let points: Vec<u8> =
            (0..code.total_shards()).map(|i| exp(2, s * i + f(i + 1, a))).collect();
        for t in 0..code.parity_shards() {
            let terms =
                points.iter().zip(&stripe.shards).map(|(&point, c)| mul(exp(point, t), c[a]));
            assert_eq!(terms.fold(0, |sum, term| sum ^ term), 0, "{code}, row {a}, check {t}");
        }
    }
}

fn choose(n: usize, k: usize) -> usize {
    if n < k { 0 } else { (0..k).fold(1, |sets, i| sets * (n - i) / (i + 1)) }
}

/// The bijection g on ascending sets.
fn g(set: &[usize]) -> usize {
    (1..).zip(set).map(|(j, i)| choose(i - 1, j)).sum::<usize>() + 1
}

fn digit(a: usize, base: usize, position: usize) -> usize {
    a / base.pow(position as u32 - 1) % base
}

/// f of C_{2,k+1}.
fn ternary_label(n: usize, i: usize, a: usize) -> usize {
    let before = (1..i).filter(|&j| digit(a, 3, g(&[j, i])) == 2).count();
    (before + (i + 1..=n).filter(|&j| digit(a, 3, g(&[i, j])) == 1).count()) % 2
}

#[test]
fn fixed_set_codes() {
    let code = |lost: &[usize], d| Code::builder(4, 6).set(lost, d).build().unwrap();
    for h in 2..=5 {
        assert_labels(&code(&(0..h).collect::<Vec<_>>(), 5), |i, a| usize::from(i == a));
    }
    for s in 2..=5 {
        assert_labels(&code(&[0, 1], 3 + s), |i, a| if i <= 2 { digit(a, s, i) } else { 0 });
    }
}

#[test]
fn any_one() {
    let code = Code::builder(2, 3).any(1, 4).build().unwrap();
    assert_labels(&code, |i, a| digit(a, 3, i));
    assert!(Stripe::new(&code, 1).shards == Stripe::new(&diagonal(2, 3, 3, 5), 1).shards);
}

#[test]
fn any_two_from_k_plus_one() {
    assert_labels(&Code::builder(2, 3).any(2, 3).build().unwrap(), |i, a| ternary_label(5, i, a));
}

/// C_{2,d} has 8^10 rows at its smallest, so this takes its first five parts.
#[test]
fn any_two_from_d() {
    let pairs = &subsets(&[1, 2, 3, 4, 5], 2)[..5];
    let code = pairs
        .iter()
        .fold(Code::builder(1, 4), |code, pair| code.set(&[pair[0] - 1, pair[1] - 1], 3));
    assert_labels(&code.build().unwrap(), |i, a| {
        let before: usize = (1..i).map(|j| digit(a, 8, g(&[j, i])) / 3).sum();
        (before + (i + 1..=5).map(|j| digit(a, 8, g(&[i, j])) % 3).sum::<usize>()) % 3
    });
}

#[test]
fn any_h_from_k_plus_one() {
    let sets_of_three = &subsets(&[1, 2, 3, 4, 5], 3)[..7];
    let code = sets_of_three.iter().fold(Code::builder(1, 4), |code, set| {
        code.set(&set.iter().map(|i| i - 1).collect::<Vec<_>>(), 2)
    });
    assert_labels(&code.build().unwrap(), |i, a| {
        let z = |set: &[usize]| set.iter().filter(|&&j| j <= i).count();
        sets_of_three.iter().filter(|set| set.contains(&i) && digit(a, 4, g(set)) == z(set)).count()
            % 2
    });
}

#[test]
fn parts_come_in_the_order_of_g() {
    for code in [Code::builder(1, 4).any(3, 2), Code::builder(3, 3).any(2, 4)] {
        for (number, part) in (1..).zip(code.build().unwrap().parts()) {
            assert_eq!(g(&part.lost().iter().map(|i| i + 1).collect::<Vec<_>>()), number);
        }
    }
}

/// At n = 6, f(2, a) depends on the digits 1, 3, 5, 8 and 12 of a.
#[test]
fn the_worked_example_of_f() {
    let code = Code::builder(3, 3).any(2, 4).build().unwrap();
    assert_eq!(code.rows() - 1, 14_348_906);
    let parts = (1..).zip(code.parts()).filter(|(_, part)| part.lost().contains(&1));
    // Being a pair's second node makes the digit value 2 count, and being its first, 1.
    let counted: Vec<_> =
        parts.map(|(digit, part)| (digit, 1 + usize::from(part.lost()[1] == 1))).collect();
    assert_eq!(counted, [(1, 2), (3, 1), (5, 1), (8, 1), (12, 1)]);
    for a in (0..code.rows()).step_by(9973) {
        let count =
            counted.iter().filter(|&&(position, value)| digit(a, 3, position) == value).count();
        assert_eq!(ternary_label(6, 2, a), count % 2);
    }
}

#[test]
fn table_one() {
    for (h, s) in [(2, 2), (2, 4), (5, 2), (3, 3), (4, 5)] {
        let code = Code::builder(3, 9).set(&(0..h).collect::<Vec<_>>(), 2 + s).build().unwrap();
        assert_eq!(code.rows(), (h + s - 1) * (s - 1).pow(h as u32 - 1));
    }
    let any = |k, m, h, d| Code::builder(k, m).any(h, d).build().map(|code| code.rows());
    assert_eq!(any(2, 3, 2, 3), Ok(3_usize.pow(10)));
    assert_eq!(any(1, 4, 3, 2), Ok(4_usize.pow(10)));
    let refusal = |result: Result<usize, Error>| result.unwrap_err().to_string();
    assert!(refusal(any(1, 4, 2, 3)).contains(&8_u64.pow(10).to_string()));
    assert!(refusal(any(1, 5, 3, 3)).contains(&20_u128.pow(20).to_string()));
    let too_large = refusal(any(10, 4, 2, 11));
    assert!(too_large.contains("3^91") && too_large.contains("`paired`"), "{too_large}");
    // C_2^U at n = 5, k = 1.
    let both = Code::builder(1, 4).any(2, 2).any(2, 3).build().map(|code| code.rows());
    assert!(refusal(both).contains(&24_u64.pow(10).to_string()));
}

#[test]
fn each_part_repairs_at_the_bound_from_any_helpers_and_other_losses_fall_back() {
    let code = Code::builder(3, 5).set(&[0, 1], 4).set(&[6, 2, 4], 5).set(&[3], 7).build().unwrap();
    let stripe = Stripe::new(&code, 6);
    for part in code.parts() {
        for helpers in subsets(&others(&code, part.lost()), part.helpers()) {
            stripe.repair_at_the_bound(part.lost(), &helpers);
        }
    }
    stripe.assert_at_the_bound(&stripe.repair_both_ways(&[0, 2], &others(&code, &[0, 2])), 3);
}

fn repair_every_pair(code: &Code, limit: usize) {
    let stripe = Stripe::new(code, 1);
    for lost in subsets(&others(code, &[]), 2).iter().rev().take(limit) {
        stripe.assert_at_the_bound(&stripe.repair(lost, &others(code, lost)), code.max_helpers());
    }
}

#[test]
fn five_nodes_repair_every_pair() {
    repair_every_pair(&Code::builder(2, 3).any(2, 3).build().unwrap(), 10);
}

#[test]
#[ignore = "14 million rows take minutes"]
fn six_nodes_repair_a_pair() {
    repair_every_pair(&Code::builder(3, 3).any(2, 4).build().unwrap(), 1);
}

#[test]
fn the_universal_code_repairs_every_h_from_every_d() {
    let code = Code::builder(1, 3).universal().build().unwrap();
    assert_eq!(code.rows(), 16 * 81 * 729);
    let stripe = Stripe::new(&code, 6);
    for (h, d) in [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (3, 1)] {
        let lost = &[2, 0, 3][..h];
        stripe.assert_at_the_bound(&stripe.repair(lost, &others(&code, lost)[..d]), d);
    }
}
