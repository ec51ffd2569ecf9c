//! Any bytes as a stored code, and as its text. What is accepted comes back the same from both
//! forms, and is a code that works. Likewise as a stored geometry, whose sizes must add up.

#![no_main]

use libfuzzer_sys::fuzz_target;
use mscr::{Code, Error, Geometry, Matrix};

/// Larger codes are only stored and restored.
const MAX_CELLS: usize = 300;

/// Loses as many shards as it may, from one that `seed` picks.
fn use_code(code: &Code, seed: &[u8]) {
    let mut shards: Vec<Option<Vec<u8>>> =
        code.encode_object(seed).unwrap().into_iter().map(Some).collect();
    let (first, total) = (seed.iter().map(|&byte| usize::from(byte)).sum::<usize>(), shards.len());
    (first..first + code.parity_shards()).for_each(|index| shards[index % total] = None);
    match code.decode_object(&shards) {
        Err(Error::SingularMatrix { .. }) if matches!(code.matrix(), Some(Matrix::Custom(_))) => {}
        outcome => assert_eq!(outcome.as_deref(), Ok(seed), "{code:?}"),
    }
}

fn use_geometry(geometry: &Geometry) {
    let last = geometry.stripes().saturating_sub(1);
    let held: usize = geometry.extents(last, 0..u64::MAX).iter().map(|e| e.range.len()).sum();
    assert_eq!(geometry.object_range(last).start + held as u64, geometry.object_len());
    assert!(geometry.padding() < geometry.granularity() as u64);
}

fuzz_target!(|bytes: &[u8]| {
    if let Ok(geometry) = Geometry::from_bytes(bytes) {
        assert_eq!(geometry.to_bytes(), bytes);
        use_geometry(&geometry);
    }
    let stored = Code::from_bytes(bytes).inspect(|code| assert_eq!(code.to_bytes(), bytes));
    for outcome in [stored, String::from_utf8_lossy(bytes).parse()] {
        match outcome {
            Ok(code) => {
                assert_eq!(Code::from_bytes(&code.to_bytes()).as_ref(), Ok(&code));
                assert_eq!(code.spec().parse::<Code>().as_ref(), Ok(&code));
                if code.rows() * code.total_shards() <= MAX_CELLS {
                    use_code(&code, bytes);
                }
            }
            Err(error) => assert!(!error.to_string().is_empty()),
        }
    }
});
