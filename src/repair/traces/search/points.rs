//! Recognises a matrix whose checks are polynomials, on the points that some library uses.

use super::{inverse, power};
use crate::field::mul_bytes;

/// `None` is the point at infinity.
pub type Point = Option<u8>;

/// Shard i's point in Backblaze's and the Cauchy matrices, in Jerasure's, and in zfec's.
pub fn usual_points(total: usize) -> [Vec<Point>; 3] {
    let shards = || 0..total;
    [
        shards().map(|shard| Some(shard as u8)).collect(),
        shards().map(|shard| (shard + 1 < total).then_some(shard as u8)).collect(),
        shards().map(|shard| Some(shard.checked_sub(1).map_or(0, |e| power(2, e)))).collect(),
    ]
}

/// The difference of two points, in homogeneous coordinates.
pub fn gap(a: Point, b: Point) -> u8 {
    match (a, b) {
        (Some(a), Some(b)) => a ^ b,
        _ => u8::from(a != b),
    }
}

/// A code whose checks have the value weight · g(point) at each shard, for the polynomials g with
/// as many coefficients as it has parity shards.
pub struct Evaluation {
    pub points: Vec<Point>,
    weights: Vec<u8>,
}

impl Evaluation {
    /// `rows` are the checks: one for each parity shard, which names no other parity shard.
    pub fn recognise(rows: &[Vec<u8>], points: Vec<Point>) -> Option<Self> {
        let data = points.len() - rows.len();
        // By Lagrange these form a matrix of rank one.
        let entry =
            |row: usize, at: usize| mul_bytes(rows[row][at], gap(points[at], points[data + row]));
        let fits = |row: usize, at: usize| {
            entry(row, at) != 0
                && mul_bytes(entry(row, at), entry(0, 0)) == mul_bytes(entry(row, 0), entry(0, at))
        };
        if !(0..rows.len()).all(|row| (0..data).all(|at| fits(row, at))) {
            return None;
        }
        let weight = |shard: usize| {
            let scale = match shard.checked_sub(data) {
                None => entry(0, shard),
                Some(row) => mul_bytes(entry(0, 0), inverse(entry(row, 0))),
            };
            let others = (data..points.len()).filter(|&other| other != shard);
            let gaps = others.map(|other| gap(points[shard], points[other]));
            mul_bytes(scale, inverse(gaps.fold(1, mul_bytes)))
        };
        Some(Self { weights: (0..points.len()).map(weight).collect(), points })
    }

    /// The shard's point in coordinates that put the `lost` shard at zero, and `pole` at infinity.
    pub fn offset(&self, shard: usize, lost: usize, pole: Point) -> Point {
        let point = self.points[shard];
        (point != pole).then(|| mul_bytes(gap(point, self.points[lost]), inverse(gap(point, pole))))
    }

    /// The weights of `shards`, the lost one first, in those coordinates, for the checks that name
    /// no others. Their polynomials have `coefficients`, of which the last is the value at the pole.
    pub fn weights(&self, shards: &[usize], pole: Point, coefficients: usize) -> Vec<u8> {
        let silent = (0..self.points.len()).filter(|shard| !shards.contains(shard));
        let silent: Vec<Point> = silent.map(|shard| self.points[shard]).collect();
        let weight = |&shard: &usize| {
            let point = self.points[shard];
            let base = gap(point, if point == pole { self.points[shards[0]] } else { pole });
            let own = mul_bytes(self.weights[shard], power(base, coefficients - 1));
            silent.iter().map(|&other| gap(point, other)).fold(own, mul_bytes)
        };
        shards.iter().map(weight).collect()
    }
}
