//! The x86-64 instructions, by register width.
//!
//! `unsafe` is here for what `pulp` has no safe method for: GFNI, masked moves, streaming
//! stores and one line of assembly.
#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m128i, __m256i, __m512i, _mm256_gf2p8affine_epi64_epi8, _mm512_gf2p8affine_epi64_epi8,
    _mm512_mask_storeu_epi8, _mm512_maskz_loadu_epi8,
};

use bytemuck::Pod;
use pulp::{NullaryFnOnce, cast, core_arch::x86};

use crate::kernel::short;
use crate::kernel::vector::Nibbles;

// Tokens of our own, since pulp's levels ask for more than these kernels use.
pulp::simd_type! {
    pub(in crate::kernel) struct Sse { sse: "sse", sse2: "sse2", ssse3: "ssse3" }
    pub(in crate::kernel) struct Avx2 { sse: "sse", avx: "avx", avx2: "avx2" }
    pub(in crate::kernel) struct Avx512 {
        sse: "sse", avx: "avx", avx2: "avx2", f: "avx512f", bw: "avx512bw", vl: "avx512vl"
    }
    pub(in crate::kernel) struct Gfni256 { sse: "sse", avx: "avx", avx2: "avx2", gfni: "gfni" }
    pub(in crate::kernel) struct Gfni512 {
        sse: "sse", avx: "avx", avx2: "avx2", f: "avx512f", bw: "avx512bw", vl: "avx512vl", gfni: "gfni"
    }
}

/// Byte operations at one register width. Shuffles stay within 16-byte lanes, and shifts within 16 bits.
pub(super) trait Width: Copy {
    const NAME: &'static str;
    type Bytes: Pod;
    type Half: Width;

