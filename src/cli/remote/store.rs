//! The subcommands' calls into a store.

use std::ffi::OsStr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use mscr::store::{self, ListedObject, Location, Store};
use mscr::stream::{
    DecodeReport, Error, Format, Ignored, InfoReport, Input, Options, Output, Reason, RepairReport,
    Result, VerifyReport,
};
use serde_json::{Value, json};
use tokio::runtime::{self, Runtime};

use super::client::Clients;
use super::stdio::Blocking;
use crate::cli::outcome::{Failure, Outcome, Status};
use crate::cli::{print, size};

pub struct Remote {
    /// Taken only when dropped.
    runtime: Option<Runtime>,
    store: Store,
    name: Option<String>,
}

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
        let store = Store::new(locations)?.timeout(timeout);
        let runtime = (runtime::Builder::new_multi_thread().enable_all().build())
            .map_err(|error| Failure::Failed(format!("cannot start threads: {error}")))?;
        Ok(Self { runtime: Some(runtime), store, name: None })
    }

    /// Picks the object under the URLs, if a name is given.
    pub fn named(mut self, name: Option<&OsStr>) -> std::result::Result<Self, Failure> {
        self.name = name.map(key_name).transpose()?.map(str::to_owned);
        Ok(self)
    }

    fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.as_ref().expect("it is there until the drop").block_on(work)
    }

    /// The object that is meant: the one that is named, or else the only one under the URLs.
    async fn name(&self) -> Result<String> {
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
        object.ignored.iter().for_each(|problem| print::note(format_args!("warning: {problem}")));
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
        self.wait(async {
            let name = self.name().await?;
            match range {
                Some(range) => self.store.decode_range(&name, range, output, options).await,
                None => self.store.decode(&name, output, options).await,
            }
        })
    }

    pub fn verify(self, options: &Options) -> Result<VerifyReport> {
        self.wait(async { self.store.verify(&self.name().await?, options).await })
    }

    pub fn repair(self, options: &Options) -> Result<RepairReport> {
        self.wait(async { self.store.repair(&self.name().await?, options).await })
    }

    pub fn info(self) -> Result<InfoReport> {
        self.wait(async { self.store.info(&self.name().await?).await })
    }

    pub fn list(self, as_json: bool) -> Outcome {
        let report = self.wait(self.store.list(""))?;
        if as_json {
            let objects: Value = report.objects.iter().map(object_json).collect();
            let ignored = print::ignored_json(&report.ignored);
            print::json(&json!({ "objects": objects, "ignored": ignored }))?;
        } else {
            report.objects.iter().map(object_line).try_for_each(print::line)?;
            report.ignored.iter().for_each(|item| print::note(format_args!("ignored: {item}")));
        }
        let is_down = |item: &Ignored| matches!(item.reason, Reason::Unreadable(_));
        Ok(if report.ignored.iter().any(is_down) { Status::Repairable } else { Status::Fine })
    }

    /// The name is never guessed: `photos` must not come to mean `photos/2031.tar`.
    pub fn delete(self, name: &str) -> Outcome {
        match self.wait(self.store.delete(name)) {
            Err(Error::NoShards(failed)) => {
                let mut text = "no object has exactly this name; `mscr list` shows them".to_owned();
                text.extend(failed.iter().map(|location| format!("\n  {location}")));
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

impl Drop for Remote {
    fn drop(&mut self) {
        // A read from a dead mount or a name lookup may never return, and must not hold the exit.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
