//! Shard files that are damaged, cut or shifted, often beyond the parity. No byte outside the
//! reported holes is wrong, every operation finds the same holes, and a repair leaves them as they are.

#![no_main]

use std::ops::Range;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::{Corpus, fuzz_target};
use mscr::stream::{self, Error, Findings, Output};
use mscr_fuzz::Folder;

/// The data shard that holds byte `at` of the object.
fn holder(folder: &Folder, at: usize) -> usize {
    let stripe_len = folder.geometry.stripe_bytes;
    let in_stripe = stripe_len.min(folder.object.len() - at / stripe_len * stripe_len);
    at % stripe_len / folder.geometry.code.shard_len(in_stripe)
}

fn holes(findings: &Findings) -> Vec<Range<usize>> {
    findings.lost.iter().map(|hole| hole.start as usize..hole.end as usize).collect()
}

/// Decodes `range`, checks the result, and returns its holes.
fn salvage(folder: &Folder, range: Range<usize>) -> Vec<Range<usize>> {
    let (options, mut bytes) = (folder.options.clone().salvage(true), Vec::new());
    let (wanted, code) = (range.start as u64..range.end as u64, &folder.geometry.code);
    let holes: Vec<Range<usize>> =
        match stream::decode_range(&folder.paths(), wanted, Output::Writer(&mut bytes), &options) {
            Ok(report) => self::holes(&report.findings),
            Err(Error::NoShards(_)) => {
                bytes.resize(range.len(), 0);
                vec![range.clone()]
            }
            Err(error) => panic!("{code:?}: {error}"),
        };
    assert!(holes.is_sorted_by(|a, b| a.end < b.start), "{code:?}: {holes:?}");
    assert!(holes.is_empty() || !folder.is_within_parity(), "{code:?}: {holes:?}");
    let mut expected = folder.object.clone();
    for hole in &holes {
        assert!(range.start <= hole.start && hole.start < hole.end && hole.end <= range.end);
        for at in [hole.start, hole.start.midpoint(hole.end), hole.end - 1] {
            assert!(!folder.is_intact(holder(folder, at)), "{code:?}: byte {at} is there");
        }
        expected[hole.clone()].fill(0);
    }
    assert!(bytes == expected[range], "{code:?}: a wrong byte outside {holes:?}");
    holes
}

fn check(mut input: Unstructured<'_>) -> Result<()> {
    let folder = Folder::harmed(&mut input)?;
    let (len, code) = (folder.object.len(), &folder.geometry.code);
    let start = input.choose_index(len)?;
    let part = start..input.int_in_range(start + 1..=len)?;
    let before = salvage(&folder, 0..len);
    let clipped = before.iter().map(|hole| hole.start.max(part.start)..hole.end.min(part.end));
    let clipped: Vec<Range<usize>> = clipped.filter(|hole| !hole.is_empty()).collect();
    assert_eq!(salvage(&folder, part.clone()), clipped, "{code:?}: of {part:?}");
    if let Ok(report) = stream::verify(&folder.paths(), &folder.options) {
        assert_eq!(holes(&report.findings), before, "{code:?}: by verify");
    }

    if let Ok(reader) = stream::open(&folder.paths(), &folder.options) {
        let mut bytes = vec![0; part.len()];
        match reader.read_at(start as u64, &mut bytes) {
            Ok(count) => assert!(bytes[..count] == folder.object[part], "{code:?}"),
            Err(error) => assert!(
                matches!(error, Error::Unrecoverable { .. }) && !clipped.is_empty(),
                "{code:?}: {error}"
            ),
        }
    }

    let outcome = stream::repair(&folder.paths(), &folder.options.clone().scan(input.arbitrary()?));
    assert!(outcome.is_ok() || !folder.is_within_parity(), "{code:?}: {outcome:?}");
    if let Err(Error::Unrecoverable { stripe: Some(_), findings, .. }) = &outcome {
        assert_eq!(holes(findings), before, "{code:?}: by repair");
    }
    assert_eq!(salvage(&folder, 0..len), before, "{code:?}: after {outcome:?}");
    Ok(())
}

fuzz_target!(|bytes: &[u8]| -> Corpus {
    if check(Unstructured::new(bytes)).is_ok() { Corpus::Keep } else { Corpus::Reject }
});
