//! The parity equations of `docs/format.md`, symbol by symbol, with no code shared with the crate.

use crate::reader::{Parameters, Shard, number};

fn times_in_gf8(a: usize, b: usize) -> usize {
    (0..8).rev().fold(0, |sum, bit| (sum << 1) ^ ((sum >> 7) * 0x11d) ^ ((b >> bit & 1) * a))
}

/// GF(2^8) is the part of GF(2^16) below 256, so this serves both.
fn times(a: usize, b: usize) -> usize {
    let [high, cross, back, low] =
        [(8, 8), (8, 0), (0, 8), (0, 0)].map(|(i, j)| times_in_gf8(a >> i & 255, b >> j & 255));
    (cross ^ back ^ times_in_gf8(high, 2)) << 8 | (low ^ times_in_gf8(high, 128))
}

fn power(base: usize, exponent: usize) -> usize {
    (0..exponent).fold(1, |product, _| times(product, base))
}

/// f(i, x) before it is reduced.
fn paper_label(code: &Parameters, shard: usize, mut row: usize) -> usize {
    let mut sum = 0;
    for (s, set) in &code.parts {
        let tuple = |x: usize| (0..set.len() as u32).map(|j| x / s.pow(j) % s).collect::<Vec<_>>();
        let tuples: Vec<_> = (0..s.pow(set.len() as u32))
            .map(tuple)
            .filter(|tuple| tuple.iter().filter(|&&entry| entry == s - 1).count() <= 1)
            .collect();
        sum += set.iter().position(|&i| i == shard).map_or(0, |j| tuples[row % tuples.len()][j]);
        row /= tuples.len();
    }
    sum
}

fn coupled_term(
    code: &Parameters,
    i: usize,
    x: usize,
    t: usize,
    c: impl Fn(usize) -> usize,
) -> usize {
    let &Parameters { n, s, digits: g, .. } = code;
    let (columns, j) = (n.div_ceil(s), n - 1 - i);
    let (y, b) = (j % columns, s - 1 - j / columns);
    let (step, q) = (s.pow((y % g) as u32), y % g * columns.div_ceil(g) + y / g);
    let beta = if code.symbol == 2 { 256 } else { [150, 89, 28, 250, 82, 2][s.min(7) - 2] };
    let at = |v: usize, row: usize| times(power(2, t * (s * q + (b + v) % s)), c(row));
    let own = x / step % s;
    (0..s).filter(|&u| own == b && u != b).fold(at(own, x), |sum, u| {
        sum ^ times(if u < b { 1 } else { beta }, at(u, x + u * step - own * step))
    })
}

fn term(code: &Parameters, i: usize, x: usize, t: usize, c: impl Fn(usize) -> usize) -> usize {
    let &Parameters { n, s, .. } = code;
    let alpha = if code.symbol == 1 { 2 } else { 256 };
    let weighted = |p: usize, v: usize, row: usize| times(power(alpha, (s * p + v) * t), c(row));
    let digit = |j: usize| x / s.pow(j as u32) % s;
    match code.family {
        1 => {
            let divisor = (0..n).filter(|&j| j != i).fold(1, |product, j| times(product, i ^ j));
            let inverse = (1..256).find(|&inverse| times(inverse, divisor) == 1).unwrap();
            times(times(power(i, t), inverse), c(x))
        }
        2 => weighted(i, digit(i % code.digits), x),
        3 => {
            let (a, b) = (i % n.div_ceil(2), i / n.div_ceil(2));
            let with = |v: usize| x + v * s.pow(a as u32) - digit(a) * s.pow(a as u32);
            let sum = (0..s).fold(0, |sum, v| sum ^ weighted(2 * a + b, v, with(v)));
            let owns = (digit(a) == s - 1) == (b == 1);
            weighted(2 * a + b, digit(a), x) ^ if owns { times(2, sum) } else { 0 }
        }
        5 => coupled_term(code, i, x, t, c),
        _ => weighted(i, paper_label(code, i, x) % s, x),
    }
}

/// Whether all n shards, of which there are at most 256, pass every check.
pub fn holds(shards: &[Shard<'_>]) -> bool {
    let code = &shards[0].code;
    let check = |stripe: usize, width: usize, x: usize, column: usize, t: usize| {
        shards.iter().fold(0, |sum, shard| {
            let byte = |row: usize, j: usize| number(shard.pieces[stripe], row * width + j, 1);
            let c = |row| (column..column + code.symbol).fold(0, |c, j| c << 8 | byte(row, j));
            sum ^ term(code, shard.index, x, t, c)
        })
    };
    shards[0].pieces.iter().enumerate().all(|(stripe, piece)| {
        let width = piece.len() / code.rows;
        let mut symbols = (0..piece.len()).step_by(code.symbol);
        symbols.all(|at| {
            (0..code.n - code.k).all(|t| check(stripe, width, at / width, at % width, t) == 0)
        })
    })
}
