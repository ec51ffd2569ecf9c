//! Encode, verify, reconstruct and update.

use fastrand::Rng;
use mscr::{Code, Family, Field, Kernel, Plan, Shard};

use crate::stripe::{Stripe, coupled, diagonal, one_of_each, others, paired, rs, sample, subsets};

#[test]
#[ignore = "exhaustive"]
fn exhaustive_paired_survives_every_erasure_pattern_up_to_eight_shards() {
    for (n, s) in (3..=8).flat_map(|n| (2..=4).map(move |s| (n, s))) {
        for m in s..n {
            let stripe = Stripe::new(&paired(n - m, m, s), 3);
            for lost in subsets(&others(&stripe.code, &[]), m) {
                stripe.reconstruct(&others(&stripe.code, &lost), &lost);
            }
        }
    }
}

#[test]
fn the_default_survives_every_erasure_pattern() {
    let stripe = Stripe::new(&Code::new(10, 4).unwrap(), 2);
    for lost in (1..=4).flat_map(|h| subsets(&others(&stripe.code, &[]), h)) {
        stripe.reconstruct(&others(&stripe.code, &lost), &lost);
    }
}

#[test]
fn any_subset_is_reconstructed_from_any_others_in_any_order() {
    let mut rng = Rng::with_seed(2);
    let more =
        [paired(6, 3, 3), paired(8, 4, 4), paired(12, 4, 3), paired(16, 4, 2), paired(17, 3, 2)];
    for code in one_of_each().iter().chain(&more).chain(&[paired(3, 9, 3), paired(10, 10, 2)]) {
        let stripe = Stripe::new(code, 2 * rng.usize(1..40));
        for _ in 0..8 {
            let count = rng.usize(code.data_shards()..code.total_shards());
            let have = sample(&mut rng, &others(code, &[]), count);
            let count = rng.usize(0..=code.total_shards() - count);
            stripe.reconstruct(&have, &sample(&mut rng, &others(code, &have), count));
        }
    }
}

#[test]
fn much_parity_and_little_data_reconstruct_and_repair() {
    let mut rng = Rng::with_seed(5);
    let wide = Code::builder(2, 9).field(Field::Gf16).build().unwrap();
    for code in [paired(1, 12, 2), paired(4, 12, 2), paired(2, 7, 3), paired(2, 6, 4), wide] {
        let (stripe, all) = (Stripe::new(&code, 6), others(&code, &[]));
        for count in [1, 2, 3, code.parity_shards()] {
            let lost = sample(&mut rng, &all, count);
            stripe.reconstruct(&sample(&mut rng, &others(&code, &lost), code.data_shards()), &lost);
            stripe.repair_both_ways(&lost, &others(&code, &lost));
        }
    }
}

#[test]
fn wide_stripes_move_to_gf16_and_work() {
    let mut rng = Rng::with_seed(3);
    for code in [rs(1000, 24), diagonal(1012, 12, 2, 3), rs(4090, 6)] {
        assert_eq!(code.field(), Field::Gf16);
        let stripe = Stripe::new(&code, 12);
        let lost = sample(&mut rng, &others(&code, &[]), code.parity_shards());
        stripe.reconstruct(&others(&code, &lost), &lost);
        stripe.repair_both_ways(&lost[..2], &others(&code, &lost[..2]));
    }
}

#[test]
fn rows_wider_than_a_tile_and_every_kernel_give_the_same_bytes() {
    for row_len in [0, 1, 63, 8192 + 2049, 20_011] {
        let expected = Stripe::new(
            &Code::builder(3, 3).kernel(Kernel::available()[0]).build().unwrap(),
            row_len,
        );
        for kernel in Kernel::available() {
            let stripe = Stripe::new(&Code::builder(3, 3).kernel(kernel).build().unwrap(), row_len);
            assert!(stripe.shards == expected.shards, "{kernel}");
            stripe.reconstruct(&[1, 2, 4], &[0, 3, 5]);
            stripe.repair_both_ways(&[0, 4], &[1, 2, 3, 5]);
        }
    }
}

