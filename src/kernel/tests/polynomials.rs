//! Circuits and transforms on every back end, against polynomials evaluated point by point.

use super::*;
use crate::{Code, Family, reference};

/// Shard i holds the values at i of random polynomials of a degree below `data`.
fn codeword(field: Field, data: usize, total: usize, len: usize) -> Vec<Vec<u8>> {
    // Evaluating is slow, so each column is a random sum of a few that were evaluated.
    let mut rng = fastrand::Rng::with_seed((data * total) as u64);
    let columns = if data * total > 100_000 { 2 } else { 8 };
    let mut coefficient = |_| rng.u16(..=field.period() as u16).to_be_bytes();
    let polynomials: Vec<Vec<[u8; 2]>> =
        (0..columns).map(|_| (0..data).map(&mut coefficient).collect()).collect();
    let picks: Vec<u8> = (0..len / field.symbol_len()).map(|_| rng.u8(..)).collect();
    let shard = |point: usize| {
        let horner = |sum, &next| {
            galois_16::Field::add(galois_16::Field::mul(sum, (point as u16).to_be_bytes()), next)
        };
        let mut sums = vec![0];
        for polynomial in &polynomials {
            let value = u16::from_be_bytes(polynomial.iter().fold([0; 2], horner));
            sums.extend(sums.clone().iter().map(|sum| sum ^ value));
        }
        let symbols = picks.iter().map(|&pick| sums[usize::from(pick) % sums.len()].to_be_bytes());
        symbols.flat_map(|symbol| symbol.into_iter().skip(2 - field.symbol_len())).collect()
    };
    (0..total).map(shard).collect()
}

/// A codeword, and guarded memory for its shards.
struct Bench {
    shards: Vec<Vec<u8>>,
    memory: Vec<u8>,
    pitch: usize,
}

impl Bench {
    /// Unless `drift` is zero, each shard starts about so much further into a page than the last.
    fn new(shards: Vec<Vec<u8>>, drift: isize) -> Self {
        let unit = if drift == 0 { 64 } else { 4096 };
        let pitch = (shards[0].len() + 256).next_multiple_of(unit).wrapping_add_signed(drift);
        Self { memory: vec![GUARD; pitch * shards.len()], pitch, shards }
    }

    /// `work` gets the first `len` bytes of each shard, with guards in place of the `lost` ones.
    /// It must restore those, and write nothing else.
    fn check(&mut self, name: &str, len: usize, lost: &[usize], work: impl Fn(&mut [&mut [u8]])) {
        let offset = |index: usize| 64 + (len / 2 + index * (len % 5)) % 64;
        let places = self.memory.chunks_mut(self.pitch).enumerate();
        let mut rows: Vec<&mut [u8]> =
            places.map(|(i, place)| &mut place[offset(i)..][..len]).collect();
        rows.iter_mut().zip(&self.shards).for_each(|(row, all)| row.copy_from_slice(&all[..len]));
        lost.iter().for_each(|&index| rows[index].fill(GUARD));
        work(&mut rows);
        for (index, (row, right)) in rows.iter_mut().zip(&self.shards).enumerate() {
            assert!(**row == right[..len], "{name}, shard {index}, length {len}");
            row.fill(GUARD);
        }
        let guards = vec![GUARD; self.pitch];
        assert!(
            self.memory.chunks(self.pitch).all(|place| place == guards),
            "{name} strayed at {len}"
        );
    }
}

fn check_circuit<const K: usize, const M: usize>() {
    let code = Code::builder(K, M).family(Family::Rs).build().unwrap();
    let shards = codeword(Field::Gf8, K, K + M, 8400);
    assert!(reference::encode(&code, &shards[..K]) == shards[K..]);
    let mut short = Bench::new(shards.iter().map(|shard| shard[..384].to_vec()).collect(), 0);
    // Where the shards lie in their pages decides which way a circuit runs.
    let mut long = [64, -64].map(|drift| Bench::new(shards.clone(), drift));
    let (circuit, lost) = (Circuit::of::<K, M>(), Vec::from_iter(K..K + M));
    for kernel in kernels() {
        let work = |rows: &mut [&mut [u8]]| {
            let (data, parity) = rows.split_at_mut(K);
            circuit.encode(kernel, data, parity).unwrap();
            assert_eq!(circuit.verify(kernel, rows), Some(true));
            let len = rows[0].len();
            let (index, at) = (len % (K + M), [0, len / 3, len - 1][len % 3]);
            rows[index][at] ^= 1;
            assert_eq!(circuit.verify(kernel, rows), Some(false));
            rows[index][at] ^= 1;
        };
        let name = format!("{kernel} {K}+{M}");
        (128..=384).for_each(|len| short.check(&name, len, &lost, work));
        for (bench, lens) in
            long.iter_mut().zip([[2048, 2201, 8192, 8321], [1025, 2300, 8250, 8400]])
        {
            lens.into_iter().for_each(|len| bench.check(&name, len, &lost, work));
        }
    }
}

