//! The parsers on bytes in memory, for `fuzz/`, and a probe for tests. This is not part of the API.

use std::io;
use std::path::Path;

pub use super::io::watch::set_probe;
use super::io::{Segment, Source};
use super::ops::{Destination, decoder, scanner};
use super::shards::Inventory;
use super::{Options, Result};
use crate::shard::checksum::hash;
use crate::shard::frame::Label;
use crate::shard::header;

impl Source for Vec<u8> {
    fn name(&self) -> &Path {
        Path::new("memory")
    }

    fn len(&self) -> u64 {
        self.len() as u64
    }

    /// Panics past the end, which the executor promises not to ask for.
    fn read(&self, segments: &mut [Segment<'_>]) -> io::Result<()> {
        for Segment { offset, into } in segments {
            into.copy_from_slice(&self[*offset as usize..][..into.len()]);
        }
        Ok(())
    }
}

/// Verifies and decodes shard files, and checks that the two agree on whether that is possible.
pub fn read_shards(files: Vec<Vec<u8>>) -> Result<Vec<u8>> {
    // Each opens them anew, as the command does: a set remembers where its searches found blocks.
    let open = |files: Vec<Vec<u8>>| {
        let mut inventory = Inventory::new()?;
        inventory.add(files.into_iter().map(|file| Box::new(file) as Box<dyn Source>).collect())?;
        inventory.choose()
    };
    let (options, mut object) = (Options::new().threads(1), Vec::new());
    let recoverable = scanner::verify(&open(files.clone())?, &options)?.recoverable;
    let set = open(files)?;
    let destination = Destination::Sequential { name: Path::new("memory"), out: &mut object };
    let outcome = decoder::decode(&set, 0..set.object.layout.object_len(), destination, &options);
    assert!(recoverable || outcome.is_err(), "decoded what verify called unrecoverable");
    outcome.map(|_| object)
}

/// Corrects the id and checksum of the header that `file` starts with, so that a mutation reaches
/// the fields behind them.
pub fn seal_header(file: &mut [u8]) {
    if let Some(bytes) = header::Header::len_from_start(file).and_then(|len| file.get_mut(..len)) {
        header::seal(bytes);
    }
}

/// Corrects the checksum at the end of a message.
pub fn seal_message(frame: &mut [u8]) {
    if let Some((body, checksum)) = frame.split_last_chunk_mut() {
        *checksum = hash(body).to_le_bytes();
    }
}

/// If `frame` is one valid message, frames its payload anew. That must give `frame` again.
pub fn reframe_message(frame: &[u8]) -> Option<Vec<u8>> {
    let label = Label::parse(frame).ok()?;
    let payload = label.open(frame).ok()?;
    let mut again = vec![0; label.frame_len()];
    label.payload_mut(&mut again).copy_from_slice(payload);
    label.seal(&mut again);
    Some(again)
}
