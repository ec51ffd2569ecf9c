//! The planner's choices, and the bytes of both rounds.

use mscr::{Code, CodeBuilder, Message, Plan};

use crate::record::{
    Digest, assert_as_recorded, diagonal, in_both_fields, name, noise, paired, rs,
};

/// One stripe, and digests of all the repairs that were run on it.
pub struct Repairs {
    code: Code,
    shards: Vec<Vec<u8>>,
    plans: Digest,
    rounds: [Digest; 2],
}

impl Repairs {
    pub fn new(code: &CodeBuilder, row_len: usize) -> Self {
        let code = code.build().unwrap();
        let len = code.rows() * row_len;
        let mut shards: Vec<Vec<u8>> =
            noise(code.total_shards() * len).chunks(len).map(<[u8]>::to_vec).collect();
        let (data, parity) = shards.split_at_mut(code.data_shards());
        code.encode(data, parity).unwrap();
        Self { code, shards, plans: Digest::default(), rounds: Default::default() }
    }

    fn run(&mut self, lost: &[usize], available: &[usize]) -> Plan {
        let plan = self.code.plan(lost, available).unwrap();
        self.follow(&plan);
        plan
    }

    pub fn follow(&mut self, plan: &Plan) {
        let (lost, len) = (plan.lost(), self.shards[0].len());
        self.plans.numbers(plan.helpers());
        self.plans.numbers(&[plan.is_degraded().into(), plan.is_verbatim().into()]);
        for link in plan.links(len).unwrap() {
            self.plans.numbers(&[link.from, link.to, link.len]);
        }
        // Dirty buffers show that the padding of a short slice is written too.
        let outbox = |from| {
            let mut outbox = plan.outbox(from, len).unwrap();
            outbox.iter_mut().for_each(|message| message.bytes.fill(0xD1));
            outbox
        };
        let (mut first, mut second): (Vec<Message>, Vec<Message>) = Default::default();
        for &helper in plan.helpers() {
            for range in plan.read_ranges(helper, len).unwrap() {
                self.plans.numbers(&[helper, range.start, range.end]);
            }
            let mut messages = outbox(helper);
            plan.send(&self.shards[helper], &mut messages).unwrap();
            first.extend(messages);
        }
        let mut rebuilt = vec![vec![0xD1; len]; lost.len()];
        for (&node, shard) in lost.iter().zip(&mut rebuilt) {
            let mut messages = outbox(node);
            plan.solve(node, first.iter().filter(|m| m.to == node), shard, &mut messages).unwrap();
            second.extend(messages);
        }
        for (&node, shard) in lost.iter().zip(&mut rebuilt) {
            plan.finish(node, second.iter().filter(|m| m.to == node), shard).unwrap();
            assert!(*shard == self.shards[node], "shard {node} of {plan:?}");
        }
        for (digest, messages) in self.rounds.iter_mut().zip([first, second]) {
            for Message { from, to, bytes } in messages {
                digest.numbers(&[from, to]);
                digest.bytes(&bytes);
            }
        }
    }

    /// The digests since the last line.
    pub fn line(&mut self, what: &str) -> String {
        let [first, second] = std::mem::take(&mut self.rounds).map(|digest| digest.hex());
        let plans = std::mem::take(&mut self.plans).hex();
        format!("{}, {what}: plan {plans}, rounds {first} {second}", name(&self.code))
    }
}

/// Seven symbols of GF(2^16), so that most slicings leave a short slice.
const NARROW_ROW: usize = 14;

#[test]
fn every_loss_with_every_set_of_available_shards() {
    let codes = [
        rs(3, 3),
        paired(3, 3, 4),
        paired(2, 3, 4),
        paired(2, 4, 5),
        diagonal(2, 3, 3, 5),
        diagonal(3, 3, 4, 3),
        diagonal(2, 4, 4, 4),
        Code::builder(2, 3).set(&[0, 1], 3).set(&[4], 4),
        Code::builder(2, 4).set(&[1, 3], 4).set(&[0, 2, 5], 3),
        Code::builder(2, 2).any(1, 3),
    ];
    let mut lines = Vec::new();
    for code in codes.iter().flat_map(in_both_fields) {
        let mut repairs = Repairs::new(&code, NARROW_ROW);
        let (k, n) = (repairs.code.data_shards(), repairs.code.total_shards());
        let members = |set: u32| (0..n).filter(|node| set >> node & 1 == 1).collect::<Vec<_>>();
        for count in 1..=n - k {
            for lost in (0..1 << n).filter(|set: &u32| set.count_ones() as usize == count) {
                let enough = |set: &u32| set & lost == 0 && set.count_ones() as usize >= k;
                for available in (0..1 << n).filter(enough) {
                    repairs.run(&members(lost), &members(available));
                }
            }
            lines.push(repairs.line(&format!("{count} lost")));
        }
    }
    assert_as_recorded("small.txt", &lines);
}

#[test]
fn the_shapes_that_stores_use() {
    // Both sides, partners, twins, parity, and the most that can be lost.
    let losses: [&[usize]; 7] =
        [&[0], &[9], &[0, 1], &[2, 9], &[3, 12], &[0, 7, 13], &[1, 4, 8, 11]];
    let mut codes = Vec::new();
    for (code, row_len) in [
        (rs(10, 4), 9002),
        (paired(10, 4, 11), 202),
        (paired(11, 4, 12), NARROW_ROW),
        (diagonal(10, 4, 11, 7), 202),
        (diagonal(10, 4, 13, 3), NARROW_ROW),
        (Code::builder(10, 4).set(&[0, 1], 12).set(&[0, 7, 13], 11), 202),
    ] {
        codes.extend(in_both_fields(&code).map(|code| (code, row_len)));
    }
    codes.extend([(paired(10, 4, 12), 6), (Code::builder(28, 4), 6), (Code::builder(130, 6), 6)]);
    let mut lines = Vec::new();
    for (code, row_len) in codes {
        let mut repairs = Repairs::new(&code, row_len);
        let (k, n) = (repairs.code.data_shards(), repairs.code.total_shards());
        for lost in losses {
            let mut available: Vec<usize> = (0..n).filter(|node| !lost.contains(node)).collect();
            let plan = repairs.run(lost, &available);
            let idle: Vec<_> = available.iter().filter(|i| !plan.helpers().contains(i)).collect();
            let what = format!("lost {lost:?}, idle {idle:?}");
            if available.len() > k {
                available.remove(5);
                repairs.run(lost, &available);
            }
            lines.push(repairs.line(&what));
        }
    }
    assert_as_recorded("large.txt", &lines);
}
