//! Trace repair, with the bits counted from the messages.

use fastrand::Rng;
use mscr::{Code, Field, Kernel, Matrix, Prefer};

use crate::stripe::{Stripe, others, rs, sample};

fn stripe(spec: &str, len: usize) -> Stripe {
    Stripe::new(&spec.parse().unwrap(), len).preferring(Prefer::Traces)
}

/// The bits moved for each lost byte, without the shards that are `down`.
fn bits(stripe: &Stripe, lost: usize, down: &[usize]) -> usize {
    let available = others(&stripe.code, &[&[lost], down].concat());
    8 * stripe.repair_both_ways(&[lost], &available).total / stripe.len
}

fn worst(spec: &str) -> usize {
    let stripe = stripe(spec, 256);
    (0..stripe.code.total_shards()).map(|lost| bits(&stripe, lost, &[])).max().unwrap()
}

/// What the closed form promises on the points 0, 1, 2, ….
fn closed_form(k: usize, m: usize) -> usize {
    let t = (k + m).next_power_of_two().ilog2() as usize;
    (0..=m.ilog2() as usize).map(|s| (k + (1 << s) - 1) * (8 - 8 * s / t)).min().unwrap()
}

#[test]
fn common_shapes_take_no_more_than_the_documented_bits() {
    let shapes = ["4+2", "6+3", "8+3", "8+4", "10+4", "12+4", "8+8", "16+4"];
    for matrix in ["backblaze", "isal-cauchy"] {
        let found = shapes.map(|shape| worst(&format!("rs:{shape},matrix={matrix}")));
        assert_eq!(found, [24, 32, 44, 41, 50, 57, 30, 87], "{matrix}");
    }
    assert_eq!(worst("rs:8+3,matrix=jerasure"), 43);
    assert_eq!(worst("rs:10+4,matrix=zfec"), 56);
}

#[test]
fn other_shapes_do_as_well_as_the_closed_form() {
    for (k, m, lost) in [(1, 2, 1), (3, 13, 7), (20, 5, 24), (32, 32, 9), (200, 56, 255)] {
        let found = bits(&stripe(&format!("rs:{k}+{m}"), 64), lost, &[]);
        assert!(found <= closed_form(k, m), "{found} bits at {k}+{m}");
    }
}

#[test]
#[ignore = "exhaustive"]
fn exhaustive_shapes_do_as_well_as_the_closed_form() {
    let mut rng = Rng::with_seed(1);
    for k in [1, 2, 3, 5, 7, 11, 14, 24, 29, 60, 100] {
        for m in [2, 3, 4, 7, 8, 16, 33, 64, 128] {
            let lost = rng.usize(..k + m);
            let found = bits(&stripe(&format!("rs:{k}+{m}"), 8), lost, &[]);
            assert!(found <= closed_form(k, m), "{found} bits for {lost} of {k}+{m}");
        }
    }
}

#[test]
fn shards_of_another_library_of_any_length_on_every_kernel() {
    let theirs = reed_solomon_erasure::galois_8::ReedSolomon::new(6, 3).unwrap();
    let mut rng = Rng::with_seed(2);
    for kernel in Kernel::available() {
        let code = Code::builder(6, 3).matrix(Matrix::Backblaze).kernel(kernel).build().unwrap();
        for len in (1..20).chain([63, 255, 1025, 4099, 150_001]) {
            let mut shards = vec![vec![0; len]; 9];
            shards.iter_mut().for_each(|shard| rng.fill(shard));
            theirs.encode(&mut shards).unwrap();
            let stripe = Stripe::of(&code, shards).preferring(Prefer::Traces);
            let lost = [len % 9];
            let moved = stripe.repair_both_ways(&lost, &others(&code, &lost)).total;
            assert!(moved <= 32 * len.div_ceil(8), "{moved} for {len}");
        }
    }
    stripe("rs:6+3", 0).repair_both_ways(&[2], &[0, 1, 3, 4, 5, 6, 7, 8]);
}

#[test]
fn every_matrix_gains_with_any_helpers() {
    let mut rng = Rng::with_seed(3);
    let own: String = (0..32).map(|_| format!("{:02x}", rng.u8(1..))).collect();
    for matrix in ["backblaze", "isal-vandermonde", "jerasure", "zfec", &own] {
        let stripe = stripe(&format!("rs:8+4,matrix={matrix}"), 64);
        // The last shard is Jerasure's point at infinity.
        let down = sample(&mut rng, &others(&stripe.code, &[11]), 2);
        let found = [0, 1, 2].map(|count| bits(&stripe, 11, &down[..count]));
        assert!(found[0] <= 46 && found[1] <= 48 && found[2] < 56, "{found:?} with {matrix}");
        let plan = |down| stripe.code.best_plan(&[11], &others(&stripe.code, down), Prefer::Traces);
        assert!(!plan(&[11]).unwrap().is_degraded());
        assert_eq!(plan(&[11, down[0], down[1]]).unwrap().is_degraded(), found[2] > found[0]);
    }
}

#[test]
fn a_matrix_that_is_not_mds_may_need_few_helpers() {
    // The first parity shard is the sum of only two data shards.
    let stripe = stripe("rs:4+2,matrix=0101000001020408", 64);
    assert!(bits(&stripe, 0, &[]) <= 16);
    assert!(bits(&stripe, 3, &[]) <= 32);
    // And this one of none.
    assert_eq!(bits(&self::stripe("rs:2+2,matrix=00000101", 600), 2, &[]), 0);
}

#[test]
fn where_traces_gain_nothing_the_plan_is_the_usual_one() {
    let wide = Code::builder(4, 3).matrix(Matrix::Backblaze).field(Field::Gf16).build().unwrap();
    let cases: [(Code, &[usize], &[usize]); 6] = [
        (rs(10, 4), &[2, 5], &[]),
        (rs(10, 4), &[2], &[0, 1, 3]),
        (rs(5, 1), &[2], &[]),
        (rs(1, 3), &[0], &[]),
        (wide, &[0], &[]),
        (Code::new(10, 4).unwrap(), &[0], &[]),
    ];
    for (code, lost, down) in cases {
        let available = others(&code, &[lost, down].concat());
        let traces = code.plan_preferring(lost, &available, Prefer::Traces).unwrap();
        assert_eq!(traces.id(), code.plan(lost, &available).unwrap().id(), "{traces:?}");
    }
}