#[test]
fn circuits_at_every_tail_and_offset() {
    macro_rules! check { ($($k:literal + $m:literal),*) => { $(check_circuit::<$k, $m>();)* } }
    check!(4 + 2, 6 + 3, 8 + 4, 10 + 4, 12 + 4, 8 + 8, 7 + 13, 10 + 10, 18 + 6, 10 + 20, 32 + 32);
    // Not built in. The last takes the matrix.
    check!(1 + 1, 3 + 9, 11 + 1);
}

#[test]
fn a_circuit_declines_what_does_not_fit() {
    let (circuit, kernel) = (Circuit::of::<4, 2>(), kernels()[0]);
    let odd_one = |at: usize| (0..6).map(|i| 200 + usize::from(i == at)).collect();
    let misfits = [vec![200; 5], vec![200; 7], vec![127; 6]];
    for lens in misfits.into_iter().chain((0..6).map(odd_one)) {
        let mut shards: Vec<Vec<u8>> = lens.iter().map(|&len| vec![len as u8; len]).collect();
        assert_eq!(circuit.verify(kernel, &shards), None);
        let (data, parity) = shards.split_at_mut(4);
        assert_eq!(circuit.encode(kernel, data, parity), None);
    }
}

fn run(
    (transform, kernel, field): (&Transform, Kernel, Field),
    rows: &mut [&mut [u8]],
    lost: &[usize],
    is_checking: bool,
) -> bool {
    let total = rows.len();
    let values = rows.iter_mut().enumerate().map(|(point, row)| match lost.contains(&point) {
        true if is_checking => (point, Value::Expected(row)),
        true => (point, Value::Wanted(row)),
        false => (point, Value::Known(row)),
    });
    transform.run(kernel, &mut Values::new(field, total, values).unwrap()).unwrap()
}

/// Encodes, and decodes a random part of a random loss.
fn check_transforms(
    kernels: &[Kernel],
    field: Field,
    (data, parity): (usize, usize),
    lens: &[usize],
) {
    let (total, mut rng) = (data + parity, fastrand::Rng::with_seed((data << 16 | parity) as u64));
    let mut bench = Bench::new(codeword(field, data, total, *lens.last().unwrap()), 0);
    let mut order = Vec::from_iter(0..total);
    rng.shuffle(&mut order);
    let (known, wanted) = (&order[..data], &order[data..][..rng.usize(1..=parity)]);
    let encoding = (Transform::extending(field, data, total), Vec::from_iter(data..total));
    for (transform, lost) in [encoding, (Transform::decoding(field, known, wanted), wanted.into())]
    {
        for &kernel in kernels {
            let name = format!("{kernel} {field} {data}+{parity}");
            let run = |rows: &mut [&mut [u8]], is_checking: bool| {
                run((&transform, kernel, field), rows, &lost, is_checking)
            };
            let work = |rows: &mut [&mut [u8]]| {
                assert!(run(rows, false) && run(rows, true), "{name}");
                let (index, len) = (lost[rows[0].len() % lost.len()], rows[0].len());
                if len > 0 {
                    let at = [0, len / 3, len - 1][len % 3];
                    rows[index][at] ^= 1;
                    assert!(!run(rows, true), "{name}");
                    rows[index][at] ^= 1;
                }
            };
            lens.iter().for_each(|&len| bench.check(&name, len, &lost, work));
        }
    }
}

#[test]
fn transforms_at_every_tail_and_offset() {
    for field in [Field::Gf8, Field::Gf16] {
        let lens =
            (0..=258).chain([1022, 1024, 1026, 2100]).filter(|len| len % field.symbol_len() == 0);
        check_transforms(&kernels(), field, (11, 14), &Vec::from_iter(lens));
    }
}

#[test]
fn transforms_of_large_shapes() {
    for shape in [(128, 128), (200, 56), (3, 253), (255, 1)] {
        check_transforms(&kernels(), Field::Gf8, shape, &[65, 1100]);
    }
    for shape in [(256, 1), (334, 666), (1000, 400), (5, 4091)] {
        check_transforms(&kernels(), Field::Gf16, shape, &[66, 600]);
    }
}

#[test]
fn transforms_of_every_small_shape() {
    for shape in (1..=33).flat_map(|data| (1..=18).map(move |parity| (data, parity))) {
        check_transforms(&[Kernel::detect().unwrap()], Field::Gf8, shape, &[16]);
    }
}

#[test]
#[ignore = "a sweep"]
fn exhaustive_transforms_of_random_shapes() {
    let mut rng = fastrand::Rng::with_seed(5);
    for (field, most, rounds) in [(Field::Gf8, 256, 200), (Field::Gf16, 4096, 12)] {
        for total in (0..rounds).map(|round| most - round * most / (rounds + 1)) {
            let data = rng.usize(1..total);
            check_transforms(&[Kernel::detect().unwrap()], field, (data, total - data), &[16]);
        }
    }
}
