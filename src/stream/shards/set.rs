//! The stored shards of one object.

use std::path::{Path, PathBuf};

use super::{Loss, ShardCopy};
use crate::read::ReadOptions;
use crate::shard::{Object, Stripe};
use crate::stream::io::{Source, source};
use crate::stream::{Damage, Error, Findings, Ignored, ObjectInfo, Reason, Result, ShardInfo};

/// A shard file that a repair has to write.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Target {
    pub index: usize,
    /// The damaged copy that it takes the place of; `None` for a missing shard.
    pub replaces: Option<PathBuf>,
}

/// The stored shards of one object, and what is known to be wrong with them.
pub(crate) struct ShardSet {
    pub object: Object,
    pub ignored: Vec<Ignored>,
    /// By index; a shard may be stored more than once.
    copies: Vec<Vec<ShardCopy>>,
    /// Files without a header that are taken for shards because of their names.
    headerless: Vec<ShardInfo>,
}

impl ShardSet {
    pub fn new(object: Object) -> Self {
        let copies = (0..object.code().total_shards()).map(|_| Vec::new()).collect();
        Self { object, ignored: Vec::new(), copies, headerless: Vec::new() }
    }

    pub fn add(&mut self, copy: ShardCopy) {
        self.copies[copy.index].push(copy);
    }

    pub fn copies(&self, index: usize) -> &[ShardCopy] {
        &self.copies[index]
    }

    pub fn all_copies(&self) -> impl Iterator<Item = &ShardCopy> {
        self.copies.iter().flatten()
    }

    /// The copies that are verified and repaired.
    pub fn own_copies(&self) -> impl Iterator<Item = &ShardCopy> {
        self.all_copies().filter(|copy| !copy.is_borrowed)
    }

    /// Takes the copies in `twin`, a set of the same object, to fall back on.
    pub fn borrow(&mut self, twin: Self) {
        for mut copy in twin.copies.into_iter().flatten() {
            copy.is_borrowed = true;
            self.add(copy);
        }
    }

    /// How many shards to read at once.
    pub fn width(&self) -> usize {
        source::width(self.all_copies().map(|copy| &*copy.source))
    }

    /// What a read plan has to know of the files, in this stripe.
    pub fn read_options(&self, stripe: &Stripe) -> ReadOptions {
        let request_cost = self.all_copies().map(|copy| copy.source.request_cost()).max();
        ReadOptions::new().unit(stripe.unit()).request_cost(request_cost.unwrap_or(0))
    }

    pub fn is_remote(&self) -> bool {
        self.all_copies().any(|copy| copy.source.is_remote())
    }

    /// The shards with at least one copy.
    pub fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.copies.len()).filter(|&index| !self.copies[index].is_empty())
    }

    /// Takes ignored files for what is left of missing shards, where `index_of` their name says so.
    pub fn claim(&mut self, index_of: impl Fn(&Path) -> Option<usize>) {
        self.ignored.retain(|Ignored { path, reason }| {
            let damage = match reason {
                Reason::NotAShard => Damage::Unrecognised,
                Reason::Unreadable(cause) => Damage::Unreadable(cause.clone()),
                Reason::TextMode => Damage::TextMode,
                _ => return true,
            };
            let missing = |&index: &usize| self.copies.get(index).is_some_and(Vec::is_empty);
            let Some(index) = index_of(path).filter(missing) else { return true };
            self.headerless.push(ShardInfo { index, path: path.clone(), damage: vec![damage] });
            false
        });
    }

    pub fn findings(&self) -> Findings {
        let shards = self.own_copies().map(ShardCopy::info).chain(self.headerless.iter().cloned());
        Findings::new(self.copies.len(), shards.collect(), self.ignored.clone())
    }

    pub fn info(&self) -> ObjectInfo {
        ObjectInfo::new(&self.object, self.findings().shards)
    }

    /// What is missing, and what is so far known to be damaged.
    pub fn targets(&self) -> Vec<Target> {
        let findings = self.findings();
        let damaged = findings
            .damaged()
            .map(|shard| Target { index: shard.index, replaces: Some(shard.path.clone()) });
        let missing = findings.missing.iter().map(|&index| Target { index, replaces: None });
        let mut targets: Vec<Target> = damaged.chain(missing).collect();
        targets.sort_by_key(|target| target.index);
        targets
    }

    /// The copy that `target` takes the place of, if that file has a header.
    pub fn replaced_by(&self, target: &Target) -> Option<&ShardCopy> {
        let path = target.replaces.as_deref()?;
        self.copies[target.index].iter().find(|copy| copy.source.name() == path)
    }

    /// Records that `target` has been rebuilt as `source`.
    pub fn replace(&mut self, target: &Target, source: Box<dyn Source>) -> &ShardCopy {
        let replaced = target.replaces.as_deref();
        self.copies[target.index].retain(|copy| Some(copy.source.name()) != replaced);
        self.headerless.retain(|file| Some(&*file.path) != replaced);
        self.add(ShardCopy::new(&self.object, target.index, source));
        self.copies[target.index].last().expect("it was just added")
    }

    pub fn require_enough(&self) -> Result<()> {
        let is_enough = self.present().count() >= self.object.code().data_shards();
        if is_enough { Ok(()) } else { Err(self.unrecoverable(Loss::default())) }
    }

    /// The loss of every stripe from this one on.
    pub fn loss_from(&self, stripe: u64) -> Loss {
        let layout = &self.object.layout;
        Loss::new(stripe, 0, std::iter::once(layout.stripe(stripe).data.start..layout.object_len()))
    }

    pub fn unrecoverable(&self, Loss { first, bytes }: Loss) -> Error {
        Error::Unrecoverable {
            stripe: first.map(|first| first.stripe),
            stripe_bytes: first.map(|first| self.object.layout.stripe(first.stripe).data),
            good: first.map_or(self.present().count(), |first| first.good),
            needed: self.object.code().data_shards(),
            findings: Box::new(Findings { lost: bytes, ..self.findings() }),
            repaired: None,
        }
    }
}
