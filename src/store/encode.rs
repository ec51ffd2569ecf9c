//! Storing a new version: first its shards, then its markers, and only then the old version goes.

use std::collections::BTreeSet;
use std::env;
use std::io::{self, Write};
use std::sync::Mutex;

use super::catalog::{Catalog, Entry, Listing};
use super::delete::{discard, discard_before};
use super::failure::{self, cancelled};
use super::location::Folders;
use super::lookup::{self, Wait};
use super::names::Version;
use super::portable;
use super::session::Session;
use super::upload::{Upload, Uploader};
use crate::Code;
use crate::shard::Object;
use crate::shard::checksum::Digest;
use crate::stream::error::Context;
use crate::stream::io::Feed;
use crate::stream::ops::{ShardWriter, Sink, encoder};
use crate::stream::pipeline::lock;
use crate::stream::{Error, Format, Ignored, Input, ObjectInfo, Options, Result, ShardInfo};

/// Each upload buffers a part, so wider codes are uploaded in several passes over the input.
const SHARDS_PER_PASS: usize = 32;
/// Listings are not taken at one instant, so one may show what a later encode has deleted and not
/// yet what it has marked.
const LOOKS: usize = 3;

pub(super) fn encode(
    session: &Session,
    folders: &Folders,
    input: Input<'_>,
    format: &Format,
    spare_shards: usize,
    options: &Options,
) -> Result<ObjectInfo> {
    // Whatever can be refused is refused before a stream is consumed.
    let empty = format.layout(0)?;
    let quorum = Quorum::new(empty.code(), folders.given.len(), spare_shards)?;
    let suffix_len =
        Version::longest_name(Version::generation_after(None).unwrap_or(0), empty.code());
    portable::require(&folders.object, &folders.given, suffix_len)?;
    let model = input.path();
    let feed = Feed::open(input)?;
    let catalog = lookup::catalog(session, folders, Wait::All);
    quorum.require(&catalog)?;
    let generation = Version::generation_after(catalog.latest()).ok_or_else(|| {
        Error::Invalid("a stored key has the last generation; store under another name".into())
    })?;

    let mut feed = Feed::File(feed.into_file(&env::temp_dir())?);
    let mut object = describe(&mut feed, format, options)?;
    let old = catalog.current().filter(|_| !options.force);
    // An earlier release may have given the same content other shards.
    let mut formers = format.formers(object.layout.object_len());
    while let Some(old) = old.filter(|old| old.id != object.id) {
        let former = formers.next().ok_or_else(|| exists(&catalog, old))?;
        object = describe(&mut feed, &former, options)?;
    }
    let version = Version::new(generation, &object, options.force);
    let uploader = Uploader::new(session, object.layout.file_len(), model);
    let examined = (!options.force).then(|| catalog.marked_versions());
    let object = &object;
    let mut put = Put { session, folders, uploader, catalog, quorum, object, version, examined };
    if let Err(error) = put.upload(&mut feed, options).and_then(|()| put.require_no_rival()) {
        discard(session, &put.catalog.addresses(|name| name.version == version));
        return Err(error);
    }
    put.mark();
    put.confirm()
}

fn exists(catalog: &Catalog, old: Version) -> Error {
    let listing = catalog.listings.iter().find(|listing| listing.has(old.marker()));
    Error::Exists(listing.unwrap_or(&catalog.listings[0]).folder.name())
}

/// The first pass. A shard starts with the digests of all shards, and an upload cannot seek.
fn describe(feed: &mut Feed<'_>, format: &Format, options: &Options) -> Result<Object> {
    let layout = feed.layout(format, &env::temp_dir())?;
    let mut digests = vec![Digest::default(); layout.code().total_shards()];
    let layout = encoder::encode(
        feed,
        &layout,
        options,
        |_, _| Ok(()),
        |pieces| {
            digests.iter_mut().zip(pieces).for_each(|(digest, piece)| digest.push(piece.hashes));
            Ok(())
        },
    )?;
    Ok(Object::new(layout, digests.iter().map(Digest::value).collect()))
}

/// How much of a new version has to be stored for it to be committed.
#[derive(Clone, Copy)]
struct Quorum {
    needed: usize,
    total: usize,
}

