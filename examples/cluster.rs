//! Repairs every loss of one or two shards at 10+4 on separate new nodes, counts the bytes that are
//! read and sent, and scales them to a disk.

use mscr::{Code, Message, Plan, Prefer, Result};

const CODES: [&str; 4] = ["rs:10+4", "paired:10+4", "paired:10+4,d=12", "coupled:10+4"];
/// Every number of slices divides it, so no message is padded.
const ROW_BYTES: usize = 12;
const DISK_TB: f64 = 20.0;

#[derive(Default)]
struct Bytes {
    read: usize,
    sent: usize,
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
        self.sent += first.iter().chain(&second).map(|message| message.bytes.len()).sum::<usize>();
        Ok(())
    }
}

/// The traffic and the reads for one disk, as a mean over `losses`.
fn cell(code: &Code, losses: &[Vec<usize>], prefer: Prefer) -> Result<String> {
    // `encode_object` adds the length, in 8 bytes.
    let len = code.data_shards() * code.rows() * ROW_BYTES - 8;
    let shards = code.encode_object(&(0..len).map(|i| (i % 251) as u8).collect::<Vec<u8>>())?;
    let mut total = Bytes::default();
    for lost in losses {
        let others: Vec<usize> = (0..shards.len()).filter(|i| !lost.contains(i)).collect();
        total.repair(&code.plan_preferring(lost, &others, prefer)?, &shards)?;
    }
    let scaled = |bytes: usize| bytes as f64 / total.rebuilt as f64 * DISK_TB;
    Ok(format!("{:.0} / {:.0}", scaled(total.sent), scaled(total.read)))
}

fn main() -> Result<()> {
    let singles: Vec<Vec<usize>> = (0..14).map(|a| vec![a]).collect();
    let pairs: Vec<Vec<usize>> = (0..14).flat_map(|b| (0..b).map(move |a| vec![a, b])).collect();
    println!("| code | one at a time | two at a time | two, preferring reads |");
    println!("|---|--:|--:|--:|");
    for spec in CODES {
        let code: Code = spec.parse()?;
        let cells = [
            cell(&code, &singles, Prefer::Traffic)?,
            cell(&code, &pairs, Prefer::Traffic)?,
            cell(&code, &pairs, Prefer::Reads)?,
        ];
        println!("| `{spec}` | {} |", cells.join(" | "));
    }
    Ok(())
}
