//! Both kernels against `reed-solomon-erasure`, at every tail and misalignment.

use mscr::{Code, Family, Field, Kernel, Shard};
use reed_solomon_erasure::{ReedSolomon, galois_8, galois_16};

const GUARD: u8 = 0xA5;
const LONGEST: usize = 8400;
/// The shapes with a circuit, then two that take the matrix and one that takes transforms.
const SHAPES: [(usize, usize); 14] = [
    (4, 2),
    (6, 3),
    (8, 4),
    (10, 4),
    (12, 4),
    (8, 8),
    (7, 13),
    (10, 10),
    (18, 6),
    (10, 20),
    (32, 32),
    (3, 1),
    (9, 7),
    (45, 50),
];

pub fn noise(count: usize, len: usize) -> Vec<Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(count as u64);
    (0..count).map(|_| (0..len).map(|_| rng.u8(..)).collect()).collect()
}

pub fn check_kernels() {
    let kernels = Kernel::available();
    assert!(kernels.iter().map(|kernel| kernel.name()).eq(["portable", "simd128"]));
    assert_eq!(Kernel::detect(), Ok(kernels[1]));
    // This covers the other families, and their repairs.
    mscr::self_test().unwrap();
    let mut stripes = 0;
    for (field, shapes) in [(Field::Gf8, &SHAPES[..]), (Field::Gf16, &SHAPES[11..])] {
        for &(data, parity) in shapes {
            let stripe = foreign_stripe(field, data, parity);
            for &kernel in &kernels {
                let builder = Code::builder(data, parity).family(Family::Rs).field(field);
                let code = builder.kernel(kernel).build().unwrap();
                for len in (0..=200).step_by(field.symbol_len()).chain([1026, 2050, LONGEST]) {
                    check(&code, &stripe, len);
                    stripes += 1;
                }
            }
        }
    }
    crate::say(&format!("portable and simd128 agree with the oracle on {stripes} stripes"));
}

fn foreign_stripe(field: Field, data: usize, parity: usize) -> Vec<Vec<u8>> {
    let mut stripe = noise(data + parity, LONGEST);
    match field {
        Field::Gf8 => {
            ReedSolomon::<galois_8::Field>::new(data, parity).unwrap().encode(&mut stripe)
        }
        _ => ReedSolomon::<galois_16::Field>::new(data, parity)
            .unwrap()
            .encode(Vec::from_iter(stripe.iter_mut().map(|shard| shard.as_chunks_mut().0))),
    }
    .unwrap();
    stripe
}

/// Encodes, verifies and decodes the first `len` bytes of each shard, between guards.
fn check(code: &Code, stripe: &[Vec<u8>], len: usize) {
    let (data, parity, pitch) = (code.data_shards(), code.parity_shards(), len + 32);
    let offset = |index: usize| 8 + (len / 16 + index) % 16;
    let mut right = vec![GUARD; stripe.len() * pitch];
    for (index, place) in right.chunks_mut(pitch).enumerate() {
        place[offset(index)..][..len].copy_from_slice(&stripe[index][..len]);
    }
    for decodes in [false, true] {
        let mut memory = right.clone();
        let places = memory.chunks_mut(pitch).enumerate();
        let mut shards: Vec<&mut [u8]> =
            places.map(|(index, place)| &mut place[offset(index)..][..len]).collect();
        if decodes {
            shards[..parity].iter_mut().for_each(|shard| shard.fill(0));
            assert!(len < 8 || code.verify(&shards) == Ok(false), "{code:?} at {len} bytes");
            let mut all =
                Vec::from_iter((0..).zip(shards).map(|(index, bytes)| Shard { index, bytes }));
            let (want, have) = all.split_at_mut(parity);
            code.reconstruct(have, want).unwrap();
        } else {
            let (sources, targets) = shards.split_at_mut(data);
            targets.iter_mut().for_each(|shard| shard.fill(0));
            code.encode(sources, targets).unwrap();
            assert_eq!(code.verify(&shards), Ok(true), "{code:?} at {len} bytes");
        }
        assert!(memory == right, "{code:?} at {len} bytes");
    }
}
