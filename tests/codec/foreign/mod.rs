//! Shards that ISA-L, Jerasure, zfec, klauspost and Ceph wrote. `./record` makes the vectors.

use fastrand::Rng;
use mscr::{Code, Error, Extent, Matrix};

use crate::stripe::{Stripe, others, sample, subsets};

const SHARD_LEN: usize = 32;

/// The words of the lines that begin with `kind`, after it.
fn lines(kind: &str) -> Vec<Vec<&'static str>> {
    let lines = include_str!("vectors.txt").lines().filter_map(|line| line.strip_prefix(kind));
    lines.map(|line| line.split_whitespace().collect()).collect()
}

/// The same bytes as `data` in record.py.
fn data(k: usize) -> impl Iterator<Item = u8> {
    (0..(k * SHARD_LEN) as u64).map(|at| ((at * at * 2_654_435_761) >> 13) as u8)
}

/// Each stripe, with the name of what wrote it.
fn stripes() -> Vec<(&'static str, Stripe)> {
    let stripe = |words: Vec<&'static str>| {
        let [writer, matrix, k, m, hex] = words[..] else { panic!("a bad line: {words:?}") };
        let builder = Code::builder(k.parse().unwrap(), m.parse().unwrap());
        let code = builder.matrix(matrix.parse().unwrap()).build().unwrap();
        let parity = (0..hex.len() / 2).map(|at| u8::from_str_radix(&hex[2 * at..][..2], 16));
        let bytes: Vec<u8> = data(code.data_shards()).chain(parity.map(Result::unwrap)).collect();
        (writer, Stripe::of(&code, bytes.chunks(SHARD_LEN).map(Vec::from).collect()))
    };
    let stripes: Vec<_> = lines("parity").into_iter().map(stripe).collect();
    assert!(stripes.len() > 100);
    stripes
}

#[test]
fn encodes_what_other_libraries_do() {
    for (writer, stripe) in stripes() {
        let mut parity = vec![[0; SHARD_LEN]; stripe.code.parity_shards()];
        stripe.code.encode(stripe.data(), &mut parity).unwrap();
        assert!(parity.concat() == stripe.parity().concat(), "{writer}: {}", stripe.code.spec());
    }
}

#[test]
fn recovers_what_other_libraries_wrote() {
    let mut rng = Rng::with_seed(1);
    for (_, stripe) in stripes() {
        let (code, k) = (&stripe.code, stripe.code.data_shards());
        for losses in 1..=code.parity_shards() {
            let lost = sample(&mut rng, &others(code, &[]), losses);
            let left = others(code, &lost);
            stripe.reconstruct(&sample(&mut rng, &left, k), &lost);
            let moved = stripe.repair_both_ways(&lost, &left).total;
            assert!(moved <= losses * (losses + k - 1) * SHARD_LEN.div_ceil(losses));
            let want = [Extent { index: lost[0], range: 3..8 }];
            assert_eq!(stripe.read(&want, &left, &[]), Ok(5 * k));
        }
    }
}

#[test]
fn recovers_every_loss_of_cephs_chunks_at_8_3() {
    let mut stripes = stripes();
    stripes.retain(|(writer, s)| writer.starts_with("ceph18") && s.code.total_shards() == 11);
    assert_eq!(stripes.len(), 3);
    for (_, stripe) in stripes {
        for lost in subsets(&others(&stripe.code, &[]), 3) {
            stripe.reconstruct(&others(&stripe.code, &lost), &lost);
        }
    }
}

#[test]
fn isal_vandermonde_is_accepted_just_where_isal_can_invert_it() {
    let limits = lines("widest-vandermonde");
    assert_eq!(limits.len(), 24);
    for words in limits {
        let [widest, m] = [0, 1].map(|at| words[at].parse::<usize>().unwrap());
        let build = |k| Code::builder(k, m).matrix(Matrix::IsalVandermonde).build();
        for k in (1..=widest.min(22)).chain([widest]) {
            assert!(build(k).is_ok(), "{k}+{m}");
        }
        for k in [widest + 1, widest + 2, 2 * widest] {
            assert!(matches!(build(k), Err(Error::InvalidParameter { .. })), "{k}+{m}");
        }
    }
}
