//! Saying each cause once, however many locations fail for it.

use std::fmt::Debug;

use super::{Damage, Findings, Ignored, Reason, ShardInfo};

/// How many of the places with one cause are named.
const NAMED: usize = 4;

/// One line for each cause, with its places, in the order in which they first come.
pub(crate) fn by_cause<P: Debug>(failures: impl IntoIterator<Item = (P, String)>) -> Vec<String> {
    let mut groups: Vec<(Vec<P>, String)> = Vec::new();
    for (place, cause) in failures {
        match groups.iter_mut().find(|(_, known)| *known == cause) {
            Some((places, _)) => places.push(place),
            None => groups.push((vec![place], cause)),
        }
    }
    let line = |(places, cause): (Vec<P>, String)| {
        let named: Vec<String> = places.iter().take(NAMED).map(|at| format!("{at:?}")).collect();
        match places.len() - named.len() {
            0 => format!("{}: {cause}", named.join(", ")),
            more => format!("{} and {more} more: {cause}", named.join(", ")),
        }
    };
    groups.into_iter().map(line).collect()
}

struct Place<'a>(&'a ShardInfo);

impl Debug for Place<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?} (shard {})", self.0.path, self.0.index)
    }
}

/// For the command's messages. Not part of the API.
#[doc(hidden)]
impl Findings {
    /// The unreachable shards, in one line for each cause.
    pub fn outages(&self) -> Vec<String> {
        by_cause(self.unreachable.iter().map(|shard| {
            let causes: Vec<String> = shard.damage.iter().map(Damage::to_string).collect();
            (Place(shard), causes.join("; "))
        }))
    }

    /// What was ignored, less the locations that [`Self::outages`] accounts for.
    pub fn other_ignored(&self) -> impl Iterator<Item = &Ignored> {
        self.ignored.iter().filter(|file| {
            let is_told = |shard: &ShardInfo| shard.path == file.path;
            !(matches!(file.reason, Reason::Unreadable(_)) && self.unreachable.iter().any(is_told))
        })
    }
}

#[doc(hidden)]
impl Ignored {
    /// One line for each item, and for each cause of failure. Not part of the API.
    pub fn by_cause(all: &[Self]) -> Vec<String> {
        let (failed, others): (Vec<&Self>, Vec<&Self>) =
            all.iter().partition(|item| matches!(item.reason, Reason::Unreadable(_)));
        let failed = by_cause(failed.into_iter().map(|item| (&item.path, item.reason.to_string())));
        failed.into_iter().chain(others.into_iter().map(Self::to_string)).collect()
    }
}
