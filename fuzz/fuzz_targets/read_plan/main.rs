//! Read plans and update plans, for any ranges, losses and bad ranges.

#![no_main]

mod oracle;

use std::slice;

use fastrand::Rng;
use libfuzzer_sys::arbitrary::{Result, Unstructured};
use libfuzzer_sys::{Corpus, fuzz_target};
use mscr::{Code, Error, Extent, Fetched, ReadOptions, Verdict};
use mscr_fuzz::{any_builder, encoded_stripe, noise, shuffled, small_code};

struct Stripe {
    code: Code,
    shards: Vec<Vec<u8>>,
    len: usize,
    rng: Rng,
}

fn overlap(a: &Extent, b: &Extent) -> bool {
    a.index == b.index && a.range.start.max(b.range.start) < a.range.end.min(b.range.end)
}

fn is_merged(extents: &[Extent]) -> bool {
    extents.iter().all(|extent| !extent.range.is_empty())
        && extents.is_sorted_by(|a, b| (a.index, a.range.end) < (b.index, b.range.start))
}

impl Stripe {
    fn bytes(&self, extent: &Extent) -> Vec<u8> {
        self.shards[extent.index][extent.range.clone()].to_vec()
    }

    /// A whole shard, some whole rows, a few bytes, or any range.
    fn any_extent(&self, input: &mut Unstructured<'_>, shards: usize) -> Result<Extent> {
        let (index, row_len) = (input.choose_index(shards)?, self.len / self.code.rows());
        let (start, len) = match input.int_in_range(0..=3)? {
            0 => (0, self.len),
            1 => {
                let row = input.choose_index(self.code.rows())?;
                (row * row_len, input.int_in_range(1..=8)? * row_len)
            }
            2 => (input.int_in_range(0..=self.len)?, input.int_in_range(0..=8)?),
            _ => (input.int_in_range(0..=self.len)?, input.int_in_range(0..=self.len)?),
        };
        Ok(Extent { index, range: start..self.len.min(start + len) })
    }

    fn any_extents(&self, input: &mut Unstructured<'_>, most: usize) -> Result<Vec<Extent>> {
        let count = input.int_in_range(0..=most)?;
        (0..count).map(|_| self.any_extent(input, self.shards.len())).collect()
    }

    fn read(&mut self, input: &mut Unstructured<'_>) -> Result<()> {
        let (code, total) = (&self.code, self.shards.len());
        let order = shuffled(input, total)?;
        let available = &order[input.int_in_range(0..=code.parity_shards() + 1)?..];
        let (mut want, mut bad) = (self.any_extents(input, 16)?, self.any_extents(input, 24)?);
        // Damage all over would take more input than the fuzzer steers well.
        let row_len = self.len / code.rows();
        let scattered = input.int_in_range(0..=code.parity_shards() * code.rows())?;
        for _ in 0..if input.arbitrary()? { scattered } else { 0 } {
            let start = self.rng.usize(..code.rows()) * row_len;
            bad.push(Extent { index: self.rng.usize(..total), range: start..start + row_len });
        }
        let whole = |&index: &usize| Extent { index, range: 0..self.len };
        want.extend(order[..input.int_in_range(0..=total)?].iter().map(whole));
        let mut missing: Vec<Extent> = order[..total - available.len()].iter().map(whole).collect();
        missing.extend_from_slice(&bad);

        let plan = match code.read_plan(self.len, &want, available, &bad) {
            Ok(plan) => plan,
            Err(Error::Unrecoverable { index, range, .. }) => {
                let hole = Extent { index, range };
                assert!(want.iter().any(|extent| overlap(extent, &hole)), "{code:?}: {hole:?}");
                assert!(!oracle::is_surely_there(code, self.len, &hole, &missing), "{code:?}");
                return Ok(());
            }
            Err(error) => panic!("{code:?}: {error}"),
        };
        assert!(is_merged(plan.reads()) && plan.wanted() == want, "{plan:?}");
        assert!(!plan.reads().iter().any(|read| missing.iter().any(|m| overlap(read, m))));
        let cost = |reads: &[Extent]| reads.iter().map(|read| read.range.len()).sum::<usize>();
        assert!(cost(plan.reads()) <= code.data_shards() * self.len, "{plan:?}");

        let fetched: Vec<Vec<u8>> = plan.reads().iter().map(|read| self.bytes(read)).collect();
        let mut found: Vec<Vec<u8>> =
            want.iter().map(|extent| noise(&mut self.rng, extent.range.len())).collect();
        plan.rebuild(&fetched, &mut found).unwrap();
        assert!(found.into_iter().eq(want.iter().map(|extent| self.bytes(extent))), "{plan:?}");

        if let Some(part) = want.first().filter(|part| !available.contains(&part.index))
            && let Ok(all) = code.read_plan(self.len, &[whole(&part.index)], available, &[])
        {
            let plan = code.read_plan(self.len, slice::from_ref(part), available, &[]).unwrap();
            assert!(cost(plan.reads()) <= cost(all.reads()), "{plan:?} from {available:?}");
        }
        Ok(())
    }

