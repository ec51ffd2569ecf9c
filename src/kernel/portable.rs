//! The back end for any processor. It multiplies bit by bit, in words that a compiler can vectorize.

use super::ByteMap;
use super::vector::{Tables, Vector, product_tables};

/// With so few, the masks and four sums fit the registers of most processors.
const WORDS: usize = 2;
const LOW_BITS: u64 = 0x0101_0101_0101_0101;
const EVEN_BYTES: u64 = 0x00FF_00FF_00FF_00FF;

type Words = [u64; WORDS];

#[derive(Clone, Copy)]
pub(super) struct Portable;

/// The image of each bit, in every byte.
const fn images(map: ByteMap) -> [Words; 8] {
    let (mut table, mut bit) = ([[0; WORDS]; 8], 0);
    while bit < 8 {
        table[bit] = [LOW_BITS * map.0[bit] as u64; WORDS];
        bit += 1;
    }
    table
}

static PRODUCTS: Tables<[Words; 8]> = product_tables!(images);

impl Vector for Portable {
    const NAME: &'static str = "portable";
    type Bytes = Words;
    /// For each bit, all ones in the bytes that have it.
    type Operand = [Words; 8];
    type Table = [Words; 8];
    type Half = Self;

    fn enable<R>(self, work: impl pulp::NullaryFnOnce<Output = R>) -> R {
        work.call()
    }

    fn half(self) -> Self {
        self
    }

    fn tables() -> &'static Tables<[Words; 8]> {
        &PRODUCTS
    }

    fn table(map: ByteMap) -> [Words; 8] {
        images(map)
    }

    #[inline]
    fn operand(self, bytes: Words) -> [Words; 8] {
        let mut masks = [[0; WORDS]; 8];
        for (bit, masks) in masks.iter_mut().enumerate() {
            for (mask, word) in masks.iter_mut().zip(&bytes) {
                let ones = (word >> bit) & LOW_BITS;
                *mask = (ones << 8).wrapping_sub(ones);
            }
        }
        masks
    }

    #[inline]
    fn mul(self, products: &[Words; 8], masks: &[Words; 8]) -> Words {
        let mut sum = [0; WORDS];
        for (product, masks) in products.iter().zip(masks) {
            for ((word, mask), product) in sum.iter_mut().zip(masks).zip(product) {
                *word ^= product & mask;
            }
        }
        sum
    }

    #[inline]
    fn xor(self, mut a: Words, b: Words) -> Words {
        a.iter_mut().zip(&b).for_each(|(a, b)| *a ^= b);
        a
    }

    fn move_to_odd(self, bytes: Words) -> Words {
        bytes.map(|word| ((u64::from_le(word) & EVEN_BYTES) << 8).to_le())
    }

    fn move_to_even(self, bytes: Words) -> Words {
        bytes.map(|word| ((u64::from_le(word) >> 8) & EVEN_BYTES).to_le())
    }
}
