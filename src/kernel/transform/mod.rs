//! Finds a polynomial's values at some of the points 0, 1, 2, … from those at others, in about
//! n log n operations where a matrix takes n².

mod cost;
mod passes;
pub(super) mod recipe;
mod symbols;

use std::cell::Cell;

use passes::Job;
use recipe::{Index, Op, Recipe};

use super::Kernel;
use crate::error::{Error, Result};
use crate::field::subspace::gap_products;
use crate::field::{Element, Field};

/// The rows of a tile should stay in the core's second cache.
const TILE_BYTES: usize = 256 << 10;
/// A narrower row costs more in steps than it saves in misses, and a wider one saves no more.
const MIN_TILE_WIDTH: usize = 256;
const MAX_TILE_WIDTH: usize = 1024;

/// The caller's bytes for one point.
pub(crate) enum Value<'a> {
    Unused,
    Known(&'a [u8]),
    Wanted(&'a mut [u8]),
    /// To be compared with what is found.
    Expected(&'a [u8]),
}

impl Value<'_> {
    #[inline(always)]
    fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Unused => None,
            Self::Known(bytes) | Self::Expected(bytes) => Some(bytes),
            Self::Wanted(bytes) => Some(bytes),
        }
    }
}

/// What a call needs besides its arguments. Each thread keeps one, so that calls do not allocate.
#[derive(Default)]
struct Workspace {
    values: Vec<Value<'static>>,
    rows: Vec<u8>,
}

thread_local! {
    static WORKSPACE: Cell<Workspace> = Cell::default();
}

/// An empty list in the same memory, for values of another lifetime.
#[expect(clippy::unnecessary_filter_map, reason = "it changes the lifetime")]
fn emptied<'a>(values: Vec<Value<'_>>) -> Vec<Value<'a>> {
    values.into_iter().filter_map(|_| None).collect()
}

/// The values of one call, all of one length.
pub(crate) struct Values<'a> {
    list: Vec<Value<'a>>,
    rows: Vec<u8>,
    len: usize,
}

impl<'a> Values<'a> {
    /// Takes values for points below `points`. They must be equally many whole symbols.
    pub fn new(
        field: Field,
        points: usize,
        values: impl Iterator<Item = (usize, Value<'a>)>,
    ) -> Option<Self> {
        let Workspace { values: list, rows } = WORKSPACE.try_with(Cell::take).unwrap_or_default();
        let (mut this, mut len) = (Self { list: emptied(list), rows, len: 0 }, None);
        this.list.resize_with(points, || Value::Unused);
        for (point, value) in values {
            this.len = value.bytes()?.len();
            if *len.get_or_insert(this.len) != this.len {
                return None;
            }
            *this.list.get_mut(point)? = value;
        }
        this.len.is_multiple_of(field.symbol_len()).then_some(this)
    }
}

impl Drop for Values<'_> {
    fn drop(&mut self) {
        let values = emptied(std::mem::take(&mut self.list));
        let rows = std::mem::take(&mut self.rows);
        // This fails only while the thread ends, when there is no later call to keep it for.
        let _ = WORKSPACE.try_with(|kept| kept.set(Workspace { values, rows }));
    }
}

/// A transform that is ready to run on values of any length.
pub(crate) struct Transform {
    field: Field,
    ops: Vec<Op>,
    rows: usize,
    /// The points in the order in which they are loaded and stored.
    visits: Vec<Index>,
}

impl Transform {
    /// From the first `known` of so many `points` to the others.
    pub fn extending(field: Field, known: usize, points: usize) -> Self {
        let outputs: Vec<Element> = (0..points).map(|point| (point >= known).into()).collect();
        Self::new(field, &vec![1; known], &outputs, |recipe| recipe.extend())
    }

    /// From the `known` points to the `wanted` ones, for a polynomial of a degree below the number
    /// of the known. All must differ.
    pub fn decoding(field: Field, known: &[usize], wanted: &[usize]) -> Self {
        let points = known.iter().chain(wanted).max().map_or(0, |last| last + 1);
        let gaps = gap_products(field, known, points);
        let (mut inputs, mut outputs) = (vec![0; points], vec![0; points]);
        known.iter().for_each(|&point| inputs[point] = field.div(1, gaps[point]));
        wanted.iter().for_each(|&point| outputs[point] = gaps[point]);
        Self::new(field, &inputs, &outputs, |recipe| recipe.decode())
    }

    fn new(
        field: Field,
        inputs: &[Element],
        outputs: &[Element],
        describe: fn(&mut Recipe<'_>),
    ) -> Self {
        let mut ops = vec![Recipe::BLANK; Recipe::room(outputs.len())];
        let mut recipe = Recipe::new(inputs, outputs, &mut ops);
        describe(&mut recipe);
        let Recipe { len, rows, .. } = recipe;
        ops.truncate(len);
        ops.shrink_to_fit();
        let visits = ops.iter().filter_map(|op| match op {
            Op::Load(transfer) | Op::Store(transfer) => Some(transfer.point),
            _ => None,
        });
        Self { field, visits: visits.collect(), ops, rows }
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.ops[..]) + size_of_val(&self.visits[..])
    }

    /// Returns whether every expected value was found. Each point that it was made for must have a
    /// value of its kind.
    pub fn run(&self, kernel: Kernel, values: &mut Values<'_>) -> Result<bool> {
        let Values { list, rows, len } = values;
        let cached = (TILE_BYTES / self.rows.max(1)).clamp(MIN_TILE_WIDTH, MAX_TILE_WIDTH);
        let width = 1 << cached.ilog2();
        // One row more holds what is to be compared, and another leaves room to align them.
        let bytes = (self.rows + 2) * width;
        if let Some(more) = bytes.checked_sub(rows.len()) {
            rows.try_reserve_exact(more).map_err(|_| Error::OutOfMemory { bytes })?;
            rows.resize(bytes, 0);
        }
        let skipped = rows.as_ptr().addr().wrapping_neg() % MIN_TILE_WIDTH;
        let (found, rows) = rows[skipped..][..bytes - width].split_at_mut(width);
        let mut equal = true;
        for start in (0..*len).step_by(width) {
            let columns = start..(start + width).min(*len);
            equal &= kernel.dispatch(Job { transform: self, values: list, columns, rows, found });
        }
        Ok(equal)
    }
}
