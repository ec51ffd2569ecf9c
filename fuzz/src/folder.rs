//! An object's shard files, some of them harmed.

use std::fs;
use std::ops::Range;
use std::path::Path;

use libfuzzer_sys::arbitrary::{Error, Result, Unstructured};
use mscr::stream::{self, Format, Geometry, Input, Options};
use tempfile::TempDir;

use crate::{any_builder, any_preference, noise, small_code};

/// More would spend the time on opening files.
const MAX_FILES: usize = 16;
const MAX_OBJECT: usize = 100_000;

pub struct Folder {
    directory: TempDir,
    pub object: Vec<u8>,
    pub geometry: Geometry,
    pub options: Options,
    /// Each shard's file as it was written.
    pub encoded: Vec<Vec<u8>>,
    /// What is in its place now. `None` is a deleted file.
    pub files: Vec<Option<Vec<u8>>>,
}

impl Folder {
    pub fn harmed(input: &mut Unstructured<'_>) -> Result<Self> {
        let builder = any_builder(input)?;
        let code = small_code(&builder)?;
        // Only wide rows have several checksum blocks.
        let widest = if input.int_in_range(0..=7)? == 7 { 40_000 } else { 40 };
        let row_bytes = input.int_in_range(1..=widest)? * code.field().symbol_len();
        let stripe_len = code.data_shards() * code.rows() * row_bytes;
        let len = input.int_in_range(0..=(4 * stripe_len).min(MAX_OBJECT))?;
        let format = Format::new(builder).row_bytes(row_bytes);
        let geometry =
            format.geometry(len as u64).ok().filter(|_| code.total_shards() <= MAX_FILES);
        let geometry = geometry.ok_or(Error::IncorrectFormat)?;

        let mut object = noise(&mut fastrand::Rng::with_seed(len as u64), len);
        // Equal blocks pass for each other, and zeroed ones for what they were.
        let blank = if input.int_in_range(0..=7)? == 7 { any_range(input, len)? } else { 0..0 };
        object[blank].fill(0);
        let options = Options::new().sync(false).threads(1).prefer(any_preference(input)?);
        let (options, directory) = (options.mmap(input.arbitrary()?), tempfile::tempdir().unwrap());
        let reader = Input::Reader(&mut &object[..]);
        let info = stream::encode(reader, directory.path(), "object", &format, &options).unwrap();
        let encoded: Vec<Vec<u8>> =
            info.shards.iter().map(|s| fs::read(&s.path).unwrap()).collect();

        let mut files: Vec<Option<Vec<u8>>> = encoded.iter().cloned().map(Some).collect();
        for _ in 0..input.int_in_range(1..=12)? {
            harm(input, &mut files)?;
        }
        for (shard, file) in info.shards.iter().zip(&files) {
            match file {
                Some(bytes) => fs::write(&shard.path, bytes).unwrap(),
                None => fs::remove_file(&shard.path).unwrap(),
            }
        }
        Ok(Self { directory, object, geometry, options, encoded, files })
    }

    pub fn paths(&self) -> [&Path; 1] {
        [self.directory.path()]
    }

    /// Whether the file of shard `index` is as it was written.
    pub fn is_intact(&self, index: usize) -> bool {
        self.files[index].as_ref() == Some(&self.encoded[index])
    }

    /// Whether no more files are harmed than there are parity shards.
    pub fn is_within_parity(&self) -> bool {
        let intact = (0..self.files.len()).filter(|&index| self.is_intact(index));
        intact.count() >= self.geometry.code.data_shards()
    }
}

fn any_range(input: &mut Unstructured<'_>, len: usize) -> Result<Range<usize>> {
    let start = input.int_in_range(0..=len)?;
    let most = *input.choose(&[8, 600, len])?;
    Ok(start..len.min(start + input.int_in_range(0..=most)?))
}

/// Harms one file, or several neighbours in the same way, each a little further on.
fn harm(input: &mut Unstructured<'_>, files: &mut [Option<Vec<u8>>]) -> Result<()> {
    let (first, kind) = (input.choose_index(files.len())?, input.int_in_range(0..=13)?);
    let other = files[input.choose_index(files.len())?].clone();
    let Range { start, end } = any_range(input, files[first].as_ref().map_or(0, Vec::len))?;
    let count = if input.arbitrary()? { input.int_in_range(1..=files.len())? } else { 1 };
    let step = usize::from(input.arbitrary::<u8>()?);
    for (nth, place) in files[first..].iter_mut().take(count).enumerate() {
        let Some(file) = place else { continue };
        let [start, end] = [start, end].map(|at| file.len().min(at + nth * step));
        match kind {
            0 => file[start..].iter_mut().take(1).for_each(|byte| *byte ^= 1 << (step % 8)),
            1 => file[start..end].fill(0),
            2 => file[start..].fill(0),
            3 => file.truncate(start),
            4 => file.extend_from_within(start..end),
            5 => file.copy_within(start..end, start.saturating_sub(step)),
            6 => drop(file.drain(start..end)),
            7 => drop(file.drain(..end - start)),
            8 => drop(file.splice(start..start, file[start..end].to_vec())),
            9 => drop(file.splice(..0, vec![0xA5; end - start])),
            10 => {
                let lines: Vec<&[u8]> = file.split(|&byte| byte == b'\n').collect();
                *file = lines.join(&b"\r\n"[..]);
            }
            11 => {
                if let Some(misplaced) = other.as_ref().and_then(|other| other.get(start..end)) {
                    file[start..end].copy_from_slice(misplaced);
                }
            }
            12 => place.clone_from(&other),
            _ => *place = None,
        }
    }
    Ok(())
}
