//! Measures what real repairs of a 10+4 object move and read, and scales that to a cluster.

use std::error::Error;
use std::fs;
use std::io::{self, Read};

use mscr::Code;
use mscr::stream::{self, Format, Input, Options};

const OBJECT_BYTES: u64 = 640 << 20;
const DISK_TB: f64 = 20.0;
const HOST_TB: f64 = 20.0 * DISK_TB;

/// Bytes for each byte that is rebuilt.
struct Cost {
    network: f64,
    reads: f64,
}

fn measure(helpers: usize, losses: [&[usize]; 2]) -> Result<Vec<Cost>, Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let options = Options::new().sync(false).scan(false);
    let format = Format::new(Code::builder(10, 4).max_helpers(helpers));
    let mut object = io::repeat(7).take(OBJECT_BYTES);
    let encoded =
        stream::encode(Input::Reader(&mut object), folder.path(), "x", &format, &options)?;
    let mut costs: Vec<Cost> = Vec::new();
    for lost in losses {
        lost.iter().try_for_each(|&index| fs::remove_file(&encoded.shards[index].path))?;
        let report = stream::repair(&[&folder], &options)?;
        let rebuilt = report.rebuilt.len() as f64 * report.shard_bytes as f64;
        let (network, reads) = (report.traffic_bytes as f64, report.read_bytes as f64);
        costs.push(Cost { network: network / rebuilt, reads: reads / rebuilt });
    }
    Ok(costs)
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("| code | a disk | a host | a disk's worth, two shards at a time |");
    println!("|---|---|---|---|");
    for helpers in 10..=13 {
        let costs = measure(helpers, [&[3], &[3, 11]])?;
        let cell = |cost: &Cost, terabytes: f64| {
            format!("{:.0} / {:.0}", cost.network * terabytes, cost.reads * terabytes)
        };
        let family = Code::builder(10, 4).max_helpers(helpers).build()?.family();
        let cells = [cell(&costs[0], DISK_TB), cell(&costs[0], HOST_TB), cell(&costs[1], DISK_TB)];
        println!("| `{family}`, d = {helpers} | {} |", cells.join(" | "));
    }
    Ok(())
}
