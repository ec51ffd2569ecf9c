//! The few operations that an instruction set supplies.

use bytemuck::Pod;

use super::{ByteMap, short};

/// One instruction set. Holding a value proves that the processor has it.
///
/// Every method that touches a register must be `#[inline(always)]`: one that is not inlined is
/// compiled without the instruction set, stays correct, and runs some 35 times slower.
pub(super) trait Vector: Copy {
    const NAME: &'static str;
    /// Whether to take sources two at a time, which pays where one instruction XORs three values
    /// and registers are plenty.
    const TWO_SOURCES: bool = false;
    /// Whether large calls wait for memory unless they prefetch, and store past the cache. A slower
    /// kernel leaves the hardware prefetchers time enough, and loses by both.
    const OUTRUNS_MEMORY: bool = false;
    /// In how many parts a product looks up each byte: whole, by nibbles or by bits.
    const PARTS: usize = size_of::<Self::Operand>() / size_of::<Self::Bytes>();

    /// A register of bytes.
    type Bytes: Pod;
    /// A register made ready for multiplying by several factors.
    type Operand: Copy;
    /// A factor of GF(2^8), or any other [`ByteMap`], in memory: a whole number of `u64`.
    type Table: Pod;
    /// The same with registers of half the size, for rows that fill just those; or else itself.
    type Half: Vector<Table = Self::Table>;

    /// Runs `work` with the instruction set enabled, in a function of its own.
    fn enable<R>(self, work: impl pulp::NullaryFnOnce<Output = R>) -> R;
    fn half(self) -> Self::Half;

    /// Of every factor.
    fn tables() -> &'static Tables<Self::Table>;
    fn table(map: ByteMap) -> Self::Table;
    fn operand(self, bytes: Self::Bytes) -> Self::Operand;
    fn mul(self, table: &Self::Table, operand: &Self::Operand) -> Self::Bytes;
    fn xor(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes;

    /// Moves each byte at an even address to the next, and leaves a zero.
    fn move_to_odd(self, bytes: Self::Bytes) -> Self::Bytes;
    /// Moves each byte at an odd address to the one before, and leaves a zero.
    fn move_to_even(self, bytes: Self::Bytes) -> Self::Bytes;

    /// Adds two values to a running `sum`.
    #[inline(always)]
    fn add_two(self, sum: Self::Bytes, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes {
        self.xor(self.xor(sum, a), b)
    }

    /// Adds a product to a running `sum`.
    #[inline(always)]
    fn add_product(
        self,
        sum: Self::Bytes,
        table: &Self::Table,
        operand: &Self::Operand,
    ) -> Self::Bytes {
        self.xor(sum, self.mul(table, operand))
    }

    /// As `add_product`, for the many places that multiply a register once or twice.
    #[inline(always)]
    fn add_multiple(
        self,
        sum: Self::Bytes,
        table: &Self::Table,
        bytes: Self::Bytes,
    ) -> Self::Bytes {
        self.add_product(sum, table, &self.operand(bytes))
    }

    /// Loads fewer bytes than a register holds, to wherever `store_short` takes them from.
    #[inline(always)]
    fn load_short(self, from: &[u8]) -> Self::Bytes {
        short::load(from)
    }

    /// Stores fewer bytes than a register holds.
    #[inline(always)]
    fn store_short(self, to: &mut [u8], bytes: Self::Bytes) {
        short::store(to, bytes);
    }

    /// Stores past the cache. `fence` must follow before anything else touches `to`.
    #[inline(always)]
    fn store_uncached(self, to: &mut Self::Bytes, bytes: Self::Bytes) {
        *to = bytes;
    }

    #[inline(always)]
    fn fence(self) {}

    /// Hints that `address`, which need not be valid, will soon be read.
    #[inline(always)]
    fn prefetch(self, _address: *const u8, _into: Cache) {}
}

/// A level of the core's own caches.
#[derive(Clone, Copy)]
pub(super) enum Cache {
    First,
    Second,
}

/// Work that is generic over the instruction set. `UNROLL` registers of each row are in flight.
pub(super) trait Task {
    type Output;
    fn run<V: Vector, const UNROLL: usize>(self, vector: V) -> Self::Output;
}

/// A table for each factor, aligned so that they can also be read as words.
#[repr(align(64))]
pub(super) struct Tables<T>(pub [T; 256]);

/// A factor's products with every low and every high nibble, for a byte shuffle to look up.
#[allow(dead_code, reason = "some targets have no back end that shuffles")]
pub(super) type Nibbles = [[u8; 16]; 2];

#[allow(dead_code, reason = "some targets have no back end that shuffles")]
pub(super) const fn nibbles(map: ByteMap) -> Nibbles {
    let (mut table, mut nibble) = ([[0; 16]; 2], 0);
    while nibble < 16 {
        (table[0][nibble], table[1][nibble]) = (map.of(nibble as u8), map.of((nibble as u8) << 4));
        nibble += 1;
    }
    table
}

/// The [`Tables`] that a `const fn` of a [`ByteMap`] makes of all products.
macro_rules! product_tables {
    ($table:ident) => {{
        let (mut tables, mut factor) = ([$table(ByteMap::product(0)); 256], 1);
        while factor < 256 {
            tables[factor] = $table(ByteMap::product(factor as u8));
            factor += 1;
        }
        Tables(tables)
    }};
}
pub(super) use product_tables;

#[allow(dead_code, reason = "some targets have no back end that shuffles")]
pub(super) static NIBBLES: Tables<Nibbles> = product_tables!(nibbles);
