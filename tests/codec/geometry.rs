//! An object's stripes, and the calls through them.

use fastrand::Rng;
use mscr::{Code, CodeBuilder, Error, Extent, Family, Geometry, ReadOptions, Shard};

use crate::stripe::{one_of_each, others, rs, sample};

fn shape(k: usize, m: usize, family: Family) -> CodeBuilder {
    Code::builder(k, m).family(family)
}

fn encoded(geometry: &Geometry, object: &[u8], stripe: u64) -> Vec<Vec<u8>> {
    let (held, len) = (geometry.object_range(stripe), geometry.shard_len(stripe));
    let mut buffer = object[held.start as usize..held.end as usize].to_vec();
    buffer.resize(geometry.code().total_shards() * len, 0xD1);
    geometry.encode_in_place(stripe, &mut buffer).unwrap();
    buffer.chunks(len).map(Vec::from).collect()
}

fn given<'a>(shards: &'a [Vec<u8>], indices: &[usize]) -> Vec<Shard<&'a [u8]>> {
    indices.iter().map(|&index| Shard { index, bytes: &shards[index][..] }).collect()
}

#[test]
fn stripes_hold_the_object_in_aligned_rows() {
    let mut rng = Rng::with_seed(1);
    let mut object = vec![0; 400_000];
    rng.fill(&mut object);
    for code in one_of_each() {
        for unit in [1, 33, 520, 4096] {
            let object = &object[..rng.usize(..object.len()) >> rng.usize(..3)];
            let geometry =
                Geometry::with_stripe_len(&code, object.len() as u64, unit, 50_000).unwrap();
            assert_eq!(Geometry::from_bytes(&geometry.to_bytes()).unwrap(), geometry);
            let (code, range) = (geometry.code(), rng.u64(..50_000)..rng.u64(50_000..500_000));
            let (k, mut data, mut ranged) = (code.data_shards(), Vec::new(), Vec::new());
            for stripe in 0..geometry.stripes() {
                let shards = encoded(&geometry, object, stripe);
                let (row, stored) = (shards[0].len() / code.rows(), geometry.stored_range(stripe));
                assert!(row % unit == 0 || (stripe + 1 == geometry.stripes() && row % 64 == 0));
                assert_eq!(
                    (stored.start % unit as u64, stored.start),
                    (0, (data.len() / k) as u64)
                );
                data.extend(shards[..k].concat());
                let extents = geometry.extents(stripe, range.clone());
                assert_eq!(
                    geometry.stripes_of(range.clone()).contains(&stripe),
                    !extents.is_empty()
                );
                let (rest, options) = (others(code, &[0]), ReadOptions::new());
                let plan = geometry.read_plan(stripe, &extents, &rest, &[], options).unwrap();
                let fetch = |&Extent { index, ref range }: &Extent| {
                    assert!(range.start % unit == 0);
                    assert!(range.end % unit == 0 || range.end == shards[index].len());
                    &shards[index][range.clone()]
                };
                let mut found: Vec<_> = extents.iter().map(|e| vec![0; e.range.len()]).collect();
                plan.rebuild(&Vec::from_iter(plan.reads().iter().map(fetch)), &mut found).unwrap();
                ranged.extend(found.concat());
                let lost = sample(&mut rng, &others(code, &[]), 1 + stripe as usize % 2);
                let blank = |&index: &usize| Shard { index, bytes: vec![1; shards[0].len()] };
                let mut want: Vec<_> = lost.iter().map(blank).collect();
                let have = given(&shards, &others(code, &lost));
                geometry.reconstruct(stripe, &have, &mut want).unwrap();
                assert!(want.iter().all(|shard| shard.bytes == shards[shard.index]), "{code}");
            }
            assert_eq!(data, [object, &vec![0; geometry.padding() as usize]].concat());
            assert_eq!(data.len() as u64, geometry.stored_len() * k as u64);
            let clip = |offset: u64| object.len().min(offset as usize);
            assert_eq!(ranged, object[clip(range.start)..clip(range.end)]);
        }
    }
}

#[test]
fn padding_is_small_and_absent_at_the_lengths_named() {
    for (k, m) in [(12, 4), (8, 8), (4, 2), (10, 4)] {
        for family in [Family::Coupled, Family::Paired, Family::Diagonal, Family::Rs] {
            let of = |len: u64| Geometry::new(shape(k, m, family), len, 4096).unwrap();
            for len in (0..60).map(|step| (1 << 20) + step * 250_007) {
                assert!(of(len).padding() < (of(len).granularity() as u64).min(len / 60));
            }
            let large = of(1 << 30);
            let exact = 90 * large.stripe_len() as u64 + 3 * large.granularity() as u64;
            assert_eq!((of(exact).padding(), of(exact - 1).padding()), (0, 1));
            assert_eq!((of(0).stripes(), of(1 << 20).stripes()), (0, 1));
        }
    }
}

