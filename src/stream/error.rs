//! What can go wrong with stored shards.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::report::{Findings, Ignored, ObjectInfo, RepairReport};
use crate::shard::LayoutError;

/// The result of an operation on stored shards.
pub type Result<T> = std::result::Result<T, Error>;

/// Why an operation on stored shards failed. The message names the files, quoted and escaped.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The code refused its parameters or could not run.
    Code(crate::Error),
    /// An argument is out of range.
    Invalid(String),
    /// A file or stream failed.
    #[non_exhaustive]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file, or `-` for a caller's stream.
        path: PathBuf,
        /// The cause.
        source: io::Error,
    },
    /// This input changed while it was being encoded.
    InputChanged(PathBuf),
    /// This file is in the way, and overwriting was not asked for.
    Exists(PathBuf),
    /// This file is no longer the one that was examined, so the work stopped short of it.
    Changed(PathBuf),
    /// The shards in sight, such as this one, are only some of those that an encode has staged.
    Unfinished(PathBuf),
    /// No shard was found; these files were passed over.
    NoShards(Vec<Ignored>),
    /// The shards belong to several objects, and none is clearly the one meant.
    SeveralObjects(Vec<ObjectInfo>),
    /// Too much is missing or damaged.
    #[non_exhaustive]
    Unrecoverable {
        /// The first stripe that is short of pieces, or `None` if whole shards are lacking.
        stripe: Option<u64>,
        /// The bytes of the object in that stripe.
        stripe_bytes: Option<Range<u64>>,
        /// How many good pieces or shards there are at most.
        good: usize,
        /// How many it takes.
        needed: usize,
        /// What is missing and damaged, and the bytes that were seen to be lost.
        findings: Box<Findings>,
        /// What a repair wrote all the same, if anything.
        repaired: Option<Box<RepairReport>>,
    },
    /// A repair wrote some shards, and could not write others.
    #[non_exhaustive]
    Incomplete {
        /// What it did.
        report: Box<RepairReport>,
        /// Why it did not do the rest.
        causes: Vec<Error>,
    },
    /// The result for this shard differs from what was encoded, although its inputs looked good.
    #[non_exhaustive]
    Mismatch {
        /// The shard's index.
        index: usize,
    },
    /// Raw shards fail their parity checks, and too few are spare to be sure which is wrong.
    #[non_exhaustive]
    Inconsistent {
        /// A shard without which the others agree.
        suspect: Option<PathBuf>,
    },
    /// A range starts at or past the end of the object.
    #[non_exhaustive]
    Range {
        /// The first byte asked for.
        start: u64,
        /// The length of the object.
        len: u64,
    },
    /// A repair message is damaged or belongs elsewhere.
    #[non_exhaustive]
    Message {
        /// The shard that was to send it.
        from: usize,
        /// What is wrong with it.
        problem: String,
    },
    /// A stream to a new node failed.
    #[non_exhaustive]
    Delivery {
        /// The shard that the node rebuilds, or the first if it rebuilds several.
        to: usize,
        /// What went wrong.
        problem: String,
    },
    /// A ticket, or the header for one, is damaged or does not fit, as the message explains.
    Ticket(String),
    /// A buffer of this many bytes could not be allocated.
    OutOfMemory(usize),
}

impl Error {
    /// The party to a repair whose stream failed, by the index of its shard.
    #[must_use]
    pub fn peer(&self) -> Option<usize> {
        match *self {
            Self::Message { from: peer, .. } | Self::Delivery { to: peer, .. } => Some(peer),
            _ => None,
        }
    }

    /// What a repair did before it had to give up the rest.
    #[must_use]
    pub fn repaired(&self) -> Option<&RepairReport> {
        match self {
            Self::Unrecoverable { repaired, .. } => repaired.as_deref(),
            Self::Incomplete { report, .. } => Some(report),
            _ => None,
        }
    }
}

/// A range as `--range` takes it, with both ends included.
fn bytes(range: &Range<u64>) -> String {
    format!("bytes {}-{}", range.start, range.end - 1)
}

fn rewritten(report: &RepairReport) -> impl Iterator<Item = String> {
    report.written.iter().map(|shard| format!("written all the same: {shard}"))
}

