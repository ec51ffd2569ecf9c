//! Decoding from a random k shards, which are others in every call, so that nothing is prepared.

use anyhow::{Context, Result};
use mscr::{Code, Shard};
use reed_solomon_simd::{ReedSolomonDecoder, encode};

use super::Side;
use super::ours::encoded;
use crate::buffers::Buffers;

/// A side's own stripe, and its losses. The same shape gives the same losses.
struct Losses {
    data: usize,
    stripe: Vec<Vec<u8>>,
    order: Vec<usize>,
    rng: fastrand::Rng,
}

impl Losses {
    fn new(data: usize, stripe: Vec<Vec<u8>>) -> Self {
        Self { data, order: (0..stripe.len()).collect(), stripe, rng: fastrand::Rng::with_seed(1) }
    }

    fn advance(&mut self) {
        self.rng.shuffle(&mut self.order);
    }

    fn present(&self) -> impl Iterator<Item = Shard<&[u8]>> {
        self.order[..self.data].iter().map(|&index| Shard { index, bytes: &self.stripe[index][..] })
    }

    fn lost_data(&self) -> impl Iterator<Item = usize> {
        self.order[self.data..].iter().copied().filter(|&index| index < self.data)
    }
}

pub struct Ours {
    code: Code,
    losses: Losses,
}

impl Ours {
    pub fn new(code: Code, data: &[Vec<u8>]) -> Result<Self> {
        Ok(Self { losses: Losses::new(data.len(), encoded(&code, data.into())?), code })
    }
}

impl Side for Ours {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        for _ in 0..repeats {
            self.losses.advance();
            let have: Vec<_> = self.losses.present().collect();
            let want = self.losses.lost_data().zip(&mut buffers.outputs);
            let mut want: Vec<_> = want.map(|(index, bytes)| Shard { index, bytes }).collect();
            self.code.reconstruct(&have, &mut want)?;
        }
        Ok(())
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        let mut found = self.losses.lost_data().zip(&buffers.outputs);
        Ok(found.all(|(index, bytes)| **bytes == self.losses.stripe[index]))
    }
}

/// `reed-solomon-simd` keeps what it finds in its own memory, and is not charged for copying it out.
pub struct Simd {
    decoder: ReedSolomonDecoder,
    losses: Losses,
}

impl Simd {
    pub fn new(data: &[Vec<u8>], parity: usize) -> Result<Self> {
        let stripe = [data.into(), encode(data.len(), parity, data)?].concat();
        let decoder = ReedSolomonDecoder::new(data.len(), parity, data[0].len())?;
        Ok(Self { decoder, losses: Losses::new(data.len(), stripe) })
    }

    fn fill(&mut self) -> Result<()> {
        for Shard { index, bytes } in self.losses.present() {
            match index.checked_sub(self.losses.data) {
                None => self.decoder.add_original_shard(index, bytes)?,
                Some(parity) => self.decoder.add_recovery_shard(parity, bytes)?,
            }
        }
        Ok(())
    }
}

impl Side for Simd {
    fn run(&mut self, _: &mut Buffers, repeats: usize) -> Result<()> {
        for _ in 0..repeats {
            self.losses.advance();
            self.fill()?;
            std::hint::black_box(self.decoder.decode()?);
        }
        Ok(())
    }

    /// What it finds lives only as long as one call's result, so this decodes again.
    fn is_right(&mut self, _: &Buffers) -> Result<bool> {
        self.fill()?;
        let (found, losses) = (self.decoder.decode().context("decoding again")?, &self.losses);
        Ok(losses.lost_data().all(|at| found.restored_original(at) == Some(&losses.stripe[at])))
    }
}
