//! URLs in the place of folders.

#[cfg(not(feature = "store"))]
mod absent;
#[cfg(feature = "store")]
mod checksum;
#[cfg(feature = "store")]
mod client;
#[cfg(feature = "store")]
mod credentials;
#[cfg(feature = "store")]
mod listing;
#[cfg(feature = "store")]
mod settings;
#[cfg(feature = "store")]
mod stdio;
#[cfg(feature = "store")]
mod store;
#[cfg(feature = "store")]
mod transport;
#[cfg(feature = "store")]
mod uplink;

use std::path::{Path, PathBuf};
use std::time::Duration;

use mscr::stream::Options;

#[cfg(not(feature = "store"))]
pub use absent::Remote;
#[cfg(feature = "store")]
pub use store::Remote;

use super::outcome::Failure;

/// The flags of subcommands that take URLs.
#[derive(clap::Args)]
pub struct RemoteArgs {
    /// Give up on a request that is silent this long (an upload, six times as long) or has failed
    /// for this long, or on a folder whose disk stalls; 0 waits for ever [default: 10 with URLs,
    /// 0 with folders]
    #[arg(long, value_name = "SECONDS", value_parser = parse_timeout)]
    timeout: Option<Duration>,
}

fn parse_timeout(text: &str) -> Result<Duration, &'static str> {
    match text.parse().map(Duration::try_from_secs_f64) {
        Ok(Ok(Duration::ZERO)) => Ok(Duration::MAX),
        Ok(Ok(timeout)) => Ok(timeout),
        _ => Err("write a number of seconds, as in 30 or 2.5"),
    }
}

fn is_url(path: &Path) -> bool {
    let is_scheme = |text: &str| text.len() > 1 && text.chars().all(|c| c.is_ascii_alphanumeric());
    path.to_string_lossy().split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme))
}

impl RemoteArgs {
    /// Passes the timeout on to folders.
    pub fn apply(&self, options: Options) -> Options {
        self.timeout
            .into_iter()
            .filter(|&limit| limit < Duration::MAX)
            .fold(options, Options::timeout)
    }

    /// The store at `paths`, if they are URLs. `raw` tells whether `--raw` was given.
    pub fn open(&self, paths: &[PathBuf], raw: bool) -> Result<Option<Remote>, Failure> {
        if !paths.iter().any(|path| is_url(path)) {
            return Ok(None);
        }
        if raw {
            let problem = "--raw works on folders only; leave it out with URLs";
            return Err(Failure::Usage(problem.into()));
        }
        self.require(paths).map(Some)
    }

    /// The store at `urls`.
    pub fn require(&self, urls: &[PathBuf]) -> Result<Remote, Failure> {
        if let Some(path) = urls.iter().find(|path| !is_url(path)) {
            let problem =
                format!("{path:?} is not a URL; write a store's folder as file:///FOLDER");
            return Err(Failure::Usage(problem));
        }
        Remote::connect(urls, self.timeout.unwrap_or(Duration::from_secs(10)))
    }
}
