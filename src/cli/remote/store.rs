//! The subcommands' calls into a store.

use std::ffi::OsStr;
use std::ops::{Bound, RangeBounds, RangeInclusive};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use mscr::store::{self, ListedObject, Location, Store};
use mscr::stream::{
    DecodeReport, Error, Format, Ignored, InfoReport, Input, ObjectId, Options, Output, Reason,
    RepairReport, Result, VerifyReport,
};
use serde_json::{Value, json};
use tokio::runtime::{self, Runtime};

use super::client::Clients;
use super::stdio::Blocking;
use crate::cli::outcome::{Failure, Outcome, Status};
use crate::cli::{interrupt, print, size};

/// A store, and perhaps one object in it.
#[derive(Clone)]
pub struct Remote {
    threads: Rc<Threads>,
    store: Store,
    name: Option<String>,
    id: Option<ObjectId>,
}

/// The runtime is taken only when this is dropped.
struct Threads(Option<Runtime>);

fn key_name(name: &OsStr) -> std::result::Result<&str, Failure> {
    let problem = || format!("{name:?} is not UTF-8, as keys must be; give another --name");
    name.to_str().ok_or_else(|| Failure::Usage(problem()))
}

impl Remote {
    pub(super) fn connect(
        urls: &[PathBuf],
        timeout: Duration,
    ) -> std::result::Result<Self, Failure> {
        // It fails only if there is a provider already.
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, as the docs say")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut clients = Clients::new(timeout);
        let open = |url: &PathBuf| {
            let text = url.to_str().ok_or("write bytes that are not UTF-8 with %".to_owned());
            text.and_then(|text| clients.open(text))
                .map_err(|problem| Failure::Usage(format!("cannot use {url:?}: {problem}")))
        };
        let locations = urls.iter().map(open).collect::<std::result::Result<Vec<Location>, _>>()?;
        let store = Store::new(locations)?.timeout(timeout).remember_silence();
        let runtime = (runtime::Builder::new_multi_thread().enable_all().build())
            .map_err(|error| Failure::Failed(format!("cannot start threads: {error}")))?;
        let (handle, stopped) = (runtime.handle().clone(), store.clone());
        interrupt::before_exit(move || handle.block_on(stopped.stop()));
        Ok(Self { threads: Rc::new(Threads(Some(runtime))), store, name: None, id: None })
    }

    /// Picks the object under the URLs, if a name is given.
    pub fn named(mut self, name: Option<&OsStr>) -> std::result::Result<Self, Failure> {
        self.name = name.map(key_name).transpose()?.map(str::to_owned);
        Ok(self)
    }

    /// The object that is named or that the URLs end in, or else every object under them. What is
    /// left of others is added to `ignored`.
    pub fn objects(self, ignored: &mut Vec<Ignored>) -> Vec<Self> {
        // The work on the one object says best why there is no listing, or nothing in it.
        let listing = self.name.is_none().then(|| self.wait(self.store.list("")).ok()).flatten();
        let Some(mut listing) = listing.filter(|listing| !listing.objects.is_empty()) else {
            return vec![self];
        };
        if listing.objects[0].name.is_empty() {
            listing.objects.truncate(1);
        } else {
            let is_leftover = |item: &Ignored| matches!(item.reason, Reason::Outdated(_));
            ignored.extend(listing.ignored.into_iter().filter(is_leftover));
        }
        let one =
            |ListedObject { name, id, .. }| Self { name: Some(name), id: Some(id), ..self.clone() };
        listing.objects.into_iter().map(one).collect()
    }

    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub fn id(&self) -> Option<ObjectId> {
        self.id
    }

    fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        let outcome = self.threads.0.as_ref().expect("it is there until the drop").block_on(work);
        // Work that Ctrl-C has stopped has nothing to report, and the threads are still needed.
        interrupt::give_way();
        outcome
    }

    /// The object that is meant: the one that is named, or else the only one under the URLs.
    async fn meant(&self) -> Result<String> {
        match &self.name {
            Some(name) => Ok(name.clone()),
            None => self.store.only_name().await,
        }
    }

    pub fn encode(
        self,
        input: Input<'_>,
        name: &OsStr,
        format: &Format,
        options: Options,
    ) -> Outcome {
        let name = key_name(name)?;
        let mut reader;
        let input = match input {
            Input::File(path) => store::Input::File(path),
            Input::Reader(stream) => {
                reader = Blocking(stream);
                store::Input::Reader(&mut reader)
            }
            _ => unreachable!("the command has no other input"),
        };
        let object = self.wait(self.store.encode(input, name, format, &options))?;
        drop(options);
        let (count, each) = (object.shards.len(), size::show(object.file_bytes));
        print::note(format_args!("wrote {count} shards of {each} as {name:?}: {}", object.code));
        let is_absent = |&index: &usize| object.shards.iter().all(|shard| shard.index != index);
        let missing: Vec<usize> = (0..object.code.total_shards()).filter(is_absent).collect();
        let problems = Ignored::by_cause(&object.ignored);
        problems.iter().for_each(|problem| print::note(format_args!("warning: {problem}")));
        if !missing.is_empty() {
            print::note(format_args!(
                "the locations of shards {missing:?} failed; run `mscr repair` when they work"
            ));
        } else if !object.ignored.is_empty() {
            print::note("the replaced version could not be deleted; `mscr repair` tries again");
        }
        Ok(if object.ignored.is_empty() { Status::Fine } else { Status::Repairable })
    }

    pub fn decode(
        self,
        range: Option<RangeInclusive<u64>>,
        output: Output<'_>,
        options: &Options,
    ) -> Result<DecodeReport> {
        let mut writer;
        let output = match output {
            Output::File(path) => store::Output::File(path),
            Output::Writer(stream) => {
                writer = Blocking(stream);
                store::Output::Writer(&mut writer)
            }
            _ => unreachable!("the command has no other output"),
        };
        let bounds =
            |range: RangeInclusive<u64>| (range.start_bound().cloned(), range.end_bound().cloned());
        let range = range.map_or((Bound::Unbounded, Bound::Unbounded), bounds);
        self.wait(self.store.read(self.name(), range, output, options))
    }

    pub fn verify(self, options: &Options) -> Result<VerifyReport> {
        self.wait(async { self.store.verify(&self.meant().await?, options).await })
    }

    pub fn repair(self, options: &Options) -> Result<RepairReport> {
        self.wait(async { self.store.repair(&self.meant().await?, options).await })
    }

    pub fn info(self) -> Result<InfoReport> {
        self.wait(async { self.store.info(&self.meant().await?).await })
    }

    pub fn list(self, as_json: bool) -> Outcome {
        let report = self.wait(self.store.list(""))?;
        if as_json {
            let objects: Value = report.objects.iter().map(object_json).collect();
            let ignored = print::ignored_json(&report.ignored);
            print::json(&json!({ "objects": objects, "ignored": ignored }))?;
        } else {
            report.objects.iter().map(object_line).try_for_each(print::line)?;
            Ignored::by_cause(&report.ignored)
                .iter()
                .for_each(|item| print::note(format_args!("ignored: {item}")));
        }
        let is_down = |item: &Ignored| matches!(item.reason, Reason::Unreadable(_));
        Ok(if report.ignored.iter().any(is_down) { Status::Repairable } else { Status::Fine })
    }

    /// The name is never guessed: `photos` must not come to mean `photos/2031.tar`.
    pub fn delete(self, name: &str) -> Outcome {
        match self.wait(self.store.delete(name)) {
            Err(Error::NoShards(failed)) => {
                let mut text = "no object has exactly this name; `mscr list` shows them".to_owned();
                text.extend(
                    Ignored::by_cause(&failed).iter().map(|location| format!("\n  {location}")),
                );
                Err(Failure::Failed(text))
            }
            outcome => Ok(outcome.map(|()| Status::Fine)?),
        }
    }
}

fn object_json(object: &ListedObject) -> Value {
    json!({
        "name": object.name,
        "id": object.id.to_string(),
        "data_shards": object.data_shards,
        "parity_shards": object.parity_shards,
        "found_shards": object.found_shards,
        "stored_bytes": object.stored_bytes,
    })
}

fn object_line(object: &ListedObject) -> String {
    let ListedObject { name, data_shards, parity_shards, found_shards, .. } = object;
    let stored = size::show(object.stored_bytes);
    format!("{name:?}: {found_shards} shards of {data_shards}+{parity_shards}, {stored} stored")
}

impl Drop for Threads {
    fn drop(&mut self) {
        // A read from a dead mount or a name lookup may never return, and must not hold the exit.
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
