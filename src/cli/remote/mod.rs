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

#[cfg(not(feature = "store"))]
pub use absent::Remote;
#[cfg(feature = "store")]
pub use store::Remote;

use super::outcome::Failure;

/// The flags of subcommands that take URLs.
#[derive(clap::Args)]
pub struct RemoteArgs {
    /// With URLs, give up on a request that is silent this long (an upload, six times as long) or
    /// that has failed for this long; 0 waits for ever
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_timeout)]
    timeout: Duration,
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
        Remote::connect(urls, self.timeout)
    }
}