impl Quorum {
    fn new(code: &Code, locations: usize, spare_shards: usize) -> Result<Self> {
        let total = code.total_shards();
        if locations > total {
            return Err(Error::Invalid(format!(
                "{locations} locations are more than the {total} shards; give at most {total}"
            )));
        }
        // More than m, or too few shards could be marked.
        let needed = code.data_shards().saturating_add(spare_shards).max(code.parity_shards() + 1);
        Ok(Self { needed: needed.min(total), total })
    }

    /// Any two majorities of the locations meet, so each encode sees the generation of the last.
    fn require(self, catalog: &Catalog) -> Result<()> {
        let (listings, Self { needed, total }) = (&catalog.listings, self);
        let good = (0..total).filter(|index| listings[index % listings.len()].works()).count();
        if good >= needed && catalog.most(Listing::works) {
            return Ok(());
        }
        let problem = format!(
            "only {good} of {total} shards can be stored, and it takes {needed}, \
             in most of the locations"
        );
        Err(catalog.outage("write", &problem))
    }
}

/// One encode. Its catalog follows what it writes, and which locations fail.
struct Put<'a> {
    session: &'a Session,
    folders: &'a Folders,
    uploader: Uploader,
    catalog: Catalog,
    quorum: Quorum,
    object: &'a Object,
    version: Version,
    /// The marked versions that it found at the start, unless it may replace any.
    examined: Option<BTreeSet<Version>>,
}

/// The upload of one shard, whose failure is recorded in the catalog and stops no other.
struct ShardUpload<'a> {
    index: usize,
    place: usize,
    upload: Upload,
    is_stored: bool,
    catalog: &'a Mutex<&'a mut Catalog>,
}

impl ShardUpload<'_> {
    fn works(&self) -> bool {
        lock(self.catalog).listings[self.place].works()
    }

    fn fail(&self, error: &io::Error) {
        lock(self.catalog).listings[self.place].failure.get_or_insert_with(|| failure::copy(error));
    }
}

