//! Inputs that never change, digests, and the comparison with what was recorded.

use std::fs;
use std::path::Path;

use mscr::{Code, CodeBuilder, Family, Field};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

pub fn paired(k: usize, m: usize, d: usize) -> CodeBuilder {
    Code::builder(k, m).family(Family::Paired).max_helpers(d)
}

pub fn diagonal(k: usize, m: usize, d: usize, digits: usize) -> CodeBuilder {
    Code::builder(k, m).family(Family::Diagonal).digits(digits).max_helpers(d)
}

pub fn rs(k: usize, m: usize) -> CodeBuilder {
    Code::builder(k, m).family(Family::Rs)
}

pub fn in_both_fields(code: &CodeBuilder) -> [CodeBuilder; 2] {
    [Field::Gf8, Field::Gf16].map(|field| code.clone().field(field))
}

/// A code's name in the vectors, which does not depend on its `Display`.
pub fn name(code: &Code) -> String {
    let (k, m, d) = (code.data_shards(), code.parity_shards(), code.max_helpers());
    let bits = 8 * code.field().symbol_len();
    format!("{} {k}+{m} d={d} rows={} gf{bits}", code.family(), code.rows())
}

/// Not from a random number crate, whose sequence may change with its version.
pub fn noise(len: usize) -> Vec<u8> {
    (0_u64..).flat_map(|count| xxh3_64(&count.to_le_bytes()).to_le_bytes()).take(len).collect()
}

pub fn unhex(text: &str) -> Vec<u8> {
    let byte = |at: usize| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}

#[derive(Default)]
pub struct Digest(Xxh3);

impl Digest {
    pub fn numbers(&mut self, numbers: &[usize]) {
        for &number in [numbers.len()].iter().chain(numbers) {
            self.0.update(&(number as u64).to_le_bytes());
        }
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.numbers(&[bytes.len()]);
        self.0.update(bytes);
    }

    pub fn hex(&self) -> String {
        format!("{:016x}", self.0.digest())
    }
}

pub fn recorded(file: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frozen/vectors");
    fs::read_to_string(folder.join(file)).unwrap()
}

/// On a difference, all of today's lines are left in a file for `diff`.
#[track_caller]
pub fn assert_as_recorded(file: &str, lines: &[String]) {
    let (then, now) = (recorded(file), lines.join("\n") + "\n");
    if then != now {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(file);
        fs::write(&path, &now).unwrap();
        let first = then.lines().zip(now.lines()).find(|(then, now)| then != now);
        panic!("{} is not as recorded; then and now: {first:#?}", path.display());
    }
}
