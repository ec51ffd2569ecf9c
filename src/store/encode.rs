//! Storing a new version: first its shards, then its markers, and only then the old version goes.

use std::env;
use std::io::{self, Write};
use std::sync::Mutex;

use super::catalog::{Catalog, Entry, Listing};
use super::delete::{discard, discard_before};
use super::failure::{self, cancelled};
use super::location::{Address, Folders};
use super::lookup::{self, Wait};
use super::names::Version;
use super::session::Session;
use super::upload::{Upload, Uploader};
use crate::Code;
use crate::shard::Object;
use crate::shard::checksum::Digest;
use crate::stream::io::feed::Feed;
use crate::stream::ops::encoder;
use crate::stream::ops::writer::{ShardWriter, Sink};
use crate::stream::pipeline::lock;
use crate::stream::{Error, Format, Input, ObjectInfo, Options, Result, ShardInfo};

/// Each upload buffers a part, so wider codes are uploaded in several passes over the input.
const SHARDS_PER_PASS: usize = 32;

pub(super) fn encode(
    session: &Session,
    folders: &Folders,
    input: Input<'_>,
    format: &Format,
    spare_shards: usize,
    options: &Options,
) -> Result<ObjectInfo> {
    // Whatever can be refused is refused before a stream is consumed.
    let quorum = Quorum::new(format.layout(0)?.code(), folders.given.len(), spare_shards)?;
    let model = input.path();
    let feed = Feed::open(input)?;
    let catalog = lookup::catalog(session, folders, Wait::All);
    quorum.require(&catalog)?;
    let last = catalog.latest().map_or(0, |version| version.generation);
    let generation = last.checked_add(1).ok_or_else(|| {
        Error::Invalid("a stored key has the last generation; store under another name".into())
    })?;

    let mut feed = Feed::File(feed.into_file(&env::temp_dir())?);
    let mut object = describe(&mut feed, format, options)?;
    let rival = |new: &Object| catalog.current().filter(|old| old.id != new.id && !options.force);
    if let Some(former) = rival(&object).and_then(|_| format.former(object.layout.object_len())) {
        object = describe(&mut feed, &former, options)?;
    }
    if let Some(old) = rival(&object) {
        let listing = catalog.listings.iter().find(|listing| listing.has(old.marker()));
        return Err(Error::Exists(listing.map_or_else(|| folders.name(), |at| at.folder.name())));
    }
    let version = Version::new(generation, &object);
    let uploader = Uploader::new(session, object.layout.file_len(), model);
    let mut put = Put { session, uploader, catalog, quorum, object: &object, version };
    if let Err(error) = put.upload(&mut feed, options) {
        discard(session, &put.catalog.addresses(|name| name.version == version));
        return Err(error);
    }
    put.commit()?;

    let catalog = &put.catalog;
    let working = catalog.listings.iter().filter(|listing| listing.works());
    let shards = working.flat_map(|listing| {
        listing.shards(version).map(move |index| {
            let path = listing.address(version.shard(index)).name();
            ShardInfo { index, path, damage: Vec::new() }
        })
    });
    let ignored = catalog.problems().chain(discard_before(session, catalog, version)).collect();
    Ok(ObjectInfo { ignored, ..ObjectInfo::new(&object, shards.collect()) })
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
    uploader: Uploader,
    catalog: Catalog,
    quorum: Quorum,
    object: &'a Object,
    version: Version,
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
            let upload = uploader.start(listings[place].address(version.shard(index)));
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
                let entry = Entry { name: version.shard(shard.index), len };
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

    fn commit(&mut self) -> Result<()> {
        let Self { session, version, .. } = *self;
        let marker = version.marker();
        let listings = self.catalog.listings.iter_mut();
        let working: Vec<&mut Listing> = listings.filter(|listing| listing.works()).collect();
        let markers: Vec<Address> = working.iter().map(|listing| listing.address(marker)).collect();
        let outcomes = session.wait_all(markers.iter().map(|at| self.uploader.mark(at.clone())));
        for (listing, outcome) in working.into_iter().zip(outcomes) {
            match outcome {
                Ok(()) => listing.entries.push(Entry { name: marker, len: 0 }),
                Err(error) => listing.failure = Some(error),
            }
        }
        if !self.catalog.is_committed(version) {
            // The shards stay: markers that cannot be withdrawn may lead a reader to them.
            discard(session, &markers);
            return Err(self.catalog.outage("write", "too few commit markers were stored"));
        }
        Ok(())
    }
}
