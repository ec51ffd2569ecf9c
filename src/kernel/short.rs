//! Moves rows that are shorter than a register, where no instruction does that.
//!
//! A copy of unknown length would be a call. Instead a register holds the row's first and last N
//! bytes, for the largest power of two N that fits. Bytes that are in both give the same results.

use bytemuck::{Pod, bytes_of, bytes_of_mut};

/// Calls `$work::<_, N>` with the N for `$len` bytes, which must not be zero.
macro_rules! by_length {
    ($len:expr, $work:ident $arguments:tt) => {{
        const { assert!(matches!(size_of::<B>(), 16 | 32)) };
        match $len {
            16.. if size_of::<B>() == 32 => $work::<B, 16> $arguments,
            8.. => $work::<B, 8> $arguments,
            4.. => $work::<B, 4> $arguments,
            2.. => $work::<B, 2> $arguments,
            _ => $work::<B, 1> $arguments,
        }
    }};
}

#[inline(always)]
pub(super) fn load<B: Pod>(from: &[u8]) -> B {
    by_length!(from.len(), load_ends(from))
}

#[inline(always)]
pub(super) fn store<B: Pod>(to: &mut [u8], register: B) {
    by_length!(to.len(), store_ends(to, register));
}

#[inline(always)]
fn load_ends<B: Pod, const N: usize>(from: &[u8]) -> B {
    let mut register = B::zeroed();
    let bytes = bytes_of_mut(&mut register);
    bytes[..N].copy_from_slice(&from[..N]);
    bytes[N..2 * N].copy_from_slice(&from[from.len() - N..]);
    register
}

#[inline(always)]
fn store_ends<B: Pod, const N: usize>(to: &mut [u8], register: B) {
    let (bytes, tail) = (bytes_of(&register), to.len() - N);
    to[..N].copy_from_slice(&bytes[..N]);
    to[tail..].copy_from_slice(&bytes[N..2 * N]);
}
