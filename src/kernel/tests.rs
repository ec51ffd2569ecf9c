//! Every back end against a naive oracle. With `MSCR_KERNEL` set, only that back end runs.

mod polynomials;

use reed_solomon_erasure::{Field as _, galois_8, galois_16};

use super::*;
use crate::field::Field;

const GUARD: u8 = 0xA5;

fn kernels() -> Vec<Kernel> {
    match std::env::var("MSCR_KERNEL") {
        Ok(name) => {
            assert_eq!(Kernel::detect().unwrap().name(), name);
            vec![Kernel::detect().unwrap()]
        }
        Err(_) => Kernel::available(),
    }
}

fn naive(field: Field, factors: &[u16], sources: &[Vec<u8>], len: usize) -> Vec<u8> {
    let mut sum = vec![0; len];
    for (&factor, source) in factors.iter().zip(sources) {
        for at in (0..len).step_by(field.symbol_len()) {
            if field == Field::Gf8 {
                sum[at] ^= galois_8::mul(factor as u8, source[at]);
            } else {
                let product =
                    galois_16::Field::mul(factor.to_be_bytes(), [source[at], source[at + 1]]);
                sum[at] ^= product[0];
                sum[at + 1] ^= product[1];
            }
        }
    }
    sum
}

/// Storage in which a row can start at any offset from a cache line.
struct Arena(Vec<u8>);

impl Arena {
    fn new(len: usize) -> Self {
        Self(vec![GUARD; len + 256])
    }

    fn at(&mut self, offset: usize, len: usize) -> &mut [u8] {
        let start = self.0.as_ptr().align_offset(64) + 64 + offset % 64;
        &mut self.0[start..start + len]
    }
}

/// One matrix on one kernel, with the oracle's answer for the longest length.
struct Case {
    name: String,
    routine: Routine,
    sources: Vec<Vec<u8>>,
    expected: Vec<Vec<u8>>,
    arenas: Vec<Arena>,
    /// An unused buffer, which makes a small call count as large.
    ballast: Vec<u8>,
}

impl Case {
    fn new(kernel: Kernel, field: Field, matrix: Vec<Vec<u16>>, longest: usize) -> Self {
        let weights = vec![1; matrix.len()];
        Self::weighted(kernel, field, matrix, weights, longest)
    }

    fn weighted(
        kernel: Kernel,
        field: Field,
        matrix: Vec<Vec<u16>>,
        weights: Vec<u16>,
        longest: usize,
    ) -> Self {
        let (outputs, inputs) = (matrix.len(), matrix[0].len());
        let mut rng = fastrand::Rng::with_seed((inputs * 100 + outputs) as u64);
        let sources: Vec<Vec<u8>> =
            (0..inputs).map(|_| (0..longest).map(|_| rng.u8(..)).collect()).collect();
        let expected = matrix.iter().map(|row| naive(field, row, &sources, longest)).collect();
        let routine = Routine::new(kernel, field, 1, move |steps| {
            let rows: Vec<Row> = (0..inputs + outputs).map(|i| steps.buffer(i, 1).at(0)).collect();
            let factor = |target: usize, source: usize| matrix[target][source];
            steps.dot_with_check(&rows[inputs..], &rows[..inputs], factor, |m| weights[m]);
        });
        let arenas = (0..inputs + outputs).map(|_| Arena::new(longest)).collect();
        let name = format!("{kernel} {field} {inputs} in, {outputs} out");
        Self { name, routine, sources, expected, arenas, ballast: Vec::new() }
    }

    fn random(kernel: Kernel, field: Field, inputs: usize, outputs: usize, longest: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut row = |_| (0..inputs).map(|_| rng.u16(2..=field.period() as u16)).collect();
        Self::new(kernel, field, (0..outputs).map(&mut row).collect(), longest)
    }