/// Lists a few items, one to a line.
fn list<T: fmt::Display>(
    f: &mut fmt::Formatter<'_>,
    items: impl Iterator<Item = T>,
) -> fmt::Result {
    let mut items = items.fuse();
    items.by_ref().take(32).try_for_each(|item| write!(f, "\n  {item}"))?;
    match items.count() {
        0 => Ok(()),
        more => write!(f, "\n  and {more} more"),
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(error) => error.fmt(f),
            Self::Invalid(problem) | Self::Ticket(problem) => f.write_str(problem),
            Self::Io { action, path, source } => write!(f, "cannot {action} {path:?}: {source}"),
            Self::InputChanged(path) => {
                write!(f, "{path:?} changed while it was read; encode it again when it is at rest")
            }
            Self::Exists(path) => write!(
                f,
                "{path:?} exists with other content; choose another place, or force overwriting"
            ),
            Self::Changed(path) => {
                write!(f, "{path:?} was written or removed by another program meanwhile; try again")
            }
            Self::Unfinished(path) => write!(
                f,
                "{path:?} is of an encode that was cut off; give all the folders, encode again, \
                 or force the repair to make this the version that counts"
            ),
            Self::NoShards(ignored) => {
                f.write_str("found no shards; give shard files, or the folders that hold them")?;
                list(f, ignored.iter())
            }
            Self::SeveralObjects(objects) => {
                f.write_str(
                    "found shards of several objects; name one, or give the files of just one",
                )?;
                list(f, objects.iter())
            }
            Self::Unrecoverable { stripe, stripe_bytes, good, needed, findings, repaired } => {
                match stripe {
                    Some(stripe) => write!(f, "stripe {stripe} has only {good} good pieces")?,
                    None => write!(f, "only {good} shards are usable")?,
                }
                let advice = match findings.unreachable.len() {
                    0 => "give any other shards or copies that exist".into(),
                    count => format!("{count} are unreachable, and may well be good"),
                };
                write!(f, " and {needed} are needed; {advice}")?;
                if let (Some(stripe), Some(range)) = (stripe, stripe_bytes) {
                    write!(f, "\n  stripe {stripe} holds {} of the object", bytes(range))?;
                }
                let fate = if findings.unreachable.is_empty() { "lost" } else { "out of reach" };
                list(f, findings.lost.iter().map(|range| format!("{fate}: {}", bytes(range))))?;
                if !findings.missing.is_empty() {
                    write!(f, "\n  missing: shards {:?}", findings.missing)?;
                }
                list(f, findings.damaged())?;
                list(f, findings.outages().iter())?;
                list(f, findings.other_ignored())?;
                list(f, repaired.iter().flat_map(|report| rewritten(report)))
            }
            Self::Incomplete { report, causes } => {
                write!(f, "rebuilt shards {:?}, but the repair is incomplete", report.rebuilt)?;
                list(f, causes.iter())
            }
            Self::Mismatch { index } => write!(
                f,
                "the result for shard {index} differs from what was encoded; \
                 verify the shards, and suspect this machine's memory if they pass"
            ),
            Self::Inconsistent { suspect: Some(path) } => write!(
                f,
                "the raw shards fail their parity checks, but agree without {path:?}; \
                 check the code parameters, or move it away and try again"
            ),
            Self::Inconsistent { suspect: None } => f.write_str(
                "the raw shards fail their parity checks; \
                 check the code parameters, and move away any shard known to be damaged",
            ),
            Self::Range { start, len } => {
                write!(f, "the range starts at byte {start}, but the object has only {len} bytes")
            }
            Self::Message { from, problem } => {
                write!(f, "cannot use the message from shard {from}: {problem}")
            }
            Self::Delivery { to, problem } => {
                write!(f, "cannot send to the new node for shard {to}: {problem}")
            }
            Self::OutOfMemory(bytes) => {
                write!(f, "cannot allocate {bytes} bytes; allow more memory or use fewer threads")
            }
        }
    }
}

// The message already includes the cause, so there is no `source` to repeat it.
impl std::error::Error for Error {}

impl From<crate::Error> for Error {
    fn from(error: crate::Error) -> Self {
        Self::Code(error)
    }
}

impl From<LayoutError> for Error {
    fn from(error: LayoutError) -> Self {
        Self::Invalid(error.to_string())
    }
}

/// Adds the file and the action to an I/O error.
pub(crate) trait Context<T> {
    fn on(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn on(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|source| Error::Io { action, path: path.into(), source })
    }
}
