//! Trace repair of one `rs` shard, after Guruswami and Wootters.
//!
//! Let Tr be the trace from GF(2^8) to GF(2). A parity check Σ g_i · c_i = 0 gives one bit of the
//! lost byte: Tr(g_j · c_j) = Σ Tr(g_i · c_i). Eight checks whose g_j are independent over GF(2)
//! give all of it. Helper i sends its trace only for those checks whose g_i is independent of the
//! ones before, since the others are sums of those.
//!
//! A shard is cut into 8 slices, and a helper of b bits sends b. In each column, the 8 · b bits are
//! packed slice after slice, lowest bit first. So few slices meet in a byte, and both sides take
//! little more than one lookup for each byte of a shard.

mod search;

use search::{Checks, LostShard, Span};

use super::scheme::{RoundOne, Scheme};
use super::stored::{PlanReader, PlanWriter, SchemeKind};
use crate::code::erasure::Known;
use crate::code::{Code, Definition, Family};
use crate::error::Result;
use crate::field::{Field, mul_bytes};
use crate::kernel::{ByteMap, Row, Rows, Steps};

/// Longer searches for common shapes, by `examples/trace_table.rs`.
const TABLE: &str = include_str!("table.txt");
/// Of a search for any other loss: some 40 ms. A degraded plan takes two.
const WORK: usize = 40_000_000;
const SLICES: usize = 8;

pub(super) struct TraceScheme {
    checks: Checks,
    data: usize,
    helpers: Vec<usize>,
}

impl TraceScheme {
    /// The best that it can find, if the code has traces and there is a check to spare.
    pub fn find(code: &Code, lost: usize, available: &[usize]) -> Result<Option<Self>> {
        let loss = parity_checks(code)?.and_then(|rows| LostShard::new(rows, lost, available));
        let checks = loss.map(|loss| loss.look_up(TABLE).unwrap_or_else(|| loss.search(WORK, 0)));
        Ok(checks.and_then(|checks| Self::new(code, lost, checks)))
    }

    /// Reads the checks' values at the parity shards. Those fix the rest, so whatever the bytes say,
    /// they are checks of this code.
    pub fn read(code: &Code, lost: usize, reader: &mut PlanReader<'_>) -> Option<Self> {
        let mut checks = Checks(vec![[0; 8]; code.total_shards()]);
        for row in parity_checks(code).ok()?? {
            let factors: [u8; 8] = reader.bytes(8)?.try_into().ok()?;
            for (values, entry) in checks.0.iter_mut().zip(row) {
                values
                    .iter_mut()
                    .zip(factors)
                    .for_each(|(v, factor)| *v ^= mul_bytes(factor, entry));
            }
        }
        Self::new(code, lost, checks)
    }

    fn new(code: &Code, lost: usize, checks: Checks) -> Option<Self> {
        let helps = |&shard: &usize| shard != lost && checks.0[shard] != [0; 8];
        let helpers = (0..code.total_shards()).filter(helps).collect();
        let tells_all = Span::of(checks.0[lost]).dimensions() == 8;
        tells_all.then_some(Self { checks, data: code.data_shards(), helpers })
    }

    /// From a byte of `shard` to its traces, with bit e for check e.
    fn traces(&self, shard: usize) -> ByteMap {
        ByteMap(std::array::from_fn(|bit| {
            packed(self.checks.0[shard].into_iter().map(|value| trace(mul_bytes(value, 1 << bit))))
        }))
    }

    /// From a byte of `helper` to the bits that it sends.
    fn sent(&self, helper: usize) -> ByteMap {
        let (values, mut span) = (self.checks.0[helper], Span::ZERO);
        let is_new = |&check: &usize| {
            let before = span.dimensions();
            span = span.with(values[check]);
            span.dimensions() > before
        };
        let basis: Vec<usize> = (0..8).filter(is_new).collect();
        ByteMap(self.traces(helper).0.map(|traces| packed(basis.iter().map(|e| traces >> e & 1))))
    }

    fn bits(&self, helper: usize) -> usize {
        Span::of(self.checks.0[helper]).dimensions()
    }
}

impl Scheme for TraceScheme {
    fn number(&self) -> u16 {
        3
    }

