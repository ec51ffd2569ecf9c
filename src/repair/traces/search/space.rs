//! The parity checks that a search chooses from.

use super::{Checks, inverse};
use crate::field::mul_bytes;

/// With more, a check would not fit a word.
pub const MAX_DIMENSIONS: usize = 8;

/// A space of checks over GF(2^8). A check is a word, whose byte t is the factor of basis check t.
pub struct Space {
    /// The shards that the checks name, the lost one first.
    pub shards: Vec<usize>,
    /// For each of those, its values in the basis.
    pub columns: Vec<[u8; MAX_DIMENSIONS]>,
    pub dimensions: usize,
}

impl Space {
    /// The combinations of `rows` that name only `shards`, and as few of the last of those as leave
    /// [`MAX_DIMENSIONS`]. Each basis check is one at a shard of its own, where the others are zero.
    pub fn within(mut rows: Vec<Vec<u8>>, shards: &[usize]) -> Self {
        let (total, mut shards) = (rows.first().map_or(0, Vec::len), shards.to_vec());
        for absent in (0..total).filter(|shard| !shards.contains(shard)) {
            eliminate(&mut rows, absent);
        }
        while rows.len() > MAX_DIMENSIONS {
            shards.pop().and_then(|last| eliminate(&mut rows, last));
        }
        let mut basis: Vec<Vec<u8>> = Vec::new();
        for &shard in &shards {
            if let Some(pivot) = eliminate(&mut rows, shard) {
                basis.iter_mut().for_each(|row| clear(row, &pivot, shard));
                basis.push(pivot);
            }
        }
        let column = |&shard: &usize| std::array::from_fn(|t| basis.get(t).map_or(0, |b| b[shard]));
        Self { columns: shards.iter().map(column).collect(), shards, dimensions: basis.len() }
    }

    /// The value of `check` at the shard in `place`.
    #[inline]
    pub fn value(&self, check: u64, place: usize) -> u8 {
        let terms = check.to_le_bytes().into_iter().zip(self.columns[place]).take(self.dimensions);
        terms.fold(0, |sum, (factor, value)| sum ^ mul_bytes(factor, value))
    }

    /// The values of eight checks at each of `total` shards.
    pub fn checks(&self, words: [u64; 8], total: usize) -> Checks {
        let mut checks = Checks(vec![[0; 8]; total]);
        for (place, &shard) in self.shards.iter().enumerate() {
            checks.0[shard] = words.map(|check| self.value(check, place));
        }
        checks
    }
}

/// For each mask on the value that `column` gives a check, the same mask on the check's word.
pub fn lifted_masks(column: [u8; MAX_DIMENSIONS]) -> [u64; 256] {
    let mut masks = [0; 256];
    for at in 0..64 {
        let value = mul_bytes(1 << (at % 8), column[at / 8]);
        (0..8).for_each(|bit| masks[1 << bit] |= u64::from(value >> bit & 1) << at);
    }
    for mask in 1..256_usize {
        let rest = mask & (mask - 1);
        masks[mask] = masks[mask ^ rest] ^ masks[rest];
    }
    masks
}

/// Takes out a row that names `shard`, scaled to one there, and clears the shard from the others.
fn eliminate(rows: &mut Vec<Vec<u8>>, shard: usize) -> Option<Vec<u8>> {
    let mut pivot = rows.swap_remove(rows.iter().position(|row| row[shard] != 0)?);
    let scale = inverse(pivot[shard]);
    pivot.iter_mut().for_each(|value| *value = mul_bytes(scale, *value));
    rows.iter_mut().for_each(|row| clear(row, &pivot, shard));
    Some(pivot)
}

fn clear(row: &mut [u8], pivot: &[u8], shard: usize) {
    let factor = row[shard];
    if factor != 0 {
        row.iter_mut().zip(pivot).for_each(|(value, &by)| *value ^= mul_bytes(factor, by));
    }
}
