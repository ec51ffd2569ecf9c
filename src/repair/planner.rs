//! Picks the scheme that moves the fewest bytes.
//!
//! The parties to a repair plan apart, perhaps with different versions, so the choice is fixed.

use std::cmp::Ordering;
use std::sync::Arc;

use super::diagonal::DiagonalScheme;
use super::paired::PairedScheme;
use super::paper::PaperScheme;
use super::plain::Plain;
use super::scheme::{Scheme, Slicing};
use crate::code::{Code, Construction, NodeSet};

pub(super) struct Choice {
    pub scheme: Arc<dyn Scheme>,
    pub degraded: bool,
}

pub(super) fn choose(code: &Code, lost: &[usize], available: &NodeSet) -> Choice {
    let scheme = cheapest(code, lost, &available.to_vec());
    let others: Vec<usize> = (0..code.total_shards()).filter(|node| !lost.contains(node)).collect();
    let degraded = compare(lost, &*scheme, &*cheapest(code, lost, &others)).is_gt();
    Choice { scheme, degraded }
}

/// Among equals it takes the most helpers, whose links are the lightest.
fn cheapest(code: &Code, lost: &[usize], available: &[usize]) -> Arc<dyn Scheme> {
    let data = code.data_shards();
    let mut best: Arc<dyn Scheme> =
        Arc::new(Plain::new(lost, code.cheapest_sources(available.to_vec()), code.rows()));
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
            Construction::Rs(_) => None,
        };
        if let Some(scheme) = scheme.filter(|scheme| compare(lost, &**scheme, &*best).is_le()) {
            best = scheme;
        }
    }
    best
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
