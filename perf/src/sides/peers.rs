//! The Reed–Solomon encoders written in Rust.

use anyhow::Result;
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use super::Side;
use crate::buffers::Buffers;
use crate::cases::Shape;

#[derive(Clone, Copy, PartialEq)]
pub enum Peer {
    Erasure,
    Tape,
    Simd,
}

impl Peer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Erasure => "reed-solomon-erasure",
            Self::Tape => "tape-reed-solomon",
            Self::Simd => "reed-solomon-simd",
        }
    }

    pub fn side(self, Shape { k, m }: Shape, shard_len: usize) -> Result<Box<dyn Side>> {
        Ok(match self {
            Self::Erasure => Box::new(reed_solomon_erasure::galois_8::ReedSolomon::new(k, m)?),
            Self::Tape => Box::new(tape_reed_solomon::ReedSolomon::new(k, m)?),
            Self::Simd => Box::new(ReedSolomonEncoder::new(k, m, shard_len)?),
        })
    }
}

/// These coders share the names of their methods, but no trait.
macro_rules! side_with_encode_sep {
    ($coder:ty) => {
        impl Side for $coder {
            fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
                for _ in 0..repeats {
                    self.encode_sep(&buffers.inputs, &mut buffers.outputs)?;
                }
                Ok(())
            }

            fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
                Ok(self.verify(&buffers.stripe())?)
            }
        }
    };
}

side_with_encode_sep!(reed_solomon_erasure::galois_8::ReedSolomon);
side_with_encode_sep!(tape_reed_solomon::ReedSolomon);

/// It keeps the parity in its own memory, and is not charged for copying it out.
impl Side for ReedSolomonEncoder {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        for _ in 0..repeats {
            buffers.inputs.iter().try_for_each(|shard| self.add_original_shard(shard))?;
            std::hint::black_box(self.encode()?);
        }
        Ok(())
    }

    /// The parity lives only as long as one call's result, so this encodes again and decodes.
    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        let (data, m) = (&buffers.inputs, buffers.outputs.len());
        let mut decoder = ReedSolomonDecoder::new(data.len(), m, buffers.shard_len())?;
        data.iter().try_for_each(|shard| self.add_original_shard(shard))?;
        for (index, parity) in self.encode()?.recovery_iter().enumerate() {
            decoder.add_recovery_shard(index, parity)?;
        }
        for (index, shard) in data.iter().enumerate().skip(m) {
            decoder.add_original_shard(index, shard)?;
        }
        let restored = decoder.decode()?;
        Ok((0..m.min(data.len()))
            .all(|index| restored.restored_original(index) == Some(data[index])))
    }
}
