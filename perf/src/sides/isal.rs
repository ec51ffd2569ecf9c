//! ISA-L, the yardstick.

#![allow(unsafe_code)] // It is a C library.

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use anyhow::{Result, bail, ensure};
use mscr::Shard;
use reed_solomon_erasure::galois_8::mul_slice_xor;

use super::Side;
use crate::buffers::Buffers;
use crate::cases::Shape;

/// The most table bytes that ISA-L expands one coefficient to.
const TABLE_LEN: usize = 32;
/// The most sources of a [`Decoder`].
const MAX_SHARDS: usize = 16;

type InitTables = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
type EncodeData =
    unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);

unsafe extern "C" {
    fn gf_gen_cauchy1_matrix(matrix: *mut u8, rows: c_int, k: c_int);
    fn gf_invert_matrix(matrix: *mut u8, inverse: *mut u8, side: c_int) -> c_int;
    fn ec_init_tables(k: c_int, rows: c_int, matrix: *const u8, tables: *mut u8);
    fn ec_encode_data(
        len: c_int,
        k: c_int,
        rows: c_int,
        tables: *const u8,
        sources: *const *const u8,
        targets: *const *mut u8,
    );
    #[cfg(target_arch = "x86_64")]
    fn ec_init_tables_base(k: c_int, rows: c_int, matrix: *const u8, tables: *mut u8);
    #[cfg(target_arch = "x86_64")]
    fn ec_encode_data_avx2(
        len: c_int,
        k: c_int,
        rows: c_int,
        tables: *const u8,
        sources: *const *const u8,
        targets: *const *mut u8,
    );
}

/// Computes the shards `targets` from the first k inputs, taken as the shards `sources`. Any k
/// buffers are part of some codeword, so it can run on the buffers of another code.
pub struct Isal {
    generator: Vec<u8>,
    sources: Vec<usize>,
    targets: Vec<usize>,
    tables: Vec<u8>,
    encode: EncodeData,
}

impl Isal {
    pub fn encoder(shape: Shape) -> Self {
        Self::encoder_with(shape, ec_init_tables, ec_encode_data)
    }

    /// The code that ISA-L runs on a processor whose best is AVX2.
    pub fn avx2_encoder(shape: Shape) -> Result<Self> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            return Ok(Self::encoder_with(shape, ec_init_tables_base, ec_encode_data_avx2));
        }
        bail!("this processor has no AVX2 to encode {shape} with")
    }

    fn encoder_with(shape: Shape, init: InitTables, encode: EncodeData) -> Self {
        let (Shape { k, m }, generator) = (shape, generator(shape));
        let tables = tables(init, k, &generator[k * k..]);
        Self { generator, sources: (0..k).collect(), targets: (k..k + m).collect(), tables, encode }
    }

    /// Rebuilds the data shards `lost`.
    pub fn decoder(shape: Shape, lost: &[usize]) -> Result<Self> {
        let Shape { k, m } = shape;
        ensure!(lost.len() <= m && lost.iter().all(|&index| index < k), "not a loss of data");
        let generator = generator(shape);
        let sources: Vec<usize> = (0..k + m).filter(|i| !lost.contains(i)).take(k).collect();
        let rows_of = |matrix: &[u8], rows: &[usize]| -> Vec<u8> {
            rows.iter().flat_map(|row| &matrix[row * k..][..k]).copied().collect()
        };
        let mut square = rows_of(&generator, &sources);
        let mut inverse = vec![0; k * k];
        // SAFETY: both matrices hold k × k bytes.
        let status =
            unsafe { gf_invert_matrix(square.as_mut_ptr(), inverse.as_mut_ptr(), k as c_int) };
        ensure!(status == 0, "ISA-L found its matrix singular");
        let tables = tables(ec_init_tables, k, &rows_of(&inverse, lost));
        Ok(Self { generator, sources, targets: lost.to_vec(), tables, encode: ec_encode_data })
    }

    /// Whether ISA-L chose its GFNI code, which shows in its tables: a bit matrix takes the place
    /// of the products of the nibbles.
    pub fn uses_gfni() -> bool {
        tables(ec_init_tables, 1, &[2])[..8] == 0x8001_8284_8810_2040_u64.to_le_bytes()
    }
}

/// Decodes as a store does: it inverts a matrix and makes tables in each call, in memory that it keeps.
pub struct Decoder {
    shape: Shape,
    generator: Vec<u8>,
    square: Vec<u8>,
    inverse: Vec<u8>,
    tables: Vec<u8>,
}

