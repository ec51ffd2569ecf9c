//! An encoded stripe, and checks to run on it.

use fastrand::Rng;
use mscr::{Code, Extent, Family, Field, Matrix, Message, Plan, Prefer, Shard};

const DIRT: u8 = 0xD1;

pub fn paired(k: usize, m: usize, s: usize) -> Code {
    Code::builder(k, m).family(Family::Paired).max_helpers(k + s - 1).build().unwrap()
}

pub fn diagonal(k: usize, m: usize, s: usize, digits: usize) -> Code {
    Code::builder(k, m).digits(digits).max_helpers(k + s - 1).build().unwrap()
}

pub fn rs(k: usize, m: usize) -> Code {
    Code::builder(k, m).family(Family::Rs).build().unwrap()
}

pub fn coupled(k: usize, m: usize, s: usize, digits: usize) -> Code {
    Code::builder(k, m)
        .family(Family::Coupled)
        .digits(digits)
        .max_helpers(k + s - 1)
        .build()
        .unwrap()
}

pub fn one_of_each() -> Vec<Code> {
    vec![
        paired(10, 4, 2),
        paired(4, 3, 3),
        paired(1, 5, 4),
        diagonal(6, 3, 3, 2),
        rs(5, 6),
        Code::builder(3, 9).family(Family::Rs).field(Field::Gf16).build().unwrap(),
        coupled(5, 6, 3, 2),
        coupled(4, 3, 3, 3),
        Code::builder(4, 3).set(&[0, 5], 5).build().unwrap(),
        Code::builder(4, 3).field(Field::Gf16).build().unwrap(),
        Code::builder(7, 3).family(Family::Coupled).field(Field::Gf16).build().unwrap(),
        Code::builder(6, 3).matrix(Matrix::IsalCauchy).build().unwrap(),
    ]
}

pub fn subsets(of: &[usize], size: usize) -> Vec<Vec<usize>> {
    match (size, of) {
        (0, _) => vec![vec![]],
        (_, []) => vec![],
        (_, [rest @ .., last]) => {
            let with_last =
                subsets(rest, size - 1).into_iter().map(|set| [set, vec![*last]].concat());
            subsets(rest, size).into_iter().chain(with_last).collect()
        }
    }
}

pub fn others(code: &Code, without: &[usize]) -> Vec<usize> {
    (0..code.total_shards()).filter(|node| !without.contains(node)).collect()
}

pub fn sample(rng: &mut Rng, of: &[usize], size: usize) -> Vec<usize> {
    let mut set = of.to_vec();
    rng.shuffle(&mut set);
    set.truncate(size);
    set
}

pub struct Stripe {
    pub code: Code,
    pub shards: Vec<Vec<u8>>,
    pub len: usize,
    prefer: Prefer,
}

/// The bytes that a repair really moved.
pub struct Traffic {
    pub plan: Plan,
    pub first_round: usize,
    pub total: usize,
}

impl Stripe {
    pub fn new(code: &Code, row_len: usize) -> Self {
        let (mut rng, len) = (Rng::with_seed(row_len as u64), code.rows() * row_len);
        let mut shards = vec![vec![DIRT; len]; code.total_shards()];
        let (data, parity) = shards.split_at_mut(code.data_shards());
        data.iter_mut().for_each(|shard| rng.fill(shard));
        code.encode(data, parity).unwrap();
        Self::of(code, shards)
    }

    pub fn of(code: &Code, shards: Vec<Vec<u8>>) -> Self {
        Self { code: code.clone(), len: shards[0].len(), shards, prefer: Prefer::Traffic }
    }

    pub fn preferring(self, prefer: Prefer) -> Self {
        Self { prefer, ..self }
    }

    pub fn data(&self) -> &[Vec<u8>] {
        &self.shards[..self.code.data_shards()]
    }

    pub fn parity(&self) -> &[Vec<u8>] {
        &self.shards[self.code.data_shards()..]
    }

    fn dirty(&self, indices: &[usize]) -> Vec<Shard<Vec<u8>>> {
        indices.iter().map(|&index| Shard { index, bytes: vec![DIRT; self.len] }).collect()
    }

    fn assert_right(&self, found: &[Shard<Vec<u8>>], context: impl std::fmt::Debug) {
        for Shard { index, bytes } in found {
            assert!(*bytes == self.shards[*index], "shard {index} of {}: {context:?}", self.code);
        }
    }

    pub fn reconstruct(&self, have: &[usize], want: &[usize]) {
        let given: Vec<_> =
            have.iter().map(|&index| Shard { index, bytes: &self.shards[index] }).collect();
        let mut found = self.dirty(want);
        self.code.reconstruct(&given, &mut found).unwrap();
        self.assert_right(&found, have);
    }

