//! The executor on shard files. Whatever the damage, success means the right bytes, and damage to
//! no more files than there are parity shards means success.

use std::fs;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use mscr::stream::{self, Output};
use mscr_fuzz::Folder;

pub fn check(mut input: Unstructured<'_>) -> Result<()> {
    let folder = Folder::harmed(&mut input)?;
    let Folder { object, options, encoded, files, .. } = &folder;
    let (paths, code) = (folder.paths(), &folder.geometry.code);

    let is_stored = |original: &Vec<u8>| files.iter().flatten().any(|file| file == original);
    let verdict = stream::verify(&paths, options);
    if verdict.as_ref().is_ok_and(|report| report.findings.is_healthy()) {
        assert!(encoded.iter().all(is_stored), "{code:?}: verify missed the damage");
    }
    let recoverable = verdict.as_ref().is_ok_and(|report| report.recoverable);
    assert!(recoverable || !folder.is_within_parity(), "{code:?}: {verdict:?}");

    let decode = || {
        let mut copy = Vec::new();
        let outcome = stream::decode(&paths, Output::Writer(&mut copy), options);
        assert!(if outcome.is_ok() { copy == *object } else { object.starts_with(&copy) });
        assert!(outcome.is_ok() || !recoverable, "{code:?}: {outcome:?}");
    };
    decode();
    let outcome = stream::repair(&paths, options);
    assert_eq!(outcome.is_ok(), recoverable, "{code:?}: {outcome:?}");
    if recoverable {
        let stored: Vec<Vec<u8>> = (fs::read_dir(paths[0]).unwrap())
            .map(|entry| fs::read(entry.unwrap().path()).unwrap())
            .collect();
        assert!(encoded.iter().all(|file| stored.contains(file)), "{code:?}: {outcome:?}");
    }
    decode();
    Ok(())
}
