//! Repairs a 10+4 stripe on separate nodes, and counts the bytes that are read and sent.
//!
//! The first table has every loss of one or two shards, scaled to a disk. The second has what one
//! loss sends between four racks. There a plain decode from k shards wins if each rack adds up its
//! part, so the other families gain nothing over `rs`.

use mscr::{Code, Extent, Family, Fetched, Message, Plan, Prefer, Result};

const CODES: [&str; 4] = ["rs:10+4", "paired:10+4", "paired:10+4,d=12", "coupled:10+4"];
/// Every number of slices divides it, so no message is padded.
const ROW_BYTES: usize = 24;
const DISK_TB: f64 = 20.0;
const RACKS: usize = 4;

/// A new node takes the place of the one that was lost.
fn rack(shard: usize) -> usize {
    shard % RACKS
}

#[derive(Default)]
struct Bytes {
    read: usize,
    sent: usize,
    across_racks: usize,
    rebuilt: usize,
}

impl Bytes {
    /// Plays every role of `plan`, and adds what they took.
    fn repair(&mut self, plan: &Plan, shards: &[Vec<u8>]) -> Result<()> {
        let len = shards[0].len();
        let (mut first, mut second): (Vec<Message>, Vec<Message>) = (Vec::new(), Vec::new());
        for &helper in plan.helpers() {
            let (mut read, mut outbox) = (vec![0; len], plan.outbox(helper, len)?);
            for range in plan.read_ranges(helper, len)? {
                self.read += range.len();
                read[range.clone()].copy_from_slice(&shards[helper][range]);
            }
            plan.send(&read, &mut outbox)?;
            first.extend(outbox);
        }
        let mut rebuilt = vec![vec![0; len]; plan.lost().len()];
        for (&node, shard) in plan.lost().iter().zip(&mut rebuilt) {
            let mut outbox = plan.outbox(node, len)?;
            plan.solve(node, first.iter().filter(|m| m.to == node), shard, &mut outbox)?;
            second.extend(outbox);
        }
        for (&node, shard) in plan.lost().iter().zip(&mut rebuilt) {
            plan.finish(node, second.iter().filter(|m| m.to == node), shard)?;
            assert_eq!(*shard, shards[node]);
            self.rebuilt += len;
        }
        first.iter().chain(&second).for_each(|m| self.carry(m.from, m.to, &m.bytes));
        Ok(())
    }

    /// Rebuilds `lost` by a read plan. Each other rack gathers its reads on one of its nodes and
    /// sends their sum, unless the reads themselves are shorter.
    fn repair_by_sums(
        &mut self,
        code: &Code,
        lost: usize,
        available: &[usize],
        shards: &[Vec<u8>],
    ) -> Result<()> {
        let len = shards[0].len();
        let plan = code.read_plan(len, &[Extent { index: lost, range: 0..len }], available, &[])?;
        let mut rebuilt = [vec![0; len]];
        for number in 0..RACKS {
            let reads = plan.reads().iter().filter(|read| rack(read.index) == number);
            let pieces = reads.map(|&Extent { index, ref range }| Fetched {
                index,
                offset: range.start,
                bytes: &shards[index][range.clone()],
            });
            let pieces: Vec<Fetched<&[u8]>> = pieces.collect();
            let read: usize = pieces.iter().map(|piece| piece.bytes.len()).sum();
            self.read += read;
            if number == rack(lost) || read <= len {
                pieces.iter().for_each(|piece| self.carry(piece.index, lost, piece.bytes));
                plan.accumulate(&pieces, &mut rebuilt)?;
                continue;
            }
            let (gatherer, mut sum) = (pieces[0].index, [vec![0; len]]);
            pieces.iter().for_each(|piece| self.carry(piece.index, gatherer, piece.bytes));
            plan.accumulate(&pieces, &mut sum)?;
            self.carry(gatherer, lost, &sum[0]);
            rebuilt[0].iter_mut().zip(&sum[0]).for_each(|(byte, more)| *byte ^= more);
        }
        assert_eq!(rebuilt[0], shards[lost]);
        self.rebuilt += len;
        Ok(())
    }

    fn carry(&mut self, from: usize, to: usize, bytes: &[u8]) {
        self.sent += if from == to { 0 } else { bytes.len() };
        self.across_racks += if rack(from) == rack(to) { 0 } else { bytes.len() };
    }
}

