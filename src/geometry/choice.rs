//! A code with fewer rows, for an object that cannot fill those of the code asked for.
//!
//! `Format::for_object_stores` picks by these rules too, so a change needs a `Format::formers` entry.

use crate::code::{Code, CodeBuilder, Family};
use crate::error::Result;

/// In narrower rows, padding and the cost of each row outweigh the saving.
const MIN_ROW_LEN: usize = 1024;
/// A code that repairs from more than this share of what `rs` takes is not worth its rows.
const MAX_COST: f64 = 0.8;

/// A code that may exist.
struct Candidate {
    family: Family,
    radix: usize,
    digits: usize,
    /// Shards moved to repair one.
    cost: f64,
}

pub(super) fn fitting(shape: CodeBuilder, object_len: u64, unit: usize) -> Result<Code> {
    let (data, parity) = (shape.data_shards, shape.parity_shards);
    let max_rows = object_len / data.max(1) as u64 / unit.max(MIN_ROW_LEN) as u64;
    if max_rows < 2 || parity < 2 {
        return shape.build_with_one_row();
    }
    let asked = shape.build()?;
    if asked.rows() as u64 <= max_rows {
        return Ok(asked);
    }
    let of = |family: Family| Code::builder(data, parity).family(family).kernel(asked.kernel());
    let build = |Candidate { family, radix, digits, .. }: Candidate| {
        of(family).field(asked.field()).max_helpers(data + radix - 1).digits(digits).build().ok()
    };
    let found = candidates(&asked, max_rows).into_iter().find_map(build);
    found.map_or_else(|| shape.build_with_one_row(), Ok)
}

/// Those within `max_rows` that use no more helpers than `asked`: its own family first, and then
/// the cheapest.
fn candidates(asked: &Code, max_rows: u64) -> Vec<Candidate> {
    let (data, nodes) = (asked.data_shards(), asked.total_shards());
    let families: &[Family] = match asked.family() {
        Family::Paired => &[Family::Paired, Family::Coupled],
        Family::Diagonal => &[Family::Diagonal],
        _ => &[Family::Coupled],
    };
    let mut found = Vec::new();
    for &family in families {
        for radix in 2..=asked.construction().radix() {
            let (least, most) = match family {
                Family::Paired => (nodes.div_ceil(2), nodes.div_ceil(2)),
                Family::Coupled => (1, nodes.div_ceil(radix)),
                _ => (1, nodes),
            };
            let fitting = max_rows.ilog(radix as u64) as usize;
            found.extend((least..=most.min(fitting)).map(|digits| {
                // The lost shard's twins send all their rows, and the other helpers one in `radix`.
                let twins = (most.div_ceil(digits) - 1) as f64;
                let cost = twins + ((data + radix - 1) as f64 - twins) / radix as f64;
                Candidate { family, radix, digits, cost }
            }));
        }
    }
    found.retain(|candidate| candidate.cost <= MAX_COST * data as f64);
    let is_other = |candidate: &Candidate| candidate.family != asked.family();
    found.sort_by(|a, b| is_other(a).cmp(&is_other(b)).then(a.cost.total_cmp(&b.cost)));
    found
}
