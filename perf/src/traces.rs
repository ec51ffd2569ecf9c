//! Trace repair of `rs`: the new node beside ISA-L's rebuild, and a helper beside `memcpy`.

use anyhow::Result;
use mscr::{Code, Message, Plan, Prefer};

use crate::buffers::Buffers;
use crate::cases::{ANY, Case, Job, RS, Rival, Size, Table, case};
use crate::sides::Side;
use crate::sides::ours::{encoded, survivors};

pub fn cases() -> Vec<Case> {
    let node = case(Table::Traces, RS, Job::RepairByTraces);
    let helper = case(Table::Traces, RS, Job::HelpByTraces).against(Rival::Memcpy);
    vec![
        node.clone().at(Size::USUAL, [ANY, ANY, 1.2, ANY]),
        helper.clone().at(Size::USUAL, [ANY, ANY, 0.5, ANY]),
        node.shape(6, 3),
        helper.shape(6, 3),
    ]
}

/// One party's work on its inputs, and what it must write.
pub struct Party {
    plan: Plan,
    /// The new node's messages. A helper has none.
    inbox: Vec<Message>,
    output: Message,
}

impl Party {
    /// The new node, or the helper that sends most, and its inputs.
    pub fn new(
        code: &Code,
        data: Vec<Vec<u8>>,
        lost: usize,
        job: Job,
    ) -> Result<(Self, Vec<Vec<u8>>)> {
        let mut stripe = encoded(code, data)?;
        let plan = code.best_plan(&[lost], &survivors(code, &[lost]), Prefer::Traces)?;
        let mut inbox = Vec::new();
        for &helper in plan.helpers() {
            let mut outbox = plan.outbox(helper, stripe[helper].len())?;
            plan.send(&stripe[helper], &mut outbox)?;
            inbox.append(&mut outbox);
        }
        if job == Job::HelpByTraces {
            inbox.sort_by_key(|message| message.bytes.len());
            let output = inbox.swap_remove(inbox.len() - 1);
            let inputs = vec![stripe.swap_remove(output.from)];
            return Ok((Self { plan, inbox: Vec::new(), output }, inputs));
        }
        let inputs = inbox.iter().map(|message| message.bytes.clone()).collect();
        let output = Message { from: lost, to: lost, bytes: stripe.swap_remove(lost) };
        Ok((Self { plan, inbox, output }, inputs))
    }
}

impl Side for Party {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let Message { from, to, ref bytes } = self.output;
        let mut output = [Message { from, to, bytes: &mut buffers.outputs[0][..bytes.len()] }];
        let inbox: Vec<Message<&[u8]>> = (self.inbox.iter().zip(&buffers.inputs))
            .map(|(m, input)| Message { from: m.from, to, bytes: &input[..m.bytes.len()] })
            .collect();
        Ok((0..repeats).try_for_each(|_| match inbox.is_empty() {
            true => self.plan.send(buffers.inputs[0], &mut output),
            false => self.plan.solve(to, &inbox, output[0].bytes, &mut [] as &mut [Message]),
        })?)
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(buffers.outputs[0].starts_with(&self.output.bytes))
    }
}
