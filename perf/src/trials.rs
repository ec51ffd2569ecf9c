//! Turns a case into inputs and the sides that race on them.

use anyhow::Result;
use mscr::{Code, Family};

use crate::buffers::random_shards;
use crate::cases::{Case, Job, Rival, Shape, Size};
use crate::sides::{Isal, Memcpy, Peer, Side, clay, ours};

/// One race. A cell that tries several erasure patterns has one for each.
pub struct Trial {
    pub lost: Vec<usize>,
    pub inputs: Vec<Vec<u8>>,
    pub outputs: usize,
    /// The bytes that one run counts for: the data when coding, one shard when repairing.
    pub bytes: usize,
    pub subject: Box<dyn Side>,
    pub rivals: Vec<Box<dyn Side>>,
}

/// A case at one shape and size.
pub struct Setup<'a> {
    case: &'a Case,
    shape: Shape,
    pub code: Code,
    pub shard_len: usize,
}

impl<'a> Setup<'a> {
    /// `None` if the code does not exist at this shape, or has too many rows for this size.
    pub fn new(case: &'a Case, shape: Shape, size: Size) -> Result<Option<Self>> {
        let Some(mut builder) = case.scheme.builder(shape) else { return Ok(None) };
        if let Some(kernel) = case.kernel {
            builder = builder.kernel(kernel);
        }
        let code = builder.build()?;
        let two_lost = matches!(case.job, Job::NewNode { lost: 2 } | Job::Helper);
        let slices = if two_lost && code.family() == Family::Paired { 3 } else { 1 };
        let shard_len = size.fit(code.rows() * slices);
        Ok(shard_len.map(|shard_len| Self { case, shape, code, shard_len }))
    }

    /// The erasure patterns to try: partners in `paired` take other paths than strangers do.
    pub fn patterns(&self) -> Vec<Vec<usize>> {
        let half = self.code.total_shards().div_ceil(2);
        let mut pairs: Vec<usize> = (0..self.shape.m).map(|i| i / 2 + i % 2 * half).collect();
        pairs.sort_unstable();
        match self.case.job {
            Job::Encode | Job::PeerEncode(_) => vec![vec![]],
            Job::Decode => vec![(0..self.shape.m).collect(), pairs],
            Job::NewNode { lost: 1 } => vec![vec![0], vec![half]],
            Job::NewNode { .. } | Job::Helper => vec![vec![0, 1], vec![0, half]],
        }
    }

    pub fn trial(&self, lost: Vec<usize>) -> Result<Trial> {
        let data = random_shards(self.shape.k, self.shard_len);
        match self.case.job {
            Job::Encode => self.encode(Box::new(ours::Encode(self.code.clone())), data),
            Job::PeerEncode(peer) => self.encode(peer.side(self.shape, self.shard_len)?, data),
            Job::Decode => self.decode(data, lost),
            Job::NewNode { .. } => self.new_node(data, lost),
            Job::Helper => self.helper(data, lost),
        }
    }

    fn encode(&self, subject: Box<dyn Side>, data: Vec<Vec<u8>>) -> Result<Trial> {
        let rivals: Vec<Box<dyn Side>> = match self.case.rival {
            Rival::Yardstick => vec![Box::new(Isal::encoder(self.shape))],
            Rival::Clay => vec![Box::new(clay::Encode::new(&self.code, &data)?)],
            Rival::FastestGf16 => (Peer::GF16.iter())
                .map(|peer| peer.side(self.shape, self.shard_len))
                .collect::<Result<_>>()?,
        };
        let bytes = self.shape.k * self.shard_len;
        Ok(Trial { lost: vec![], inputs: data, outputs: self.shape.m, bytes, subject, rivals })
    }

    fn decode(&self, data: Vec<Vec<u8>>, lost: Vec<usize>) -> Result<Trial> {
        let rival: Box<dyn Side> = match self.case.rival {
            Rival::Clay => Box::new(clay::Decode::new(&self.code, &data, &lost)?),
            _ => Box::new(Isal::decoder(self.shape, &lost)?),
        };
        let (subject, inputs) = ours::Decode::new(&self.code, data, &lost)?;
        Ok(Trial {
            outputs: lost.len(),
            lost,
            inputs,
            bytes: self.shape.k * self.shard_len,
            subject: Box::new(subject),
            rivals: vec![rival],
        })
    }

    fn new_node(&self, data: Vec<Vec<u8>>, lost: Vec<usize>) -> Result<Trial> {
        let rival: Box<dyn Side> = match self.case.rival {
            Rival::Clay => Box::new(clay::Repair::new(&self.code, &data, lost[0])?),
            _ => Box::new(Isal::decoder(self.shape, &lost[..1])?),
        };
        let (subject, inputs) = ours::NewNode::new(&self.code, data, &lost)?;
        Ok(Trial {
            outputs: lost.len(),
            lost,
            inputs,
            bytes: self.shard_len,
            subject: Box::new(subject),
            rivals: vec![rival],
        })
    }

    fn helper(&self, data: Vec<Vec<u8>>, lost: Vec<usize>) -> Result<Trial> {
        let (subject, shard) = ours::Helper::new(&self.code, data, &lost)?;
        Ok(Trial {
            outputs: lost.len(),
            lost,
            inputs: vec![shard],
            bytes: self.shard_len,
            subject: Box::new(subject),
            rivals: vec![Box::new(Memcpy)],
        })
    }
}
