//! URLs in the place of folders.

#[cfg(not(feature = "store"))]
mod absent;
#[cfg(feature = "store")]
mod client;
#[cfg(feature = "store")]
mod store;

use std::path::{Path, PathBuf};

#[cfg(not(feature = "store"))]
pub use absent::Remote;
#[cfg(feature = "store")]
pub use store::Remote;

use super::outcome::Failure;

fn is_url(path: &Path) -> bool {
    let is_scheme = |text: &str| text.len() > 1 && text.chars().all(|c| c.is_ascii_alphanumeric());
    path.to_string_lossy().split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme))
}

/// The store at `paths`, if they are URLs. `raw` tells whether `--raw` was given.
pub fn open(paths: &[PathBuf], raw: bool) -> Result<Option<Remote>, Failure> {
    if !paths.iter().any(|path| is_url(path)) {
        return Ok(None);
    }
    if let Some(path) = paths.iter().find(|path| !is_url(path)) {
        let problem =
            format!("{path:?} is not a URL, as the others are; write it as file:///FOLDER");
        return Err(Failure::Usage(problem));
    }
    if raw {
        return Err(Failure::Usage("--raw works on folders only; leave it out with URLs".into()));
    }
    Remote::connect(paths).map(Some)
}
