//! The few operations that an instruction set supplies.

use bytemuck::Pod;

use crate::field::mul_bytes;

/// One instruction set. Holding a value proves that the processor has it.
///
/// Every method that touches a register must be `#[inline(always)]`: one that is not inlined is
/// compiled without the instruction set, stays correct, and runs some 35 times slower.
pub(super) trait Vector: Copy {
    const NAME: &'static str;
    /// Whether to take sources two at a time, which pays where one instruction XORs three values
    /// and registers are plenty.
    const TWO_SOURCES: bool = false;

    /// A register of bytes.
    type Bytes: Pod;
    /// A register made ready for multiplying by several factors.
    type Operand: Copy;
    /// A factor in memory: a whole number of `u64`.
    type Table: Pod;

    /// Runs `work` with the instruction set enabled, in a function of its own.
    fn enable(self, work: impl pulp::NullaryFnOnce<Output = ()>);

    fn table(factor: u8) -> Self::Table;
    fn operand(self, bytes: Self::Bytes) -> Self::Operand;
    fn mul(self, table: &Self::Table, operand: Self::Operand) -> Self::Bytes;
    fn xor(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes;

    /// The even and the odd bytes of two registers, in any order that `zip` undoes.
    fn unzip(self, pair: [Self::Bytes; 2]) -> [Self::Bytes; 2];
    fn zip(self, pair: [Self::Bytes; 2]) -> [Self::Bytes; 2];

    /// Loads fewer bytes than a register holds.
    #[inline(always)]
    fn load_short(self, from: &[u8]) -> Self::Bytes {
        load_padded(from)
    }

    /// Stores fewer bytes than a register holds.
    #[inline(always)]
    fn store_short(self, to: &mut [u8], bytes: Self::Bytes) {
        store_prefix(to, bytes);
    }

    /// Stores past the cache. `fence` must follow before anything else touches `to`.
    #[inline(always)]
    fn store_uncached(self, to: &mut Self::Bytes, bytes: Self::Bytes) {
        *to = bytes;
    }

    #[inline(always)]
    fn fence(self) {}

    /// Hints that `address`, which need not be valid, will soon be read.
    /// It should go to the second-level cache: page-aligned rows overflow the sets of the first.
    #[inline(always)]
    fn prefetch(self, _address: *const u8) {}
}

/// Work that is generic over the instruction set. `UNROLL` registers of each row are in flight.
pub(super) trait Task {
    type Output;
    fn run<V: Vector, const UNROLL: usize>(self, vector: V) -> Self::Output;
}

/// A factor's products with every low and every high nibble, for a byte shuffle to look up.
pub(super) type Nibbles = [[u8; 16]; 2];

pub(super) fn nibbles(factor: u8) -> Nibbles {
    [0, 4].map(|shift| std::array::from_fn(|nibble| mul_bytes(factor, (nibble as u8) << shift)))
}

#[inline(always)]
pub(super) fn load_padded<B: Pod>(from: &[u8]) -> B {
    let mut bytes = B::zeroed();
    bytemuck::bytes_of_mut(&mut bytes)[..from.len()].copy_from_slice(from);
    bytes
}

#[inline(always)]
pub(super) fn store_prefix<B: Pod>(to: &mut [u8], bytes: B) {
    to.copy_from_slice(&bytemuck::bytes_of(&bytes)[..to.len()]);
}
