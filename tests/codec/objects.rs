//! The calls on whole objects, and on lists with gaps.

use fastrand::Rng;
use mscr::{Code, Shard};

use crate::stripe::{Stripe, one_of_each, others, rs, sample};

fn with_gaps(shards: &[Vec<u8>], lost: &[usize]) -> Vec<Option<Vec<u8>>> {
    (0..shards.len()).map(|index| (!lost.contains(&index)).then(|| shards[index].clone())).collect()
}

#[test]
fn objects_of_any_length_come_back_from_any_k_shards() {
    let mut rng = Rng::with_seed(1);
    for code in one_of_each() {
        let unit = code.shard_len(1) * code.data_shards();
        for len in [0, 1, 7, 3 * unit - 9, 3 * unit - 8, 3 * unit - 7, 3 * unit, 10_001] {
            let mut object = vec![0; len];
            rng.fill(&mut object[..len / 2]);
            let shards = code.encode_object(&object).unwrap();
            assert!(code.verify(&shards).unwrap());
            let lost = sample(&mut rng, &others(&code, &[]), code.parity_shards());
            let mut found = with_gaps(&shards, &lost);
            assert!(code.decode_object(&found).unwrap() == object, "{code}, {len}");
            code.reconstruct_missing(&mut found).unwrap();
            assert!(found == with_gaps(&shards, &[]));
        }
    }
}

#[test]
fn the_layout_of_an_object_is_frozen() {
    let shards = rs(4, 1).encode_object(b"hello").unwrap();
    assert_eq!(shards[..4].concat(), b"hello\0\0\0\x05\0\0\0\0\0\0\0");
}

#[test]
fn shards_that_hold_no_object_are_refused() {
    let code = rs(4, 2);
    let refusal = |shards: &[Option<Vec<u8>>]| code.decode_object(shards).unwrap_err().to_string();
    let mut shards = code.encode_object(&[9; 100]).unwrap();
    assert!(refusal(&with_gaps(&shards[..5], &[])).contains("expected 6 shards"));
    assert!(refusal(&with_gaps(&shards, &[0, 1, 5])).contains("only 3 are available"));
    assert!(refusal(&with_gaps(&Stripe::new(&code, 30).shards, &[])).contains("object's length"));
    assert!(refusal(&vec![Some(Vec::new()); 6]).contains("object's length"));
    shards[2].pop();
    let mut found = with_gaps(&shards, &[1]);
    assert!(refusal(&found).contains("shard 2 has 26 bytes"));
    assert!(code.reconstruct_missing(&mut found).is_err() && found[1].is_none());
}

#[test]
fn a_singular_loss_of_a_callers_matrix_is_an_error() {
    // The first parity shard covers shards 0 and 1, and the other two cover 2 and 3.
    let code: Code = "rs:4+3,matrix=010100000000010100000102".parse().unwrap();
    let stripe = Stripe::new(&code, 10);
    stripe.reconstruct(&[0, 1, 4, 5, 6], &[2, 3]);
    stripe.repair_both_ways(&[2], &others(&code, &[2]));
    assert_eq!(stripe.shards_read(&[0, 2, 3], &[]), 4.0);

    let have = [2, 3, 4, 5, 6].map(|index| Shard { index, bytes: &stripe.shards[index] });
    let mut want = [Shard { index: 0, bytes: [7; 10] }];
    let error = code.reconstruct(&have, &mut want).unwrap_err();
    assert_eq!(error.to_string(), "this matrix is singular without the shards [0, 1]");
    assert_eq!(want[0].bytes, [7; 10]);
    assert_eq!(code.plan(&[0, 1], &[2, 3, 4, 5, 6]).unwrap_err(), error);
    let whole = [mscr::Extent { index: 0, range: 0..10 }];
    assert!(stripe.read(&whole, &[2, 3, 4, 5, 6], &[]).is_err());
}
