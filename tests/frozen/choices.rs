//! The code that is picked when the caller names no family. Raw shards record no other.

use mscr::{Code, CodeBuilder};

use crate::record::{Digest, assert_as_recorded, name};

fn picked(code: CodeBuilder) -> String {
    code.build().map_or("refused".into(), |code| name(&code))
}

#[test]
fn for_every_shape_and_object_length() {
    let sizes = || (1..=40).chain([56, 64, 96, 100, 120, 127, 128, 200, 252, 400, 1000, 2048]);
    let mut lines = Vec::new();
    for k in sizes() {
        let [mut by_shape, mut by_length, mut by_helpers]: [Digest; 3] = Default::default();
        for m in sizes() {
            by_shape.bytes(name(&Code::new(k, m).unwrap()).as_bytes());
            // Each length at which the choice can change at d = k + 1, and the one before it.
            for len in (8..23).map(|bits| (k as u64) << bits).flat_map(|len| [len - 1, len]) {
                by_length.bytes(picked(Code::builder(k, m).object_len(len)).as_bytes());
            }
            for d in k..k + 6 {
                let code = Code::builder(k, m).max_helpers(d);
                by_helpers.bytes(picked(code.clone().object_len(10_000_000)).as_bytes());
                by_helpers.bytes(picked(code).as_bytes());
            }
        }
        let [shape, length, helpers] = [by_shape, by_length, by_helpers].map(|digest| digest.hex());
        lines.push(format!("k={k}: by shape {shape}, by length {length}, by helpers {helpers}"));
    }
    assert_as_recorded("choices.txt", &lines);
}
