//! The `rs` family: the code of `reed-solomon-erasure`, Backblaze and klauspost.
//!
//! Their systematic Vandermonde matrix says that shard i is the value at i of one polynomial of
//! degree below k. The checks of such a code have the weights 1 / Π (i − j) over all j ≠ i.

use super::erasure::{Erasure, Known};
use super::grs::Locator;
use crate::field::logs::{PERIOD, log, power};
use crate::field::{Element, Field};
use crate::kernel::{Kind, MAX_TARGETS, Row, Steps};

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Rs {
    pub nodes: usize,
}

struct Wanted {
    point: u8,
    spread: u8,
    row: Row,
}

impl Rs {
    pub fn solve(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        let field = steps.field();
        if field == Field::Gf8 {
            return self.interpolate(steps, erasure);
        }
        erasure.solve_by_rows(steps, 1, |_, locators| {
            *locators = (0..self.nodes).map(|node| self.locator(field, node)).collect();
        });
    }

    /// By Lagrange's formula on logarithms, which is quick enough to do in every call.
    fn interpolate(&self, steps: &mut Steps<'_>, erasure: &Erasure) {
        let (mut is_unknown, mut points, mut count) = ([false; 256], [0_u8; 256], 0);
        erasure.unknown.iter().for_each(|unknown| is_unknown[unknown.node] = true);
        for (node, &is_unknown) in is_unknown[..self.nodes].iter().enumerate() {
            points[count] = node as u8;
            count += usize::from(!is_unknown);
        }
        // Of the product of its gaps to the other points. The table has 0 for a gap of zero.
        let spread = |node: usize| {
            let gaps = points[..count].iter().map(|point| usize::from(log(point ^ node as u8)));
            (gaps.sum::<usize>() % PERIOD) as u8
        };
        let wanted = erasure.unknown.iter().filter_map(|it| Some((it.node, it.rows?.at(0))));
        let wanted: Vec<Wanted> = wanted
            .map(|(node, row)| Wanted { point: node as u8, spread: spread(node), row })
            .collect();
        if wanted.is_empty() {
            return;
        }
        // The shards of a whole subspace add up to zero.
        let has_check = self.nodes.is_power_of_two()
            && wanted.len() == erasure.unknown.len()
            && wanted.len() <= MAX_TARGETS;
        let lane = steps.lanes().lane(Kind::PLAIN);
        for &Known { node, rows } in &erasure.known {
            let below = 2 * PERIOD - usize::from(spread(node));
            let factor = |it: &Wanted| {
                power(below + usize::from(it.spread) - usize::from(log(it.point ^ node as u8)))
            };
            let tables = steps.tabulate(wanted.iter().map(factor));
            steps.lanes().add(lane, rows.at(0), tables);
        }
        steps.step(wanted.len(), has_check.then_some([1; _]), |at| wanted[at].row.into());
    }

    fn locator(&self, field: Field, node: usize) -> Locator {
        let gaps = (0..self.nodes).filter(|&other| other != node).map(|other| other ^ node);
        let product = field.product(gaps.map(|gap| gap as Element));
        Locator { point: node as Element, weight: field.div(1, product) }
    }
}
