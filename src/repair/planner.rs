//! Picks the scheme that moves the fewest bytes.
//!
//! The parties to a repair plan apart, perhaps with different versions, so the choice is fixed.

use std::cmp::Ordering;
use std::sync::Arc;

use super::Prefer;
use super::diagonal::DiagonalScheme;
use super::paired::PairedScheme;
use super::paper::PaperScheme;
use super::reading::Reading;
use super::scheme::{Scheme, Slicing};
use crate::code::{Code, Construction, Family};
use crate::error::Result;
use crate::read::{self, Runs, Solution};

pub(super) struct Choice {
    pub scheme: Arc<dyn Scheme>,
    pub degraded: bool,
}

pub(super) fn choose(
    code: &Code,
    lost: &[usize],
    available: &[usize],
    prefer: Prefer,
) -> Result<Choice> {
    let scheme = cheapest(code, lost, available, prefer)?;
    let others: Vec<usize> = (0..code.total_shards()).filter(|node| !lost.contains(node)).collect();
    let degraded = others != available
        && compare(lost, &*scheme, &*cheapest(code, lost, &others, prefer)?).is_gt();
    Ok(Choice { scheme, degraded })
}

/// Among equals it takes the most helpers, whose links are the lightest.
fn cheapest(
    code: &Code,
    lost: &[usize],
    available: &[usize],
    prefer: Prefer,
) -> Result<Arc<dyn Scheme>> {
    let (data, definition) = (code.data_shards(), code.definition());
    let sources = definition.sources(available.to_vec(), |_| false)?;
    let reading = |solution: Solution| Arc::new(Reading::new(definition, lost, solution));
    if prefer == Prefer::Reads || code.family() == Family::Coupled {
        let solution = read::whole_shards(code, lost, available);
        return Ok(reading(solution.expect("the sources give every shard")));
    }
    let wanted = Runs::all_rows(definition, lost.iter().copied());
    let mut best: Arc<dyn Scheme> = reading(Solution::decode(definition, &sources, &wanted));
    for helpers in data + 1..=code.max_helpers().min(available.len()) {
        let slicing = Slicing { lost: lost.to_vec(), sigma: helpers + 1 - data };
        let scheme: Option<Arc<dyn Scheme>> = match code.construction() {
            Construction::Paired(paired) => Some(Arc::new(PairedScheme::new(
                *paired,
                code.field(),
                slicing,
                available,
                helpers,
            ))),
            Construction::Diagonal(diagonal) => {
                let scheme =
                    DiagonalScheme::new(*diagonal, code.parity_shards(), slicing, available);
                scheme.map(|scheme| Arc::new(scheme) as _)
            }
            Construction::Paper(paper) => {
                let part = paper.parts.iter().find(|p| p.lost() == lost && p.helpers() == helpers);
                part.cloned().map(|part| {
                    let helpers = available[..helpers].to_vec();
                    Arc::new(PaperScheme { code: paper.clone(), part, helpers }) as _
                })
            }
            Construction::Rs(_) | Construction::Generator(_) | Construction::Coupled(_) => None,
        };
        if let Some(scheme) = scheme.filter(|scheme| compare(lost, &**scheme, &*best).is_le()) {
            best = scheme;
        }
    }
    Ok(best)
}

/// Orders schemes by traffic: the rows of all their messages, over their slices.
fn compare(lost: &[usize], a: &dyn Scheme, b: &dyn Scheme) -> Ordering {
    let rows = |scheme: &dyn Scheme| -> u128 {
        let inbox = |&node: &usize| -> u128 {
            let helpers = scheme.helpers(node).iter();
            let first: u128 = helpers.map(|&from| scheme.helper_rows(from, node) as u128).sum();
            first + (lost.len() as u128 - 1) * scheme.link_rows() as u128
        };
        lost.iter().map(inbox).sum()
    };
    (rows(a) * b.slices() as u128).cmp(&(rows(b) * a.slices() as u128))
}
