//! Encode, damage, repair and decode, with every family, on any kernel.

#![no_main]

mod buffers;
mod files;

use libfuzzer_sys::arbitrary::Unstructured;
use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|bytes: &[u8]| -> Corpus {
    let Some((level, rest)) = bytes.split_first() else { return Corpus::Reject };
    let check = if level % 2 == 0 { buffers::check } else { files::check };
    if check(Unstructured::new(rest)).is_ok() { Corpus::Keep } else { Corpus::Reject }
});
