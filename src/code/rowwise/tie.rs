//! Solves a block of rows that need each other's results.
//!
//! The symbols that they need of each other are the *links*. Each row is first solved as if those
//! were zero. One small inverse then gives the links, whose shares are added to the other results.

use std::ops::Range;

use super::parts::{Parts, Spot};
use super::stage::Stage;
use crate::field::Matrix;
use crate::kernel::{Row, Rows, Steps};

#[derive(Default)]
pub(super) struct Tie {
    /// Where the links belong, numbered by the block's base.
    homes: Vec<Rows>,
    /// Where the stages put them. There may be more than there are links.
    asides: Vec<Row>,
    /// Gives the links from what the stages made of them.
    inverse: Option<Matrix>,
    /// The links that enter each stage, among `entries`.
    entering: Vec<Range<usize>>,
    entries: Vec<Entry>,
    /// Working space.
    symbols: Vec<[usize; 2]>,
    targets: Vec<Row>,
    sources: Vec<Row>,
    others: Vec<usize>,
}

/// A link, by its number, in a row that names it.
struct Entry {
    link: usize,
    spot: Spot,
}

impl Tie {
    /// Sets the links of `stages` aside, and solves for them.
    pub fn prepare(&mut self, parts: &Parts, steps: &mut Steps<'_>, stages: &mut [Stage]) {
        let Self { homes, asides, entering, entries, symbols, .. } = self;
        homes.clear();
        symbols.clear();
        for stage in stages.iter_mut() {
            for target in stage.targets.iter_mut().filter(|target| target.is_link) {
                if asides.len() == homes.len() {
                    asides.push(steps.scratch(1).at(0));
                }
                target.aside = asides[homes.len()];
                homes.push(target.rows.renumbered(stage.values.row, 0));
                symbols.push([stage.values.row, target.unknown]);
            }
        }
        entering.clear();
        entries.clear();
        let (mut matrix, mut equation) = (Matrix::identity(steps.field(), homes.len()), 0);
        for stage in stages {
            let start = entries.len();
            for &(position, _) in &parts.ladders {
                let links = parts.part(position, stage.values.of(position)).links.clone();
                entries.extend(parts.links[links].iter().map(|link| {
                    let symbol = [stage.values.row.wrapping_add(link.shift), link.unknown];
                    let number = symbols.binary_search(&symbol).expect("it is in the block");
                    Entry { link: number, spot: link.spot }
                }));
            }
            entering.push(start..entries.len());
            for target in stage.targets.iter().filter(|target| target.is_link) {
                for &Entry { link, spot } in &entries[start..] {
                    matrix[equation][link] ^= stage.factor(target, spot);
                }
                equation += 1;
            }
        }
        self.inverse = Some(matrix.inverse().expect("the local determinants are non-zero"));
    }

    /// Finishes the block at `base`, after its stages.
    pub fn emit(&mut self, steps: &mut Steps<'_>, stages: &[Stage], base: usize) {
        let Self { homes, asides, inverse, entering, entries, targets, sources, others, .. } = self;
        let Some(inverse) = inverse else { return };
        targets.clear();
        targets.extend(homes.iter().map(|home| home.at(base)));
        steps.dot_dense(targets, &asides[..homes.len()], |to, from| inverse[to][from]);
        for (stage, entering) in stages.iter().zip(entering) {
            let entries = &entries[entering.clone()];
            others.clear();
            others.extend((0..stage.targets.len()).filter(|&at| !stage.targets[at].is_link));
            targets.clear();
            targets.extend(
                others.iter().map(|&at| stage.targets[at].rows.at(base + stage.values.row)),
            );
            sources.clear();
            sources.extend(entries.iter().map(|entry| homes[entry.link].at(base)));
            let factor = |to: usize, from: usize| {
                stage.factor(&stage.targets[others[to]], entries[from].spot)
            };
            steps.adding(|steps| steps.dot_dense(targets, sources, factor));
        }
    }
}