    /// Makes `want` from copies of the planned bytes alone, and counts those.
    pub fn read(
        &self,
        want: &[Extent],
        available: &[usize],
        bad: &[Extent],
    ) -> mscr::Result<usize> {
        let plan = self.code.read_plan(self.len, want, available, bad)?;
        let bytes = |extent: &Extent| self.shards[extent.index][extent.range.clone()].to_vec();
        for read in plan.reads() {
            let overlaps = |b: &Extent| {
                b.index == read.index && b.range.clone().any(|at| read.range.contains(&at))
            };
            assert!(available.contains(&read.index) && !bad.iter().any(overlaps), "{plan:?}");
        }
        assert!(
            plan.reads().is_sorted_by(|a, b| (a.index, a.range.end) < (b.index, b.range.start))
        );
        let fetched: Vec<Vec<u8>> = plan.reads().iter().map(bytes).collect();
        let mut found: Vec<Vec<u8>> = want.iter().map(|e| vec![DIRT; e.range.len()]).collect();
        plan.rebuild(&fetched, &mut found).unwrap();
        assert!(found.into_iter().eq(want.iter().map(bytes)), "{plan:?}");
        let read = fetched.iter().map(Vec::len).sum();
        assert!(read <= self.code.data_shards() * self.len, "{read} bytes in {plan:?}");
        Ok(read)
    }

    /// The reads that rebuild the `lost` shards without the `down` ones, in shard sizes.
    pub fn shards_read(&self, lost: &[usize], down: &[usize]) -> f64 {
        let want: Vec<_> = lost.iter().map(|&index| Extent { index, range: 0..self.len }).collect();
        let read = self.read(&want, &others(&self.code, &[lost, down].concat()), &[]).unwrap();
        read as f64 / self.len as f64
    }

    /// Runs both rounds, with shuffled mail, and helpers that see only what the plan reads.
    pub fn repair(&self, lost: &[usize], available: &[usize]) -> Traffic {
        self.repair_and(lost, available, |_, _| ())
    }

    /// As `repair`, and the centralized repair from the same messages.
    pub fn repair_both_ways(&self, lost: &[usize], available: &[usize]) -> Traffic {
        self.repair_and(lost, available, |plan, mail| {
            let mut found = self.dirty(lost);
            found.reverse();
            plan.repair(mail, &mut found).unwrap();
            self.assert_right(&found, plan);
        })
    }

    fn repair_and(
        &self,
        lost: &[usize],
        available: &[usize],
        also: impl Fn(&Plan, &[Message]),
    ) -> Traffic {
        let plan = self.code.plan_preferring(lost, available, self.prefer).unwrap();
        let mut rng = Rng::with_seed(lost[0] as u64);
        let outbox = |from| {
            let mut outbox = plan.outbox(from, self.len).unwrap();
            outbox.iter_mut().for_each(|message| message.bytes.fill(DIRT));
            outbox.reverse();
            outbox
        };
        let mut first: Vec<Message> = Vec::new();
        for &helper in plan.helpers() {
            assert!(available.contains(&helper));
            let (mut seen, mut read) = (vec![DIRT; self.len], Vec::new());
            for range in plan.read_ranges(helper, self.len).unwrap() {
                seen[range.clone()].copy_from_slice(&self.shards[helper][range.clone()]);
                read.extend_from_slice(&seen[range]);
            }
            let mut messages = outbox(helper);
            plan.send(&seen, &mut messages).unwrap();
            assert!(!plan.is_verbatim() || messages[0].bytes == read);
            first.extend(messages);
        }
        rng.shuffle(&mut first);
        also(&plan, &first);

        let (mut second, mut found) = (Vec::new(), self.dirty(lost));
        for Shard { index, bytes } in &mut found {
            let mut messages = outbox(*index);
            plan.solve(*index, first.iter().filter(|m| m.to == *index), bytes, &mut messages)
                .unwrap();
            second.extend(messages);
        }
        rng.shuffle(&mut second);
        for Shard { index, bytes } in &mut found {
            plan.finish(*index, second.iter().filter(|m| m.to == *index), bytes).unwrap();
        }
        self.assert_right(&found, &plan);

        let bytes =
            |mail: &[Message]| mail.iter().map(|message| message.bytes.len()).sum::<usize>();
        let total = bytes(&first) + bytes(&second);
        assert_eq!(plan.links(self.len).unwrap().iter().map(|link| link.len).sum::<usize>(), total);
        Traffic { first_round: bytes(&first), total, plan }
    }

    /// Repairs from exactly these helpers, and checks both cut-set bounds to the byte.
    pub fn repair_at_the_bound(&self, lost: &[usize], helpers: &[usize]) {
        let traffic = self.repair_both_ways(lost, helpers);
        self.assert_at_the_bound(&traffic, helpers.len());
    }

    pub fn assert_at_the_bound(&self, traffic: &Traffic, d: usize) {
        let (k, h, plan) = (self.code.data_shards(), traffic.plan.lost().len(), &traffic.plan);
        assert_eq!(plan.helpers().len(), d, "{plan:?}");
        assert_eq!(traffic.total * (h + d - k), h * (h + d - 1) * self.len, "{plan:?}");
        assert_eq!(traffic.first_round * (h + d - k), h * d * self.len, "{plan:?}");
    }

    /// A repair's traffic in shard sizes, with every other shard available.
    pub fn shards_moved(&self, lost: &[usize]) -> f64 {
        self.repair(lost, &others(&self.code, lost)).total as f64 / self.len as f64
    }
}

/// Every lost set, with every set of k to `max_helpers` others.
pub fn every_repair(code: &Code) -> Vec<(Vec<usize>, Vec<usize>)> {
    let mut cases = Vec::new();
    for lost in (1..=code.parity_shards()).flat_map(|h| subsets(&others(code, &[]), h)) {
        for d in code.data_shards()..=code.max_helpers() {
            cases.extend(
                subsets(&others(code, &lost), d).into_iter().map(|set| (lost.clone(), set)),
            );
        }
    }
    cases
}
