//! The back end for any processor: one table look-up per byte.

use std::array::from_fn;
use std::sync::LazyLock;

use super::vector::Vector;
use crate::field::mul_bytes;

#[derive(Clone, Copy)]
pub(super) struct Portable;

type Products = [[u8; 256]; 256];

static PRODUCTS: LazyLock<Box<Products>> =
    LazyLock::new(|| Box::new(from_fn(|a| from_fn(|b| mul_bytes(a as u8, b as u8)))));

impl Vector for Portable {
    const NAME: &'static str = "portable";
    type Bytes = u64;
    type Operand = [u8; 8];
    type Table = u64;

    fn enable(self, work: impl pulp::NullaryFnOnce<Output = ()>) {
        work.call();
    }

    fn table(factor: u8) -> u64 {
        factor.into()
    }

    #[inline(always)]
    fn operand(self, bytes: u64) -> [u8; 8] {
        bytes.to_ne_bytes()
    }

    #[inline]
    fn mul(self, &factor: &u64, operand: [u8; 8]) -> u64 {
        let products = &PRODUCTS[usize::from(factor as u8)];
        u64::from_ne_bytes(operand.map(|byte| products[usize::from(byte)]))
    }

    #[inline(always)]
    fn xor(self, a: u64, b: u64) -> u64 {
        a ^ b
    }

    /// Swaps the odd bytes of the first word with the even bytes of the second.
    #[inline(always)]
    fn unzip(self, [a, b]: [u64; 2]) -> [u64; 2] {
        let [a, b] = [u64::from_le(a), u64::from_le(b)];
        let swapped = ((a >> 8) ^ b) & 0x00FF_00FF_00FF_00FF;
        [(a ^ (swapped << 8)).to_le(), (b ^ swapped).to_le()]
    }

    #[inline(always)]
    fn zip(self, pair: [u64; 2]) -> [u64; 2] {
        self.unzip(pair)
    }
}