    /// Row i starts at `offset + i × skew`.
    fn check(&mut self, offset: usize, skew: usize, len: usize) {
        let mut buffers = Buffers::new(self.arenas.len() + 1);
        buffers.read(self.arenas.len(), &self.ballast, len);
        for (i, arena) in self.arenas.iter_mut().enumerate() {
            let row = arena.at(offset + i * skew, len);
            if let Some(source) = self.sources.get(i) {
                row.copy_from_slice(&source[..len]);
                buffers.read(i, row, len);
            } else {
                buffers.write(i, row, len);
            }
        }
        assert_eq!(self.routine.run(&mut buffers, len), Ok(true));
        drop(buffers);
        for (i, expected) in (self.sources.len()..).zip(&self.expected) {
            let arena = &mut self.arenas[i];
            let row = arena.at(offset + i * skew, len);
            assert!(*row == expected[..len], "{}, offset {offset}, length {len}", self.name);
            row.fill(GUARD);
            let stray = arena.0.iter().fold(0, |stray, byte| stray | (byte ^ GUARD));
            assert_eq!(stray, 0, "{} wrote out of bounds at length {len}", self.name);
        }
    }
}

#[test]
fn detection_picks_the_expected_kernel() {
    let expected = std::env::var("MSCR_EXPECT_KERNEL");
    let expected = expected.unwrap_or_else(|_| kernels().last().unwrap().name().into());
    assert_eq!(Kernel::detect().unwrap().name(), expected);
}

#[test]
fn every_offset_and_length() {
    for kernel in kernels() {
        let mut cases = vec![(1, Case::new(kernel, Field::Gf8, vec![vec![1; 3]], 258))];
        for field in [Field::Gf8, Field::Gf16] {
            cases.extend(
                (1..=4).map(|m| (field.symbol_len(), Case::random(kernel, field, 3, m, 258))),
            );
        }
        for (symbol, case) in &mut cases {
            for offset in 0..64 {
                (0..=258).step_by(*symbol).for_each(|len| case.check(offset, offset % 3, len));
            }
        }
    }
}

/// Sources go singly or in pairs, and targets in passes of up to four.
#[test]
fn every_count_of_sources_and_targets() {
    for (kernel, field) in kernels().into_iter().flat_map(|k| [(k, Field::Gf8), (k, Field::Gf16)]) {
        for inputs in [0, 1, 2, 3, 4, 5, 17] {
            let mut cases = vec![Case::new(kernel, field, vec![vec![1; inputs]], 840)];
            cases.extend((1..=9).map(|outputs| Case::random(kernel, field, inputs, outputs, 840)));
            for case in &mut cases {
                let lengths = [2, 16, 32, 64, 256, 512].into_iter().chain((6..840).step_by(26));
                lengths.for_each(|len| case.check(len, 5, len));
            }
        }
    }
}

#[test]
fn every_factor() {
    for kernel in kernels() {
        Case::new(kernel, Field::Gf8, (0..256).map(|c| vec![c]).collect(), 2048).check(0, 1, 2048);
    }
}

#[test]
fn a_sum_may_be_taken_in_place() {
    for kernel in kernels() {
        let routine = Routine::new(kernel, Field::Gf8, 1, |steps| {
            let [total, more] = [0, 1].map(|i| steps.buffer(i, 1).at(0));
            steps.sum(total, [total, more]);
        });
        for len in 0..700 {
            let (mut total, more) = (vec![0x0F; len], vec![0x3C; len]);
            let mut buffers = Buffers::new(2);
            buffers.write(0, &mut total, len);
            buffers.read(1, &more, len);
            routine.run(&mut buffers, len).unwrap();
            drop(buffers);
            assert_eq!(total, vec![0x33; len], "{kernel}");
        }
    }
}

