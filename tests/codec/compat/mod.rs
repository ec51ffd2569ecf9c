//! One program, compiled against `reed-solomon-erasure` and against `mscr::compat`. It writes
//! down every result and every buffer, and the two transcripts must be the same.

#[path = "."]
mod theirs {
    use ::reed_solomon_erasure;
    pub mod program;
}

#[path = "."]
#[allow(clippy::duplicate_mod, reason = "it is compiled against each library")]
mod ours {
    use mscr::compat as reed_solomon_erasure;
    pub mod program;
}

#[test]
fn a_program_gets_the_same_bytes_and_errors() {
    let mut unseen = vec![
        "TooFewShards)",
        "TooManyShards)",
        "TooFewDataShards)",
        "TooManyDataShards)",
        "TooFewParityShards)",
        "TooManyParityShards)",
        "TooFewBufferShards",
        "TooManyBufferShards",
        "IncorrectShardSize",
        "TooFewShardsPresent",
        "EmptyShard",
        "InvalidShardFlags",
        "InvalidIndex",
        "TooManyCalls",
        "LeftoverShards",
        "RSError",
        "Ok(true)",
        "Ok(false)",
    ];
    for seed in 0..400 {
        let (ours, theirs) = (ours::program::transcript(seed), theirs::program::transcript(seed));
        assert_eq!(ours.len(), theirs.len(), "seed {seed}");
        for (ours, theirs) in ours.iter().zip(&theirs) {
            assert_eq!(ours, theirs, "seed {seed}");
            unseen.retain(|outcome| ours.len() > 200 || !ours.contains(outcome));
        }
    }
    assert!(unseen.is_empty(), "{unseen:?}");
}

#[test]
fn too_wide_a_stripe_is_an_error() {
    use mscr::compat::{Error, galois_16::ReedSolomon};
    assert_eq!(ReedSolomon::new(4000, 96).unwrap().code().total_shards(), 4096);
    assert_eq!(ReedSolomon::new(4000, 97), Err(Error::TooManyShards));
    assert_eq!(ReedSolomon::new(usize::MAX, 1), Err(Error::TooManyShards));
}
