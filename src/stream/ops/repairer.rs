//! Repairing: rewrites missing and damaged shards, rebuilding only the pieces that are bad.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::central;
use super::exchange::{Planner, Tally, exchange};
use super::scanner::{self, Shortfall};
use super::writer::{Hashed, ShardWriter, Sink};
use crate::shard::Stripe;
use crate::stream::io::buffer::Buffer;
use crate::stream::io::source::Source;
use crate::stream::shards::fetch::{Fetcher, Want};
use crate::stream::shards::set::{ShardSet, Target};
use crate::stream::{Error, Findings, Options, RepairReport, Result, Task, pipeline};

/// Where rebuilt shards are stored.
pub(crate) trait Placement {
    /// A shard being written, which nobody sees. Dropping it discards it.
    type Draft: Write + Send;

    /// Whether there is a place for this shard. One that has none is left as it is.
    fn accepts(&mut self, _target: &Target) -> bool {
        true
    }

    /// Picks the name for a shard, and starts it.
    fn create(&mut self, target: &Target) -> Result<(PathBuf, Self::Draft)>;

    /// Puts a complete and checked shard in place, and opens it for reading.
    fn install(&mut self, draft: Self::Draft) -> Result<Box<dyn Source>>;

    /// A local folder for temporary files.
    fn spool(&self) -> PathBuf;
}

struct RepairWorker<'a> {
    fetcher: Fetcher<'a>,
    wire: Buffer,
    tally: Tally,
}

impl RepairWorker<'_> {
    /// Brings a good piece of every target into memory.
    fn recover(
        &mut self,
        planner: &Planner<'_>,
        stripe: &Stripe,
        targets: &[usize],
        may_map: bool,
    ) -> Result<()> {
        let Self { fetcher, wire, tally } = self;
        // What is kept is written later, so it is copied, not mapped.
        fetcher.begin(stripe);
        let kept: Vec<Want> = targets.iter().map(|&index| Want::whole(index, stripe)).collect();
        if fetcher.fetch(stripe, &kept, &mut tally.scan_bytes)? {
            return Ok(());
        }
        fetcher.allow_mapping(may_map);
        let lost: Vec<usize> = targets.iter().copied().filter(|&i| fetcher.is_bad(i)).collect();
        let named = loop {
            let named = planner.plan(&lost, &fetcher.available(stripe)?)?;
            let want = |&index: &usize| {
                Ok(Want { index, ranges: named.plan.read_ranges(index, stripe.piece_len)? })
            };
            let wants: Vec<Want> = named.plan.helpers().iter().map(want).collect::<Result<_>>()?;
            if fetcher.is_remote() && !central::saves_reads(named.plan.code(), stripe, &wants) {
                return central::reconstruct(named.plan.code(), stripe, &lost, fetcher, tally);
            }
            if fetcher.fetch(stripe, &wants, &mut tally.read_bytes)? {
                break named;
            }
        };
        exchange(&named, stripe.number, stripe.piece_len, &mut fetcher.pieces, wire, tally)?;
        lost.into_iter().for_each(|index| fetcher.pieces[index].hash(stripe));
        Ok(())
    }
}

/// Writes the shards of `sinks`, which are sorted by index, in one pass over the stripes.
fn rebuild(set: &ShardSet, sinks: Vec<Sink<'_>>, spool: &Path, options: &Options) -> Result<Tally> {
    let (object, layout) = (&set.object, &set.object.layout);
    let mut targets: Vec<usize> = sinks.iter().map(|sink| sink.index).collect();
    targets.dedup();
    let first_piece_len = layout.first_stripe().map_or(0, |stripe| stripe.piece_len);
    let planner = Planner::new(object.code(), object.id, first_piece_len);
    let mut writer = ShardWriter::begin(object, sinks, spool)?;
    let mut tally = Tally::default();
    pipeline::run_range(
        // Buffers, mappings and frames may each come to a stripe.
        options.workers(3 * layout.stripe_memory()),
        0..layout.stripes(),
        |number| layout.stripe(number),
        || RepairWorker {
            fetcher: Fetcher::new(set),
            wire: Buffer::default(),
            tally: Tally::default(),
        },
        |stripe, worker| {
            worker.recover(&planner, stripe, &targets, options.mmap)?;
            if !worker.fetcher.is_intact() {
                worker.recover(&planner, stripe, &targets, false)?;
            }
            Ok(())
        },
        |stripe, worker| {
            let pieces = &worker.fetcher.pieces;
            writer.stripe(|i| Hashed { bytes: pieces[i].bytes(), hashes: &pieces[i].hashes })?;
            tally.add(std::mem::take(&mut worker.tally));
            options.report(Task::Repair, stripe.data.end, Some(layout.object_len()));
            Ok(())
        },
    )?;
    writer.finish()?;
    Ok(tally)
}

/// Adds damage that has come to light since `known` was taken.
fn merge(known: &mut Findings, latest: &Findings) {
    for shard in latest.damaged() {
        if let Some(old) = known.shards.iter_mut().find(|old| old.path == shard.path) {
            old.damage.clone_from(&shard.damage);
        }
    }
}

/// Repairs all that is missing or found damaged. With `scan`, every shard is read first.
pub(crate) fn repair(
    set: &mut ShardSet,
    placement: &mut impl Placement,
    scan: bool,
    options: &Options,
) -> Result<RepairReport> {
    set.require_enough()?;
    let shard_bytes = set.object.layout.payload_len();
    let mut report = RepairReport { shard_bytes, ..RepairReport::default() };
    scanner::check_envelopes(set)?;
    if scan {
        let scan = scanner::scan(set, options)?;
        if let Some(Shortfall { stripe, good }) = scan.shortfall {
            return Err(set.too_few(Some(stripe), good));
        }
        report.scan_bytes = scan.read_bytes;
    }
    report.findings = set.findings();

    // Shards are written from start to end, so a helper found bad in one pass waits for the next.
    loop {
        let mut targets = set.targets();
        targets.retain(|target| placement.accepts(target));
        if targets.is_empty() {
            return Ok(report);
        }
        let is_new = |path: &&PathBuf| report.written.iter().any(|shard| shard.path == **path);
        if let Some(path) = targets.iter().flat_map(|target| &target.replaces).find(is_new) {
            let source = std::io::Error::other("it was damaged again; replace its disk");
            return Err(Error::Io { action: "repair", path: path.clone(), source });
        }
        let mut drafts: Vec<_> =
            targets.iter().map(|t| placement.create(t)).collect::<Result<_>>()?;
        let sinks = (targets.iter().zip(&mut drafts))
            .map(|(target, (name, draft))| Sink {
                index: target.index,
                name: name.clone(),
                out: Box::new(draft),
            })
            .collect();
        rebuild(set, sinks, &placement.spool(), options)?.add_to(&mut report);
        merge(&mut report.findings, &set.findings());
        for (target, (name, draft)) in targets.iter().zip(drafts) {
            set.replace(target, placement.install(draft)?);
            report.wrote(target.index, name);
        }
    }
}
