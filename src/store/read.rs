//! Opening the current version of an object, and the operations that only read it.

use std::io::{self, Write};
use std::ops::Bound;
use std::path::Path;

use super::catalog::{Catalog, Entry, Shelf};
use super::download::Download;
use super::location::Address;
use super::names::{Name, Version};
use super::session::Session;
use crate::Kernel;
use crate::shard::Header;
use crate::stream::error::Context;
use crate::stream::io::source::{self, Source};
use crate::stream::local::deliver;
use crate::stream::ops::decoder;
use crate::stream::ops::scanner;
use crate::stream::shards::copy::ShardCopy;
use crate::stream::shards::inventory;
use crate::stream::shards::set::ShardSet;
use crate::stream::{
    Damage, DecodeReport, Error, Ignored, InfoReport, ObjectInfo, Options, Output, Reason, Result,
    VerifyReport, pipeline,
};

/// How often an operation starts again because an encode has overtaken it.
const RESTARTS: usize = 3;

/// A listed shard, and what its header says.
struct Candidate {
    name: Name,
    source: Download,
    header: std::result::Result<Header, Reason>,
}

/// The shards of one version. A key counts only if its content is what its name says.
fn open(session: &Session, catalog: &Catalog, version: Version) -> Result<ShardSet> {
    // Otherwise a kernel that cannot run would make every header look invalid.
    Kernel::detect()?;
    let mut candidates = Vec::new();
    for shelf in &catalog.shelves {
        for &Entry { name, len } in &shelf.entries {
            if name.version == version && name.index.is_some() {
                let source = Download::new(session, shelf.address(name), len);
                candidates.push(Candidate { name, source, header: Err(Reason::NotAShard) });
            }
        }
    }
    let width = source::width(candidates.iter().map(|shard| &shard.source as &dyn Source));
    pipeline::each(width, candidates.iter_mut().collect(), |shard| {
        shard.header = inventory::identify(&shard.source).map(|identity| identity.header);
        Ok(())
    })?;

    let (mut set, mut ignored) = (None, Vec::from_iter(catalog.problems()));
    for Candidate { name, source, header } in candidates {
        match header {
            Ok(Header { object, index })
                if version.describes(&object) && Some(index) == name.index =>
            {
                let copy = ShardCopy::new(&object, index, Box::new(source));
                set.get_or_insert_with(|| ShardSet::new(object)).add(copy);
            }
            other => {
                let reason = other.err().unwrap_or(Reason::NotAShard);
                ignored.push(Ignored { path: source.name().into(), reason });
            }
        }
    }
    let Some(mut set) = set else { return Err(Error::NoShards(ignored)) };
    set.ignored = ignored;
    set.claim(|path: &Path| Name::parse(path.file_name()?.to_str()?)?.index);
    Ok(set)
}

/// The current version, as one listing shows it.
pub(super) struct Current<'a> {
    pub catalog: &'a Catalog,
    pub version: Version,
    pub set: ShardSet,
}

/// Runs `work` on the current version, and again if an encode got in its way.
///
/// An encode removes the version before it, and listings are not taken at one instant. Both look
/// like lost shards, so such a failure, or an outcome that `is_suspect`, takes a second look.
pub(super) fn with_current<T>(
    session: &Session,
    folders: &[Address],
    is_suspect: impl Fn(&T) -> bool,
    mut work: impl FnMut(Current<'_>) -> Result<T>,
) -> Result<T> {
    let mut catalog = Catalog::list(session, folders);
    let mut restarts = 0..RESTARTS;
    loop {
        let outcome = match catalog.current() {
            Some(version) => open(session, &catalog, version)
                .and_then(|set| work(Current { catalog: &catalog, version, set })),
            None => {
                let ignored = catalog.problems().chain(catalog.uncommitted()).collect();
                return Err(Error::NoShards(ignored));
            }
        };
        let has_losses = match &outcome {
            Ok(outcome) => is_suspect(outcome),
            Err(error) => matches!(error, Error::NoShards(_) | Error::Unrecoverable { .. }),
        };
        if !has_losses {
            return outcome;
        }
        let latest = Catalog::list(session, folders);
        if !latest.has_news(&catalog) {
            return outcome;
        }
        if restarts.next().is_none() {
            return replaced(folders);
        }
        catalog = latest;
    }
}

fn replaced<T>(folders: &[Address]) -> Result<T> {
    let cause = "a new version took its place meanwhile; try again";
    Err(io::Error::other(cause)).on("read", &folders[0].name())
}

/// Notes whether anything has gone to an output that cannot be taken back.
struct Watched<'a> {
    out: &'a mut (dyn Write + Send),
    is_touched: &'a mut bool,
}

impl Write for Watched<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        *self.is_touched = true;
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

pub(super) fn decode(
    session: &Session,
    folders: &[Address],
    range: (Bound<u64>, Bound<u64>),
    mut output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    let mut is_touched = false;
    let work = |Current { set, .. }: Current<'_>| {
        if is_touched {
            return replaced(folders);
        }
        let range = decoder::clip(range, set.object.layout.object_len())?;
        let output = match &mut output {
            Output::File(path) => Output::File(path),
            Output::Writer(out) => Output::Writer(&mut **out),
        };
        deliver(output, range.end - range.start, &[], options, |destination| match destination {
            decoder::Destination::Sequential { name, out } => {
                let out = &mut Watched { out, is_touched: &mut is_touched };
                decoder::decode(
                    &set,
                    range,
                    decoder::Destination::Sequential { name, out },
                    options,
                )
            }
            positional => decoder::decode(&set, range, positional, options),
        })
    };
    with_current(session, folders, |_| false, work)
}

pub(super) fn verify(
    session: &Session,
    folders: &[Address],
    options: &Options,
) -> Result<VerifyReport> {
    let work = |Current { catalog, version, set }: Current<'_>| {
        let is_unmarked = |shelf: &&Shelf| !shelf.has(version.marker());
        for shelf in catalog.shelves.iter().filter(is_unmarked) {
            for index in shelf.shards(version) {
                let name = shelf.address(version.shard(index)).name();
                let here = set.copies(index).iter().filter(|copy| copy.source.name() == name);
                here.for_each(|copy| copy.note(Damage::Unmarked));
            }
        }
        scanner::verify(&set, options)
    };
    with_current(session, folders, |report: &VerifyReport| !report.findings.is_healthy(), work)
}

pub(super) fn info(session: &Session, folders: &[Address]) -> Result<InfoReport> {
    let work = |Current { set, .. }: Current<'_>| {
        let object = ObjectInfo::new(&set.object, set.findings().shards);
        Ok(InfoReport { objects: vec![object], ignored: set.ignored })
    };
    with_current(session, folders, |_| false, work)
}
