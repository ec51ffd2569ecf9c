//! Scalar arithmetic in GF(2^8) and GF(2^16).

/// A `for` loop that a `const fn` may hold.
macro_rules! count {
    ($index:ident in $from:expr, $to:expr => $body:expr) => {{
        let mut $index: usize = $from;
        while $index < $to {
            $body;
            $index += 1;
        }
    }};
}
pub(crate) use count;

pub(crate) mod logs;
mod matrix;
pub(crate) mod subspace;

use std::fmt;
use std::sync::LazyLock;

pub(crate) use matrix::{Matrix, add_multiple};

/// A field element. Both fields add by XOR, and GF(2^8) is the subfield below 256.
pub(crate) type Element = u16;

/// The finite field of a code's symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Field {
    /// GF(2^8) modulo 0x11D, as in ISA-L and `reed-solomon-erasure`.
    Gf8,
    /// GF(2^16) as x² + 2x + 128 over GF(2^8), high byte first, as in `reed-solomon-erasure`.
    /// About half as fast; needed for wide stripes.
    Gf16,
}

impl Field {
    /// Bytes per symbol. A row's length is a multiple of this.
    #[must_use]
    pub const fn symbol_len(self) -> usize {
        match self {
            Self::Gf8 => 1,
            Self::Gf16 => 2,
        }
    }

    /// The number of non-zero elements.
    pub(crate) const fn period(self) -> usize {
        (1 << (8 * self.symbol_len())) - 1
    }

    fn logs(self) -> &'static Logs {
        static GF8: LazyLock<Logs> = LazyLock::new(|| Logs::new(Field::Gf8, 2));
        static GF16: LazyLock<Logs> = LazyLock::new(|| Logs::new(Field::Gf16, GF16_ALPHA));
        match self {
            Self::Gf8 => &GF8,
            Self::Gf16 => &GF16,
        }
    }

    /// α raised to `exponent`.
    pub(crate) fn alpha(self, exponent: usize) -> Element {
        // With a constant divisor, this is no division.
        let reduced = match self {
            Self::Gf8 => exponent % Self::Gf8.period(),
            Self::Gf16 => exponent % Self::Gf16.period(),
        };
        self.logs().exp[reduced]
    }

    #[inline]
    pub(crate) fn mul(self, a: Element, b: Element) -> Element {
        match self {
            Self::Gf8 => PRODUCTS[usize::from(a as u8)][usize::from(b as u8)].into(),
            Self::Gf16 => self.mul_by_logs(a, b),
        }
    }

    fn mul_by_logs(self, a: Element, b: Element) -> Element {
        let logs = self.logs();
        if a == 0 || b == 0 { 0 } else { logs.exp[logs.of(a) + logs.of(b)] }
    }

    /// `a / b`, for a non-zero `b`.
    pub(crate) fn div(self, a: Element, b: Element) -> Element {
        debug_assert_ne!(b, 0);
        let logs = self.logs();
        if a == 0 { 0 } else { logs.exp[logs.of(a) + self.period() - logs.of(b)] }
    }

    /// `base` raised to `exponent`, for a non-zero `base`.
    pub(crate) fn pow(self, base: Element, exponent: usize) -> Element {
        self.alpha(self.logs().of(base) * exponent)
    }

    /// By a sum of logarithms, so that no look-up waits for the one before.
    pub(crate) fn product(self, factors: impl IntoIterator<Item = Element>) -> Element {
        let logs = self.logs();
        let add = |sum: usize, factor: Element| (factor != 0).then(|| sum + logs.of(factor));
        factors.into_iter().try_fold(0, add).map_or(0, |sum| self.alpha(sum))
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "GF(2^{})", 8 * self.symbol_len())
    }
}

/// x, the least primitive element of GF(2^16). Stored shards depend on it.
const GF16_ALPHA: Element = 0x0100;

struct Logs {
    /// Two periods, so that a sum of two logarithms needs no reduction.
    exp: Vec<Element>,
    log: Vec<u16>,
}

impl Logs {
    fn new(field: Field, alpha: Element) -> Self {
        let [high, low] = byte_map(alpha);
        let times_alpha = |element: &Element| {
            let [a, b] = element.to_be_bytes();
            let byte = |[from_a, from_b]: [u8; 2]| mul_bytes(from_a, a) ^ mul_bytes(from_b, b);
            Some(Element::from_be_bytes([byte(high), byte(low)]))
        };
        let period: Vec<Element> =
            std::iter::successors(Some(1), times_alpha).take(field.period()).collect();
        let mut log = vec![0; field.period() + 1];
        for (exponent, &element) in period.iter().enumerate() {
            log[usize::from(element)] = exponent as u16;
        }
        Self { exp: period.repeat(2), log }
    }

    fn of(&self, element: Element) -> usize {
        self.log[usize::from(element)].into()
    }
}

/// GF(2^8) from its definition: a·b = 2·(a·⌊b/2⌋) + a·(b mod 2).
static PRODUCTS: [[u8; 256]; 256] = {
    let mut products = [[0; 256]; 256];
    let mut at = 0;
    while at < 1 << 16 {
        let (a, b) = (at >> 8, at & 0xFF);
        let half: u8 = products[a][b / 2];
        products[a][b] = (half << 1) ^ (0x1D * (half >> 7)) ^ (a * (b % 2)) as u8;
        at += 1;
    }
    products
};

#[inline]
pub(crate) const fn mul_bytes(a: u8, b: u8) -> u8 {
    PRODUCTS[a as usize][b as usize]
}

/// Multiplication by `factor` in GF(2^16), as a 2 × 2 matrix over GF(2^8) on (high, low) bytes.
/// This lets the GF(2^8) kernels serve both fields.
pub(crate) const fn byte_map(factor: Element) -> [[u8; 2]; 2] {
    let [high, low] = factor.to_be_bytes();
    [[mul_bytes(2, high) ^ low, high], [mul_bytes(128, high), low]]
}

#[cfg(test)]
mod tests {
    use reed_solomon_erasure::{Field as _, galois_8, galois_16};

    use super::*;

    #[test]
    fn gf8_agrees_with_reed_solomon_erasure() {
        for (a, b) in (0..=255u8).flat_map(|a| (1..=255u8).map(move |b| (a, b))) {
            assert_eq!(Field::Gf8.mul(a.into(), b.into()), u16::from(galois_8::mul(a, b)));
            assert_eq!(Field::Gf8.div(a.into(), b.into()), u16::from(galois_8::div(a, b)));
        }
    }

    #[test]
    fn gf16_agrees_with_reed_solomon_erasure() {
        let mut rng = fastrand::Rng::with_seed(1);
        for a in 0..=u16::MAX {
            let b = rng.u16(1..);
            let product = galois_16::Field::mul(a.to_be_bytes(), b.to_be_bytes());
            assert_eq!(Field::Gf16.mul(a, b).to_be_bytes(), product);
            assert_eq!(Field::Gf16.div(u16::from_be_bytes(product), b), a);
        }
    }

    #[test]
    fn alpha_is_the_least_primitive_element() {
        let primitive = |alpha| !Logs::new(Field::Gf16, alpha).exp[1..65535].contains(&1);
        assert_eq!((256..).find(|&alpha| primitive(alpha)), Some(GF16_ALPHA));
    }
}