    /// `extents`, cut anywhere between symbols, in any order.
    fn pieces(&mut self, extents: &[Extent]) -> Vec<Fetched<Vec<u8>>> {
        let (symbol, mut pieces) = (self.code.field().symbol_len(), Vec::new());
        for &Extent { index, ref range } in extents {
            let cut = range.start + symbol * self.rng.usize(..=range.len() / symbol);
            for range in [range.start..cut, cut..range.end] {
                let (offset, bytes) = (range.start, self.bytes(&Extent { index, range }));
                pieces.push(Fetched { index, offset, bytes });
            }
        }
        self.rng.shuffle(&mut pieces);
        pieces
    }

    /// A plan for a store, whose helpers fall silent or lie as far as its spares allow.
    fn fetch(&mut self, input: &mut Unstructured<'_>) -> Result<()> {
        let order = shuffled(input, self.shards.len())?;
        let available = &order[input.int_in_range(0..=self.code.parity_shards())?..];
        let (want, bad) = (self.any_extents(input, 4)?, self.any_extents(input, 4)?);
        let unit = input.int_in_range(1..=12)? * self.code.field().symbol_len();
        let options = ReadOptions::new().unit(unit).request_cost(input.int_in_range(0..=20)?);
        let options = options.spares(input.int_in_range(0..=3)?);
        let plan = match self.code.read_plan_with(self.len, &want, available, &bad, options) {
            Err(Error::Unrecoverable { .. }) => return Ok(()),
            plan => plan.unwrap(),
        };
        let is_edge = |at: usize| at.is_multiple_of(unit) || at == self.len;
        for read in plan.reads() {
            assert!(is_edge(read.range.start) && is_edge(read.range.end), "{plan:?}");
            assert!(available.contains(&read.index) && !bad.iter().any(|bad| overlap(read, bad)));
        }
        let right: Vec<Vec<u8>> = want.iter().map(|extent| self.bytes(extent)).collect();
        let mut found: Vec<Vec<u8>> = right.iter().map(|bytes| vec![0; bytes.len()]).collect();
        let mut pieces = self.pieces(plan.reads());
        for some in pieces.chunks(pieces.len() / 3 + 1) {
            plan.accumulate(some, &mut found).unwrap();
        }
        assert!(found == right, "{plan:?}");

        let order = shuffled(input, self.shards.len())?;
        let (silent, wrong) =
            order[..plan.spares()].split_at(input.int_in_range(0..=plan.spares())?);
        pieces.retain(|piece| !silent.contains(&piece.index));
        found.iter_mut().for_each(|bytes| self.rng.fill(bytes));
        plan.rebuild_from(&pieces, &mut found).unwrap();
        assert!(found == right, "{plan:?} without {silent:?}");

        // As many as can be corrected, or else the one that can be noticed.
        let (spares, wrong) = (wrong.len(), &wrong[..wrong.len().min((wrong.len() / 2).max(1))]);
        for piece in pieces.iter_mut().filter(|piece| wrong.contains(&piece.index)) {
            self.rng.fill(&mut piece.bytes);
        }
        match plan.rebuild_checked(&pieces, &mut found) {
            Err(Error::Inconsistent { .. }) if spares == 1 => return Ok(()),
            Ok(Verdict::Corrected { wrong: named }) => {
                assert!(named.iter().all(|i| wrong.contains(i)))
            }
            Ok(Verdict::Unchecked) => assert_eq!(spares, 0, "{plan:?}"),
            verdict => assert_eq!(verdict, Ok(Verdict::Agreed), "{plan:?}"),
        }
        assert!(found == right, "{plan:?} without {silent:?}, with {wrong:?} wrong");
        Ok(())
    }