    fn enable<R>(self, work: impl NullaryFnOnce<Output = R>) -> R;
    fn half(self) -> Self::Half;
    fn sse(self) -> x86::Sse;
    fn repeat(self, lane: [u8; 16]) -> Self::Bytes;
    fn xor(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes;
    fn and(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes;
    fn shift_right_4(self, a: Self::Bytes) -> Self::Bytes;
    fn shift_right_8(self, a: Self::Bytes) -> Self::Bytes;
    fn shift_left_8(self, a: Self::Bytes) -> Self::Bytes;
    fn shuffle(self, table: Self::Bytes, indices: Self::Bytes) -> Self::Bytes;
    fn store_uncached(self, to: &mut Self::Bytes, bytes: Self::Bytes);
    /// `sum` plus what `table` has for both nibbles of each byte.
    fn add_looked_up(self, sum: Self::Bytes, table: &Nibbles, bytes: Self::Bytes) -> Self::Bytes;

    /// Of each byte, the low one and the high one.
    #[inline(always)]
    fn nibbles(self, bytes: Self::Bytes) -> [Self::Bytes; 2] {
        let mask = self.repeat([0x0F; 16]);
        [self.and(bytes, mask), self.and(self.shift_right_4(bytes), mask)]
    }

    #[inline(always)]
    fn add_two(self, sum: Self::Bytes, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes {
        self.xor(self.xor(sum, a), b)
    }

    #[inline(always)]
    fn load_short(self, from: &[u8]) -> Self::Bytes {
        short::load(from)
    }

    #[inline(always)]
    fn store_short(self, to: &mut [u8], bytes: Self::Bytes) {
        short::store(to, bytes);
    }
}

/// Implements [`Width`] from the names of its intrinsics.
macro_rules! width {
    ($token:ident, $name:literal, $bytes:ty {
        feature: $feature:literal,
        half: $half:ident |$whole:ident| $halve:expr,
        repeat: |$this:ident, $lane:ident| $repeat:expr,
        logic: $logic:ident.[$xor:ident, $and:ident],
        shifts: $shifts:ident.[$left:ident, $right:ident],
        shuffle: $shuffles:ident.$shuffle:ident,
        stream: $streams:ident.$stream:ident,
        $($more:item)*
    }) => {
        impl Width for $token {
            const NAME: &'static str = $name;
            type Bytes = $bytes;
            type Half = $half;

            fn enable<R>(self, work: impl NullaryFnOnce<Output = R>) -> R {
                self.vectorize(work)
            }

            fn half(self) -> $half {
                let $whole = self;
                $halve
            }

            #[inline(always)]
            fn sse(self) -> x86::Sse {
                self.sse
            }

            #[inline(always)]
            fn repeat(self, lane: [u8; 16]) -> $bytes {
                let ($this, $lane): (Self, __m128i) = (self, cast(lane));
                $repeat
            }

            #[inline(always)]
            fn xor(self, a: $bytes, b: $bytes) -> $bytes {
                self.$logic.$xor(a, b)
            }

            #[inline(always)]
            fn and(self, a: $bytes, b: $bytes) -> $bytes {
                self.$logic.$and(a, b)
            }

            #[inline(always)]
            fn shift_right_4(self, a: $bytes) -> $bytes {
                self.$shifts.$right::<4>(a)
            }

            #[inline(always)]
            fn shuffle(self, table: $bytes, indices: $bytes) -> $bytes {
                self.$shuffles.$shuffle(table, indices)
            }

            #[inline(always)]
            fn shift_right_8(self, a: $bytes) -> $bytes {
                self.$shifts.$right::<8>(a)
            }

            #[inline(always)]
            fn shift_left_8(self, a: $bytes) -> $bytes {
                self.$shifts.$left::<8>(a)
            }

            #[inline(always)]
            fn store_uncached(self, to: &mut $bytes, bytes: $bytes) {
                // SAFETY: a reference is valid and aligned, and the trait's caller fences.
                unsafe { self.$streams.$stream(to, bytes) }
            }

            #[inline(always)]
            fn add_looked_up(self, sum: $bytes, table: &Nibbles, bytes: $bytes) -> $bytes {
                /// With a feature of its own, it is optimized once before it is inlined. Hundreds of
                /// raw copies in one circuit take the compiler quadratic time.
                #[inline]
                #[target_feature(enable = $feature)]
                fn add(width: $token, sum: $bytes, table: &Nibbles, bytes: $bytes) -> $bytes {
                    let [low, high] = width.nibbles(bytes);
                    let sum = width.xor(sum, width.shuffle(width.repeat(table[0]), low));
                    width.xor(sum, width.shuffle(width.repeat(table[1]), high))
                }
                // SAFETY: the token proves the feature.
                unsafe { add(self, sum, table, bytes) }
            }

            $($more)*
        }
    };
}

width!(Sse, "ssse3", __m128i {
    feature: "ssse3",
    half: Sse |this| this,
    repeat: |_this, lane| lane,
    logic: sse2.[_mm_xor_si128, _mm_and_si128],
    shifts: sse2.[_mm_slli_epi16, _mm_srli_epi16],
    shuffle: ssse3._mm_shuffle_epi8,
    stream: sse2._mm_stream_si128,
});

width!(Avx2, "avx2", __m256i {
    feature: "avx2",
    half: Avx2 |this| this,
    repeat: |this, lane| this.avx2._mm256_broadcastsi128_si256(lane),
    logic: avx2.[_mm256_xor_si256, _mm256_and_si256],
    shifts: avx2.[_mm256_slli_epi16, _mm256_srli_epi16],
    shuffle: avx2._mm256_shuffle_epi8,
    stream: avx._mm256_stream_si256,
});

width!(Avx512, "avx512", __m512i {
    feature: "avx512bw",
    half: Avx2 |this| Avx2 { sse: this.sse, avx: this.avx, avx2: this.avx2 },
    repeat: |this, lane| this.f._mm512_broadcast_i32x4(lane),
    logic: f.[_mm512_xor_si512, _mm512_and_si512],
    shifts: bw.[_mm512_slli_epi16, _mm512_srli_epi16],
    shuffle: bw._mm512_shuffle_epi8,
    stream: f._mm512_stream_si512,

    #[inline(always)]
    fn add_two(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: the token proves AVX-512F.
        unsafe { xor_in_place(sum, a, b) }
    }

    #[inline(always)]
    fn load_short(self, from: &[u8]) -> __m512i {
        // SAFETY: the token proves AVX-512BW, and the mask selects only bytes of `from`.
        unsafe { _mm512_maskz_loadu_epi8(short_mask(from), from.as_ptr().cast()) }
    }

    #[inline(always)]
    fn store_short(self, to: &mut [u8], bytes: __m512i) {
        let mask = short_mask(to);
        // SAFETY: the token proves AVX-512BW, and the mask selects only bytes of `to`.
        unsafe { _mm512_mask_storeu_epi8(to.as_mut_ptr().cast(), mask, bytes) }
    }
});

/// A three-way XOR that keeps `sum` in its register. Left to itself, the compiler overwrites another
/// operand, and then copies every sum back in each round of a loop that has a branch.
#[inline]
#[target_feature(enable = "avx512f")]
fn xor_in_place(mut sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
    // SAFETY: the instruction touches only these registers.
    unsafe {
        std::arch::asm!(
            "vpternlogq {}, {}, {}, 0x96",
            inout(zmm_reg) sum,
            in(zmm_reg) a,
            in(zmm_reg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sum
}

#[inline(always)]
fn short_mask(bytes: &[u8]) -> u64 {
    (1 << (bytes.len() % 64)) - 1
}

/// GFNI at one register width.
pub(super) trait Affine: Copy {
    const NAME: &'static str;
    type Width: Width;

    fn enable<R>(self, work: impl NullaryFnOnce<Output = R>) -> R;
    fn half(self) -> Gfni256;
    fn width(self) -> Self::Width;
    fn affine(self, bytes: Register<Self>, matrix: u64) -> Register<Self>;
}

type Register<A> = <<A as Affine>::Width as Width>::Bytes;

impl Affine for Gfni256 {
    const NAME: &'static str = "gfni256";
    type Width = Avx2;

    fn enable<R>(self, work: impl NullaryFnOnce<Output = R>) -> R {
        self.vectorize(work)
    }

    fn half(self) -> Self {
        self
    }

    #[inline(always)]
    fn width(self) -> Avx2 {
        Avx2 { sse: self.sse, avx: self.avx, avx2: self.avx2 }
    }

    #[inline(always)]
    fn affine(self, bytes: __m256i, matrix: u64) -> __m256i {
        let matrix = self.avx._mm256_set1_epi64x(matrix as i64);
        // SAFETY: the token proves GFNI and AVX.
        unsafe { _mm256_gf2p8affine_epi64_epi8::<0>(bytes, matrix) }
    }
}

impl Affine for Gfni512 {
    const NAME: &'static str = "gfni512";
    type Width = Avx512;

    fn enable<R>(self, work: impl NullaryFnOnce<Output = R>) -> R {
        self.vectorize(work)
    }

    fn half(self) -> Gfni256 {
        Gfni256 { sse: self.sse, avx: self.avx, avx2: self.avx2, gfni: self.gfni }
    }

    #[inline(always)]
    fn width(self) -> Avx512 {
        let Self { sse, avx, avx2, f, bw, vl, .. } = self;
        Avx512 { sse, avx, avx2, f, bw, vl }
    }

    #[inline(always)]
    fn affine(self, bytes: __m512i, matrix: u64) -> __m512i {
        let matrix = self.f._mm512_set1_epi64(matrix as i64);
        // SAFETY: the token proves GFNI and AVX-512F.
        unsafe { _mm512_gf2p8affine_epi64_epi8::<0>(bytes, matrix) }
    }
}
