//! Picks a construction when the caller names no family.
//!
//! Callers who store only k and m rely on getting the same code back, so these rules are fixed.

use super::Construction;
use super::diagonal::Diagonal;
use super::paired::{self, Paired};
use super::rs::Rs;

/// The most rows of a `paired` code that is picked unasked: 24 shards at s = 2.
const MAX_DEFAULT_ROWS: usize = 1 << 12;
/// The same when the caller asked for more helpers, and so expects more rows.
const MAX_ASKED_ROWS: usize = 1 << 16;
/// The most rows of a `diagonal` code whose digits the caller left open.
const MAX_DIAGONAL_ROWS: usize = 128;

/// Below these row lengths, the cost per row outweighs the saving. `paired` has a checksum per row.
const MIN_PAIRED_ROW: u64 = 512;
const MIN_DIAGONAL_ROW: u64 = 256;

/// A construction, and the smallest object that fills its rows.
pub(super) struct Candidate {
    pub construction: Construction,
    pub min_object_len: u64,
}

pub(super) fn default_digits(nodes: usize, radix: usize) -> usize {
    (MAX_DIAGONAL_ROWS.ilog(radix.max(2)) as usize).clamp(1, nodes)
}

/// The constructions with an s of at most `radix`, best first. The last fits any object.
pub(super) fn candidates(data: usize, nodes: usize, radix: usize) -> Vec<Candidate> {
    let mut found = Vec::new();
    let mut offer = |construction: Construction, min_row: u64| {
        let min_object_len = (data * construction.rows()) as u64 * min_row;
        found.push(Candidate { construction, min_object_len });
    };
    let max_rows = if radix > 2 { MAX_ASKED_ROWS } else { MAX_DEFAULT_ROWS };
    for radix in (2..=radix.min(paired::MAX_RADIX)).rev() {
        if radix.checked_pow(nodes.div_ceil(2) as u32).is_some_and(|rows| rows <= max_rows) {
            offer(Construction::Paired(Paired { nodes, radix }), MIN_PAIRED_ROW);
        }
    }
    for radix in [radix, 2].into_iter().filter(|&tried| 2 <= tried && tried <= radix) {
        // Each twin of a lost node sends all its slices, so many twins undo the saving.
        let saves = |digits: &usize| nodes.div_ceil(*digits) - 1 <= data / 2;
        for digits in (1..=default_digits(nodes, radix)).rev().filter(saves) {
            offer(Construction::Diagonal(Diagonal { nodes, radix, digits }), MIN_DIAGONAL_ROW);
        }
    }
    offer(Construction::Rs(Rs { nodes }), 0);
    found
}