fn stripe(code: &Code) -> Result<Vec<Vec<u8>>> {
    // `encode_object` adds the length, in 8 bytes.
    let len = code.data_shards() * code.rows() * ROW_BYTES - 8;
    code.encode_object(&(0..len).map(|i| (i % 251) as u8).collect::<Vec<u8>>())
}

/// The traffic and the reads for one disk, as a mean over `losses`.
fn disk_cell(code: &Code, losses: &[Vec<usize>], prefer: Prefer) -> Result<String> {
    let (shards, mut total) = (stripe(code)?, Bytes::default());
    for lost in losses {
        let others: Vec<usize> = (0..shards.len()).filter(|i| !lost.contains(i)).collect();
        total.repair(&code.plan_preferring(lost, &others, prefer)?, &shards)?;
    }
    let scaled = |bytes: usize| bytes as f64 / total.rebuilt as f64 * DISK_TB;
    Ok(format!("{:.0} / {:.0}", scaled(total.sent), scaled(total.read)))
}

/// The shards' worth that cross racks, and that are sent in all, as a mean over every lost shard.
/// `repair` is offered the `fewest` helpers and more, the nearest first, and its best offer counts.
fn rack_cell(
    code: &Code,
    fewest: usize,
    repair: impl Fn(&mut Bytes, usize, &[usize], &[Vec<u8>]) -> Result<()>,
) -> Result<String> {
    let (shards, mut across_racks, mut sent) = (stripe(code)?, 0.0, 0.0);
    for lost in 0..shards.len() {
        let mut others: Vec<usize> = (0..shards.len()).filter(|&index| index != lost).collect();
        others.sort_by_key(|&index| (rack(index) != rack(lost), rack(index)));
        let mut offers: Vec<Bytes> = Vec::new();
        for count in fewest..=others.len() {
            let mut bytes = Bytes::default();
            repair(&mut bytes, lost, &others[..count], &shards)?;
            offers.push(bytes);
        }
        offers.sort_by_key(|bytes| (bytes.across_racks, bytes.sent));
        let mean = |bytes: usize| bytes as f64 / (offers[0].rebuilt * shards.len()) as f64;
        across_racks += mean(offers[0].across_racks);
        sent += mean(offers[0].sent);
    }
    Ok(format!("{across_racks:.2} / {sent:.2}"))
}

fn print_disks() -> Result<()> {
    let singles: Vec<Vec<usize>> = (0..14).map(|a| vec![a]).collect();
    let pairs: Vec<Vec<usize>> = (0..14).flat_map(|b| (0..b).map(move |a| vec![a, b])).collect();
    println!("TB sent / read for each {DISK_TB} TB disk\n");
    println!("| code | one at a time | two at a time | two, preferring reads |");
    println!("|---|--:|--:|--:|");
    for spec in CODES {
        let code: Code = spec.parse()?;
        let cells = [
            disk_cell(&code, &singles, Prefer::Traffic)?,
            disk_cell(&code, &pairs, Prefer::Traffic)?,
            disk_cell(&code, &pairs, Prefer::Reads)?,
        ];
        println!("| `{spec}` | {} |", cells.join(" | "));
    }
    Ok(())
}

fn print_racks() -> Result<()> {
    println!("\nShards sent across racks / in all, for one loss on {RACKS} racks\n");
    println!(
        "| code | each helper sends | by traces | rack sums, d helpers | rack sums, k helpers |"
    );
    println!("|---|--:|--:|--:|--:|");
    for spec in CODES.into_iter().chain(["coupled:10+4,g=4", "diagonal:10+4,g=7"]) {
        let code: Code = spec.parse()?;
        let by_messages = |prefer: Prefer| {
            rack_cell(&code, code.data_shards(), |bytes, lost, available, shards| {
                bytes.repair(&code.plan_preferring(&[lost], available, prefer)?, shards)
            })
        };
        let by_sums = |fewest: usize| {
            rack_cell(&code, fewest, |bytes, lost, available, shards| {
                bytes.repair_by_sums(&code, lost, available, shards)
            })
        };
        let has_traces = code.family() == Family::Rs;
        let cells = [
            by_messages(Prefer::Traffic)?,
            if has_traces { by_messages(Prefer::Traces)? } else { String::new() },
            by_sums(code.max_helpers())?,
            by_sums(code.data_shards())?,
        ];
        println!("| `{spec}` | {} |", cells.join(" | "));
    }
    Ok(())
}

fn main() -> Result<()> {
    print_disks()?;
    print_racks()
}
