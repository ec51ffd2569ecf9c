//! The additive FFT of Lin, Chung and Han, as a list of operations on numbered rows.
//!
//! This is its only description. The compiler runs it to lay out circuits, and the program runs it
//! for large shapes, which is why it is all `const`.
//!
//! A *block* is 2^j points from a multiple of 2^j. On a block, a polynomial is given by its values,
//! or by as many coefficients: it is `low + W · high`, where W is [`vanishing`] for half the block,
//! and `low` and `high` are written so in turn. W is a constant t on the first half of the block and
//! t + 1 on the second. So one multiplication for each pair of rows splits a block in two.

use crate::field::Element;
use crate::field::subspace::{slope, vanishing};

/// A row's or a point's number, or a count of them.
pub(in crate::kernel) type Index = u16;

#[derive(Clone, Copy)]
pub(in crate::kernel) enum Op {
    /// Sets a row to a multiple of the value at a point.
    Load(Transfer),
    /// Gives a multiple of a row as the value at a point.
    Store(Transfer),
    Clear {
        at: Index,
        count: Index,
    },
    Sum(Sum),
    /// Turns a block's coefficients into those of its quarters.
    Split(Quarters),
    /// The converse.
    Join(Quarters),
}

#[derive(Clone, Copy)]
pub(in crate::kernel) struct Transfer {
    pub row: Index,
    pub point: Index,
    pub factor: Element,
}

/// `to` = `plain` + `factor` · `scaled`, for `count` rows from each.
#[derive(Clone, Copy)]
pub(in crate::kernel) struct Sum {
    pub to: Index,
    pub plain: Index,
    pub scaled: Index,
    pub factor: Element,
    pub count: Index,
}

/// Four runs of `count` rows from `at`. Two levels in one pass halve the loads and stores.
#[derive(Clone, Copy)]
pub(in crate::kernel) struct Quarters {
    pub at: Index,
    pub count: Index,
    /// t of the whole block, of its first half and of its second.
    pub factors: [Element; 3],
}

/// A block of points, and the first of the rows that hold it.
#[derive(Clone, Copy)]
struct Block {
    at: usize,
    point: usize,
    len: usize,
}

impl Block {
    /// The `number`th of so many equal `parts`.
    const fn part(self, number: usize, parts: usize) -> Self {
        let len = self.len >> parts.trailing_zeros();
        Self { at: self.at + number * len, point: self.point + number * len, len }
    }

    const fn halves(self) -> [Self; 2] {
        [self.part(0, 2), self.part(1, 2)]
    }

    /// t.
    const fn factor(self) -> Element {
        vanishing(self.len / 2, self.point)
    }

    /// Whether its levels pair up. An odd one is taken first, where t is most often zero.
    const fn has_quarters(self) -> bool {
        self.len.trailing_zeros().is_multiple_of(2)
    }

    const fn quarters(self) -> Quarters {
        let [low, high] = self.halves();
        let factors = [self.factor(), low.factor(), high.factor()];
        Quarters { at: self.at as Index, count: (self.len / 4) as Index, factors }
    }

    /// Whether any of its points has a factor.
    const fn meets(self, factors: &[Element]) -> bool {
        let mut point = self.point;
        while point < self.point + self.len && point < factors.len() {
            if factors[point] != 0 {
                return true;
            }
            point += 1;
        }
        false
    }
}

/// Writes the operations that find a polynomial's values at some points from those at others.
pub(in crate::kernel) struct Recipe<'a> {
    /// For each point, what its value is multiplied by when it is loaded, or zero if it is unknown.
    inputs: &'a [Element],
    /// The same for storing, or zero if it is not wanted.
    outputs: &'a [Element],
    ops: &'a mut [Op],
    /// How many operations have been written.
    pub len: usize,
    /// How many rows they use.
    pub rows: usize,
}

impl<'a> Recipe<'a> {
    /// What the room for operations may be filled with.
    pub const BLANK: Op = Op::Clear { at: 0, count: 0 };

    /// Room enough for any recipe on so many points.
    pub const fn room(points: usize) -> usize {
        5 * points.next_power_of_two() + 16
    }

    pub const fn new(inputs: &'a [Element], outputs: &'a [Element], ops: &'a mut [Op]) -> Self {
        Self { inputs, outputs, ops, len: 0, rows: 0 }
    }

    /// From the values at the first points, as many as there are inputs, to those at later ones.
    pub const fn extend(&mut self) {
        let known = self.inputs.len();
        let first = Block { at: 0, point: 0, len: known.next_power_of_two() };
        let has_more = first.len < self.outputs.len();
        self.clear(known, first.len - known);
        self.complete(first, known, has_more, first.len);
        let mut point = first.len;
        while point < self.outputs.len() {
            let at = if point + first.len < self.outputs.len() { first.len } else { 0 };
            self.sum(at, 0, 0, 0, first.len);
            self.evaluate(Block { at, point, len: first.len });
            point += first.len;
        }
    }

    /// Gives each wanted point x the sum of value / (x − p) over the known points p, which is the
    /// derivative at x of the polynomial that is zero at every unknown point. With Lagrange's weights
    /// for factors, that decodes any erasures.
    pub const fn decode(&mut self) {
        let whole = Block { at: 0, point: 0, len: self.inputs.len().next_power_of_two() };
        self.interpolate(whole, 0);
        // On the first half of the first block t is zero, and `high` does not count.
        let mut kept = whole;
        while kept.len > 1 && !kept.part(1, 2).meets(self.outputs) {
            kept = kept.part(0, 2);
        }
        self.add_derivative(whole, kept.len);
        self.evaluate(kept);
    }

