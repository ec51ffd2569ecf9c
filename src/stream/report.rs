//! What the operations found and did.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;

use crate::Code;
use crate::shard::{Object, ObjectId};

/// One thing that is wrong with a shard.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Damage {
    /// The header at the start, or the padding after it.
    Header,
    /// The copy of the header at the end.
    Trailer,
    /// The file is too short or too long.
    #[non_exhaustive]
    Length {
        /// The length that it should have.
        expected: u64,
        /// The length that it has.
        found: u64,
    },
    /// Payload and checksums disagree.
    #[non_exhaustive]
    Checksum {
        /// The first stripe in which they were seen to.
        stripe: u64,
    },
    /// The payload passes its checksums, but is not what the header's digest records.
    Digest,
    /// A raw shard disagrees with the others.
    Parity,
    /// Reading failed, with this message.
    Unreadable(String),
    /// The file has the name of a missing shard, but neither of its headers.
    Unrecognised,
    /// The shard lies in an object store without its commit marker.
    Unmarked,
    /// Its line ends were converted, as by a transfer in text mode.
    TextMode,
    /// The search for its moved bytes stopped at its limit.
    SearchLimit,
}

const TEXT_MODE: &str =
    "its line ends were converted by a transfer in text mode; copy it again in binary mode";

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header => f.write_str("damaged header"),
            Self::Trailer => f.write_str("damaged copy of the header at the end"),
            Self::Length { expected, found } => {
                write!(f, "length is {found} bytes, not {expected}")
            }
            Self::Checksum { stripe } => write!(f, "checksum mismatch, first in stripe {stripe}"),
            Self::Digest => f.write_str("payload does not match its digest"),
            Self::Parity => f.write_str("fails the parity checks"),
            Self::Unreadable(cause) => write!(f, "unreadable: {cause}"),
            Self::Unrecognised => f.write_str("no valid header"),
            Self::Unmarked => f.write_str("no commit marker"),
            Self::TextMode => f.write_str(TEXT_MODE),
            Self::SearchLimit => f.write_str("the search for moved bytes stopped at its limit"),
        }
    }
}

/// One stored copy of a shard.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShardInfo {
    /// Which shard it is.
    pub index: usize,
    /// Where it lies.
    pub path: PathBuf,
    /// What was seen to be wrong. Only verifying looks at every byte.
    pub damage: Vec<Damage>,
}

impl fmt::Display for ShardInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} (shard {})", self.path, self.index)?;
        let mut separator = ":";
        for damage in &self.damage {
            write!(f, "{separator} {damage}")?;
            separator = ";";
        }
        Ok(())
    }
}

/// Why a file was passed over.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// It has no valid header.
    NotAShard,
    /// It is a shard of this other object.
    OtherObject(ObjectId),
    /// It is a shard that this version cannot use, as the message explains.
    Unsupported(String),
    /// Reading failed, with this message.
    Unreadable(String),
    /// It lies in an object store, but belongs to no current version. The message says why it does.
    Outdated(String),
    /// It was staged by an encode that has not finished, and is not the version that counts.
    Staged,
    /// It is of the version that an unfinished encode has replaced.
    Superseded,
    /// It is a sub-folder that holds shards.
    SubFolder,
    /// It may hold bytes that are nowhere else, as the message explains.
    Kept(String),
    /// It was a shard until its line ends were converted, as by a transfer in text mode.
    TextMode,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAShard => f.write_str("not a shard, or damaged beyond recognition"),
            Self::TextMode => f.write_str(TEXT_MODE),
            Self::Staged => f.write_str("left by an unfinished encode; a forced repair removes it"),
            Self::Superseded => f.write_str("of a version that was replaced; a repair removes it"),
            Self::SubFolder => {
                f.write_str("a sub-folder with shards; give it too, to include them")
            }
            Self::OtherObject(id) => write!(f, "a shard of another object, {id}"),
            Self::Unsupported(cause) | Self::Outdated(cause) | Self::Kept(cause) => {
                f.write_str(cause)
            }
            Self::Unreadable(cause) => write!(f, "unreadable: {cause}"),
        }
    }
}

/// A file that was passed over.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ignored {
    /// Where it lies.
    pub path: PathBuf,
    /// Why it was not used.
    pub reason: Reason,
}

impl fmt::Display for Ignored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.path, self.reason)
    }
}

/// The state of an object's shards, as far as an operation looked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Findings {
    /// Every copy of every shard, by index.
    pub shards: Vec<ShardInfo>,
    /// The shards of which there is no copy at all.
    pub missing: Vec<usize>,
    /// The shards that an object store did not deliver, each with the cause. They may well be good.
    pub unreachable: Vec<ShardInfo>,
    /// The bytes of the object that cannot be had from these shards, in order.
    pub lost: Vec<Range<u64>>,
    /// The other files.
    pub ignored: Vec<Ignored>,
}

impl Findings {
    /// Sorts `shards`, and works out which of `total` are missing.
    pub(crate) fn new(total: usize, mut shards: Vec<ShardInfo>, ignored: Vec<Ignored>) -> Self {
        shards.sort_by_key(|shard| shard.index);
        let absent = |index: &usize| shards.binary_search_by_key(index, |s| s.index).is_err();
        Self { missing: (0..total).filter(absent).collect(), shards, ignored, ..Self::default() }
    }

