//! The contestants. Each prepares its tables when it is made, outside the timing.

pub mod any_loss;
pub mod clay;
mod isal;
pub mod ours;
mod peers;
pub mod reads;

use std::hint::black_box;

use anyhow::Result;

use crate::buffers::Buffers;

pub use isal::Isal;
pub use peers::Peer;

/// One side of a comparison.
pub trait Side {
    /// Does the work `repeats` times.
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()>;

    /// Whether the last run's output is right, to the last byte.
    fn is_right(&mut self, buffers: &Buffers) -> Result<bool>;
}

/// Copies one shard.
pub struct Memcpy;

impl Side for Memcpy {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        for _ in 0..repeats {
            black_box(&mut *buffers.outputs[0]).copy_from_slice(buffers.inputs[0]);
        }
        Ok(())
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(buffers.outputs[0] == buffers.inputs[0])
    }
}