/// Large calls prefetch, and fast kernels store aligned rows past the cache.
#[test]
fn large_calls_write_the_same_bytes() {
    for (kernel, field) in kernels().into_iter().flat_map(|k| [(k, Field::Gf8), (k, Field::Gf16)]) {
        for inputs in [1, 10, 17] {
            let mut cases = vec![Case::new(kernel, field, vec![vec![1; inputs]], 12_000)];
            cases.extend(
                (1..=4).map(|outputs| Case::random(kernel, field, inputs, outputs, 12_000)),
            );
            for case in &mut cases {
                case.ballast = vec![0; 32 << 20];
                for (offset, len) in [(0, 12_000), (16, 1024), (32, 3000), (1, 70), (0, 2)] {
                    case.check(offset, 0, len);
                }
            }
        }
    }
}

/// Columns like those of `paired` and `coupled`: proportional ones, ones with a single factor, and
/// a check that gives the rest few weights.
fn structured(rng: &mut fastrand::Rng, field: Field, weights: &[u16]) -> Vec<Vec<u16>> {
    let (outputs, mut columns) = (weights.len(), Vec::<Vec<u16>>::new());
    let ratios = [1, 28, 2, if field == Field::Gf16 { 0x100 } else { 150 }];
    for _ in 0..rng.usize(1..24) {
        let mut column: Vec<u16> = (0..outputs).map(|_| rng.u16(..256)).collect();
        match rng.u8(..8) {
            0..3 if !columns.is_empty() => {
                let (model, ratio) = (rng.choice(&columns).unwrap(), rng.choice(ratios).unwrap());
                column = model.iter().map(|&factor| field.mul(factor, ratio)).collect();
            }
            3 => {
                column.fill(0);
                column[rng.usize(..outputs)] = rng.choice(ratios).unwrap();
            }
            _ => {
                let others = (1..outputs).fold(0, |sum, m| sum ^ field.mul(weights[m], column[m]));
                column[0] = field.div(others ^ rng.u16(1..=3), weights[0]);
            }
        }
        columns.push(column);
    }
    (0..outputs).map(|m| columns.iter().map(|column| column[m]).collect()).collect()
}

#[test]
fn shortcuts_change_no_result() {
    for (kernel, field) in kernels().into_iter().flat_map(|k| [(k, Field::Gf8), (k, Field::Gf16)]) {
        let mut rng = fastrand::Rng::with_seed(3);
        for round in 0..300 {
            let weights: Vec<u16> = (0..=round % 6).map(|_| rng.u16(1..=3)).collect();
            let matrix = structured(&mut rng, field, &weights);
            let mut case = Case::weighted(kernel, field, matrix, weights, 1100);
            [32, 64, 256, 700, 1100].into_iter().for_each(|len| case.check(round, 1, len));
        }
    }
}

#[test]
fn any_linear_map_is_a_factor() {
    let mut rng = fastrand::Rng::with_seed(5);
    for (kernel, outputs) in kernels().into_iter().flat_map(|k| [1, 2, 4, 7].map(|m| (k, m))) {
        let maps: Vec<[u8; 8]> = (0..outputs * 5).map(|_| rng.u64(..).to_le_bytes()).collect();
        let mut case = Case::random(kernel, Field::Gf8, 5, outputs, 700);
        for (target, expected) in case.expected.iter_mut().enumerate() {
            for (at, byte) in expected.iter_mut().enumerate() {
                let bits = (0..40).filter(|bit| case.sources[bit / 8][at] >> (bit % 8) & 1 == 1);
                *byte = bits.fold(0, |sum, bit| sum ^ maps[target * 5 + bit / 8][bit % 8]);
            }
        }
        case.routine = Routine::new(kernel, Field::Gf8, 1, move |steps| {
            let rows: Vec<Row> = (0..5 + outputs).map(|i| steps.buffer(i, 1).at(0)).collect();
            steps.dot_maps(&rows[5..], &rows[..5], |to, from| ByteMap(maps[to * 5 + from]));
        });
        [1, 32, 64, 100, 256, 700].into_iter().for_each(|len| case.check(len, 3, len));
    }
}
