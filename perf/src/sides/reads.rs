//! mscr rebuilding one whole shard from a read plan.

use anyhow::Result;
use mscr::{Code, Extent, ReadPlan};

use super::Side;
use super::ours::{encoded, survivors};
use crate::buffers::Buffers;

/// The inputs are the surviving shards, from which it takes the plan's ranges in place.
pub struct Rebuild {
    plan: ReadPlan,
    expected: Vec<u8>,
}

impl Rebuild {
    pub fn new(code: &Code, data: Vec<Vec<u8>>, index: usize) -> Result<(Self, Vec<Vec<u8>>)> {
        let mut stripe = encoded(code, data)?;
        let expected = stripe.remove(index);
        let want = [Extent { index, range: 0..expected.len() }];
        let plan = code.read_plan(expected.len(), &want, &survivors(code, &[index]), &[])?;
        Ok((Self { plan, expected }, stripe))
    }
}

impl Side for Rebuild {
    fn run(&mut self, buffers: &mut Buffers, repeats: usize) -> Result<()> {
        let lost = self.plan.wanted()[0].index;
        let fetch = |Extent { index, range }: &Extent| {
            &buffers.inputs[index - usize::from(*index > lost)][range.clone()]
        };
        let fetched: Vec<&[u8]> = self.plan.reads().iter().map(fetch).collect();
        Ok((0..repeats).try_for_each(|_| self.plan.rebuild(&fetched, &mut buffers.outputs))?)
    }

    fn is_right(&mut self, buffers: &Buffers) -> Result<bool> {
        Ok(*buffers.outputs[0] == self.expected)
    }
}
