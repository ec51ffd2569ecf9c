//! Decoding from more than k shards.

use fastrand::Rng;
use mscr::{Code, Error, Geometry, Shard, Verdict};

use crate::stripe::{Stripe, coupled, one_of_each, others, rs, sample};

/// Decodes `wanted` from those of `stored` in `have`. With `Ok`, the bytes must be right.
fn decode(
    stripe: &Stripe,
    stored: &[Vec<u8>],
    have: &[usize],
    wanted: &[usize],
) -> mscr::Result<Verdict> {
    let have: Vec<_> = have.iter().map(|&index| Shard { index, bytes: &stored[index] }).collect();
    let blank = |&index: &usize| Shard { index, bytes: vec![0xD1; stripe.len] };
    let mut want: Vec<_> = wanted.iter().map(blank).collect();
    let verdict = stripe.code.reconstruct_checked(&have, &mut want)?;
    assert!(want.iter().all(|shard| shard.bytes == stripe.shards[shard.index]), "{}", stripe.code);
    Ok(verdict)
}

#[test]
fn the_surplus_detects_and_names_wrong_shards() {
    let mut rng = Rng::with_seed(3);
    for code in one_of_each() {
        let (stripe, all) = (Stripe::new(&code, 16), others(&code, &[]));
        for surplus in (0..=code.parity_shards()).flat_map(|surplus| [surplus; 3]) {
            let have = sample(&mut rng, &all, code.data_shards() + surplus);
            let count = rng.usize(..4);
            let wanted =
                if count == 0 { others(&code, &have) } else { sample(&mut rng, &all, count) };
            let sound = if surplus == 0 { Verdict::Unchecked } else { Verdict::Agreed };
            assert_eq!(decode(&stripe, &stripe.shards, &have, &wanted), Ok(sound));
            if surplus == 0 {
                continue;
            }

            let mut wrong = sample(&mut rng, &have, (surplus / 2).max(1));
            let mut stored = stripe.shards.clone();
            for &index in &wrong {
                match rng.bool() {
                    true => rng.fill(&mut stored[index]),
                    false => stored[index][rng.usize(..stripe.len)] ^= rng.u8(1..),
                }
            }
            wrong.sort_unstable();
            match decode(&stripe, &stored, &have, &wanted) {
                Err(Error::Inconsistent { .. }) if surplus == 1 => {}
                found => assert_eq!(found, Ok(Verdict::Corrected { wrong }), "{code}"),
            }
        }
    }
}

#[test]
fn more_garbage_than_can_be_named_is_refused() {
    for code in [rs(4, 2), coupled(4, 2, 2, 3), coupled(12, 4, 4, 2)] {
        let stripe = Stripe::new(&code, 64);
        let mut stored = stripe.shards.clone();
        stored[1..3].iter_mut().for_each(|shard| Rng::with_seed(shard[0].into()).fill(shard));
        let found = decode(&stripe, &stored, &others(&code, &[0]), &[0]);
        assert!(matches!(found, Err(Error::Inconsistent { .. })), "{code}: {found:?}");
    }
}

#[test]
fn errors_at_different_offsets_do_not_add_up() {
    let stripe = Stripe::new(&coupled(4, 2, 2, 3), 64);
    let (mut stored, all) = (stripe.shards.clone(), others(&stripe.code, &[]));
    (0..6).for_each(|index| stored[index][index] ^= 1);
    assert_eq!(decode(&stripe, &stored, &all, &all), Ok(Verdict::Corrected { wrong: all.clone() }));
}

#[test]
fn the_cheap_repair_looks_at_only_its_rows_and_the_check_at_all() {
    let code = coupled(12, 4, 4, 2);
    let (stripe, have) = (Stripe::new(&code, 64), others(&code, &[5]));
    let want = [mscr::Extent { index: 5, range: 0..stripe.len }];
    let mut stored = vec![vec![0; stripe.len]; 16];
    for read in code.read_plan(stripe.len, &want, &have, &[]).unwrap().reads() {
        let (index, range) = (read.index, read.range.clone());
        stored[index][range.clone()].copy_from_slice(&stripe.shards[index][range]);
    }
    let geometry = Geometry::packed(code, 12 * stripe.len as u64, 64).unwrap();
    let have: Vec<_> = have.iter().map(|&index| Shard { index, bytes: &stored[index] }).collect();
    let mut want = [Shard { index: 5, bytes: vec![0; stripe.len] }];
    geometry.reconstruct(0, &have, &mut want).unwrap();
    assert_eq!(want[0].bytes, stripe.shards[5]);
    assert!(geometry.reconstruct_checked(0, &have, &mut want).is_err());
}

#[test]
fn wrong_arguments_are_refused_before_anything_is_written() {
    let code: Code = coupled(4, 2, 2, 3);
    let call = |have: &[(usize, usize)], want: &[(usize, usize)]| {
        let shard = |&(index, len): &(usize, usize)| Shard { index, bytes: vec![1; len] };
        let [have, mut want] = [have, want].map(|list| list.iter().map(shard).collect::<Vec<_>>());
        let result = code.reconstruct_checked(&have, &mut want);
        assert!(want.iter().flat_map(|shard| &shard.bytes).all(|&byte| byte == 1));
        result.map_err(|error| error.to_string())
    };
    let five = [(1, 8), (2, 8), (3, 8), (4, 8), (5, 8)];
    assert!(call(&five[..3], &[(0, 8)]).unwrap_err().contains("4 shards are needed"));
    assert!(call(&five, &[(6, 8)]).unwrap_err().contains("out of range"));
    assert!(call(&five, &[(1, 8), (1, 8)]).unwrap_err().contains("more than once"));
    assert!(call(&five, &[(0, 8), (1, 16)]).unwrap_err().contains("has 16 bytes"));
    assert_eq!(call(&five.map(|(index, _)| (index, 0)), &[(0, 0)]), Ok(Verdict::Agreed));
}

#[test]
fn a_surplus_that_misses_a_source_is_no_check() {
    // Shard 3 is a copy of shard 1, and says nothing of shard 0.
    let stripe = Stripe::new(&"rs:2+2,matrix=01010001".parse().unwrap(), 8);
    assert_eq!(decode(&stripe, &stripe.shards, &[0, 1, 3], &[2]), Ok(Verdict::Unchecked));
    assert_eq!(decode(&stripe, &stripe.shards, &[0, 1, 2], &[3]), Ok(Verdict::Agreed));
}
