//! Sorts stored files into objects by their headers, and picks the object that is meant.

use std::collections::BTreeMap;
use std::path::PathBuf;

pub(crate) use super::identify::{Identity, identify};
use super::{ShardCopy, ShardSet};
use crate::Kernel;
use crate::shard::{Header, ObjectId};
use crate::stream::io::{Source, source};
use crate::stream::{Error, Ignored, InfoReport, ObjectInfo, Reason, Result, pipeline};

/// Everything found at some paths.
pub(crate) struct Inventory {
    pub sets: BTreeMap<ObjectId, ShardSet>,
    ignored: Vec<Ignored>,
}

impl Inventory {
    pub fn new() -> Result<Self> {
        // Otherwise a kernel that cannot run would make every header look invalid.
        Kernel::detect()?;
        Ok(Self { sets: BTreeMap::new(), ignored: Vec::new() })
    }

    /// Reads the headers of `sources`, side by side if they are remote.
    pub fn add(&mut self, sources: Vec<Box<dyn Source>>) -> Result<()> {
        let width = source::width(sources.iter().map(|source| &**source));
        let mut identities: Vec<_> = sources.iter().map(|_| Err(Reason::NotAShard)).collect();
        pipeline::each(width, sources.iter().zip(&mut identities).collect(), |(source, slot)| {
            *slot = identify(&**source);
            Ok(())
        })?;
        for (source, identity) in sources.into_iter().zip(identities) {
            match identity {
                Ok(Identity { header: Header { object, index }, damage }) => {
                    let copy = ShardCopy::new(&object, index, source);
                    damage.into_iter().for_each(|damage| copy.note(damage));
                    self.sets.entry(object.id).or_insert_with(|| ShardSet::new(object)).add(copy);
                }
                Err(reason) => self.ignore(source.name().into(), reason),
            }
        }
        Ok(())
    }

    pub fn ignore(&mut self, path: PathBuf, reason: Reason) {
        self.ignored.push(Ignored { path, reason });
    }

    fn objects(&self) -> Vec<ObjectInfo> {
        self.sets.values().map(ShardSet::info).collect()
    }

    pub fn info(self) -> Result<InfoReport> {
        if self.sets.is_empty() {
            return Err(Error::NoShards(self.ignored));
        }
        Ok(InfoReport { objects: self.objects(), ignored: self.ignored })
    }

    /// The only object, or else the only one with enough shards to be decoded.
    pub fn choose(self) -> Result<ShardSet> {
        let meant = |set: &&ShardSet| self.sets.len() == 1 || set.require_enough().is_ok();
        let ids: Vec<ObjectId> =
            self.sets.values().filter(meant).map(|set| set.object.id).collect();
        match ids[..] {
            [id] => self.take(id),
            _ if self.sets.is_empty() => Err(Error::NoShards(self.ignored)),
            _ => Err(Error::SeveralObjects(self.objects())),
        }
    }

    /// The shards of one object; those of the others count as ignored.
    pub fn take(mut self, id: ObjectId) -> Result<ShardSet> {
        let Some(mut chosen) = self.sets.remove(&id) else {
            return Err(Error::NoShards(self.ignored));
        };
        chosen.ignored = self.ignored;
        for (id, other) in self.sets {
            chosen.ignored.extend(other.all_copies().map(|copy| Ignored {
                path: copy.source.name().into(),
                reason: Reason::OtherObject(id),
            }));
        }
        Ok(chosen)
    }
}
