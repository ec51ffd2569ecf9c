//! The Reed–Solomon encoders written in Rust, and plain XOR as the limit that memory sets.

use anyhow::Result;
use pulp::{Arch, Simd, WithSimd};
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use super::Side;
use crate::buffers::Buffers;
use crate::cases::Shape;

#[derive(Clone, Copy)]
pub enum Peer {
    Xor,
    Erasure,
    Rustfs,
    Tape,
    Tape16,
    Simd,
}

impl Peer {
    pub const ALL: [Self; 6] =
        [Self::Xor, Self::Erasure, Self::Rustfs, Self::Tape, Self::Tape16, Self::Simd];
    /// `reed-solomon-erasure` has this field too, but only in scalar code.
    pub const GF16: [Self; 2] = [Self::Tape16, Self::Simd];

    pub fn name(self) -> &'static str {
        match self {
            Self::Xor => "xor",
            Self::Erasure => "reed-solomon-erasure",
            Self::Rustfs => "rustfs-erasure-codec",
            Self::Tape => "tape-reed-solomon",
            Self::Tape16 => "tape-reed-solomon-16",
            Self::Simd => "reed-solomon-simd",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Xor => "no multiplication: the same streams, with ordinary stores",
            Self::Erasure | Self::Rustfs => "GF(2^8), with `simd-accel`",
            Self::Tape => "GF(2^8)",
            Self::Tape16 => "GF(2^16)",
            Self::Simd => "GF(2^16); its API copies the data in",
        }
    }

    pub fn side(self, shape: Shape, shard_len: usize) -> Result<Box<dyn Side>> {
        let Shape { k, m } = shape;
        Ok(match self {
            Self::Xor => Box::new(Xor),
            Self::Erasure => Box::new(reed_solomon_erasure::galois_8::ReedSolomon::new(k, m)?),
            Self::Rustfs => Box::new(rustfs_erasure_codec::galois_8::ReedSolomon::new(k, m)?),
            Self::Tape => Box::new(tape_reed_solomon::ReedSolomon::new(k, m)?),
            Self::Tape16 => Box::new(tape_reed_solomon::ReedSolomon16::new(k, m)?),
            Self::Simd => Box::new(ReedSolomonEncoder::new(k, m, shard_len)?),
        })
    }
}

/// At some shapes `tape-reed-solomon-16` encodes a long shard as strips that are each a codeword,
/// which its own `verify` then rejects as a whole.
fn strips<'a>(stripe: &[&'a [u8]]) -> impl Iterator<Item = Vec<&'a [u8]>> {
    const STRIP: usize = 16 << 10;
    let len = stripe[0].len();
    let strip = move |at: usize| stripe.iter().map(|s| &s[at..len.min(at + STRIP)]).collect();
    (0..len).step_by(STRIP).map(strip)
}

/// These coders share the names of their methods, but no trait.
macro_rules! side_with_encode_sep {
    ($coder:ty, $peer:expr) => {
        impl Side for $coder {
            fn name(&self) -> &'static str {
                $peer.name()
            }

            fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
                for _ in 0..repeats {
                    self.encode_sep(&buffers.inputs, &mut buffers.outputs)?;
                }
                Ok(())
            }

            fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
                let stripe = buffers.stripe();
                let mut strips = strips(&stripe);
                Ok(self.verify(&stripe)? || strips.all(|strip| self.verify(&strip) == Ok(true)))
            }
        }
    };
}

side_with_encode_sep!(reed_solomon_erasure::galois_8::ReedSolomon, Peer::Erasure);
side_with_encode_sep!(rustfs_erasure_codec::galois_8::ReedSolomon, Peer::Rustfs);
side_with_encode_sep!(tape_reed_solomon::ReedSolomon, Peer::Tape);
side_with_encode_sep!(tape_reed_solomon::ReedSolomon16, Peer::Tape16);

/// It keeps the parity in its own memory, and is not charged for copying it out.
impl Side for ReedSolomonEncoder {
    fn name(&self) -> &'static str {
        Peer::Simd.name()
    }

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
        Ok((0..m).all(|index| restored.restored_original(index) == Some(data[index])))
    }
}

/// Writes the XOR of all inputs to every output.
struct Xor;

impl Side for Xor {
    fn name(&self) -> &'static str {
        Peer::Xor.name()
    }

    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let arch = Arch::new();
        (0..repeats).for_each(|_| arch.dispatch(XorPass(buffers)));
        Ok(())
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        let mut sum = vec![0; buffers.shard_len()];
        for input in &buffers.inputs {
            sum.iter_mut().zip(input.iter()).for_each(|(sum, byte)| *sum ^= byte);
        }
        Ok(buffers.outputs.iter().all(|output| **output == sum))
    }
}

struct XorPass<'a, 'b>(&'a mut Buffers<'b>);

impl WithSimd for XorPass<'_, '_> {
    type Output = ();

    /// The compiler vectorizes this for the instruction set that `dispatch` enables.
    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        const BLOCK: usize = 256;
        for start in (0..self.0.shard_len()).step_by(BLOCK) {
            let mut sum = [0; BLOCK];
            for input in &self.0.inputs {
                for (sum, byte) in sum.iter_mut().zip(&input[start..start + BLOCK]) {
                    *sum ^= byte;
                }
            }
            for output in &mut self.0.outputs {
                output[start..start + BLOCK].copy_from_slice(&sum);
            }
        }
    }
}
