//! The back end for WebAssembly.
//!
//! A module cannot ask its host for instructions, and fails to load if it has one that the host
//! lacks. So this exists only in a build with `-C target-feature=+simd128`.

use std::arch::wasm32::{
    u8x16_splat, u8x16_swizzle, u16x8_shl, u16x8_shr, v128, v128_and, v128_xor,
};

use pulp::cast;

use super::ByteMap;
use super::vector::{NIBBLES, Nibbles, Tables, Vector, nibbles};

#[derive(Clone, Copy)]
pub(super) struct Simd128;

impl Vector for Simd128 {
    const NAME: &'static str = "simd128";
    type Bytes = v128;
    type Operand = [v128; 2];
    type Table = Nibbles;
    type Half = Self;

    fn enable<R>(self, work: impl pulp::NullaryFnOnce<Output = R>) -> R {
        work.call()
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
    fn operand(self, bytes: v128) -> [v128; 2] {
        // Few processors shift single bytes, so the host would do this in more steps.
        let mask = u8x16_splat(0x0F);
        [v128_and(bytes, mask), v128_and(u16x8_shr(bytes, 4), mask)]
    }

    #[inline(always)]
    fn mul(self, table: &Nibbles, &[low, high]: &[v128; 2]) -> v128 {
        v128_xor(u8x16_swizzle(cast(table[0]), low), u8x16_swizzle(cast(table[1]), high))
    }

    #[inline(always)]
    fn xor(self, a: v128, b: v128) -> v128 {
        v128_xor(a, b)
    }

    #[inline(always)]
    fn move_to_odd(self, bytes: v128) -> v128 {
        u16x8_shl(bytes, 8)
    }

    #[inline(always)]
    fn move_to_even(self, bytes: v128) -> v128 {
        u16x8_shr(bytes, 8)
    }
}
