//! Linear algebra over GF(2), within single words.

/// The lowest bit of each byte.
pub const LOW_BITS: u64 = 0x0101_0101_0101_0101;

/// A subspace of the bytes, given by up to eight masks. Its members are the bytes that have an even
/// number of bits under every mask.
#[derive(Clone, Copy)]
pub struct Span(u64);

impl Span {
    pub const ZERO: Self = Self(0x8040_2010_0804_0201);

    pub fn of(members: [u8; 8]) -> Self {
        members.into_iter().fold(Self::ZERO, Self::with)
    }

    /// The least subspace that also has `member`.
    #[inline]
    pub fn with(self, member: u8) -> Self {
        let mut odd = self.0 & (u64::from(member) * LOW_BITS);
        odd ^= odd >> 4;
        odd ^= odd >> 2;
        odd = (odd ^ odd >> 1) & LOW_BITS;
        // The first mask that `member` fails is added to all that it fails, itself included.
        let first = self.0.wrapping_shr(odd.trailing_zeros()) & 0xFF;
        Self(self.0 ^ (odd * first))
    }

    #[inline]
    pub fn dimensions(self) -> usize {
        let low = 0x7F * LOW_BITS;
        let used = (((self.0 & low) + low) | self.0) >> 7 & LOW_BITS;
        8 - (used.wrapping_mul(LOW_BITS) >> 56) as usize
    }

    /// Independent masks, one for each dimension that it lacks.
    #[inline]
    pub fn masks(self) -> impl Iterator<Item = u8> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let shift = (rest != 0).then(|| rest.trailing_zeros() & !7)?;
            let mask = (rest >> shift) as u8;
            rest &= !(0xFF << shift);
            Some(mask)
        })
    }
}

/// Equations on a word. Each says that the word has an even number of bits under a mask.
pub struct BitEquations {
    /// No mask has the highest bit of an earlier one.
    masks: [u64; 64],
    len: usize,
}

impl BitEquations {
    pub fn new() -> Self {
        Self { masks: [0; 64], len: 0 }
    }

    pub fn masks(&self) -> &[u64] {
        &self.masks[..self.len]
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = len;
    }

    /// What is left of `mask` after the equations from number `first` on. Zero if they imply it.
    #[inline]
    pub fn reduce(&self, mask: u64, first: usize) -> u64 {
        self.masks()[first..].iter().fold(mask, |rest, known| rest.min(rest ^ known))
    }

    #[inline]
    pub fn add(&mut self, mask: u64) {
        let rest = self.reduce(mask, 0);
        if rest != 0 {
            self.masks[self.len] = rest;
            self.len += 1;
        }
    }

    /// Makes `word` a solution, by changing only the highest bits of the masks.
    pub fn solve(&self, word: u64) -> u64 {
        self.masks()
            .iter()
            .rev()
            .fold(word, |word, &mask| word ^ parity(word & mask) << mask.ilog2())
    }
}

#[inline]
pub fn parity(word: u64) -> u64 {
    u64::from(word.count_ones() & 1)
}

/// SplitMix64. A search gives the same result on every platform.
pub struct Random(pub u64);

impl Random {
    #[inline]
    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ mixed >> 31
    }
}
