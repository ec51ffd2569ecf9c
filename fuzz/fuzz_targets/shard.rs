//! Any bytes as shard files: they are parsed, verified and decoded without a panic, a hang or a
//! large allocation.

#![no_main]

use libfuzzer_sys::fuzz_target;
use mscr::stream::fuzzing::{read_shards, seal_header};

/// One input holds several files, with this between them.
const SEPARATOR: &[u8] = b"<next>";

fn split(mut bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    while let Some(end) = bytes.windows(SEPARATOR.len()).position(|window| window == SEPARATOR) {
        files.push(bytes[..end].to_vec());
        bytes = &bytes[end + SEPARATOR.len()..];
    }
    files.push(bytes.to_vec());
    files
}

fuzz_target!(|bytes: &[u8]| {
    let mut files = split(bytes);
    if let Ok(object) = read_shards(files.clone()) {
        let reversed = read_shards(files.iter().rev().cloned().collect());
        assert_eq!(reversed.ok(), Some(object), "the order of the files matters");
    }
    files.iter_mut().for_each(|file| seal_header(file));
    let _ = read_shards(files);
});
