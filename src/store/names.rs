//! The last part of every stored key: `VERSION.07.mscr` for a shard, `VERSION.commit` for a marker.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use crate::shard::{Object, ObjectId};
use crate::stream::local::names::{SHARD, number};

const MARKER: &str = "commit";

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
    pub fn new(generation: u64, object: &Object) -> Self {
        Self {
            generation,
            nonce: RandomState::new().hash_one(SystemTime::now()),
            data_shards: object.code().data_shards(),
            parity_shards: object.code().parity_shards(),
            id: object.id,
        }
    }

    pub fn describes(&self, object: &Object) -> bool {
        *self == Self { nonce: self.nonce, ..Self::new(self.generation, object) }
    }

    pub fn total_shards(&self) -> usize {
        self.data_shards + self.parity_shards
    }

    pub fn shard(self, index: usize) -> Name {
        Name { version: self, index: Some(index) }
    }

    pub fn marker(self) -> Name {
        Name { version: self, index: None }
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

/// A shard or a marker of some version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name {
    pub version: Version,
    /// `None` for the marker.
    pub index: Option<usize>,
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
            None => version.marker(),
        };
        (name.to_string() == text).then_some(name)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Version { generation, nonce, data_shards, parity_shards, id } = self.version;
        write!(f, "{generation:010}-{nonce:016x}-{data_shards}-{parity_shards}-{id}.")?;
        match self.index {
            Some(index) => write!(f, "{}.{SHARD}", number(index, self.version.total_shards())),
            None => f.write_str(MARKER),
        }
    }
}
