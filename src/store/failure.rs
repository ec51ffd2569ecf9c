//! What a failed request says: whether the data is bad, or only out of reach.

use std::io::{self, ErrorKind};
use std::time::Duration;

/// What the back ends on local files call themselves in errors.
pub(super) const LOCAL: &str = "LocalFileSystem";

/// Sorts a client's error. A disk that fails has lost data, while a server that fails may have not.
pub(super) fn from_client(error: &object_store::Error) -> io::Error {
    let kind = match error {
        object_store::Error::NotFound { .. } => ErrorKind::NotFound,
        object_store::Error::InvalidPath { .. } => ErrorKind::InvalidFilename,
        object_store::Error::Generic { store: LOCAL, .. } => ErrorKind::Other,
        _ => ErrorKind::HostUnreachable,
    };
    io::Error::new(kind, describe(error))
}

pub(super) fn local(error: impl Into<io::Error>) -> object_store::Error {
    object_store::Error::Generic { store: LOCAL, source: Box::new(error.into()) }
}

pub(super) fn silent(limit: Duration) -> io::Error {
    io::Error::new(ErrorKind::TimedOut, format!("no answer in {limit:?}"))
}

/// For a request that was dropped because the others' answers were enough.
pub(super) fn skipped() -> io::Error {
    io::Error::new(ErrorKind::WouldBlock, "slower than the others, and not waited for")
}

pub(super) fn cancelled() -> io::Error {
    io::Error::other("the operation was cancelled")
}

pub(super) fn is_skipped(error: &io::Error) -> bool {
    error.kind() == ErrorKind::WouldBlock
}

/// Whether the error says nothing about what is stored.
pub(super) fn is_outage(error: &io::Error) -> bool {
    is_skipped(error) || matches!(error.kind(), ErrorKind::HostUnreachable | ErrorKind::TimedOut)
}

/// One line with the root cause, which the clients leave out, and none of a server's control codes.
fn describe(error: &object_store::Error) -> String {
    let mut text = error.to_string();
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |e| e.source());
    if let Some(root) = causes.last().map(ToString::to_string).filter(|root| !text.contains(root)) {
        text = format!("{text}: {root}");
    }
    let words = text.split(|c: char| c.is_control() || c == ' ').filter(|word| !word.is_empty());
    words.collect::<Vec<&str>>().join(" ")
}

pub(super) fn copy(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}
