//! Storing a new version: first its shards, then its markers, and only then the old version goes.

use std::env;
use std::io::{self, Write};
use std::sync::Mutex;

use super::catalog::{Catalog, Entry, Shelf};
use super::location::Address;
use super::names::Version;
use super::session::{Session, cancelled};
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
    folders: &[Address],
    input: Input<'_>,
    format: &Format,
    spare_shards: usize,
    options: &Options,
) -> Result<ObjectInfo> {
    // Whatever can be refused is refused before a stream is consumed.
    let quorum = Quorum::new(format.layout(0)?.code(), folders.len(), spare_shards)?;
    let feed = Feed::open(input)?;
    let catalog = Catalog::list(session, folders);
    quorum.require(&catalog)?;
    let generation = catalog.next_generation().ok_or_else(|| {
        Error::Invalid("a stored key has the last generation; store under another name".into())
    })?;

    let mut feed = Feed::File(feed.into_file(&env::temp_dir())?);
    let object = describe(&mut feed, format, options)?;
    if let Some(old) = catalog.current().filter(|old| old.id != object.id && !options.force) {
        let shelf = catalog.shelves.iter().find(|shelf| shelf.has(old.marker()));
        return Err(Error::Exists(shelf.map_or(&folders[0], |shelf| &shelf.folder).name()));
    }
    let version = Version::new(generation, &object);
    let mut put = Put { session, catalog, quorum, object: &object, version };
    if let Err(error) = put.upload(&mut feed, options) {
        let shelves = put.catalog.shelves.iter();
        session
            .discard(shelves.flat_map(|s| s.shards(version).map(|i| s.address(version.shard(i)))));
        return Err(error);
    }
    put.commit()?;

    let working = || put.catalog.shelves.iter().filter(|shelf| shelf.failure.is_none());
    let shards = working().flat_map(|shelf| {
        shelf.shards(version).map(move |index| {
            let path = shelf.address(version.shard(index)).name();
            ShardInfo { index, path, damage: Vec::new() }
        })
    });
    Ok(ObjectInfo::new(&object, shards.collect()))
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
        let (shelves, Self { needed, total }) = (&catalog.shelves, self);
        let works = |place: &usize| shelves[place % shelves.len()].failure.is_none();
        let (shards, locations) = ((0..total).filter(works), (0..shelves.len()).filter(works));
        match shards.count() {
            good if good >= needed && 2 * locations.count() > shelves.len() => Ok(()),
            good => Err(refusal(
                catalog,
                &format!(
                    "only {good} of {total} shards can be stored, and it takes {needed}, \
                     in most of the locations"
                ),
            )),
        }
    }
}

fn refusal(catalog: &Catalog, problem: &str) -> Error {
    let mut text = format!("{problem}; try again when these locations work:");
    text.extend(catalog.problems().map(|location| format!("\n  {location}")));
    let failed = catalog.shelves.iter().find(|shelf| shelf.failure.is_some());
    let path = failed.unwrap_or(&catalog.shelves[0]).folder.name();
    Error::Io { action: "write", path, source: io::Error::other(text) }
}

/// One encode. Its catalog follows what it writes, and which locations fail.
struct Put<'a> {
    session: &'a Session,
    catalog: Catalog,
    quorum: Quorum,
    object: &'a Object,
    version: Version,
}

/// The upload of one shard, whose failure is recorded in the catalog and stops no other.
struct Lane<'a> {
    index: usize,
    shelf: usize,
    upload: Upload,
    is_stored: bool,
    catalog: &'a Mutex<&'a mut Catalog>,
}

impl Lane<'_> {
    fn works(&self) -> bool {
        lock(self.catalog).shelves[self.shelf].failure.is_none()
    }

    fn fail(&self, error: &io::Error) {
        lock(self.catalog).shelves[self.shelf].failure.get_or_insert_with(|| error.to_string());
    }
}

impl Write for Lane<'_> {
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
        let uploader = Uploader::new(session, len);
        let catalog = Mutex::new(&mut self.catalog);
        let lane = |&index: &usize| {
            let shelves = &lock(&catalog).shelves;
            let shelf = index % shelves.len();
            let upload = uploader.start(shelves[shelf].address(version.shard(index)));
            Lane { index, shelf, upload, is_stored: false, catalog: &catalog }
        };
        let mut lanes: Vec<Lane<'_>> = pass.iter().map(lane).collect();

        let sinks = lanes.iter_mut().map(|lane| Sink {
            index: lane.index,
            name: lock(&catalog).shelves[lane.shelf].folder.name(),
            out: Box::new(lane),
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
            session.wait_all(lanes.iter_mut().filter(|lane| lane.works()).map(async |lane| {
                // An upload whose answer is lost may still have arrived, and is cleaned up too.
                let entry = Entry { name: version.shard(lane.index), len };
                lock(&catalog).shelves[lane.shelf].entries.push(entry);
                lane.upload.finish().await.inspect_err(|error| lane.fail(error))?;
                lane.is_stored = true;
                Ok(())
            }));
        }
        session.wait_all(lanes.iter_mut().map(|lane| lane.upload.abort()));
        written?;
        lanes.iter().filter(|lane| !lane.is_stored).for_each(|lane| lane.fail(&cancelled()));
        quorum.require(&lock(&catalog))
    }

    fn commit(&mut self) -> Result<()> {
        let Self { session, version, .. } = *self;
        let marker = version.marker();
        let shelves = self.catalog.shelves.iter_mut();
        let working: Vec<&mut Shelf> = shelves.filter(|shelf| shelf.failure.is_none()).collect();
        let markers: Vec<Address> = working.iter().map(|shelf| shelf.address(marker)).collect();
        let outcomes = session.wait_all(markers.iter().map(|at| session.mark(at.clone())));
        for (shelf, outcome) in working.into_iter().zip(outcomes) {
            match outcome {
                Ok(()) => shelf.entries.push(Entry { name: marker, len: 0 }),
                Err(error) => shelf.failure = Some(error.to_string()),
            }
        }
        if !self.catalog.is_committed(version) {
            // The shards stay: markers that cannot be withdrawn may lead a reader to them.
            session.discard(markers);
            return Err(refusal(&self.catalog, "too few commit markers were stored"));
        }
        let working = self.catalog.shelves.iter().filter(|shelf| shelf.failure.is_none());
        session.discard(working.flat_map(|shelf| shelf.outdated(version)));
        Ok(())
    }
}
