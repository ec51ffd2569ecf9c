//! Errors and erasures in one generalized Reed–Solomon codeword.
//!
//! Syndrome t is Σ point^t · error. The points differ, and one may be zero.

use crate::code::grs::Locator;
use crate::code::{Code, Matrix};
use crate::error::Result;
use crate::field::{Element, Field};

/// Room for decoding, kept from one codeword to the next.
#[derive(Default)]
pub(super) struct Decoder {
    rest: Vec<Element>,
    polynomials: [Vec<Element>; 3],
    /// The positions of the erasures and then of the errors, each with what must be added to it.
    pub found: Vec<(usize, Element)>,
}

impl Decoder {
    /// Explains `syndromes` by the `erased` positions and at most `most` of the `doubtful` ones.
    /// Returns whether it could.
    pub fn decode(
        &mut self,
        field: Field,
        syndromes: &mut [Element],
        points: &[Element],
        [erased, doubtful]: [&[usize]; 2],
        most: usize,
    ) -> bool {
        self.found.clear();
        self.found.extend(erased.iter().map(|&at| (at, 0)));
        self.rest.clear();
        self.rest.extend_from_slice(syndromes);
        for (done, &at) in erased.iter().enumerate() {
            remove(field, &mut self.rest[done..], points[at]);
        }
        let errors = self.recurrence(field, erased.len());
        if errors > most {
            return false;
        }
        if errors > 0 {
            let locator = &self.polynomials[0][..=errors];
            let value = |x: Element| locator.iter().fold(0, |sum, &c| field.mul(sum, x) ^ c);
            self.found
                .extend(doubtful.iter().filter(|&&at| value(points[at]) == 0).map(|&at| (at, 0)));
        }
        if self.found.len() != erased.len() + errors {
            return false;
        }
        // The Vandermonde system, by Björck and Pereyra.
        let syndromes = &mut syndromes[..self.found.len()];
        for (done, &(at, _)) in self.found.iter().enumerate() {
            remove(field, &mut syndromes[done..], points[at]);
        }
        for (done, &syndrome) in syndromes.iter().enumerate().rev() {
            let (point, mut own) = (points[self.found[done].0], syndrome);
            for (at, value) in &mut self.found[done + 1..] {
                *value = field.div(*value, points[*at] ^ point);
                own ^= *value;
            }
            self.found[done].1 = own;
        }
        true
    }

    /// The length of the shortest recurrence of `rest` from `first` on, by Berlekamp and Massey. Its
    /// coefficients are left in the first polynomial, whose roots are the points of the errors.
    fn recurrence(&mut self, field: Field, first: usize) -> usize {
        let (sequence, [current, previous, saved]) = (&self.rest[first..], &mut self.polynomials);
        if sequence.iter().all(|&term| term == 0) {
            return 0;
        }
        for polynomial in [&mut *current, &mut *previous] {
            polynomial.clear();
            polynomial.resize(sequence.len() + 1, 0);
            polynomial[0] = 1;
        }
        let (mut len, mut shift, mut last) = (0, 1, 1);
        for at in 0..sequence.len() {
            let miss = (0..=len).fold(0, |sum, i| sum ^ field.mul(current[i], sequence[at - i]));
            if miss != 0 {
                saved.clone_from(current);
                let factor = field.div(miss, last);
                crate::field::add_multiple(field, &mut current[shift..], factor, previous);
                if 2 * len <= at {
                    (len, shift, last) = (at + 1 - len, 0, miss);
                    std::mem::swap(previous, saved);
                }
            }
            shift += 1;
        }
        len
    }
}

/// Takes `point` out of all syndromes but the first, by multiplying their polynomials with x + point.
fn remove(field: Field, syndromes: &mut [Element], point: Element) {
    (1..syndromes.len()).rev().for_each(|t| syndromes[t] ^= field.mul(point, syndromes[t - 1]));
}

/// Each shard's part in the checks of an `rs` code, unless its matrix has no such checks.
pub(super) fn locators(code: &Code) -> Result<Option<Vec<Locator>>> {
    let (field, data, shards) = (code.field(), code.data_shards(), code.total_shards());
    let point = |node: usize| match code.matrix() {
        Some(Matrix::Backblaze | Matrix::IsalCauchy) => Some(node as Element),
        Some(Matrix::Zfec) => Some(node.checked_sub(1).map_or(0, |power| field.alpha(power))),
        // Its last point is at infinity, which x → 1 / (x + 255) brings to zero.
        Some(Matrix::Jerasure) if node + 1 == shards => Some(0),
        Some(Matrix::Jerasure) => Some(field.div(1, node as Element ^ 255)),
        _ => None,
    };
    let Some(points) = (0..shards).map(point).collect::<Option<Vec<Element>>>() else {
        return Ok(None);
    };
    let gaps = |node: usize, from: usize, without: usize| {
        let others = (from..shards).filter(|&other| other != without);
        field.product(others.map(|other| points[other] ^ points[node]))
    };
    let weights: Vec<Element> = if code.matrix() == Some(&Matrix::Backblaze) {
        (0..shards).map(|node| field.div(1, gaps(node, 0, node))).collect()
    } else {
        // Data shard j has the factor weight(j) · L(j) / weight(p) in parity shard p, where L is one
        // at p and zero at the other parity shards. The first row and column then give the weights.
        let unit = |j: usize| (0..data).map(|column| u8::from(column == j)).collect::<Vec<u8>>();
        let mut factors = vec![vec![0; data]; shards - data];
        code.encode(&(0..data).map(unit).collect::<Vec<_>>(), &mut factors)?;
        let ratio = |p: usize, j: usize| {
            let lagrange = field.div(gaps(j, data, p), gaps(p, data, p));
            field.div(factors[p - data][j].into(), lagrange)
        };
        let parity = (data..shards).map(|p| field.div(ratio(data, 0), ratio(p, 0)));
        (0..data).map(|j| ratio(data, j)).chain(parity).collect()
    };
    Ok(Some(
        points.into_iter().zip(weights).map(|(point, weight)| Locator { point, weight }).collect(),
    ))
}
