//! Writes shard files from start to end: header, payload, table, header.

use std::io::{BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::SpooledTempFile;

use crate::shard::Object;
use crate::shard::checksum::{self, BlockHash, Digest};
use crate::stream::error::Context;
use crate::stream::shards::Hashed;
use crate::stream::{Error, Result};

/// Hashes beyond this many bytes wait in a temporary file.
const SPOOL_MEMORY: usize = 4 << 20;

/// Where one shard file goes.
pub(crate) struct Sink<'a> {
    pub index: usize,
    /// For errors.
    pub name: PathBuf,
    pub out: Box<dyn Write + Send + 'a>,
}

impl Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.out.write_all(bytes).on("write", &self.name)
    }
}

/// The block hashes of several shards, kept until their tables are due.
pub(crate) struct PendingTables {
    /// Stripe by stripe, and within a stripe shard by shard.
    spool: SpooledTempFile,
    folder: PathBuf,
    digests: Vec<Digest>,
    /// The shards that are knowingly written with holes.
    waived: Vec<usize>,
}

impl PendingTables {
    /// `folder` takes the temporary file, if one is needed.
    pub fn new(shards: usize, folder: &Path) -> Self {
        let spool = tempfile::spooled_tempfile_in(SPOOL_MEMORY, folder);
        let digests = vec![Digest::default(); shards];
        Self { spool, folder: folder.into(), digests, waived: Vec::new() }
    }

    /// Takes the next stripe's pieces, one for each shard.
    pub fn push(&mut self, pieces: &[Hashed<'_>]) -> Result<()> {
        for (digest, piece) in self.digests.iter_mut().zip(pieces) {
            digest.push(piece.hashes);
            let bytes = piece.hashes.as_flattened();
            self.spool.write_all(bytes).on("write a temporary file in", &self.folder)?;
        }
        Ok(())
    }

    pub fn digests(&self) -> Vec<u64> {
        self.digests.iter().map(Digest::value).collect()
    }

    /// Checks each shard against its digest, and only then writes its table and second header.
    pub fn finish(mut self, object: &Object, sinks: &mut [Sink<'_>]) -> Result<()> {
        for (sink, digest) in sinks.iter().zip(self.digests()) {
            if digest != object.digests[sink.index] && !self.waived.contains(&sink.index) {
                return Err(Error::Mismatch { index: sink.index });
            }
        }
        let action = "read a temporary file in";
        self.spool.rewind().on(action, &self.folder)?;
        let mut spool = BufReader::new(self.spool);
        let mut entries = Vec::new();
        for number in 0..object.layout.stripes() {
            let stripe = object.layout.stripe(number);
            entries.resize(stripe.blocks(), BlockHash::default());
            for sink in sinks.iter_mut() {
                spool.read_exact(entries.as_flattened_mut()).on(action, &self.folder)?;
                checksum::mask(object.id, sink.index, stripe.first_block, &mut entries);
                sink.write(entries.as_flattened())?;
            }
        }
        sinks.iter_mut().try_for_each(|sink| {
            sink.write(&object.header(sink.index))?;
            sink.out.flush().on("write", &sink.name)
        })
    }
}

/// Writes several shards of a known object, stripe by stripe.
pub(crate) struct ShardWriter<'a> {
    object: &'a Object,
    sinks: Vec<Sink<'a>>,
    tables: PendingTables,
}

impl<'a> ShardWriter<'a> {
    /// Writes the headers. `spool` is a folder for a temporary file.
    pub fn begin(object: &'a Object, mut sinks: Vec<Sink<'a>>, spool: &Path) -> Result<Self> {
        sinks.iter_mut().try_for_each(|sink| sink.write(&object.preamble(sink.index)))?;
        Ok(Self { object, tables: PendingTables::new(sinks.len(), spool), sinks })
    }

    /// Writes the next stripe; `piece` gives the piece of a shard by its index.
    pub fn stripe<'p>(&mut self, piece: impl Fn(usize) -> Hashed<'p>) -> Result<()> {
        let pieces: Vec<Hashed<'_>> = self.sinks.iter().map(|sink| piece(sink.index)).collect();
        self.sinks.iter_mut().zip(&pieces).try_for_each(|(sink, piece)| sink.write(piece.bytes))?;
        self.tables.push(&pieces)
    }

    /// Lets a shard differ from its digest, because some of its blocks are lost and marked so.
    pub fn waive_digest(&mut self, index: usize) {
        self.tables.waived.push(index);
    }

    /// Completes the files. They may be put in place only if this succeeds.
    pub fn finish(mut self) -> Result<()> {
        self.tables.finish(self.object, &mut self.sinks)
    }
}
