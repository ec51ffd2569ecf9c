//! Makes the table of trace repairs, by the library's own search at much greater length. It takes
//! a few minutes, and gives the same lines on every machine.
//!
//! ```sh
//! cargo run --release --example trace_table > table && mv table src/repair/traces/table.txt
//! ```

#[path = "../src/repair/traces/search/mod.rs"]
mod search;

use std::io::{self, Write};

use field::mul_bytes;
use search::points::{gap, usual_points};
use search::{Checks, LostShard, inverse};

/// Of each search.
const WORK: usize = 300_000_000;

/// The order of `usual_points`.
#[derive(Clone, Copy, Debug)]
enum Points {
    Backblaze,
    Jerasure,
    Zfec,
}

/// A shape, and how many further searches go to whichever of its shards is the worst so far.
struct Shape {
    points: Points,
    data: usize,
    parity: usize,
    retries: u64,
}

fn shapes() -> impl Iterator<Item = Shape> {
    let common = [(4, 2, 3), (6, 3, 80), (8, 3, 130), (8, 4, 100), (10, 4, 300), (12, 4, 150)];
    let others = [(8, 8, 5), (16, 4, 25), (4, 4, 3), (5, 3, 3), (6, 2, 3), (6, 4, 5), (8, 2, 5)];
    let wide = [(9, 3, 6), (10, 2, 3), (17, 3, 5)];
    let jerasure = [(4, 2, 3), (6, 3, 10), (8, 3, 15), (8, 4, 5), (10, 4, 5)];
    let of =
        |points: Points| move |(data, parity, retries)| Shape { points, data, parity, retries };
    let backblaze = common.into_iter().chain(others).chain(wide).map(of(Points::Backblaze));
    backblaze.chain(jerasure.map(of(Points::Jerasure))).chain([(10, 4, 15)].map(of(Points::Zfec)))
}

/// A loss, which stands for all that have its key, and the best checks for it so far.
struct Line {
    key: String,
    loss: LostShard,
    checks: Checks,
}

impl Shape {
    /// The Cauchy matrix on its points, beside the identity.
    fn rows(&self) -> Vec<Vec<u8>> {
        let points = &usual_points(self.data + self.parity)[self.points as usize];
        let entry = |own: usize, shard: usize| match shard < self.data {
            true => inverse(gap(points[shard], points[own])),
            false => u8::from(shard == own),
        };
        let row = |own: usize| (0..points.len()).map(|shard| entry(own, shard)).collect();
        (self.data..points.len()).map(row).collect()
    }

    fn lines(&self) -> Vec<Line> {
        let (shards, mut lines) = (0..self.data + self.parity, Vec::<Line>::new());
        for lost in shards.clone() {
            let others: Vec<usize> = shards.clone().filter(|&shard| shard != lost).collect();
            let loss = LostShard::new(self.rows(), lost, &others).expect("it has two checks");
            let key = loss.key().expect("its points are usual");
            if lines.iter().all(|line| line.key != key) {
                lines.push(Line { key, checks: loss.search(WORK, 0), loss });
            }
        }
        for seed in 1..=self.retries {
            // Among equals each gets its turn.
            lines.rotate_left(1);
            let worst = lines.iter_mut().max_by_key(|line| line.checks.bits()).expect("not empty");
            let checks = worst.loss.search(WORK, seed);
            if checks.bits() < worst.checks.bits() {
                worst.checks = checks;
            }
        }
        lines.sort_by(|a, b| a.key.cmp(&b.key));
        lines
    }
}

impl Line {
    fn text(&self) -> String {
        let field = |(shard, weight): (usize, u8)| {
            let values = self.checks.0[shard].map(|value| mul_bytes(value, inverse(weight)));
            format!(" {:016x}", u64::from_be_bytes(values))
        };
        let fields: String = self.loss.weights().into_iter().flatten().map(field).collect();
        let text = format!("{}{}{fields}", self.key, self.checks.bits());
        assert_eq!(self.loss.look_up(&text).map(|read| read.0), Some(self.checks.0.clone()));
        text
    }
}

fn main() -> io::Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "# Made by examples/trace_table.rs, and read by `LostShard::look_up`.")?;
    for shape in shapes() {
        writeln!(out, "# {:?} {}+{}", shape.points, shape.data, shape.parity)?;
        shape.lines().iter().try_for_each(|line| writeln!(out, "{}", line.text()))?;
    }
    Ok(())
}

/// What the search needs of the library's module of this name.
mod field {
    /// Of α⁰ … α⁵⁰⁹, and then zeros.
    static POWERS: [u8; 1024] = {
        let (mut powers, mut exponent, mut power) = ([0; 1024], 0, 1_u8);
        while exponent < 510 {
            powers[exponent] = power;
            (exponent, power) = (exponent + 1, (power << 1) ^ ((power >> 7) * 0x1D));
        }
        powers
    };

    /// That of zero leads to the zeros.
    static LOGARITHMS: [u16; 256] = {
        let (mut logarithms, mut exponent) = ([511; 256], 0);
        while exponent < 255 {
            logarithms[POWERS[exponent] as usize] = exponent as u16;
            exponent += 1;
        }
        logarithms
    };

    pub fn mul_bytes(a: u8, b: u8) -> u8 {
        POWERS[usize::from(LOGARITHMS[usize::from(a)] + LOGARITHMS[usize::from(b)]) % 1024]
    }
}
