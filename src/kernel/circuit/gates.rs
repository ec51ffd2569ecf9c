//! Straight-line programs on single registers, worked out by the compiler.

use super::MAX_SHARDS;
use crate::field::subspace::{inverse, mul};
use crate::field::{Element, count};
use crate::kernel::transform::recipe::{Index, Op, Quarters, Recipe, Sum, Transfer};

/// Enough for every shape.
pub(super) const MAX_GATES: usize = 3072;
/// A register that holds zeros, after those of a recipe's rows.
pub(super) const ZERO: Index = 2 * MAX_SHARDS as Index;
pub(super) const REGISTERS: usize = ZERO as usize + 1;

/// It fits a word, which the optimizer takes apart sooner than a value in memory.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Gate {
    Blank,
    Load {
        shard: u8,
        to: Index,
    },
    Store {
        shard: u8,
        from: Index,
    },
    /// `to` = `plain` + `factor` · `scaled`.
    Sum {
        factor: u8,
        to: Index,
        plain: Index,
        scaled: Index,
    },
}

/// A way to find the values at the points `data..data + parity` from those at the points before.
///
/// No gate reads a register before one has set it, but for [`ZERO`]. Only data shards are loaded,
/// and each parity shard is stored.
pub(super) struct Gates {
    pub list: [Gate; MAX_GATES],
    pub len: usize,
    /// Which registers have been set since they were last cleared.
    is_set: [bool; REGISTERS],
    products: usize,
    /// The values that are multiplied.
    operands: usize,
    sums: usize,
}

impl Gates {
    const EMPTY: Self = Self {
        list: [Gate::Blank; MAX_GATES],
        len: 0,
        is_set: [false; REGISTERS],
        products: 0,
        operands: 0,
        sums: 0,
    };

    /// By the additive FFT.
    pub const fn transform(data: usize, parity: usize) -> Self {
        let (inputs, mut outputs) = ([1; MAX_SHARDS], [1; MAX_SHARDS]);
        count!(point in 0, data => outputs[point] = 0);
        let mut ops = [Recipe::BLANK; Recipe::room(MAX_SHARDS)];
        let (inputs, outputs) = (inputs.split_at(data).0, outputs.split_at(data + parity).0);
        let mut recipe = Recipe::new(inputs, outputs, &mut ops);
        recipe.extend();
        assert!(recipe.rows <= ZERO as usize);
        let (len, mut gates) = (recipe.len, Self::EMPTY);
        count!(at in 0, len => gates.expand(ops[at]));
        gates.prune();
        gates.operands = gates.products;
        gates
    }

    /// By Lagrange's matrix, or with no gates if the parity would not stay in registers.
    pub const fn matrix(data: usize, parity: usize) -> Self {
        const MAX_PARITY: usize = 8;
        let (mut gates, mut gaps) = (Self::EMPTY, [1; MAX_SHARDS]);
        if parity > MAX_PARITY {
            return gates;
        }
        count!(x in 0, data + parity => count!(point in 0, data => if point != x {
            gaps[x] = crate::field::mul_bytes(gaps[x], (x ^ point) as u8);
        }));
        count!(source in 0, data => {
            gates.load(source, source);
            count!(target in data, data + parity => {
                let below = mul(gaps[source] as Element, (source ^ target) as Element);
                gates.sum(target, target, mul(gaps[target] as Element, inverse(below)), source);
            });
        });
        count!(target in data, data + parity => gates.store(target, target));
        gates.prune();
        gates.operands = data;
        gates
    }

    /// About how many instructions it takes, where a multiplication looks up so many `parts` of
    /// each byte.
    pub const fn cost(&self, parts: usize) -> usize {
        let splitting = match parts {
            1 => 0,
            2 => 3 * self.operands,
            // Such a back end loops over the gates, which then share nothing.
            _ => 3 * parts * self.products,
        };
        splitting + self.products * (2 * parts - 1) + self.sums
    }