    fn store(&self, writer: &mut PlanWriter) {
        writer.kind(SchemeKind::Traces);
        writer.bytes(self.checks.0[self.data..].as_flattened());
    }

    fn slices(&self) -> usize {
        SLICES
    }

    fn helpers(&self, _: usize) -> &[usize] {
        &self.helpers
    }

    fn forms(&self) -> usize {
        self.checks.0.len()
    }

    fn form(&self, helper: usize, _: usize) -> usize {
        helper
    }

    fn link_rows(&self) -> usize {
        0
    }

    fn helper_rows(&self, helper: usize, _: usize) -> usize {
        self.bits(helper)
    }

    fn send(&self, steps: &mut Steps<'_>, helper: usize, _: usize, shard: &[Rows], message: Rows) {
        let (sent, bits) = (self.sent(helper), self.bits(helper));
        let slices: Vec<Row> = shard.iter().map(|slice| slice.at(0)).collect();
        for row in 0..bits {
            steps.dot_maps(&[message.at(row)], &slices, |_, slice| {
                ByteMap(sent.0.map(|image| (u64::from(image) << (slice * bits) >> (8 * row)) as u8))
            });
        }
    }

    fn solve(&self, _: &Definition, steps: &mut Steps<'_>, round: &RoundOne) {
        let untraced = preimages(self.traces(round.node));
        let (mut sources, mut maps) = (Vec::new(), Vec::new());
        for &Known { node: helper, rows } in &round.inbox {
            let (traces, bits) = (self.traces(helper), self.bits(helper));
            // What each bit that it sends adds to the lost byte.
            let shares = preimages(self.sent(helper)).0.map(|byte| untraced.of(traces.of(byte)));
            for row in 0..bits {
                sources.push(rows.at(row));
                maps.push(std::array::from_fn::<ByteMap, SLICES, _>(|slice| {
                    let share = |at: usize| if at / bits == slice { shares[at % bits] } else { 0 };
                    ByteMap(std::array::from_fn(|bit| share(8 * row + bit)))
                }));
            }
        }
        // Two slices at a time, since a helper of four bits has them in one byte.
        for (pair, slices) in round.shard.chunks(2).enumerate() {
            let targets = [slices[0].at(0), slices[1].at(0)];
            steps.dot_maps(&targets, &sources, |target, source| maps[source][2 * pair + target]);
        }
    }

    fn finish(&self, _: &mut Steps<'_>, _: usize, _: &Known, _: &[Rows]) {}
}

/// A check for each parity shard, which names no other, if the code is `rs` in GF(2^8).
fn parity_checks(code: &Code) -> Result<Option<Vec<Vec<u8>>>> {
    if code.family() != Family::Rs || code.field() != Field::Gf8 {
        return Ok(None);
    }
    // With a one in column i of data shard i, the parity is the matrix.
    let (data, total) = (code.data_shards(), code.total_shards());
    let unit = |shard: usize| (0..total).map(|column| u8::from(column == shard)).collect();
    let mut shards: Vec<Vec<u8>> = (0..total).map(unit).collect();
    let mut rows = shards.split_off(data);
    code.encode(&shards, &mut rows)?;
    rows.iter_mut().zip(data..).for_each(|(row, own)| row[own] = 1);
    Ok(Some(rows))
}

fn trace(value: u8) -> u8 {
    let conjugates = std::iter::successors(Some(value), |&x| Some(mul_bytes(x, x)));
    conjugates.take(8).fold(0, |sum, conjugate| sum ^ conjugate)
}

/// The first bit is the lowest.
fn packed(bits: impl DoubleEndedIterator<Item = u8>) -> u8 {
    bits.rev().fold(0, |byte, bit| byte << 1 | bit)
}

/// Takes each single bit to a byte that `map` takes to it, or to zero if there is none.
fn preimages(map: ByteMap) -> ByteMap {
    let mut found = ByteMap::default();
    for (byte, image) in (0..=u8::MAX).map(|byte| (byte, map.of(byte))) {
        if image.is_power_of_two() {
            found.0[image.ilog2() as usize] = byte;
        }
    }
    found
}
