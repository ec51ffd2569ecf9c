//! mscr, through its public API. A constructor returns the side and the inputs that it expects.

use anyhow::{Result, ensure};
use mscr::{Code, CodeBuilder, Message, Plan, Shard};

use super::Side;
use crate::buffers::Buffers;

/// Appends the parity shards to `data`.
pub fn encoded(code: &Code, mut data: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
    let mut parity = vec![vec![0; data[0].len()]; code.parity_shards()];
    code.encode(&data, &mut parity)?;
    data.append(&mut parity);
    Ok(data)
}

pub fn survivors(code: &Code, lost: &[usize]) -> Vec<usize> {
    (0..code.total_shards()).filter(|index| !lost.contains(index)).collect()
}

/// Whether the parity checks hold, and the last k shards give back the first ones.
fn is_codeword(code: &Code, stripe: &[&[u8]]) -> Result<bool> {
    let m = code.parity_shards();
    let have: Vec<_> =
        (m..stripe.len()).map(|index| Shard { index, bytes: stripe[index] }).collect();
    let mut want: Vec<_> =
        (0..m).map(|index| Shard { index, bytes: vec![0; stripe[0].len()] }).collect();
    code.reconstruct(&have, &mut want)?;
    Ok(code.verify(stripe)? && want.iter().all(|shard| shard.bytes == stripe[shard.index]))
}

pub struct Encode(pub Code);

impl Side for Encode {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        Ok((0..repeats).try_for_each(|_| self.0.encode(&buffers.inputs, &mut buffers.outputs))?)
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        is_codeword(&self.0, &buffers.stripe())
    }
}

pub struct EncodeAnew(pub CodeBuilder);

impl Side for EncodeAnew {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        (0..repeats).try_for_each(|_| Encode(self.0.build()?).run(buffers, 1))
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        is_codeword(&self.0.build()?, &buffers.stripe())
    }
}

/// It keeps its own parity, since the rival overwrites the outputs.
pub struct Verify {
    code: Code,
    parity: Vec<Vec<u8>>,
    has_passed: bool,
}

impl Verify {
    pub fn new(code: Code, data: Vec<Vec<u8>>) -> Result<(Self, Vec<Vec<u8>>)> {
        let mut stripe = encoded(&code, data)?;
        Ok((Self { parity: stripe.split_off(code.data_shards()), code, has_passed: true }, stripe))
    }
}

impl Side for Verify {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let data = buffers.inputs.iter().map(|shard| &**shard);
        let stripe: Vec<&[u8]> = data.chain(self.parity.iter().map(Vec::as_slice)).collect();
        for _ in 0..repeats {
            self.has_passed &= self.code.verify(&stripe)?;
        }
        Ok(())
    }

    fn is_right(&mut self, _: &Buffers) -> Result<bool> {
        Ok(self.has_passed)
    }
}

pub struct Accumulate(pub Code);

impl Side for Accumulate {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        for _ in 0..repeats {
            buffers.outputs.iter_mut().for_each(|parity| parity.fill(0));
            for (index, data) in buffers.inputs.iter().enumerate() {
                self.0.accumulate(index, data, &mut buffers.outputs)?;
            }
        }
        Ok(())
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        is_codeword(&self.0, &buffers.stripe())
    }
}

pub struct Decode {
    code: Code,
    sources: Vec<usize>,
    lost: Vec<Shard<Vec<u8>>>,
}

impl Decode {
    pub fn new(code: &Code, data: Vec<Vec<u8>>, lost: &[usize]) -> Result<(Self, Vec<Vec<u8>>)> {
        let mut stripe = encoded(code, data)?;
        let mut take = |index: usize| std::mem::take(&mut stripe[index]);
        let sources = code.sources(&survivors(code, lost))?;
        let inputs = sources.iter().map(|&index| take(index)).collect();
        let lost = lost.iter().map(|&index| Shard { index, bytes: take(index) }).collect();
        Ok((Self { code: code.clone(), sources, lost }, inputs))
    }
}

impl Side for Decode {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let have: Vec<_> = (self.sources.iter().zip(&buffers.inputs))
            .map(|(&index, bytes)| Shard { index, bytes: &**bytes })
            .collect();
        let mut want: Vec<_> = (self.lost.iter().zip(&mut buffers.outputs))
            .map(|(lost, bytes)| Shard { index: lost.index, bytes: &mut **bytes })
            .collect();
        Ok((0..repeats).try_for_each(|_| self.code.reconstruct(&have, &mut want))?)
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(self.lost.iter().zip(&buffers.outputs).all(|(lost, output)| lost.bytes == **output))
    }
}

/// All messages of a repair that rebuilt the right bytes.
pub struct Transcript {
    plan: Plan,
    /// Those of the helpers come first.
    messages: Vec<Message>,
}

