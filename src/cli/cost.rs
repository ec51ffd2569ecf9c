//! What a repair costs, added up from the links and reads of real plans.

use mscr::{Code, Result, cooperative_bound};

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
}

impl Cost {
    /// Reed–Solomon at its best: one node reads k shards, decodes, and forwards the others' shards.
    pub fn decode_and_forward(data: usize, lost: usize) -> Self {
        let traffic = (data + lost - 1) as f64;
        let busiest = data.max(lost - 1) as f64;
        Self { lost, helpers: data, traffic, bound: traffic, busiest, reads: data as f64 }
    }

    /// The costliest among the first shards, the last, and those that share digits. Only the
    /// `diagonal` family cares which shards are lost.
    pub fn worst(code: &Code, lost: usize) -> Result<Self> {
        let all: Vec<usize> = (0..code.total_shards()).collect();
        let mut by_digit = all.clone();
        by_digit.sort_by_key(|node| node % code.digits().max(1));
        let mut worst = Self::of(code, &all[..lost])?;
        for set in [&all[all.len() - lost..], &by_digit[..lost]] {
            let cost = Self::of(code, set)?;
            worst = if cost.traffic > worst.traffic { cost } else { worst };
        }
        Ok(worst)
    }

    fn of(code: &Code, lost: &[usize]) -> Result<Self> {
        let total = code.total_shards();
        let others: Vec<usize> = (0..total).filter(|node| !lost.contains(node)).collect();
        let plan = code.plan(lost, &others)?;
        // Rows so wide that the rounding of slices does not show. No such buffer is made.
        let shard_len = (usize::MAX / 4).next_multiple_of(code.shard_len(1));
        let shards = |bytes: f64| (bytes / shard_len as f64 * 1e4).round() / 1e4;

        let (mut sent, mut received) = (vec![0.0; total], vec![0.0; total]);
        for link in plan.links(shard_len)? {
            sent[link.from] += link.len as f64;
            received[link.to] += link.len as f64;
        }
        let mut reads = 0.0;
        for &helper in plan.helpers() {
            let ranges = plan.read_ranges(helper, shard_len)?;
            reads += ranges.iter().map(|range| range.len() as f64).sum::<f64>();
        }
        let usable = code.max_helpers().min(others.len()).max(plan.helpers().len());
        let bound = cooperative_bound(code.data_shards(), lost.len(), usable)?;
        Ok(Self {
            lost: lost.len(),
            helpers: plan.helpers().len(),
            traffic: shards(sent.iter().sum()),
            bound: shards(bound * shard_len as f64),
            busiest: shards(sent.iter().chain(&received).copied().fold(0.0, f64::max)),
            reads: shards(reads),
        })
    }
}