impl Write for ShardUpload<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.works()
            && let Err(error) = self.upload.write_all(bytes)
        {
            self.fail(&error);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Put<'_> {
    fn upload(&mut self, feed: &mut Feed<'_>, options: &Options) -> Result<()> {
        let indices: Vec<usize> = (0..self.quorum.total).collect();
        indices.chunks(SHARDS_PER_PASS).try_for_each(|pass| self.upload_pass(pass, feed, options))
    }

    fn upload_pass(
        &mut self,
        pass: &[usize],
        feed: &mut Feed<'_>,
        options: &Options,
    ) -> Result<()> {
        let Self { session, quorum, object, version, .. } = *self;
        let len = object.layout.file_len();
        let uploader = &self.uploader;
        let catalog = Mutex::new(&mut self.catalog);
        let shard = |&index: &usize| {
            let listings = &lock(&catalog).listings;
            let place = index % listings.len();
            let upload = uploader.start(listings[place].address(version.shard(index)), None);
            ShardUpload { index, place, upload, is_stored: false, catalog: &catalog }
        };
        let mut uploads: Vec<ShardUpload<'_>> = pass.iter().map(shard).collect();

        let sinks = uploads.iter_mut().map(|shard| Sink {
            index: shard.index,
            name: lock(&catalog).listings[shard.place].folder.name(),
            out: Box::new(shard),
        });
        let mut writer = ShardWriter::begin(object, sinks.collect(), &env::temp_dir())?;
        let written = encoder::encode(
            feed,
            &object.layout,
            options,
            |_, _| Ok(()),
            |pieces| {
                writer.stripe(|index| pieces[index])?;
                quorum.require(&lock(&catalog))
            },
        );
        let written = written.and_then(|_| writer.finish());

        if written.is_ok() {
            session.wait_all(uploads.iter_mut().filter(|shard| shard.works()).map(async |shard| {
                // An upload whose answer is lost may still have arrived, and is cleaned up too.
                let entry = Entry::written(version.shard(shard.index), len);
                lock(&catalog).listings[shard.place].entries.push(entry);
                shard.upload.finish().await.inspect_err(|error| shard.fail(error))?;
                shard.is_stored = true;
                Ok(())
            }));
        }
        session.wait_all(uploads.iter_mut().map(|shard| shard.upload.abort()));
        written?;
        uploads.iter().filter(|shard| !shard.is_stored).for_each(|shard| shard.fail(&cancelled()));
        quorum.require(&lock(&catalog))
    }

    /// A version with other content that was marked meanwhile, and must not be replaced.
    fn rival(&self, catalog: &Catalog) -> Option<Version> {
        let examined = self.examined.as_ref()?;
        let mut marked = catalog.marked_versions().into_iter();
        marked.rfind(|other| other.id != self.version.id && !examined.contains(other))
    }

    fn require_no_rival(&self) -> Result<()> {
        if self.examined.is_none() {
            return Ok(());
        }
        let now = lookup::catalog_again(self.session, self.folders, &self.catalog);
        self.rival(&now).map_or(Ok(()), |rival| Err(exists(&now, rival)))
    }

    /// A marker is never taken back from shards that can be read: a repair may have seen it, and
    /// have deleted the version before.
    fn mark(&mut self) {
        let marker = self.version.marker();
        let listings = self.catalog.listings.iter_mut();
        let working: Vec<&mut Listing> = listings.filter(|listing| listing.works()).collect();
        let mark = async |listing: &&mut Listing| self.uploader.mark(listing.address(marker)).await;
        let outcomes = self.session.wait_all(working.iter().map(mark));
        for (listing, outcome) in working.into_iter().zip(outcomes) {
            match outcome {
                Ok(()) => listing.entries.push(Entry::written(marker, 0)),
                Err(error) => listing.failure = Some(error),
            }
        }
    }

    /// What the locations that took their shards hold now, or else what they have acknowledged.
    fn look(&self) -> Catalog {
        let (known, version) = (&self.catalog.listings, self.version);
        let is_asked = |listing: &Listing| listing.shards(version).next().is_some();
        let mut now = lookup::catalog_where(self.session, self.folders, &self.catalog, is_asked);
        for (now, known) in now.listings.iter_mut().zip(known) {
            if !now.works() {
                now.entries.clone_from(&known.entries);
            }
            // A marker whose answer was lost may be there all the same.
            let failure = known.failure.as_ref().filter(|_| !now.has(version.marker()));
            now.failure = failure.map(failure::copy);
        }
        now
    }

    /// Sees what has become of the version, beside other encodes and deletes, and clears up.
    fn confirm(self) -> Result<ObjectInfo> {
        let Self { session, version, .. } = self;
        let is_whole = |now: &Catalog| {
            let mut pairs = self.catalog.listings.iter().zip(&now.listings);
            let keeps = |then: &Listing, now: &Listing| {
                then.shards(version).all(|index| now.has(version.shard(index)))
            };
            pairs.all(|(then, now)| !then.works() || keeps(then, now))
        };
        let winner = |now: &Catalog| now.current().filter(|&v| v > version && now.is_committed(v));
        let is_clear = |now: &Catalog| is_whole(now) || winner(now).is_some();
        let now = (1..LOOKS).map(|_| self.look()).find(is_clear).unwrap_or_else(|| self.look());

        if let Some(winner) = winner(&now) {
            discard(session, &now.addresses(|name| name.version == version));
            return match self.rival(&now) {
                Some(_) => Err(exists(&now, winner)),
                None => Ok(self.info(&self.catalog, Vec::new())),
            };
        }
        if !is_whole(&now) || now.deleted() >= Some(version) {
            if now.shards(version).len() < version.data_shards
                && now.listings.iter().all(Listing::works)
            {
                discard(session, &now.addresses(|name| *name == version.marker()));
            }
            let cause = "its shards were deleted while it was being stored; try again";
            return Err(io::Error::other(cause)).on("write", &self.folders.name());
        }
        if !now.is_committed(version) {
            return Err(now.outage("write", "too few commit markers were stored"));
        }
        if let Some(rival) = self.rival(&now).filter(|&rival| rival < version) {
            let cause = format!(
                "object {} was stored under this name at the same time; readers now get this one, \
                 {}, and the other's shards are kept until an encode or a repair is forced",
                rival.id, version.id
            );
            return Err(io::Error::other(cause)).on("write", &self.folders.name());
        }
        Ok(self.info(&now, discard_before(session, &now, version, false)))
    }

    fn info(&self, catalog: &Catalog, left: Vec<Ignored>) -> ObjectInfo {
        let working = catalog.listings.iter().filter(|listing| listing.works());
        let shards = working.flat_map(|listing| {
            listing.shards(self.version).map(move |index| {
                let path = listing.address(self.version.shard(index)).name();
                ShardInfo { index, path, damage: Vec::new() }
            })
        });
        let ignored = catalog.problems().chain(left).collect();
        ObjectInfo { ignored, ..ObjectInfo::new(self.object, shards.collect()) }
    }
}
