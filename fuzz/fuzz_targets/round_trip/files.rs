//! The executor on shard files. Whatever the damage, success means the right bytes, and damage to
//! no more files than there are parity shards means success.

use std::fs;

use libfuzzer_sys::arbitrary::{Error, Result, Unstructured};
use mscr::stream::{self, Format, Input, Options, Output};
use mscr_fuzz::{any_builder, noise, small_code};

/// More would spend the time on opening files.
const MAX_FILES: usize = 16;

/// Harms one of the `files`. `None` is a deleted file.
fn harm(input: &mut Unstructured<'_>, files: &mut [Option<Vec<u8>>]) -> Result<()> {
    let index = input.choose_index(files.len())?;
    let other = files[input.choose_index(files.len())?].clone();
    let Some(file) = files[index].as_mut().filter(|file| !file.is_empty()) else { return Ok(()) };
    let start = input.choose_index(file.len())?;
    let end = input.int_in_range(start..=file.len())?;
    match input.int_in_range(0..=7)? {
        0 => file[start] ^= 1 << input.int_in_range(0..=7)?,
        1 => file[start..end].fill(0),
        2 => file.truncate(start),
        3 => file.extend_from_within(start..end),
        4 => file.copy_within(start..end, input.int_in_range(0..=start)?),
        5 => {
            if let Some(misplaced) = other.as_ref().and_then(|other| other.get(start..end)) {
                file[start..end].copy_from_slice(misplaced);
            }
        }
        6 => files[index] = other,
        _ => files[index] = None,
    }
    Ok(())
}

pub fn check(mut input: Unstructured<'_>) -> Result<()> {
    let builder = any_builder(&mut input)?;
    let code = small_code(&builder)?;
    let row_bytes = input.int_in_range(1..=40)? * code.field().symbol_len();
    let stripe_len = code.data_shards() * code.rows() * row_bytes;
    let len = input.int_in_range(0..=(4 * stripe_len).min(60_000))?;
    let object = noise(&mut fastrand::Rng::with_seed(len as u64), len);
    if code.total_shards() > MAX_FILES {
        return Err(Error::IncorrectFormat);
    }

    let folder = tempfile::tempdir().unwrap();
    let (paths, format) = ([folder.path()], Format::new(builder).row_bytes(row_bytes));
    let options = Options::new().sync(false).threads(1).mmap(input.arbitrary()?);
    let reader = Input::Reader(&mut &object[..]);
    let shards = stream::encode(reader, paths[0], "object", &format, &options).unwrap().shards;
    let encoded: Vec<Vec<u8>> = shards.iter().map(|shard| fs::read(&shard.path).unwrap()).collect();

    let mut files: Vec<Option<Vec<u8>>> = encoded.iter().cloned().map(Some).collect();
    for _ in 0..input.int_in_range(1..=8)? {
        harm(&mut input, &mut files)?;
    }
    let mut harmed = 0;
    for ((shard, file), original) in shards.iter().zip(&files).zip(&encoded) {
        harmed += usize::from(file.as_ref() != Some(original));
        match file {
            Some(bytes) => fs::write(&shard.path, bytes).unwrap(),
            None => fs::remove_file(&shard.path).unwrap(),
        }
    }

    let is_stored = |original: &Vec<u8>| files.iter().flatten().any(|file| file == original);
    let verdict = stream::verify(&paths, &options);
    if verdict.as_ref().is_ok_and(|report| report.findings.is_healthy()) {
        assert!(encoded.iter().all(is_stored), "{code:?}: verify missed the damage");
    }
    let recoverable = verdict.as_ref().is_ok_and(|report| report.recoverable);
    assert!(recoverable || harmed > code.parity_shards(), "{code:?}: {verdict:?}");

    let decode = || {
        let mut copy = Vec::new();
        let outcome = stream::decode(&paths, Output::Writer(&mut copy), &options);
        assert!(if outcome.is_ok() { copy == object } else { object.starts_with(&copy) });
        assert_eq!(outcome.is_ok(), recoverable, "{code:?}: {outcome:?}");
    };
    decode();
    let outcome = stream::repair(&paths, &options);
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