    fn update(&mut self, input: &mut Unstructured<'_>) -> Result<()> {
        let change = self.any_extent(input, self.code.data_shards())?;
        let plan = self.code.update_plan(self.len, change.clone()).unwrap();
        assert!(is_merged(plan.parity()), "{plan:?}");
        let mut parity: Vec<Vec<u8>> = plan.parity().iter().map(|part| self.bytes(part)).collect();
        let new = noise(&mut self.rng, change.range.len());
        plan.apply(&self.bytes(&change), &new, &mut parity).unwrap();
        for (extent, bytes) in plan.parity().iter().zip(&parity) {
            assert!(extent.index >= self.code.data_shards(), "{plan:?}");
            self.shards[extent.index][extent.range.clone()].copy_from_slice(bytes);
        }
        self.shards[change.index][change.range].copy_from_slice(&new);
        assert!(self.code.verify(&self.shards).unwrap(), "{plan:?}");
        Ok(())
    }

    /// Numbers of any size get a plan or an error.
    fn misuse(&self, input: &mut Unstructured<'_>) -> Result<()> {
        let mut number = || -> Result<usize> {
            let small = usize::from(input.arbitrary::<u8>()?);
            let huge = usize::MAX - small;
            let unit = self.code.shard_len(1);
            input.choose(&[small % 16, small * unit, huge / unit * unit, huge]).copied()
        };
        let len = number()?;
        let mut extent = || Ok(Extent { index: number()?, range: number()?..number()? });
        let (want, bad) = ([extent()?, extent()?], [extent()?]);
        let available: Vec<usize> = (1..self.shards.len()).collect();
        if let Ok(plan) = self.code.read_plan(len, &want, &available, &bad) {
            assert!(is_merged(plan.reads()) && plan.reads().iter().all(|e| e.range.end <= len));
        }
        if let Ok(plan) = self.code.update_plan(len, want[0].clone()) {
            assert!(is_merged(plan.parity()) && plan.parity().iter().all(|e| e.range.end <= len));
        }
        Ok(())
    }
}

fn check(mut input: Unstructured<'_>) -> Result<()> {
    let kind = input.int_in_range(0..=11)?;
    let code = small_code(&any_builder(&mut input)?)?;
    let widest = if input.int_in_range(0..=7)? == 7 { 200 } else { 4 };
    let len = input.int_in_range(0..=widest)? * code.shard_len(1);
    let mut rng = Rng::with_seed(input.arbitrary::<u16>()?.into());
    let mut stripe = Stripe { shards: encoded_stripe(&code, &mut rng, len), code, len, rng };
    match kind {
        0 => stripe.misuse(&mut input),
        1 | 2 => stripe.update(&mut input),
        3..=7 => stripe.read(&mut input),
        _ => stripe.fetch(&mut input),
    }
}

fuzz_target!(|bytes: &[u8]| -> Corpus {
    if check(Unstructured::new(bytes)).is_ok() { Corpus::Keep } else { Corpus::Reject }
});
