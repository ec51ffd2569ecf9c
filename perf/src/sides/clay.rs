//! `clay-codes` at the same k, m and d as a code of mscr.
//!
//! Its decode and repair need a Clay codeword and return new vectors, so they cannot share the
//! other side's buffers.

use anyhow::Result;
use clay_codes::ClayCode;
use mscr::Code;

use super::Side;
use crate::buffers::Buffers;

pub fn clay_like(code: &Code) -> Result<ClayCode> {
    Ok(ClayCode::new(code.data_shards(), code.parity_shards(), code.max_helpers())?)
}

pub struct Encode {
    clay: ClayCode,
    data: Vec<u8>,
}

impl Encode {
    pub fn new(code: &Code, data: &[Vec<u8>]) -> Result<Self> {
        Ok(Self { clay: clay_like(code)?, data: data.concat() })
    }
}

impl Side for Encode {
    /// It writes the data shards too, with the bytes that they hold already.
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let mut chunks: Vec<&mut [u8]> =
            buffers.inputs.iter_mut().chain(&mut buffers.outputs).map(|b| &mut **b).collect();
        for _ in 0..repeats {
            self.clay.encode_into(&self.data, &mut chunks)?;
        }
        Ok(())
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        let mut chunks: Vec<Option<&[u8]>> = buffers.stripe().into_iter().map(Some).collect();
        chunks[..self.clay.m].fill(None);
        Ok(self.clay.decode_rows(&chunks)? == self.data)
    }
}

pub struct Decode {
    clay: ClayCode,
    chunks: Vec<Option<Vec<u8>>>,
    data: Vec<u8>,
    decoded: Vec<u8>,
}

impl Decode {
    pub fn new(code: &Code, data: &[Vec<u8>], lost: &[usize]) -> Result<Self> {
        let (clay, data) = (clay_like(code)?, data.concat());
        let mut chunks: Vec<_> = clay.encode(&data).into_iter().map(Some).collect();
        lost.iter().for_each(|&index| chunks[index] = None);
        Ok(Self { clay, chunks, data, decoded: Vec::new() })
    }
}

impl Side for Decode {
    fn run(&mut self, _: &mut Buffers, repeats: usize) -> Result<()> {
        let chunks: Vec<_> = self.chunks.iter().map(Option::as_deref).collect();
        for _ in 0..repeats {
            self.decoded = self.clay.decode_rows(&chunks)?;
        }
        Ok(())
    }

    fn is_right(&mut self, _: &Buffers) -> Result<bool> {
        Ok(self.decoded == self.data)
    }
}

pub struct Repair {
    clay: ClayCode,
    lost: usize,
    messages: Vec<Option<Vec<u8>>>,
    expected: Vec<u8>,
    rebuilt: Vec<u8>,
}

impl Repair {
    pub fn new(code: &Code, data: &[Vec<u8>], lost: usize) -> Result<Self> {
        let clay = clay_like(code)?;
        let mut chunks = clay.encode(&data.concat());
        let width = chunks[0].len() / clay.sub_chunk_no;
        let available: Vec<usize> = (0..clay.n).filter(|&index| index != lost).collect();
        let mut messages = vec![None; clay.n];
        for (helper, rows) in clay.minimum_to_repair(lost, &available)? {
            let rows: Vec<&[u8]> =
                rows.iter().map(|row| &chunks[helper][row * width..][..width]).collect();
            messages[helper] = Some(rows.concat());
        }
        Ok(Self { clay, lost, messages, expected: chunks.swap_remove(lost), rebuilt: Vec::new() })
    }
}

impl Side for Repair {
    fn run(&mut self, _: &mut Buffers, repeats: usize) -> Result<()> {
        let messages: Vec<_> = self.messages.iter().map(Option::as_deref).collect();
        for _ in 0..repeats {
            self.rebuilt = self.clay.repair_rows(self.lost, &messages, self.expected.len())?;
        }
        Ok(())
    }

    fn is_right(&mut self, _: &Buffers) -> Result<bool> {
        Ok(self.rebuilt == self.expected)
    }
}
