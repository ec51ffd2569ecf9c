//! The `coupled` family: its shapes, its erasure patterns and its reads.

use fastrand::Rng;
use mscr::{Code, CodeBuilder, Family, Field};

use crate::stripe::{Stripe, coupled, others, sample, subsets};

fn builder(k: usize, m: usize) -> CodeBuilder {
    Code::builder(k, m).family(Family::Coupled)
}

fn default(k: usize, m: usize) -> Code {
    builder(k, m).build().unwrap()
}

#[test]
fn the_defaults() {
    let cases = [
        (builder(10, 4), "10+4,d=13,g=2"),
        (builder(4, 2), "4+2,d=5,g=3"),
        (builder(20, 2), "20+2,d=21,g=4"),
        (builder(6, 3), "6+3,d=8,g=2"),
        (builder(28, 4), "28+4,d=31,g=2"),
        (builder(44, 4), "44+4,d=47,g=3"),
        (builder(45, 4), "45+4,d=48,g=2,gf=16"),
        (builder(96, 4), "96+4,d=99,g=2,gf=16"),
        (builder(7, 13), "7+13,d=10,g=3"),
        (builder(10, 6).max_helpers(15), "10+6,d=15,g=2"),
        (builder(96, 4).digits(7), "96+4,d=99,g=7"),
        (builder(96, 4).digits(3), "96+4,d=99,g=3,gf=16"),
        (builder(10, 4).field(Field::Gf16), "10+4,d=13,g=2,gf=16"),
    ];
    for (builder, expected) in cases {
        assert_eq!(builder.build().unwrap().spec(), format!("coupled:{expected}"));
    }
}

#[test]
fn a_refusal_names_the_nearest_choice() {
    let cases = [
        (builder(10, 1), "with one, use `rs`"),
        (builder(10, 4).digits(5), "13 helpers and 4 digits in GF(2^8) (256 rows)"),
        (builder(10, 4).digits(0), "13 helpers and 1 digit in GF(2^8)"),
        (builder(10, 4).max_helpers(10), "11 helpers and 4 digits"),
        (builder(96, 4).digits(1), "99 helpers and 2 digits in GF(2^16)"),
        (builder(96, 4).field(Field::Gf8), "99 helpers and 2 digits in GF(2^16)"),
        (builder(50, 10), "at most 4096 rows; the nearest has 51 helpers and 8 digits"),
        (builder(300, 4), "use the `diagonal` family"),
    ];
    for (builder, advice) in cases {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
}

#[test]
fn the_nearest_choice_is_always_one_that_works() {
    let mut refusals = 0;
    for (k, m) in (1..260).step_by(7).flat_map(|k| (2..=12).map(move |m| (k, m))) {
        let open = builder(k, m);
        let by_helpers = (k..k + m).map(|d| open.clone().max_helpers(d));
        let by_digits = (0..=13).map(|digits| open.clone().digits(digits));
        for asked in by_helpers.chain(by_digits).chain([open.clone().field(Field::Gf8)]) {
            let Err(message) = asked.build().map_err(|error| error.to_string()) else { continue };
            let Some((_, advice)) = message.split_once("the nearest has ") else {
                assert!(message.ends_with("use the `diagonal` family"), "{message}");
                assert!(open.build().is_err(), "{message}");
                continue;
            };
            let words: Vec<&str> = advice.split(' ').collect();
            let bits = if advice.contains("GF(2^16)") { 16 } else { 8 };
            let spec = format!("coupled:{k}+{m},d={},g={},gf={bits}", words[0], words[3]);
            assert!(spec.parse::<Code>().is_ok(), "{message}");
            refusals += 1;
        }
    }
    assert!(refusals > 1000, "{refusals}");
}

#[test]
fn every_erasure_pattern_is_survived() {
    let wide = builder(6, 3).field(Field::Gf16).build().unwrap();
    for code in
        [default(10, 4), default(6, 3), default(8, 3), default(8, 4), coupled(10, 4, 4, 1), wide]
    {
        let stripe = Stripe::new(&code, 2);
        for lost in (1..=code.parity_shards()).flat_map(|h| subsets(&others(&code, &[]), h)) {
            stripe.reconstruct(&others(&code, &lost), &lost);
        }
    }
}

#[test]
fn samples_at_other_shapes_are_reconstructed_and_repaired() {
    let mut rng = Rng::with_seed(1);
    let more =
        [coupled(10, 4, 4, 4), coupled(10, 6, 6, 2), coupled(7, 13, 10, 2), coupled(2, 9, 2, 2)];
    let shapes = [(16, 4), (28, 4), (96, 4), (10, 6), (7, 13), (1, 2), (1, 5)];
    for code in shapes.map(|(k, m)| default(k, m)).into_iter().chain(more) {
        let stripe = Stripe::new(&code, 6);
        for _ in 0..8 {
            let down = sample(&mut rng, &others(&code, &[]), code.parity_shards());
            stripe.reconstruct(&others(&code, &down), &down);
            let down = &down[..rng.usize(1..=down.len())];
            stripe
                .repair_both_ways(&down[..rng.usize(1..=down.len().min(3))], &others(&code, down));
        }
    }
}

/// Each line of the file is a code, a number of losses, and the symbols that a model, which picks
/// slabs by rank alone, reads for each lost set. Plans also drop what no wanted symbol depends on.
#[test]
fn no_lost_set_reads_more_than_in_the_model() {
    let lines: Vec<&str> = include_str!("model_reads.txt").lines().collect();
    assert_eq!(lines.len(), 18);
    for line in lines {
        let words: Vec<&str> = line.split(' ').collect();
        let (code, h): (Code, usize) = (words[0].parse().unwrap(), words[1].parse().unwrap());
        let (stripe, sets) = (Stripe::new(&code, 12), subsets(&others(&code, &[]), h));
        assert_eq!(sets.len(), words.len() - 2);
        let mut total = 0;
        for (lost, model) in sets.iter().zip(&words[2..]) {
            let read = stripe.repair(lost, &others(&code, lost)).first_round;
            let model = 12 * model.parse::<usize>().unwrap();
            assert!(
                read == model || (h > 1 && read < model),
                "{code}, {lost:?}: {read}, not {model}"
            );
            total += read;
        }
        println!("{code}, {h} lost: {:.3} shards", total as f64 / (sets.len() * stripe.len) as f64);
    }
}

#[test]
fn without_a_helper_it_takes_the_next_cheapest_plan() {
    let stripe = Stripe::new(&default(10, 4), 1);
    for pair in subsets(&others(&stripe.code, &[]), 2) {
        for [lost, down] in [[pair[0], pair[1]], [pair[1], pair[0]]] {
            let traffic = stripe.repair(&[lost], &others(&stripe.code, &pair));
            let moved = traffic.total as f64 / stripe.len as f64;
            assert!(traffic.plan.is_verbatim() && traffic.plan.is_degraded());
            assert!(
                stripe.shards_moved(&[lost]) < moved && moved < 10.0,
                "{lost} without {down}: {moved}"
            );
        }
    }
}