    /// Loads a block's values, and finds its coefficients from number `from` on.
    const fn interpolate(&mut self, block: Block, from: usize) {
        let [low, high] = block.halves();
        if !block.meets(self.inputs) {
            self.clear(block.at, block.len);
        } else if block.len == 1 {
            let load = self.transfer(block, self.inputs);
            self.push(Op::Load(load));
        } else if from >= low.len {
            let from = from - low.len;
            self.interpolate(low, from);
            self.interpolate(high, from);
            self.sum(high.at + from, high.at + from, 1, low.at + from, low.len - from);
        } else if block.has_quarters() {
            self.interpolate(block.part(0, 4), 0);
            self.interpolate(block.part(1, 4), 0);
            self.interpolate(block.part(2, 4), 0);
            self.interpolate(block.part(3, 4), 0);
            self.push(Op::Join(block.quarters()));
        } else {
            self.interpolate(low, 0);
            self.interpolate(high, 0);
            self.sum(high.at, high.at, 1, low.at, low.len);
            self.sum(low.at, low.at, block.factor(), high.at, low.len);
        }
    }

    /// Stores the wanted values of a block, and uses up its coefficients.
    const fn evaluate(&mut self, block: Block) {
        let [low, high] = block.halves();
        if !block.meets(self.outputs) {
        } else if block.len == 1 {
            let store = self.transfer(block, self.outputs);
            self.push(Op::Store(store));
        } else if block.len != 4 && !high.meets(self.outputs) {
            self.sum(low.at, low.at, block.factor(), high.at, low.len);
            self.evaluate(low);
        } else if block.len != 4 && !low.meets(self.outputs) {
            self.sum(low.at, low.at, block.factor() ^ 1, high.at, low.len);
            self.evaluate(Block { at: low.at, ..high });
        } else if block.has_quarters() {
            self.push(Op::Split(block.quarters()));
            self.evaluate(block.part(0, 4));
            self.evaluate(block.part(1, 4));
            self.evaluate(block.part(2, 4));
            self.evaluate(block.part(3, 4));
        } else {
            self.sum(low.at, low.at, block.factor(), high.at, low.len);
            self.sum(high.at, high.at, 1, low.at, low.len);
            self.evaluate(low);
            self.evaluate(high);
        }
    }

    /// Van der Hoeven's truncated transform. Of a block, the first `known` values are given, and the
    /// coefficients from that number on are in its rows. This stores the other values, and with
    /// `keep` finds the other coefficients. The rows from `spare` on are free.
    const fn complete(&mut self, block: Block, known: usize, keep: bool, spare: usize) {
        let ([low, high], half) = (block.halves(), block.len / 2);
        if known == 0 {
            self.evaluate(block);
        } else if known == block.len {
            self.interpolate(block, 0);
        } else if known >= half {
            let rest = known - half;
            self.interpolate(low, if keep { 0 } else { rest });
            self.sum(spare + rest, low.at + rest, 1, high.at + rest, half - rest);
            self.complete(Block { at: spare, ..high }, rest, keep, spare + half);
            if keep {
                self.sum(high.at, spare, 1, low.at, rest);
                self.sum(low.at, low.at, block.factor(), high.at, half);
            }
        } else {
            let (factor, has_more) = (block.factor(), high.meets(self.outputs));
            self.sum(spare + known, low.at + known, factor, high.at + known, half - known);
            self.complete(Block { at: spare, ..low }, known, keep || has_more, spare + half);
            if keep {
                self.sum(low.at, spare, factor, high.at, known);
            }
            if has_more {
                self.sum(spare, spare, 1, high.at, half);
                self.evaluate(Block { at: spare, ..high });
            }
        }
    }

    /// Adds a polynomial's derivative to its first `kept` coefficients. That it stays in the sum
    /// does no harm, since it is zero at every wanted point.
    const fn add_derivative(&mut self, block: Block, kept: usize) {
        let [low, high] = block.halves();
        if block.len > 1 {
            self.add_derivative(low, kept);
            let count = if kept < low.len { kept } else { low.len };
            self.sum(low.at, low.at, slope(low.len), high.at, count);
            if kept > low.len {
                self.add_derivative(high, kept);
            }
        }
    }

    const fn transfer(&mut self, block: Block, factors: &[Element]) -> Transfer {
        self.reach(block.at + 1);
        Transfer {
            row: block.at as Index,
            point: block.point as Index,
            factor: factors[block.point],
        }
    }

    const fn clear(&mut self, at: usize, count: usize) {
        if count > 0 {
            self.reach(at + count);
            self.push(Op::Clear { at: at as Index, count: count as Index });
        }
    }

    const fn sum(&mut self, to: usize, plain: usize, factor: Element, scaled: usize, count: usize) {
        if count > 0 && (factor != 0 || to != plain) {
            self.reach(to + count);
            let [to, plain, scaled] = [to as Index, plain as Index, scaled as Index];
            self.push(Op::Sum(Sum { to, plain, scaled, factor, count: count as Index }));
        }
    }

    const fn reach(&mut self, rows: usize) {
        if self.rows < rows {
            self.rows = rows;
        }
    }

    const fn push(&mut self, op: Op) {
        self.ops[self.len] = op;
        self.len += 1;
    }
}
