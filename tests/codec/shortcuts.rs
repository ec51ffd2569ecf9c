//! `rs` by circuit and by transform, as a caller meets them.

use mscr::{Code, Error, Family, Field, Matrix, Shard};
use reed_solomon_erasure::{galois_8, galois_16};

use crate::stripe::rs;

/// A stripe from `reed-solomon-erasure`.
fn foreign_stripe(code: &Code, len: usize) -> Vec<Vec<u8>> {
    let (data, parity, mut rng) =
        (code.data_shards(), code.parity_shards(), fastrand::Rng::with_seed(1));
    let mut shards = vec![vec![0; len]; data + parity];
    shards.iter_mut().for_each(|shard| rng.fill(shard));
    if code.field() == Field::Gf8 {
        galois_8::ReedSolomon::new(data, parity).unwrap().encode(&mut shards).unwrap();
    } else {
        let symbols: Vec<_> = shards.iter_mut().map(|shard| shard.as_chunks_mut().0).collect();
        galois_16::ReedSolomon::new(data, parity).unwrap().encode(symbols).unwrap();
    }
    shards
}

/// With a built-in circuit, with the caller's, and by transform in each field.
fn codes() -> [Code; 5] {
    let wide = Code::builder(60, 70).family(Family::Rs).field(Field::Gf16).build().unwrap();
    [rs(10, 4), rs(32, 32), rs(9, 3).with_circuit::<9, 3>().unwrap(), rs(100, 90), wide]
}

#[test]
fn every_path_gives_the_foreign_bytes() {
    let mut rng = fastrand::Rng::with_seed(2);
    for code in codes() {
        let (data, long) = (code.data_shards(), foreign_stripe(&code, 1300));
        for len in [0, 2, 126, 128, 1300] {
            let mut shards: Vec<Vec<u8>> = long.iter().map(|shard| shard[..len].into()).collect();
            let mut parity = vec![vec![7; len]; code.parity_shards()];
            code.encode(&shards[..data], &mut parity).unwrap();
            assert!(parity == shards[data..], "{code}, {len}");
            assert_eq!(code.verify(&shards), Ok(true));

            // From one loss to all, so by matrix and by transform, and with shards to spare.
            for lost in [1, code.parity_shards() - 1, code.parity_shards()] {
                let mut order = Vec::from_iter(0..shards.len());
                rng.shuffle(&mut order);
                let have =
                    order[lost..].iter().map(|&index| Shard { index, bytes: &shards[index] });
                let want = order[..lost].iter().map(|&index| Shard { index, bytes: vec![7; len] });
                let mut want = Vec::from_iter(want);
                code.reconstruct(&Vec::from_iter(have), &mut want).unwrap();
                assert!(want.iter().all(|shard| shard.bytes == shards[shard.index]), "{code}");
            }
            if let Some(byte) = shards[len % long.len()].last_mut() {
                *byte ^= 1;
                assert_eq!(code.verify(&shards), Ok(false));
            }
        }
    }
}

#[test]
fn a_faulty_call_is_named_and_writes_nothing() {
    for code in codes() {
        let (data, total) = (code.data_shards(), code.total_shards());
        for index in [1, data, total - 1] {
            let mut shards = vec![vec![7; 200]; total];
            shards[index].truncate(198);
            let (before, fault) = (shards.clone(), code.verify(&shards).unwrap_err());
            assert!(
                matches!(fault, Error::BufferLength { index: at, actual: 198, .. } if at == index)
            );
            let (sources, targets) = shards.split_at_mut(data);
            assert_eq!(code.encode(sources, targets), Err(fault.clone()));
            let mut all = Vec::from_iter(
                shards.iter_mut().enumerate().map(|(index, bytes)| Shard { index, bytes }),
            );
            let (have, want) = all.split_at_mut(data);
            assert_eq!(code.reconstruct(have, want), Err(fault));
            assert!(shards == before);
        }
        for (sources, count) in [(data, total - 1), (data, total + 1), (data + 1, total)] {
            let mut shards = vec![vec![7; 200]; count];
            assert_eq!(code.verify(&shards).is_ok(), count == total);
            let (sources, targets) = shards.split_at_mut(sources);
            assert!(code.encode(sources, targets).is_err(), "{code}");
        }
        let odd = code.verify(&vec![vec![0; 201]; total]);
        assert_eq!(odd.is_ok(), code.field() == Field::Gf8);
    }
}

#[test]
fn a_circuit_serves_only_its_own_code() {
    let builder = || Code::builder(9, 3).family(Family::Rs);
    let others =
        [builder().field(Field::Gf16), builder().matrix(Matrix::Zfec), Code::builder(9, 3)];
    for code in others.map(|other| other.build().unwrap()).into_iter().chain([rs(3, 9)]) {
        let error = code.with_circuit::<9, 3>().unwrap_err();
        assert!(error.to_string().contains("`rs` 9+3"), "{error}");
    }
}

#[test]
fn later_calls_allocate_nothing() {
    for code in codes() {
        let mut shards = vec![vec![0; 300]; code.total_shards()];
        let mut parity = shards.split_off(code.data_shards());
        let whole = vec![vec![0; 300]; code.total_shards()];
        let have = whole.iter().enumerate().map(|(index, bytes)| Shard { index, bytes });
        let have = Vec::from_iter(have.skip(parity.len()));
        let want = (0..parity.len()).map(|index| Shard { index, bytes: vec![0; 300] });
        let mut want = Vec::from_iter(want);
        let mut everything = || {
            code.encode(&shards, &mut parity).unwrap();
            code.verify(&whole).unwrap();
            code.reconstruct(&have, &mut want).unwrap();
        };
        everything();
        assert_eq!(allocation_counter::measure(everything).count_total, 0, "{code}");
    }
}
