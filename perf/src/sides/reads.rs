//! mscr rebuilding one whole shard from a read plan.

use anyhow::Result;
use mscr::{Code, Extent, ReadPlan};

use super::Side;
use super::ours::{encoded, survivors};
use crate::buffers::Buffers;

/// The inputs are the surviving shards, from which it takes the plan's ranges in place.
pub struct Rebuild {
    code: Code,
    want: [Extent; 1],
    available: Vec<usize>,
    kept: Option<ReadPlan>,
    expected: Vec<u8>,
}

impl Rebuild {
    pub fn new(
        code: &Code,
        data: Vec<Vec<u8>>,
        index: usize,
        keeps_plan: bool,
    ) -> Result<(Self, Vec<Vec<u8>>)> {
        let mut stripe = encoded(code, data)?;
        let (expected, available) = (stripe.remove(index), survivors(code, &[index]));
        let want = [Extent { index, range: 0..expected.len() }];
        let mut side = Self { code: code.clone(), want, available, kept: None, expected };
        side.kept = keeps_plan.then(|| side.plan()).transpose()?;
        Ok((side, stripe))
    }

    fn plan(&self) -> Result<ReadPlan> {
        Ok(self.code.read_plan(self.expected.len(), &self.want, &self.available, &[])?)
    }
}

impl Side for Rebuild {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let fetch = |Extent { index, range }: &Extent| {
            &buffers.inputs[index - usize::from(*index > self.want[0].index)][range.clone()]
        };
        let (plans, uses) = if self.kept.is_some() { (1, repeats) } else { (repeats, 1) };
        for _ in 0..plans {
            let plan = self.kept.clone().map_or_else(|| self.plan(), Ok)?;
            let fetched: Vec<&[u8]> = plan.reads().iter().map(fetch).collect();
            (0..uses).try_for_each(|_| plan.rebuild(&fetched, &mut buffers.outputs))?;
        }
        Ok(())
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(*buffers.outputs[0] == self.expected)
    }
}
