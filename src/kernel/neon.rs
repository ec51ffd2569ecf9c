//! The back end for 64-bit Arm.

use std::arch::aarch64::uint8x16_t;

use pulp::cast;

use super::ByteMap;
use super::vector::{NIBBLES, Nibbles, Tables, Vector, nibbles};

#[derive(Clone, Copy)]
pub(super) struct Neon(pulp::aarch64::Neon);

impl Neon {
    pub fn try_new() -> Option<Self> {
        pulp::aarch64::Neon::try_new().map(Self)
    }
}

impl Vector for Neon {
    const NAME: &'static str = "neon";
    type Bytes = uint8x16_t;
    type Operand = [uint8x16_t; 2];
    type Table = Nibbles;
    type Half = Self;

    fn enable<R>(self, work: impl pulp::NullaryFnOnce<Output = R>) -> R {
        self.0.vectorize(work)
    }

    fn half(self) -> Self {
        self
    }

    fn tables() -> &'static Tables<Nibbles> {
        &NIBBLES
    }

    fn table(map: ByteMap) -> Nibbles {
        nibbles(map)
    }

    #[inline(always)]
    fn operand(self, bytes: uint8x16_t) -> [uint8x16_t; 2] {
        let neon = self.0.neon;
        [neon.vandq_u8(bytes, cast([0x0F_u8; 16])), neon.vshrq_n_u8::<4>(bytes)]
    }

    #[inline(always)]
    fn mul(self, table: &Nibbles, &[low, high]: &[uint8x16_t; 2]) -> uint8x16_t {
        let neon = self.0.neon;
        self.xor(neon.vqtbl1q_u8(cast(table[0]), low), neon.vqtbl1q_u8(cast(table[1]), high))
    }

    #[inline(always)]
    fn xor(self, a: uint8x16_t, b: uint8x16_t) -> uint8x16_t {
        self.0.neon.veorq_u8(a, b)
    }

    #[inline(always)]
    fn move_to_odd(self, bytes: uint8x16_t) -> uint8x16_t {
        self.0.neon.vtrn1q_u8(cast([0_u8; 16]), bytes)
    }

    #[inline(always)]
    fn move_to_even(self, bytes: uint8x16_t) -> uint8x16_t {
        self.0.neon.vtrn2q_u8(bytes, cast([0_u8; 16]))
    }
}
