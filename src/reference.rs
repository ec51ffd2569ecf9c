//! The five families, straight from their definitions. Read this first.
//!
//! It is the oracle of the tests and shares no code with the codec: it writes out every parity
//! check and solves them by Gaussian elimination, in the arithmetic of `reed-solomon-erasure`.
//! That takes time cubic in the rows, so it suits only small codes.
//!
//! A shard is `rows` rows of equal length, and each column of symbols is a codeword of its own.

use reed_solomon_erasure::{Field as _, galois_16};

use super::{Code, Family, Field};

/// An element of GF(2^16). GF(2^8) is the subfield below 256.
type Symbol = u16;

fn mul(a: Symbol, b: Symbol) -> Symbol {
    Symbol::from_be_bytes(galois_16::Field::mul(a.to_be_bytes(), b.to_be_bytes()))
}

fn pow(base: Symbol, exponent: usize) -> Symbol {
    (0..exponent).fold(1, |power, _| mul(power, base))
}

fn inverse(a: Symbol) -> Symbol {
    Symbol::from_be_bytes(galois_16::Field::div([0, 1], a.to_be_bytes()))
}

/// What row `from` of shard `i` is multiplied by in check `t` of row `x`. For every `x`, and every
/// `t` below the number of parity shards, these products sum to zero.
fn coefficient(code: &Code, t: usize, x: usize, i: usize, from: usize) -> Symbol {
    let (n, s) = (code.total_shards(), code.max_helpers() + 1 - code.data_shards());
    let alpha = if code.field() == Field::Gf8 { 2 } else { 0x0100 };
    let digit = |row: usize, a: usize| row / s.pow(a as u32) % s;
    let point = |exponent: usize| pow(pow(alpha, exponent), t);
    let along = |a: usize| (0..code.digits()).all(|b| b == a || digit(x, b) == digit(from, b));
    match code.family() {
        Family::Paired => {
            let (a, side) = (i % code.digits(), i / code.digits());
            let owned = (digit(x, a) == s - 1) == (side == 1);
            let mixer = Symbol::from(from == x) ^ if owned && along(a) { 2 } else { 0 };
            mul(mixer, point(s * (2 * a + side) + digit(from, a)))
        }
        Family::Coupled => {
            let (g, columns) = (code.digits(), n.div_ceil(s));
            let (column, owned) = ((n - 1 - i) % columns, s - 1 - (n - 1 - i) / columns);
            let (a, q) = (column % g, column % g * columns.div_ceil(g) + column / g);
            let is_coupled = along(a) && digit(x, a) == owned;
            let beta =
                if alpha == 2 { *[150, 89, 28, 250, 82].get(s - 2).unwrap_or(&2) } else { alpha };
            let is_high = is_coupled && digit(from, a) > owned;
            let weight = if is_high { beta } else { Symbol::from(is_coupled || from == x) };
            mul(weight, pow(pow(2, s * q + (owned + digit(from, a)) % s), t))
        }
        _ if from != x => 0,
        Family::Diagonal => point(s * i + digit(x, i % code.digits())),
        Family::Paper => point(s * i + paper_label(code, i, x) % s),
        _ => {
            let gaps = (0..n).filter(|&j| j != i).map(|j| (i ^ j) as Symbol);
            mul(pow(i as Symbol, t), inverse(gaps.fold(1, mul)))
        }
    }
}

/// The sum of node `i`'s entries in the tuples that row `x` stands for, one tuple per part.
fn paper_label(code: &Code, i: usize, mut x: usize) -> usize {
    let mut label = 0;
    for part in code.parts() {
        let (h, s) = (part.lost().len() as u32, part.helpers() + 1 - code.data_shards());
        let tuples: Vec<Vec<usize>> = (0..s.pow(h))
            .map(|number| (0..h).map(|at| number / s.pow(at) % s).collect::<Vec<usize>>())
            .filter(|tuple| tuple.iter().filter(|&&entry| entry == s - 1).count() <= 1)
            .collect();
        if let Some(at) = part.lost().iter().position(|&node| node == i) {
            label += tuples[x % tuples.len()][at];
        }
        x /= tuples.len();
    }
    label
}

/// The parity shards of `data`.
pub fn encode(code: &Code, data: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let (k, m, rows) = (code.data_shards(), code.parity_shards(), code.rows());
    let size = code.field().symbol_len();
    let symbol = |bytes: &[u8]| bytes.iter().fold(0, |high, &low| high << 8 | Symbol::from(low));
    let data: Vec<Vec<Symbol>> =
        data.iter().map(|d| d.chunks(size).map(symbol).collect()).collect();
    let width = data[0].len() / rows;

    // One equation per check: the coefficients of the parity rows, then the sum over the data.
    let mut equations: Vec<Vec<Symbol>> = Vec::new();
    for (t, x) in (0..m * rows).map(|check| (check / rows, check % rows)) {
        let factor = |at: usize| coefficient(code, t, x, at / rows, at % rows);
        let mut sum = vec![0; width];
        for at in 0..k * rows {
            add_multiple(&mut sum, factor(at), &data[at / rows][at % rows * width..][..width]);
        }
        equations.push((k * rows..(k + m) * rows).map(factor).chain(sum).collect());
    }

    for column in 0..m * rows {
        let found = (column..m * rows).find(|&row| equations[row][column] != 0);
        equations.swap(column, found.expect("the code is MDS"));
        let scale = inverse(equations[column][column]);
        let pivot: Vec<Symbol> = equations[column].iter().map(|&entry| mul(scale, entry)).collect();
        for equation in &mut equations {
            let factor = equation[column];
            add_multiple(equation, factor, &pivot);
        }
        equations[column] = pivot;
    }

    let shard = |solved: &[Vec<Symbol>]| {
        let symbols = solved.iter().flat_map(|equation| &equation[m * rows..]);
        symbols.flat_map(|symbol| symbol.to_be_bytes().into_iter().skip(2 - size)).collect()
    };
    equations.chunks(rows).map(shard).collect()
}

fn add_multiple(sum: &mut [Symbol], factor: Symbol, row: &[Symbol]) {
    if factor != 0 {
        sum.iter_mut().zip(row).for_each(|(sum, &symbol)| *sum ^= mul(factor, symbol));
    }
}