#[test]
fn verify_sees_one_wrong_bit_anywhere() {
    let mut rng = Rng::with_seed(4);
    for code in one_of_each() {
        let mut stripe = Stripe::new(&code, 70);
        for index in 0..code.total_shards() {
            assert_eq!(code.verify(&stripe.shards), Ok(true));
            let (at, bit) = (rng.usize(..stripe.len), 1 << rng.u8(..8));
            stripe.shards[index][at] ^= bit;
            assert_eq!(code.verify(&stripe.shards), Ok(false), "{code}, shard {index}");
            stripe.shards[index][at] ^= bit;
        }
    }
}

#[test]
fn accumulating_in_any_order_is_encoding() {
    for code in one_of_each() {
        let stripe = Stripe::new(&code, 150);
        let mut parity = vec![vec![0; stripe.len]; code.parity_shards()];
        for (index, data) in stripe.data().iter().enumerate().rev() {
            code.accumulate(index, data, &mut parity).unwrap();
        }
        assert!(parity == stripe.parity(), "{code}");
    }
}

#[test]
fn updating_is_encoding_again() {
    for code in one_of_each() {
        let stripe = Stripe::new(&code, 150);
        let (mut data, mut parity) = (stripe.data().to_vec(), stripe.parity().to_vec());
        for index in 0..code.data_shards() {
            data[index].reverse();
            code.update(index, &stripe.shards[index], &data[index], &mut parity).unwrap();
            let mut expected = stripe.parity().to_vec();
            code.encode(&data, &mut expected).unwrap();
            assert!(parity == expected, "{code}");
        }
    }
}

#[test]
fn one_code_serves_many_threads() {
    fn shareable<T: Send + Sync + Clone>() {}
    shareable::<Code>();
    shareable::<Plan>();
    let stripe = Stripe::new(&paired(6, 3, 2), 5);
    let patterns = subsets(&others(&stripe.code, &[]), 3);
    let work =
        || patterns.iter().for_each(|lost| stripe.reconstruct(&others(&stripe.code, lost), lost));
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
}

/// Losses that tie rows in every way, on rows that take each of the kernel's loops. There are so
/// many that some are run without being kept.
#[test]
fn a_new_loss_in_every_call() {
    let wide = Code::builder(8, 8).family(Family::Coupled).field(Field::Gf16);
    let codes = [
        (coupled(12, 4, 4, 2), 100),
        (coupled(8, 8, 4, 2), 200),
        (coupled(7, 13, 10, 2), 20),
        (coupled(16, 8, 4, 2), 50),
        (coupled(9, 5, 3, 3), 50),
        (wide.build().unwrap(), 50),
        (paired(10, 4, 2), 50),
        (paired(5, 7, 2), 50),
        (paired(4, 4, 3), 30),
        (rs(8, 8), 400),
        (rs(70, 3), 20),
    ];
    let mut rng = Rng::with_seed(19);
    for (code, calls) in codes {
        let stripes = [2, 64, 82, 200, 426].map(|row_len| Stripe::new(&code, row_len));
        let all: Vec<usize> = (0..code.total_shards()).collect();
        for stripe in stripes.iter().cycle().take(calls) {
            let lost = sample(&mut rng, &all, code.parity_shards());
            let have = all.iter().filter(|index| !lost.contains(index));
            let have: Vec<_> =
                have.map(|&index| Shard { index, bytes: &stripe.shards[index] }).collect();
            let count = rng.usize(1..=lost.len());
            let mut want: Vec<_> = sample(&mut rng, &lost, count)
                .into_iter()
                .map(|index| Shard { index, bytes: vec![0xA5; stripe.len] })
                .collect();
            code.reconstruct(&have, &mut want).unwrap();
            for Shard { index, bytes } in want {
                assert!(bytes == stripe.shards[index], "{code}: shard {index} of {lost:?}");
            }
        }
    }
}