#[test]
fn a_small_object_gets_fewer_rows() {
    let spec = |k: usize, m: usize, family: Family, kib: u64| {
        Geometry::new(shape(k, m, family), kib << 10, 4096).unwrap().code().spec()
    };
    assert_eq!(spec(12, 4, Family::Coupled, 768), "coupled:12+4,d=15,g=2");
    assert_eq!(spec(12, 4, Family::Coupled, 192), "coupled:12+4,d=15,g=1");
    assert_eq!(spec(12, 4, Family::Coupled, 4), "rs:12+4");
    assert_eq!(spec(10, 4, Family::Paired, 5120), "paired:10+4,d=11");
    assert!(spec(10, 4, Family::Paired, 1024).starts_with("coupled:10+4,d=11"));
    assert_eq!(spec(40, 4, Family::Diagonal, 2560), "diagonal:40+4,d=41,g=4");

    // Whatever has rows must repair from less than `rs` reads.
    for (k, m) in [(12, 4), (8, 8), (4, 2), (6, 3)] {
        for kib in (3..11).map(|power| 1 << power) {
            let code: Code = spec(k, m, Family::Coupled, kib).parse().unwrap();
            let len = code.shard_len(1);
            let want = [Extent { index: 0, range: 0..len }];
            let plan = code.read_plan(len, &want, &others(&code, &[0]), &[]).unwrap();
            let read: usize = plan.reads().iter().map(|read| read.range.len()).sum();
            assert!(code.rows() == 1 || read < k * len, "{code}");
            assert!(code.rows() == 1 || (k * code.rows() * 4) as u64 <= kib);
        }
    }
}

#[test]
fn slices_of_shards_are_refused() {
    let geometry = Geometry::new(shape(4, 2, Family::Coupled), 200_000, 4096).unwrap();
    let shards = encoded(&geometry, &vec![7; 200_000], 0);
    let slices: Vec<Vec<u8>> = shards.iter().map(|shard| shard[..1024].to_vec()).collect();
    let (have, mut want) = (given(&slices, &[1, 2, 3, 4]), [Shard { index: 0, bytes: [0; 1024] }]);
    assert!(geometry.code().reconstruct(&have, &mut want).is_ok(), "the bare code cannot tell");
    let error = geometry.reconstruct(0, &have, &mut want).unwrap_err();
    assert!(matches!(error, Error::StripeLength { index: 1, actual: 1024, .. }), "{error}");
    assert!(geometry.reconstruct(0, &given(&shards, &[1, 2, 3, 4, 5]), &mut want).is_err());
    assert!(geometry.encode(0, &slices[..4], &mut [[0; 1024]; 2]).is_err());
    assert!(geometry.encode(0, &shards[..4], &mut [[0; 1024]; 2]).is_err());
    assert!(geometry.encode_in_place(0, &mut slices.concat()).is_err());
    let error = geometry.encode_in_place(u64::MAX, &mut []).unwrap_err();
    assert!(error.to_string().contains("no stripe"), "{error}");
}

#[test]
fn impossible_sizes_are_errors() {
    let of = |len: u64, unit: usize, stripe_len: usize| {
        Geometry::with_stripe_len(shape(4, 2, Family::Coupled), len, unit, stripe_len)
    };
    assert!(of(1, 0, 1).is_err() && of(u64::MAX, 1, 1).is_err());
    assert!(of(1, usize::MAX, 1).is_err() && of(1, 1, usize::MAX).is_err());
    assert_eq!(of(1 << 62, 1, 0).unwrap().stored_len(), 1 << 60);
    assert!(Geometry::packed(rs(4, 2), 1, 0).is_err());
    assert!(Geometry::packed(rs(300, 2), 1, 3).is_err());
}

#[test]
fn the_stored_form_is_frozen_and_damage_to_it_never_panics() {
    let geometry = Geometry::new(shape(12, 4, Family::Coupled), 0x0102_0304, 4096).unwrap();
    let numbers = [0x0102_0304_u64, 8192, 4096].map(u64::to_le_bytes).concat();
    let bytes = [&[1, 64], &numbers[..], &[1, 5, 8, 12, 0, 4, 0, 15, 0, 2, 0]].concat();
    assert_eq!(geometry.to_bytes(), bytes);
    for at in 0..bytes.len() {
        assert!(Geometry::from_bytes(&bytes[..at]).is_err());
        for byte in [0, 1, 63, 128, 255] {
            let mut hurt = bytes.clone();
            hurt[at] = byte;
            let Ok(other) = Geometry::from_bytes(&hurt) else { continue };
            assert_eq!(other.to_bytes(), hurt);
            assert!(other.padding() < other.granularity() as u64);
            assert!(other.extents(u64::MAX, 0..u64::MAX).is_empty());
            assert!(other.stored_range(u64::MAX).is_empty());
        }
    }
}

