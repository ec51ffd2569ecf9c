//! The subcommands' calls into a store.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::{self, Read, Write};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::join_all;
use mscr::store::{self, Location, Store};
use mscr::stream::{
    DecodeReport, Error, Format, InfoReport, Input, Options, Output, RepairReport, Result,
    VerifyReport,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::runtime::{self, Runtime};

use super::client::{Clients, Place};
use crate::cli::outcome::{Failure, Outcome, Status};
use crate::cli::{print, size};

const TIMEOUT: Duration = Duration::from_secs(10);

pub struct Remote {
    /// Taken only when dropped.
    runtime: Option<Runtime>,
    store: Store,
    places: Vec<Place>,
}

impl Remote {
    pub(super) fn connect(urls: &[PathBuf]) -> std::result::Result<Self, Failure> {
        // It fails only if there is a provider already.
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, as the docs say")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut clients = Clients::default();
        let open = |url: &PathBuf| {
            let text = url.to_str().ok_or("write bytes that are not UTF-8 with %".to_owned());
            text.and_then(|text| clients.open(text))
                .map_err(|problem| Failure::Usage(format!("cannot use {url:?}: {problem}")))
        };
        let places: Vec<Place> = urls.iter().map(open).collect::<std::result::Result<_, _>>()?;
        let location = |Place { backend, prefix, label }: &Place| {
            Location::new(backend.clone(), prefix.clone()).label(label)
        };
        let store = Store::new(places.iter().map(location))?.timeout(TIMEOUT);
        let runtime = (runtime::Builder::new_multi_thread().enable_all().build())
            .map_err(|error| Failure::Failed(format!("cannot start threads: {error}")))?;
        Ok(Self { runtime: Some(runtime), store, places })
    }

    fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.as_ref().expect("it is there until the drop").block_on(work)
    }

    /// The object that the URLs mean: the one that they name, or else the only one under them.
    async fn name(&self) -> Result<String> {
        let list = async |Place { backend, prefix, .. }: &Place| {
            tokio::time::timeout(TIMEOUT, backend.list_with_delimiter(Some(prefix))).await
        };
        let mut names = BTreeSet::new();
        // The store reports the locations that fail.
        for listing in join_all(self.places.iter().map(list)).await.iter().flatten().flatten() {
            if listing.objects.iter().any(|meta| meta.location.extension() == Some("commit")) {
                return Ok(String::new());
            }
            let children = listing.common_prefixes.iter().filter_map(|child| child.filename());
            names.extend(children.map(str::to_owned));
        }
        if names.len() > 1 {
            let some: Vec<&String> = names.iter().take(8).collect();
            return Err(Error::Invalid(format!(
                "found {} names, such as {some:?}; end each URL's path in the one that is meant",
                names.len()
            )));
        }
        Ok(names.pop_first().unwrap_or_default())
    }

    pub fn encode(
        self,
        input: Input<'_>,
        name: &OsStr,
        format: &Format,
        options: Options,
    ) -> Outcome {
        let name = name.to_str().ok_or_else(|| {
            Failure::Usage(format!("{name:?} is not UTF-8, as keys must be; give a --name"))
        })?;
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
        if missing.is_empty() {
            return Ok(Status::Fine);
        }
        print::note(format_args!(
            "the locations of shards {missing:?} failed; run `mscr repair` when they work"
        ));
        Ok(Status::Repairable)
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
}

impl Drop for Remote {
    fn drop(&mut self) {
        // A read from a dead mount or a name lookup may never return, and must not hold the exit.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// A standard stream as an async one. It blocks the main thread, which drives no request.
struct Blocking<T>(T);

impl<T: Read + Unpin> AsyncRead for Blocking<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        into: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.read(into.initialize_unfilled()).map(|count| into.advance(count)))
    }
}

impl<T: Write + Unpin> AsyncWrite for Blocking<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.write_all(bytes).map(|()| bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.flush())
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}
