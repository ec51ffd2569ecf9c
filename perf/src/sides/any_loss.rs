//! Decoding from a random k shards, which are others in every call.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clay_codes::ClayCode;
use mscr::{Code, Matrix, Shard};
use reed_solomon_simd::{ReedSolomonDecoder, encode};

use super::clay::clay_like;
use super::ours::encoded;
use super::{Side, isal};
use crate::buffers::Buffers;
use crate::cases::Shape;

/// mscr meets this many losses before it is timed, unless that takes longer than `WARMING`.
const WARMING_CALLS: usize = 10_000;
const WARMING: Duration = Duration::from_millis(500);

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

    /// Has `decode` rebuild the lost data of the next loss in the outputs.
    fn decode(
        &mut self,
        buffers: &mut Buffers,
        decode: impl FnOnce(&[Shard<&[u8]>], &mut [Shard<&mut [u8]>]) -> Result<()>,
    ) -> Result<()> {
        self.advance();
        // In this order ISA-L's inversion is quickest.
        self.order[..self.data].sort_unstable();
        let (have, mut want) = (self.present().collect::<Vec<_>>(), Vec::with_capacity(self.data));
        let outputs = self.lost_data().zip(&mut buffers.outputs);
        want.extend(outputs.map(|(index, bytes)| Shard { index, bytes: &mut **bytes }));
        decode(&have, &mut want)
    }

    fn are_found(&self, buffers: &Buffers) -> bool {
        self.lost_data().zip(&buffers.outputs).all(|(index, bytes)| **bytes == self.stripe[index])
    }
}

pub struct Ours {
    code: Code,
    losses: Losses,
    is_warm: bool,
}

impl Ours {
    pub fn new(code: Code, data: &[Vec<u8>]) -> Result<Self> {
        let losses = Losses::new(data.len(), encoded(&code, data.into())?);
        Ok(Self { losses, code, is_warm: false })
    }

    fn call(&mut self, buffers: &mut Buffers) -> Result<()> {
        self.losses.decode(buffers, |have, want| Ok(self.code.reconstruct(have, want)?))
    }
}

impl Side for Ours {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        if !std::mem::replace(&mut self.is_warm, true) {
            let start = Instant::now();
            let mut calls = (0..WARMING_CALLS).take_while(|_| start.elapsed() < WARMING);
            calls.try_for_each(|_| self.call(buffers))?;
        }
        (0..repeats).try_for_each(|_| self.call(buffers))
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(self.losses.are_found(buffers))
    }
}

pub struct Isal {
    decoder: isal::Decoder,
    losses: Losses,
}

impl Isal {
    pub fn new(shape: Shape, data: &[Vec<u8>]) -> Result<Self> {
        let code = Code::builder(shape.k, shape.m).matrix(Matrix::IsalCauchy).build()?;
        let losses = Losses::new(shape.k, encoded(&code, data.into())?);
        Ok(Self { decoder: isal::Decoder::new(shape), losses })
    }
}

impl Side for Isal {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let Self { decoder, losses } = self;
        (0..repeats)
            .try_for_each(|_| losses.decode(buffers, |have, want| decoder.decode(have, want)))
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(self.losses.are_found(buffers))
    }
}

/// `clay-codes` returns all the data, in a vector of its own.
pub struct Clay {
    clay: ClayCode,
    losses: Losses,
    found: Vec<u8>,
}

impl Clay {
    pub fn new(code: &Code, data: &[Vec<u8>]) -> Result<Self> {
        let clay = clay_like(code)?;
        let losses = Losses::new(data.len(), clay.encode(&data.concat()));
        Ok(Self { clay, losses, found: Vec::new() })
    }
}

impl Side for Clay {
    fn run(&mut self, _: &mut Buffers, repeats: usize) -> Result<()> {
        for _ in 0..repeats {
            self.losses.advance();
            let mut chunks: Vec<Option<&[u8]>> = vec![None; self.clay.n];
            self.losses.present().for_each(|shard| chunks[shard.index] = Some(shard.bytes));
            self.found = self.clay.decode_rows(&chunks)?;
        }
        Ok(())
    }

    fn is_right(&mut self, _: &Buffers) -> Result<bool> {
        Ok(self.found == self.losses.stripe[..self.losses.data].concat())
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
