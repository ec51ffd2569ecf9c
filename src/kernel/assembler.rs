//! Appends steps to a program, and asserts all that the inner loops rely on.

use super::lanes::{Kind, Lanes, Tables};
use super::program::{Column, MAX_TARGETS, Program, Row, Run, Step, Term};
use crate::field::logs::divide_bytes;

impl Program {
    /// Appends the tables of some factors. `all` has those of all factors.
    #[inline]
    pub fn tabulate(&mut self, all: &[u64], factors: impl Iterator<Item = u8>) -> Tables {
        let (start, words) = (self.tables.len(), all.len() / 256);
        if let Ok(all) = <&[u64; 256]>::try_from(all) {
            self.tables.extend(factors.map(|factor| all[usize::from(factor)]));
        } else {
            for factor in factors {
                self.tables.extend_from_slice(&all[usize::from(factor) * words..][..words]);
            }
        }
        Tables(start as u32)
    }

    /// Appends the step that sums the sources in `lanes`. With a `check`, the targets have those
    /// weights in it, and the sources those of their lanes. A table has `words` words.
    pub fn assemble(
        &mut self,
        targets: &[Row],
        lanes: &mut Lanes,
        check: Option<Column>,
        words: usize,
    ) {
        let mut step = self.open_step(targets);
        let Self { regions, terms, runs, tables, .. } = self;
        let needed = (targets.len() - usize::from(check.is_some())) * words;
        let (mut run, mut last, mut is_in_place) = (Run::default(), None::<Kind>, false);
        for &number in &lanes.order {
            let list = &mut lanes.lists[number];
            if list.terms.is_empty() {
                continue;
            }
            let kind = Kind { weight: check.map_or(1, |_| list.kind.weight), ..list.kind };
            // A run has its single terms, then its equal pairs, then pairs of one other ratio.
            if let Some(last) = last.replace(kind)
                && ((last.is_high, last.weight) != (kind.is_high, kind.weight)
                    || (last.ratio != kind.ratio && last.ratio >= kind.ratio.min(2)))
            {
                let scale = divide_bytes(last.weight, kind.weight);
                runs.push(Run { scale, ends_high: last.is_high && !kind.is_high, ..run });
                run = Run::default();
            }
            let count = list.terms.len() as u32;
            assert!(kind.ratio == 0 || count.is_multiple_of(2));
            match kind.ratio {
                0 => run.singles += count,
                1 => run.equal_pairs += count / 2,
                ratio => (run.scaled_pairs, run.ratio) = (run.scaled_pairs + count / 2, ratio),
            }
            step.high += if kind.is_high { count } else { 0 };
            terms.extend(list.terms.iter().map(|&term| {
                let region = &mut regions[term.row.region as usize];
                assert!(
                    term.row.index < region.rows && term.tables as usize + needed <= tables.len()
                );
                region.used = true;
                is_in_place |= region.written && targets.contains(&term.row);
                term
            }));
            list.terms.clear();
        }
        let last_weight = check.map_or(1, |weights| weights[targets.len() - 1]);
        if let Some(last) = last {
            let scale = divide_bytes(last.weight, last_weight);
            runs.push(Run { scale, ends_high: last.is_high, ..run });
        }
        step.is_in_place = is_in_place;
        step.check =
            check.map(|weights| std::array::from_fn(|m| divide_bytes(weights[m], last_weight)));
        self.close_step(step, lanes);
    }

    /// Appends a step with the sources of the last, which has no check, and with the extras in
    /// `lanes`. Its tables follow those of the last, and no target may be among the sources.
    pub fn assemble_more(&mut self, targets: &[Row], lanes: &mut Lanes, words: usize) {
        let mut step = self.open_step(targets);
        let Self { steps, terms, runs, tables, .. } = self;
        let last = steps.last().filter(|last| last.check.is_none()).expect("a plain step precedes");
        let extras = last.extras.iter().filter(|&&factor| factor != 0).count();
        let skipped = last.targets().len() * words;
        terms.extend_from_within(last.terms.start as usize..last.terms.end as usize - extras);
        for term in &mut terms[step.terms.start as usize..] {
            assert!(term.tables as usize + skipped + targets.len() * words <= tables.len());
            term.tables += skipped as u32;
        }
        (last.runs.start..last.runs.end).for_each(|at| runs.push(runs[at as usize]));
        step.high = last.high;
        self.close_step(step, lanes);
    }

    #[inline(always)]
    fn open_step(&mut self, targets: &[Row]) -> Step {
        let mut rows = [Row::default(); MAX_TARGETS];
        for (at, &row) in targets.iter().enumerate() {
            let region = &mut self.regions[row.region as usize];
            assert!(row.index < region.rows);
            (region.used, region.written, rows[at]) = (true, true, row);
        }
        let (terms, runs) = (self.terms.len() as u32, self.runs.len() as u32);
        Step {
            terms: terms..terms,
            high: 0,
            targets: rows,
            target_count: targets.len() as u8,
            is_in_place: false,
            runs: runs..runs,
            extras: [0; MAX_TARGETS],
            check: None,
        }
    }

    /// Adds the extras.
    #[inline(always)]
    fn close_step(&mut self, mut step: Step, lanes: &mut Lanes) {
        step.extras = std::mem::take(&mut lanes.extra_factors);
        let mut left = u32::from_le_bytes(step.extras.map(|factor| u8::from(factor != 0)));
        while left != 0 {
            let target = left.trailing_zeros() as usize / 8;
            let row = lanes.extra_rows[target];
            let region = &mut self.regions[row.region as usize];
            assert!(row.index < region.rows && target < step.targets().len());
            region.used = true;
            step.is_in_place |= region.written && step.targets().contains(&row);
            self.terms.push(Term { row, tables: 0 });
            left &= left - 1;
        }
        (step.terms.end, step.runs.end) = (self.terms.len() as u32, self.runs.len() as u32);
        self.steps.push(step);
    }
}