#[test]
fn a_packed_block_has_the_shards_of_other_libraries() {
    let geometry = Geometry::packed(rs(12, 4), 1 << 20, 87_382).unwrap();
    assert_eq!((geometry.stripes(), geometry.shard_len(0), geometry.padding()), (1, 87_382, 8));
}

#[test]
fn a_code_gives_its_own_builder_and_format() {
    for code in one_of_each() {
        assert_eq!(CodeBuilder::from(&code).build().unwrap(), code);
        #[cfg(feature = "stream")]
        if code.matrix().is_none_or(|matrix| *matrix == mscr::Matrix::Backblaze) {
            assert_eq!(mscr::stream::Format::from(&code).geometry(1).unwrap().code, code);
        }
    }
}

#[test]
fn only_the_missing_data_is_rebuilt() {
    for code in one_of_each() {
        let mut shards = code.encode_object(&[9; 999]).unwrap();
        let whole = shards.clone();
        shards.last_mut().unwrap().fill(1);
        code.encode_in_place(&mut shards).unwrap();
        assert_eq!(shards, whole);
        assert!(code.encode_in_place(&mut shards[..0]).is_err());

        let mut found: Vec<_> = shards.into_iter().map(Some).collect();
        (found[0], found[code.data_shards()]) = (None, None);
        code.reconstruct_missing_data(&mut found).unwrap();
        assert_eq!((found[0].as_ref(), &found[code.data_shards()]), (Some(&whole[0]), &None));
    }
}

#[test]
fn rs_needs_no_parity() {
    for k in [1, 4] {
        let geometry = Geometry::new(shape(k, 0, Family::Coupled), 1000, 4096).unwrap();
        let (code, shards) = (geometry.code(), encoded(&geometry, &[7; 1000], 0));
        assert_eq!((code, &code.spec().parse().unwrap()), (&rs(k, 0), code));
        assert_eq!(Geometry::from_bytes(&geometry.to_bytes()).unwrap(), geometry);
        assert!(code.verify(&shards).unwrap());
        let (none, len): (&mut [Vec<u8>], _) = (&mut [], shards[0].len());
        code.accumulate(0, &shards[0], none).unwrap();
        code.update(0, &shards[0], &shards[0], none).unwrap();
        let want = [Extent { index: 0, range: 3..9 }];
        assert!(code.update_plan(len, want[0].clone()).unwrap().parity().is_empty());
        assert_eq!(code.read_plan(len, &want, &others(code, &[]), &[]).unwrap().reads(), want);
        assert!(code.read_plan(len, &want, &others(code, &[0]), &[]).is_err());
        assert!(code.plan(&[0], &others(code, &[0])).is_err());

        let mut found: Vec<_> =
            code.encode_object(b"bytes").unwrap().into_iter().map(Some).collect();
        code.reconstruct_missing(&mut found).unwrap();
        assert_eq!(code.decode_object(&found).unwrap(), b"bytes");
        found[0] = None;
        assert!(matches!(code.decode_object(&found), Err(Error::TooFewShards { .. })));
        #[cfg(feature = "stream")]
        assert!(mscr::stream::Format::from(code).geometry(1000).is_err());
    }
    for matrix in ["isal-cauchy", "isal-vandermonde", "jerasure", "zfec"] {
        let code: Code = format!("rs:4+0,matrix={matrix}").parse().unwrap();
        let mut found: Vec<_> =
            code.encode_object(b"bytes").unwrap().into_iter().map(Some).collect();
        code.reconstruct_missing(&mut found).unwrap();
    }
}

#[test]
fn many_rows_do_not_make_huge_stripes_unasked() {
    for (k, unit) in [(20, 4096), (10, 65_536)] {
        let usual = Geometry::new(Code::builder(k, 4), 1 << 30, unit).unwrap();
        assert!(usual.stripe_len() <= 8 << 20 && usual.code().rows() > 1, "{usual:?}");
        let long = Geometry::with_stripe_len(Code::builder(k, 4), 1 << 30, unit, 64 << 20).unwrap();
        assert_eq!(long.code(), &Code::new(k, 4).unwrap());
    }
}

#[test]
fn one_parity_shard_means_rs_whatever_was_asked() {
    let diagonal = Code::builder(4, 1).digits(2);
    for shape in [(&diagonal.build().unwrap()).into(), diagonal, shape(4, 1, Family::Paired)] {
        assert_eq!(Geometry::new(shape, 1 << 30, 4096).unwrap().code(), &rs(4, 1));
    }
}
