//! What a failed request says: whether the data is bad, out of reach for now, or refused for good.

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::refusal::Refusal;

/// What the back ends on local files call themselves in errors.
pub(super) const LOCAL: &str = "LocalFileSystem";

/// Sorts a client's error. A disk that fails has lost data, while a server that fails may have not.
pub(super) fn from_client(error: &object_store::Error) -> io::Error {
    let first: &dyn std::error::Error = error;
    let causes = std::iter::successors(Some(first), |cause| cause.source());
    let root = causes.last().unwrap_or(first).to_string();
    let whole = || match error.to_string() {
        text if text.contains(&root) => one_line(&text),
        text => one_line(&format!("{text}: {root}")),
    };
    let refusal = Refusal::new(&root);
    let (kind, text) = match error {
        object_store::Error::InvalidPath { .. } => (ErrorKind::InvalidFilename, whole()),
        object_store::Error::Generic { store: LOCAL, .. } => (ErrorKind::Other, whole()),
        _ if refusal.is_lasting() => (ErrorKind::PermissionDenied, refusal.to_string()),
        object_store::Error::NotFound { .. } => (ErrorKind::NotFound, refusal.to_string()),
        _ => (ErrorKind::HostUnreachable, refusal.to_string()),
    };
    io::Error::new(kind, text)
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

/// Whether the server failed or fell silent, so that the same request may work later.
pub(super) fn may_pass(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::HostUnreachable | ErrorKind::TimedOut)
}

/// Whether the request will fail until somebody changes something.
pub(super) fn is_lasting(error: &io::Error) -> bool {
    error.kind() == ErrorKind::PermissionDenied
}

/// Whether the error says nothing about what is stored.
pub(super) fn is_outage(error: &io::Error) -> bool {
    is_skipped(error) || may_pass(error) || is_lasting(error)
}

/// With none of a server's control codes.
pub(super) fn one_line(text: &str) -> String {
    let words = text.split(|c: char| c.is_control() || c == ' ').filter(|word| !word.is_empty());
    words.collect::<Vec<&str>>().join(" ")
}

pub(super) fn copy(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}
