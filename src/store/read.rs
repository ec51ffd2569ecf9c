//! The operations that only read an object.

use std::io::{self, Write};
use std::ops::Bound;
use std::sync::Arc;

use super::catalog::{Catalog, Listing};
use super::current::{Current, replaced, with_catalog, with_current};
use super::location::{Address, Folders};
use super::lookup::{self, Wait};
use super::session::Session;
use crate::stream::files::deliver;
use crate::stream::io::{OutputFile, is_special};
use crate::stream::ops::{Destination, decoder, scanner};
use crate::stream::shards::ShardSet;
use crate::stream::{
    Damage, DecodeReport, Error, Ignored, InfoReport, Options, Output, Reason, Result, VerifyReport,
};

/// Counts what has gone to an output that cannot be taken back.
struct Counted<'a> {
    out: &'a mut (dyn Write + Send),
    sent: &'a mut u64,
}

impl Write for Counted<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect(|&count| *self.sent += count as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// `known` is a catalog of `folders` that settles the version, if the caller has one.
pub(super) fn decode(
    session: &Session,
    folders: &Folders,
    known: Option<Catalog>,
    range: (Bound<u64>, Bound<u64>),
    mut output: Output<'_>,
    options: &Options,
) -> Result<DecodeReport> {
    // A pipe has ended once it is closed, so all attempts share one opening of it.
    let pipe_name = match output {
        Output::File(path) if is_special(path) => Some(path),
        _ => None,
    };
    let mut pipe =
        pipe_name.map(|path| OutputFile::with_len(path, 0, None, options)).transpose()?;
    let (mut sent, mut sent_id) = (0, None);
    let work = |current: &Arc<Current>, set: ShardSet| {
        if sent > 0 && sent_id != Some(current.version.id) {
            return replaced(folders);
        }
        sent_id = Some(current.version.id);
        let whole = decoder::clip(range, set.object.layout.object_len())?;
        let (rest, sent_before) = (whole.start + sent..whole.end, sent);
        let output = match (&mut pipe, &mut output) {
            (Some(pipe), _) => Output::Writer(pipe),
            (None, Output::File(path)) => Output::File(path),
            (None, Output::Writer(out)) => Output::Writer(&mut **out),
        };
        let len = rest.end - rest.start;
        let mut report = deliver(output, len, &current.files(), options, |to| {
            let report = match to {
                Destination::Sequential { name, out } => {
                    let name = pipe_name.unwrap_or(name);
                    let out = &mut Counted { out, sent: &mut sent };
                    decoder::decode(&set, rest, Destination::Sequential { name, out }, options)
                }
                positional => decoder::decode(&set, rest, positional, options),
            }?;
            // The holes that an encode leaves by removing this version are nothing to salvage.
            let latest = || lookup::catalog_again(session, folders, &current.catalog).current();
            match !report.findings.lost.is_empty() && latest() > Some(current.version) {
                true => Err(Error::NoShards(Vec::new())),
                false => Ok(report),
            }
        })?;
        report.written_bytes += sent_before;
        current.tell_apart(&mut report.findings);
        Ok(report)
    };
    // A salvage would write zeros for what only a slow location holds.
    let wait = if options.salvage { Wait::All } else { Wait::Enough };
    let known = known.filter(|_| wait == Wait::Enough);
    let catalog = known.unwrap_or_else(|| lookup::catalog(session, folders, wait));
    let report = with_catalog(session, folders, catalog, wait, |_| false, work)?;
    OutputFile::install(Vec::from_iter(pipe), options).map(|()| report)
}

pub(super) fn verify(
    session: &Session,
    folders: &Folders,
    options: &Options,
) -> Result<VerifyReport> {
    let work = |current: &Arc<Current>, set: ShardSet| {
        let Current { catalog, version, .. } = &**current;
        let is_unmarked = |listing: &&Listing| !listing.has(version.marker());
        for listing in catalog.listings.iter().filter(is_unmarked) {
            for index in listing.shards(*version) {
                let name = listing.address(version.shard(index)).name();
                let here = set.copies(index).iter().filter(|copy| copy.source.name() == name);
                here.for_each(|copy| copy.note(Damage::Unmarked));
            }
        }
        let mut report = scanner::verify(&set, options)?;
        current.tell_apart(&mut report.findings);
        let outdated = |at: Address| Ignored {
            path: at.name(),
            reason: Reason::Outdated("of an earlier version, which a repair deletes".into()),
        };
        let earlier = catalog.addresses(|name| name.version < *version);
        report.findings.ignored.extend(earlier.into_iter().map(outdated));
        Ok(report)
    };
    let is_suspect = |report: &VerifyReport| !report.findings.is_healthy();
    with_current(session, folders, Wait::All, is_suspect, work)
}

pub(super) fn info(session: &Session, folders: &Folders) -> Result<InfoReport> {
    let work = |_: &Arc<Current>, set: ShardSet| {
        Ok(InfoReport { objects: vec![set.info()], ignored: set.ignored })
    };
    // A shard whose location was not waited for would seem to be missing.
    with_current(session, folders, Wait::All, |_| false, work)
}