    /// The copies with damage.
    pub fn damaged(&self) -> impl Iterator<Item = &ShardInfo> {
        self.shards.iter().filter(|shard| !shard.damage.is_empty())
    }

    /// Whether nothing is missing or unreachable, and nothing was seen to be damaged.
    pub fn is_healthy(&self) -> bool {
        self.missing.is_empty() && self.unreachable.is_empty() && self.damaged().next().is_none()
    }
}

/// An encoded object, as its headers describe it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// Its identity.
    pub id: ObjectId,
    /// Its length.
    pub object_bytes: u64,
    /// The code that protects it.
    pub code: Code,
    /// The width of a row in a full stripe.
    pub row_bytes: usize,
    /// The number of stripes.
    pub stripes: u64,
    /// The payload of one shard.
    pub shard_bytes: u64,
    /// The length of one shard file, with headers and checksums.
    pub file_bytes: u64,
    /// The shards that were found or written, by index.
    pub shards: Vec<ShardInfo>,
    /// After an encode: the folders or locations that failed, and what a store would not delete.
    pub ignored: Vec<Ignored>,
}

impl ObjectInfo {
    pub(crate) fn new(object: &Object, mut shards: Vec<ShardInfo>) -> Self {
        let layout = &object.layout;
        shards.sort_by_key(|shard| shard.index);
        Self {
            id: object.id,
            object_bytes: layout.object_len(),
            code: layout.code().clone(),
            row_bytes: layout.row_bytes(),
            stripes: layout.stripes(),
            shard_bytes: layout.payload_len(),
            file_bytes: layout.file_len(),
            shards,
            ignored: Vec::new(),
        }
    }
}

impl fmt::Display for ObjectInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, object_bytes, code, shards, .. } = self;
        write!(f, "object {id}: {object_bytes} bytes, {code}; {} files", shards.len())?;
        shards.first().map_or(Ok(()), |shard| write!(f, ", such as {:?}", shard.path))
    }
}

/// All that lies at some paths.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct InfoReport {
    /// Every object with at least one shard there.
    pub objects: Vec<ObjectInfo>,
    /// The other files.
    pub ignored: Vec<Ignored>,
}

/// The outcome of verifying.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VerifyReport {
    /// The state of every shard.
    pub findings: Findings,
    /// Whether every stripe has enough good blocks to decode and repair.
    pub recoverable: bool,
}

/// The outcome of decoding.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DecodeReport {
    /// Bytes of the object that were written.
    pub written_bytes: u64,
    /// Payload bytes that were read from shards.
    pub read_bytes: u64,
    /// What was noticed on the way.
    pub findings: Findings,
}

/// The outcome of repairing. All but the bound is counted from bytes really moved.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RepairReport {
    /// The shards that were rebuilt, in order.
    pub rebuilt: Vec<usize>,
    /// The files that were written.
    pub written: Vec<ShardInfo>,
    /// The shards that helped with any stripe, in order.
    pub helpers: Vec<usize>,
    /// The payload of one shard.
    pub shard_bytes: u64,
    /// The messages of both rounds, with their frames. A repair by reading moves the bytes that it
    /// takes from its helpers.
    pub traffic_bytes: u64,
    /// The cut-set bound for the bytes rebuilt, at the number of helpers used: the cooperative one
    /// for two rounds, and the centralized one for reading.
    pub bound_bytes: u64,
    /// Payload that helpers read in order to make their messages.
    pub read_bytes: u64,
    /// Payload read to look for damage, and to keep the good blocks of a damaged shard.
    pub scan_bytes: u64,
    /// Whether some stripe had too few helpers for the code's best scheme.
    pub degraded: bool,
    /// The written files that now share a folder or a disk with more of the object's shards than
    /// the others do.
    pub crowded: Vec<PathBuf>,
    /// The written files that lie on the device under the other shards' mount points, as they
    /// would if their own disk were not mounted.
    pub unmounted: Vec<PathBuf>,
    /// The damaged files that were left as they are, because they may hold bytes that are nowhere
    /// else. Each reason is a [`Reason::Kept`].
    pub kept: Vec<Ignored>,
    /// Whether a repair in an object store did without the scan, so that damage may remain.
    pub unscanned: bool,
    /// What was wrong before the repair.
    pub findings: Findings,
}

/// Adds to a sorted list of distinct indices.
pub(crate) fn insert_sorted(list: &mut Vec<usize>, index: usize) {
    if let Err(place) = list.binary_search(&index) {
        list.insert(place, index);
    }
}

impl RepairReport {
    /// Records a damaged file that is left as it is.
    pub(crate) fn keep(&mut self, path: PathBuf, why: &str) {
        self.kept.push(Ignored { path, reason: Reason::Kept(why.into()) });
    }

    /// Records a file that is now in place.
    pub(crate) fn wrote(&mut self, index: usize, path: PathBuf) {
        insert_sorted(&mut self.rebuilt, index);
        let place = self.written.partition_point(|shard| shard.index <= index);
        self.written.insert(place, ShardInfo { index, path, damage: Vec::new() });
    }
}
