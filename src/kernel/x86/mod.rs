//! The back ends for x86-64: three register widths, each multiplying by shuffles or by GFNI.

mod width;

use pulp::NullaryFnOnce;
use width::{Affine, Avx2, Avx512, Gfni256, Gfni512, Sse, Width};

use super::vector::{Nibbles, Task, Vector, nibbles};
use crate::field::mul_bytes;

#[derive(Clone, Copy)]
pub(super) enum Backend {
    Ssse3(Sse),
    Avx2(Avx2),
    Avx512(Avx512),
    Gfni256(Gfni256),
    Gfni512(Gfni512),
}

impl Backend {
    /// Slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let backends = [
            Sse::try_new().map(Self::Ssse3),
            Avx2::try_new().map(Self::Avx2),
            Avx512::try_new().map(Self::Avx512),
            Gfni256::try_new().map(Self::Gfni256),
            Gfni512::try_new().map(Self::Gfni512),
        ];
        backends.into_iter().flatten()
    }

    /// Four outputs take `4 × UNROLL` registers, of 16 without AVX-512 and of 32 with it.
    pub fn dispatch<T: Task>(self, task: T) -> T::Output {
        match self {
            Self::Ssse3(token) => task.run::<_, 2>(Shuffled(token)),
            Self::Avx2(token) => task.run::<_, 2>(Shuffled(token)),
            Self::Avx512(token) => task.run::<_, 4>(Shuffled(token)),
            Self::Gfni256(token) => task.run::<_, 2>(Gfni(token)),
            Self::Gfni512(token) => task.run::<_, 4>(Gfni(token)),
        }
    }
}

/// The part of [`Vector`] that depends only on the register width, which `self.width()` gives.
macro_rules! width_methods {
    () => {
        #[inline(always)]
        fn xor(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes {
            self.width().xor(a, b)
        }

        #[inline(always)]
        fn unzip(self, [a, b]: [Self::Bytes; 2]) -> [Self::Bytes; 2] {
            const EVEN_THEN_ODD: [u8; 16] = [0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15];
            let width = self.width();
            let order = width.repeat(EVEN_THEN_ODD);
            width.zip_words(width.shuffle(a, order), width.shuffle(b, order))
        }

        #[inline(always)]
        fn zip(self, [even, odd]: [Self::Bytes; 2]) -> [Self::Bytes; 2] {
            self.width().zip_bytes(even, odd)
        }

        #[inline(always)]
        fn load_short(self, from: &[u8]) -> Self::Bytes {
            self.width().load_short(from)
        }

        #[inline(always)]
        fn store_short(self, to: &mut [u8], bytes: Self::Bytes) {
            self.width().store_short(to, bytes);
        }

        #[inline(always)]
        fn store_uncached(self, to: &mut Self::Bytes, bytes: Self::Bytes) {
            self.width().store_uncached(to, bytes);
        }

        #[inline(always)]
        fn fence(self) {
            self.width().sse()._mm_sfence();
        }

        #[inline(always)]
        fn prefetch(self, address: *const u8) {
            self.width().sse()._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
        }
    };
}

/// Multiplies by looking up each nibble with a byte shuffle.
#[derive(Clone, Copy)]
struct Shuffled<W>(W);

impl<W: Width> Shuffled<W> {
    #[inline(always)]
    fn width(self) -> W {
        self.0
    }
}

impl<W: Width> Vector for Shuffled<W> {
    const NAME: &'static str = W::NAME;
    type Bytes = W::Bytes;
    type Operand = [W::Bytes; 2];
    type Table = Nibbles;

    fn enable(self, work: impl NullaryFnOnce<Output = ()>) {
        self.0.enable(work);
    }

    fn table(factor: u8) -> Nibbles {
        nibbles(factor)
    }

    #[inline(always)]
    fn operand(self, bytes: W::Bytes) -> [W::Bytes; 2] {
        let mask = self.0.repeat([0x0F; 16]);
        [self.0.and(bytes, mask), self.0.and(self.0.shift_right_4(bytes), mask)]
    }

    #[inline(always)]
    fn mul(self, table: &Nibbles, [low, high]: [W::Bytes; 2]) -> W::Bytes {
        let low = self.0.shuffle(self.0.repeat(table[0]), low);
        self.0.xor(low, self.0.shuffle(self.0.repeat(table[1]), high))
    }

    width_methods!();
}

/// Multiplies by an 8 × 8 bit matrix, since GFNI's own multiplication has another modulus.
#[derive(Clone, Copy)]
struct Gfni<A>(A);

impl<A: Affine> Gfni<A> {
    #[inline(always)]
    fn width(self) -> A::Width {
        self.0.width()
    }
}

impl<A: Affine> Vector for Gfni<A> {
    const NAME: &'static str = A::NAME;
    const TWO_SOURCES: bool = size_of::<Self::Bytes>() == 64;
    type Bytes = <A::Width as Width>::Bytes;
    type Operand = Self::Bytes;
    type Table = u64;

    fn enable(self, work: impl NullaryFnOnce<Output = ()>) {
        self.0.enable(work);
    }

    /// Bit j of byte 7 − i is bit i of `factor` · 2^j.
    fn table(factor: u8) -> u64 {
        const LOW_BITS: u64 = 0x0101_0101_0101_0101;
        // One product fills one bit of every byte: multiplying lays eight shifted copies of it out.
        let spread =
            |product: u8| (u64::from(product).wrapping_mul(0x8040_2010_0804_0201) >> 7) & LOW_BITS;
        (0..8).fold(0, |matrix, j| matrix | spread(mul_bytes(factor, 1 << j)) << j)
    }

    #[inline(always)]
    fn operand(self, bytes: Self::Bytes) -> Self::Bytes {
        bytes
    }

    #[inline(always)]
    fn mul(self, &matrix: &u64, operand: Self::Bytes) -> Self::Bytes {
        self.0.affine(operand, matrix)
    }

    width_methods!();
}