impl Decoder {
    pub fn new(shape: Shape) -> Self {
        let Shape { k, m } = shape;
        let [square, inverse, tables] = [k * k, k * k, k * m * TABLE_LEN].map(|len| vec![0; len]);
        Self { shape, generator: generator(shape), square, inverse, tables }
    }

    /// Rebuilds data shards from k others.
    pub fn decode(&mut self, have: &[Shard<&[u8]>], want: &mut [Shard<&mut [u8]>]) -> Result<()> {
        let (Shape { k, m }, len) = (self.shape, have[0].bytes.len());
        ensure!(have.len() == k && k <= MAX_SHARDS && want.len() <= m.min(k), "not a loss of data");
        if want.is_empty() {
            return Ok(());
        }
        let (mut sources, mut targets) = ([null(); MAX_SHARDS], [null_mut(); MAX_SHARDS]);
        for (at, Shard { index, bytes }) in have.iter().enumerate() {
            self.square[at * k..][..k].copy_from_slice(&self.generator[index * k..][..k]);
            sources[at] = bytes[..len].as_ptr();
        }
        let (side, count) = (k as c_int, want.len() as c_int);
        // SAFETY: both matrices hold k × k bytes.
        let status =
            unsafe { gf_invert_matrix(self.square.as_mut_ptr(), self.inverse.as_mut_ptr(), side) };
        ensure!(status == 0, "ISA-L found its matrix singular");
        for (at, Shard { index, bytes }) in want.iter_mut().enumerate() {
            self.square[at * k..][..k].copy_from_slice(&self.inverse[*index * k..][..k]);
            targets[at] = bytes[..len].as_mut_ptr();
        }
        let (len, tables) = (c_int::try_from(len)?, self.tables.as_mut_ptr());
        // SAFETY: `square` starts with a row for each target, there is a table for each entry, and all
        // buffers are distinct and `len` bytes long.
        unsafe {
            ec_init_tables(side, count, self.square.as_ptr(), tables);
            ec_encode_data(len, side, count, tables, sources.as_ptr(), targets.as_ptr());
        }
        Ok(())
    }
}

fn generator(Shape { k, m }: Shape) -> Vec<u8> {
    let mut matrix = vec![0; (k + m) * k];
    // SAFETY: the matrix holds k + m rows of k bytes.
    unsafe { gf_gen_cauchy1_matrix(matrix.as_mut_ptr(), (k + m) as c_int, k as c_int) };
    matrix
}

fn tables(init: InitTables, k: usize, matrix: &[u8]) -> Vec<u8> {
    let rows = matrix.len() / k;
    let mut tables = vec![0; matrix.len() * TABLE_LEN];
    // SAFETY: the matrix holds `rows` rows of k bytes, and there is a table for each byte.
    unsafe { init(k as c_int, rows as c_int, matrix.as_ptr(), tables.as_mut_ptr()) };
    tables
}

impl Side for Isal {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let len = c_int::try_from(buffers.shard_len())?;
        let sources: Vec<*const u8> =
            buffers.inputs[..self.sources.len()].iter().map(|input| input.as_ptr()).collect();
        let targets: Vec<*mut u8> =
            buffers.outputs[..self.targets.len()].iter_mut().map(|out| out.as_mut_ptr()).collect();
        for _ in 0..repeats {
            // SAFETY: the tables were made for these counts, and all buffers are distinct and
            // `len` bytes long.
            unsafe {
                (self.encode)(
                    len,
                    sources.len() as c_int,
                    targets.len() as c_int,
                    self.tables.as_ptr(),
                    sources.as_ptr(),
                    targets.as_ptr(),
                );
            }
        }
        Ok(())
    }

    /// Recomputes the parity shards among the sources and targets with another library.
    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        let k = self.sources.len();
        let mut shards: Vec<_> = (self.sources.iter().zip(&buffers.inputs))
            .chain(self.targets.iter().zip(&buffers.outputs))
            .collect();
        shards.sort_by_key(|&(index, _)| index);
        let (data, parity) = shards.split_at(k);
        Ok(parity.iter().all(|&(index, bytes)| {
            let mut sum = bytes.to_vec();
            for (&coefficient, (_, shard)) in self.generator[index * k..].iter().zip(data) {
                mul_slice_xor(coefficient, shard, &mut sum);
            }
            sum.iter().fold(0, |any, byte| any | byte) == 0
        }))
    }
}
