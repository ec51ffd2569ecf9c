//! Factors that are not products.

use crate::field::mul_bytes;

/// A map of bytes that is linear over GF(2), given by the images of the bits 1, 2, 4 and so on.
/// Every back end applies one at the cost of a product.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ByteMap(pub [u8; 8]);

impl ByteMap {
    /// Multiplication by `factor` in GF(2^8).
    pub const fn product(factor: u8) -> Self {
        let (mut images, mut bit) = ([0; 8], 0);
        while bit < 8 {
            images[bit] = mul_bytes(factor, 1 << bit);
            bit += 1;
        }
        Self(images)
    }

    pub const fn of(self, byte: u8) -> u8 {
        let (mut image, mut bit) = (0, 0);
        while bit < 8 {
            image ^= self.0[bit] * (byte >> bit & 1);
            bit += 1;
        }
        image
    }
}
