//! The last part of every stored key: `VERSION.07.mscr`, `VERSION.commit` or `VERSION.deleted`.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use crate::Code;
use crate::shard::{Object, ObjectId};
use crate::stream::files::names::{SHARD, number};

const MARKER: &str = "commit";
const TOMBSTONE: &str = "deleted";
/// These bits of a nonce are zero if its encode was not meant to replace other content.
const FORCE_BITS: u64 = 0xff_ffff;

/// The outcome of one encode. A later version compares greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version {
    pub generation: u64,
    /// Keeps apart the keys of encodes that run at the same time, even of the same content.
    nonce: u64,
    pub data_shards: usize,
    pub parity_shards: usize,
    pub id: ObjectId,
}

impl Version {
    /// The generation of a new version. The clock keeps it ahead of versions that were deleted,
    /// whose keys a slow repair or encode may still write.
    pub fn generation_after(latest: Option<Self>) -> Option<u64> {
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64);
        Some(latest.map_or(0, |version| version.generation).checked_add(1)?.max(now))
    }

    /// The length of the longest name that a version of this code can have.
    pub fn longest_name(generation: u64, code: &Code) -> usize {
        let (data_shards, parity_shards) = (code.data_shards(), code.parity_shards());
        let any = Self { generation, nonce: 0, data_shards, parity_shards, id: ObjectId([0; 16]) };
        any.shard(0).to_string().len().max(any.tombstone().to_string().len())
    }

    pub fn new(generation: u64, object: &Object, is_forced: bool) -> Self {
        let random = RandomState::new().hash_one(SystemTime::now());
        Self {
            generation,
            nonce: if is_forced { random | 1 } else { random & !FORCE_BITS },
            data_shards: object.code().data_shards(),
            parity_shards: object.code().parity_shards(),
            id: object.id,
        }
    }

    pub fn describes(&self, object: &Object) -> bool {
        *self == Self { nonce: self.nonce, ..Self::new(self.generation, object, true) }
    }

    pub fn is_forced(&self) -> bool {
        self.nonce & FORCE_BITS != 0
    }

    pub fn total_shards(&self) -> usize {
        self.data_shards + self.parity_shards
    }

    pub fn shard(self, index: usize) -> Name {
        Name { version: self, kind: Kind::Shard(index) }
    }

    pub fn marker(self) -> Name {
        Name { version: self, kind: Kind::Marker }
    }

    pub fn tombstone(self) -> Name {
        Name { version: self, kind: Kind::Tombstone }
    }

    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split('-');
        let generation = fields.next()?.parse().ok()?;
        let nonce = u64::from_str_radix(fields.next()?, 16).ok()?;
        let mut count =
            || Some(usize::from(fields.next()?.parse::<u16>().ok().filter(|&n| n > 0)?));
        let (data_shards, parity_shards) = (count()?, count()?);
        let id = ObjectId(u128::from_str_radix(fields.next()?, 16).ok()?.to_be_bytes());
        Some(Self { generation, nonce, data_shards, parity_shards, id })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Shard(usize),
    /// Says that the shards beside it were committed.
    Marker,
    /// Says that this version and all before it are deleted, wherever some of their keys remain.
    Tombstone,
}

/// One key of some version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name {
    pub version: Version,
    pub kind: Kind,
}

impl Name {
    /// `None` for all that we would not have written, which is never read and never deleted.
    pub fn parse(text: &str) -> Option<Self> {
        let (version, rest) = text.split_once('.')?;
        let version = Version::parse(version)?;
        let name = match rest.split_once('.') {
            Some((index, _)) => {
                version.shard(index.parse().ok().filter(|&index| index < version.total_shards())?)
            }
            None if rest == TOMBSTONE => version.tombstone(),
            None => version.marker(),
        };
        (name.to_string() == text).then_some(name)
    }

    pub fn index(self) -> Option<usize> {
        match self.kind {
            Kind::Shard(index) => Some(index),
            Kind::Marker | Kind::Tombstone => None,
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Version { generation, nonce, data_shards, parity_shards, id } = self.version;
        write!(f, "{generation:010}-{nonce:016x}-{data_shards}-{parity_shards}-{id}.")?;
        match self.kind {
            Kind::Shard(index) => {
                write!(f, "{}.{SHARD}", number(index, self.version.total_shards()))
            }
            Kind::Marker => f.write_str(MARKER),
            Kind::Tombstone => f.write_str(TOMBSTONE),
        }
    }
}
