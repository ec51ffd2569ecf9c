//! Runs a transform on a tile of columns.
//!
//! The tile's rows lie end to end, so an operation on a run of rows is one pass with one set of
//! tables, however narrow they are.

use std::cell::Cell;
use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use super::recipe::{Index, Op, Quarters, Sum, Transfer};
use super::symbols::{Factor, Unit, plus, read, read_whole, regroup, write};
use super::{Transform, Value};
use crate::field::Field;
use crate::kernel::vector::{Cache, Task, Vector};

const CACHE_LINE: usize = 64;
/// Each load and store prefetches for the one this much later. No hardware follows so many rows.
const AHEAD: usize = 8;

pub(super) struct Job<'a, 'b> {
    pub transform: &'a Transform,
    pub values: &'a mut [Value<'b>],
    pub columns: Range<usize>,
    /// Aligned, with room for the columns of each row in whole units.
    pub rows: &'a mut [u8],
    /// Room for the columns of one value.
    pub found: &'a mut [u8],
}

impl Task for Job<'_, '_> {
    type Output = bool;

    fn run<V: Vector, const UNROLL: usize>(self, vector: V) -> bool {
        match self.transform.field {
            Field::Gf8 => vector.enable(Passes::<V, 1> { vector, job: self }),
            Field::Gf16 => vector.enable(Passes::<V, 2> { vector, job: self }),
        }
    }
}

/// A job on units of `N` registers.
struct Passes<'a, 'b, V, const N: usize> {
    vector: V,
    job: Job<'a, 'b>,
}

impl<V: Vector, const N: usize> pulp::NullaryFnOnce for Passes<'_, '_, V, N> {
    type Output = bool;

    #[inline(always)]
    fn call(self) -> bool {
        let Self { vector, job: Job { transform, values, columns, rows, found } } = self;
        let pitch = N * columns.len().div_ceil(size_of::<Unit<V, N>>());
        let mut tile = Tile { vector, registers: cast_slice_mut(rows), pitch };
        let (mut visit, mut equal) = (AHEAD, true);
        for op in &transform.ops {
            if let Op::Load(_) | Op::Store(_) = op {
                let visits = &transform.visits[..];
                let (point, start) = match visits.get(visit) {
                    Some(point) => (Some(point), columns.start),
                    None => (visits.get(visit - visits.len()), columns.end),
                };
                let bytes = point.and_then(|&point| values[usize::from(point)].bytes());
                if let Some(bytes) = bytes.filter(|bytes| start < bytes.len()) {
                    prefetch(vector, bytes[start..].as_ptr(), columns.len());
                }
                visit += 1;
            }
            // A factor in GF(2^8) takes each register alone, for half the multiplications.
            match *op {
                Op::Load(load) => match &values[usize::from(load.point)] {
                    Value::Known(bytes) => tile.load::<N>(load, &bytes[columns.clone()]),
                    _ => unreachable!("a point that is loaded is known"),
                },
                Op::Store(store) => {
                    let (bytes, expected) = match &mut values[usize::from(store.point)] {
                        Value::Wanted(bytes) => (&mut bytes[columns.clone()], None),
                        Value::Expected(bytes) => (&mut found[..columns.len()], Some(*bytes)),
                        _ => unreachable!("a point that is stored is wanted or expected"),
                    };
                    tile.store::<N>(store, bytes);
                    equal &= expected.is_none_or(|expected| *bytes == expected[columns.clone()]);
                }
                Op::Clear { at, count } => tile.rows(at, count).fill(V::Bytes::zeroed()),
                Op::Sum(sum) if const { N == 1 } || sum.factor < 256 => tile.sum::<1>(sum),
                Op::Sum(sum) => tile.sum::<N>(sum),
                Op::Split(block) if const { N == 1 } || has_byte_factors(block) => {
                    tile.quarters::<1, true>(block);
                }
                Op::Split(block) => tile.quarters::<N, true>(block),
                Op::Join(block) if const { N == 1 } || has_byte_factors(block) => {
                    tile.quarters::<1, false>(block);
                }
                Op::Join(block) => tile.quarters::<N, false>(block),
            }
        }
        equal
    }
}

#[inline(always)]
fn has_byte_factors(Quarters { factors, .. }: Quarters) -> bool {
    factors[0] | factors[1] | factors[2] < 256
}

#[inline(always)]
fn prefetch<V: Vector>(vector: V, start: *const u8, len: usize) {
    for line in 0..=len / CACHE_LINE {
        vector.prefetch(start.wrapping_add(line * CACHE_LINE), Cache::First);
    }
}

