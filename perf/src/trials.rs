//! Turns a case into inputs and the two sides that race on them.

use anyhow::Result;
use mscr::{Code, Family};

use crate::buffers::random_shards;
use crate::cases::{Case, Job, Rival, Scheme};
use crate::sides::{Isal, Memcpy, Peer, Side, any_loss, clay, ours, reads};

/// A case at one size and with one set of lost shards.
pub struct Trial {
    pub inputs: Vec<Vec<u8>>,
    pub outputs: usize,
    /// The bytes that one run counts for: the data when coding, one shard when repairing.
    pub bytes: usize,
    pub subject: Box<dyn Side>,
    pub rival: Box<dyn Side>,
}

impl Trial {
    pub fn new(case: &Case, len: usize, lost: &[usize]) -> Result<Self> {
        let mut builder = case.scheme.builder(case.shape);
        if let Some(kernel) = case.kernel {
            builder = builder.kernel(kernel);
        }
        let (code, data) = (builder.build()?, random_shards(case.shape.k, len));
        let is_coding = lost.is_empty() || matches!(case.job, Job::Decode | Job::DecodePartners);
        let rival = rival(case, &code, &data, if is_coding { lost } else { &lost[..1] })?;
        let (subject, inputs) = match case.job {
            Job::Encode => boxed((ours::Encode(code), data)),
            Job::EncodeAnew => boxed((ours::EncodeAnew(builder), data)),
            Job::Verify => boxed(ours::Verify::new(code, data)?),
            Job::DecodeAny => boxed((any_loss::Ours::new(code, &data)?, data)),
            Job::Accumulate => boxed((ours::Accumulate(code), data)),
            Job::Decode | Job::DecodePartners => boxed(ours::Decode::new(&code, data, lost)?),
            Job::RepairOne | Job::RepairTwo => boxed(ours::NewNode::new(&code, data, lost)?),
            Job::HelpTwo => boxed(ours::Helper::new(&code, data, lost)?),
            Job::RepairByTraces | Job::HelpByTraces => {
                boxed(crate::traces::Party::new(&code, data, lost[0], case.job)?)
            }
            Job::Rebuild => boxed(reads::Rebuild::new(&code, data, lost[0])?),
        };
        let outputs = if lost.is_empty() { case.shape.m } else { lost.len() };
        let bytes = if is_coding { case.shape.k * len } else { len };
        Ok(Self { inputs, outputs, bytes, subject, rival })
    }
}

fn boxed<T>((side, inputs): (impl Side + 'static, T)) -> (Box<dyn Side>, T) {
    (Box::new(side), inputs)
}

/// The side that makes the `lost` shards, or with none the parity.
fn rival(case: &Case, code: &Code, data: &[Vec<u8>], lost: &[usize]) -> Result<Box<dyn Side>> {
    Ok(match (case.rival, lost) {
        (Rival::Isal, _) if case.job == Job::DecodeAny => {
            Box::new(any_loss::Isal::new(case.shape, data)?)
        }
        (Rival::Clay, _) if case.job == Job::DecodeAny => {
            Box::new(any_loss::Clay::new(code, data)?)
        }
        (Rival::Kept, _) => Box::new(ours::Encode(code.clone())),
        (Rival::Isal, []) => Box::new(Isal::encoder(case.shape)),
        (Rival::Isal, _) => Box::new(Isal::decoder(case.shape, lost)?),
        (Rival::IsalAvx2, _) => Box::new(Isal::avx2_encoder(case.shape)?),
        (Rival::Clay, []) => Box::new(clay::Encode::new(code, data)?),
        (Rival::Clay, &[lost]) => Box::new(clay::Repair::new(code, data, lost)?),
        (Rival::Clay, _) => Box::new(clay::Decode::new(code, data, lost)?),
        (Rival::Peer(Peer::Simd), _) if case.job == Job::DecodeAny => {
            Box::new(any_loss::Simd::new(data, case.shape.m)?)
        }
        (Rival::Peer(peer), _) => peer.side(case.shape, data[0].len())?,
        (Rival::Rs, _) => {
            Box::new(ours::Encode(Scheme::Plain(Family::Rs).builder(case.shape).build()?))
        }
        (Rival::Memcpy, _) => Box::new(Memcpy),
    })
}