    const fn expand(&mut self, op: Op) {
        match op {
            Op::Load(Transfer { row, point, .. }) => self.load(row as usize, point as usize),
            Op::Store(Transfer { row, point, .. }) => self.store(row as usize, point as usize),
            Op::Clear { at, count } => {
                count!(row in at as usize, (at + count) as usize => self.is_set[row] = false);
            }
            Op::Sum(Sum { to, plain, scaled, factor, count }) => count!(i in 0, count as usize => {
                self.sum(to as usize + i, plain as usize + i, factor, scaled as usize + i);
            }),
            Op::Split(block) | Op::Join(block) => {
                let Quarters { at, count, factors: [whole, low, high] } = block;
                let (at, count) = (at as usize, count as usize);
                count!(a in at, at + count => {
                    let [b, c, d] = [a + count, a + 2 * count, a + 3 * count];
                    let pairs = [(a, c, whole), (b, d, whole), (a, b, low), (c, d, high)];
                    count!(step in 0, 4 => if matches!(op, Op::Split(_)) {
                        let (first, second, factor) = pairs[step];
                        self.sum(first, first, factor, second);
                        self.sum(second, second, 1, first);
                    } else {
                        let (first, second, factor) = pairs[step ^ 2];
                        self.sum(second, second, 1, first);
                        self.sum(first, first, factor, second);
                    });
                });
            }
        }
    }

    const fn load(&mut self, to: usize, shard: usize) {
        self.is_set[to] = true;
        self.push(Gate::Load { shard: shard as u8, to: to as Index });
    }

    const fn store(&mut self, from: usize, shard: usize) {
        self.push(Gate::Store { shard: shard as u8, from: self.register(from) });
    }

    const fn sum(&mut self, to: usize, plain: usize, factor: Element, scaled: usize) {
        let (plain, scaled) = (self.register(plain), self.register(scaled));
        let (factor, scaled) =
            if factor == 0 || scaled == ZERO { (1, ZERO) } else { (factor as u8, scaled) };
        self.is_set[to] = plain != ZERO || scaled != ZERO;
        if self.is_set[to] && (scaled != ZERO || plain as usize != to) {
            self.push(Gate::Sum { factor, to: to as Index, plain, scaled });
        }
    }

    const fn register(&self, row: usize) -> Index {
        if self.is_set[row] { row as Index } else { ZERO }
    }

    const fn push(&mut self, gate: Gate) {
        self.list[self.len] = gate;
        self.len += 1;
    }

    /// Blanks the gates whose results are never used, and counts the others.
    const fn prune(&mut self) {
        let mut is_needed = [false; REGISTERS];
        count!(back in 0, self.len => {
            let gate = &mut self.list[self.len - 1 - back];
            match *gate {
                Gate::Store { from, .. } => is_needed[from as usize] = true,
                Gate::Load { to, .. } => is_needed[to as usize] = false,
                Gate::Sum { factor, to, plain, scaled } if is_needed[to as usize] => {
                    is_needed[to as usize] = false;
                    (is_needed[plain as usize], is_needed[scaled as usize]) = (true, true);
                    self.products += (factor != 1) as usize;
                    self.sums += (plain != ZERO && scaled != ZERO) as usize;
                }
                _ => *gate = Gate::Blank,
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use reed_solomon_erasure::galois_8;

    use super::*;

    /// Runs the gates on the values of x^(data − 1) + 7, and holds them to what [`Gates`] promises.
    fn check(gates: &Gates, data: usize, parity: usize) {
        let value = |point: u8| galois_8::exp(point, data - 1) ^ 7;
        let (mut registers, mut stored) = ([None; REGISTERS], Vec::new());
        registers[usize::from(ZERO)] = Some(0);
        for &gate in &gates.list[..gates.len] {
            let read = |register: Index| registers[usize::from(register)].unwrap();
            match gate {
                Gate::Blank => {}
                Gate::Load { shard, to } => {
                    assert!(usize::from(shard) < data);
                    registers[usize::from(to)] = Some(value(shard));
                }
                Gate::Store { shard, from } => {
                    assert_eq!(read(from), value(shard), "{data}+{parity}");
                    stored.push(usize::from(shard));
                }
                Gate::Sum { factor, to, plain, scaled } => {
                    let sum = read(plain) ^ galois_8::mul(factor, read(scaled));
                    registers[usize::from(to)] = Some(sum);
                }
            }
        }
        assert!(stored.into_iter().eq(data..data + parity));
    }

    fn check_shapes(totals: impl Iterator<Item = usize>) {
        for (data, parity) in totals.flat_map(|total| (1..total).map(move |k| (k, total - k))) {
            check(&Gates::transform(data, parity), data, parity);
            let matrix = Gates::matrix(data, parity);
            if matrix.len > 0 {
                check(&matrix, data, parity);
            }
        }
    }

    #[test]
    fn the_smallest_and_the_largest_shapes_have_circuits() {
        check_shapes((2..=40).chain([MAX_SHARDS]));
    }

    #[test]
    #[ignore = "a sweep"]
    fn exhaustive_every_shape_has_a_circuit() {
        check_shapes(2..=MAX_SHARDS);
    }
}