/// The rows, of `pitch` registers each.
struct Tile<'a, V: Vector> {
    vector: V,
    registers: &'a mut [V::Bytes],
    pitch: usize,
}

impl<V: Vector> Tile<'_, V> {
    #[inline(always)]
    fn rows(&mut self, at: Index, count: Index) -> &mut [V::Bytes] {
        &mut self.registers[usize::from(at) * self.pitch..][..usize::from(count) * self.pitch]
    }

    #[inline(always)]
    fn load<const N: usize>(&mut self, Transfer { row, factor, .. }: Transfer, bytes: &[u8]) {
        let (vector, table) = (self.vector, Factor::<V, N>::new(factor));
        let units = self.rows(row, 1).as_chunks_mut::<N>().0;
        let whole = bytes.chunks_exact(size_of::<Unit<V, N>>());
        let rest = whole.remainder();
        for (unit, bytes) in units.iter_mut().zip(whole) {
            let value = regroup(vector, read_whole::<V, N>(bytes));
            *unit = if factor == 1 { value } else { table.times(vector, value) };
        }
        if let (Some(unit), [_, ..]) = (units.last_mut(), rest) {
            *unit = table.times(vector, regroup(vector, read(vector, rest)));
        }
    }

    #[inline(always)]
    fn store<const N: usize>(&mut self, Transfer { row, factor, .. }: Transfer, bytes: &mut [u8]) {
        let (vector, table) = (self.vector, Factor::<V, N>::new(factor));
        let units = self.rows(row, 1).as_chunks::<N>().0;
        let mut whole = bytes.chunks_exact_mut(size_of::<Unit<V, N>>());
        for (bytes, &unit) in whole.by_ref().zip(units) {
            let value = if factor == 1 { unit } else { table.times(vector, unit) };
            bytes.copy_from_slice(cast_slice(&regroup(vector, value)));
        }
        if let (Some(&unit), rest @ [_, ..]) = (units.last(), whole.into_remainder()) {
            write(vector, rest, regroup(vector, table.times(vector, unit)));
        }
    }

    #[inline(always)]
    fn sum<const N: usize>(&mut self, Sum { to, plain, scaled, factor, count }: Sum) {
        let (vector, pitch) = (self.vector, self.pitch / N);
        let units = Cell::from_mut(self.registers.as_chunks_mut::<N>().0).as_slice_of_cells();
        let len = usize::from(count) * pitch;
        let rows = |at: Index| &units[usize::from(at) * pitch..][..len];
        let (to, plain, scaled) = (rows(to), rows(plain), rows(scaled));
        if const { N == 1 } && factor == 0 {
            for at in 0..len {
                to[at].set(plain[at].get());
            }
        } else if const { N == 1 } && factor == 1 {
            for at in 0..len {
                to[at].set(plus(vector, plain[at].get(), scaled[at].get()));
            }
        } else {
            let factor = Factor::<V, N>::new(factor);
            for at in 0..len {
                to[at].set(factor.add(vector, plain[at].get(), scaled[at].get()));
            }
        }
    }

    #[inline(always)]
    fn quarters<const N: usize, const SPLIT: bool>(&mut self, block: Quarters) {
        let (vector, Quarters { at, count, factors }) = (self.vector, block);
        let whole = Factor::<V, N>::new(factors[0]);
        let (low, high) = (Factor::<V, N>::new(factors[1]), Factor::<V, N>::new(factors[2]));
        let units = self.rows(at, 4 * count).as_chunks_mut::<N>().0;
        let len = units.len() / 4;
        let (first, units) = units.split_at_mut(len);
        let (second, units) = units.split_at_mut(len);
        let (third, units) = units.split_at_mut(len);
        let fourth = &mut units[..len];
        for at in 0..len {
            let (mut a, mut b, mut c, mut d) = (first[at], second[at], third[at], fourth[at]);
            if SPLIT {
                (a, b) = (whole.add(vector, a, c), whole.add(vector, b, d));
                (c, d) = (plus(vector, c, a), plus(vector, d, b));
                (a, c) = (low.add(vector, a, b), high.add(vector, c, d));
                (b, d) = (plus(vector, b, a), plus(vector, d, c));
            } else {
                (b, d) = (plus(vector, b, a), plus(vector, d, c));
                (a, c) = (low.add(vector, a, b), high.add(vector, c, d));
                (c, d) = (plus(vector, c, a), plus(vector, d, b));
                (a, b) = (whole.add(vector, a, c), whole.add(vector, b, d));
            }
            (first[at], second[at], third[at], fourth[at]) = (a, b, c, d);
        }
    }
}
