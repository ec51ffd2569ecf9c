//! The operations, as async callers see them.

use std::ops::{Bound, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

use object_store::path::Path as Key;
use tokio::sync::Semaphore;

use super::bridge::{self, Input, Output};
use super::list::{self, ListReport, Only};
use super::location::{Folders, Location};
use super::reader::Reader;
use super::session::Limits;
use super::{delete, encode, read, repair};
use crate::stream::{
    DecodeReport, Error, Format, InfoReport, ObjectInfo, Options, RepairReport, Result,
    VerifyReport,
};

/// Erasure-coded objects, spread over some locations.
///
/// An object's name is a key such as `photos/2031.tar`; under the empty name it lies directly in
/// the locations. A clone is cheap, and shares the bound on requests.
///
/// Each operation computes on threads of its own, and never blocks the runtime. Dropping its
/// future stops it; a dropped encode is like one whose process was killed.
///
/// # Panics
///
/// The futures must be polled in a Tokio runtime with its timer enabled.
#[derive(Clone, Debug)]
pub struct Store {
    locations: Arc<[Location]>,
    limits: Limits,
    spare_shards: usize,
}

impl Store {
    /// A store that puts shard i of each object in location i, so give one location for each
    /// shard. With fewer, the shards go round them. Reading takes the locations in any order.
    ///
    /// # Errors
    ///
    /// If there is no location, or one is given twice.
    pub fn new(locations: impl IntoIterator<Item = Location>) -> Result<Self> {
        let locations: Arc<[Location]> = locations.into_iter().collect();
        if locations.is_empty() {
            return Err(Error::Invalid("a store needs at least one location".into()));
        }
        for (position, location) in locations.iter().enumerate() {
            if locations[..position].iter().any(|earlier| earlier.is_same_as(location)) {
                let name = location.root(position).name();
                return Err(Error::Invalid(format!("{name:?} is given twice; give it once")));
            }
        }
        Ok(Self { locations, limits: Limits::default(), spare_shards: 1 })
    }

    /// Sets the most requests under way at once, over all operations: at least 1, by default 32.
    #[must_use]
    pub fn concurrency(mut self, requests: usize) -> Self {
        self.limits.requests = Arc::new(Semaphore::new(requests.clamp(1, Semaphore::MAX_PERMITS)));
        self
    }

    /// Sets how long a request may be silent before its location counts as an erasure. The default
    /// is 10 seconds, and an upload may be silent six times as long.
    ///
    /// Whatever wakes the request counts as a sign of life, such as a keep-alive or a refusal that
    /// the client will retry. Retrying is the client's job; except in an upload, it is cut off after
    /// three timeouts.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.limits.timeout = timeout;
        self
    }

    /// Stops waiting for a location that has kept a request waiting in vain, so that a run over
    /// many objects pays one timeout for it. Such requests then fail at once, but one in each
    /// timeout is still tried briefly, and an answer brings the location back.
    #[must_use]
    pub fn remember_silence(mut self) -> Self {
        self.limits.remembers_silence = true;
        self
    }

    /// Sets how many more bytes a repair or a read may fetch to save one request. The default is
    /// 256 KiB, and with 0 it fetches the fewest bytes. A ranged read counts a request as no more
    /// than the length of its range.
    #[must_use]
    pub fn request_cost(mut self, bytes: usize) -> Self {
        self.limits.request_cost = bytes;
        self
    }

    /// Sets how many shards beyond k an encode has to store in order to succeed. The default is 1;
    /// m or more demands all. It always takes more than m shards, in most of the locations.
    #[must_use]
    pub fn spare_shards(mut self, shards: usize) -> Self {
        self.spare_shards = shards;
        self
    }

    /// Puts an object: stores `input` as the new version of `name`, and removes the earlier ones.
    ///
    /// Replacing other content takes [`Options::force`]. If locations fail, the result lists fewer
    /// than n shards. Its `ignored` names those locations, and the keys of earlier versions that
    /// could not be deleted. [`Self::repair`] mends both later.
    ///
    /// # Errors
    ///
    /// If the name or the format is invalid, another object is in the way, the input fails or
    /// changes, or too few shards can be stored. The earlier version then stays readable, unless
    /// the failure came while the new one was being marked: then either may be read.
    ///
    /// A name is invalid if some provider would change or refuse it: if it has a backslash or a
    /// control character, a part that ends in a dot or passes 255 bytes, or about 940 bytes with
    /// the prefix.
    pub async fn encode(
        &self,
        input: Input<'_>,
        name: &str,
        format: &Format,
        options: &Options,
    ) -> Result<ObjectInfo> {
        let (folders, spare) = (self.folders(name)?, self.spare_shards);
        // Uploads set the pace, so a mapping would only add a stripe to the resident memory.
        let (format, options) = (format.clone(), options.clone().mmap(false));
        bridge::run_from(&self.limits, input, move |session, input| {
            encode::encode(session, &folders, input, &format, spare, &options)
        })
        .await
    }

    /// Gets an object: decodes the current version of `name`.
    ///
    /// With [`Options::salvage`] it waits for every location. Bytes that are only out of reach
    /// count as lost then, and the report's `unreachable` tells whether there may be any.
    ///
    /// # Errors
    ///
    /// [`Error::NoShards`] if there is no such object, and [`Error::Io`] if too few locations answer
    /// to tell. Also if too much is lost or unreachable, writing fails, or a new version replaces
    /// the object after a part of it has gone to a stream.
    pub async fn decode(
        &self,
        name: &str,
        output: Output<'_>,
        options: &Options,
    ) -> Result<DecodeReport> {
        self.decode_range(name, .., output, options).await
    }

    /// Like [`Self::decode`], for a range of the object's bytes. It fetches only the checksum blocks
    /// that hold the range, or those that it takes to rebuild them.
    ///
    /// # Errors
    ///
    /// Those of [`Self::decode`], and [`Error::Range`] if the range starts at or past the end of
    /// the object. A range that only ends there is cut short.
    pub async fn decode_range(
        &self,
        name: &str,
        range: impl RangeBounds<u64>,
        output: Output<'_>,
        options: &Options,
    ) -> Result<DecodeReport> {
        self.read(Some(name), range, output, options).await
    }

    /// For the command: with no name, it reads the one object at or directly under the locations.
    /// Not part of the API.
    #[doc(hidden)]
    pub async fn read(
        &self,
        name: Option<&str>,
        range: impl RangeBounds<u64>,
        output: Output<'_>,
        options: &Options,
    ) -> Result<DecodeReport> {
        let (folders, options) = (self.folders(name.unwrap_or_default())?, options.clone());
        let range = (range.start_bound().cloned(), range.end_bound().cloned());
        let (store, is_named) = (self.clone(), name.is_some());
        bridge::run_into(&self.limits.for_read_of(span(range)), output, move |session, output| {
            let only = (!is_named).then(|| list::only(session, &folders)).transpose()?;
            let (folders, known) = match only {
                None => (folders, None),
                Some(Only::Here(catalog)) => (folders, Some(catalog)),
                Some(Only::Named(name)) => (store.folders(&name)?, None),
            };
            read::decode(session, &folders, known, range, output, &options)
        })
        .await
    }

    /// Opens the current version of `name`, to serve many reads from one listing.
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use mscr::store::{Input, Location, Store, object_store::memory::InMemory};
    /// # use mscr::stream::{Format, Options};
    /// use std::io::SeekFrom;
    ///
    /// use tokio::io::{AsyncReadExt, AsyncSeekExt};
    ///
    /// # tokio::runtime::Builder::new_current_thread().enable_time().build()?.block_on(async {
    /// # let store = Store::new([Location::new(Arc::new(InMemory::new()), "")])?;
    /// # let (format, options) = (Format::new(mscr::Code::builder(4, 2)), Options::new());
    /// let input = Input::Reader(&mut &b"the quick brown fox"[..]);
    /// store.encode(input, "note", &format, &options).await?;
    ///
    /// let (mut reader, mut word) = (store.open("note").await?, [0; 5]);
    /// reader.read_at(10, &mut word).await?;
    /// assert_eq!(&word, b"brown");
    /// reader.seek(SeekFrom::Start(4)).await?;
    /// reader.read_exact(&mut word).await?;
    /// assert_eq!(&word, b"quick");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// # })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no such object, or too few locations answer to tell. With too few shards it opens
    /// all the same, and serves the bytes that they hold.
    pub async fn open(&self, name: &str) -> Result<Reader> {
        Reader::open(&self.limits, self.folders(name)?).await
    }

    /// Fetches and checks every byte of every shard of `name`. Damage is not an error: the report
    /// names it, and apart from it the shards that are unreachable.
    ///
    /// # Errors
    ///
    /// If there is no such object.
    pub async fn verify(&self, name: &str, options: &Options) -> Result<VerifyReport> {
        let (folders, options) = (self.folders(name)?, options.clone());
        bridge::run(&self.limits, move |session| read::verify(session, &folders, &options)).await
    }

    /// Rebuilds the missing and damaged shards of `name`, byte for byte, and restores its markers.
    ///
    /// A store cannot compute, so this is a repair by reading: ranged GETs of just the needed rows.
    /// All payloads are scanned first only if nothing is missing, or as [`Options::scan`] says.
    ///
    /// # Errors
    ///
    /// If there is no such object, some of its bytes are lost, or a shard's location fails. All the
    /// rest is then repaired, as [`Error::repaired`] reports.
    pub async fn repair(&self, name: &str, options: &Options) -> Result<RepairReport> {
        let (folders, options) = (self.folders(name)?, options.clone());
        bridge::run(&self.limits, move |session| repair::repair(session, &folders, &options)).await
    }

    /// Describes the current version of `name`. It fetches only headers, but waits for every
    /// location; [`Self::open`] does not.
    ///
    /// # Errors
    ///
    /// If there is no such object.
    pub async fn info(&self, name: &str) -> Result<InfoReport> {
        let folders = self.folders(name)?;
        bridge::run(&self.limits, move |session| read::info(session, &folders)).await
    }

    /// Lists the object called `prefix` and all under it, such as `photos/2031.tar` under
    /// `photos`; the empty prefix lists all. It reads no shard.
    ///
    /// # Errors
    ///
    /// If half of the locations or more fail.
    pub async fn list(&self, prefix: &str) -> Result<ListReport> {
        let (folders, prefix) = (self.folders(prefix)?, key(prefix)?);
        bridge::run(&self.limits, move |session| list::list(session, &folders, &prefix)).await
    }

    /// Deletes every version of `name`, and no other object: not `photos/2031.tar` with `photos`.
    ///
    /// # Errors
    ///
    /// [`Error::NoShards`] if nothing has this name. Also if any key may remain, because a location
    /// is down or refuses. The message says whether readers still see the object, and a later call
    /// finishes the job.
    pub async fn delete(&self, name: &str) -> Result<()> {
        let folders = self.folders(name)?;
        bridge::run(&self.limits, move |session| delete::delete(session, &folders)).await
    }

    /// For the command, whose URLs may end in an object's name or above it. Not part of the API.
    #[doc(hidden)]
    pub async fn only_name(&self) -> Result<String> {
        let folders = self.folders("")?;
        match bridge::run(&self.limits, move |session| list::only(session, &folders)).await? {
            Only::Here(_) => Ok(String::new()),
            Only::Named(name) => Ok(name),
        }
    }

    /// For the command, after Ctrl-C: fails every operation from now on, and waits until their
    /// multipart uploads are aborted. Not part of the API.
    #[doc(hidden)]
    pub async fn stop(&self) {
        self.limits.stop().await;
    }

    fn folders(&self, name: &str) -> Result<Folders> {
        Ok(Folders::new(&self.locations, &key(name)?))
    }
}

/// The length of a range, give or take a byte.
fn span((start, end): (Bound<u64>, Bound<u64>)) -> u64 {
    let place = |bound: Bound<u64>, open: u64| match bound {
        Bound::Included(place) | Bound::Excluded(place) => place,
        Bound::Unbounded => open,
    };
    place(end, u64::MAX).saturating_sub(place(start, 0))
}

fn key(name: &str) -> Result<Key> {
    Key::parse(name).map_err(|_| {
        Error::Invalid(format!(
            "{name:?} cannot name an object; give a name without control characters, \
             in which no part between slashes is empty, `.` or `..`"
        ))
    })
}