impl Transcript {
    pub fn record(code: &Code, stripe: &[Vec<u8>], lost: &[usize]) -> Result<Self> {
        let len = stripe[0].len();
        let plan = code.plan(lost, &survivors(code, lost))?;
        let mut messages = Vec::new();
        for &helper in plan.helpers() {
            let mut outbox = plan.outbox(helper, len)?;
            plan.send(&stripe[helper], &mut outbox)?;
            messages.append(&mut outbox);
        }
        let mut rebuilt = vec![vec![0; len]; lost.len()];
        let mut exchanged = Vec::new();
        for (&node, shard) in lost.iter().zip(&mut rebuilt) {
            let mut outbox = plan.outbox(node, len)?;
            plan.solve(node, messages.iter().filter(|m| m.to == node), shard, &mut outbox)?;
            exchanged.append(&mut outbox);
        }
        for (&node, shard) in lost.iter().zip(&mut rebuilt) {
            plan.finish(node, exchanged.iter().filter(|m| m.to == node), shard)?;
            ensure!(*shard == stripe[node], "the repair of shard {node} gave wrong bytes");
        }
        messages.append(&mut exchanged);
        Ok(Self { plan, messages })
    }

    fn select(&self, wanted: impl Fn(&Message) -> bool) -> Vec<Message> {
        let copy = |m: &Message| Message { from: m.from, to: m.to, bytes: m.bytes.clone() };
        self.messages.iter().filter(|message| wanted(message)).map(copy).collect()
    }
}

/// Messages like `models`, each at the start of a buffer.
fn overlay<'a>(models: &[Message], buffers: &'a mut [&mut [u8]]) -> Vec<Message<&'a mut [u8]>> {
    (models.iter().zip(buffers))
        .map(|(m, buffer)| Message { from: m.from, to: m.to, bytes: &mut buffer[..m.bytes.len()] })
        .collect()
}

fn hold(buffers: &[&mut [u8]], messages: &[Message]) -> bool {
    messages.iter().zip(buffers).all(|(message, buffer)| buffer.starts_with(&message.bytes))
}

/// Both rounds of the first lost shard's new node.
pub struct NewNode {
    plan: Plan,
    shard: Shard<Vec<u8>>,
    inbox: Vec<Message>,
    outbox: Vec<Message>,
}

impl NewNode {
    pub fn new(code: &Code, data: Vec<Vec<u8>>, lost: &[usize]) -> Result<(Self, Vec<Vec<u8>>)> {
        let mut stripe = encoded(code, data)?;
        let transcript = Transcript::record(code, &stripe, lost)?;
        let index = lost[0];
        let inbox = transcript.select(|message| message.to == index);
        let outbox = transcript.select(|message| message.from == index);
        let inputs = inbox.iter().map(|message| message.bytes.clone()).collect();
        let shard = Shard { index, bytes: stripe.swap_remove(index) };
        Ok((Self { plan: transcript.plan, shard, inbox, outbox }, inputs))
    }
}

impl Side for NewNode {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let inbox = overlay(&self.inbox, &mut buffers.inputs);
        let helpers = inbox.partition_point(|m| self.plan.helpers().contains(&m.from));
        let (from_helpers, from_peers) = inbox.split_at(helpers);
        let (shard, rest) = buffers.outputs.split_at_mut(1);
        let mut outbox = overlay(&self.outbox, rest);
        for _ in 0..repeats {
            self.plan.solve(self.shard.index, from_helpers, shard[0], &mut outbox)?;
            self.plan.finish(self.shard.index, from_peers, shard[0])?;
        }
        Ok(())
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(*buffers.outputs[0] == self.shard.bytes && hold(&buffers.outputs[1..], &self.outbox))
    }
}

/// All messages of a helper that is no partner of a lost shard.
pub struct Helper {
    plan: Plan,
    outbox: Vec<Message>,
}

impl Helper {
    pub fn new(code: &Code, data: Vec<Vec<u8>>, lost: &[usize]) -> Result<(Self, Vec<Vec<u8>>)> {
        let mut stripe = encoded(code, data)?;
        let transcript = Transcript::record(code, &stripe, lost)?;
        let helper = transcript.plan.helpers()[0];
        let outbox = transcript.select(|message| message.from == helper);
        Ok((Self { plan: transcript.plan, outbox }, vec![stripe.swap_remove(helper)]))
    }
}

impl Side for Helper {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let mut outbox = overlay(&self.outbox, &mut buffers.outputs);
        Ok((0..repeats).try_for_each(|_| self.plan.send(buffers.inputs[0], &mut outbox))?)
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(hold(&buffers.outputs, &self.outbox))
    }
}
