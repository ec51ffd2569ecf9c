//! What a repair costs, added up from the links and reads of real plans.

use mscr::{Code, Family, Prefer, Result, cooperative_bound};

/// Every set of losses of a `coupled` code is tried while their rows together stay within this.
const MAX_TRIED_ROWS: usize = 4096;

/// A plan by traces may take a search, so only this many unlike shards are tried.
const MAX_TRACED_SHARDS: usize = 12;

/// The cost of one repair, in shards.
#[derive(Clone, Copy)]
pub struct Cost {
    pub lost: usize,
    pub helpers: usize,
    pub traffic: f64,
    /// The cut-set bound at the most helpers that the code could use.
    pub bound: f64,
    /// The most that enters or leaves one node.
    pub busiest: f64,
    pub reads: f64,
    /// The ranges that the helpers read for one stripe.
    pub separate_reads: usize,
}

impl Cost {
    /// Plain Reed–Solomon: one node reads k shards, decodes, and forwards the others' shards.
    pub fn decode_and_forward(data: usize, lost: usize) -> Self {
        let traffic = (data + lost - 1) as f64;
        let busiest = data.max(lost - 1) as f64;
        let (reads, separate_reads) = (data as f64, data);
        Self { lost, helpers: data, traffic, bound: traffic, busiest, reads, separate_reads }
    }

    /// The [`worst`](Self::worst) for each number of `losses`, which ascend.
    pub fn for_each(code: &Code, losses: &[usize], prefer: Prefer) -> Result<Vec<Self>> {
        let (data, mut costs) = (code.data_shards(), Vec::<Self>::new());
        let only_reads = prefer == Prefer::Reads || code.family() == Family::Coupled;
        for &lost in losses {
            costs.push(match costs.last() {
                // More losses read no less, and a large code takes long to find that out.
                Some(fewer) if only_reads && fewer.reads >= data as f64 => {
                    let rs =
                        Code::builder(data, code.parity_shards()).family(Family::Rs).build()?;
                    Self {
                        bound: bound(code, lost, data)?,
                        ..Self::worst(&rs, lost, Prefer::Reads)?
                    }
                }
                _ => Self::worst(code, lost, prefer)?,
            });
        }
        Ok(costs)
    }

    /// The costliest among the first shards, the last, and those that share digits. In `coupled`
    /// no such rule finds the worst, so all sets are tried if they are few.
    pub fn worst(code: &Code, lost: usize, prefer: Prefer) -> Result<Self> {
        let all: Vec<usize> = (0..code.total_shards()).collect();
        let mut by_digit = all.clone();
        by_digit.sort_by_key(|node| node % code.digits().max(1));
        let mut sets = vec![all[all.len() - lost..].to_vec(), by_digit[..lost].to_vec()];
        if code.family() == Family::Coupled {
            sets.extend(every_set(all.len(), lost, MAX_TRIED_ROWS / code.rows()));
        } else if code.family() == Family::Rs && prefer == Prefer::Traces && lost == 1 {
            // Adding a number below the lowest bit of n only permutes the code's points.
            let unlike = all.iter().step_by(1 << all.len().trailing_zeros());
            sets = unlike.take(MAX_TRACED_SHARDS).map(|&shard| vec![shard]).collect();
        }
        let mut worst = Self::of(code, &all[..lost], prefer)?;
        for set in sets {
            // No repair moves more than a plain one.
            if worst.traffic >= (code.data_shards() + lost - 1) as f64 {
                break;
            }
            let cost = Self::of(code, &set, prefer)?;
            worst = if cost.traffic > worst.traffic { cost } else { worst };
        }
        Ok(worst)
    }

    pub fn of(code: &Code, lost: &[usize], prefer: Prefer) -> Result<Self> {
        let total = code.total_shards();
        let others: Vec<usize> = (0..total).filter(|node| !lost.contains(node)).collect();
        let plan = code.plan_preferring(lost, &others, prefer)?;
        // Rows so wide that the rounding of slices does not show. No such buffer is made.
        let shard_len = (usize::MAX / 4).next_multiple_of(code.shard_len(1));
        let shards = |bytes: f64| rounded(bytes / shard_len as f64);

        let (mut sent, mut received) = (vec![0.0; total], vec![0.0; total]);
        for link in plan.links(shard_len)? {
            sent[link.from] += link.len as f64;
            received[link.to] += link.len as f64;
        }
        let (mut reads, mut separate_reads) = (0.0, 0);
        for &helper in plan.helpers() {
            let ranges = plan.read_ranges(helper, shard_len)?;
            reads += ranges.iter().map(|range| range.len() as f64).sum::<f64>();
            separate_reads += ranges.len();
        }
        Ok(Self {
            lost: lost.len(),
            helpers: plan.helpers().len(),
            traffic: shards(sent.iter().sum()),
            bound: bound(code, lost.len(), plan.helpers().len())?,
            busiest: shards(sent.iter().chain(&received).copied().fold(0.0, f64::max)),
            reads: shards(reads),
            separate_reads,
        })
    }
}

/// For a repair with so many `helpers`, or with as many as the code could use.
fn bound(code: &Code, lost: usize, helpers: usize) -> Result<f64> {
    let usable = code.max_helpers().min(code.total_shards() - lost).max(helpers);
    cooperative_bound(code.data_shards(), lost, usable).map(rounded)
}

fn rounded(shards: f64) -> f64 {
    (shards * 1e4).round() / 1e4
}

/// The sets of `size` numbers below `total`, or none if building them would pass `limit` sets.
fn every_set(total: usize, size: usize, limit: usize) -> Vec<Vec<usize>> {
    let mut sets = vec![Vec::new()];
    for _ in 0..size {
        let longer = |set: Vec<usize>| {
            let next = set.last().map_or(0, |last| last + 1);
            (next..total).map(move |node| [&set[..], &[node]].concat())
        };
        sets = sets.into_iter().flat_map(longer).take(limit + 1).collect();
        if sets.len() > limit {
            return Vec::new();
        }
    }
    sets
}
