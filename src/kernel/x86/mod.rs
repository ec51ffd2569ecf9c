//! The back ends for x86-64: three register widths, each multiplying by shuffles or by GFNI.

mod width;

use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1};

use pulp::NullaryFnOnce;
use width::{Affine, Avx2, Avx512, Gfni256, Gfni512, Sse, Width};

use super::ByteMap;
use super::vector::{Cache, NIBBLES, Nibbles, Tables, Task, Vector, nibbles, product_tables};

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
            Self::Gfni256(token) => task.run::<_, 2>(Gfni::<_, false>(token)),
            Self::Gfni512(token) => task.run::<_, 4>(Gfni::<_, true>(token)),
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
        fn add_two(self, sum: Self::Bytes, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes {
            self.width().add_two(sum, a, b)
        }

        #[inline(always)]
        fn move_to_odd(self, bytes: Self::Bytes) -> Self::Bytes {
            self.width().shift_left_8(bytes)
        }

        #[inline(always)]
        fn move_to_even(self, bytes: Self::Bytes) -> Self::Bytes {
            self.width().shift_right_8(bytes)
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
        fn prefetch(self, address: *const u8, into: Cache) {
            match into {
                Cache::First => self.width().sse()._mm_prefetch::<_MM_HINT_T0>(address.cast()),
                Cache::Second => self.width().sse()._mm_prefetch::<_MM_HINT_T1>(address.cast()),
            }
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
    const OUTRUNS_MEMORY: bool = size_of::<W::Bytes>() == 64;
    type Bytes = W::Bytes;
    type Operand = [W::Bytes; 2];
    type Table = Nibbles;
    type Half = Shuffled<W::Half>;

    fn enable<R>(self, work: impl NullaryFnOnce<Output = R>) -> R {
        self.0.enable(work)
    }

    fn half(self) -> Self::Half {
        Shuffled(self.0.half())
    }

    fn tables() -> &'static Tables<Nibbles> {
        &NIBBLES
    }

    fn table(map: ByteMap) -> Nibbles {
        nibbles(map)
    }

    #[inline(always)]
    fn operand(self, bytes: W::Bytes) -> [W::Bytes; 2] {
        self.0.nibbles(bytes)
    }

    #[inline(always)]
    fn mul(self, table: &Nibbles, &[low, high]: &[W::Bytes; 2]) -> W::Bytes {
        let low = self.0.shuffle(self.0.repeat(table[0]), low);
        self.0.xor(low, self.0.shuffle(self.0.repeat(table[1]), high))
    }

    #[inline(always)]
    fn add_product(self, sum: W::Bytes, table: &Nibbles, &[low, high]: &[W::Bytes; 2]) -> W::Bytes {
        let low = self.0.shuffle(self.0.repeat(table[0]), low);
        self.0.add_two(sum, low, self.0.shuffle(self.0.repeat(table[1]), high))
    }

    #[inline(always)]
    fn add_multiple(self, sum: W::Bytes, table: &Nibbles, bytes: W::Bytes) -> W::Bytes {
        self.0.add_looked_up(sum, table, bytes)
    }

    width_methods!();
}

/// Bit j of byte 7 − i is bit i of the image of 2^j.
const fn bit_matrix(map: ByteMap) -> u64 {
    let (mut matrix, mut at) = (0, 0);
    while at < 64 {
        let (i, j) = (at / 8, at % 8);
        matrix |= ((map.0[j] >> i & 1) as u64) << (8 * (7 - i) + j);
        at += 1;
    }
    matrix
}

static MATRICES: Tables<u64> = product_tables!(bit_matrix);

/// Multiplies by an 8 × 8 bit matrix, since GFNI's own multiplication has another modulus. Under
/// `AVX512`, the half-size registers also have its three-way XOR.
#[derive(Clone, Copy)]
struct Gfni<A, const AVX512: bool>(A);

impl<A: Affine, const AVX512: bool> Gfni<A, AVX512> {
    #[inline(always)]
    fn width(self) -> A::Width {
        self.0.width()
    }
}

impl<A: Affine, const AVX512: bool> Vector for Gfni<A, AVX512> {
    const NAME: &'static str = A::NAME;
    const TWO_SOURCES: bool = AVX512;
    const OUTRUNS_MEMORY: bool = true;
    type Bytes = <A::Width as Width>::Bytes;
    type Operand = Self::Bytes;
    type Table = u64;
    type Half = Gfni<Gfni256, AVX512>;

    fn enable<R>(self, work: impl NullaryFnOnce<Output = R>) -> R {
        self.0.enable(work)
    }

    fn half(self) -> Self::Half {
        Gfni(self.0.half())
    }

    fn tables() -> &'static Tables<u64> {
        &MATRICES
    }

    fn table(map: ByteMap) -> u64 {
        bit_matrix(map)
    }

    #[inline(always)]
    fn operand(self, bytes: Self::Bytes) -> Self::Bytes {
        bytes
    }

    #[inline(always)]
    fn mul(self, &matrix: &u64, &operand: &Self::Bytes) -> Self::Bytes {
        self.0.affine(operand, matrix)
    }

    width_methods!();
}
